"""Each member's cheapest schedule when it buys and sells at one price vector μ.

A reply also says how its net load would move with the price:

    −∂net/∂μ = diag(sensitivity) − Σ_runs link·linkᵀ − Σ_days shift_link·shift_linkᵀ

where a run is a stretch of intervals in which one store has the same `run_start`.
"""

import math
from typing import NamedTuple

import numpy as np

from gridpact.market.arrays import Floats, Ints, Records, float_fields
from gridpact.market.devices.base import LOAD, SHIFT, Decisions
from gridpact.market.devices.knots import KNOT
from gridpact.market.devices.load import reply_load
from gridpact.market.devices.shift import reply_shift
from gridpact.market.devices.store_reply import BLOCK, STORE_REPLY, reply_store
from gridpact.market.execution.jit import kernel
from gridpact.market.members import Fleet, Members

REPLY = np.dtype(float_fields("net_kw", "load_kw", "shift_kw", "sensitivity", "shift_link"))
"""One member in one interval. `load_kw` leaves out the shift."""

_QUOTE = np.dtype(float_fields("price", "inverse", "log"))


class Replies(NamedTuple):
    """Members' replies to the last price that each was told, and the scratch space behind them."""

    rows: Records  # (n, T)
    stores: Records  # (n, K, T)
    own_cost: Floats  # (n,)
    further: Floats  # (T, T), the sensitivity of devices that the kernels do not know, or empty
    day_start: Ints  # (T,), the first interval of each interval's day
    links: Floats
    quotes: Records
    blocks: Records  # stretches at one price
    steps: Records  # the same, with an interval each
    knots: Records


def empty_replies(members: Members) -> Replies:
    count, intervals = members.shape
    further = 0 if members.compiled else intervals
    return Replies(
        np.zeros((count, intervals), REPLY),
        np.zeros((count, len(members.stores), intervals), STORE_REPLY),
        np.zeros(count),
        np.zeros((further, further)),
        members.shift.day_start,
        np.zeros(intervals),
        np.zeros(intervals, _QUOTE),
        np.zeros(intervals, BLOCK),
        np.zeros(intervals, BLOCK),
        np.zeros(4 * intervals, KNOT),
    )


def reply_to(members: Members, price: Floats) -> Replies:
    """Every member's reply to `price` (T,), which must not be negative."""
    replies = empty_replies(members)
    answer(members.fleet, np.arange(len(members)), np.array(price), replies)
    return replies


def decisions_in(replies: Replies, members: Members) -> Decisions:
    """What `members` do with each device in their `replies`."""
    power_kw = {LOAD: replies.rows["load_kw"], SHIFT: replies.rows["shift_kw"]}
    stores = {store.name: replies.stores["kw"][:, j] for j, store in enumerate(members.stores)}
    return Decisions(power_kw | stores)


@kernel
def answer(fleet: Fleet, chosen: Ints, price: Floats, replies: Replies) -> None:
    """Overwrite the replies of the members `chosen` with their replies to `price`."""
    blocks = replies.blocks[: _quote(price, replies)]
    for k in chosen:
        traits, reply = fleet.traits[k], replies.rows[k]
        rate = reply_load(fleet.demand[k], fleet.pv_kw[k], replies.quotes, reply)
        for day in range(len(fleet.day_edges) - 1 if traits.shift_weight > 0 else 0):
            start, stop = fleet.day_edges[day], fleet.day_edges[day + 1]
            limit_kw = fleet.shift_limit_kw[k, start:stop]
            rate += reply_shift(limit_kw, traits.shift_weight, price[start:stop], reply[start:stop])
        for j in range(fleet.stores.shape[1]):
            store, span = fleet.stores[k, j], fleet.spans[k, j]
            if span.stop > span.first:
                steady = span.stop == span.first + 1 and store.retention == 1
                rate += reply_store(
                    store,
                    fleet.terms[span.first : span.stop],
                    fleet.worth[k, j],
                    fleet.step_h,
                    blocks if steady else replies.steps,
                    replies.knots,
                    reply,
                    replies.stores[k, j],
                )
        replies.own_cost[k] = fleet.step_h * rate + traits.fixed_cost


