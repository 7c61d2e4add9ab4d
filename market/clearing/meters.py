"""Members' replies when sharing costs a fee, so that each buys at μ + fee and sells at μ.

Each meter is then a small coalition of its own between two prices, and is cleared by the same
Newton's method. Its own price follows μ where it buys or sells, and stays put where it balances.
How its net load moves with μ is therefore its sensitivity with the balanced intervals eliminated,
which is a Schur complement. The coalition's clearing sees the sum of all meters as one reply.
"""

from typing import NamedTuple

import numpy as np

from gridpact.market.arrays import Floats, Ints, Records
from gridpact.market.charges.tariff import Tariff
from gridpact.market.clearing.guess import Scratch, guess_price, guess_scratch
from gridpact.market.clearing.iterate import Iterate, new_iterate
from gridpact.market.clearing.newton import ASKING, CLEARED, advance, restart
from gridpact.market.clearing.replies import (
    REPLY,
    Replies,
    answer,
    empty_replies,
    sum_carried,
    sum_sensitivity,
)
from gridpact.market.execution.jit import kernel
from gridpact.market.members import Fleet, Members


class Meters(NamedTuple):
    """The meters' own clearings at the last μ, and their sum."""

    fee: Floats  # (T,)
    unit_price: float
    price: Floats  # (n, T), each meter's own
    cost: Floats  # (n,), at that price
    total: Replies  # one row, with the summed sensitivity in `further`
    first: Ints  # that row
    iterate: Iterate
    scratch: Scratch
    sold_at: Floats  # (T,), the last μ
    taken_kw: Floats  # (T,), the sum of what the meters take
    carried: Floats  # (2, T), scratch space


class MeterSlopes(NamedTuple):
    """How the meters' replies move with the fee, and how that moves with the tariff."""

    follows: Floats  # (T,), 1 where the fee rises with the price of import, and otherwise 0
    third_party: Floats  # (T,), what a third party gets of one more shared kWh
    net: Floats  # (T, T), how fast the net load at t falls with the fee at u
    taken: Floats  # (T, T), the same for the sum over the meters that take power
    carried: Floats  # (2, T), the same as `sum_carried`, by the fee


def meters_for(members: Members, tariff: Tariff) -> Meters | None:
    """None if sharing is free, so that every meter answers one price."""
    if tariff.sharing is None:
        return None
    count, size = members.shape
    total = empty_replies(members.take([0]))
    total = total._replace(
        rows=np.zeros((1, size), REPLY), stores=total.stores[:, :0].copy(), further=np.eye(size)
    )
    iterate = new_iterate(tariff.floor, tariff.cap)
    iterate.state["least_reach"] = tariff.unit_price  # the coalition needs loads, not only costs
    return Meters(
        tariff.fee.copy(),
        tariff.unit_price,
        np.zeros((count, size)),
        np.zeros(count),
        total,
        np.zeros(1, np.int64),
        iterate,
        guess_scratch(size),
        np.zeros(size),
        np.zeros(size),
        np.zeros((2, size)),
    )


def meter_slopes_for(tariff: Tariff) -> MeterSlopes | None:
    if (sharing := tariff.sharing) is None:
        return None
    idle, size = ~tariff.shares | (tariff.wedge > tariff.import_price), len(tariff.price)
    follows, blocks = 1.0 * (idle | (not sharing.netted)), np.zeros((2, size, size))
    return MeterSlopes(follows, sharing.rate * ~idle, blocks[0], blocks[1], np.zeros((2, size)))


@kernel
def answer_by_meter(
    fleet: Fleet,
    chosen: Ints,
    price: Floats,
    replies: Replies,
    meters: Meters,
    accuracy: float,
    warm: bool,
) -> bool:
    """Clear each of `chosen` between `price` and that plus the fee. Say whether all of them did.

    `accuracy` is each one's gap as a share of its money at stake. If the meters are `warm`, they
    start from where the last price left them.
    """
    iterate, total, cleared = meters.iterate, meters.total, True
    for t in range(len(price)):
        iterate.intervals[t].floor, iterate.intervals[t].cap = price[t], price[t] + meters.fee[t]
        total.rows[0, t].net_kw = meters.taken_kw[t] = 0.0
        for u in range(t + 1):
            total.further[t, u] = 0.0
    total.own_cost[0] = 0.0
    for i in range(len(chosen)):
        one, k, simple = chosen[i : i + 1], chosen[i], _only_load(fleet, chosen[i])
        if simple:
            _balance_load(fleet.demand[k], fleet.pv_kw[k], iterate)
        elif warm:
            _keep_sides(meters.price[k], meters.sold_at, meters.fee, iterate)
        else:
            guess_price(fleet, one, iterate.intervals, meters.scratch, iterate.price)
        tolerance = np.inf if simple else accuracy * fleet.traits[k].size_kwh * meters.unit_price
        restart(iterate, tolerance, meters.unit_price, warm)
        status = ASKING
        while status == ASKING:
            answer(fleet, one, iterate.price, replies)
            status = advance(iterate, replies, one, fleet.step_h, None)
        cleared &= status == CLEARED
        meters.cost[k] = iterate.state[0].value
        total.own_cost[0] += meters.cost[k]
        for t in range(len(price)):
            meters.price[k, t], net_kw = iterate.price[t], iterate.intervals[t].net_kw
            total.rows[0, t].net_kw += net_kw
            meters.taken_kw[t] += max(net_kw, 0.0)
            total.own_cost[0] -= fleet.step_h * price[t] * net_kw
            if simple and not _balances(iterate, t):
                total.further[t, t] += replies.rows[k, t].sensitivity
        if not simple:
            sum_sensitivity(replies, one, iterate.sensitivity)
            _eliminate_balanced(iterate, meters.carried[:0])
            for t in range(len(price)):
                for u in range(t + 1 if iterate.sensitivity[t, t] > 0 else 0):
                    total.further[t, u] += iterate.sensitivity[t, u]
    for t in range(len(price)):
        meters.sold_at[t] = price[t]
    return cleared


