"""Turning a coordinator's policy into a way of scheduling any group of members."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from gridpact.agents.policies.coordinator import (
    CoordinatorPolicy,
    OptimalCoordinator,
    OrderedCoordinator,
)
from gridpact.agents.policies.guard import Guard
from gridpact.agents.policies.surroundings import Surroundings
from gridpact.agents.policies.views import Calendar, Situation, View
from gridpact.market.charges.breaches import worst_breach
from gridpact.market.charges.tariff import Tariff
from gridpact.market.clearing.lookahead import Lookahead
from gridpact.market.clearing.ordered import Ordered
from gridpact.market.clearing.scheduler import Scheduler
from gridpact.market.members import Members
from gridpact.market.schedule import Schedule, schedule_of
from gridpact.scenarios.problems import listing
from gridpact.scenarios.scenario import Day, Scenario


def scheduler_for(
    policy: CoordinatorPolicy,
    scenario: Scenario,
    day: Day,
    calendar: Calendar,
    surroundings: Surroundings,
    guard: Guard,
) -> Scheduler:
    """What schedules one meter under `policy`. A built-in `plan` has a compiled equivalent."""
    if type(policy).plan is OptimalCoordinator.plan:
        return scenario.setting.optimum(day.members, day.terms.initial_tariff)
    if type(policy).plan is OrderedCoordinator.plan:
        return Ordered(scenario.sharing)
    names, may_export = scenario.assets.meter_names, scenario.sharing.separable
    return _Planned(policy, calendar, names, may_export, guard, day.lookahead, surroundings)


@dataclass(frozen=True)
class _Planned(Scheduler):
    """Asks a user's policy, and cuts its plan to what the devices allow."""

    policy: CoordinatorPolicy
    calendar: Calendar
    names: Sequence[str]  # of all meters of the scenario
    may_export: bool
    guard: Guard
    lookahead: Lookahead | None  # of all members of the scenario
    surroundings: Surroundings

    def schedule(self, members: Members, tariff: Tariff) -> Schedule:
        names = [self.names[k] for k in members.ids.tolist()]
        ahead = self.lookahead and self.lookahead.take(members.ids)
        situation = Situation(
            self.calendar, members, names, False, (), ahead, True, self.surroundings
        )
        view = View(tariff.price, tariff.feed_in, situation)
        wanted = self.guard.plan(self.guard.call(self.policy.plan, view), members, False)
        decisions, cuts = members.cut(wanted, self.may_export)
        schedule = replace(schedule_of(members, tariff, decisions), cuts=int(cuts.sum()))
        if breach := worst_breach(schedule.metering):
            raise self.guard.error(
                f"a plan for {listing(names, 5)} that passes their {breach.key} by {breach.kw:.4g} "
                f"kW in interval {breach.interval}",
                "Keep the sum of their net loads within the sum of their limits",
            )
        return schedule