@kernel
def _quote(price: Floats, replies: Replies) -> int:
    """Work out what all members need of the price. Return the number of blocks at one price."""
    quotes, blocks, steps, count = replies.quotes, replies.blocks, replies.steps, 0
    for t in range(len(price)):
        if price[t] != quotes[t].price or quotes[t].inverse == 0:
            quotes[t].price = steps[t].price = price[t]
            steps[t].start, steps[t].stop = t, t + 1
            positive = max(price[t], 1e-100)
            quotes[t].inverse = 1 / positive
            quotes[t].log = math.log(positive)
        if t == 0 or price[t] != price[t - 1]:
            blocks[count].price = price[t]
            blocks[count].start = t
            count += 1
        blocks[count - 1].stop = t + 1
    return count


@kernel
def sum_sensitivity(replies: Replies, chosen: Ints, total: Floats) -> None:
    """Overwrite the lower triangle of `total` (T, T) with −∂N/∂μ for the members `chosen`."""
    for t in range(len(total)):
        for u in range(t + 1):
            total[t, u] = replies.further[t, u] if len(replies.further) else 0.0
    for k in chosen:
        reply = replies.rows[k]
        for t in range(len(reply)):
            now = reply[t]
            total[t, t] += now.sensitivity
            if now.shift_link != 0:
                for u in range(replies.day_start[t], t + 1):
                    total[t, u] -= now.shift_link * reply[u].shift_link
        for j in range(replies.stores.shape[1]):
            own = replies.stores[k, j]
            for t in range(len(own)):
                replies.links[t] = link = own[t].link
                if link != 0:  # on plain slices, the processor takes several entries at once
                    start = own[t].run_start
                    row, links = total[t, start : t + 1], replies.links[start : t + 1]
                    for u in range(len(row)):
                        row[u] -= link * links[u]


@kernel
def sum_carried(price: Floats, replies: Replies, fleet: Fleet, chosen: Ints, rows: Floats) -> None:
    """Overwrite `rows` (2, T) with Σ ∂E/∂μ and Σ ν·∂E/∂μ over the levels E at the first midnight.

    Only a run that spans midnight can move that level. Within it, what a store pays for one more
    kW, with its wear, is ν times what that stores. With no later hours, the rows are zero.
    """
    midnight, size = fleet.day_edges[1], rows.shape[1]
    for u in range(size):
        rows[0, u] = rows[1, u] = 0.0
    for k in chosen[: len(chosen) if midnight < size else 0]:
        for j in range(fleet.stores.shape[1]):
            store, own, span = fleet.stores[k, j], replies.stores[k, j], fleet.spans[k, j]
            start, kept, linked, moved = own[midnight].run_start, fleet.step_h, 0.0, 0.0
            for t in range(midnight - 1, start - 1, -1):
                if own[t].link != 0:
                    now, kw = fleet.terms[min(span.first + t, span.stop - 1)], own[t].kw
                    stored = kept * (now.gain if kw > 0 else now.drain)
                    stored /= max(fleet.terms[span.first].gain, 1.0)
                    per_kwh = store.charge_wear if kw > 0 else -store.discharge_wear
                    paid = fleet.step_h * (price[t] + 2 * store.wear * kw + per_kwh)
                    rows[0, t] -= stored * store.slope
                    rows[1, t] -= paid * store.slope
                    moved, linked = moved + stored * own[t].link, linked + paid * own[t].link
                kept *= store.retention
            for u in range(start, size if moved != 0 else 0):
                if own[u].run_start == start:
                    rows[0, u] += moved * own[u].link
                    rows[1, u] += linked * own[u].link
