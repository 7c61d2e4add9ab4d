"""The policies that act within the day, and how their actions are gathered."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import repeat
from typing import Any

import numpy as np

from gridpact.agents.acting.present import ACTED, Present
from gridpact.agents.policies.guard import Guard
from gridpact.agents.policies.hooks import is_built_in
from gridpact.agents.policies.moments import Action, Moment
from gridpact.agents.policies.views import Situation, View
from gridpact.market.arrays import Floats, Ints
from gridpact.market.charges.tariff import Tariff
from gridpact.market.execution.activity import CallsInTurn
from gridpact.market.members import Members

_FIELDS = tuple(f"{name}_kw" for name in ACTED)


@dataclass(frozen=True)
class Actor:
    """A policy that acts for the meters at `rows`. It is a member's own if it is `single`.

    A coordinator also has the `members` that it planned for, of whom those at the positions `held`
    decide for themselves.
    """

    policy: Any
    rows: Ints
    situation: Callable[[], Situation]
    guard: Guard
    single: bool = False
    members: Members | None = None
    held: Ints | None = None

    @property
    def built_in(self) -> bool:
        """Such a policy keeps no state, and can act for many coalitions in one call."""
        return is_built_in(type(self.policy))

    def copied(self) -> "Actor":
        """The same with a copy of its policy, to try a day that does not take place."""
        if self.built_in:
            return self
        try:
            return replace(self, policy=copy.deepcopy(self.policy))
        except Exception:  # it holds something like a lock, so it must serve as it is
            return self

    def viewer(self, tariff: Tariff) -> Callable[[], View]:
        return cache(lambda: View(tariff.price, tariff.feed_in, self.situation()))

    def act(self, moment: Moment) -> dict[str, Floats]:
        """The wishes of all its rows, with NaN where it leaves a device to the plan."""
        return _checked(self.guard.call(self.policy.act, moment), self.guard, self.rows.shape)


class OwnActors:
    """Members with a user's `act`. This is the inner loop, so it does little for each of them."""

    def __init__(self, actors: Sequence[Actor], tariff: Tariff) -> None:
        self.rows = np.array([actor.rows[0] for actor in actors], np.int64)
        self._guards = [actor.guard for actor in actors]
        self._views = [actor.viewer(tariff) for actor in actors]
        acts = (actor.policy.act for actor in actors)
        self._calls = CallsInTurn((guard.who for guard in self._guards), acts)

    def act(self, present: Present) -> dict[str, Floats]:
        moments = map(Moment, repeat(present.by_member), self.rows.tolist(), self._views)
        actions: list[Any] = []
        try:
            self._calls(moments, actions)
        except (Exception, SystemExit) as error:
            self._guards[len(actions)].fail(error)
        try:
            given = [
                kw for a in actions for kw in (a.load_kw, a.battery_kw, a.ev_kw, a.heat_pump_kw)
            ]
            table = np.array(given, float).reshape(len(actions), len(ACTED))
            if table.size - np.isfinite(table).sum() == given.count(None):
                return dict(zip(ACTED, table.T, strict=True))
        except (AttributeError, TypeError, ValueError):
            pass
        each = [_checked(*pair, ()) for pair in zip(actions, self._guards, strict=True)]
        return {name: np.array([own[name] for own in each]) for name in ACTED}


def _checked(action: object, guard: Guard, shape: tuple[int, ...]) -> dict[str, Floats]:
    if not isinstance(action, Action):
        raise guard.error(f"{type(action).__name__} from act", "Return an Action")
    given = ((getattr(action, field), field) for field in _FIELDS)
    power = (
        np.full(shape, np.nan) if kw is None else guard.numbers(kw, n, shape) for kw, n in given
    )
    return dict(zip(ACTED, power, strict=True))
