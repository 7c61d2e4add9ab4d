"""Branch and bound over the price box, until no tariff can beat the best one by much.

The cells with the highest bounds are halved, many at a time. Promising centres are handed to
the search's climbers, so a better tariff is found as well as ruled out. Like a search, this is a
generator that yields tariffs and is sent their replies.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gridpact.market.arrays import Floats
from gridpact.market.execution.parallel import Progress
from gridpact.market.pricing.period import PeriodLeader
from gridpact.market.pricing.reply import SLACK, Reply, best_of
from gridpact.market.pricing.search import Rounds, SearchSpace, polish
from gridpact.market.proof.bound import Centres, Corners, DayBound
from gridpact.market.proof.cells import Cells
from gridpact.market.proof.mixture import best_mixture

_FEWEST_AT_ONCE, _MOST_AT_ONCE = 48, 1024
_FIRST_BLEND, _LEAST_BLEND, _MOST_BLEND = 0.2, 1e-6, 0.7
_MULTIPLIERS = np.append(0.0, np.geomspace(0.02, 50, 60))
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
    """`days` are those of the `leader`'s period, in its order.

    Each cell hands these on to its halves. At its corners: `bounds`, whose means bound the objective
    of the feasible tariffs in between, and as guides the `objective`, the guarantee's `figure` and
    the `sold_kwh`. For the whole cell: its `blend` ε, its `depth`, and the `error` by which its
    bound lay above the objective.
    """

    def __init__(self, space: SearchSpace, leader: PeriodLeader, days: Sequence[DayBound]) -> None:
        self._space, self._leader, self._days = space, leader, days
        self._guarantee, self._clearings = days[0].terms.guarantee, 0
        self._slack = 2 * SLACK * leader.money_scale + self._guarantee.band * abs(leader.promised)
        self._found: list[tuple[float, tuple[float, ...]]] = []
        self._unknown = 1e9 * leader.money_scale

    def prove(
        self, best: Reply, target_gap: float, budget: int, progress: Progress
    ) -> Rounds[Proof]:
        """Go on until the gap is `target_gap` or `budget` clearings are spent."""
        ruled_out, next_climb, last = -np.inf, 2000, False
        waiting = self._root(budget)
        cells = waiting.take(np.arange(0))
        while True:
            spent = len(self._days) * (waiting.used.sum(axis=1) + 2).cumsum()
            now = self._clearings + spent <= budget
            if now.any():
                cells = cells.join(self._solved(waiting.take(now), self._enough(best, target_gap)))
            if last := not now.all():
                cells = cells.join(waiting.take(~now))
            beaten = max(self._found, default=(-np.inf,))[0] > self._enough(best, target_gap / 2)
            if self._clearings >= next_climb or last or (beaten and not best.feasible):
                best = yield from self._climb(best, beaten or last or self._clearings > 10_000)
                next_climb = 2 * self._clearings
            progress("Proving the tariff", self._clearings, budget)
            cells, closed = _above(cells, enough := self._enough(best, target_gap))
            ruled_out = max(ruled_out, closed)
            if last or not len(cells):
                break
            count = np.clip(len(cells) // 4, _FEWEST_AT_ONCE, _MOST_AT_ONCE)
            count = min(count, 1 + _MOST_PAIRS // cells.used.shape[1] ** 2)
            top, rest = np.split(np.argsort(-cells["bounds"].max(axis=1), kind="stable"), [count])
            waiting, closed = _above(self._halved(cells.take(top)), enough)
            cells, ruled_out = cells.take(rest), max(ruled_out, closed)
        if max(self._found, default=(-np.inf,))[0] > self._enough(best, target_gap / 10):
            best = yield from self._climb(best, True)
        bound = max(ruled_out, cells["bounds"].max(initial=-np.inf), self._enough(best, 0.0))
        bound = bound if bound < self._unknown / 1e3 else np.inf
        return Proof(best.objective, self._leader.initial_bill, bound, self._clearings)

    def _enough(self, best: Reply, gap: float) -> float:
        """The objective that lies `gap` above the best one's."""
        if not best.feasible:
            return -1e6 * self._leader.money_scale
        scale = 1 / gap_of(best.objective, best.objective + 1.0, self._leader.initial_bill)
        return best.objective + (1 - 1e-9) * gap * scale

    def _climb(self, best: Reply, worthwhile: bool) -> Rounds[Reply]:
        """Climb from the most promising centres since the last time."""
        found, self._found = sorted(self._found, reverse=True), []
        if not (worthwhile and found):
            return best
        points = np.array([prices for _, prices in found[: 10 * _CLIMBERS]])
        return best_of([best, (yield from polish(self._space, points, _CLIMBERS))])

    def _root(self, budget: int) -> Cells:
        pricing = self._space.pricing
        root = Cells.covering(pricing.low, pricing.high, budget / (20 * len(self._days)))
        flat, none = np.zeros(root.used.shape), np.zeros(1)
        guides = {"objective": flat, "figure": flat, "sold_kwh": 0 * root.corners}
        return replace(
            root,
            at_corners={"bounds": flat + self._unknown} | guides,
            of_cell={"blend": none + _FIRST_BLEND, "depth": none, "error": none},
        )

    def _slopes(self, cells: Cells) -> Floats:
        """Those of the members' cost, turned convex, with a lean towards cutting long cells."""
        lean = LEAN * self._leader.money_scale / self._space.scale**2
        return np.asarray(lean * cells.corners - cells["sold_kwh"])

    def _halved(self, cells: Cells) -> Cells:
        """Both halves of each cell, but for those that lie outside the price box."""
        halves = cells.halved(self._slopes(cells))
        inside = halves.corners.min(axis=1) <= self._space.pricing.high + 1e-12
        return halves.take(inside.all(axis=1))

    def _middle(self, cells: Cells) -> Floats:
        """Weights (C, corners) of about the point from which the cost bends least to any corner."""
        weights, bends = cells.used / cells.used.sum(axis=1)[:, None], cells.bends(self._slopes(cells))
        for step in range(4, FW):
            farthest = np.einsum("cjk,ck->cj", bends, weights).argmax(axis=1)
            weights *= 1 - 1 / step
            weights[np.arange(len(cells)), farthest] += 1 / step
        return np.asarray(weights)

    def _solved(self, cells: Cells, enough: float) -> Cells:
        """Work out the bounds of `cells`, which so far have only what they inherited."""
        leader, weights = self._leader, self._middle(cells)
        middle = np.maximum(np.einsum("ck,ckp->cp", weights, cells.corners), self._space.pricing.low)
        rise = 2.0 ** np.minimum(cells["depth"] / (2 * middle.shape[1]), 8)
        centres = [day.centres(middle, day.supply.dearest * rise / 2) for day in self._days]
        objective, figure = (self._total(centres, name) for name in ("objective", "figure"))
        self._note(middle, objective, figure)
        guide, promise = (
            cells[name] + (now - (weights * cells[name]).sum(axis=1))[:, None]
            for name, now in (("objective", objective), ("figure", figure))
        )
        multiplier = self._multipliers(guide, promise, cells["error"], enough)
        reach = self._reach(multiplier)
        blend = np.minimum(cells["blend"] / reach, _MOST_BLEND / (1 - np.minimum(multiplier, 0.0)))
        points = np.concatenate([cells.corners, middle[:, None]], axis=1)
        used = np.pad(cells.used, ((0, 0), (0, 1)), constant_values=True)
        corners = [
            day.corners(points, used, own, blend, multiplier)
            for day, own in zip(self._days, centres, strict=True)
        ]
        self._clearings += len(self._days) * int(used.sum() + len(cells))
        bounds = self._total(corners, "bound")
        bounds += (multiplier * leader.promised + np.abs(multiplier) * self._slack)[:, None]
        bounds = np.where(np.isfinite(bounds), bounds, self._unknown)
        bounds, at_centre = bounds[:, :-1], bounds[:, -1]
        found = {
            name: np.nan_to_num(self._total(corners, name)[:, :-1])
            for name in ("objective", "figure", "sold_kwh")
        }
        tangent = self._total(corners, "tangent")[:, :-1]
        found["bounds"] = self._tightened(cells["bounds"], bounds, tangent, blend, multiplier)

        # The bound's error is a part that grows with ε, and one from the cell's size that falls.
        value, mean = objective - multiplier * (figure - leader.promised), (weights * bounds).sum(1)
        bias = np.maximum(np.minimum(at_centre - value, self._total(corners, "gain")), 1e-100)
        growth = np.clip(np.sqrt(GROW * np.maximum(mean - at_centre, 0) / bias), 0.4, UP)
        of_cell = {
            "blend": np.clip(reach * blend * np.nan_to_num(growth, nan=0.4), _LEAST_BLEND, _MOST_BLEND),
            "depth": cells["depth"] + 1,
            "error": np.nan_to_num(np.maximum(mean - value, 0)) / reach,
        }
        return replace(cells, at_corners=found, of_cell=of_cell)

    def _total(self, days: Sequence[Centres | Corners], name: str) -> Floats:
        return np.tensordot(self._leader.weights, [getattr(day, name) for day in days], axes=1)

    def _note(self, prices: Floats, objective: Floats, figure: Floats) -> None:
        """Remember the best centres. A small breach is forgiven, since a climb will mend it."""
        breach = self._guarantee.excess(figure, self._leader.promised).max(axis=0, initial=0.0)
        inside = (prices <= self._space.pricing.high).all(axis=1)
        merit = np.where(inside & np.isfinite(objective), objective - 3 * breach, -np.inf)
        for i in np.argsort(-merit, kind="stable")[:_CLIMBERS].tolist():
            self._found += [(float(merit[i]), tuple(prices[i]))] * bool(merit[i] > -np.inf)

    def _multipliers(self, guide: Floats, promise: Floats, error: Floats, enough: float) -> Floats:
        """For each cell, the smallest weight on the guarantee that is expected to do best."""
        guarantee = self._guarantee
        apart = all(day.tilts or day.lookahead is None for day in self._days)
        if not guarantee.directions or (guarantee.figure == "coalition_cost" and not apart):
            return 0 * error
        weights = np.outer(_MULTIPLIERS, guarantee.directions).ravel()
        excess = promise - self._leader.promised
        expected = (guide[:, None] - weights[:, None] * excess[:, None]).max(axis=2)
        expected += np.abs(weights) * self._slack + ERR * error[:, None] * self._reach(weights)
        return np.asarray(weights[np.maximum(expected, enough - MARGIN * error[:, None]).argmin(axis=1)])

    def _reach(self, multiplier: Floats) -> Floats:
        """About how much further a multiplier moves the blended prices, for the same ε."""
        if self._guarantee.figure == "coalition_cost" and self._days[0].lookahead is None:
            return np.ones(multiplier.shape)
        return np.asarray(np.hypot(1, RE * (multiplier - R0)) / np.hypot(1, RE * R0))

    def _tightened(
        self, inherited: Floats, bounds: Floats, tangent: Floats, blend: Floats, multiplier: Floats
    ) -> Floats:
        """The best mean of the new `bounds`, the `inherited` ones, and others that follow for free.

        Without look-ahead, `welfare` is about the members' least cost itself, so its multiplier can
        still be changed.
        """
        known = inherited.max(axis=1, keepdims=True) < self._unknown / 1e3
        rows = [bounds, np.where(known, inherited, bounds)]
        if self._guarantee.figure == "coalition_cost" and self._days[0].lookahead is None:
            excess = np.nan_to_num(tangent - self._leader.promised - self._slack)
            rows += [bounds - excess / blend[:, None], bounds + excess * multiplier[:, None]]
        mixed = best_mixture(np.stack(rows, axis=1))
        return np.where((mixed.max(axis=1) > inherited.max(axis=1))[:, None], inherited, mixed)

RE=1;R0=.2;LEAN=3e-4;GROW=1.0;UP=2;ERR=.6;MARGIN=2;FW=16;_MOST_PAIRS=1_000_000

def _above(cells: Cells, enough: float) -> tuple[Cells, float]:
    """The cells whose bound is more than `enough`, and the highest bound of the others."""
    highest = cells["bounds"].max(axis=1)
    return cells.take(highest > enough), highest[highest <= enough].max(initial=-np.inf)
