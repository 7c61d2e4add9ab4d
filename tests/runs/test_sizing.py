"""Choosing sizes, against one cvxpy problem in which they are variables, and by hand."""

import json
from pathlib import Path

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gridpact.agents import Rule
from gridpact.market.errors import InfeasibleError
from gridpact.runs import run, size
from gridpact.scenarios import InputError, load_scenario
from support.command import gridpact
from support.scenarios import at, inline, write_street

TEN_YEARS = {"lifetime_years": 10}
SUN = [0, 0, 0, 1, 4, 6, 6, 4, 1, 0, 0, 0]
ROOF = {"name": "roof", "pv": SUN, "capital_cost": 13000} | TEN_YEARS
STORE = {"name": "store", "battery_kw": 4, "battery_kwh": 10} | TEN_YEARS
WHOLE = STORE | {"capital_cost": 3000}
APART = STORE | {"capital_cost_per_kw": 200, "capital_cost_per_kwh": 250}
OWN = {
    "pv": {"capital_cost_per_kw": 2000, "max_kw": 7} | TEN_YEARS,
    "battery": {"capital_cost_per_kw": 200, "capital_cost_per_kwh": 250} | TEN_YEARS,
}
PLAIN = {"defaults.load_min": 1, "defaults.load_max": 1, "allocation.rule": "dual"}


def street(keys, days=7, count=3):
    """Homes with fixed loads and no batteries. They have PV only if that is to be sized."""
    path = write_street(count, days)
    Path("street/members.csv").write_text(
        "name,pv_kw\n" + "".join(f"h{k},6\n" for k in range(count))
    )
    sunless = {} if "sizing" in keys else {"profiles.pv": None}
    return load_scenario(path, PLAIN | sunless | {"time.days": days} | keys)


def one_problem(keys, days=7, homes=(0, 1, 2)):
    """The least cost of the `homes` of `street`, with every size as a variable."""
    load, sun = (pd.read_csv(f"street/{n}.csv", index_col=0).to_numpy().T for n in ("load", "pv"))
    price = np.tile(np.repeat([0.2, 0.3, 0.5, 0.2], [8, 8, 5, 3]), days)
    limits, nets, cost, share = [], [], 0, len(homes) / 3

    def battery(kw, kwh):
        charge, discharge = (cp.Variable((days, 24), nonneg=True) for _ in range(2))
        level = 0.2 * kwh + cp.cumsum(0.96 * charge - discharge / 0.96, axis=1)
        limits.extend([charge <= kw, discharge <= kw, level >= 0.1 * kwh, level <= kwh])
        limits.append(level[:, -1] >= 0.2 * kwh)
        wear = 0.01 * price.mean() * cp.quad_over_lin(charge + discharge, kw)
        return cp.vec(charge - discharge, order="C"), wear

    for k in homes:
        nets.append(cp.Constant(load[k]))
        if "sizing" in keys:
            pv, kw, kwh = cp.Variable(3, nonneg=True)
            draw, wear = battery(kw, kwh)
            limits.append(pv <= 7)
            nets[-1] += draw - pv * sun[k] / 6
            cost += wear + days * (2000 * pv + 200 * kw + 250 * kwh) / 3650
    for asset in keys.get("assets", []):
        x, y = cp.Variable(2, nonneg=True)
        limits.append(x <= share * asset.get("max_scale", 1e3))
        nets.append(-x * np.tile(np.repeat(asset.get("pv", 0 * np.array(SUN)), 2), days))
        cost += days * x * asset.get("capital_cost", 0) / 3650
        if "battery_kw" in asset:
            kw, kwh = (4 * x, 10 * x) if "capital_cost" in asset else (x, y)
            draw, wear = battery(kw, kwh)
            limits.append(kwh <= share * asset.get("max_battery_kwh", 1e3))
            nets[-1] += draw
            cost += wear + ("capital_cost" not in asset) * days * (200 * kw + 250 * kwh) / 3650
    total, fee = sum(nets), keys.get("sharing.fee", 0)
    cost += 0.06 * cp.sum(total) + (price - 0.06 - fee) @ cp.pos(total)
    cost += fee * sum(cp.sum(cp.pos(net)) for net in nets)
    peaks = cp.max(cp.reshape(cp.pos(total), (days, 24), order="C"), axis=1)
    cost += keys.get("tariff.demand_charge", 0) * cp.sum(peaks)
    return cp.Problem(cp.Minimize(cost), limits).solve(cp.CLARABEL)


