"""The fast path: a coalition's cheapest schedule, by dual decomposition on an internal price.

A clearing starts from its own guess, or from its neighbours in the same batch. Its result therefore
does not depend on what was solved before that batch, or on which thread solves it.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridpact.market.arrays import Floats, Ints
from gridpact.market.charges.tariff import Tariff
from gridpact.market.clearing.forced import bill_forced_export
from gridpact.market.clearing.guess import Scratch, guess_price, guess_scratch
from gridpact.market.clearing.iterate import Iterate, new_iterate
from gridpact.market.clearing.limits import Limits, begin_limits, limits_for
from gridpact.market.clearing.meters import (
    Meters,
    MeterSlopes,
    answer_by_meter,
    meter_slopes_for,
    meters_for,
    sum_meter_slopes,
)
from gridpact.market.clearing.newton import ASKING, CLEARED, STALLED, advance, restart
from gridpact.market.clearing.replies import (
    Replies,
    answer,
    decisions_in,
    empty_replies,
    sum_carried,
    sum_sensitivity,
)
from gridpact.market.clearing.slopes import Slopes, add_slopes, new_slopes
from gridpact.market.clearing.variants import (
    NO_VARIANTS,
    Tilt,
    Variants,
    enter_variant,
    note_first_day,
    tilt_members,
)
from gridpact.market.clearing.warm_start import NO_HINTS, Hints, hints_for, start_near
from gridpact.market.coalitions import Coalitions
from gridpact.market.devices.base import STORE_PRICE, Decisions
from gridpact.market.execution.jit import kernel
from gridpact.market.members import Fleet, Members
from gridpact.market.schedule import Schedule

COST_ACCURACY = 4e-10
"""The certified gap, as a share of the money at stake, when only a cost is wanted."""
SCHEDULE_ACCURACY = 1e-12
"""The same for a schedule, whose net load errs as the square root of the gap."""

Ask = Callable[[Floats, Replies], None]
"""Fills in every member's reply to a price."""
_MOST_ASKED = 100


class _Work(NamedTuple):
    replies: Replies
    iterate: Iterate
    scratch: Scratch
    unit_price: float


class _Found(NamedTuple):
    """For each coalition: its cost, or NaN if it stalled, its internal price and its net load."""

    costs: Floats
    prices: Floats
    total_kw: Floats


class _Clearing:
    """The space in which coalitions of `members` are cleared under `tariff`."""

    def __init__(self, members: Members, tariff: Tariff) -> None:
        self.members, self.tariff = members, tariff
        iterate, scratch = new_iterate(tariff.floor, tariff.cap), guess_scratch(members.intervals)
        self.work = _Work(empty_replies(members), iterate, scratch, tariff.import_price.mean())
        self.limits, self.meters = limits_for(members, tariff), meters_for(members, tariff)
        self.meter_slopes, self.slopes = meter_slopes_for(tariff), new_slopes(members, tariff)

    def clear(
        self,
        coalitions: Coalitions,
        accuracy: float,
        variants: Variants = NO_VARIANTS,
        tilt: Tilt | None = None,
    ) -> _Found:
        """At the accuracy of a schedule, this also adds up the slopes."""
        members, shape = self.members, (len(coalitions), self.members.intervals)
        found = _Found(np.empty(len(coalitions)), np.empty(shape), np.empty(shape))
        _clear_many(
            members.fleet,
            coalitions.positions,
            coalitions.offsets,
            NO_HINTS if len(variants.of) else hints_for(members, coalitions),
            self.work,
            found,
            self.slopes,
            accuracy,
            variants,
            self.limits,
            self.meters,
            self.meter_slopes,
            tilt,
        )
        if not len(variants.of):
            bill_forced_export(members, self.tariff, coalitions, *found)
        return found

    def add_slopes(self) -> None:
        """Those of all members, who have just answered the iterate's price."""
        everyone, optional = np.arange(len(self.members)), (self.meters, self.meter_slopes)
        _add_slopes(self.members.fleet, everyone, self.work, self.slopes, self.limits, *optional)

    def schedule(self, meter: Ints, found: _Found) -> Schedule:
        replies = self.work.replies
        decisions = decisions_in(replies, self.members)
        if self.meters is not None:
            decisions |= Decisions({}, {STORE_PRICE: self.meters.price})
        return Schedule(
            self.members,
            self.tariff,
            decisions,
            replies.own_cost,
            meter,
            found.total_kw,
            found.prices,
            self.slopes.sums,
            cleared=bool(found.prices.min() >= 0),
        )


