"""Whether a split is in the core, and which group would gain most by leaving."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gridpact.market.arrays import Floats, Ints
from gridpact.market.coalitions import Coalitions
from gridpact.market.game import CostGame
from gridpact.market.replies import costs_at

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
        gain, group = _most_gain(game.every_cost, shares)
    else:
        search = _Search(game, shares)
        if game.follower.by_price:
            search.follow_prices(rng, tolerance)
        if search.bound > tolerance:
            search.polish(rng)
        gain, group, bound = search.gain, np.flatnonzero(search.best), search.bound
    if gain > tolerance:
        return Stability(exact, False, gain, group)
    return Stability(exact, True if exact or bound <= tolerance else None, 0.0, group[:0])


def _most_gain(costs: Floats, shares: Floats) -> tuple[float, Ints]:
    """Coalitions are taken in blocks, since one more array of 2ⁿ may not fit in memory."""
    half = len(shares) // 2
    low, high = (_subset_sums(part) for part in (shares[:half], shares[half:]))
    blocks = costs.reshape(len(high), len(low))
    row = int(
        np.argmax([paid + (low - block).max() for paid, block in zip(high, blocks, strict=True)])
    )
    column = int((low - blocks[row]).argmax())
    group = np.flatnonzero((row << half | column) >> np.arange(len(shares)) & 1)
    return float(high[row] + low[column] - blocks[row, column]), group


def _subset_sums(values: Floats) -> Floats:
    sums = np.zeros(1)
    for value in values:
        sums = np.append(sums, sums + value)
    return sums


class _Search:
    """The best group so far, and a `bound` that no group's gain can exceed."""

    def __init__(self, game: CostGame, shares: Floats) -> None:
        self._game, self._shares = game, shares
        gains = shares - game.cost_alone
        self.best, self.gain = np.arange(len(game)) == gains.argmax(), float(gains.max())
        self.bound = np.inf

    def follow_prices(self, rng: np.random.Generator, tolerance: float) -> None:
        """Drift towards the members who pay more than the group's own price would charge them."""
        count, prices = len(self._game), self._game.together.internal_price
        assert prices is not None
        leaning, luck = np.linspace(0.1, 0.9, _STARTS)[:, None], rng.random((_STARTS, count))
        for step in range(_STEPS if self._game.follower.compiled else 4):
            overpaid = self._shares - costs_at(self._game.members, prices)
            self.bound = min(self.bound, float(np.maximum(overpaid, 0).sum(axis=1).min()))
            if self.bound <= tolerance:
                return
            leaning = leaning + ((overpaid > 0) - leaning) / (step + 2)
            prices = np.nan_to_num(self._try(luck < leaning))

    def polish(self, rng: np.random.Generator) -> None:
        """Add or drop one member at a time, and then all those whose move helped."""
        count, compiled = len(self._game), self._game.follower.compiled
        tries = min(count, int(np.clip(20_000 // count, 4, 64)) if compiled else 8)
        self._try(rng.random((tries, count)) < rng.random((tries, 1)))
        for _ in range(_POLISHES if compiled else 3):
            before, start = self.gain, self.best
            moves = rng.choice(count, tries, replace=False)[:, None] == np.arange(count)
            self._try(start ^ moves)
            helped = np.argsort(-self._gains)[: (self._gains > before).sum()]
            if len(helped) > 1:
                self._try(start ^ np.logical_or.accumulate(moves[helped])[1:])
            elif not len(helped) and tries == count:
                return

    def _try(self, groups: NDArray[np.bool_]) -> Floats:
        """Cost `groups` (m, n), keep the best, and return their internal prices."""
        costs = self._game.costs(Coalitions.from_table(groups))
        self._gains = np.where(groups.any(axis=1), groups @ self._shares - costs.values, -np.inf)
        if self._gains.max() > self.gain:
            self.best, self.gain = groups[self._gains.argmax()], float(self._gains.max())
        return costs.prices
