"""The test that every member policy should pass, for users' own test suites."""

import datetime as dt
import logging
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any

import cloudpickle
import numpy as np

from gridpact.agents.acting.actors import Actor, OwnActors
from gridpact.agents.acting.present import Present
from gridpact.agents.policies.guard import Guard
from gridpact.agents.policies.hooks import has_hook, unused_hooks
from gridpact.agents.policies.member import Policy, adjusts
from gridpact.agents.policies.outcomes import Outcome, other_columns
from gridpact.agents.policies.planning import BoundPolicy
from gridpact.agents.policies.plans import plan_of
from gridpact.agents.policies.surroundings import Surroundings
from gridpact.agents.policies.views import Calendar, Situation, View
from gridpact.market.arrays import Floats
from gridpact.market.charges.tariff import Tariff
from gridpact.market.devices.base import BATTERY
from gridpact.market.errors import PolicyError
from gridpact.market.operation.course import Course
from gridpact.scenarios.declarations import checked_declaration
from gridpact.scenarios.devices.conditions import Conditions
from gridpact.scenarios.devices.kinds import lay_out_members
from gridpact.scenarios.roster import member_keys
from gridpact.scenarios.schema.members import MemberKeys

_HOME = {"battery_kw": 3.0, "battery_kwh": 8.0, "shift_share": 0.1}
_OTHERS = {"ev_kwh": 50.0, "ev_kw": 7.0, "heat_pump_kw": 2.0, "heat_store_kwh": 10.0}
_CASES = {
    "PV and a battery": (24, 1.0, 1.0, _HOME),
    "no battery": (24, 1.0, 1.0, {}),
    "no load": (24, 0.0, 1.0, _HOME),
    "no PV": (24, 1.0, 0.0, _HOME),
    "a car and a heat pump": (24, 1.0, 1.0, _HOME | _OTHERS),
    "quarter hours": (96, 1.0, 1.0, _HOME),
}
_DAYS = 3


@dataclass(frozen=True)
class _Anything(Surroundings):
    """A test member has whatever data and series a policy asks for, and all of it is 1."""

    intervals: int

    def lacking(self, kind: str, name: str) -> Any:
        return np.ones(self.intervals) if kind == "series" else 1.0


def check_policy(policy: type[Policy], **parameters: Any) -> None:
    """Raise `PolicyError` unless `policy(**parameters)` keeps the contract of `Policy`.

    For several kinds of member and a few days, its plans must be finite and of the right shape.
    They must not depend on the prices asked before, on which instance is asked, or on whether it
    has been sent to another process. Any `declare`, `adjust` and `act` must give usable answers.
    The members have no neighbours, and any `data` or `series` that is asked for is 1.

    Parameters
    ----------
    policy : type
        A subclass of `Policy`.
    **parameters
        Passed to its `__init__`.

    Examples
    --------
    >>> from gridpact.agents import Optimal, check_policy
    >>> check_policy(Optimal)
    """
    builder = Guard(f"The __init__ of policy {policy.__name__!r}")
    for case, (intervals, load, pv, keys) in _CASES.items():
        first, second = (
            builder.call(lambda given: policy(**given), deepcopy(parameters)) for _ in range(2)
        )
        history: tuple[Outcome, ...] = ()
        for day, (today, prices) in enumerate(_days(intervals, load, pv, keys)):
            situation = replace(today, history=history)
            guard = Guard(f"Policy {policy.__name__!r}, on day {day} of a member with {case},")
            plan = _check_day(
                BoundPolicy(first, situation, guard), BoundPolicy(second, situation, guard), prices
            )
            _check_hooks(BoundPolicy(first, situation, guard), prices[0], plan, keys)
            for learner in (first, second):
                guard.call(learner.learn, _outcome(situation, prices[0], plan))
            history += (_outcome(situation, prices[0], plan),)
    for note in unused_hooks(policy, adjusts(first)):
        logging.getLogger("gridpact").warning(note)