def clear_apart(members: Members, tariff: Tariff, groups: Coalitions) -> tuple[Schedule, Ints]:
    """The cheapest schedule with a meter for each of `groups`, which divide the members.

    Also returns the groups that stalled, whose part of the schedule is not to be used.
    """
    clearing = _Clearing(members, tariff)
    found = clearing.clear(groups, SCHEDULE_ACCURACY)
    return clearing.schedule(groups.labels(), found), np.flatnonzero(np.isnan(found.costs))


def clear_by_asking(
    members: Members, tariff: Tariff, ask: Ask, foresee: Ask | None = None
) -> Schedule | None:
    """The same for one meter, with each round of replies from `ask`. None if it stalled.

    The schedule holds what optimal members would do at the price that this finds, according to
    `foresee` or else to the kernels. Sharing must be free, so that there is one price to ask.
    """
    clearing, everyone, fleet = _Clearing(members, tariff), np.arange(len(members)), members.fleet
    replies, iterate, limits = clearing.work.replies, clearing.work.iterate, clearing.limits
    _begin(fleet, everyone, SCHEDULE_ACCURACY, clearing.work, False, limits)
    for _ in range(_MOST_ASKED):
        ask(iterate.price, replies)
        if (status := advance(iterate, replies, everyone, members.step_h, limits)) != ASKING:
            break
    if status != CLEARED:
        return None
    clearing.work = clearing.work._replace(replies=(replies := empty_replies(members)))
    answer(fleet, everyone, iterate.price, replies)
    if foresee is not None:
        foresee(iterate.price, replies)
    clearing.add_slopes()
    found = _Found(np.zeros(1), iterate.price[None], iterate.intervals["net_kw"][None])
    bill_forced_export(members, tariff, Coalitions.whole(len(members)), *found)
    return None if np.isnan(found.costs[0]) else clearing.schedule(0 * everyone, found)


def clear_each(members: Members, tariff: Tariff, coalitions: Coalitions) -> tuple[Floats, Floats]:
    """Each coalition's cost (m,), NaN where it stalled, and its internal price (m, T)."""
    return _Clearing(members, tariff).clear(coalitions, COST_ACCURACY)[:2]


def clear_variants(
    members: Members,
    tariff: Tariff,
    coalitions: Coalitions,
    accuracy: float,
    variants: Variants,
    tilt: Tilt | None,
) -> tuple[Floats, Floats]:
    """Each coalition's dual value, which is NaN or not above its cost, and its net load (m, T).

    `tariff` only says which charges there are. With `tilt`, `members` are written to.
    """
    found = _Clearing(members, tariff).clear(coalitions, accuracy, variants, tilt)
    return found.costs, found.total_kw


def with_slopes(schedule: Schedule, internal_price: Floats) -> Schedule:
    """A one-meter schedule that another solver found, with the slopes at its internal price."""
    clearing, fleet = _Clearing(schedule.members, schedule.tariff), schedule.members.fleet
    work, everyone = clearing.work, np.arange(len(schedule.members))
    price = work.iterate.price
    price[:], work.iterate.intervals["net_kw"] = internal_price, schedule.total_kw[0]
    if clearing.limits is not None:
        begin_limits(clearing.limits, everyone, work.iterate)
    if clearing.meters is None:
        answer(fleet, everyone, price, work.replies)
    else:
        answer_by_meter(fleet, everyone, price, work.replies, clearing.meters, COST_ACCURACY, False)
    clearing.add_slopes()
    return replace(schedule, slopes=clearing.slopes.sums)


