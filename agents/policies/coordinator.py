"""How a coordinator schedules its members."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import astuple

import numpy as np

from gridpact.agents.policies.moments import Action, Moment
from gridpact.agents.policies.outcomes import Outcome
from gridpact.agents.policies.plans import Plan
from gridpact.agents.policies.views import View


class CoordinatorPolicy(ABC):
    """A coordinator's behaviour. `coordinator.parameters` are passed to `__init__`.

    Examples
    --------
    >>> from gridpact.agents import CoordinatorPolicy, Plan
    >>> class BaseLoadOnly(CoordinatorPolicy):
    ...     def plan(self, view):
    ...         return Plan(view.base_load_kw)
    """

    @abstractmethod
    def plan(self, view: View) -> Plan:
        """Propose a day for the members in `view.names`, as arrays (members, intervals) in kW.

        This is called for what-if prices and for sub-coalitions, and must not change state.
        """

    def act(self, now: Moment) -> Action:
        """Optional. What the members do in one interval of the real day, as arrays (members,).

        Members whose own policies plan or act have already decided, and their entries are ignored.
        This may keep state for later intervals and for `learn`.
        """
        return now.planned

    def learn(self, outcomes: Mapping[str, Outcome]) -> None:  # noqa: B027
        """Take in how the day went for each member, by name. This may change the policy's state."""


class OptimalCoordinator(CoordinatorPolicy):
    """Finds the coalition's cheapest joint schedule."""

    def plan(self, view: View) -> Plan:
        return view.cheapest_plan()


class ReplanningCoordinator(OptimalCoordinator):
    """Plans the rest of the day again in every interval, which is model predictive control.

    It expects the present error of each forecast to fade to 1/e over `error_hours`.
    """

    def __init__(self, error_hours: float = 2.0) -> None:
        if not error_hours >= 0:
            raise ValueError("error_hours must be at least 0")
        self.error_hours = error_hours

    def act(self, now: Moment) -> Action:
        if now.as_planned.all():
            return now.planned
        view, t = now.view, now.interval
        hours = now.step_h * np.maximum(np.arange(len(view.price)) - t, 0)
        lasting = np.exp(-hours / max(self.error_hours, 1e-9))
        load_kw = view.base_load_kw + np.outer(now.base_load_kw - view.base_load_kw[:, t], lasting)
        pv_kw = view.pv_kw + np.outer(now.pv_kw - view.pv_kw[:, t], lasting) * (view.pv_kw > 0)
        wanted, least, most = map(astuple, (now.replan(load_kw, pv_kw), now.least, now.most))
        limits = zip(wanted, least, most, strict=True)
        return Action(*(None if kw is None else np.clip(kw, low, high) for kw, low, high in limits))


class OrderedCoordinator(CoordinatorPolicy):
    """The paper's three-case rule: store any surplus, and cover any shortage from storage."""

    def plan(self, view: View) -> Plan:
        """Loads answer the tariff, and batteries move together in proportion to their free power.

        A run uses the compiled equivalent in `market/clearing/ordered.py`.
        """
        loads, battery, hours = view.plan_at(view.price), view.battery, view.step_h
        others_kw = view.unplanned_kw - view.base_load_kw - view.pv_kw
        net_kw = (others_kw + np.add(loads.load_kw, loads.shift_kw)).sum(axis=0)
        rated, gain = battery.power_kw[:, 0], battery.charge_efficiency[:, 0]
        keep, level = battery.discharge_efficiency[:, 0], battery.stored_kwh[:, 0]
        surplus = np.clip(-net_kw / (rated.sum() or 1.0), 0, 1)
        battery_kw = np.zeros(view.pv_kw.shape)
        for t, needed_kw in enumerate(net_kw):
            level = level * battery.retention[:, 0]
            refill = hours * rated * gain * surplus[t + 1 :].sum()
            lowest = np.maximum(battery.floor_kwh[:, 0], battery.end_kwh[:, 0] - refill)
            room = (
                (level - lowest) * keep
                if needed_kw > 0
                else (battery.capacity_kwh[:, 0] - level) / gain
            )
            free_kw = np.clip(room / hours, 0, rated)
            battery_kw[:, t] = free_kw * np.clip(-needed_kw / (free_kw.sum() or 1.0), -1, 1)
            level = level + hours * battery_kw[:, t] * (1 / keep if needed_kw > 0 else gain)
        return Plan(loads.load_kw, battery_kw, loads.shift_kw)

    def act(self, now: Moment) -> Action:
        """The same rule on the real balance. Batteries keep what the plan needs for later."""
        planned, forced = now.planned, np.maximum(now.least.battery_kw, 0)
        forced = np.where(now.least.battery_kw == now.most.battery_kw, now.most.battery_kw, forced)
        needed_kw = now.total(planned.load_kw + now.other_kw - now.pv_kw + forced)
        free_kw = np.where(needed_kw > 0, now.spare_kw, now.most.battery_kw - forced)
        share = np.clip(-needed_kw / np.maximum(now.total(free_kw), 1e-300), -1, 1)
        surprised = now.total(~now.as_planned) > 0
        return Action(battery_kw=np.where(surprised, forced + share * free_kw, planned.battery_kw))