@kernel
def sum_meter_slopes(
    fleet: Fleet, chosen: Ints, replies: Replies, meters: Meters, sums: MeterSlopes, carried: Floats
) -> None:
    """Overwrite `sums`, and `carried` (2, T) with those slopes by μ, once `chosen` answered."""
    iterate, size = meters.iterate, carried.shape[1]
    for t in range(size):
        carried[0, t] = carried[1, t] = sums.carried[0, t] = sums.carried[1, t] = 0.0
        for u in range(size):
            sums.net[t, u] = sums.taken[t, u] = 0.0
    for i in range(len(chosen)):
        one, rows = chosen[i : i + 1], replies.rows[chosen[i]]
        for t in range(size):
            iterate.price[t] = meters.price[chosen[i], t]
        simple = _only_load(fleet, chosen[i])
        if not simple:
            sum_sensitivity(replies, one, iterate.sensitivity)
            sum_carried(iterate.price, replies, fleet, one, meters.carried)
            _eliminate_balanced(iterate, meters.carried)
        for u in range(size):
            takes = rows[u].net_kw > 0 and not _balances(iterate, u)
            for r in range(0 if simple else 2):
                carried[r, u] += meters.carried[r, u]
                sums.carried[r, u] += meters.carried[r, u] * takes
            if not takes:
                continue
            for t in range(u if simple else 0, u + 1 if simple else size):
                slope = rows[u].sensitivity if simple else iterate.sensitivity[max(t, u), min(t, u)]
                sums.net[t, u] += slope
                sums.taken[t, u] += slope * (rows[t].net_kw > 0)


@kernel
def _only_load(fleet: Fleet, k: int) -> bool:
    """Whether nothing ties one of the member's intervals to another."""
    simple = fleet.traits[k].shift_weight == 0
    for span in fleet.spans[k]:
        simple &= span.stop == span.first
    return simple


@kernel
def _balance_load(demand: Records, pv_kw: Floats, iterate: Iterate) -> None:
    """The price at which a load takes just its own PV, or else the nearer of the two prices."""
    for t in range(len(demand)):
        now, bounds = demand[t], iterate.intervals[t]
        price = bounds.cap if pv_kw[t] <= now.low_kw else bounds.floor
        if now.low_kw < pv_kw[t] < now.high_kw:
            price = now.weight / (now.offset_kw + pv_kw[t])
        iterate.price[t] = price


@kernel
def _keep_sides(own: Floats, sold_at: Floats, fee: Floats, iterate: Iterate) -> None:
    """Start where a meter goes on buying, selling and balancing in the same intervals."""
    for t in range(len(own)):
        bounds = iterate.intervals[t]
        buys, sells = own[t] >= sold_at[t] + fee[t], own[t] <= sold_at[t]
        iterate.price[t] = bounds.cap if buys else bounds.floor if sells else own[t]


@kernel
def _balances(iterate: Iterate, t: int) -> bool:
    return iterate.intervals[t].floor < iterate.price[t] < iterate.intervals[t].cap


@kernel
def _eliminate_balanced(iterate: Iterate, rows: Floats) -> None:
    """Gaussian elimination of the balanced intervals from the sensitivity, and from any `rows`."""
    matrix, linked, column = iterate.sensitivity, iterate.free, iterate.solution
    least = 0.0
    for t in range(len(matrix)):
        least = max(least, 1e-11 * matrix[t, t])
    for f in range(len(matrix)):
        if not _balances(iterate, f):
            continue
        count, pivot = 0, matrix[f, f]
        for t in range(len(matrix)):
            if t != f and matrix[max(t, f), min(t, f)] != 0:
                linked[count], column[count] = t, matrix[max(t, f), min(t, f)]
                count += 1
            matrix[max(t, f), min(t, f)] = 0.0
        for i in range(count if pivot > least else 0):
            share = column[i] / pivot
            for j in range(i + 1):
                matrix[linked[i], linked[j]] -= share * column[j]
            for r in range(len(rows)):
                rows[r, linked[i]] -= share * rows[r, f]
        for r in range(len(rows)):
            rows[r, f] = 0.0
