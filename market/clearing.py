"""The fast path: a coalition's cheapest schedule, by clearing an internal price.

Every clearing starts from its own guess. Its result therefore depends on the members and the
tariff alone, and not on what was solved before or on which thread solves it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gridpact.market.arrays import Floats, Ints, Records
from gridpact.market.coalitions import Coalitions
from gridpact.market.guess import Scratch, guess_price, guess_scratch
from gridpact.market.jit import kernel
from gridpact.market.members import Members
from gridpact.market.newton import ASKING, CLEARED, Iterate, advance, new_iterate, restart
from gridpact.market.replies import Replies, answer, empty_replies, sum_give
from gridpact.market.schedule import Decisions, Schedule, Tariff

COST_ACCURACY = 4e-10
"""The certified gap, as a share of the money at stake, when only a cost is wanted."""
SCHEDULE_ACCURACY = 1e-12
"""The same for a schedule, whose net load errs as the square root of the gap."""

Ask = Callable[[Floats, Replies], None]
"""Fills in every member's reply to a price."""


class _Work(NamedTuple):
    replies: Replies
    iterate: Iterate
    scratch: Scratch


def clear(members: Members, tariff: Tariff, ask: Ask | None = None) -> Schedule | None:
    """The cheapest joint schedule, or None if the certificate was not reached.

    Replies come from `ask` if it is given, and from one compiled batch otherwise.
    """
    work, everyone = _new_work(members, tariff), np.arange(len(members))
    replies, iterate = work.replies, work.iterate
    problem = (members.demand, members.devices, members.step_h, everyone, SCHEDULE_ACCURACY, work)
    if ask is None:
        status = _clear(*problem)
    else:
        _begin(*problem)
        status = ASKING
        while status == ASKING:
            ask(iterate.price, replies)
            status = advance(iterate, replies.rows, replies.own_cost, everyone, members.step_h)
    if status != CLEARED:
        return None
    return Schedule(
        members,
        tariff,
        decisions_in(replies.rows),
        replies.own_cost,
        iterate.intervals["net_kw"],
        iterate.price,
        total_give(replies.rows),
    )


def clear_each(members: Members, tariff: Tariff, coalitions: Coalitions) -> tuple[Floats, Floats]:
    """Each coalition's cost (m,), NaN where it stalled, and its internal price (m, T)."""
    return _clear_batch(members, coalitions, COST_ACCURACY, _new_work(members, tariff))


def clear_alone(members: Members, tariff: Tariff) -> tuple[Decisions, Ints]:
    """What each member does behind a meter of its own, and the members that stalled."""
    work = _new_work(members, tariff)
    costs, _ = _clear_batch(members, Coalitions.singletons(len(members)), SCHEDULE_ACCURACY, work)
    return decisions_in(work.replies.rows), np.flatnonzero(np.isnan(costs))


def decisions_in(rows: Records) -> Decisions:
    return Decisions(rows["load_kw"], rows["shift_kw"], rows["battery_kw"])


def total_give(rows: Records) -> Floats:
    """−∂N/∂μ (T, T), summed over the replies `rows` (n, T)."""
    give = np.empty((rows.shape[1], rows.shape[1]))
    _fill_give(rows, np.arange(len(rows)), give)
    return give


def _new_work(members: Members, tariff: Tariff) -> _Work:
    return _Work(
        empty_replies(len(members), members.intervals),
        new_iterate(tariff.floor, tariff.price),
        guess_scratch(members.intervals),
    )


def _clear_batch(
    members: Members, coalitions: Coalitions, accuracy: float, work: _Work
) -> tuple[Floats, Floats]:
    costs, prices = np.empty(len(coalitions)), np.empty((len(coalitions), members.intervals))
    _clear_many(
        members.demand,
        members.devices,
        members.step_h,
        coalitions.positions,
        coalitions.offsets,
        accuracy,
        work,
        costs,
        prices,
    )
    return costs, prices


@kernel
def _begin(
    demand: Records, devices: Records, step_h: float, chosen: Ints, accuracy: float, work: _Work
) -> None:
    iterate = work.iterate
    guess_price(demand, devices, step_h, chosen, iterate.intervals, work.scratch, iterate.price)
    size_kwh = 0.0
    for k in chosen:
        size_kwh += devices[k].size_kwh
    restart(iterate, size_kwh, accuracy)


@kernel
def _clear(
    demand: Records, devices: Records, step_h: float, chosen: Ints, accuracy: float, work: _Work
) -> int:
    _begin(demand, devices, step_h, chosen, accuracy, work)
    status = ASKING
    while status == ASKING:
        answer(demand, devices, step_h, chosen, work.iterate.price, work.replies)
        status = advance(work.iterate, work.replies.rows, work.replies.own_cost, chosen, step_h)
    return status


@kernel
def _clear_many(
    demand: Records,
    devices: Records,
    step_h: float,
    positions: Ints,
    offsets: Ints,
    accuracy: float,
    work: _Work,
    costs: Floats,
    prices: Floats,
) -> None:
    for i in range(len(costs)):
        chosen = positions[offsets[i] : offsets[i + 1]]
        status = _clear(demand, devices, step_h, chosen, accuracy, work)
        costs[i] = work.iterate.state[0].value if status == CLEARED else np.nan
        for t in range(prices.shape[1]):
            prices[i, t] = work.iterate.price[t]


@kernel
def _fill_give(rows: Records, chosen: Ints, give: Floats) -> None:
    sum_give(rows, chosen, give)
    for t in range(len(give)):
        for u in range(t):
            give[u, t] = give[t, u]
