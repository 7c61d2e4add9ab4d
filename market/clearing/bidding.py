"""Clearing when some members answer the internal price with code of their own.

Such members give no derivative, and need not be rational. They are shown a price, their plans are
held fixed, and the rest of the coalition clears exactly around them. The price shown then moves
towards the one that cleared, by steps that halve wherever it overshoots.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridpact.market.arrays import Floats, Ints
from gridpact.market.charges.tariff import Tariff
from gridpact.market.clearing.dual_costs import costs_at
from gridpact.market.clearing.fixed_plans import FixedPlans
from gridpact.market.clearing.scheduler import Scheduler
from gridpact.market.devices.base import Decisions
from gridpact.market.members import Members
from gridpact.market.schedule import Schedule

MOST_PRICES = 60
_ACCURACY = 1e-6
"""The gap, as a share of the money at stake, at which the price shown counts as clearing."""


class Bidders(NamedTuple):
    """The `ids` of such members, and what some of them would do at a price, within their limits."""

    ids: Ints
    plans: Callable[[Members, Floats], Decisions]


class Bidding(Scheduler):
    """Schedules with `inner`, around the plans of `bidders`."""

    def __init__(self, inner: Scheduler, bidders: Bidders) -> None:
        self._inner, self._bidders = inner, bidders

    def schedule(self, members: Members, tariff: Tariff) -> Schedule:
        rows = np.flatnonzero(np.isin(members.ids, self._bidders.ids))
        if not len(rows):
            return self._inner.schedule(members, tariff)
        bidders, best, least = members.take(rows), None, np.inf
        enough = _ACCURACY * members.size_kwh.sum() * tariff.price.mean()
        price, stride, last_pull = tariff.cap, np.ones(members.intervals), 0 * tariff.cap
        for _ in range(MOST_PRICES):
            fixed = FixedPlans(members, rows, self._bidders.plans(bidders, price))
            schedule = self._inner.schedule(fixed.effective, tariff)
            # Σ f_k(μ) reaches the coalition's cost only at a price that clears.
            gap = schedule.cost - costs_at(fixed.effective, tariff, price[None]).sum()
            if gap < least:
                best, least = fixed.restored(schedule), gap
            if gap <= enough:
                break
            assert schedule.internal_price is not None
            pull = schedule.internal_price[0] - price
            stride = np.where(pull * last_pull < 0, stride / 2, np.minimum(1.2 * stride, 1))
            price, last_pull = np.clip(price + stride * pull, tariff.floor, tariff.cap), pull
        assert best is not None
        return replace(best, slopes=None, converged=bool(least <= enough))
