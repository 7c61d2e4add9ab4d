"""Any features together either keep the invariants, or are refused with a reason."""

from dataclasses import replace

import numpy as np
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from gridpact.agents import Action, Optimal, Plan, Policy
from gridpact.market.errors import InfeasibleError
from gridpact.runs import run
from gridpact.scenarios import InputError, load_scenario
from support.invariants import assert_energy_balances, assert_money_adds_up
from support.own_devices import QuickDimmer, Tank
from support.scenarios import BANDS
from support.tariffs import WEEK


class Trader(Policy):
    """Charges at night and sells it all at noon, whatever the feed-in."""

    uses_price = False

    def plan(self, view):
        direction = np.select([view.hour < 4, abs(view.hour - 12) < 2], [1.0, -1.0])
        return Plan(view.base_load_kw, view.feasible(direction * view.battery.power_kw))


class Meddler(Optimal):
    """Understates its battery, gives it back half as fast, and stores what others export."""

    def declare(self, view):
        return {"battery_kwh": 0.7 * view.battery.capacity_kwh, "pv_kw": 0.9 * view.pv_kw}

    def adjust(self, view, plan):
        return replace(plan, battery_kw=np.maximum(plan.battery_kw, plan.battery_kw / 2))

    def act(self, now):
        return Action(battery_kw=now.planned.battery_kw + 0.1 * max(-now.last_net_kw, 0))


SLOW_UNIT = {"name": "slow", "max_kw": 60, "ramp_kw_per_h": 5, "cost_linear": 0.1}
SHARED = {"name": "shared", "battery_kw": 4, "battery_kwh": 9, "pv": [0, 5, 3, 0]}
SERIES = "tariff.price_series"
POSTED = {
    "operator.policy": "fixed",
    "operator.parameters": None,
    "tariff.margin": 0.02,
    "tariff.plan_on_allowed_prices": True,
}
CHEAP = {"price": 1, "lifetime_years": 10}
ADOPTION = {
    "every_days": 1,
    "parameters": {"chance": 1},
    "pv": CHEAP | {"pv_kw": 3},
    "battery": CHEAP | {"battery_kwh": 6, "battery_kw": 3},
    "ev": CHEAP | {"ev_kwh": 50, "ev_kw": 7, "fuel_cost": 0.6},
    "heat_pump": CHEAP | {"heat_pump_kw": 3, "heat_store_kwh": 6, "fuel_cost": 0.2},
}
CHOICES = {
    "seed": range(100),
    "allocation.rule": [
        "shapley",
        "dual",
        "equal",
        "proportional",
        "mid-market",
        "nucleolus",
        "least-core",
        "nash",
    ],
    "allocation.exact_up_to": [18, 18, 0],
    "forecast.method": ["perfect", "yesterday", "noise"],
    "tariff.feed_in": [0.05, 0.0, -0.02],
    "tariff.holidays": [[], ["10 Mar"], ["11 Mar"]],
    "tariff.bands": [BANDS, WEEK],
    SERIES: [None, None, [0.3, -0.1, 0.0, 0.5]],
    "operator.reprice_days": [7, 1],
    "operator.foresight": ["day", "period"],
    "operator.target_gap": [None, 0.05],
    "network": [None, None, {"kind": "ring"}, {"kind": "radial", "capacity_kw": 1, "loss": 0.05}],
    "sharing": [{}, {}, {}, {"mode": "pooled"}, {"battery_export": False}],
    "coordinator.policy": ["optimal", "optimal", "ordered", "replanning"],
    "population.policies": [
        {},
        {"price-threshold": 0.3, "self-consumption": 0.3},
        {Trader: 0.4},
        {Meddler: 0.4},
    ],
    "membership": [None, None, {"policy": "merge-and-split", "fee": 0.01}],
    "population.coalitions": [{}, {"none": 0.25}],
    "operator.generators": [None, [SLOW_UNIT]],
    "time.step_minutes": [60, 60, 30],
    "time.lookahead_hours": [0, 3, 24],
    "population.ev_share": [0, 0.7],
    "population.heat_pump_share": [0, 0.7],
    "defaults.ev_discharge_kw": [0, 3],
    "defaults.self_discharge": [0, 0.1],
    "devices": [{}, {}, {}, {"dimmer": {"model": QuickDimmer}}, {"tank": {"model": Tank}}],
    "assets": [[], [], [SHARED]],
    "charge": [{}, {}, {"sharing.fee": [0.03, 0.2]}, {"sharing.incentive": 0.04}],
    "sharing.keys": ["dynamic", "dynamic", "static"],
    "tariff.demand_charge": [0, 0, 0.4],
    "defaults.export_limit_kw": [None, None, 0.5],
    "defaults.import_limit_kw": [None, None, 9],
    "uncertainty": [None, None, {"samples": 20, "scenarios": 2}],
    "adoption": [None, ADOPTION],
    "operator.fixed_cost": [0, 3],
}
ALWAYS = {
    "time.days": 2,
    "time.start": "2025-03-10",
    "population.size": 3,
    "population.battery_share": 0.7,
    "defaults.shift_share": 0.1,
    "operator.policy": "marginal-cost",
    "operator.parameters.markup": 5,
    "operator.tie_line_kw": None,
    "allocation.budget": 40,
}


REASONS = (
    "does not settle everything",
    "have no place in [network]",
    "needs a coalition that is billed as one",
    "moves stored energy past the meters",
    "cannot heed import_limit_kw",
    "gain more by curtailing its PV",
    "cannot keep to an",
    "count on",
    "cannot be judged",
    "costs more than its members alone",
)


@settings(max_examples=45, phases=[Phase.generate])  # shrinking would take many minutes
@given(st.fixed_dictionaries({key: st.sampled_from(values) for key, values in CHOICES.items()}))
def test_energy_and_money_balance_every_day(drawn):
    overrides = ALWAYS | drawn | drawn["charge"] | (POSTED if drawn[SERIES] else {})
    del overrides["charge"]
    try:
        scenario = load_scenario("town", overrides)
        result = run(scenario, workers=1, report=False)
    except (InputError, InfeasibleError) as error:
        for problem in getattr(error, "problems", [str(error)]):
            assert any(reason in problem for reason in REASONS)
        return
    acts = drawn["forecast.method"] != "perfect" or Meddler in drawn["population.policies"]
    assert_energy_balances(result, loss=drawn["defaults.self_discharge"], refilled=not acts)
    assert_money_adds_up(result)
    for unit in scenario.prices.terms(0).supply.generators:
        change = result.dispatch[f"generator_{unit.name}_kw"].diff().abs().max()
        assert change <= unit.ramp_kw_per_h * scenario.timeline.step_h + 1e-6
