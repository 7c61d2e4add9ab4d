"""A store's level as a rising, piecewise-linear function of the value ν of stored energy.

The function is flat at both ends, and is held as the sorted knots `knots[first:stop]`.
"""

import numpy as np

from gridpact.market.arrays import Record, Records, float_fields
from gridpact.market.execution.jit import kernel

KNOT = np.dtype(float_fields("value", "bend"))
"""At ν = `value`, the slope of the level changes by `bend`."""


@kernel
def merge_knot(knots: Records, first: int, stop: int, room: int, value: float, bend: float) -> int:
    """Merge in the largest of `room` new knots. Return where the unmoved knots now stop."""
    while stop > first and knots[stop - 1].value > value:
        stop -= 1
        knots[stop + room].value = knots[stop].value
        knots[stop + room].bend = knots[stop].bend
    knots[stop + room - 1].value = value
    knots[stop + room - 1].bend = bend
    return stop


@kernel
def _clip_below(knots: Records, first: int, last: int, depth: float) -> int:
    """Flatten the lowest `depth` kWh of the function. Return its new first knot."""
    slope = knots[first].bend
    while first < last:
        rise = slope * (knots[first + 1].value - knots[first].value)
        if rise >= depth:
            knots[first].value += depth / slope
            break
        depth -= rise
        first += 1
        slope += knots[first].bend
    knots[first].bend = slope
    return first


@kernel
def _clip_above(knots: Records, first: int, last: int, depth: float) -> int:
    """Flatten the highest `depth` kWh of the function. Return its new last knot."""
    slope = -knots[last].bend
    while first < last:
        rise = slope * (knots[last].value - knots[last - 1].value)
        if rise >= depth:
            knots[last].value -= depth / slope
            break
        depth -= rise
        last -= 1
        slope -= knots[last].bend
    knots[last].bend = -slope
    return last


@kernel
def clip_to_bounds(
    knots: Records, first: int, stop: int, short: float, over: float, noted: Record
) -> tuple[int, int]:
    """Flatten a function that falls `short` of the floor or goes `over` the capacity, if above 0.

    Sets `noted.value_empty` and `noted.value_full` to where it clips. Returns the new knots' span.
    """
    noted.value_empty, noted.value_full = -np.inf, np.inf
    if first == stop:  # the level is the same at any ν
        return first, stop
    if short > 0:
        first = _clip_below(knots, first, stop - 1, short)
        noted.value_empty = knots[first].value
    if over > 0:
        stop = _clip_above(knots, first, stop - 1, over) + 1
        noted.value_full = knots[stop - 1].value
    return first, stop


@kernel
def add_knots(
    store: Record,
    now: Record,
    price: float,
    hours: float,
    scale: float,
    shrink: float,
    knots: Records,
    first: int,
    stop: int,
) -> int:
    """Add what a block stores to the function `knots[first:stop]`, and return its new stop.

    Levels are measured in units of `shrink` = 1/`scale` kWh, and `hours` is scaled alike.
    """
    slope, span = store.slope, 2 * store.wear
    charges, discharges = now.up_kw > 0, now.down_kw > 0
    room, slot = 2 * charges + 2 * discharges, stop
    if charges:
        buy, per_gain = price + store.charge_wear + now.charge_toll, now.per_gain * shrink
        bend = hours * slope * now.gain * now.gain * scale
        slot = merge_knot(knots, first, slot, room, (buy + span * now.up_kw) * per_gain, -bend)
        slot = merge_knot(knots, first, slot, room - 1, buy * per_gain, bend)
    if discharges:
        sell, keep = price - store.discharge_wear - now.discharge_toll, now.keep * shrink
        bend = hours * slope * now.drain * now.drain * scale
        slot = merge_knot(knots, first, slot, 2, sell * keep, -bend)
        merge_knot(knots, first, slot, 1, (sell - span * now.down_kw) * keep, bend)
    return stop + room
