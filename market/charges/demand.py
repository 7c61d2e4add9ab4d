"""A charge on each day's highest import."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridpact.market.arrays import Floats
from gridpact.market.charges.base import Charge, Readings

_AT_PEAK = 1 - 1e-4
"""Stores flatten a peak, so every interval that comes this near to it bears a part."""


@dataclass(frozen=True)
class DemandCharge(Charge):
    """Each day costs its `per_kw` (days,) times its highest net load, if that is above zero."""

    per_kw: Floats
    day_edges: tuple[int, ...]  # the interval at which each day starts, and then T
    step_h: float

    name, by_interval = "demand_charge", False

    def hourly(self, readings: Readings) -> Floats:
        rates = np.zeros(readings.net_kw.shape)
        for rate, day in self._days:
            import_kw = np.maximum(readings.net_kw[..., day], 0.0)
            peak_kw = import_kw.max(axis=-1, keepdims=True)
            at_peak = import_kw >= _AT_PEAK * peak_kw
            rates[..., day] = rate * peak_kw * at_peak / at_peak.sum(axis=-1, keepdims=True)
        return rates

    def conic(self, imported_kw: Any, exported_kw: Any) -> Any:
        import cvxpy as cp

        return sum(rate * cp.sum(cp.max(imported_kw[:, day], axis=1)) for rate, day in self._days)

    @property
    def _days(self) -> list[tuple[float, slice]]:
        spans = (slice(*span) for span in itertools.pairwise(self.day_edges))
        return list(zip((self.per_kw / self.step_h).tolist(), spans, strict=True))
