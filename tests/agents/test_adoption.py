"""Members who buy equipment during a run, and an operator who recovers its costs."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gridpact.agents import AdoptionPolicy, Microgrid
from gridpact.agents.rl import operator_env, parallel_env
from gridpact.market.errors import PolicyError
from gridpact.runs import extend, report, run
from gridpact.scenarios import InputError, load_scenario
from support.invariants import assert_energy_balances, assert_money_adds_up, assert_same
from support.scenarios import at, inline, run_interrupted

TERMS = {"price": 1000, "lifetime_years": 10}
PV = TERMS | {"pv_kw": 3, "output": at(12, 1)}
BATTERY = TERMS | {"battery_kwh": 10, "battery_kw": 2}
CAR = TERMS | {"ev_kwh": 50, "ev_kw": 7, "fuel_cost": 0.5}
TRIP = {"ev_leaves": "08:00", "ev_returns": "17:00", "ev_trip_kwh": 9.6}
PUMP = TERMS | {"heat_pump_kw": 2, "fuel_cost": 0.15}
HOME = {"a": {"load": 1}}
DAILY = {"time.days": 3, "adoption.every_days": 1, "adoption.parameters.chance": 1}
TOWN = DAILY | {
    "time.days": 6,
    "time.start": "2025-03-10",
    "adoption.parameters.chance": 0.6,
    "adoption.memory_days": 2,
    "population.size": 4,
    "population.pv_share": 0.25,
    "population.battery_share": 0,
    "population.coalitions": {"none": 0.25},
    "defaults.self_discharge": 0.01,
    "forecast.method": "yesterday",
    "allocation.rule": "dual",
    "operator.policy": "cost-recovery",
    "operator.fixed_cost": 3,
    "operator.reprice_days": 2,
    "adoption.pv": TERMS | {"pv_kw": 3},
    "adoption.battery": BATTERY | {"price": 10},
    "adoption.ev": CAR,
    "adoption.heat_pump": PUMP | {"heat_store_kwh": 5},
}


def views_of(members, overrides):
    """What each member is shown at the last review, if nobody buys anything."""
    seen = {}

    class Watching(AdoptionPolicy):
        def choose(self, view):
            seen[view.name] = view
            return []

    watching = {"time.days": 2, "adoption.every_days": 1, "adoption.policy": Watching}
    model = Microgrid(inline(members, watching | overrides))
    while model.running:
        model.step_day()
    return seen


NOON = {"a": {"load": at(12, 1)}}
SUNNY = {"a": {"load": at(19, 3), "pv": at(12, 2), "wear": 0}}
EVENING = {"a": {"load": at(19, 3), "wear": 0}}
LOSSLESS = {"defaults.charge_efficiency": 1, "defaults.discharge_efficiency": 1}


@pytest.mark.parametrize(
    ("members", "device", "offer", "more", "daily"),
    [
        (HOME, "pv", PV, {}, 0.3 + 2 * 0.1),
        (HOME, "pv", PV, {"defaults.export_limit_kw": 0.5}, 0.3 + 0.5 * 0.1),
        (HOME, "pv", PV, {"defaults.pv_subsidy": 0.02}, 0.5 + 3 * 0.02),
        (NOON, "pv", PV, {"tariff.demand_charge": 0.4}, 0.5 + 0.4),
        # The coalition imports, so a kWh is worth 0.3 inside it, and a seller bears any fee.
        (HOME | {"b": {"load": 9}}, "pv", PV, {}, 3 * 0.3),
        (HOME | {"b": {"load": 9}}, "pv", PV, {"sharing.fee": 0.05}, 0.3 + 2 * 0.25),
        (HOME | {"b": {"load": 0, "pv": at(12, 9)}}, "pv", PV, {}, 3 * 0.1),
        (HOME | {"b": {"load": 9}}, "pv", PV, {"defaults.coalition": "none"}, 0.5),
        (NOON | {"b": {"load": at(12, 9)}}, "pv", PV, {"tariff.demand_charge": 0.4}, 3 * 0.7),
        (HOME | {"b": {"load": 9}}, "pv", PV, {"sharing.keys": "static"}, 0.5),
        # The least wear is 0.001 * 0.3 / 2 on the square of the power.
        (SUNNY, "battery", BATTERY, LOSSLESS, 2 * (0.3 - 0.1) - 0.00015 * 8),
        (EVENING, "battery", BATTERY, LOSSLESS | {"tariff.demand_charge": 0.4}, 0.8 - 0.00063),
        # The car returns fuller than it must be, and so takes 1.25 kW for the 8 hours of morning.
        ({"a": {"load": 1, "wear": 0}}, "ev", CAR | TRIP, {}, 9.6 * 0.5 - 10 * 0.3 - 0.00054),
        (HOME, "heat_pump", PUMP | {"heat": 3}, {}, 72 * 0.15 - 24 * 0.3 - 24 * 0.0015),
        ({"a": {"load": 1, "heat": 3, "cop": 6}}, "heat_pump", PUMP, {}, 10.8 - 3.6 - 6 * 0.0015),
    ],
)
def test_the_payback_is_as_worked_by_hand(members, device, offer, more, daily):
    quote = views_of(members, {f"adoption.{device}": offer} | more)["a"].quotes[device]
    assert quote.saving == pytest.approx(365 * daily, rel=1e-4)
    assert quote.payback_years == pytest.approx(1000 / (365 * daily), rel=1e-4)


def test_members_remember_a_window_and_see_falling_prices_and_neighbours():
    times = pd.date_range("2025-06-02", periods=96, freq="h", name="time")
    pd.DataFrame({"pv": np.repeat([0.9, 0.1, 0.3, 0], 24)}, times).to_csv("sun.csv")
    members = {"a": {"load": 9}, "b": {"load": 9, "pv": 1}, "c": {"load": 9}}
    offer = PV | {"output": "sun.csv", "price_fall": 0.1}
    more = {"time.days": 4, "adoption.memory_days": 2, "neighbours.kind": "ring"}
    seen = views_of(members, {"adoption.pv": offer, "time.start": "2025-06-02"} | more)
    quote = seen["a"].quotes["pv"]
    assert list(seen) == ["a", "c"] and (seen["a"].day, seen["a"].days_seen) == (3, 2)
    assert quote.saving == pytest.approx(365 * 24 * 3 * 0.2 * 0.3)
    assert quote.price == pytest.approx(1000 * 0.9 ** (3 / 365)) and quote.neighbour_share == 0.5


@pytest.mark.parametrize(("horizon", "buys"), [(5.4, False), (5.5, True)])
def test_a_purchase_changes_the_bill_and_its_capital_is_counted_beside_it(horizon, buys):
    offer = PV | {"payback_years": horizon, "discount_rate": 0.05}  # 1000 / 182.5 is 5.48 years
    result = run(inline(HOME, DAILY | {"adoption.pv": offer}), report=False)
    owned, has = result.table("ownership"), buys * np.array([0, 1, 1])
    assert_allclose(result.days["bill"], 7.2 - 0.5 * has)
    assert_allclose(owned["pv_kw"], 3 * has)
    assert_allclose(owned["investment"], [0, 1000 * buys, 0])
    assert_allclose(owned["capital_cost"], 129.504575 / 365 * has)
    assert result.summary["adoption"]["bought"]["pv"] == buys
    assert result.members["pv_kw"].tolist() == [3 * buys]


def test_displaced_fuel_is_counted_and_adoption_spreads_along_neighbours():
    members = {name: {"load": 1} for name in "abcde"} | {"a": {"load": 1, "heat": 3}}
    members["a"]["heat_pump_kw"] = 2
    spread = {"adoption.parameters": {"chance": 0, "peer_effect": 2}, "neighbours.kind": "ring"}
    overrides = {"time.days": 3, "adoption.every_days": 1, "adoption.heat_pump": PUMP | {"heat": 3}}
    owned = run(inline(members, overrides | spread), report=False).table("ownership")
    assert owned[owned["heat_pump_kw"] > 0].groupby("date")["name"].sum().tolist() == [
        "a",
        "abe",
        "abcde",
    ]
    assert_allclose(owned.groupby("date")["fuel_saved"].sum(), [0, 2 * 10.8, 4 * 10.8])


def test_a_run_balances_resumes_and_extends_to_the_last_digit():
    scenario = load_scenario("town", TOWN)
    whole = run(scenario, workers=1, report=False)
    assert all(whole.summary["adoption"]["bought"].values())
    assert_energy_balances(whole, loss=0.01)
    assert_money_adds_up(whole)
    run(load_scenario("town", TOWN | {"time.days": 4}), out="short", workers=2, report=False)
    for other in (run_interrupted(scenario, 3), extend("short", 2, report=False)):
        assert_same(whole, other)
        pd.testing.assert_frame_equal(
            whole.table("ownership"), other.table("ownership"), check_exact=True
        )
    lines = report.plot_ownership(whole).get_lines()
    owners = whole.summary["adoption"]["owners"].values()
    assert [line.get_ydata()[-1] for line in lines] == [25 * count for count in owners]


def test_a_buyer_is_like_a_member_who_always_had_the_device():
    plain = {"population.size": 3, "population.pv_share": 0, "population.battery_share": 0}
    plain |= {"operator.policy": "fixed", "time.days": 2, "population.mix": {}}
    offer = {"adoption.pv": TERMS | {"pv_kw": 3, "members": ["home_2"]}}
    bought = run(load_scenario("town", DAILY | plain | offer), report=False)
    had = {"members": [{"name": "home_2", "pv_kw": 3}]}
    always = run(load_scenario("town", plain | had), report=False)
    assert_allclose(bought.schedule["net_kw"][72:], always.schedule["net_kw"][72:], atol=1e-7)


def test_added_resampled_and_measured_members_buy_with_the_series_that_exist():
    offers = DAILY | {"time.days": 2, "time.start": "2025-06-02", "adoption.heat_pump": PUMP}
    added = {"members": [{"name": "a", "load": 1, "heat": 3}], "population.add": True}
    added |= {"population.size": 2, "operator.policy": "fixed", "adoption.heat_pump.price": 1}
    result = run(load_scenario("town", offers | added), report=False)
    assert result.table("ownership")["fuel_saved"].iloc[-1] == pytest.approx(10.8)
    assert result.summary["adoption"]["bought"]["heat_pump"] == 3

    times = pd.date_range("2025-06-02", periods=48, freq="h", name="time")
    pd.DataFrame({"a": 3.0, "b": 1.5}, times).to_csv("heat.csv")
    two = HOME | {"b": {"load": 1}}
    result = run(inline(two, offers | {"profiles.heat": "heat.csv"}), report=False)
    assert_allclose(result.table("ownership")["fuel_saved"], [0, 0, 10.8, 5.4])

    with pytest.raises(InputError, match=r"a_1.*no heat demand"):
        inline(HOME, offers | {"population.size": 2})
    copies = inline(HOME, offers | {"population.size": 2, "adoption.heat_pump.heat": 3})
    assert run(copies, report=False).summary["adoption"]["fuel_saved"] == pytest.approx(21.6)


def test_a_shortened_year_repeats_its_seasons_and_sets_the_pace_of_prices():
    offer = {"adoption.pv": TERMS | {"pv_kw": 3, "price_fall": 0.1}, "population.pv_share": 0}
    scenario = load_scenario("community", offer | {"population.year_days": 4, "time.days": 8})
    heat = np.array([scenario.roster.needs(day)["heat"].sum() for day in range(8)])
    assert heat[:4].argmax() == heat[4:].argmax() and heat.max() > 2 * heat.min()
    assert scenario.offers.price("pv", 8) == pytest.approx(810)


def recovering(cap, fixed_cost=4.8):
    band = {"name": "flat", "hours": ["00:00-24:00"], "price": 0.3, "grid_price": 0.2}
    operator = {"policy": "cost-recovery", "fixed_cost": fixed_cost, "guarantee": "none"}
    overrides = DAILY | {"operator": operator, "adoption.pv": PV}
    return run(inline(HOME, overrides, [band | {"max_price": cap}]), report=False)


def test_the_price_recovers_the_fixed_cost_from_the_energy_that_is_still_sold():
    result = recovering(1.0)
    assert_allclose(result.days["price_flat"], 0.2 + 4.8 / np.array([24, 23, 23]), rtol=1e-6)
    assert_allclose(result.days["operator_profit"], 0, atol=1e-6)
    assert result.days["operator_cost"][0] == pytest.approx(24 * 0.2 + 4.8)
    assert_money_adds_up(result)


def test_an_operator_that_cannot_recover_its_costs_says_so():
    result = recovering(0.35)
    assert result.days["operator_profit"][0] == pytest.approx(24 * 0.15 - 4.8)
    assert any("makes a loss" in note for note in result.notes)


def test_a_fixed_cost_lowers_the_profit_and_its_bound_alike():
    small = {"population.size": 3, "time.lookahead_hours": 0, "operator.target_gap": 0.01}
    free, burdened = (
        run(load_scenario("town", small | {"operator.fixed_cost": cost}), report=False).summary
        for cost in (0, 1)
    )
    profit = burdened["equilibrium"]["operator_profit"]
    assert profit == pytest.approx(free["equilibrium"]["operator_profit"] - 1, abs=1e-4)
    assert profit - 1e-6 <= burdened["optimality"]["bound"] <= profit + 0.5


SPOT = {"tariff.price_series": [0.3, -0.1], "tariff.plan_on_allowed_prices": True}


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"adoption.every_days": 1}, r"inline.toml: \[adoption\] offers nothing"),
        (
            {"adoption.pv": TERMS | {"pv_kw": 3}},
            "adoption.pv is open to .*a.*Give the offer an out",
        ),
        ({"adoption.pv": PV | {"output": 4}}, "what 1 kW of PV yields"),
        ({"adoption.pv": PV | {"members": ["b"]}}, "adoption.pv.members names 'b'"),
        ({"adoption.pv": PV | {"payback_years": 11}}, "never pays back"),
        ({"adoption.pv": PV} | SPOT, "cannot be judged on such days"),
        ({"adoption.ev": CAR}, "no daily trip. Give the offer ev_leaves"),
        ({"adoption.heat_pump": PUMP}, "no heat demand. Give the offer a heat series"),
        ({"adoption.battery": BATTERY, "defaults.soc_start": 0}, "bought it, soc_start is below"),
        ({"adoption.battery": BATTERY, "sharing.battery_export": False}, "cannot be judged under"),
    ],
)
def test_what_cannot_work_is_refused_with_its_reason(overrides, message):
    with pytest.raises(InputError, match=message):
        inline(HOME, overrides)


@pytest.mark.parametrize(("choice", "message"), [("pv", "Return a list"), (["ev"], "cannot buy")])
def test_a_wrong_choice_names_the_policy_the_member_and_the_day(choice, message):
    class Wrong(AdoptionPolicy):
        def choose(self, view):
            return choice

    with pytest.raises(PolicyError, match=f"'Wrong' for member 'a' on 2025-06-03.*{message}"):
        views_of(HOME, {"adoption.pv": PV, "adoption.policy": Wrong})


def test_the_operator_may_learn_under_adoption_and_members_may_not():
    scenario = load_scenario("town", TOWN | {"time.days": 4})
    with pytest.raises(InputError, match=r"cannot learn under \[adoption\]"):
        parallel_env(scenario)
    env = operator_env(scenario)
    env.reset(seed=0)
    assert [env.step(np.zeros(3))[3] for _ in range(2)] == [False, True]


def two_prices(cheap, dear):
    spans = {cheap: 0.1, dear: 0.6}
    return [{"name": h, "hours": [h], "price": p, "grid_price": 0.1} for h, p in spans.items()]


MORNING = {"ev_leaves": "07:00", "ev_returns": "12:00", "ev_trip_kwh": 10}
LATE = {"tariff.bands": two_prices("18:00-24:00", "00:00-18:00"), "time.lookahead_hours": 24}


@pytest.mark.parametrize(
    ("device", "offer", "keys"),
    [
        ("ev", CAR | MORNING, {"tariff.bands": two_prices("12:00-18:00", "18:00-12:00")}),
        ("ev", CAR | TRIP | {"ev_kw": 0.1}, {}),
        ("ev", CAR | TRIP, {"tariff.demand_charge": 1}),
        ("heat_pump", PUMP | {"heat": 3, "heat_pump_kw": 5, "heat_store_kwh": 54}, LATE),
        ("battery", BATTERY, LATE),
    ],
)
def test_a_quote_is_what_the_buyer_then_saves_on_each_like_day(device, offer, keys):
    keys = keys | {f"adoption.{device}": offer}
    quoted = views_of(HOME, keys)["a"].quotes[device].saving / 365
    eager = type("Eager", (AdoptionPolicy,), {"choose": lambda self, view: list(view.quotes)})
    keys |= {"time.days": 8, "adoption.every_days": 1, "adoption.policy": eager}
    result = run(inline(HOME, keys), report=False)
    cost = result.days["coalition_cost"] - result.table("ownership")["fuel_saved"]
    assert quoted == pytest.approx(cost[0] - cost[6], rel=0.01)


def test_a_profit_that_the_lowest_prices_leave_is_noted():
    keys = {"operator.policy": "cost-recovery", "operator.export_price": 0.05}
    result = run(
        inline(
            HOME, keys | {"tariff.bands.flat.grid_price": 0.05, "tariff.bands.flat.max_price": 1}
        ),
        report=False,
    )
    assert any("keeps a profit" in note for note in result.notes)
