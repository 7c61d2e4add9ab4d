"""A member's stationary battery."""

from dataclasses import replace

import numpy as np

from gridpact.market.devices.base import BATTERY
from gridpact.market.devices.battery import Batteries
from gridpact.market.devices.store import usable_wear
from gridpact.scenarios.devices.conditions import Conditions
from gridpact.scenarios.schema.fields import PER_KWH, Section, key


class BatteryKeys(Section):
    """A member's battery."""

    battery_kw: float = key(0.0, "Most that the battery charges or discharges.", "kW", ge=0)
    battery_kwh: float = key(0.0, "Battery capacity.", "kWh", ge=0)
    soc_min: float = key(0.1, "Lowest state of charge.", "share", ge=0, le=1)
    soc_max: float = key(1.0, "Highest state of charge.", "share", ge=0, le=1)
    soc_start: float = key(0.2, "State of charge at the start.", "share", ge=0, le=1)
    soc_end: float | None = key(
        None,
        "The least state of charge as a plan ends. By default, `soc_start`.",
        "share",
        ge=0,
        le=1,
    )
    self_discharge: float = key(0.0, "Stored energy that is lost.", "share a day", ge=0, le=0.99)
    charge_efficiency: float = key(0.96, "Stored per kWh charged.", "share", ge=0.01, le=1)
    discharge_efficiency: float = key(0.96, "Delivered per kWh drawn.", "share", ge=0.01, le=1)
    wear: float | None = key(
        None,
        "Cost on the square of each store's power. With u the mean initial price over its rated "
        "power, it defaults to 0.01·u and is raised to at least 0.001·u.",
        "money/(kW²·h)",
        ge=0,
    )
    wear_per_kwh: float = key(
        0.0,
        "Cost of energy that the battery charges or discharges, or the car discharges.",
        PER_KWH,
        ge=0,
    )


def lay_out_battery(day: Conditions) -> Batteries:
    keys, rated_kw, capacity = day.keys, day.keys["battery_kw"], day.keys["battery_kwh"]
    floor, first = keys["soc_min"] * capacity, keys["soc_start"] * capacity
    most, owns = keys["soc_max"] * capacity, rated_kw * capacity > 0
    end = np.where(np.isnan(keys["soc_end"]) | ~owns, first, keys["soc_end"] * capacity)
    batteries = Batteries.build(
        BATTERY,
        day.step_h,
        day.intervals,
        stores={
            "rated_kw": rated_kw,
            "floor_kwh": floor,
            "capacity_kwh": most,
            "start_kwh": day.start_kwh("stored_kwh", first, most),
            "end_kwh": end,
            "retention": day.retention(keys["self_discharge"] * owns),
            "wear": usable_wear(keys["wear"], rated_kw, day.mean_price),
            "charge_wear": keys["wear_per_kwh"],
            "discharge_wear": keys["wear_per_kwh"],
        },
        terms={
            "up_kw": rated_kw[:, None],
            "down_kw": rated_kw[:, None],
            "gain": day.column("charge_efficiency"),
            "keep": day.column("discharge_efficiency"),
        },
    )
    may_fall_short = bool((keys["self_discharge"] * owns).any() or (end > first).any())
    if BATTERY in day.on_offer:
        may_fall_short = bool((keys["self_discharge"] > 0).any())
        may_fall_short |= bool((keys["soc_end"] > keys["soc_start"]).any())
    return replace(batteries, pooled=day.pooled, may_fall_short=may_fall_short)
