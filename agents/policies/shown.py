"""The parts of a view: a member's stores, the hours after midnight, and its neighbours."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from gridpact.agents.policies.outcomes import Outcome
from gridpact.market.arrays import Floats
from gridpact.market.devices.store import Store


@dataclass(frozen=True)
class Battery:
    """A battery at the start of the day. A member sees numbers, and a coordinator (members, 1).

    Attributes
    ----------
    power_kw
        The most that it charges or discharges. It is 0 for a member who has no battery.
    capacity_kwh, floor_kwh
        The most and the least that it may hold.
    stored_kwh
        What it holds as the day begins, or in a `Moment` as the interval begins.
    end_kwh
        The least that it must hold as the day ends.
    charge_efficiency, discharge_efficiency
        The kWh stored for each one charged, and the kWh delivered for each one drawn.
    retention
        The share of its level that is left after one interval.
    """

    power_kw: Any
    capacity_kwh: Any
    floor_kwh: Any
    stored_kwh: Any
    end_kwh: Any
    charge_efficiency: Any
    discharge_efficiency: Any
    retention: Any = 1.0


@dataclass(frozen=True)
class StoreView:
    """A car or a heat pump at the start of the day. Its sizes are 0 if the member has none.

    A coordinator sees each number as an array (members, 1), and each array as (members, intervals).

    Attributes
    ----------
    power_kw, capacity_kwh, stored_kwh, end_kwh, retention : float
        As for a `Battery`. A heat pump's power is electric, and its energy is heat.
    charge_kw, discharge_kw : array (intervals,)
        The most that it may take and give. Both are 0 while a car is away.
    charge_efficiency, discharge_efficiency : array (intervals,)
        The kWh stored for each one taken, which is a heat pump's COP, and given for each one drawn.
    used_kw : array (intervals,)
        What driving, or the demand for heat, takes out of it.
    floor_kwh : array (intervals,)
        The least that it must hold at the end of each interval.
    """

    power_kw: Any
    capacity_kwh: Any
    stored_kwh: Any
    end_kwh: Any
    retention: Any
    charge_kw: Floats
    discharge_kw: Floats
    charge_efficiency: Floats
    discharge_efficiency: Floats
    used_kw: Floats
    floor_kwh: Floats


def show_store(
    store: Store, number: Callable[[Floats], Any], curve: Callable[[Floats], Floats]
) -> StoreView:
    sizes = ("rated_kw", "capacity_kwh", "start_kwh", "end_kwh", "retention")
    terms = ("up_kw", "down_kw", "gain", "keep", "out_kw", "low_kwh")
    return StoreView(
        *(number(store.stores[key]) for key in sizes), *(curve(store.term(key)) for key in terms)
    )


@dataclass(frozen=True)
class Ahead:
    """The forecast for the intervals after midnight. Without look-ahead, there are none.

    Attributes
    ----------
    hour, price, feed_in : array (later intervals,)
        The clock, and the tariff if the day's prices stand tomorrow too.
    base_load_kw, pv_kw : array (later intervals,)
        The member's base load and PV. A coordinator sees a row for each member.
    """

    hour: Floats
    price: Floats
    feed_in: Floats
    base_load_kw: Floats
    pv_kw: Floats


@dataclass(frozen=True)
class Neighbour:
    """Another member, as it was on the last day that was settled.

    Attributes
    ----------
    name, coalition, policy : str
        Its name, its coalition, and the name of its policy.
    outcome : Outcome or None
        How that day went for it. On the first day, None.
    """

    name: str
    coalition: str
    policy: str
    outcome: Outcome | None
