"""Minimising a convex cost from its values and slopes, with a bound on how far off it is.

This is the level method (Lemaréchal, Nemirovskii and Nesterov, 1995). The tangents seen so far lie
below the cost, so their lowest point bounds it. The next point is the nearest one to the best so
far at which they reach a level between that bound and the best cost.
"""

import numpy as np
import piqp

from gridpact.market.arrays import Floats, Ints

_LEAST = 1e-5
"""This share of the smallest size that matters stands for zero, at which nothing has a slope."""
_TOLERANCE, _LEVEL = 1e-7, 0.3
_GROWTH, _ENDLESS = 8.0, 1e5


class LevelMethod:
    """Over 0 ≤ u ≤ `limits`, which may be infinite. Both u and the cost should be of order 1.

    `usual` is a size that a user would think of for each part.
    Also u ≥ `needs`·u. No part of u may both need another and be needed, and each has one need.
    """

    def __init__(self, limits: Floats, usual: Floats, needs: Floats) -> None:
        self._least = _LEAST * np.minimum(np.minimum(limits, 10 * usual), 1.0)
        self._needs = needs
        self._rules = (needs - np.eye(len(limits)))[needs.any(axis=1)]
        self._limits = np.maximum(limits, self._allowed(self._least))
        self._box = np.minimum(self._limits, self._allowed(np.ones(len(limits))))
        self.lowest = -np.inf
        """No point costs less."""
        self._slopes: list[Floats] = []
        self._heights: list[float] = []
        self._best, self._cost, self._rounding = self._least, np.inf, False
        self.point: Floats | None = self._allowed(self._best) if len(limits) else None
        """Where the cost is wanted next, or None once the search has ended."""
        self.gap = np.inf if len(limits) else 0.0
        """By how much the best cost may lie above the least."""

    @property
    def best(self) -> Floats:
        return np.where(self._best > 1.001 * self._least, self._best, 0.0)

    @property
    def converged(self) -> bool:
        return self.gap <= 2 * self._tolerance

    @property
    def endless(self) -> Ints:
        """The parts of u that still lower the cost at a size beyond all reason, largest first."""
        found = np.flatnonzero(np.isinf(self._limits) & (self._best > _ENDLESS))
        return found[np.argsort(-self._best[found])]

    @property
    def _tolerance(self) -> float:
        """It follows the money that can be spent, and is wider where there is much to choose."""
        spent = max(float(self._best.sum()), float(np.clip(self._box.sum(), 1e-3, 1.0)))
        return _TOLERANCE * spent * float(np.clip(len(self._best) / 6, 1, 10)) ** 2

    def tell(self, cost: float, slope: Floats) -> None:
        """Take the cost and its slope at `point`, and choose the next one."""
        assert self.point is not None
        self._slopes.append(slope)
        self._heights.append(cost - float(slope @ self.point))
        if cost < self._cost + self._rounding * self._tolerance:
            self._best, self._cost = self.point, cost
        if self._rounding or len(self.endless):
            self.point = None
            return
        pressed = self._best > 0.5 * self._box
        self._box = np.minimum(np.where(pressed, _GROWTH * self._box, self._box), self._limits)
        lowest, pull = self._bound()
        self.gap, self.lowest = max(self._cost - lowest, 0.0), lowest
        if self.gap > self._tolerance:
            self.point = self._allowed(self._nearest_at(lowest + _LEVEL * self.gap))
        else:  # what presses on a bound is only near it so far
            presses = np.abs(pull) * self._box > 300 * self._tolerance
            bounds = np.where(pull > 0, self._least, self._box)
            self.point = self._allowed(np.where(presses, bounds, self._best))
            self._rounding = True

    def _allowed(self, point: Floats) -> Floats:
        return np.maximum(point, self._needs @ point)

    def _bound(self) -> tuple[float, Floats]:
        """The lowest point of a mean of the tangents, and that mean's slope. Any mean is valid."""
        slopes, room, count = self._around_best()
        rows = np.column_stack([slopes, -np.ones(len(slopes))])
        found = self._solve(np.zeros((count + 1,) * 2), np.eye(count + 1)[-1], rows, room)
        weights = np.nan_to_num(found.z_u).clip(0) + 1e-300
        weights, on_rules = np.split(weights / weights[: len(slopes)].sum(), [len(slopes)])
        pull, height = weights @ slopes + on_rules @ self._rules, float(weights @ self._heights)
        return height + float(np.minimum(self._least * pull, self._box * pull).sum()), pull

    def _nearest_at(self, level: float) -> Floats:
        slopes, room, count = self._around_best()
        found = self._solve(np.eye(count), np.zeros(count), slopes, room + level - self._cost)
        return np.clip(self._best + self._unit * np.nan_to_num(found.x), self._least, self._box)

    def _around_best(self) -> tuple[Floats, Floats, int]:
        """The tangents' slopes, and how far each lies below the best cost at the best point."""
        slopes = np.array(self._slopes)
        return slopes, self._cost - slopes @ self._best - self._heights, len(self._best)

    @property
    def _unit(self) -> float:
        """Steps and costs are measured in this, so that the solver's errors shrink with them."""
        return float(np.clip(np.sqrt(self.gap), 1e-4, self._box.max()))

    def _solve(self, square: Floats, line: Floats, rows: Floats, room: Floats) -> piqp.Result:
        free, unit = np.full(len(line) - len(self._best), np.inf), self._unit
        low, high = ((end - self._best) / unit for end in (self._least, self._box + 1e-12))
        rows = np.vstack([rows, np.pad(self._rules, ((0, 0), (0, len(free))))])
        room, solver = np.append(room, 1e-12 - self._rules @ self._best), piqp.DenseSolver()
        solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = 1e-11
        solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = 1e-11
        solver.setup(
            np.asfortranarray(square),
            line,
            G=np.asfortranarray(rows),
            h_u=room / unit,
            x_l=np.append(low, -free),
            x_u=np.append(high, free),
        )
        solver.solve()
        return solver.result
