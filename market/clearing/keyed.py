"""Coalitions whose surplus is divided by static keys.

Static keys make the cost non-convex, since one meter's export raises what every other may receive.
Members therefore plan as if they shared freely, and the keys are applied to their meters' readings,
as a distribution operator applies them. What the keys then cost is the most that they need to.
"""

from dataclasses import replace

from gridpact.market.charges.tariff import Tariff
from gridpact.market.clearing.scheduler import Scheduler
from gridpact.market.coalitions import Coalitions, Costs
from gridpact.market.members import Members
from gridpact.market.schedule import Schedule


class Keyed(Scheduler):
    """The schedules of `inner`, which are then neither the cheapest nor settled by one price."""

    def __init__(self, inner: Scheduler) -> None:
        self._inner, self.compiled = inner, inner.compiled

    def schedule(self, members: Members, tariff: Tariff) -> Schedule:
        return replace(self._inner.schedule(members, tariff), slopes=None)

    def apart(self, members: Members, tariff: Tariff, groups: Coalitions) -> Schedule:
        return replace(self._inner.apart(members, tariff, groups), slopes=None)

    def costs(self, members: Members, tariff: Tariff, coalitions: Coalitions) -> Costs:
        find = self.costs_by_meter if self.compiled else super().costs
        return find(members, tariff, coalitions)