def _check_day(bound: BoundPolicy, twin: BoundPolicy, prices: list[Floats]) -> Floats:
    def plans(asked: BoundPolicy, order: list[Floats]) -> Floats:
        return np.array([asked.propose(price, 0.2 * price) for price in order])

    def equal(first: Floats, second: Floats) -> bool:
        return np.array_equal(first, second, equal_nan=True)  # NaN is a device left unplanned

    def require(same: bool, fault: str) -> None:
        if not same:
            raise PolicyError(f"{bound.guard.who} {fault}.")

    expected = plans(bound, prices)
    require(
        equal(plans(bound, prices[::-1])[::-1], expected),
        "gave another plan when asked again. Draw from view.rng, and change state only in learn",
    )
    require(
        bound.policy.uses_price or all(equal(plan, expected[0]) for plan in expected),
        "answers the price although uses_price is False. Set it to True",
    )
    try:
        copy = cloudpickle.loads(cloudpickle.dumps(twin))
    except Exception as error:
        raise PolicyError(
            f"{bound.guard.who} cannot be sent to a worker ({error}). Hold no open file or lock."
        ) from error
    require(
        equal(plans(copy, prices), expected),
        "plans unlike a twin that had the same days, and whose plans were made on a copy. Keep "
        "state on self, change it only in learn, and draw from outcome.rng",
    )
    return np.asarray(expected[0])


def _check_hooks(bound: BoundPolicy, price: Floats, plan: Floats, keys: dict[str, float]) -> None:
    """Call whichever of `declare`, `adjust` and `act` the policy has, as a run would."""
    policy, situation, guard = bound.policy, bound.situation, bound.guard
    members, tariff = situation.members, Tariff(price, 0.2 * price)
    decisions = members.cut(plan[:, None], True)[0]
    if has_hook(type(policy), "declare"):
        own = MemberKeys.model_validate(keys)
        truth = {name: values[0] for name, values in member_keys([own], own).items()}
        told = guard.call(policy.declare, View(price, tariff.feed_in, situation))
        checked_declaration(told, truth, len(price), guard)
    if adjusts(policy):
        offered = plan_of(decisions.power_kw, 0)
        first, again = (bound.adjust(price, tariff.feed_in, offered) for _ in range(2))
        if not np.array_equal(first, again, equal_nan=True):
            raise guard.error("two answers from adjust for one plan", "Draw from view.rng")
    if has_hook(type(policy), "act"):
        course, rows = Course(members, decisions, True), np.zeros(1, np.int64)
        actors = OwnActors([Actor(policy, rows, lambda: situation, guard, single=True)], tariff)
        while not course.ended:
            present = Present(course, tariff, situation.calendar.hour, rows, np.zeros(1, bool))
            course.decide(rows, actors.act(present))
            course.advance()


def _days(
    intervals: int, load: float, pv: float, keys: dict[str, float]
) -> Iterator[tuple[Situation, list[Floats]]]:
    hour = np.arange(intervals) * 24 / intervals
    banded = np.select([hour < 7, hour < 17], [0.15, 0.25], 0.45)
    base_kw = load * (0.4 + np.exp(-((hour - 19) ** 2) / 8))
    sun_kw = 4 * pv * np.maximum(np.sin(np.pi * (hour - 6) / 12), 0)
    own = MemberKeys.model_validate(keys)
    for day in range(_DAYS):
        curves: dict[str, Any] = {"load": base_kw[None], "pv": sun_kw[None] / (1 + day)}
        away, leaving = ((hour >= 8) & (hour < 17))[None], (hour == 7)[None]
        curves |= {"away": 1.0 * away, "drive": 1.0 * away, "leaving": 1.0 * leaving}
        curves |= {"heat": 2 * base_kw[None], "cop": np.full(away.shape, 3.0)}
        members = lay_out_members(
            Conditions(member_keys([own], own), curves, banded, 24 / intervals)
        )
        calendar = Calendar(day, dt.date(2025, 6, 2 + day), hour, 0)
        yield (
            Situation(calendar, members, ["test"], True, surroundings=_Anything(intervals)),
            [banded, banded[::-1].copy(), 0 * hour + 0.3],
        )


def _outcome(situation: Situation, price: Floats, plan: Floats) -> Outcome:
    base_kw, pv_kw = situation.members.load.base_kw[0], situation.members.pv_kw[0]
    decisions, _ = situation.members.cut(plan[:, None], may_export=True)
    net_kw, tariff = decisions.draw_kw[0] - pv_kw, Tariff(price, 0.2 * price)
    passive_kw = situation.members.unplanned().draw_kw[0] - pv_kw
    bill, passive = tariff.bill(np.array([net_kw, passive_kw]), situation.members.step_h)
    money = (bill, bill, bill, 0.0, passive - bill)
    curves = (price, 0.2 * price, base_kw, pv_kw, decisions[BATTERY][0], net_kw)
    devices = {name: kw[0] for name, kw in situation.members.columns(decisions).items()}
    return Outcome(situation.calendar.day, *money, 0, *curves, (0, "test"), other_columns(devices))
