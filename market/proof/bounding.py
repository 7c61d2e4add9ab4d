"""Bounding the objective over whole cells and periods, with a well chosen ε and multiplier.

Any choice gives a valid bound. Each cell passes on to its halves what steers the next one: at its
corners the `objective`, the guarantee's `figure` and the `sold_kwh`, and for the whole cell its
`blend` ε, its `depth`, and the `error` by which its bound lay above the objective. Its `bounds` are
such that any mean of them bounds the objective at the same mean of the corners, if feasible.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridpact.market.arrays import Floats, Ints
from gridpact.market.pricing.period import PeriodLeader
from gridpact.market.pricing.reply import SLACK
from gridpact.market.pricing.search import SearchSpace
from gridpact.market.proof.bound import Centres, Corners, DayBound
from gridpact.market.proof.cells import Cells
from gridpact.market.proof.mixture import best_mixture

_FIRST_BLEND, _LEAST_BLEND, _MOST_BLEND = 0.2, 1e-6, 0.7
_MULTIPLIERS = np.append(0.0, np.geomspace(0.02, 50, 60))
_LEAN = 3e-4
"""How much a cell's length counts beside the bend of the cost, so that flat ones are cut too."""


class Samples(NamedTuple):
    """Tariffs (C, prices) within cells, and about how good each is, less any breach."""

    prices: Floats
    merit: Floats


