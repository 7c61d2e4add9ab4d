"""Asking the membership policy who moves, and answering its questions about the settled day."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from gridpact.agents.negotiation import Negotiation
from gridpact.agents.policies.catalogue import MEMBERSHIP, label_of, membership_parameters
from gridpact.agents.policies.guard import Guard
from gridpact.agents.policies.membership import MembershipView
from gridpact.agents.policies.outcomes import DayResult
from gridpact.agents.settlement.allocation import Allocator, CoalitionPlan
from gridpact.agents.settlement.day import Settlement
from gridpact.market.allocation.game import CostGame, Tally
from gridpact.market.allocation.stability import stability
from gridpact.market.arrays import Floats
from gridpact.market.coalitions import Coalitions
from gridpact.scenarios.problems import suggest
from gridpact.scenarios.randomness import generator
from gridpact.scenarios.scenario import Scenario
from gridpact.scenarios.schema import behaviour
from gridpact.scenarios.schema.fields import checked_name
from gridpact.scenarios.schema.members import ALONE


class Membership:
    """The scenario's membership policy, behind a guard."""

    def __init__(self, scenario: Scenario, settings: behaviour.Membership) -> None:
        self._settings, self._seed = settings, scenario.settings.seed
        self.policy = MEMBERSHIP.build(settings.policy, membership_parameters(scenario), scenario)

    def learn(self, day: DayResult) -> None:
        self._guard(day).call(self.policy.learn, day)

    def moves(
        self, settled: Settlement, allocator: Allocator, everyone: Callable[[], Negotiation]
    ) -> dict[int, str]:
        """The new coalition of each member who moves. `everyone` schedules all members as one."""
        day, guard = settled.result, self._guard(settled.result)
        games = _Games(settled, replace(allocator, tally=Tally()), everyone)
        rng = generator(self._seed, "membership", day.day)
        chosen = guard.call(self.policy.choose, MembershipView(day, self._settings.fee, rng, games))
        if not isinstance(chosen, Mapping):
            raise guard.error(type(chosen).__name__, "Return each mover's coalition by its name")
        position, moves = {name: k for k, name in enumerate(day.names)}, {}
        for name, coalition in chosen.items():
            if name not in position:
                hint = suggest(str(name), day.names)
                raise guard.error(f"a move for {name!r}, who is no member", hint.rstrip("."))
            try:
                moves[position[name]] = checked_name(coalition)
            except ValueError as error:
                raise guard.error(f"the coalition {coalition!r}", f"It {error}") from None
            if coalition != ALONE and coalition.casefold() == ALONE:
                raise guard.error(f"the coalition {coalition!r}", f"Write {ALONE!r} to stand alone")
        return {k: name for k, name in moves.items() if name != day.coalition[k]}

    def _guard(self, day: DayResult) -> Guard:
        return Guard(f"Membership policy {label_of(self._settings.policy)!r} on {day.date}")


class _Games:
    """Each coalition's own game, and one of all members that is set up when first needed."""

    def __init__(
        self, settled: Settlement, allocator: Allocator, everyone: Callable[[], Negotiation]
    ) -> None:
        self._settled, self._allocator, self._everyone = settled, allocator, everyone
        self.tolerance = 10 * settled.noise

    def savings(self, groups: Sequence[Sequence[int]]) -> Floats:
        everyone = np.arange(len(self._game))
        coalitions = Coalitions.from_lists([everyone[list(group)] for group in groups])
        return coalitions.sums(self._game.cost_alone) - self._game.costs(coalitions).values

    def split(self, group: Sequence[int]) -> Floats:
        whole, tariff = self._plan, self._game.tariff
        rows = whole.fixed.members.ownership.rows(np.array(group, np.int64))
        fixed = whole.fixed.take(rows)
        schedule = whole.scheduler.schedule(fixed.effective, tariff)
        plan = CoalitionPlan("what if", rows, whole.scheduler, fixed, schedule, 0 * rows, schedule)
        found = self._allocator.allocate_costs(plan, self._settled.day, judge=False)
        return found.alone.separate_costs - found.shares

    def blocking(self, coalition: str) -> tuple[Sequence[int], float]:
        found = next((a for a in self._settled.allocations if a.plan.name == coalition), None)
        if found is None or found.game is None:
            return [], 0.0
        seed, day = self._allocator.scenario.settings.seed, self._settled.day.index
        if (verdict := found.stability) is None:
            # A search must not count among the day's solves. A copy forgets the costs known.
            game = found.game if found.game.knows_every_cost else replace(found.game, tally=Tally())
            verdict = stability(game, found.shares, generator(seed, "blocking", coalition, day))
        return found.plan.players[verdict.group].tolist(), verdict.gain

    @cached_property
    def _plan(self) -> CoalitionPlan:
        everyone = self._everyone()
        agreed = everyone.plan_day(self._settled.equilibrium.planned.tariff)
        return CoalitionPlan("all", everyone.rows, everyone.scheduler, *agreed, agreed.schedule)

    @cached_property
    def _game(self) -> CostGame:
        return CostGame(self._plan.scheduler, self._plan.schedule, self._allocator.workers)
