"""The day that each member would have had alone, against which its saving is measured."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gridpact.agents.settlement.allocation import Allocation, CoalitionPlan
from gridpact.market.devices.base import Decisions
from gridpact.market.schedule import Schedule, join_schedules, schedule_of
from gridpact.scenarios.scenario import Day


def planned_alone(day: Day, allocations: Sequence[Allocation]) -> Schedule:
    """Everyone's plan alone. A member alone has nobody to mislead, so it plans on the truth."""
    groups, parts = zip(*((each.plan.rows, each.alone) for each in allocations), strict=True)
    declared = join_schedules(day.members, groups, parts)
    if not day.declaring:
        return declared
    plans = [(np.arange(len(day.members)), declared.decisions)]
    for plan in (each.plan for each in allocations):
        if plan.truth is not None:
            plans.append((plan.rows[plan.truth.rows], plan.truth.alone))
    decisions = Decisions.gather(len(day.members), plans)
    truthful = schedule_of(day.truth.members, declared.tariff, decisions, declared.meter)
    return replace(truthful, converged=declared.converged)


def with_later_hours(
    day: Day, plans: Sequence[CoalitionPlan], alone: Schedule, together: Schedule
) -> Schedule:
    """What happened `alone`, with what later hours would lose by it against `together`."""
    if day.lookahead is None:
        return alone
    own_cost = day.actual.own_costs(alone.decisions)
    for store in day.actual.stores:
        apart, joint = (store.levels(each.decisions)[:, -1] for each in (alone, together))
        for plan in plans:
            valued = (plan.truth or plan.fixed).members.store(store.name)
            later = valued.later_cost_at(apart[plan.rows]) - valued.later_cost_at(joint[plan.rows])
            own_cost[plan.rows] += later
    return replace(alone, own_cost=own_cost)
