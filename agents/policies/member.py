"""How a member plans its day."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from gridpact.agents.policies.hooks import has_hook
from gridpact.agents.policies.moments import Action, Moment
from gridpact.agents.policies.outcomes import Outcome
from gridpact.agents.policies.plans import Plan
from gridpact.agents.policies.shown import Battery
from gridpact.agents.policies.views import View
from gridpact.market.arrays import Floats


class Policy(ABC):
    """A member's behaviour. The scenario's `parameters` are passed to `__init__`.

    Attributes
    ----------
    uses_price : bool
        Set this to False if `plan` ignores prices, and it is asked for only one price a day.
    uses_internal_price : bool
        Set this to True to be shown the coalition's internal price in place of the tariff.

    Examples
    --------
    >>> from gridpact.agents import Plan, Policy, check_policy
    >>> class ChargeAtNight(Policy):
    ...     def plan(self, view):
    ...         charge_kw = view.battery.power_kw * (view.hour < 6)
    ...         wanted_kw = charge_kw - view.base_load_kw * (view.hour >= 18)
    ...         return Plan(view.base_load_kw, view.feasible(wanted_kw))
    >>> check_policy(ChargeAtNight)
    """

    uses_price = True
    uses_internal_price = False

    @abstractmethod
    def plan(self, view: View) -> Plan:
        """Propose a day. This is called for many what-if prices, and must not change state."""

    def declare(self, view: View) -> Mapping[str, Any] | None:
        """Optional. What the member tells its coordinator, where that differs from the truth.

        This is called as each day begins, with the truth in `view` at the initial tariff. Return
        member keys such as `battery_kwh` or `elasticity`, and forecasts (intervals,) under
        `base_load_kw`, `pv_kw`, `heat_kw` or `driving_kw`. The day is then planned and split as
        declared, and carried out on what is real.
        """
        return None

    def adjust(self, view: View, plan: Plan) -> Plan:
        """Optional, for a subclass of `Optimal` that keeps its `plan`. Change a coordinated plan.

        `plan` is the member's part of its coalition's schedule. The others are scheduled again
        around any change. Like `plan`, this is called for what-if prices and sub-coalitions.
        """
        return plan

    def act(self, now: Moment) -> Action:
        """Optional. What to do in one interval of the real day. By default, what was planned.

        This is called once an interval, and may keep state for later intervals and for `learn`.
        """
        return now.planned

    def learn(self, outcome: Outcome) -> None:  # noqa: B027
        """Take in how the day went, once a day. `plan` must not change the policy, but this may."""


class Optimal(Policy):
    """Takes its part of the coalition's cheapest schedule.

    A subclass stays coordinated if it overrides `adjust`, `act` or `declare`. One that overrides
    `plan` plans by itself.
    """

    def plan(self, view: View) -> Plan:
        """The member's cheapest day behind a meter of its own, for subclasses to build on."""
        return view.cheapest_plan()


class Passive(Policy):
    """Consumes its base load, leaves its battery idle, and plans no other device."""

    uses_price = False

    def plan(self, view: View) -> Plan:
        return Plan(view.base_load_kw, view.unplanned("battery"))


class SelfConsumption(Policy):
    """Stores its own surplus and covers its own shortage, whatever the price."""

    uses_price = False

    def plan(self, view: View) -> Plan:
        return Plan(view.base_load_kw, view.feasible(view.pv_kw - view.unplanned_kw))

    def act(self, now: Moment) -> Action:
        return _following(now, now.pv_kw - now.base_load_kw - now.other_kw)


