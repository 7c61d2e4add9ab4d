"""The follower: it answers each tariff with its members' joint schedule."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial

import mesa
import numpy as np

from gridpact.agents.acting.actors import Actor
from gridpact.agents.context import Context
from gridpact.agents.messages import NetLoad, Party, PriceSignal, TariffOffer
from gridpact.agents.negotiation import Agreed, Negotiation
from gridpact.agents.policies.catalogue import COORDINATOR, label_of
from gridpact.agents.policies.coordinator import OptimalCoordinator
from gridpact.agents.policies.guard import Guard
from gridpact.agents.policies.hooks import has_hook
from gridpact.agents.policies.outcomes import Outcome
from gridpact.agents.policies.scheduling import scheduler_for
from gridpact.agents.policies.views import Situation
from gridpact.agents.prosumer import Prosumer
from gridpact.agents.settlement.allocation import CoalitionPlan, Truth
from gridpact.market.allocation.game import Tally
from gridpact.market.arrays import Floats
from gridpact.market.charges.tariff import Tariff
from gridpact.market.errors import InputError
from gridpact.scenarios.schema.members import ALONE

_WORTH_THREADS = 5000
"""Member-intervals above which a round's tariffs are shared between threads."""
_TARIFFS_AT_ONCE = 48


class Coordinator(mesa.Agent):
    """Schedules the coalition `name`.

    The one named "none" speaks for the members who stand alone, each behind its own meter.
    """

    role = "coordinator"

    def __init__(self, model: mesa.Model, context: Context, name: str) -> None:
        super().__init__(model)
        settings = context.scenario.settings.coordinator
        self._context, self.name, self.policy_name = context, name, label_of(settings.policy)
        self.policy = COORDINATOR.build(settings.policy, settings.parameters, context.scenario)
        pools = (
            context.scenario.sharing.pooled and type(self.policy).plan is OptimalCoordinator.plan
        )
        if pools and has_hook(type(self.policy), "act"):
            raise InputError(
                f"{context.scenario.label}: coordinator.policy {self.policy_name!r} acts within "
                "the day, but pooled batteries count on the plan for their stored energy. Set "
                "sharing.mode = 'bus'."
            )
        self.members: Sequence[Prosumer] = ()
        self._inbox: list[NetLoad] = []

    def begin_day(self) -> None:
        """Look at the members, their policies and the day afresh."""
        self._negotiation = self.negotiation(self.members, self.name == ALONE)

    def negotiation(
        self, members: Sequence[Prosumer], apart: bool, truthful: bool = False
    ) -> Negotiation:
        """How this coordinator would schedule any `members` today."""
        context = self._context
        day, near = context.day.truth if truthful else context.day, context.surroundings()
        core = scheduler_for(
            self.policy, context.scenario, day, context.calendar, near, self._guard()
        )
        return Negotiation(context, members, core, apart, self._poll, truthful)

    def receive(self, sender: Party, message: NetLoad | TariffOffer) -> None:
        """Note a member's answer, or send the operator one for each tariff that it offers."""
        if not isinstance(message, TariffOffer):
            self._inbox.append(message)
            return
        initial = self._context.day.terms.initial_tariff
        tariffs = [replace(initial, price=row, feed_in=message.feed_in) for row in message.prices]
        for start in range(0, len(tariffs), _TARIFFS_AT_ONCE):
            for reply, tally in self._answers(tariffs[start : start + _TARIFFS_AT_ONCE], message):
                self._context.tally.add(tally)
                self._context.bus.send(self, sender, reply)

    def commit(self, tariff: Tariff) -> CoalitionPlan:
        """Agree with the members on the schedule to settle under `tariff`."""
        negotiation, initial = self._negotiation, self._context.day.terms.initial_tariff
        negotiation.planner.check_repeatable(tariff)
        agreed = before = negotiation.agree(tariff, final=True)
        self._context.tally.count(agreed.schedule)
        truth = self._truth(tariff, negotiation.later_price)
        if not np.array_equal(tariff.price, initial.price):
            negotiation.planner.check_repeatable(initial)
            before = self._what_if(initial, self._ask_policies([initial])[0])
            self._context.tally.count(before.schedule)
        baseline = before.fixed.restored(before.schedule)
        return CoalitionPlan(
            self.name, negotiation.rows, negotiation.scheduler, *agreed, baseline, truth
        )

    def actor(self, plan: CoalitionPlan) -> Actor | None:
        """Its policy as the executor needs it, if that acts within the day."""
        if not has_hook(type(self.policy), "act"):
            return None
        context, members = self._context, plan.fixed.members

        def situation() -> Situation:
            names = [context.scenario.assets.meter_names[k] for k in plan.rows.tolist()]
            ahead = context.day.lookahead and context.day.lookahead.take(plan.rows)
            near = context.surroundings()
            return Situation(context.calendar, members, names, False, (), ahead, True, near)

        held = np.union1d(plan.fixed.rows, self._negotiation.deciding)
        return Actor(self.policy, plan.rows, situation, self._guard(), False, members, held)

    def _truth(self, tariff: Tariff, later_price: Floats | None) -> Truth | None:
        """What those who declared anything would really have planned alone."""
        day, rows = self._context.day, self._negotiation.rows
        if not (liars := [each for each in self.members if each.position in day.declaring]):
            return None
        alone = self.negotiation(liars, apart=True, truthful=True)
        own, members = rows.searchsorted(alone.rows), day.truth.members.take(rows)
        if (ahead := day.truth.lookahead) is not None and later_price is not None:
            members = ahead.take(rows).valued_at(members, later_price)
        fixed, schedule, _ = alone.plan_day(
            tariff, None if later_price is None else later_price[own]
        )
        return Truth(members, own, fixed.restored(self._context.tally.count(schedule)).decisions)

    def learn(self, outcomes: Sequence[Outcome]) -> None:
        """Show the policy how the day went for each member. `outcomes` are everyone's."""
        own = {member.name: outcomes[member.position] for member in self.members}
        self._guard().call(self.policy.learn, own)

    def _answers(
        self, tariffs: list[Tariff], offer: TariffOffer
    ) -> Iterable[tuple[NetLoad, Tally]]:
        negotiation, answer = self._negotiation, partial(self._answer, offer.wants_slope)
        jobs = list(zip(tariffs, self._ask_policies(tariffs), strict=True))
        small = len(self.members) * len(offer.feed_in) < _WORTH_THREADS
        if negotiation.always_asks or small or not negotiation.scheduler.compiled:
            return map(answer, jobs)
        return self._context.workers.map(answer, jobs, compiled=True)

    def _ask_policies(self, tariffs: list[Tariff]) -> list[Floats | None]:
        """Users' plans for each tariff, unless the members are to be sent it one by one."""
        if self._negotiation.always_asks:
            return [None] * len(tariffs)
        return list(self._negotiation.planner.ask(tariffs))

    def _what_if(self, tariff: Tariff, asked: Floats | None) -> Agreed:
        if asked is None:
            return self._negotiation.agree(tariff)
        return self._negotiation.foresee(tariff, asked)

    def _answer(
        self, wants_slope: bool, job: tuple[Tariff, Floats | None]
    ) -> tuple[NetLoad, Tally]:
        tally, planner, (fixed, schedule, _) = (
            Tally(),
            self._negotiation.planner,
            self._what_if(*job),
        )
        metering = tally.count(schedule).metering
        # A user's code may move with the tariff in a way that nobody can derive.
        smooth = planner.smooth and len(fixed.rows) == len(planner.members)
        answer = NetLoad(
            metering.meter_kw.sum(axis=0),
            schedule.cost,
            bill=float(schedule.bills.sum()),
            import_kw=metering.readings.bought_kw.sum(axis=0),
            surplus_pv_kw=metering.surplus_pv_kw,
            slopes=schedule.slopes if wants_slope and smooth else None,
            third_party=metering.third_party,
        )
        return answer, tally

    def _poll(self, members: Sequence[Prosumer], signals: Sequence[PriceSignal]) -> list[NetLoad]:
        """Send each member its signal, and return their answers."""
        answers = []
        for member, signal in zip(members, signals, strict=True):
            self._inbox = []
            self._context.bus.send(self, member, signal)
            if len(self._inbox) != 1 or not isinstance(self._inbox[0], NetLoad):
                found = ", ".join(type(each).__name__ for each in self._inbox) or "nothing"
                raise member._reply_guard.error(found, "Answer each signal with one NetLoad")
            answers.append(answer := self._inbox[0])
            if self._negotiation.unforeseeable:
                net_kw = member._reply_guard.numbers(answer.net_kw, "net_kw", signal.price.shape)
                cost = float(member._reply_guard.numbers(answer.cost, "cost", ()))
                answers[-1] = replace(answer, net_kw=net_kw, cost=cost)
        return answers

    def _guard(self) -> Guard:
        date = self._context.date
        return Guard(f"Policy {self.policy_name!r} of coordinator {self.name!r} on {date}")
