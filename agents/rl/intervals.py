"""The environment in which members act on what happens. One step is an interval."""

from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from gridpact.agents.policies.member import Policy
from gridpact.agents.policies.moments import Action, Moment
from gridpact.agents.policies.plans import Plan
from gridpact.agents.policies.views import View
from gridpact.agents.rl.members import LARGEST, MembersEnvironment, Observations
from gridpact.market.arrays import Floats
from gridpact.market.devices.base import BATTERY, CAR, LOAD
from gridpact.market.operation.course import Course
from gridpact.scenarios.scenario import Scenario

Chooser = Callable[[Any], ArrayLike]
_SEEN, _SEEN_OF_DEVICE = 13, 5


def observe(now: Moment, devices: tuple[str, ...]) -> Any:
    view, battery, angle = now.view, now.battery, now.hour * np.pi / 12
    later = view.price[now.interval :]
    seen = [np.sin(angle), np.cos(angle), now.price, now.feed_in, later.min(), later.max()]
    seen += [now.base_load_kw, now.pv_kw, now.last_net_kw]
    seen += [now.step_h * view.pv_kw[now.interval + 1 :].sum()]
    seen += [now.stored_kwh, battery.capacity_kwh, battery.power_kw]
    for device in devices:
        store, level = (
            getattr(view, device),
            now.ev_stored_kwh if device == CAR else now.heat_stored_kwh,
        )
        seen += [getattr(limit, f"{device}_kw") for limit in (now.least, now.most)]
        seen += [store.used_kw[now.interval], level, store.capacity_kwh]
    return np.array(seen, np.float32)


def action_of(shares: Floats, now: Moment, devices: tuple[str, ...]) -> Action:
    """Each share is one of the device's rated power, and is kept to what is possible now."""
    battery, load, *others = shares.tolist()
    least, most, base = now.least, now.most, now.base_load_kw
    wanted = {BATTERY: battery * now.battery.power_kw}
    wanted[LOAD] = base + load * (most.load_kw - base if load > 0 else base - least.load_kw)
    for device, share in zip(devices, others, strict=True):
        wanted[device] = share * getattr(now.view, device).power_kw
    fields = {f"{device}_kw": kw for device, kw in wanted.items()}
    return Action(
        **{n: min(max(kw, getattr(least, n)), getattr(most, n)) for n, kw in fields.items()}
    )


class _Unplanned(Policy):
    """Plans nothing, so that a day's reward depends on that day's actions alone."""

    uses_price = False

    def __init__(self, devices: tuple[str, ...]) -> None:
        self.devices = devices

    def plan(self, view: View) -> Plan:
        return Plan(view.base_load_kw, view.unplanned(BATTERY))


class Learned(_Unplanned):
    """Acts as `choose` does on the environment's observations."""

    def __init__(self, choose: Chooser, devices: tuple[str, ...]) -> None:
        super().__init__(devices)
        self.choose = choose

    def act(self, now: Moment) -> Action:
        shares = np.asarray(self.choose(observe(now, self.devices)), float)
        if shares.shape != (2 + len(self.devices),):
            raise ValueError(f"choose must return {2 + len(self.devices)} numbers")
        return action_of(np.clip(shares, -1, 1), now, self.devices)

    def __deepcopy__(self, memo: Any) -> "Learned":
        """Nothing here changes, and a network is costly to copy for each day that is tried."""
        return self


class _Remote(_Unplanned):
    """Gives the actions that the agent has chosen, on the days that are only tried as well."""

    def __init__(self, devices: tuple[str, ...]) -> None:
        super().__init__(devices)
        self.shares: dict[int, Floats] = {}

    def act(self, now: Moment) -> Action:
        return action_of(self.shares[now.interval], now, self.devices)

    def __deepcopy__(self, memo: Any) -> "_Remote":
        return self


class IntervalEnvironment(MembersEnvironment):
    """Each interval pays what the member's own meter saves against the plan, at the tariff.

    The last interval of a day pays the rest of its gain, such as what sharing brings.
    """

    def __init__(self, scenario: Scenario, members: list[str], devices: tuple[str, ...]) -> None:
        super().__init__(scenario, members, devices)
        self._paid: dict[str, float] = {}
        self._actions = {name: Box(-1, 1, (2 + len(devices),), np.float32) for name in members}
        self._seen = Box(-LARGEST, LARGEST, (_SEEN + _SEEN_OF_DEVICE * len(devices),), np.float32)

    def step(self, actions: Mapping[str, Any]) -> tuple[dict[str, Any], ...]:
        checked = self._checked(actions)
        course, acting = self._executor.course, self.agents
        for name, shares in checked.items():
            self._remotes[name].shares[course.t] = shares
        self._executor.step()
        if course.ended:
            self._model._settle(self._plans, self._executor)
            return self._end_of_day(self._paid, self._final_observations)
        saved = self._saved(course)
        rewards = {name: float(saved[k]) for name, k in self._position.items()}
        self._paid = {name: self._paid[name] + reward for name, reward in rewards.items()}
        going_on = dict.fromkeys(acting, False)
        return self._observe(), rewards, going_on, dict(going_on), {name: {} for name in acting}

    def _remote(self) -> _Remote:
        return _Remote(self.devices)

    def _first_observations(self) -> Observations:
        self._plans, self._executor = self._model._commit()
        self._paid, tariff = dict.fromkeys(self._position, 0.0), self._executor.planned.tariff
        prosumers = self._model.prosumers
        self._views = {
            k: cache(
                partial(View, tariff.price, tariff.feed_in, prosumers[k]._bound_policy.situation)
            )
            for k in self._position.values()
        }
        return self._observe()

    def _observe(self) -> Observations:
        present = self._executor.present().by_member
        self._last = {
            name: observe(Moment(present, k, self._views[k]), self.devices)
            for name, k in self._position.items()
        }
        return {name: seen.copy() for name, seen in self._last.items()}

    def _final_observations(self) -> Observations:
        """There is no next interval, so the last one stands in for it, with the levels now left."""
        levels = self._executor.course.levels_kwh
        places = {BATTERY: _SEEN - 3}
        places |= {d: _SEEN + _SEEN_OF_DEVICE * i + 3 for i, d in enumerate(self.devices)}
        for name, k in self._position.items():
            for device, place in places.items():
                self._last[name][place] = levels[device][k]
        return self._last

    def _saved(self, course: Course) -> Floats:
        t, members, tariff = course.t - 1, course.members, self._executor.planned.tariff
        net_kw = np.array([course.plan.draw_kw[:, t], course.draw_kw(t)]) - members.pv_kw[:, t]
        bills = net_kw * np.where(net_kw > 0, tariff.price[t], tariff.floor[t])
        discomfort = members.load.discomfort(course.power_kw[LOAD])[:, t]
        return np.asarray(members.step_h * (bills[0] - bills[1] - discomfort))