class CellBounds:
    """`days` are those of the `leader`'s period, in its order."""

    def __init__(self, space: SearchSpace, leader: PeriodLeader, days: Sequence[DayBound]) -> None:
        self._space, self._leader, self._days = space, leader, days
        self._guarantee = guarantee = days[0].terms.guarantee
        self._slack = 2 * SLACK * leader.money_scale + guarantee.band * abs(leader.promised)
        self._of_least_cost = guarantee.figure == "coalition_cost" and days[0].lookahead is None
        self._peaks = [f"peak {i}" for i in range(len(days)) if space.peak_weight]
        self.unknown = 1e6 * leader.money_scale
        """Bounds above this only stand in for one that is missing."""

    def root(self, budget: int) -> Cells:
        pricing = self._space.pricing
        root = Cells.covering(pricing.low, pricing.high, budget / (20 * len(self._days)))
        flat, none = np.zeros(root.used.shape), np.zeros(1)
        at_corners = {"bounds": flat + 1e3 * self.unknown, "objective": flat, "figure": flat}
        for name, day in zip(self._peaks, self._days, strict=False):
            at_corners[name] = np.zeros((*flat.shape, len(day.slot)))
        return replace(
            root,
            at_corners=at_corners | {"sold_kwh": 0 * root.corners},
            of_cell={"blend": none + _FIRST_BLEND, "depth": none, "error": none},
        )

    def clearings(self, cells: Cells) -> Ints:
        """What each takes to solve: one for each corner and day, and two at its middle."""
        return np.asarray(len(self._days) * (cells.used.sum(axis=1) + 2))

    def slopes(self, cells: Cells) -> Floats:
        """At the corners, those of a convex function that bends as the members' cost does."""
        lean = _LEAN * self._leader.money_scale / self._space.scale**2
        return np.asarray(lean * cells.corners - cells["sold_kwh"])

    def solved(self, cells: Cells, enough: float) -> tuple[Cells, Samples]:
        """Work out the bounds of `cells`. One as low as `enough` would rule a cell out."""
        promised, weights = self._leader.promised, cells.middle(self.slopes(cells))
        middle = np.maximum((weights[:, None] @ cells.corners)[:, 0], self._space.pricing.low)
        rise = 2.0 ** np.minimum(cells["depth"] / (2 * middle.shape[1]), 8)
        centres = [day.centres(middle, day.supply.dearest * rise / 2) for day in self._days]
        objective, figure = (self._total(centres, name) for name in ("objective", "figure"))
        guide, promise = (
            cells[name] + (now - (weights * cells[name]).sum(axis=1))[:, None]
            for name, now in (("objective", objective), ("figure", figure))
        )
        multiplier = self._multipliers(guide, promise, cells["error"], enough)
        reach = self._reach(multiplier)
        blend = np.minimum(cells["blend"] / reach, _MOST_BLEND / (1 - np.minimum(multiplier, 0.0)))

        points = np.concatenate([cells.corners, middle[:, None]], axis=1)
        used = np.pad(cells.used, ((0, 0), (0, 1)), constant_values=True)
        peaks = [np.hstack([cells[name], weights[:, None] @ cells[name]]) for name in self._peaks]
        corners = [
            day.corners(points, used, own, blend, multiplier, peaks[i] if peaks else None)
            for i, (day, own) in enumerate(zip(self._days, centres, strict=True))
        ]
        bounds = self._total(corners, "bound")
        bounds += (multiplier * promised + np.abs(multiplier) * self._slack)[:, None]
        bounds = np.where(np.isfinite(bounds), bounds, 1e3 * self.unknown)
        bounds, at_middle = bounds[:, :-1], bounds[:, -1]
        found = {
            name: np.nan_to_num(self._total(corners, name)[:, :-1])
            for name in ("objective", "figure", "sold_kwh")
        }
        found |= {name: corners[i].peak[:, :-1] for i, name in enumerate(self._peaks)}
        tangent = self._total(corners, "tangent")[:, :-1]
        found["bounds"] = self._tightened(cells["bounds"], bounds, tangent, blend, multiplier)

        # One part of the error grows with ε, and one that comes from the cell's size falls with it.
        value, mean = objective - multiplier * (figure - promised), (weights * bounds).sum(axis=1)
        bias = np.maximum(np.minimum(at_middle - value, self._total(corners, "gain")), 1e-100)
        growth = np.nan_to_num(np.sqrt(np.maximum(mean - at_middle, 0) / bias)).clip(0.4, 2)
        of_cell = {
            "blend": np.clip(reach * blend * growth, _LEAST_BLEND, _MOST_BLEND),
            "depth": cells["depth"] + 1,
            "error": np.nan_to_num(np.maximum(mean - value, 0)) / reach,
        }
        breach = self._guarantee.excess(figure, promised).max(axis=0, initial=0.0)
        samples = Samples(middle, objective - 3 * breach)  # a climb will mend a small one
        return replace(cells, at_corners=found, of_cell=of_cell), samples

    def _total(self, days: Sequence[Centres | Corners], name: str) -> Floats:
        return np.tensordot(self._leader.weights, [getattr(day, name) for day in days], axes=1)

    def _multipliers(self, guide: Floats, promise: Floats, error: Floats, enough: float) -> Floats:
        """For each cell, the smallest weight on the guarantee that is expected to do best."""
        guarantee = self._guarantee
        apart = all(day.tilts or day.lookahead is None for day in self._days)
        if not guarantee.directions or (guarantee.figure == "coalition_cost" and not apart):
            return 0 * error
        weights = np.outer(_MULTIPLIERS, guarantee.directions).ravel()
        excess = promise - self._leader.promised
        expected = (guide[:, None] - weights[:, None] * excess[:, None]).max(axis=2)
        expected += np.abs(weights) * self._slack + 0.6 * error[:, None] * self._reach(weights)
        return np.asarray(weights[np.maximum(expected, enough - 2 * error[:, None]).argmin(axis=1)])

    def _reach(self, multiplier: Floats) -> Floats:
        """About how much further a multiplier moves the blended prices, for the same ε."""
        return np.hypot(1, 0 * multiplier if self._of_least_cost else multiplier - 0.2)

    def _tightened(
        self, inherited: Floats, bounds: Floats, tangent: Floats, blend: Floats, multiplier: Floats
    ) -> Floats:
        """The best mean of the new `bounds`, the `inherited` ones, and others that follow for free.

        Without look-ahead, `welfare` is about the members' least cost itself, so its multiplier can
        still be changed.
        """
        known = inherited.max(axis=1, keepdims=True) < self.unknown
        rows = [bounds, np.where(known, inherited, bounds)]
        if self._of_least_cost:
            excess = np.nan_to_num(tangent - self._leader.promised - self._slack)
            excess *= bounds.max(axis=1, keepdims=True) < self.unknown
            rows += [bounds - excess / blend[:, None], bounds + excess * multiplier[:, None]]
        mixed = best_mixture(np.stack(rows, axis=1))
        return np.where((mixed.max(axis=1) > inherited.max(axis=1))[:, None], inherited, mixed)
