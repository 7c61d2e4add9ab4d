"""The executor, which carries out every planned day on what really happens.

Each device first follows its plan as nearly as the real day allows. If any policy acts, the day is
then gone through interval by interval: members act, and then each coordinator for those whom it
schedules. Policies act once on the day that takes place. On the days that do not, which are the
baseline and everyone alone, copies of them act that were made as the day began.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from gridpact.agents.acting.actors import Actor, OwnActors
from gridpact.agents.acting.present import ACTED, Present
from gridpact.agents.policies.moments import Action, Moment
from gridpact.agents.policies.views import Situation, View
from gridpact.market.arrays import Floats, Ints
from gridpact.market.coalitions import Coalitions
from gridpact.market.devices.base import Decisions
from gridpact.market.members import Members
from gridpact.market.operation.course import Course
from gridpact.market.operation.realised import carried_out, pools, realised
from gridpact.market.operation.replanning import replan
from gridpact.market.schedule import Schedule
from gridpact.scenarios.scenario import Day, Scenario

_SAME_KW = 1e-9


class Executor:
    """Carries out `planned`, the schedule of all members. Step it, or ask for what `happened`."""

    def __init__(
        self,
        scenario: Scenario,
        day: Day,
        planned: Schedule,
        actors: Sequence[Actor],
        real: bool = True,
    ) -> None:
        self._scenario, self._day, self.planned = scenario, day, planned
        self._exact = day.actual is planned.members
        if self._exact and all(actor.built_in for actor in actors):
            actors = ()  # on a day that goes as forecast, each of them would follow its plan
        self._real, self._copies = real, [actor.copied() for actor in actors if real]
        self._plan = planned.decisions if self._exact else carried_out(planned, day.actual)
        self._course: Course | None = None
        self._happened: Schedule | None = None
        self._showed_coalition = False
        if actors:
            self._course = Course(day.actual, self._plan, scenario.sharing.separable)
            self._pool = pools(planned, scenario.lines)
            self._foreseen = _foreseen(day.actual, planned.members)
            self._on_plan = np.ones(len(day.actual), bool)
            self._assign(actors)

    @property
    def course(self) -> Course:
        assert self._course is not None, "no policy acts"
        return self._course

    @property
    def cuts(self) -> Ints:
        """The intervals in which each meter's action was cut."""
        return (
            np.zeros(len(self.planned.members), int) if self._course is None else self.course.cuts
        )

    def present(self, decided: Ints | None = None) -> Present:
        as_planned = self._foreseen[:, self.course.t] & self._on_plan
        tariff, hour = self.planned.tariff, self._day.hour
        return Present(self.course, tariff, hour, self._pool, as_planned, decided)

    def step(self) -> None:
        """Carry out one interval."""
        course = self.course
        if len(self._own.rows) or self._blocks:
            present = self.present()
            if len(self._own.rows):
                course.decide(self._own.rows, self._own.act(present))
            for actor, view in self._blocks:
                course.decide(actor.rows, actor.act(Moment(present, actor.rows, view)))
            self._showed_coalition |= present.showed_coalition
            self._note_departures()
        if self._coordinators:
            present = self.present(self._decided)
            for actor, view in self._coordinators:
                moment = Moment(present, actor.rows, view, partial(self._replan, actor, course.t))
                free = np.isin(actor.rows, self._decided, invert=True)
                course.decide(
                    actor.rows[free], {n: kw[free] for n, kw in actor.act(moment).items()}
                )
            self._note_departures()
        course.advance()

    @property
    def happened(self) -> Schedule:
        """The day as it went. It is the plan itself if nothing differed."""
        if self._happened is None:
            while self._course is not None and not self._course.ended:
                self.step()
            self._happened = self._result(
                self._plan if self._course is None else self.course.decisions
            )
        return self._happened

    def what_if(self, planned: Schedule, day: Day) -> Schedule:
        """How the `day` would have gone on another plan. Its stores may start elsewhere."""
        other = Executor(self._scenario, day, planned, [])
        if not self._copies:
            return other.happened
        assert self._happened is not None, "the real day comes first"
        if (rows := self._acting_alike(other)) is None:
            actors = [actor.copied() for actor in self._copies]
            return Executor(self._scenario, day, planned, actors, real=False).happened
        done = self.course.decisions.take(rows)
        parts = [(np.arange(len(planned.members)), other._plan), (rows, Decisions(done.power_kw))]
        return other._result(Decisions.gather(len(planned.members), parts))

    def _acting_alike(self, other: "Executor") -> Ints | None:
        """The rows that acted, if their policies would be shown all the same in `other`."""
        own, theirs = self.planned, other.planned
        same_pools = np.array_equal(self._pool, pools(theirs, self._scenario.lines))
        minds_others = self._showed_coalition or bool(self._coordinators)
        rows = np.arange(len(own.members)) if minds_others else self._acting
        alike = (
            np.array_equal(own.tariff.price, theirs.tariff.price)
            and own.members is theirs.members
            and (same_pools or not minds_others)
            and all(
                np.array_equal(kw[rows], other._plan[name][rows])
                for name, kw in self._plan.power_kw.items()
            )
        )
        return rows if alike else None

    def _result(self, decisions: Decisions) -> Schedule:
        unchanged = self._exact and all(
            kw is self._plan[name] or np.array_equal(kw, self._plan[name])
            for name, kw in decisions.power_kw.items()
        )
        if unchanged:
            return self.planned
        return realised(self.planned, self._day.actual, decisions, self._scenario.lines)

    def _assign(self, actors: Sequence[Actor]) -> None:
        tariff, members = self.planned.tariff, [each for each in actors if each.members is None]
        self._own = OwnActors([each for each in members if each.single], tariff)
        self._blocks = [(each, each.viewer(tariff)) for each in members if not each.single]
        self._acting = np.concatenate([self._own.rows, *(each.rows for each, _ in self._blocks)])
        leaders = [each for each in actors if each.members is not None]
        self._decided = np.concatenate([self._acting, *(each.rows[each.held] for each in leaders)])
        self._coordinators: list[tuple[Actor, Callable[[], View]]] = [
            (part, part.viewer(tariff)) for each in leaders for part in self._by_pool(each)
        ]

    def _by_pool(self, actor: Actor) -> Iterator[Actor]:
        """A user's coordinator acts for one group at a time, as it plans."""
        labels = np.unique(self._pool[actor.rows], return_inverse=True)[1]
        if actor.built_in or not labels.any():
            yield actor
            return
        assert actor.members is not None and actor.held is not None
        for chosen in Coalitions.from_labels(labels):
            yield replace(
                actor if self._real else actor.copied(),
                rows=actor.rows[chosen],
                situation=partial(_narrowed, actor.situation, chosen),
                members=actor.members.take(chosen),
                held=np.flatnonzero(np.isin(chosen, actor.held)),
            )

    def _note_departures(self) -> None:
        t = self.course.t
        for name, kw in self.course.power_kw.items():
            self._on_plan = self._on_plan & (np.abs(kw[:, t] - self._plan[name][:, t]) <= _SAME_KW)

    def _replan(self, actor: Actor, t: int, base_load_kw: Any, pv_kw: Any) -> Action:
        if t != self.course.t:
            raise ValueError("replan was called on a moment that has passed")
        members, guard = actor.members, actor.guard
        assert members is not None
        forecast: list[Floats] = [members.load.base_kw, members.pv_kw]
        for i, (kw, name) in enumerate(((base_load_kw, "base_load_kw"), (pv_kw, "pv_kw"))):
            if kw is not None:
                forecast[i] = np.maximum(guard.numbers(kw, f"a forecast {name}", members.shape), 0)
        groups = np.unique(self._pool[actor.rows], return_inverse=True)[1]
        held = np.flatnonzero(np.isin(actor.rows, self._decided))
        tariff, setting = self.planned.tariff, self._scenario.setting
        now = replan(
            self.course, members, (forecast[0], forecast[1]), groups, held, tariff, setting
        )
        return Action(*(now.get(name) for name in ACTED))


def _narrowed(whole: Callable[[], Situation], chosen: Ints) -> Situation:
    return whole().take(chosen)


def _foreseen(actual: Members, expected: Members) -> Any:
    """Whether each member's day (n, T) is as it was forecast, up to and with each interval."""
    same = (actual.load.base_kw == expected.load.base_kw) & (actual.pv_kw == expected.pv_kw)
    for real, planned in zip(actual.stores, expected.stores, strict=True):
        same &= (real.terms == planned.terms) & (real.stores == planned.stores)[:, None]
    return np.logical_and.accumulate(same, axis=1)
