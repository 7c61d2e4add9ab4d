"""Holding some members to plans that were made outside the optimiser."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gridpact.market.arrays import Ints
from gridpact.market.devices.base import Decisions
from gridpact.market.members import Members
from gridpact.market.schedule import Schedule


@dataclass(frozen=True)
class FixedPlans:
    """Members of whom those at the positions `rows` have already fixed their `plans`."""

    members: Members
    rows: Ints
    plans: Decisions

    @cached_property
    def effective(self) -> Members:
        """The members as a coalition sees them: a fixed plan is a fixed load at a fixed cost."""
        return self.members.holding(self.rows, self.plans) if len(self.rows) else self.members

    def also(self, rows: Ints, plans: Decisions) -> "FixedPlans":
        """These, and the members at `rows` held to `plans` as well."""
        every, before = np.append(self.rows, rows), len(self.rows)
        parts = [(np.arange(before), self.plans), (np.arange(before, len(every)), plans)]
        return FixedPlans(self.members, every, Decisions.gather(len(every), parts))

    def take(self, chosen: Ints) -> "FixedPlans":
        """The members at `chosen`, which must be in rising order."""
        kept = np.flatnonzero(np.isin(self.rows, chosen))
        rows = chosen.searchsorted(self.rows[kept])
        return FixedPlans(self.members.take(chosen), rows, self.plans.take(kept))

    def restored(self, schedule: Schedule) -> Schedule:
        """A schedule of the `effective` members, with each fixed load told apart again."""
        if not len(self.rows):
            return schedule
        count = len(self.members)
        parts = [(np.arange(count), schedule.decisions), (self.rows, self.plans)]
        return replace(schedule, members=self.members, decisions=Decisions.gather(count, parts))
