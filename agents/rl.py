"""A PettingZoo parallel environment, in which members learn by reinforcement. One step is a day."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from gridpact.agents.model import Microgrid
from gridpact.agents.policies.member import Policy
from gridpact.agents.policies.plans import Plan
from gridpact.agents.policies.views import View
from gridpact.market.arrays import Floats
from gridpact.market.devices.base import CAR, HEAT_PUMP
from gridpact.market.devices.store import Store
from gridpact.market.errors import InputError, PolicyError
from gridpact.market.members import Members
from gridpact.scenarios.problems import suggest
from gridpact.scenarios.scenario import Scenario

try:
    from gymnasium.spaces import Box
    from pettingzoo import ParallelEnv
except ImportError as error:
    raise ImportError(
        "gridpact.agents.rl needs PettingZoo. Install gridpact's extra `rl`."
    ) from error

__all__ = ["parallel_env"]

_Observations = dict[str, Any]
_SIZE_KEYS = {CAR: "ev_kwh", HEAT_PUMP: "heat_pump_kw"}
_TERMS_SEEN = ("up_kw", "down_kw", "gain", "out_kw")
_SIZES_SEEN = ("start_kwh", "capacity_kwh", "rated_kw")


def parallel_env(
    scenario: Scenario, members: Sequence[str] | None = None, devices: Sequence[str] | None = None
) -> "_Environment":
    """The days of `scenario` as an episode. `members` act, and the others keep their policies.

    A member observes the day's price, feed-in, base load and PV, an interval each, and then its
    battery's charge, capacity and power. Its action (2, intervals) lies from −1 to 1: the first
    row is battery power, and the second moves load from its lowest through base to its highest.
    Its reward is the day's `Outcome.gain`. The last observation has the charge that the last action
    left, beside the last day's prices and profiles.

    Each of `devices` adds a row to the action, which is the share of its power that it takes, or
    gives if negative. It adds to the observation the most that it may take and give, its
    efficiency or COP, its use and its floor, an interval each, and then its level, capacity and
    power. All other devices run unplanned.

    Parameters
    ----------
    scenario : Scenario
        What to simulate. All of its days must have the same number of intervals.
    members : sequence of str, optional
        The members who act. By default, all of them.
    devices : sequence of {"ev", "heat_pump"}, optional
        What they plan besides load and battery. By default, those of the two that anyone in the
        scenario owns, in that order. The environment's attribute `devices` lists them.

    Examples
    --------
    >>> from gridpact.agents.rl import parallel_env
    >>> from gridpact.scenarios import load_scenario
    >>> env = parallel_env(load_scenario("paper", {"operator.policy": "fixed"}), ["office"])
    >>> observations, infos = env.reset(seed=0)
    >>> observations["office"].shape
    (99,)
    """
    owned = [device for device, size in _SIZE_KEYS.items() if scenario.roster.keys[size].any()]
    chosen = tuple(dict.fromkeys(owned if devices is None else devices))
    if set(chosen) - set(owned):
        raise InputError(
            f"devices is {devices!r}, but in {scenario.label} agents can plan only {owned} besides "
            "load and battery. Give a list of some of those, or an empty one."
        )
    return _Environment(
        scenario, list(scenario.member_names if members is None else members), chosen
    )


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


class _Environment(ParallelEnv):
    metadata: ClassVar[dict[str, Any]] = {"name": "gridpact_v0", "render_modes": []}
    render_mode = None

    def __init__(self, scenario: Scenario, members: list[str], devices: tuple[str, ...]) -> None:
        names, timeline = scenario.member_names, scenario.timeline
        for name in set(members) - set(names):
            raise InputError(f"{scenario.label} has no member {name!r}. {suggest(name, names)}")
        lengths = {len(timeline.clock_hours(day)) for day in range(timeline.days)}
        if len(lengths) > 1:
            raise InputError(
                f"{scenario.label}: the clock changes within the run, and an action has one shape. "
                "Choose other days, or remove time.timezone."
            )
        self._scenario, self.devices, intervals = scenario, devices, lengths.pop()
        self._shape = (2 + len(devices), intervals)
        per_device = (len(_TERMS_SEEN) + 1) * intervals + len(_SIZES_SEEN)
        seen = 4 * intervals + len(_SIZES_SEEN) + len(devices) * per_device
        self._position = {name: k for k, name in enumerate(names) if name in set(members)}
        self.possible_agents, self.agents = list(self._position), list[str]()
        self._actions = {name: Box(-1, 1, self._shape, np.float64) for name in members}
        self._seen = Box(-np.inf, np.inf, (seen,), np.float64)
        self._seeds = np.random.default_rng(scenario.settings.seed)

    def observation_space(self, agent: str) -> Any:
        return self._seen

    def action_space(self, agent: str) -> Any:
        return self._actions[agent]

    def reset(
        self, seed: int | None = None, options: Any = None
    ) -> tuple[_Observations, dict[str, Any]]:
        """Start at the first day. `seed` governs forecasts and policies, not who is a member."""
        if seed is not None:
            self._seeds = np.random.default_rng(seed)
        self._model = Microgrid(self._scenario, rng=int(self._seeds.integers(2**31)))
        self._model.datacollector, self.agents = None, list(self.possible_agents)
        self._remotes = {name: _Remote(self.devices) for name in self.agents}
        return self._post_tariff(), {name: {} for name in self.agents}

    def step(self, actions: Mapping[str, Any]) -> tuple[dict[str, Any], ...]:
        model, acting = self._model, self.agents
        if not acting:
            raise InputError("The episode is over. Call reset.")
        for name, remote in self._remotes.items():
            remote.action = self._checked(name, actions.get(name))
        model._brief_members()
        model._close_day()
        outcomes = {name: model.prosumers[k].outcome for name, k in self._position.items()}
        self.agents = acting if model.running else []
        return (
            self._post_tariff() if model.running else self._final_observations(),
            {name: outcome.gain for name, outcome in outcomes.items() if outcome},
            dict.fromkeys(acting, False),
            dict.fromkeys(acting, not model.running),
            {name: {"cost": o.cost, "payment": o.payment} for name, o in outcomes.items() if o},
        )

    def _checked(self, name: str, action: Any) -> Floats:
        if np.shape(action) != self._shape or not np.isfinite(action).all():
            remedy = " To leave cars and heat pumps unplanned, give parallel_env devices=[]."
            raise PolicyError(
                f"The action of member {name!r} on {self._model.date} must be finite numbers of "
                f"shape {self._shape}.{remedy if self.devices else ''}"
            )
        return np.clip(np.array(action, float), -1, 1)

    def _post_tariff(self) -> _Observations:
        """Let the operator settle on the day's prices, and show them to the members."""
        model = self._model
        for name, k in self._position.items():
            model.prosumers[k].policy = self._remotes[name]  # also if it has imitated another
        model._negotiate()
        while not model._operator.decided:
            model._negotiate()
        self._tariff = model._context.day.terms.tariff(model._operator.leading.prices)
        return self._observe(model._context.day.members)

    def _final_observations(self) -> _Observations:
        """The episode is cut short and not ended, so a learner values the state that it leaves.

        The scenario has no next day, so the last one stands in for it.
        """
        model = self._model
        assert model.last_day is not None
        last = model.last_day
        again = model._context.scenario.day(last.day, last.devices, owned_kwh=last.owned_kwh)
        return self._observe(again.members)

    def _observe(self, members: Members) -> _Observations:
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