@pytest.mark.parametrize(
    "keys",
    [
        {"assets": [ROOF, WHOLE]},
        {"assets": [ROOF, APART], "tariff.demand_charge": 0.4},
        {"assets": [ROOF | {"max_scale": 0.3}, APART | {"max_battery_kwh": 4}]},
        {"sizing": OWN},
        {"sizing": OWN, "assets": [WHOLE], "sharing.fee": 0.03},
    ],
)
def test_a_week_agrees_with_one_problem_and_the_written_scenario_runs_at_that_cost(keys):
    found = size(street(keys), out="sized")
    assert found.summary["converged"] and found.summary["investment"] > 0
    whole = found.cost + found.summary["own_capital_cost"]
    assert whole == pytest.approx(one_problem(keys), rel=1e-5)
    assert found.members["cost_buying_alone"][1] == pytest.approx(
        one_problem(keys, homes=[1]), 1e-5
    )
    assert found.members["cost"].sum() == pytest.approx(whole)
    assert found.members["net_present_value"].sum() == pytest.approx(
        found.summary["net_present_value"]
    )
    assert found.members["investment"].sum() == pytest.approx(found.summary["investment"])
    assert found.curves["cost"].min() == pytest.approx(whole, rel=1e-6)
    result = run(load_scenario("sized"), report=False)
    assert result.summary["equilibrium"]["coalition_cost"] == pytest.approx(found.cost, abs=1e-5)


def noon(roof, keys=None):
    """A home that needs 4 kW at noon, and a roof of 1 kW that saves 0.3 or earns 0.1."""
    asset = {"name": "roof", "pv": at(12, 1)} | TEN_YEARS | roof
    return inline({"a": {"load": at(12, 4)}}, {"assets": [asset]} | (keys or {}))


@pytest.mark.parametrize(("rate", "worth"), [(0.0, 10), (0.05, 7.721735)])
def test_the_figures_of_an_investment_worked_by_hand(rate, worth):
    found = size(noon({"capital_cost": 730, "discount_rate": rate})).summary
    assert found["scale"]["roof"] == pytest.approx(4, rel=1e-5)
    assert found["yearly_return"] == pytest.approx(438, rel=1e-5)  # 4 × 0.3 × 365
    assert found["payback_years"] == pytest.approx(2920 / 438, rel=1e-5)
    assert found["net_present_value"] == pytest.approx(438 * worth - 2920, rel=1e-4)
    assert any("scaled up" in note for note in found["notes"])


def test_what_never_pays_gets_size_0_and_leaves_the_scenario():
    found = size(noon({"capital_cost": 1100}), out="sized")
    assert found.scale == {"roof": 0} and found.summary["payback_years"] is None
    assert found.cost == pytest.approx(1.2) and not load_scenario("sized").settings.assets


def test_what_always_pays_asks_for_a_limit_and_then_reaches_it():
    with pytest.raises(InputError, match=r"no best size.*assets\.roof\.max_pv_kw"):
        size(noon({"capital_cost": 360}))
    found = size(noon({"capital_cost": 360, "max_pv_kw": 900}))
    assert found.scale == {"roof": 900} and found.sizes["at_limit"].all()


ELM = {"name": "roof", "pv": [0, 0, 0, 1, 1, 0, 0, 0], "capital_cost": 4380} | TEN_YEARS


def test_where_nothing_is_built_nobody_gets_a_return():
    homes = {"ash": {"load": 0, "pv": [0, 0, 0, 4, 4, 0, 0, 0]}, "elm": {"load": 2}}
    members = size(inline(homes, {"assets": [ELM]})).members
    assert_allclose(members["yearly_return"], 0, atol=1e-6)
    assert_allclose(members["gain_from_buying_together"], 0.6, atol=1e-5)


