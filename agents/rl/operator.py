"""The environment in which the operator sets prices. One step lasts as long as a tariff."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box

from gridpact.agents.policies.operator import OperatorPolicy, OperatorView
from gridpact.agents.rl.members import LARGEST, intervals_a_day, new_model, settle_prices
from gridpact.market.arrays import Floats
from gridpact.market.errors import InputError, PolicyError
from gridpact.scenarios.building.retail import follows_series
from gridpact.scenarios.scenario import Scenario


class _Remote(OperatorPolicy):
    def __init__(self) -> None:
        self.shares: dict[str, float] = {}

    def offer(self, view: OperatorView) -> Floats | None:
        if view.round or not self.shares:
            return None
        # Over a period, a time of day that lies in two bands has the band after its name.
        known = (max(filter(name.startswith, self.shares), key=len) for name in view.names)
        shares = np.array([self.shares[name] for name in known])
        return np.asarray(view.low + (1 + shares) / 2 * (view.high - view.low))


class OperatorEnvironment(gymnasium.Env):
    """`names` lists the prices in the order of an action. One that a day lacks has no effect."""

    def __init__(self, scenario: Scenario, penalty: float) -> None:
        if follows_series(scenario.settings.tariff):
            raise InputError(
                f"{scenario.label}: a price_series leaves the operator no price to set. Remove it."
            )
        if not penalty >= 0:
            raise InputError(f"penalty is {penalty!r}, but must be at least 0.")
        scenario.prices.check_box(scenario.label)
        self._scenario, self._penalty, self.names = scenario, penalty, tuple(scenario.prices.names)
        self.action_space = Box(-1, 1, (len(self.names),), np.float32)
        self.observation_space = Box(
            -LARGEST, LARGEST, (3 * intervals_a_day(scenario),), np.float32
        )
        self._seeds = np.random.default_rng(scenario.settings.seed)
        self._under_way = False

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        if seed is not None:
            self._seeds = np.random.default_rng(seed)
        self._model, self._remote = new_model(self._scenario, self._seeds), _Remote()
        self._model._operator.policy, self._under_way = self._remote, True
        return self._open_day(), {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        if not self._under_way:
            raise InputError("The episode is over, or has not begun. Call reset.")
        model = self._model
        if (
            action is None
            or np.shape(action) != (len(self.names),)
            or not np.isfinite(action).all()
        ):
            raise PolicyError(
                f"The operator's action on {model.date} must be {len(self.names)} finite numbers."
            )
        self._remote.shares = dict(zip(self.names, np.clip(action, -1, 1).tolist(), strict=True))
        model._operator.begin_day()
        totals = np.zeros(3)
        for _ in range(self._scenario.prices.reprice_days):
            if model.running:
                model.step_day()
                totals += self._figures()
        objective, profit, breach = totals.tolist()
        self._under_way = model.running
        seen = self._open_day() if model.running else self._seen.copy()
        info = {"operator_profit": profit, "guarantee_breach": breach}
        return seen, objective - self._penalty * breach, False, not model.running, info

    def _open_day(self) -> Any:
        """Find the members' answer to the initial tariff, before any price is set."""
        self._remote.shares = {}
        settle_prices(self._model)
        terms, net_kw = self._model._context.day.terms, self._model._operator.leading.net_kw
        self._seen = np.concatenate([net_kw, terms.supply.grid_price, terms.feed_in], dtype="f4")
        return self._seen.copy()

    def _figures(self) -> list[float]:
        """The objective, the profit and the breach of the guarantee, on the day just settled."""
        settled = self._model._settlement
        assert settled is not None
        real, terms = settled.equilibrium, settled.day.terms
        now, before = (
            terms.guarantee.measure(case.bill, case.schedule.cost)
            for case in (real, settled.baseline)
        )
        breach = float(terms.guarantee.excess(now, before).max(initial=0.0))
        swing = terms.peak_weight * float(np.ptp(real.dispatch.load_kw))
        return [real.operator_profit - swing, real.operator_profit, breach]
