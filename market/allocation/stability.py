"""Whether a split is in the core, and which group would gain most by leaving."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gridpact.market.allocation.game import CostGame
from gridpact.market.arrays import Floats, Ints
from gridpact.market.coalitions import Coalitions

_STARTS, _STEPS, _POLISHES = 4, 14, 8


@dataclass(frozen=True)
class Stability:
    """`group` would gain `gain` by leaving. A search that finds nobody has `in_core` None."""

    exact: bool
    in_core: bool | None
    gain: float
    group: Ints


def stability(game: CostGame, shares: Floats, rng: np.random.Generator) -> Stability:
    """Exact if the game knows every cost already, and a search otherwise."""
    tolerance, exact, bound = 10 * game.noise, game.knows_every_cost or len(game) == 1, np.inf
    if exact:
        gain, group = _most_gain(game.every_cost, shares, game.noise)
    else:
        search = _Search(game, shares)
        if game.scheduler.by_price:
            search.follow_prices(rng, tolerance)
        if search.bound > tolerance:
            search.polish(rng)
        (gain, group), bound = search.best(), search.bound
    if gain > tolerance:
        return Stability(exact, False, gain, group)
    return Stability(exact, True if exact or bound <= tolerance else None, 0.0, group[:0])


def _most_gain(costs: Floats, shares: Floats, noise: float) -> tuple[float, Ints]:
    """The largest gain, and the first group that has it, so that rounding decides no tie.

    Coalitions are taken in blocks, since one more array of 2ⁿ may not fit in memory.
    """
    half = len(shares) // 2
    low, high = (_subset_sums(part) for part in (shares[:half], shares[half:]))
    blocks = costs.reshape(len(high), len(low))
    most = high + [(low - block).max() for block in blocks]
    enough = most.max() - noise
    row = int(np.argmax(most >= enough))
    column = int(np.argmax(high[row] + (low - blocks[row]) >= enough))
    group = np.flatnonzero((row << half | column) >> np.arange(len(shares)) & 1)
    return float(most.max()), group


def _subset_sums(values: Floats) -> Floats:
    sums = np.zeros(1)
    for value in values:
        sums = np.append(sums, sums + value)
    return sums


class _Search:
    """The gain of each group tried, and a `bound` that no group's gain can exceed."""

    def __init__(self, game: CostGame, shares: Floats) -> None:
        self._game, self._shares = game, shares
        gains = shares - game.cost_alone
        self._tried = {(np.arange(len(game)) == gains.argmax()).tobytes(): float(gains.max())}
        self.bound = np.inf

    def best(self) -> tuple[float, Ints]:
        most = max(self._tried.values())
        tied = (key for key, gain in self._tried.items() if gain >= most - self._game.noise)
        first = min(tied, key=lambda key: key[::-1])  # in the order of bit masks
        return most, np.flatnonzero(np.frombuffer(first, np.bool_))

    def follow_prices(self, rng: np.random.Generator, tolerance: float) -> None:
        """Drift towards the members who pay more than the group's own price would charge them."""
        count, prices = len(self._game), self._game.together.internal_price
        assert prices is not None
        leaning, luck = np.linspace(0.1, 0.9, _STARTS)[:, None], rng.random((_STARTS, count))
        for step in range(_STEPS if self._game.scheduler.quick else 4):
            overpaid = self._shares - self._game.costs.at_prices(prices)
            self.bound = min(self.bound, float(np.maximum(overpaid, 0).sum(axis=1).min()))
            if self.bound <= tolerance:
                return
            leaning = leaning + ((overpaid > 0) - leaning) / (step + 2)
            prices = self._try(luck < leaning)[1]
            prices = np.where(
                np.isnan(prices), self._game.tariff.floor, prices
            )  # of an empty group

    def polish(self, rng: np.random.Generator) -> None:
        """Climb from the best group so far and, in a small coalition, from some lesser ones."""
        count, quick = len(self._game), self._game.scheduler.quick
        tries = min(count, int(np.clip(20_000 // count, 4, 64)) if quick else 8)
        self._try(rng.random((tries, count)) < rng.random((tries, 1)))
        starts = int(np.clip(200 // count, 1, 8)) if quick else 1
        ranked = sorted(self._tried, key=self._tried.__getitem__, reverse=True)
        for key in ranked[:: max(len(ranked) // starts, 1)][:starts]:
            group, gain = np.frombuffer(key, np.bool_), self._tried[key]
            for _ in range(_POLISHES if quick else 3):
                groups, gains = self._neighbours(group, gain, rng.choice(count, tries, False))
                if gains.max() > gain:
                    group, gain = groups[gains.argmax()], gains.max()
                elif tries == count:
                    break

    def _neighbours(
        self, group: NDArray[np.bool_], gain: float, members: Ints
    ) -> tuple[NDArray[np.bool_], Floats]:
        """Add or drop each of `members`, and then, one after another, those whose move helped."""
        moves = members[:, None] == np.arange(len(group))
        gains, _ = self._try(group ^ moves)
        helped = np.argsort(-gains)[: max((gains > gain).sum(), 1)]
        groups = group ^ np.logical_or.accumulate(moves[helped])
        return groups, self._try(groups)[0]

    def _try(self, groups: NDArray[np.bool_]) -> tuple[Floats, Floats]:
        """Cost `groups` (m, n), and return their gains and their internal prices."""
        costs = self._game.costs(Coalitions.from_table(groups))
        gains = np.where(groups.any(axis=1), groups @ self._shares - costs.values, -np.inf)
        self._tried.update(zip(map(np.ndarray.tobytes, groups), gains.tolist(), strict=True))
        return gains, costs.prices