def test_each_purchase_counts_over_its_own_lifetime():
    barn = ELM | {"name": "barn", "capital_cost": 5000, "lifetime_years": 20, "shares": {"elm": 1}}
    assets = [ELM | {"max_scale": 2}, barn | {"max_scale": 1}]
    found = size(inline({"ash": {"load": 2}, "elm": {"load": 2}}, {"assets": assets}))
    assert_allclose(found.members["net_present_value"], [2190, 2190 + 20 * 657 - 5000], 1e-5)


def test_notes_tell_of_a_tie_an_idle_limit_and_an_inherited_battery():
    notes = " ".join(size(noon({"capital_cost": 365, "max_battery_kw": 1})).summary["notes"])
    assert "not unique" in notes and "max_battery_kw has no effect" in notes
    keys = {"defaults.battery_kw": 1, "defaults.battery_kwh": 1}
    assert "takes a battery" in " ".join(size(noon({"capital_cost": 900}, keys)).summary["notes"])


def test_an_export_limit_bounds_a_roof_that_always_pays():
    found = size(noon({"capital_cost": 360, "export_limit_kw": 0}, {"defaults.export_limit_kw": 3}))
    assert found.scale["roof"] == pytest.approx(7, rel=1e-4)


class HalfAndHalf(Rule):
    def split(self, game):
        assert game.costs([[0]]) == pytest.approx(game.cost_alone[0])
        assert game.bill(game.net_kw.sum(axis=0)) == pytest.approx(game.own_bill.sum())
        return np.full(len(game.names), game.total_cost / len(game.names))


@pytest.mark.parametrize(
    "rule", ["shapley", "nucleolus", "nash", "equal", "proportional", "mid-market", HalfAndHalf]
)
def test_any_rule_splits_the_gain(rule):
    found = size(street({"assets": [ROOF, WHOLE], "allocation.rule": rule}, days=2))
    gains = found.members["gain_from_buying_together"]
    assert (
        gains.sum() == pytest.approx(found.summary["gain_from_buying_together"]) and gains.sum() > 0
    )
    assert rule != "equal" or np.ptp(gains) < 1e-9


def test_the_estimate_of_the_shapley_value_agrees_with_the_exact_one():
    keys = {"assets": [ROOF, WHOLE], "allocation.rule": "shapley"}
    exact, estimate = (
        size(street(keys | {"allocation.exact_up_to": most}, days=2, count=6)).members
        for most in (18, 0)
    )
    assert (np.abs(exact["cost"] - estimate["cost"]) <= 4 * estimate["std_error"] + 1e-6).all()


def test_in_the_game_each_group_chooses_its_own_sizes_and_the_nucleolus_is_in_its_core():
    keys = {"assets": [ROOF | {"max_scale": 0.5}, APART], "allocation.rule": "nucleolus"}
    found = size(street(keys, days=2), game=True)
    costs = found.coalitions.set_index("members")["cost"]
    assert costs["h0 + h2"] == pytest.approx(one_problem(keys, 2, [0, 2]), rel=1e-5)
    assert found.coalitions["gain_from_leaving"].max() < 1e-5 and found.summary["in_core"]


def test_the_number_of_workers_changes_nothing():
    scenario = street({"assets": [ROOF]}, days=1, count=7)
    one, two = (size(scenario, game=True, workers=count) for count in (1, 2))
    assert one.summary == two.summary and one.coalitions.equals(two.coalitions)


