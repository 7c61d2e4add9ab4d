"""The environment in which members plan on forecasts. One step is a day."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from gridpact.agents.policies.member import Policy
from gridpact.agents.policies.plans import Plan
from gridpact.agents.policies.views import View
from gridpact.agents.rl.members import MembersEnvironment, Observations, intervals_a_day
from gridpact.market.arrays import Floats
from gridpact.market.devices.store import Store
from gridpact.market.members import Members
from gridpact.scenarios.scenario import Scenario

_TERMS_SEEN = ("up_kw", "down_kw", "gain", "out_kw")
_SIZES_SEEN = ("start_kwh", "capacity_kwh", "rated_kw")


class _Remote(Policy):
    """Carries out the last action. The operator therefore prices against yesterday's."""

    uses_price = False

    def __init__(self, devices: tuple[str, ...]) -> None:
        self.devices = devices
        self.action: Floats | None = None

    def plan(self, view: View) -> Plan:
        base = view.base_load_kw
        if self.action is None:
            return Plan(base, view.feasible(0.0))
        battery, load, *shares = self.action
        stores: dict[str, Any] = {}
        for device, share in zip(self.devices, shares, strict=True):
            store = getattr(view, device)
            most_kw = np.where(share > 0, store.charge_kw, store.discharge_kw)
            stores[f"{device}_kw"] = view.feasible(share * most_kw, device)
        room = np.where(load > 0, view.load_max_kw - base, base - view.load_min_kw)
        return Plan(base + load * room, view.feasible(battery * view.battery.power_kw), **stores)


class DailyEnvironment(MembersEnvironment):
    def __init__(self, scenario: Scenario, members: list[str], devices: tuple[str, ...]) -> None:
        super().__init__(scenario, members, devices)
        intervals = intervals_a_day(scenario)
        per_device = (len(_TERMS_SEEN) + 1) * intervals + len(_SIZES_SEEN)
        seen = 4 * intervals + len(_SIZES_SEEN) + len(devices) * per_device
        shape = (2 + len(devices), intervals)
        self._actions = {name: Box(-1, 1, shape, np.float64) for name in members}
        self._seen = Box(-np.inf, np.inf, (seen,), np.float64)

    def step(self, actions: Mapping[str, Any]) -> tuple[dict[str, Any], ...]:
        for name, action in self._checked(actions).items():
            self._remotes[name].action = action
        self._model._brief_members()
        self._model._close_day()
        return self._end_of_day({}, self._final_observations)

    def _remote(self) -> _Remote:
        return _Remote(self.devices)

    def _first_observations(self) -> Observations:
        model = self._model
        self._tariff = model._context.day.terms.tariff(model._operator.leading.prices)
        return self._observe(model._context.day.members)

    def _final_observations(self) -> Observations:
        """The episode is cut short and not ended, so a learner values the state that it leaves.

        The scenario has no next day, so the last one stands in for it.
        """
        model = self._model
        assert model.last_day is not None
        last = model.last_day
        again = model._context.scenario.day(last.day, last.devices, owned_kwh=last.owned_kwh)
        return self._observe(again.members)

    def _observe(self, members: Members) -> Observations:
        parts = [members.load.base_kw, members.pv_kw, _sizes(members.battery)]
        for store in map(members.store, self.devices):
            parts += [*map(store.term, _TERMS_SEEN), store.bounds_kwh[0], _sizes(store)]
        prices = [self._tariff.price, self._tariff.feed_in]
        return {
            name: np.concatenate([*prices, *(part[k] for part in parts)])
            for name, k in self._position.items()
        }


def _sizes(store: Store) -> Floats:
    """Each member's level, capacity and power (n, 3)."""
    return np.transpose([store.stores[key] for key in _SIZES_SEEN])
