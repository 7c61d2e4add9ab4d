"""Setting up the proof of a tariff, or saying why the members allow none."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from gridpact.agents.context import Context
from gridpact.market.devices.store import Store
from gridpact.market.pricing.period import PeriodLeader
from gridpact.market.proof.bound import DayBound
from gridpact.market.proof.followers import Follower

FAST_BUDGET, SLOW_BUDGET = 1_000_000, 1_000


class Provable(Protocol):
    def followers(self) -> list[Follower] | str: ...


def day_bounds(
    context: Context, leader: PeriodLeader, coordinators: Sequence[Provable]
) -> list[DayBound] | str:
    """A bound for each day of the period, or the reason why there can be none."""
    each = []
    for coordinator in coordinators:
        if isinstance(found := coordinator.followers(), str):
            return found
        each.append(found)
    period, days = leader.period, context.foresight.days
    if len(days) > 1:
        stores = (store for own in each for follower in own for store in follower.day.stores)
        if any(day.lookahead for day in days) or not all(map(_ends_alike, stores)):
            return (
                "each day of the period starts from what the day before left in store, so the "
                "members' days are not one optimum"
            )
        if any(
            (day.terms.pricing.low > period.pricing.low[day.place]).any() for day in period.days
        ):
            return "the lowest allowed price rises within the period"
    return [
        DayBound(
            day.terms,
            own.place[day.terms.pricing.slot],
            day.lookahead,
            followers,
            context.workers,
            handover,
        )
        for day, own, followers, handover in zip(
            days, period.days, zip(*each, strict=True), leader.handovers, strict=True
        )
    ]


def _ends_alike(store: Store) -> bool:
    """Whether a day with no look-ahead leaves the same levels at any prices.

    No store takes more than it must. One that can give may keep what it has no use for, so it must
    never need to hold more than it ends with.
    """
    gives, own = store.active & store.terms["down_kw"].any(axis=1), store.stores
    most = np.maximum(own["start_kwh"], store.terms["low_kwh"].max(axis=1))
    return bool((most <= own["end_kwh"] + 1e-9)[gives].all())
