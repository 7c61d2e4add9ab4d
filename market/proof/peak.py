"""A lower estimate of the day's range from valley to peak, which is linear in the load.

Any mean of the day's loads lies between the valley and the peak. Each corner of a cell has its own
two means, which move towards the peak and the valley of the replies found there. Members flee the
intervals that a mean counts, so the more a blend moves their load, the shorter is that step.
"""

import numpy as np

from gridpact.market.arrays import Floats

_FLAT = 0.02
"""Loads within about this share of the day's range from the peak count as part of the peak."""
_STEP, _SHORTEST, _LONGEST = 0.04, 0.03, 0.7


def towards_peak(weights: Floats, load_kw: Floats, moved_kw: Floats) -> Floats:
    """The next signed `weights` (C, corners, T), after blends that moved a load by `moved_kw`."""
    span = np.ptp(load_kw, axis=-1, keepdims=True) + 1e-12
    step = np.clip(_STEP * span / (moved_kw[:, None, None] + 1e-12), _SHORTEST, _LONGEST)
    wanted = _near_top(load_kw / span) - _near_top(-load_kw / span)
    return np.asarray(weights + np.nan_to_num(step * (wanted - weights)))


def _near_top(load: Floats) -> Floats:
    weights = np.exp((load - load.max(axis=-1, keepdims=True)) / _FLAT)
    return np.asarray(weights / weights.sum(axis=-1, keepdims=True))