@kernel
def _begin(
    fleet: Fleet, chosen: Ints, accuracy: float, work: _Work, warm: bool, limits: Limits | None
) -> None:
    iterate = work.iterate
    if limits is not None:
        begin_limits(limits, chosen, iterate)
    if not warm:
        guess_price(fleet, chosen, iterate.intervals, work.scratch, iterate.price)
    size_kwh = 0.0
    for k in chosen:
        size_kwh += fleet.traits[k].size_kwh
    restart(iterate, accuracy * size_kwh * work.unit_price, work.unit_price, warm)


@kernel
def _clear_many(
    fleet: Fleet,
    positions: Ints,
    offsets: Ints,
    hints: Hints,
    work: _Work,
    found: _Found,
    slopes: Slopes,
    accuracy: float,
    variants: Variants,
    limits: Limits | None,
    meters: Meters | None,
    meter_slopes: MeterSlopes | None,
    tilt: Tilt | None,
) -> None:
    iterate, replies = work.iterate, work.replies
    for i in range(len(found.costs)):
        chosen = positions[offsets[i] : offsets[i + 1]]
        if len(variants.of):
            enter_variant(variants, i, iterate, limits, meters)
        if tilt is not None:
            tilt_members(tilt, variants.of[i], chosen, fleet)
        warm = start_near(hints, i, offsets, found.prices, iterate.price)
        _begin(fleet, chosen, accuracy, work, warm, limits)
        status = ASKING
        while status == ASKING:
            if meters is None:
                answer(fleet, chosen, iterate.price, replies)
                status = advance(iterate, replies, chosen, fleet.step_h, limits)
            else:
                status = _round_by_meter(fleet, chosen, accuracy, work, limits, meters)
        found.costs[i] = iterate.state[0].value if status == CLEARED else np.nan
        for t in range(len(iterate.price)):
            found.prices[i, t] = iterate.price[t]
            found.total_kw[i, t] = iterate.intervals[t].net_kw
        if len(variants.of):
            variants.gap[i] = iterate.state[0].gap if status == CLEARED else np.inf
        if meters is not None:
            for t in range(len(iterate.price) if len(variants.of) else 0):
                variants.taken_kw[i, t] = meters.taken_kw[t]
        if tilt is not None:
            note_first_day(tilt, i, chosen, replies)
        if accuracy == SCHEDULE_ACCURACY and status == CLEARED:
            _add_slopes(fleet, chosen, work, slopes, limits, meters, meter_slopes)


@kernel
def _round_by_meter(
    fleet: Fleet,
    chosen: Ints,
    accuracy: float,
    work: _Work,
    limits: Limits | None,
    meters: Meters | None,
) -> int:
    if meters is None:
        return STALLED
    iterate, warm = work.iterate, work.iterate.state[0].rounds > 0
    if not answer_by_meter(fleet, chosen, iterate.price, work.replies, meters, accuracy, warm):
        return STALLED
    return advance(iterate, meters.total, meters.first, fleet.step_h, limits)


@kernel
def _add_slopes(
    fleet: Fleet,
    chosen: Ints,
    work: _Work,
    slopes: Slopes,
    limits: Limits | None,
    meters: Meters | None,
    meter_slopes: MeterSlopes | None,
) -> None:
    iterate = work.iterate
    if meters is None:
        sum_sensitivity(work.replies, chosen, iterate.sensitivity)
        sum_carried(iterate.price, work.replies, fleet, chosen, slopes.carried)
    if meters is not None and meter_slopes is not None:
        sum_sensitivity(meters.total, meters.first, iterate.sensitivity)
        sum_meter_slopes(fleet, chosen, work.replies, meters, meter_slopes, slopes.carried)
    add_slopes(iterate, fleet, chosen, slopes, limits, meter_slopes)
