"""The records that describe a store of energy: a battery, a car, or a tank of heat.

A store has a level E, takes power C and gives power D:

    E_t = retention·E_{t−1} + Δ·(gain_t·C_t − D_t/keep_t − out_t)
    0 ≤ C_t ≤ up_t,   0 ≤ D_t ≤ down_t,   low_t ≤ E_t ≤ high_t,   last E ≥ end

It adds C − D to its owner's net load, and costs wear·(C + D)² + charge_wear·C + discharge_wear·D an
hour.
"""

import numpy as np

from gridpact.market.arrays import float_fields

STORE = np.dtype(
    float_fields(
        "rated_kw",  # 0 for a member who has no such store
        "floor_kwh",
        "capacity_kwh",
        "start_kwh",
        "end_kwh",
        "hold_kwh",  # the level that it charges towards when nobody plans it
        "retention",  # the share of its level that is left after one interval
        "wear",
        "slope",  # 1/(2·wear), the kW by which it answers a unit of price
        "charge_wear",
        "discharge_wear",
    )
)
"""One member's store, for the whole day."""

TERMS = np.dtype(
    float_fields(
        *("up_kw", "down_kw", "gain", "per_gain", "keep", "drain", "out_kw", "low_kwh", "high_kwh"),
        *("charge_toll", "discharge_toll"),
    )
)
"""The same in one interval. `per_gain` is 1/gain and `drain` is 1/keep, to spare divisions.

The tolls add to the wear for each kWh. They are 0 except in the blends of `clearing/variants.py`.
"""
