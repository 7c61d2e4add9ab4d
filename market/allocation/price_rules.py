"""What the rules that trade at a price need to know of the power that members share."""

import numpy as np

from gridpact.market.arrays import Floats
from gridpact.market.charges.tariff import Tariff
from gridpact.market.clearing.limits import limit_rents
from gridpact.market.network.lines import Lines
from gridpact.market.schedule import Schedule


def line_rents(schedule: Schedule, lines: Lines | None) -> Floats:
    """Each member's half (n,) of what its lines earn between the internal prices at their ends."""
    members = schedule.members
    if lines is None or not schedule.line_kw or schedule.internal_price is None:
        return np.zeros(len(members))
    (own, line_kw), price = _carried(schedule, lines), schedule.internal_price[schedule.meter]
    sender = np.where(line_kw > 0, price[own.tail], price[own.head])
    receiver = np.where(line_kw > 0, price[own.head], price[own.tail])
    margin = (1 - own.loss[:, None]) * receiver - sender
    rent = members.step_h * (margin * np.abs(line_kw)).sum(axis=1)
    halves = np.bincount(np.append(own.tail, own.head), np.tile(rent / 2, 2), len(members))
    return halves.astype(float)


def surcharges(schedule: Schedule) -> Floats:
    """The fee (n,) on all that each meter takes, less what its limits are worth to its group."""
    members, tariff = schedule.members, schedule.tariff
    if schedule.internal_price is None or not (tariff.sharing or members.connections.limited):
        return np.zeros(len(members))
    price = schedule.internal_price[schedule.meter]
    fees = np.where(price < 0, tariff.wedge, tariff.fee) * np.maximum(schedule.net_kw, 0)
    return members.step_h * fees.sum(axis=1) - limit_rents(members, tariff, price)


def shared_worth(tariff: Tariff) -> tuple[Floats, Floats]:
    """What a shared kWh (T,) takes off its sender's own income, and off its receiver's own bill."""
    if tariff.sharing is None:
        return tariff.floor, tariff.import_price
    netted = float(tariff.sharing.netted)
    return netted * tariff.floor, netted * tariff.import_price - tariff.sharing.rate


def received_and_lost(schedule: Schedule, lines: Lines | None) -> tuple[Floats, Floats]:
    """What each member (n, T) receives less what it sends, and half of what its lines lose."""
    received, lost = schedule.metering.received_kw.copy(), np.zeros(schedule.members.shape)
    if lines is not None and schedule.line_kw:
        own, line_kw = _carried(schedule, lines)
        received += own.inflow_kw(line_kw)
        for end in (own.tail, own.head):
            np.add.at(lost, end, own.loss[:, None] * np.abs(line_kw) / 2)
    return received, lost


def _carried(schedule: Schedule, lines: Lines) -> tuple[Lines, Floats]:
    """The lines among the schedule's members, and the power (lines, T) on those with limits."""
    own, idle = lines.among(schedule.members.ids), np.zeros(schedule.members.intervals)
    return own, np.array([schedule.line_kw.get(line, idle) for line in own.ids.tolist()])