@pytest.mark.parametrize("hours", [0, 24])
def test_generated_members_with_cars_and_heat_pumps(hours):
    keys = {"time.days": 2, "time.lookahead_hours": hours, "allocation.rule": "dual"}
    keys |= {"population.size": 4, "assets.street battery.shares": None, "population.pv_share": 1}
    found = size(load_scenario("community", keys | {"sizing.pv": OWN["pv"]}), out="sized")
    cost = run(load_scenario("sized"), report=False).summary["equilibrium"]["coalition_cost"]
    assert found.summary["converged"]
    assert any("days at a time" in note for note in found.summary["notes"]) == bool(hours)
    assert hours or cost == pytest.approx(found.cost, abs=1e-5)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"assets": [STORE]}, "nothing to size"),
        ({"assets": [ROOF], "sharing.keys": "static"}, "one internal price"),
        ({"sizing": OWN, "sharing.mode": "pooled"}, "one internal price"),
        ({"assets": [STORE | {"capital_cost_per_kw": 1}]}, "Give all four"),
        ({"assets": [APART | {"capital_cost": 5}]}, "price of its PV"),
        ({"sizing": {"pv": OWN["pv"] | {"members": ["h9"]}}}, "not a member"),
        ({"assets": [ROOF], "members.h0.export_limit_kw": 1}, "lifts the members' limit"),
    ],
)
def test_what_cannot_be_sized_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        size(street(keys | {"allocation.rule": "equal"}, days=1))


def test_a_limit_that_needs_the_investment_is_explained():
    with pytest.raises(InfeasibleError, match="building nothing"):
        size(noon({"capital_cost": 730, "import_limit_kw": 0}, {"defaults.import_limit_kw": 3}))


def test_the_command_meets_the_reference_case_and_replaces_only_a_sizing(shared):
    case = shared / "cases" / "sizing"
    expected = json.loads((case / "expected.json").read_text("utf-8"))["runs"][0]
    done = gridpact("size", case, "--out", "sized")
    found = json.loads(Path("sized/sizing.json").read_text("utf-8"))
    assert done.status == 0 and "ash" in done.out and Path("sized/cost_by_size.png").exists()
    assert found["cost"] == pytest.approx(expected["best_cost"], rel=1e-6)
    assert_allclose(list(found["scale"].values()), list(expected["best_scale"].values()), 1e-3)
    assert gridpact("size", case, "--out", "sized").status == 2
    assert gridpact("size", case, "--out", "sized", "--overwrite").status == 0
    assert gridpact("size", case, "--out", "sized/inputs", "--overwrite").status == 2


MIXED = {
    "tariff.feed_in": [0.05, 0.0, -0.02],
    "tariff.demand_charge": [0, 0, 0.4],
    "sharing": [{}, {}, {"fee": 0.04}, {"incentive": 0.04}],
    "time.step_minutes": [60, 30],
    "time.timezone": [None, "Europe/Vienna"],
    "population.ev_share": [0, 0.7],
    "population.heat_pump_share": [0, 0.7],
    "defaults.shift_share": [0, 0.1],
    "defaults.self_discharge": [0, 0.02],
    "defaults.soc_end": [None, 0.5],
    "defaults.wear": [None, 0.002],
    "defaults.export_limit_kw": [None, None, 1],
    "assets": [[ROOF, WHOLE], [APART], [ROOF | APART | {"name": "both"}]],
    "sizing": [None, None, OWN],
}


@pytest.mark.parametrize("seed", [1, 2, 29, 55])
def test_with_any_features_no_nearby_size_is_cheaper_and_a_run_agrees(seed):
    rng = np.random.default_rng(seed)
    keys = {key: values[rng.integers(len(values))] for key, values in MIXED.items()}
    keys |= {"population.size": 3, "time.days": 2, "time.start": "2025-03-29", "seed": seed}
    keys |= {"time.lookahead_hours": 0, "operator.policy": "fixed", "operator.tie_line_kw": None}
    try:
        found = size(load_scenario("town", keys))
    except InputError as error:
        assert "gain more by curtailing" in str(error)
        return
    whole = found.cost + found.summary["own_capital_cost"]
    assert found.summary["converged"] and found.curves["cost"].min() >= whole - 1e-4
    assert found.summary["gain_from_buying_together"] >= -1e-4
    cost = run(found.scenario, report=False).summary["equilibrium"]["coalition_cost"]
    assert cost == pytest.approx(found.cost, abs=1e-4)


def test_a_small_asset_among_large_members_is_not_taken_for_nothing():
    roof = {"name": "roof", "pv": at(12, 1), "capital_cost": 730, "max_scale": 2} | TEN_YEARS
    assert size(inline({"a": {"load": 20_000}}, {"assets": [roof]})).scale == {
        "roof": pytest.approx(2, 1e-3)
    }
