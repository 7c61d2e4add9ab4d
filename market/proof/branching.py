"""Branch and bound over the price box, until no tariff can beat the best one by much.

The simplices with the highest bounds are halved, many at a time. Promising centres are handed to
the search's climbers, so a better tariff is found as well as ruled out. Like a search, this is a
generator that yields tariffs and is sent their replies.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridpact.market.arrays import Floats, Ints
from gridpact.market.execution.parallel import Progress
from gridpact.market.pricing.period import PeriodLeader
from gridpact.market.pricing.reply import SLACK, Reply, best_of
from gridpact.market.pricing.search import Rounds, SearchSpace, polish
from gridpact.market.proof.bound import Centres, Corners, DayBound

_MOST_TRIANGULATED = 6
"""A box of more prices would need too many simplices, so one larger simplex stands around it."""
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


class _Cells(NamedTuple):
    """Simplices, each with what its children inherit. Most arrays are (C,) or (C, corners)."""

    corners: Floats  # (C, corners, prices)
    bound: Floats
    blend: Floats  # ε
    objective: Floats  # a linear guide to it
    figure: Floats  # the same for what the guarantee is about
    error: Floats  # by how much the bound lies above that guide, for a multiplier of 0
    depth: Floats
    edge: Ints  # (C, 2), the corners between which it will be halved

    def take(self, rows: Ints) -> "_Cells":
        return _Cells._make(values[rows] for values in self)


class BranchAndBound:
    """`days` are those of the `leader`'s period, in its order."""

    def __init__(self, space: SearchSpace, leader: PeriodLeader, days: Sequence[DayBound]) -> None:
        self._space, self._leader, self._days = space, leader, days
        self._guarantee, self._clearings = days[0].terms.guarantee, 0
        self._slack = 2 * SLACK * leader.money_scale + self._guarantee.band * abs(leader.promised)
        self._found: list[tuple[float, tuple[float, ...]]] = []

    def prove(
        self, best: Reply, target_gap: float, budget: int, progress: Progress
    ) -> Rounds[Proof]:
        """Go on until the gap is `target_gap` or `budget` clearings are spent."""
        roots, ruled_out, next_climb = self._roots(), -np.inf, 2000
        each = len(self._days) * (roots.corners.shape[1] + 1)
        if each * len(roots.bound) > budget:
            roots = self._roots(enclosing=True)
        cells = self._bounded(roots, self._enough(best, target_gap))
        while True:
            last = self._clearings + 2 * each > budget
            beaten = max(self._found, default=(-np.inf,))[0] > self._enough(best, target_gap / 2)
            if self._clearings >= next_climb or last or (beaten and not best.feasible):
                best = yield from self._climb(best, beaten or last or self._clearings > 10_000)
                next_climb = 2 * self._clearings
            closed = cells.bound <= self._enough(best, target_gap)
            ruled_out = max(ruled_out, cells.bound[closed].max(initial=-np.inf))
            cells = cells.take(np.flatnonzero(~closed))
            progress("Proving the tariff", min(self._clearings, budget), budget)
            if last or not len(cells.bound):
                break
            count = np.clip(len(cells.bound) // 4, _FEWEST_AT_ONCE, _MOST_AT_ONCE)
            order = np.argsort(-cells.bound, kind="stable")
            top, rest = np.split(order, [min(count, (budget - self._clearings) // (2 * each))])
            halves = self._bounded(_halved(cells.take(top)), self._enough(best, target_gap))
            cells = _Cells._make(map(np.concatenate, zip(cells.take(rest), halves, strict=True)))
        if max(self._found, default=(-np.inf,))[0] > self._enough(best, target_gap / 10):
            best = yield from self._climb(best, True)
        bound = max(ruled_out, cells.bound.max(initial=-np.inf), self._enough(best, 0.0))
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

    def _roots(self, enclosing: bool = False) -> _Cells:
        """Kuhn's triangulation of the box, with a simplex for each order of the prices."""
        low, width = self._space.pricing.low, self._space.width
        steps = np.diag(width)[width > 0]
        if enclosing or len(steps) > _MOST_TRIANGULATED:
            corners = low + np.vstack([0 * low, len(steps) * steps])[None]
        else:
            paths = [np.vstack([0 * low, *order]) for order in itertools.permutations(steps)]
            corners = low + np.cumsum(paths, axis=1)
        none, flat = np.zeros(len(corners)), np.zeros(corners.shape[:2])
        edge = np.zeros((len(corners), 2), np.int64)
        return _Cells(corners, none + np.inf, none + _FIRST_BLEND, flat, flat, none, none, edge)

    def _bounded(self, cells: _Cells, enough: float) -> _Cells:
        """Work out the bounds of `cells`, which so far have only what they inherited."""
        leader, middle = self._leader, cells.corners.mean(axis=1)
        inside = (cells.corners.min(axis=1) <= self._space.pricing.high).all(axis=1)
        cells, middle = cells.take(np.flatnonzero(inside)), middle[inside]
        rise = 2.0 ** np.minimum(cells.depth / (2 * middle.shape[1]), 8)
        centres = [day.centres(middle, day.supply.dearest * rise / 2) for day in self._days]
        objective, figure = (self._total(centres, name) for name in ("objective", "figure"))
        self._note(middle, objective, figure)
        guide, promise = (
            inherited + (now - inherited.mean(axis=1))[:, None]
            for inherited, now in ((cells.objective, objective), (cells.figure, figure))
        )
        multiplier = self._multipliers(guide, promise, cells.error, enough)
        blend = np.minimum(cells.blend, _MOST_BLEND / (1 - np.minimum(multiplier, 0.0)))
        corners = [
            day.corners(cells.corners, own, blend, multiplier)
            for day, own in zip(self._days, centres, strict=True)
        ]
        self._clearings += len(self._days) * cells.corners.shape[0] * (cells.corners.shape[1] + 1)
        bounds = self._total(corners, "bound")
        bounds += (multiplier * leader.promised + np.abs(multiplier) * self._slack)[:, None]
        guide, promise = (self._total(corners, name) for name in ("objective", "figure"))
        bias = self._total(corners, "bias")
        above = bounds.mean(axis=1) - (objective - multiplier * (figure - leader.promised))
        curvature = np.maximum(above - bias, 1e-300)
        growth = np.clip(np.sqrt(0.63 * curvature / np.maximum(bias, 1e-300)), 0.4, 1.5)
        bound = self._with_concave_guarantee(bounds, self._total(corners, "tangent"), blend)
        return _Cells(
            cells.corners,
            np.fmin(bound, cells.bound),
            np.clip(blend * np.nan_to_num(growth, nan=0.4), _LEAST_BLEND, _MOST_BLEND),
            guide,
            promise,
            np.nan_to_num(np.maximum(above, 0)) / (1 + np.abs(multiplier)),
            cells.depth,
            self._steepest_edges(cells.corners, self._total(corners, "sold_kwh")),
        )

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
        tilts = all(day.tilts for day in self._days)
        if not guarantee.directions or (guarantee.figure == "coalition_cost" and not tilts):
            return 0 * error
        weights = np.outer(_MULTIPLIERS, guarantee.directions).ravel()
        excess = promise - self._leader.promised
        expected = (guide[:, None] - weights[:, None] * excess[:, None]).max(axis=2)
        expected += np.abs(weights) * (self._slack + 0.3 * error[:, None])
        return np.asarray(weights[np.maximum(expected, enough - 2 * error[:, None]).argmin(axis=1)])

    def _with_concave_guarantee(self, bounds: Floats, tangent: Floats, blend: Floats) -> Floats:
        """Without look-ahead, `welfare` is about c itself, so any multiplier can be tried."""
        if self._guarantee.figure != "coalition_cost" or self._days[0].lookahead is not None:
            return bounds.max(axis=1)
        excess = tangent - self._leader.promised - self._slack
        low, high = 0 * blend, 1 / blend
        for _ in range(30):
            middle = (low + high) / 2
            highest = (bounds - middle[:, None] * excess).argmax(axis=1)
            falls = excess[np.arange(len(blend)), highest] > 0
            low, high = np.where(falls, middle, low), np.where(falls, high, middle)
        return np.asarray((bounds - low[:, None] * excess).max(axis=1))

    def _steepest_edges(self, corners: Floats, sold_kwh: Floats) -> Ints:
        """The edge along which the members' cost bends most, with a lean towards long ones."""
        first, second = np.triu_indices(corners.shape[1], min(corners.shape[1] - 1, 1))
        along = corners[:, second] - corners[:, first]
        bend = np.abs(((sold_kwh[:, first] - sold_kwh[:, second]) * along).sum(axis=2))
        length = ((along / self._space.scale) ** 2).sum(axis=2)
        steepest = np.nan_to_num(bend + 0.01 * self._leader.money_scale * length).argmax(axis=1)
        return np.column_stack([first[steepest], second[steepest]])


def _halved(cells: _Cells) -> _Cells:
    """Both halves of each cell, side by side."""
    count = len(cells.bound)
    halves, rows = cells.take(np.repeat(np.arange(count), 2)), np.arange(2 * count)
    for values in (halves.corners, halves.objective, halves.figure):
        middle = (values[rows, halves.edge[:, 0]] + values[rows, halves.edge[:, 1]]) / 2
        values[rows, cells.edge.ravel()] = middle
    return halves._replace(depth=halves.depth + 1)
