"""What each device on offer would have saved each member on a day that has been settled.

A member's net load is held as it was. The device is added to it and run at the least cost, by the
same clearing as any other day, at the prices that the member faced. The member is a price taker: it
does not foresee that its purchase will move the internal price or the tariff.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from gridpact.agents.policies.outcomes import DayResult
from gridpact.market.arrays import Floats, Ints
from gridpact.market.charges.tariff import Tariff
from gridpact.market.clearing.optimum import PriceClearing
from gridpact.market.coalitions import Coalitions
from gridpact.market.devices.base import BATTERY
from gridpact.market.members import Members
from gridpact.market.pricing.leader import Terms
from gridpact.market.schedule import Schedule
from gridpact.scenarios.devices.conditions import Conditions
from gridpact.scenarios.devices.kinds import lay_out_members
from gridpact.scenarios.offers import PV, Offer
from gridpact.scenarios.scenario import Scenario
from gridpact.scenarios.schema.members import ALONE

_FIXED_LOAD = {
    **dict.fromkeys(("battery_kw", "battery_kwh", "ev_kwh", "heat_pump_kw", "shift_share"), 0.0),
    **dict.fromkeys(("elasticity", "preference", "import_limit_kw"), np.nan),
    **dict.fromkeys(("load_min", "load_max"), 1.0),
}
"""The keys of a meter that has nothing to decide."""
_LEVELS = (0.0, 0.25, 0.5, 0.75, 1.0)
"""With look-ahead, a store may pass midnight at any level, and these are tried as well."""


def daily_savings(
    scenario: Scenario, day: DayResult, offers: Mapping[str, Offer], buyers: Mapping[str, Ints]
) -> dict[str, Floats]:
    """For each device, the money (members,) that it would have saved those who may buy it."""
    terms, count = scenario.prices.terms(day.day), len(day.names)
    savings = {device: np.zeros(count) for device in offers}
    profiles = {d: offers[d].profiles(day.day) for d, rows in buyers.items() if len(rows)}
    net_kw = day.net_kw + (scenario.assets.shares @ day.assets["net_kw"] if day.assets else 0.0)
    limits = np.zeros(count)
    np.add.at(limits, scenario.assets.owner_ids, scenario.assets.keys["export_limit_kw"])
    for group, tariff, own_meter in _prices_faced(day, terms, scenario.setting.keyed):
        if not (rows := np.intersect1d(group, np.concatenate([group[:0], *buyers.values()]))).size:
            continue
        keys = {name: values[rows] for name, values in scenario.roster.keys.items()}
        keys |= {name: np.full(len(rows), value) for name, value in _FIXED_LOAD.items()}
        keys["export_limit_kw"] = limits[rows] if own_meter else np.full(len(rows), np.nan)
        power = {"load": np.maximum(net_kw[rows], 0), PV: np.maximum(-net_kw[rows], 0)}
        meters = Conditions(keys, power, terms.usual_price, day.step_h)
        before = _costs(lay_out_members(meters), tariff)[0]
        for device, own in profiles.items():
            if (chosen := np.flatnonzero(np.isin(rows, buyers[device]))).size:
                added = {name: values[rows[chosen]] for name, values in own.items()}
                offer, ahead = offers[device], bool(scenario.settings.time.lookahead_hours)
                equipped = _with_device(_take(meters, chosen), offer, added)
                after = _repeatable_cost(equipped, tariff, device, offer.fuel_cost, ahead)
                savings[device][rows[chosen]] = before[chosen] - after
    return savings


def _prices_faced(day: DayResult, terms: Terms, keyed: bool) -> Iterator[tuple[Ints, Tariff, bool]]:
    """Members who faced the same prices, those prices, and whether they are their own meters'.

    The internal price already holds what a coalition's demand charge and limits add to a kWh.
    Under static keys nobody is billed at it.
    """
    tariff = Tariff(day.price, day.feed_in, terms.charges)
    names, place, sizes = np.unique(day.coalition, return_inverse=True, return_counts=True)
    shares = ((names != ALONE) & (sizes > 1))[place] & np.isfinite(day.internal_price).all(axis=1)
    shares &= not keyed
    yield np.flatnonzero(~shares), replace(tariff, further=tariff.unpriced), True
    groups: dict[bytes, list[int]] = {}
    for k in np.flatnonzero(shares).tolist():
        groups.setdefault(day.internal_price[k].tobytes(), []).append(k)
    for rows in groups.values():
        price = day.internal_price[rows[0]]
        yield np.array(rows), Tariff(np.maximum(price + tariff.fee, 0.0), price.copy()), False


def _take(meters: Conditions, rows: Ints) -> Conditions:
    keys, profiles = ({n: v[rows] for n, v in t.items()} for t in (meters.keys, meters.profiles))
    return replace(meters, keys=keys, profiles=profiles)


def _with_device(meters: Conditions, offer: Offer, added: Mapping[str, Floats]) -> Conditions:
    count = len(meters.profiles[PV])
    keys = {**meters.keys, **{name: np.full(count, value) for name, value in offer.keys.items()}}
    profiles = {**meters.profiles, **added, PV: meters.profiles[PV] + added.get(PV, 0.0)}
    return replace(meters, keys=keys, profiles=profiles)


def _repeatable_cost(
    meters: Conditions, tariff: Tariff, device: str, fuel_cost: float, looks_ahead: bool
) -> Floats:
    """The least cost (n,) of a day that could be repeated, as its store ends where it began.

    Without look-ahead, that is the level at which the run would leave it after some such days.
    """
    members = lay_out_members(meters)
    costs, schedule = _costs(members, tariff, fuel_cost)
    if device == PV:
        return costs
    store = members.store(device)
    levels = [np.maximum(store.levels(schedule.decisions)[:, -1], store.stores["end_kwh"])]
    if not looks_ahead and np.allclose(levels[0], store.stores["start_kwh"], rtol=0, atol=1e-6):
        return costs
    low, high = store.stores["floor_kwh"], store.stores["capacity_kwh"]
    levels += [low + share * (high - low) for share in _LEVELS if looks_ahead]
    column, each = "stored_kwh" if device == BATTERY else f"{device}_stored_kwh", []
    for level in levels:
        members = lay_out_members(replace(meters, yesterday={column: level}))
        stores = (store := members.store(device)).stores.copy()
        stores["end_kwh"] = level
        members = members.with_devices(replace(store, stores=stores).within_reach())
        each.append(_costs(members, tariff, fuel_cost)[0])
    return np.asarray(np.min(each, axis=0))


def _costs(members: Members, tariff: Tariff, fuel_cost: float = 0.0) -> tuple[Floats, Schedule]:
    """Each meter's least cost (n,) by itself, less the fuel that its stores displace.

    What a store cannot refill by midnight displaces no fuel, or is charged for at the mean price.
    """
    each = Coalitions(np.arange(len(members)), np.arange(len(members) + 1))
    schedule = PriceClearing().apart(members, tariff, each)
    costs = schedule.separate_costs
    for store in members.stores:
        lacking = np.maximum(store.stores["start_kwh"] - store.stores["end_kwh"], 0)
        used = store.step_h * store.term("out_kw").sum(axis=1)
        beyond = np.maximum(lacking - used, 0) / store.terms["gain"].mean(axis=1)
        costs = costs + tariff.price.mean() * beyond - fuel_cost * np.maximum(used - lacking, 0)
    return costs, schedule
