"""A member's heat pump, which fills a store of heat that its demand empties."""

from gridpact.market.devices.base import HEAT_PUMP
from gridpact.market.devices.store import Store, usable_wear
from gridpact.scenarios.devices.conditions import Conditions
from gridpact.scenarios.schema.fields import Section, key

MOST_COP = 20
"""A COP above this is in percent, or is something else."""


class HeatPumpKeys(Section):
    """A member's heat pump. Its store is a tank, or the building within its comfort band."""

    heat_pump_kw: float = key(0.0, "Most electric power that the heat pump takes.", "kW", ge=0)
    cop: float = key(3.0, "Heat delivered per kWh of electricity.", ge=0.1, le=MOST_COP)
    heat_store_kwh: float = key(0.0, "Heat that can be stored.", "thermal kWh", ge=0)
    heat_store_loss: float = key(0.0, "Stored heat that is lost.", "share a day", ge=0, le=0.99)


def lay_out_heat_pump(day: Conditions) -> Store | None:
    """Unplanned, a heat pump follows the demand and keeps its store half full."""
    keys, rated_kw = day.keys, day.keys["heat_pump_kw"]
    if not (owns := rated_kw > 0).any() and HEAT_PUMP not in day.on_offer:
        return None
    capacity = owns * keys["heat_store_kwh"]
    return Store.build(
        HEAT_PUMP,
        day.step_h,
        day.intervals,
        stores={
            "rated_kw": rated_kw,
            "capacity_kwh": capacity,
            "start_kwh": day.start_kwh(f"{HEAT_PUMP}_stored_kwh", capacity / 2, capacity),
            "end_kwh": capacity / 2,
            "hold_kwh": capacity / 2,
            "retention": day.retention(keys["heat_store_loss"] * (capacity > 0)),
            "wear": usable_wear(keys["wear"], rated_kw, day.mean_price),
        },
        terms={
            "up_kw": rated_kw[:, None],
            "gain": day.profiles["cop"],
            "keep": 1.0,
            "out_kw": owns[:, None] * day.profiles["heat"],
        },
    )
