"""The list of built-in devices. A new one is added here, and nowhere else."""

from collections.abc import Callable, Sequence

from gridpact.market.devices.base import DeviceKind
from gridpact.market.devices.store import Store
from gridpact.market.members import Members
from gridpact.scenarios.devices.battery import BatteryKeys, lay_out_battery
from gridpact.scenarios.devices.car import CarKeys, lay_out_car
from gridpact.scenarios.devices.conditions import DAILY_CAPITAL, Conditions
from gridpact.scenarios.devices.connection import ConnectionKeys, connect
from gridpact.scenarios.devices.heat_pump import HeatPumpKeys, lay_out_heat_pump
from gridpact.scenarios.devices.load import LoadKeys, lay_out_load, lay_out_shift
from gridpact.scenarios.schema.fields import PER_KWH, Section, key


class PvKeys(Section):
    """A member's PV, which leaves it nothing to decide."""

    pv_kw: float | None = key(
        None, "Installed PV. It does not scale the profile. By default, its peak.", "kW", ge=0
    )
    pv_cost: float = key(0.0, "Cost of PV generated.", PER_KWH, ge=0)
    pv_subsidy: float = key(0.0, "Subsidy on PV generated.", PER_KWH, ge=0)


class DeviceKeys(ConnectionKeys, HeatPumpKeys, CarKeys, LoadKeys, BatteryKeys, PvKeys):
    """The keys of every built-in device. Add new ones at the front.

    Scenarios are stored with the last of these first, and a sweep knows its own by their bytes.
    """


_LAYOUTS: tuple[Callable[[Conditions], DeviceKind | None], ...] = (
    lay_out_load,
    lay_out_shift,
    lay_out_battery,
    lay_out_car,
    lay_out_heat_pump,
)
"""Each returns its device for all members, or None if the scenario has no use for it."""


def lay_out_members(
    day: Conditions, own: Sequence[DeviceKind] = (), window: Members | None = None
) -> Members:
    """Every member's PV and built-in devices, and then the users' `own`.

    If the day starts a `window`, its stores may end as low as the rest of that window allows.
    """
    pv_kw, rate = day.profiles["pv"], day.keys["pv_cost"] - day.keys["pv_subsidy"]
    devices = [device for lay_out in _LAYOUTS if (device := lay_out(day)) is not None]
    for place, device in enumerate(devices):
        if isinstance(device, Store):
            needed = None if window is None else window.store(device.name).needed_kwh
            devices[place] = device.within_reach(
                None if needed is None else needed[:, day.intervals - 1], day.ended_yesterday
            )
    fixed_cost = day.step_h * pv_kw.sum(axis=1) * rate + day.keys.get(DAILY_CAPITAL, 0.0)
    return Members.build(pv_kw, fixed_cost, [*devices, *own], connect(day), day.owner_ids)