class PriceThreshold(Policy):
    """Charges at full power when the price is low, and covers its own load when it is high.

    Without thresholds, low and high are the outer quarters of the day's range of prices, and a
    range too narrow to pay for the battery's losses counts as none.
    """

    def __init__(self, charge_below: float | None = None, discharge_above: float | None = None):
        self.charge_below = None if charge_below is None else float(charge_below)
        self.discharge_above = None if discharge_above is None else float(discharge_above)

    def plan(self, view: View) -> Plan:
        wanted = self._wanted(view.price, view.price, view.pv_kw - view.unplanned_kw, view.battery)
        return Plan(view.base_load_kw, view.feasible(wanted))

    def act(self, now: Moment) -> Action:
        surplus = now.pv_kw - now.base_load_kw - now.other_kw
        return _following(now, self._wanted(now.price, now.view.price, surplus, now.battery))

    def _wanted(self, price: Any, prices: Floats, surplus: Any, battery: Battery) -> Any:
        """The battery's power at `price`, on a day with these `prices`."""
        round_trip = battery.charge_efficiency * battery.discharge_efficiency
        inner = np.where(round_trip * prices.max() > prices.min(), np.ptp(prices) / 4, -1.0)
        low = prices.min() + inner if self.charge_below is None else self.charge_below
        dear = np.where(inner < 0, prices.min(), prices.max() - inner)
        high = dear if self.discharge_above is None else self.discharge_above
        wanted = np.where(price >= high, surplus, np.maximum(surplus, 0))
        return np.where(price < low, battery.power_kw, wanted)


class Learning(Policy):
    """Tries a few simple habits, and keeps to the one that its own bills favour."""

    def __init__(self, exploration: float = 0.1, memory_days: float = 10.0) -> None:
        if not (0 <= exploration <= 1 and memory_days >= 1):
            raise ValueError("exploration must lie from 0 to 1, and memory_days be at least 1")
        self.exploration, self.memory_days = exploration, memory_days
        self.habits = (Passive(), SelfConsumption(), PriceThreshold(), PriceThreshold(0.0))
        self.worth, self.tries = np.zeros((2, len(self.habits)))
        self.choice = 0

    def plan(self, view: View) -> Plan:
        return self.habits[self.choice].plan(view)

    def act(self, now: Moment) -> Action:
        return self.habits[self.choice].act(now)

    def learn(self, outcome: Outcome) -> None:
        self.tries[self.choice] += 1
        surprise = outcome.gain - self.worth[self.choice]
        self.worth[self.choice] += surprise / min(self.tries[self.choice], self.memory_days)
        if outcome.rng.random() < self.exploration or not self.tries.all():
            self.choice = int(outcome.rng.choice(np.flatnonzero(self.tries == self.tries.min())))
        else:
            self.choice = int(self.worth.argmax())


def _following(now: Moment, wanted_kw: Any) -> Action:
    """The battery does what is possible of `wanted_kw`, and keeps what its plan needs for later."""
    possible = np.clip(wanted_kw, -now.spare_kw, now.most.battery_kw)
    possible = np.maximum(possible, now.least.battery_kw)
    return Action(battery_kw=np.where(now.as_planned, now.planned.battery_kw, possible))


def is_optimal(policy: Policy) -> bool:
    """Whether the member takes whatever the coalition schedules for it."""
    return type(policy).plan is Optimal.plan and not has_hook(type(policy), "adjust")


def adjusts(policy: Policy) -> bool:
    """Whether it is scheduled by the coalition, and may then change its part."""
    return type(policy).plan is Optimal.plan and has_hook(type(policy), "adjust")


def pooled_obstacle(policy: Policy) -> str | None:
    """A method by which the member could depart from what pooled batteries have planned."""
    hooks = ("declare", "adjust", "act") if type(policy).plan is Optimal.plan else ("declare",)
    return next((name for name in hooks if has_hook(type(policy), name)), None)


def built_in_rule(policy: Policy) -> Policy | None:
    """The built-in rule that `policy` follows today, if any.

    Such a rule can plan for many members in one call, and moves with the price only in steps.
    """
    if type(policy) is Learning:
        return policy.habits[policy.choice]
    return policy if type(policy) in (Passive, SelfConsumption, PriceThreshold) else None


def rule_key(rule: Policy) -> tuple[Any, ...]:
    """Members whose built-in rules have the same key can be served in one call."""
    return type(rule), *vars(rule).values()
