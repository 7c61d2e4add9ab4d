"""Where a group of meters passes its limit on import or on export."""

from typing import NamedTuple

import numpy as np

from gridpact.market.arrays import Floats, Ints, sum_by
from gridpact.market.charges.metering import Metering

_NOISE = 1e-5
"""The solvers' rounding, as a share of the power that a group draws and generates."""


class Breach(NamedTuple):
    """The meters at `rows` pass the sum of their `key`, which is `limit_kw`, by `kw`."""

    rows: Ints
    interval: int
    key: str
    limit_kw: float
    kw: float


def breaches_kw(metering: Metering) -> Floats:
    """How far each group (groups, T) is above its import limit, or below that on export."""
    if not metering.connections.limited:
        return np.zeros(metering.total_kw.shape)
    low, high = metering.limits_kw
    beyond = metering.meter_kw - np.clip(metering.meter_kw, -low, high)
    size_kw = sum_by(metering.group, np.abs(metering.decisions.draw_kw)) + metering.sun_kw
    return beyond * (np.abs(beyond) > _NOISE * size_kw.max(axis=1, keepdims=True) + 1e-9)


def worst_breach(metering: Metering) -> Breach | None:
    if not metering.connections.limited or not (beyond := breaches_kw(metering)).any():
        return None
    group, t = np.unravel_index(np.abs(beyond).argmax(), beyond.shape)
    side = int(beyond[group, t] > 0)
    key, limit_kw = ("export_limit_kw", "import_limit_kw")[side], metering.limits_kw[side][group, 0]
    rows = np.flatnonzero(metering.group == group)
    return Breach(rows, int(t), key, float(limit_kw), float(abs(beyond[group, t])))
