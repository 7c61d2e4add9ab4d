"""Branch and bound over the price box, until no tariff can beat the best one by much.

The cells with the highest bounds are halved, many at a time. Promising tariffs within them are
handed to the search's climbers, so a better tariff is found as well as ruled out. Like a search,
this is a generator that yields tariffs and is sent their replies.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridpact.market.execution.parallel import Progress
from gridpact.market.pricing.period import PeriodLeader
from gridpact.market.pricing.reply import Reply, best_of
from gridpact.market.pricing.search import Rounds, SearchSpace, polish
from gridpact.market.proof.bound import DayBound
from gridpact.market.proof.bounding import CellBounds, Samples
from gridpact.market.proof.cells import Cells

_FEWEST_AT_ONCE, _MOST_AT_ONCE = 48, 1024
_MOST_PAIRS = 1_000_000
"""Of corners, in all the cells that are halved at once."""
_CLIMBERS = 4


@dataclass(frozen=True)
class Proof:
    """No feasible tariff has an objective above `bound`. It is NaN if nothing was proved."""

    objective: float
    initial_bill: float
    bound: float = np.nan
    clearings: int = 0


def gap_of(objective: float, bound: float, initial_bill: float) -> float:
    """The share by which a tariff might beat `objective`. An objective near 0 counts as larger."""
    return (bound - objective) / max(abs(objective), 0.01 * abs(initial_bill), 1e-300)


class BranchAndBound:
    """`days` are those of the `leader`'s period, in its order."""

    def __init__(self, space: SearchSpace, leader: PeriodLeader, days: Sequence[DayBound]) -> None:
        self._space, self._leader, self._bounds = space, leader, CellBounds(space, leader, days)
        self._found: list[tuple[float, tuple[float, ...]]] = []

    def prove(
        self, best: Reply, target_gap: float, budget: int, progress: Progress
    ) -> Rounds[Proof]:
        """Go on until the gap is `target_gap` or `budget` clearings are spent."""
        ruled_out, spent, next_climb = -np.inf, 0, 2000
        waiting = self._bounds.root(budget)
        cells = waiting.take(np.arange(0))
        while True:
            needed = self._bounds.clearings(waiting)
            if (now := spent + needed.cumsum() <= budget).any():
                solved, seen = self._bounds.solved(
                    waiting.take(now), self._enough(best, target_gap)
                )
                cells, spent = cells.join(solved), spent + int(needed[now].sum())
                self._note(seen)
            if last := not now.all():
                cells = cells.join(waiting.take(~now))
            beaten = self._promises(self._enough(best, target_gap / 2))
            if spent >= next_climb or last or (beaten and not best.feasible):
                best = yield from self._climb(best, beaten or last or spent > 10_000)
                next_climb = 2 * spent
            progress("Proving the tariff", spent, budget)
            cells, closed = _above(cells, enough := self._enough(best, target_gap))
            ruled_out = max(ruled_out, closed)
            if last or not len(cells):
                break
            cells, halves = self._with_highest_halved(cells)
            waiting, closed = _above(halves, enough)
            ruled_out = max(ruled_out, closed)
        best = yield from self._climb(best, self._promises(self._enough(best, target_gap / 10)))
        bound = max(ruled_out, cells["bounds"].max(initial=-np.inf), self._enough(best, 0.0))
        proved = best.feasible and bound < self._bounds.unknown
        return Proof(best.objective, self._leader.initial_bill, bound if proved else np.nan, spent)

    def _with_highest_halved(self, cells: Cells) -> tuple[Cells, Cells]:
        """The other cells, and those halves that reach into the price box."""
        count = np.clip(len(cells) // 4, _FEWEST_AT_ONCE, _MOST_AT_ONCE)
        count = min(count, 1 + _MOST_PAIRS // cells.used.shape[1] ** 2)
        order = np.argsort(-cells["bounds"].max(axis=1), kind="stable")
        highest, rest = map(cells.take, np.split(order, [count]))
        halves = highest.halved(self._bounds.slopes(highest))
        inside = halves.corners.min(axis=1) <= self._space.pricing.high + 1e-12
        return rest, halves.take(inside.all(axis=1))

    def _enough(self, best: Reply, gap: float) -> float:
        """The objective that lies `gap` above the best one's."""
        if not best.feasible:
            return -1e6 * self._leader.money_scale
        scale = 1 / gap_of(best.objective, best.objective + 1.0, self._leader.initial_bill)
        return best.objective + (1 - 1e-9) * gap * scale

    def _note(self, seen: Samples) -> None:
        usable = (seen.prices <= self._space.pricing.high).all(axis=1) & np.isfinite(seen.merit)
        prices, merit = seen.prices[usable], seen.merit[usable]
        leading = np.argsort(-merit, kind="stable")[:_CLIMBERS].tolist()
        self._found += [(float(merit[i]), tuple(prices[i])) for i in leading]

    def _promises(self, objective: float) -> bool:
        return any(merit > objective for merit, _ in self._found)

    def _climb(self, best: Reply, worthwhile: bool) -> Rounds[Reply]:
        """Climb from the most promising tariffs since the last time."""
        found, self._found = sorted(self._found, reverse=True), []
        if not (worthwhile and found):
            return best
        points = np.array([prices for _, prices in found[: 10 * _CLIMBERS]])
        return best_of([best, (yield from polish(self._space, points, _CLIMBERS))])


def _above(cells: Cells, enough: float) -> tuple[Cells, float]:
    """The cells whose bound is more than `enough`, and the highest bound of the others."""
    highest = cells["bounds"].max(axis=1)
    return cells.take(highest > enough), highest[highest <= enough].max(initial=-np.inf)
