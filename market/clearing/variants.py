"""Clearing the same coalitions under many tariffs in one batch, as a proof needs.

With look-ahead, a variant may also weigh the later hours' costs by s, and charge for each kWh left
in store at midnight. Measuring later power in units of 1/√s kW turns that into an ordinary problem
for other members, in which each store pays a *toll* on its power.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridpact.market.arrays import Floats, Ints
from gridpact.market.clearing.iterate import Iterate
from gridpact.market.clearing.limits import Limits
from gridpact.market.clearing.meters import Meters
from gridpact.market.clearing.replies import Replies
from gridpact.market.execution.jit import kernel
from gridpact.market.members import Fleet, Members


class Variants(NamedTuple):
    """Coalition i of a batch is cleared under variant `of[i]`. All is empty in other batches."""

    of: Ints
    floor: Floats  # (variants, T)
    cap: Floats
    fee: Floats
    budget: Floats  # (variants, days)
    gap: Floats  # for each coalition, once it is cleared
    taken_kw: Floats  # (coalitions, T) under a fee, the sum of what its meters take


_NONE = np.zeros((0, 0))
NO_VARIANTS = Variants(np.zeros(0, np.int64), _NONE, _NONE, _NONE, _NONE, np.zeros(0), _NONE)


class Tilt(NamedTuple):
    """The members as they are in `source`, and for each variant how they are changed."""

    source: Fleet
    later_weight: Floats
    level_price: Floats  # for each kWh of electricity that is in store at midnight
    moved_kwh: Floats  # for each coalition, what its decisions add to that
    own_cost: Floats  # and what they cost it on the first day


def tiltable(members: Members) -> Members:
    """A copy of `members` whose stores have terms for each interval, and that may be written to."""
    copy = members.take(np.arange(len(members)))
    return copy.with_devices(*(replace(each, terms=each.every_term()) for each in copy.stores))


@kernel
def enter_variant(
    variants: Variants, i: int, iterate: Iterate, limits: Limits | None, meters: Meters | None
) -> None:
    v = variants.of[i]
    for t in range(len(iterate.price)):
        iterate.intervals[t].floor, iterate.intervals[t].cap = (
            variants.floor[v, t],
            variants.cap[v, t],
        )
        if limits is not None:
            edge = limits.edges[t]
            edge.top += variants.cap[v, t] - edge.cap
            edge.floor, edge.cap = variants.floor[v, t], variants.cap[v, t]
        if meters is not None:
            meters.fee[t] = variants.fee[v, t]
    if limits is not None:
        for d in range(len(limits.days)):
            limits.days[d].budget = variants.budget[v, d]


@kernel
def tilt_members(tilt: Tilt, v: int, chosen: Ints, fleet: Fleet) -> None:
    """Write the members `chosen`, as variant v changes them, into `fleet`."""
    source, weight, midnight = tilt.source, tilt.later_weight[v], fleet.day_edges[1]
    root = math.sqrt(weight)
    log = math.log(root)
    for k in chosen:
        for t in range(midnight, fleet.pv_kw.shape[1]):
            old, new = source.demand[k, t], fleet.demand[k, t]
            new.base_kw, new.offset_kw = root * old.base_kw, root * old.offset_kw
            new.low_kw, new.high_kw = root * old.low_kw, root * old.high_kw
            new.weight = weight * old.weight
            new.discomfort_low = weight * old.discomfort_low
            new.discomfort_high = weight * old.discomfort_high
            new.discomfort_free = weight * (old.discomfort_free - old.weight * log)
            fleet.pv_kw[k, t] = root * source.pv_kw[k, t]
            fleet.shift_limit_kw[k, t] = root * source.shift_limit_kw[k, t]
        for j in range(fleet.stores.shape[1]):
            store, span = fleet.stores[k, j], fleet.spans[k, j]
            if span.stop == span.first:
                continue
            price = tilt.level_price[v] / max(source.terms[span.first].gain, 1.0)
            for t in range(span.first + midnight - 1, span.first - 1, -1):
                now = fleet.terms[t]
                now.charge_toll, now.discharge_toll = price * now.gain, -price * now.drain
                price *= store.retention
            for t in range(span.first + midnight, span.stop):
                old, new = source.terms[t], fleet.terms[t]
                new.up_kw, new.down_kw = root * old.up_kw, root * old.down_kw
                new.gain, new.per_gain = old.gain / root, old.per_gain * root
                new.keep, new.drain = old.keep * root, old.drain / root
                new.charge_toll = (root - 1) * store.charge_wear
                new.discharge_toll = (root - 1) * store.discharge_wear


@kernel
def note_first_day(tilt: Tilt, i: int, chosen: Ints, replies: Replies) -> None:
    """Fill in `moved_kwh` and `own_cost` for coalition i, whose members have just replied."""
    fleet, cost, moved = tilt.source, 0.0, 0.0
    for k in chosen:
        for t in range(fleet.day_edges[1]):
            now, reply = fleet.demand[k, t], replies.rows[k, t]
            if now.weight > 0:
                cost += now.weight * math.log(
                    (now.offset_kw + now.base_kw) / (now.offset_kw + reply.load_kw)
                )
            cost += fleet.traits[k].shift_weight * reply.shift_kw**2
        for j in range(fleet.stores.shape[1]):
            store, span, level = fleet.stores[k, j], fleet.spans[k, j], 0.0
            for t in range(fleet.day_edges[1] if span.stop > span.first else 0):
                terms, kw = fleet.terms[span.first + t], replies.stores[k, j, t].kw
                cost += kw * (
                    store.wear * kw + (store.charge_wear if kw > 0 else -store.discharge_wear)
                )
                level = store.retention * level + kw * (terms.gain if kw > 0 else terms.drain)
            moved += level / max(fleet.terms[span.first].gain, 1.0)
    tilt.moved_kwh[i], tilt.own_cost[i] = fleet.step_h * moved, fleet.step_h * cost
