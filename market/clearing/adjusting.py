"""Members who are shown their part of the coordinated schedule, and may change it."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridpact.market.arrays import Floats, Ints
from gridpact.market.charges.tariff import Tariff
from gridpact.market.clearing.fixed_plans import FixedPlans
from gridpact.market.clearing.scheduler import Scheduler
from gridpact.market.devices.base import Decisions
from gridpact.market.members import Members
from gridpact.market.schedule import Schedule

_SAME_KW = 1e-9


class Adjusters(NamedTuple):
    """The `ids` of such members, and the power (devices, n, T) that some of them would prefer."""

    ids: Ints
    wishes: Callable[[Members, Tariff, Decisions], Floats]
    may_export: bool


class Adjusting(Scheduler):
    """Schedules everyone with `inner`, and shows the `adjusters` their parts.

    If any of them wants something else, all are held to their answers, and the other members are
    scheduled again around them.
    """

    def __init__(self, inner: Scheduler, adjusters: Adjusters) -> None:
        self._inner, self._adjusters = inner, adjusters

    def links(self, members: Members) -> Ints | None:
        return self._inner.links(members)

    def schedule(self, members: Members, tariff: Tariff) -> Schedule:
        schedule = self._inner.schedule(members, tariff)
        if not len(rows := np.flatnonzero(np.isin(members.ids, self._adjusters.ids))):
            return schedule
        own, offered = members.take(rows), schedule.decisions.take(rows)
        wanted = self._adjusters.wishes(own, tariff, offered)
        if (np.abs(wanted - [offered[name] for name in own.devices]) <= _SAME_KW).all():
            return schedule
        plans, cuts = own.cut(wanted, self._adjusters.may_export)
        fixed = FixedPlans(members, rows, plans)
        again = fixed.restored(self._inner.schedule(fixed.effective, tariff))
        return replace(again, slopes=None, cuts=again.cuts + int(cuts.sum()))
