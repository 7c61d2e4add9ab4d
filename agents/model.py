"""The Mesa model. One step is one round of offers, and the last round of a day also settles it."""

from dataclasses import dataclass

import mesa
import numpy as np

from gridpact.agents.catalogue import COORDINATOR, MEMBER, OPERATOR, RULE, label_of
from gridpact.agents.coordinator import Coordinator
from gridpact.agents.messages import Listener, Post
from gridpact.agents.operator import Operator, Round
from gridpact.agents.prosumer import Prosumer
from gridpact.agents.settlement import Case, Shares, require_served, unserved_message
from gridpact.agents.views import Outcome
from gridpact.market.arrays import Floats, Ints
from gridpact.market.game import CostGame, Tally
from gridpact.market.parallel import Progress, Workers, silent
from gridpact.market.schedule import pooled_kwh, stored_kwh
from gridpact.scenarios.scenario import Day, Scenario


@dataclass(frozen=True)
class Settled:
    """All that is known of a finished day."""

    day: Day
    equilibrium: Case
    baseline: Case
    alone: Case
    shares: Shares
    stored_kwh: Floats
    internal_price: Floats | None
    cuts: Ints
    every_cost: Floats | None
    noise: float
    rounds: list[Round]
    converged: bool
    tally: Tally
    notes: list[str]


class Microgrid(mesa.Model):
    """An operator, a coordinator and the prosumers of `scenario`. Step it while `running`."""

    def __init__(
        self,
        scenario: Scenario,
        workers: int = 1,
        listener: Listener | None = None,
        progress: Progress = silent,
    ) -> None:
        super().__init__(rng=scenario.settings.seed)
        settings = scenario.settings
        self.setup = scenario  # Mesa keeps the name `scenario` for itself
        self.post, self.workers, self.progress = Post(listener), Workers(workers), progress
        self.rule = RULE.build(settings.allocation.rule, {}, scenario)
        name, parameters = settings.operator.policy, settings.operator.parameters
        self.operator = Operator(self, OPERATOR.build(name, parameters, scenario), label_of(name))
        name, parameters = settings.coordinator.policy, settings.coordinator.parameters
        self.coordinator = Coordinator(self, COORDINATOR.build(name, parameters, scenario))
        self.prosumers = [
            Prosumer(self, k, MEMBER.build(p.name, p.parameters, scenario), label_of(p.name))
            for k, p in enumerate(scenario.roster.policies)
        ]
        self.settled: Settled | None = None
        self._begin_day(0)

    def step(self) -> None:
        if not self.running:
            return
        self.operator.step()
        self.progress("Trying tariffs", sum(r.tariffs for r in self.operator.rounds), None)
        if self.operator.decided:
            self.settled = self._settle()
            self._learn(self.settled)
            self._finish()

    def _begin_day(self, index: int) -> None:
        self.day, self.tally = self.setup.day(index), Tally()
        self.operator.begin_day()
        self.coordinator.begin_day(self.prosumers)

    def _settle(self) -> Settled:
        day, operator, coordinator = self.day, self.operator, self.coordinator
        prices, initial = operator.leading.prices, day.terms.pricing.initial
        count, tariff = len(day.members), day.terms.tariff(prices)

        lineup, schedule = coordinator.schedule(tariff)
        equilibrium = Case(prices, lineup.restored(schedule), operator.leader)
        require_served(day, equilibrium, operator.policy.searches, self.setup.label)
        before, first = coordinator.schedule(day.terms.tariff(initial))
        baseline = Case(initial, before.restored(first), operator.leader)
        game = CostGame(coordinator.follower, schedule, self.workers, self.progress, self.tally)
        alone = Case(prices, lineup.restored(game.alone), operator.leader)
        allocated = self.rule.split(game)
        shares = Shares(game.cost_alone, allocated, allocated - schedule.own_cost, np.zeros(count))
        notes = list(operator.notes)
        for name, case in (("baseline", baseline), ("alone", alone)):
            if not case.dispatch.served:
                notes.append(
                    f"In the {name} case the operator cannot serve the load, so it has no cost or "
                    f"profit there: {unserved_message(day, case.dispatch)}"
                )
        levels = pooled_kwh if self.setup.sharing.pooled else stored_kwh
        return Settled(
            day,
            equilibrium,
            baseline,
            alone,
            shares,
            levels(day.members, equilibrium.schedule.decisions.battery_kw),
            schedule.internal_price,
            coordinator.cuts(tariff),
            game.every_cost if game.knows_every_cost else None,
            game.noise,
            operator.rounds,
            operator.converged,
            self.tally,
            notes,
        )

    def _learn(self, settled: Settled) -> None:
        shares = settled.shares
        columns = (shares.cost_allocated, shares.cost_alone, shares.payment, shares.saving)
        rows = zip(*(column.tolist() for column in (*columns, settled.cuts)), strict=True)
        for prosumer, row in zip(self.prosumers, rows, strict=True):
            prosumer.learn(Outcome(self.day.index, *row))
        self.operator.learn()

    def _finish(self) -> None:
        self.running = False
        # Mesa 3.3 keeps every model alive in this table, which a sweep cannot afford.
        getattr(mesa.Agent, "_ids", {}).pop(self, None)
