"""Who joins, leaves or founds a coalition. The built-in policies know the view only as users do."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from gridpact.agents.policies.outcomes import DayResult
from gridpact.market.arrays import Floats
from gridpact.scenarios.schema.members import ALONE

_REPORTED_WEIGHT = 0.25
"""What others are paid moves a member's belief this much, against what it is paid itself."""
_MOST_PAIRS, _MOST_TRIALS = 2000, 50
"""How many mergers are costed after a day, and on how many of those the rule is tried."""


class WhatIf(Protocol):
    """The settled day's games. Groups are the positions of members."""

    @property
    def tolerance(self) -> float: ...
    def savings(self, groups: Sequence[Sequence[int]]) -> Floats: ...
    def split(self, group: Sequence[int]) -> Floats: ...
    def blocking(self, coalition: str) -> tuple[Sequence[int], float]: ...


@dataclass(frozen=True)
class MembershipView:
    """What is known once a day is settled. Groups are lists of positions in `day.names`.

    Savings are in money for that day at its tariff, as planned and declared, before any fee.

    Attributes
    ----------
    day : DayResult
        The day, with each member's `coalition` and `saving`.
    fee : float
        What a member of any coalition pays a day.
    rng : numpy.random.Generator
        The policy's own random generator for this day.
    """

    day: DayResult
    fee: float
    rng: np.random.Generator
    _what_if: WhatIf = field(repr=False)

    @property
    def coalitions(self) -> dict[str, list[int]]:
        """The members of each coalition. Those who stand alone are under "none"."""
        members: dict[str, list[int]] = {}
        for k, name in enumerate(self.day.coalition):
            members.setdefault(name, []).append(k)
        return members

    @property
    def tolerance(self) -> float:
        """Differences in money below this are the solvers' rounding."""
        return self._what_if.tolerance

    def savings(self, groups: Iterable[Sequence[int]]) -> Floats:
        """What each group (groups,) would have saved as one coalition, against being alone."""
        return self._what_if.savings([sorted(set(self._checked(group))) for group in groups])

    def split(self, group: Sequence[int]) -> Floats:
        """What each of `group` would have saved under the scenario's rule, as one coalition."""
        group = self._checked(group)
        return self._what_if.split(sorted(group))[np.argsort(np.argsort(group))]

    def blocking(self, coalition: str) -> tuple[list[int], float]:
        """The group that would gain most by leaving `coalition`, and its gain. It may be empty."""
        if coalition not in self.day.coalition:
            raise ValueError(f"nobody was in a coalition {coalition!r}; see view.coalitions")
        group, gain = self._what_if.blocking(coalition)
        return list(group), gain

    def unused_names(self) -> Iterator[str]:
        """Names for new coalitions: "group_1", "group_2" and so on, less those in use."""
        used = {name.casefold() for name in self.day.coalition}
        return (name for k in itertools.count(1) if (name := f"group_{k}") not in used)

    def _checked(self, group: Sequence[int]) -> list[int]:
        found, count = list(group) if isinstance(group, Iterable) else [None], len(self.day.names)
        if not all(isinstance(k, int | np.integer) and 0 <= k < count for k in found):
            raise ValueError(f"a group is a list of positions in view.day.names, and not {group!r}")
        return [int(k) for k in found if k is not None]


class MembershipPolicy(ABC):
    """How coalitions change between days. `membership.parameters` are passed to `__init__`.

    Examples
    --------
    >>> from gridpact.agents import MembershipPolicy
    >>> class LeaveAtALoss(MembershipPolicy):
    ...     def choose(self, view):
    ...         savings = zip(view.day.names, view.day.saving)
    ...         return {name: "none" for name, saving in savings if saving < view.fee}
    """

    @abstractmethod
    def choose(self, view: MembershipView) -> Mapping[str, str]:
        """The next day's coalition of each member who moves, by name. A new name founds one.

        This is called after `learn`, and must not change state.
        """

    def learn(self, day: DayResult) -> None:  # noqa: B027
        """Take in how the day went. Only this method may change the policy's state."""


