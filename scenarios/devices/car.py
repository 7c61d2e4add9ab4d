"""A member's electric car, which is a store that is sometimes away."""

import numpy as np

from gridpact.market.devices.base import CAR
from gridpact.market.devices.store import Store, usable_wear
from gridpact.scenarios.devices.conditions import Conditions
from gridpact.scenarios.schema.fields import Clock, Section, key


class CarKeys(Section):
    """A member's electric car. It shares `soc_min`, efficiencies and wear with the battery."""

    ev_kwh: float = key(0.0, "Capacity of the car's battery. At 0 there is no car.", "kWh", ge=0)
    ev_kw: float = key(0.0, "Most that the car charges. Every car needs this.", "kW", ge=0)
    ev_discharge_kw: float = key(0.0, "Most that the car gives back to the home.", "kW", ge=0)
    ev_leaves: Clock | None = key(None, 'When the car leaves each day, such as "08:00".')
    ev_returns: Clock | None = key(None, "When it returns, which may be after midnight.")
    ev_trip_kwh: float = key(0.0, "What the day's trip takes from its battery.", "kWh", ge=0)
    ev_soc_start: float = key(
        0.5, "The car's charge at the start, and the least as a plan ends.", "share", ge=0, le=1
    )
    ev_soc_leave: float = key(0.8, "The least charge with which it leaves.", "share", ge=0, le=1)


def lay_out_car(day: Conditions) -> Store | None:
    """Unplanned, a car charges as soon as it is home, until it is full."""
    keys, capacity = day.keys, day.keys["ev_kwh"]
    if not (owns := capacity > 0).any() and CAR not in day.on_offer:
        return None
    home, rated_kw = owns[:, None] * (1 - day.profiles["away"]), owns * keys["ev_kw"]
    floor, first = keys["soc_min"] * capacity, keys["ev_soc_start"] * capacity
    to_leave = day.profiles["leaving"] * (keys["ev_soc_leave"] * capacity)[:, None]
    return Store.build(
        CAR,
        day.step_h,
        day.intervals,
        stores={
            "rated_kw": rated_kw,
            "floor_kwh": floor,
            "capacity_kwh": capacity,
            "start_kwh": day.start_kwh(f"{CAR}_stored_kwh", first, capacity),
            "end_kwh": first,
            "hold_kwh": capacity,
            "wear": usable_wear(keys["wear"], rated_kw, day.mean_price),
            "discharge_wear": keys["wear_per_kwh"],
        },
        terms={
            "up_kw": home * rated_kw[:, None],
            "down_kw": home * day.column("ev_discharge_kw"),
            "gain": day.column("charge_efficiency"),
            "keep": day.column("discharge_efficiency"),
            "out_kw": owns[:, None] * day.profiles["drive"],
            "low_kwh": np.maximum(floor[:, None], to_leave),
        },
    )
