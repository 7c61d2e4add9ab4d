"""What becomes of a plan when the day turns out otherwise, and who pays the difference."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gridpact.market.arrays import Floats, Ints, sum_by
from gridpact.market.charges.base import Charge, Readings
from gridpact.market.coalitions import Coalitions
from gridpact.market.devices.base import Decisions
from gridpact.market.members import Members
from gridpact.market.network.lines import Lines
from gridpact.market.network.routing import routed_schedule
from gridpact.market.schedule import Schedule, join_schedules, schedule_of


def carried_out(planned: Schedule, actual: Members) -> Decisions:
    """What each device does on the `actual` day, if it keeps to its plan as nearly as it can."""
    return Decisions.union(
        device.carry_out(planned.decisions, planned.members.devices[name])
        for name, device in actual.devices.items()
    )


def realised(
    planned: Schedule, actual: Members, decisions: Decisions, lines: Lines | None
) -> Schedule:
    """The schedule of the `actual` members, if they do `decisions` in place of what was planned."""
    if lines is None or not planned.line_kw:
        happened = schedule_of(actual, planned.tariff, decisions, planned.meter)
    else:
        groups = Coalitions.from_labels(pools(planned, lines))
        parts = [_reroute(planned, actual, decisions, rows, lines) for rows in groups]
        happened = join_schedules(actual, groups, parts)
    prices = planned.internal_price
    if prices is not None:
        prices = prices[planned.meter[np.unique(happened.meter, return_index=True)[1]]]
    return replace(happened, internal_price=prices, pooled_line_kw=planned.pooled_line_kw)


def deviation_charges(planned: Schedule, happened: Schedule, lines: Lines | None) -> Floats:
    """Each member's part (n,) of the difference between the real bill and the planned one.

    In each interval, a meter pays any fee on what it takes beyond its plan. Then all who share pay
    for their own deviation at the mean price that their joint deviation fetched. Losses and
    congestion leave a rest, which goes by the size of the deviation.
    """
    tariff, step_h = planned.tariff, planned.members.step_h
    pool, before, after = pools(planned, lines), _gross_kw(planned), _gross_kw(happened)
    deviation, fees = after - before, tariff.fee * (np.maximum(after, 0) - np.maximum(before, 0))
    hourly = [charge for charge in tariff.charges if charge.by_interval]
    bills = _hourly_bills(happened, hourly) - _hourly_bills(planned, hourly)
    difference = sum_by(pool, bills - fees)
    joint, spread = sum_by(pool, deviation), sum_by(pool, np.abs(deviation))
    price = np.where(sum_by(pool, before) > 0, tariff.cap, tariff.floor)
    np.divide(difference, joint, out=price, where=np.abs(joint) > 1e-9 * spread)
    lowest = np.minimum(tariff.export_price, 0.0 if planned.members.connections.limited else np.inf)
    price = np.clip(price, lowest, tariff.cap)
    rest = (difference - price * joint) / np.where(spread > 0, spread, np.inf)
    charges = step_h * (fees + price[pool] * deviation + rest[pool] * np.abs(deviation)).sum(axis=1)
    for charge in (charge for charge in tariff.charges if not charge.by_interval):
        each = _peak_charges(charge, planned, happened, pool)
        charges[: len(each)] += step_h * each
    return charges


def _peak_charges(charge: Charge, planned: Schedule, happened: Schedule, pool: Ints) -> Floats:
    """Each player's part of the change in a `charge` on the peak, as a sum of hourly rates.

    Each pays for the change in its own peak, as it would alone. If the coalition then saves less on
    its peak than was planned, that falls on those who drew more at it or lowered their own. If it
    saves more, that goes to those who drew less at the planned peak or raised their own.
    """
    owners = planned.members.ownership
    loads = [owners.sums(_gross_kw(each)) for each in (planned, happened)]
    alone = [charge.hourly(Readings.of_one_meter(kw)).sum(axis=1) for kw in loads]
    before, after = (sum_by(pool, _hourly_bills(each, [charge])) for each in (planned, happened))
    own, deviation, pool = alone[1] - alone[0], loads[1] - loads[0], pool[: owners.players]
    rest = (after - before).sum(axis=1) - sum_by(pool, own)
    at_peak = np.where(rest[:, None] > 0, after, -before)
    at_peak /= np.abs(at_peak).sum(axis=1, keepdims=True) + 1e-200
    caused_kw = np.maximum(at_peak[pool] * deviation, 0).sum(axis=1)
    own_kw = np.maximum(loads[1], 0).max(axis=1) - np.maximum(loads[0], 0).max(axis=1)
    weight = caused_kw + np.maximum(-np.sign(rest)[pool] * own_kw, 0) + 1e-200
    return np.asarray(own + weight * (rest / sum_by(pool, weight))[pool])


def rebates(happened: Schedule, billed: Schedule, lines: Lines | None) -> Floats:
    """Each member's part (n,) of what the bill falls by, from the planned prices to the `billed`.

    Only the price of import differs. In each interval, the sum of all who share goes to those of
    them who draw power, in proportion to their net load.
    """
    if billed.tariff is happened.tariff:
        return np.zeros(len(happened.members))
    pool = pools(happened, lines)
    planned, real = (_hourly_bills(each, each.tariff.charges) for each in (happened, billed))
    fall = sum_by(pool, planned - real)
    drawn = np.maximum(happened.net_kw, 0.0)
    drawn = np.where(sum_by(pool, drawn)[pool] > 0, drawn, 1.0)  # only lines' losses were bought
    return happened.members.step_h * ((fall / sum_by(pool, drawn))[pool] * drawn).sum(axis=1)


def _gross_kw(schedule: Schedule) -> Floats:
    return schedule.decisions.draw_kw - schedule.members.pv_kw


def _hourly_bills(schedule: Schedule, charges: Sequence[Charge]) -> Floats:
    """What `charges` come to at each meter (n, T), spread evenly over the members behind it."""
    rates = np.sum([charge.hourly(schedule.metering.readings) for charge in charges], axis=0)
    return (rates / np.bincount(schedule.meter)[:, None])[schedule.meter]


def pools(planned: Schedule, lines: Lines | None) -> Ints:
    """Number the groups who can share: those behind one meter, or joined by limited lines."""
    if lines is None or not planned.line_kw:
        return planned.meter
    from scipy.sparse import coo_array, csgraph

    used, size = list(planned.line_kw), len(planned.total_kw)
    ends = (planned.meter[lines.tail[used]], planned.meter[lines.head[used]])
    graph = coo_array((np.ones(len(used)), ends), shape=(size, size))
    return np.asarray(csgraph.connected_components(graph, directed=False)[1][planned.meter], int)


def _reroute(
    planned: Schedule, actual: Members, decisions: Decisions, rows: Ints, lines: Lines
) -> Schedule:
    group = (actual.take(rows), planned.tariff, decisions.take(rows))
    if np.ptp(planned.meter[rows]) == 0:
        return schedule_of(*group)
    own, idle = lines.among(rows), np.zeros(actual.intervals)
    reserved_kw = np.abs([planned.pooled_line_kw.get(line, idle) for line in own.ids.tolist()])
    return routed_schedule(*group, own, reserved_kw=reserved_kw)