class Experience(MembershipPolicy):
    """Members move one at a time, to where they expect to save most.

    Of its own coalition, a member remembers its savings. Of another, it hears what the members
    there save for each kWh that they consume or generate.
    """

    def __init__(
        self,
        inertia: float = 0.9,
        memory_days: float = 7.0,
        exploration: float = 0.0,
        coalitions: Sequence[str] = (),
    ) -> None:
        if not (0 <= inertia <= 1 and 0 <= exploration <= 1 and memory_days >= 1):
            raise ValueError("inertia and exploration must lie from 0 to 1, and memory_days from 1")
        self.inertia, self.memory_days, self.exploration = inertia, memory_days, exploration
        self._options, self._expected = [*coalitions, ALONE], np.zeros((0, 0))

    def learn(self, day: DayResult) -> None:
        if not len(self._expected):
            self._expected = np.full((len(day.names), len(self._options)), np.nan)
        for name in dict.fromkeys(day.coalition):
            if name not in self._options:  # a member has founded it
                self._options.insert(-1, name)
                self._expected = np.insert(self._expected, -1, np.nan, axis=1)
        inside, size = self._inside(day), _size(day)
        rate = day.saving @ inside / np.maximum(size @ inside, 1e-300)
        seen = np.where(inside, day.saving[:, None], size[:, None] * rate)
        expected = np.where(np.isnan(self._expected), seen, self._expected)
        weight = np.where(inside, 1.0, _REPORTED_WEIGHT) / self.memory_days
        self._expected = expected + weight * (seen - expected)

    def choose(self, view: MembershipView) -> dict[str, str]:
        day, worth = view.day, self._expected - view.fee
        worth[:, -1] = 0.0
        # A tie is no reason to move.
        worth += 1e-6 * day.step_h * day.price.mean() * _size(day)[:, None] * self._inside(day)
        reconsiders, explores, pick = view.rng.random((len(day.names), 3)).T
        at_random = (pick * len(self._options)).astype(np.int64)
        wanted = np.where(explores < self.exploration, at_random, worth.argmax(axis=1))
        moving = np.flatnonzero(reconsiders >= self.inertia).tolist()
        return {day.names[k]: self._options[wanted[k]] for k in moving}

    def _inside(self, day: DayResult) -> Floats:
        number = {name: i for i, name in enumerate(self._options)}
        return np.eye(len(number))[[number[name] for name in day.coalition]]


class MergeAndSplit(MembershipPolicy):
    """A group that would gain by leaving does so, and coalitions that would gain by merging do so.

    Two merge only if the rule would leave neither worse off. A move must bring more than
    `least_gain` a day, after fees, for each member who makes it.
    """

    def __init__(self, least_gain: float = 0.0) -> None:
        if not least_gain >= 0:
            raise ValueError("least_gain must be at least 0")
        self.least_gain = least_gain

    def choose(self, view: MembershipView) -> dict[str, str]:
        coalitions, names = view.coalitions, view.unused_names()
        moves: dict[int, str] = {}
        steady = [(ALONE, [k]) for k in coalitions.pop(ALONE, [])]
        for name, members in coalitions.items():
            if not (leaving := self._leaving(view, name, members)):
                steady.append((name, members))
                continue
            moves |= dict.fromkeys(leaving, next(names) if len(leaving) > 1 else ALONE)
            if len(rest := set(members) - set(leaving)) == 1:
                moves[rest.pop()] = ALONE
        for pair in self._mergers(view, steady):
            name = max(pair, key=lambda side: (side[0] != ALONE, len(side[1])))[0]
            moves |= dict.fromkeys(pair[0][1] + pair[1][1], next(names) if name == ALONE else name)
        return {view.day.names[k]: name for k, name in moves.items()}

    def _leaving(self, view: MembershipView, name: str, members: list[int]) -> list[int]:
        """The group that gains most by leaving. One who leaves alone also saves the fee."""
        saving = view.day.declared_cost_alone - view.day.declared_cost
        poorest = members[_ranked(-saving[members], view.tolerance)[0]]
        options = [([], 0.0), view.blocking(name), ([poorest], view.fee - float(saving[poorest]))]
        worth = np.array([gain - self.least_gain * len(group) for group, gain in options])
        return options[_ranked(worth, view.tolerance)[0]][0]

    def _mergers(
        self, view: MembershipView, sides: list[tuple[str, list[int]]]
    ) -> Iterator[tuple[tuple[str, list[int]], tuple[str, list[int]]]]:
        """Pairs that merge, from the one that gains most. Each side merges once a day."""
        if len(sides) < 2:
            return
        if len(sides) ** 2 <= 2 * _MOST_PAIRS:
            pairs = list(itertools.combinations(range(len(sides)), 2))
        else:
            drawn = view.rng.integers(len(sides), size=(_MOST_PAIRS, 2)).tolist()
            pairs = [(i, j) for i, j in drawn if i != j]
        needed = view.savings(members for _, members in sides)
        needed += [view.fee * (name == ALONE) + self.least_gain * len(own) for name, own in sides]
        gains = view.savings(sides[i][1] + sides[j][1] for i, j in pairs)
        gains -= needed[np.array(pairs)].sum(axis=1)
        merged, trials = set[int](), 0
        for best in _ranked(gains, view.tolerance):
            if trials == _MOST_TRIALS:
                return
            if gains[best] <= view.tolerance or not merged.isdisjoint(pair := pairs[best]):
                continue
            (_, first), (_, second) = sides[pair[0]], sides[pair[1]]
            parts, trials = np.split(view.split(first + second), [len(first)]), trials + 1
            if all(p.sum() >= needed[i] - view.tolerance for p, i in zip(parts, pair, strict=True)):
                merged.update(pair)
                yield sides[pair[0]], sides[pair[1]]


def _ranked(values: Floats, tolerance: float) -> list[int]:
    """Positions from the largest value down. Values that only rounding parts keep their order."""
    order = np.argsort(-values, kind="stable")
    rank = np.cumsum(np.diff(values[order], prepend=np.inf) < -tolerance)
    return [int(k) for k in order[np.lexsort((order, rank))]]


def _size(day: DayResult) -> Floats:
    return (day.base_load_kw + day.pv_kw).sum(axis=1)
