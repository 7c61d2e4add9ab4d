"""The reference scenarios, whose answers were computed independently."""

import json

import pytest

from gridpact.runs import run
from gridpact.scenarios import load_scenario
from gridpact.scenarios.overrides import parse_assignment
from support.invariants import assert_energy_balances, assert_money_adds_up

SMALL = ["two-homes", "five-buildings", "half-hourly"]
FIXED = {"operator.policy": "fixed"}
QUICK_SPLIT = {"allocation.rule": "equal", "allocation.stability": False}


def play(shared, case, overrides):
    folder = shared / "cases" / case
    expected = json.loads((folder / "expected.json").read_text())
    scale = sum(map(abs, expected["cost_alone"].values()))
    return run(load_scenario(folder / "scenario.toml", overrides)), expected, scale


@pytest.mark.parametrize(
    ("case", "solver"),
    [*((case, "auto") for case in [*SMALL, "seventeen-homes"]), *((c, "conic") for c in SMALL)],
)
def test_costs_and_shares_at_the_initial_tariff(shared, case, solver):
    result, expected, scale = play(shared, case, FIXED | {"coordinator.solver": solver})
    for key, value in expected["baseline"].items():
        slack = {"coalition_cost": 1e-5 * scale, "peak_valley_kw": 0.01 * value}
        assert result.summary["baseline"][key] == pytest.approx(
            value, abs=slack.get(key, 1e-3 * scale)
        ), key
    members = result.members.set_index("name")
    for column, key in (("cost_alone", "cost_alone"), ("cost_allocated", "shapley")):
        assert members[column].to_dict() == pytest.approx(expected[key], abs=1e-5 * scale)
    assert result.summary["fallbacks"] == 0
    assert result.summary["allocation"]["individually_rational"]
    assert_money_adds_up(result)


@pytest.mark.parametrize("case", SMALL)
@pytest.mark.parametrize("option", ["sharing.mode=pooled", "sharing.battery_export=false"])
def test_the_papers_options(shared, case, option):
    overrides = FIXED | QUICK_SPLIT | dict([parse_assignment(option)])
    result, expected, scale = play(shared, case, overrides)
    assert result.summary["baseline"]["coalition_cost"] == pytest.approx(
        expected["coalition_cost_with"][option], abs=1e-5 * scale
    )


@pytest.mark.parametrize("case", ["five-buildings", "seventeen-homes"])
@pytest.mark.parametrize("guarantee", ["none", "bill", "welfare"])
@pytest.mark.parametrize(("policy", "seed"), [("search", 1), ("search", 2), ("awpso", 3)])
def test_the_best_profit_is_reached(shared, case, guarantee, policy, seed):
    overrides = {"operator.policy": policy, "operator.guarantee": guarantee, "seed": seed}
    result, expected, scale = play(shared, case, overrides | QUICK_SPLIT)
    after, before = result.summary["equilibrium"], result.summary["baseline"]
    best = expected["best_by_guarantee"][guarantee]["operator_profit"]
    by_policy_alone = result.rounds.query("phase == 'policy'")["operator_profit"].iloc[-1]
    assert result.converged
    assert [after["operator_profit"], by_policy_alone] == pytest.approx([best, best], rel=2e-3)
    assert policy == "awpso" or result.summary["tariffs_tried"] <= 1000
    if kept := {"bill": "bill", "welfare": "coalition_cost"}.get(guarantee):
        assert after[kept] <= before[kept] + 1e-7 * scale
    assert_energy_balances(result)


@pytest.mark.parametrize("solver", ["auto", "conic"])
@pytest.mark.parametrize("case", ["cars-and-heat", "three-days", "charges", "shared-assets"])
def test_the_extensions(shared, case, solver):
    folder = shared / "cases" / case
    for expected in json.loads((folder / "expected.json").read_text())["runs"]:
        quick = QUICK_SPLIT if (case, solver) == ("three-days", "conic") else {}
        result = run(
            load_scenario(folder, expected["set"] | quick | {"coordinator.solver": solver})
        )
        cost, members = result.summary["equilibrium"]["coalition_cost"], result.members
        assert cost == pytest.approx(expected["coalition_cost"], abs=1e-4)
        for column, key in (("cost_alone", "cost_alone"), ("cost_allocated", "shapley")):
            found = members.set_index("name")[column].to_dict()
            assert key not in expected or found == pytest.approx(expected[key], abs=1e-4)
        assert result.summary["fallbacks"] == 0
        assert_energy_balances(result, loss=expected["set"].get("defaults.self_discharge", 0))
        assert_money_adds_up(result)


def test_the_conic_path_copes_with_a_dead_meter_on_a_lossy_line(shared):
    edges = [[f"home_0{k}", f"home_0{k + 1}"] for k in range(1, 5)]
    network = {"edges": edges, "capacity_kw": 2, "loss": 0.02}
    result, expected, _ = play(
        shared, "seventeen-homes", FIXED | QUICK_SPLIT | {"network": network}
    )
    cost = result.summary["baseline"]["coalition_cost"]
    assert expected["baseline"]["coalition_cost"] < cost < sum(expected["cost_alone"].values())
