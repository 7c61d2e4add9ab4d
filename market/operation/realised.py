"""What becomes of a plan when the day turns out otherwise, and who pays the difference."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gridpact.market.arrays import Floats, Ints, sum_by
from gridpact.market.charges.base import Charge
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

    In each interval, all who share pay for their own deviation at the mean price that their joint
    deviation fetched. Losses and congestion leave a rest, which goes by the size of the deviation.
    A higher peak is paid for by those who drew more at it, and a lower one goes to those who drew
    less at the peak that was planned.
    """
    tariff, step_h = planned.tariff, planned.members.step_h
    pool = pools(planned, lines)
    deviation = _gross_kw(happened) - _gross_kw(planned)
    hourly = [charge for charge in tariff.charges if charge.by_interval]
    difference = sum_by(pool, _hourly_bills(happened, hourly) - _hourly_bills(planned, hourly))
    joint, spread = sum_by(pool, deviation), sum_by(pool, np.abs(deviation))
    price = np.where(sum_by(pool, _gross_kw(planned)) > 0, tariff.import_price, tariff.floor)
    np.divide(difference, joint, out=price, where=np.abs(joint) > 1e-9 * spread)
    lowest = np.minimum(tariff.export_price, 0.0 if planned.members.connections.limited else np.inf)
    price = np.clip(price, lowest, tariff.import_price)
    rest = (difference - price * joint) / np.where(spread > 0, spread, np.inf)
    charges = step_h * (price[pool] * deviation + rest[pool] * np.abs(deviation)).sum(axis=1)
    for charge in (charge for charge in tariff.charges if not charge.by_interval):
        before, after = (sum_by(pool, _hourly_bills(s, [charge])) for s in (planned, happened))
        rise = step_h * (after - before).sum(axis=1)
        causes = np.where(rise[pool, None] > 0, after[pool] * deviation, -before[pool] * deviation)
        weight = np.maximum(causes, 0).sum(axis=1) + 1e-200
        charges += weight * (rise / sum_by(pool, weight))[pool]
    return charges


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
