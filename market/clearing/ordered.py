"""Batteries that follow the balance of load and PV, and pay no heed to the price.

This is the three-case rule of Li, Su, Li and Zhang (2024), section 3.3. A surplus is stored, a
shortage is covered from storage, and the meter takes what is left. All batteries move the same way,
each in proportion to the power that it has free. None charges from the grid by choice, so none goes
further below its day's-end level than its part of the surplus to come can restore.
"""

from typing import NamedTuple

import numpy as np

from gridpact.market.arrays import Floats, Ints, Records
from gridpact.market.charges.tariff import Tariff
from gridpact.market.clearing.replies import decisions_in, reply_to
from gridpact.market.clearing.scheduler import Scheduler
from gridpact.market.coalitions import Coalitions, Costs
from gridpact.market.devices.base import BATTERY, LOAD, SHIFT, Decisions
from gridpact.market.devices.store_limits import power_range, stored_per_hour
from gridpact.market.devices.worth import WORTH, later_cost
from gridpact.market.execution.jit import kernel
from gridpact.market.members import Members
from gridpact.market.schedule import Schedule, Sharing, schedule_of


class _Balance(NamedTuple):
    stores: Records  # (n,)
    terms: Records  # (n, 1), or (n, T) where only the floor varies
    needed_kwh: Floats  # (n, T)
    worth: Records  # (n, corners), what the last level is worth to later hours
    pooled_value: Floats  # (n,), the same for each kWh of a pooled battery
    step_h: float
    net_kw: Floats  # (n, T), before the battery
    outlet_kw: Floats  # (n, T), the most that each battery may discharge
    battery_kw: Floats  # (n, T), of the last coalition that each member was in
    level_kwh: Floats  # (n,)
    refill: Floats  # (T,), the surplus after each interval, in units of all batteries' power
    total_kw: Floats  # (m, T)
    wear: Floats  # (m,), with what the later hours cost


class Ordered(Scheduler):
    """Loads answer the posted tariff, batteries follow the rule, and nothing else is planned."""

    compiled = True

    def __init__(self, sharing: Sharing) -> None:
        self._sharing = sharing

    def schedule(self, members: Members, tariff: Tariff) -> Schedule:
        return self.apart(members, tariff, Coalitions.whole(len(members)))

    def apart(self, members: Members, tariff: Tariff, groups: Coalitions) -> Schedule:
        loads, balance = self._follow(members, tariff, groups)
        decisions = loads | Decisions({BATTERY: balance.battery_kw})
        return schedule_of(members, tariff, decisions, groups.labels())

    def costs(self, members: Members, tariff: Tariff, coalitions: Coalitions) -> Costs:
        if tariff.sharing or tariff.charges_for_export or members.connections.limited:
            return self.costs_by_meter(members, tariff, coalitions)
        loads, balance = self._follow(members, tariff, coalitions)
        meter_kw = balance.total_kw
        others = (each.cost(loads) for name, each in members.devices.items() if name != BATTERY)
        values = tariff.bill(meter_kw, members.step_h) + balance.wear
        values += coalitions.sums(sum(others, members.fixed_cost))
        return Costs(values, np.full(meter_kw.shape, np.nan))

    def _follow(
        self, members: Members, tariff: Tariff, groups: Coalitions
    ) -> tuple[Decisions, _Balance]:
        """What everything but the batteries does, and what the batteries of `groups` then do."""
        replied = decisions_in(reply_to(members, tariff.import_price), members)
        battery = members.battery
        own = {LOAD: replied[LOAD], SHIFT: replied[SHIFT], BATTERY: np.zeros(members.shape)}
        others = (device.unplanned() for name, device in members.devices.items() if name not in own)
        loads = Decisions.union([Decisions(own), *others])
        outlet_kw = loads.draw_kw if self._sharing.pooled else np.full(members.shape, np.inf)
        balance = _Balance(
            battery.stores,
            battery.terms,
            battery.needed_kwh,
            np.zeros((len(members), 1), WORTH)
            if battery.pooled or battery.worth is None
            else battery.worth,
            np.zeros(len(members)) if battery.pooled_value is None else battery.pooled_value,
            members.step_h,
            np.ascontiguousarray(loads.draw_kw - members.pv_kw),
            np.ascontiguousarray(np.maximum(outlet_kw, 0)),
            np.zeros(members.shape),
            np.zeros(len(members)),
            np.zeros(members.intervals),
            np.zeros((len(groups), members.intervals)),
            np.zeros(len(groups)),
        )
        _follow_rule(groups.positions, groups.offsets, balance)
        return loads, balance


@kernel
def _follow_rule(positions: Ints, offsets: Ints, balance: _Balance) -> None:
    step_h = balance.step_h
    for i in range(len(balance.wear)):
        chosen = positions[offsets[i] : offsets[i + 1]]
        _begin(chosen, balance)
        for t in range(balance.net_kw.shape[1]):
            share = _share_needed(chosen, t, balance)
            for k in chosen:
                store = balance.stores[k]
                down, forced, up = _room(k, t, balance)
                power = forced + share * (up if share > 0 else down)
                balance.battery_kw[k, t] = power
                stored = step_h * stored_per_hour(balance.terms[k, 0], power)
                balance.level_kwh[k] = store.retention * balance.level_kwh[k] + stored
                balance.total_kw[i, t] += balance.net_kw[k, t] + power
                per_kwh = store.charge_wear if power > 0 else store.discharge_wear
                balance.wear[i] += step_h * abs(power) * (store.wear * abs(power) + per_kwh)
        for k in chosen:
            level = balance.level_kwh[k]
            balance.wear[i] += later_cost(balance.worth[k], level) - balance.pooled_value[k] * level


@kernel
def _begin(chosen: Ints, balance: _Balance) -> None:
    power, later = 1e-300, 0.0
    for k in chosen:
        balance.level_kwh[k] = balance.stores[k].start_kwh
        power += balance.stores[k].rated_kw
    for t in range(len(balance.refill) - 1, -1, -1):
        balance.refill[t], surplus = later, 0.0
        for k in chosen:
            surplus -= balance.net_kw[k, t]
        later += min(max(surplus, 0.0), power) / power


@kernel
def _share_needed(chosen: Ints, t: int, balance: _Balance) -> float:
    """The share of their free power that batteries use: above 0 to charge, below to discharge."""
    net = can_give = can_take = 0.0
    for k in chosen:
        down, forced, up = _room(k, t, balance)
        net += balance.net_kw[k, t] + forced
        can_give, can_take = can_give + down, can_take + up
    if net < 0:
        return min(-net / can_take, 1.0) if can_take > 0 else 0.0
    return -min(net / can_give, 1.0) if can_give > 0 and net > 1e-9 else 0.0


@kernel
def _room(k: int, t: int, balance: _Balance) -> tuple[float, float, float]:
    """What battery k can discharge, what it must charge, and what it can charge beyond that."""
    store, now, step_h = balance.stores[k], balance.terms[k, 0], balance.step_h
    reserve = store.end_kwh - step_h * balance.refill[t] * store.rated_kw * now.gain
    idle = store.retention * balance.level_kwh[k]
    least, most = power_range(now, step_h, idle, reserve, balance.needed_kwh[k, t])
    forced = max(least, 0.0)
    return min(max(-least, 0.0), balance.outlet_kw[k, t]), forced, most - forced
