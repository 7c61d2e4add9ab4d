import numpy as np
import pytest
from numpy.testing import assert_allclose

from gridpact.runs import run
from gridpact.scenarios.schema.behaviour import Uncertainty
from gridpact.scenarios.uncertainty import PvScenarios
from support.invariants import by_member
from support.scenarios import inline, run_street

FORECAST = np.array([[0, 2, 9.5], [0, 4, 5]])
FIRST, SECOND, BOTH = np.array([0]), np.array([1]), np.array([0, 1])


def scenarios(**keys):
    return PvScenarios(FORECAST, np.array([10, 20.0]), ["a", "b"], Uncertainty(**keys), 0, "day")


def test_draws_have_the_papers_spread_and_stay_within_bounds():
    draws = scenarios(samples=20_000).total_draws(FIRST)
    assert not draws[:, 0].any() and draws.min() == 0 and draws.max() == 10
    assert [draws[:, 1].mean(), draws[:, 1].std()] == pytest.approx([2, 2 / 5 + 10 / 50], rel=0.02)


@pytest.mark.parametrize("correlation", [0, 0.6, 1])
def test_errors_are_as_correlated_as_asked(correlation):
    pv = scenarios(samples=20_000, correlation=correlation)
    found = np.corrcoef(pv.total_draws(FIRST)[:, 1], pv.total_draws(SECOND)[:, 1])[0, 1]
    assert found == pytest.approx(correlation, abs=0.02)


def test_scenarios_are_the_centres_of_their_draws():
    pv = scenarios()
    draws, centres = pv.total_draws(BOTH), pv.pv_kw.sum(axis=1)
    nearest = np.linalg.norm(draws[:, None] - centres, axis=2).argmin(axis=1)
    assert pv.probability.sum() == pytest.approx(1) and len(centres) == 5
    assert_allclose(np.bincount(nearest) / 1000, pv.probability, atol=0.01)
    assert_allclose(pv.mean_kw[0], pv.total_draws(FIRST).mean(axis=0))


def test_the_plan_is_settled_against_each_scenario():
    result = run_street({"uncertainty.correlation": 0.5})
    drawn = (by_member(result, "net_kw") + by_member(result, "pv_kw")).sum(axis=1).to_numpy()
    pv = result.table("pv_scenarios").groupby(["scenario", "time"])["pv_kw"].sum().unstack()
    net, table = drawn - pv.to_numpy(), result.table("scenario_bills")
    bills = np.maximum(net, 0) @ result.dispatch["price"] + np.minimum(net, 0).sum(axis=1) * 0.06
    risk = result.summary["uncertainty"]
    assert_allclose(table["bill"], bills, atol=1e-7)
    assert risk["understated_by"] == pytest.approx(
        table["probability"] @ bills - result.days["bill"][0]
    )
    assert 0 < risk["understated_by"] < risk["sampled_understated_by"]


def test_planning_on_the_mean_understates_by_the_known_amount():
    # PV balances the load on average. Each kWh short costs 0.2 more than a kWh over earns.
    member = {"load": 5, "pv": 5, "pv_kw": 50}
    risk = run(inline({"a": member}, {"uncertainty.samples": 4000})).summary["uncertainty"]
    assert risk["sampled_understated_by"] == pytest.approx(
        24 * 0.2 * 2 / np.sqrt(2 * np.pi), rel=0.03
    )


def test_without_pv_there_is_one_certain_scenario():
    result = run(inline({"a": {"load": 1}}, {"uncertainty": {}}))
    assert result.table("scenario_bills")["probability"].tolist() == [1]
    assert result.summary["uncertainty"]["sampled_bill_std"] == pytest.approx(0)
