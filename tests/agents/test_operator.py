import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gridpact.agents import Microgrid, OperatorPolicy
from gridpact.runs import PolicyError, run
from gridpact.scenarios import load_scenario
from support.scenarios import inline, run_street, write_street

SEARCH = {"operator.policy": "search", "allocation.rule": "equal", "allocation.stability": False}


def offering(*offers, **attributes):
    def offer(self, view):
        self.seen.extend(view.last)
        return offers[view.round] if view.round < len(offers) else None

    return type("Scripted", (OperatorPolicy,), {"offer": offer, "seen": [], **attributes})


def decided(scenario):
    model = Microgrid(scenario)
    model.step_day()
    return model._operator


def test_a_monopolist_charges_the_textbook_price():
    # Load is 0.6/λ − 1, so profit is (λ − 0.2)·(0.6/λ − 1), which peaks at λ = √0.12.
    member = {"load": 1, "load_min": 0.1, "load_max": 3}
    overrides = SEARCH | {"operator.guarantee": "none", "tariff.bands.flat.max_price": 0.5}
    result = run(inline({"a": member}, overrides))
    assert result.summary["equilibrium"]["prices"]["flat"] == pytest.approx(0.12**0.5, rel=2e-3)


@pytest.mark.parametrize("guarantee", ["bill", "welfare", "revenue", "none"])
def test_the_search_beats_a_grid_over_the_price_box(guarantee):
    path, terms = write_street(), {"operator.guarantee": guarantee, "operator.peak_weight": 0.1}
    grid = np.stack(np.meshgrid(*[np.linspace(0.06, top, 12) for top in (0.35, 0.45, 0.7)]), -1)
    policy = offering([*grid.reshape(-1, 3), [0.2, 0.3, 0.5]])
    decided(load_scenario(path, SEARCH | terms | {"operator.policy": policy}))
    best = max(reply.objective for reply in policy.seen if reply.feasible)
    found = decided(load_scenario(path, SEARCH | terms)).leading
    assert found.feasible and found.objective >= best - 1e-9


def test_the_revenue_guarantee_holds_the_bill():
    summary = run_street(SEARCH | {"operator.guarantee": "revenue"}).summary
    assert summary["equilibrium"]["bill"] == pytest.approx(
        summary["baseline"]["bill"], rel=1.001e-3
    )
    assert summary["equilibrium"]["operator_profit"] > summary["baseline"]["operator_profit"]


def test_a_weight_on_the_peak_flattens_the_load():
    free, flat = (
        run_street(SEARCH | {"operator.peak_weight": weight}).summary["equilibrium"]
        for weight in (0, 5)
    )
    assert flat["peak_valley_kw"] < free["peak_valley_kw"]
    assert flat["operator_profit"] < free["operator_profit"]


def test_the_check_finds_what_a_poor_search_left():
    poor = offering([0.2, 0.3, 0.5], searches=True)
    result, best = run_street(SEARCH | {"operator.policy": poor}), run_street(SEARCH)
    assert any("check for deviations raised" in note for note in result.notes)
    assert result.days["operator_profit"][0] == pytest.approx(
        best.days["operator_profit"][0], rel=1e-3
    )


def test_the_gradient_is_that_of_the_objective():
    centre, steps = np.array([0.23, 0.31, 0.44]), 1e-6 * np.eye(3)
    policy = offering([centre, *(centre + steps), *(centre - steps)], wants_slope=True)
    generator = {"name": "diesel", "max_kw": 3, "cost_quadratic": 0.05, "cost_linear": 0.05}
    overrides = {"operator.generators": [generator], "members.h0.coalition": "none"}
    run_street(overrides | {"operator.policy": policy, "operator.peak_weight": 0.2})
    values = np.array([reply.objective for reply in policy.seen[2:]])
    assert_allclose(policy.seen[1].gradient, (values[:3] - values[3:]) / 2e-6, rtol=2e-3, atol=1e-2)


def test_the_same_tariff_gets_the_same_reply_whatever_came_between():
    policy = offering([0.2, 0.25, 0.6], [0.35, 0.1, 0.2], [0.2, 0.25, 0.6])
    result = run_street({"operator.policy": policy, "members.h1.policy": "price-threshold"})
    _, first, between, again = (reply.net_kw for reply in policy.seen)
    assert (first == again).all() and (first != between).any()
    assert result.converged and result.summary["equilibrium"]["prices"]["peak"] == 0.6


def myopic(**parameters):
    """Cheap generation covers the load at the high price, and falls short at the low one."""
    member = {"load": 10, "load_min": 0.5, "load_max": 2, "elasticity": 1}
    overrides = {
        "operator.policy": "marginal-cost",
        "operator.parameters": parameters,
        "operator.generators": [{"name": "hydro", "max_kw": 12, "cost_linear": 0.15}],
        "tariff.bands.flat.grid_price": 0.4,
    }
    return run(inline({"a": member}, overrides))


def test_a_myopic_operator_goes_round_a_cycle_and_the_run_says_so():
    result = myopic()
    assert not result.converged
    assert any("cycle of 2 rounds" in note for note in result.notes)
    assert_allclose(result.rounds["price_flat"][1:5], [0.15, 0.4, 0.15, 0.4], atol=1e-6)


def test_a_myopic_operator_can_also_settle():
    result = myopic(markup=1.0)
    assert result.converged and result.days["price_flat"][0] == pytest.approx(0.3, abs=1e-6)


def test_a_policy_that_never_stops_has_not_converged():
    class Restless(OperatorPolicy):
        max_rounds = 20

        def offer(self, view):
            return view.rng.uniform(view.low, view.high)

    result = run_street({"operator.policy": Restless})
    assert not result.converged and any("had not stopped" in note for note in result.notes)


@pytest.mark.parametrize(
    "offer", [[0.2, 0.3], [0.2, np.nan, 0.3], "cheap", [[0.2], [0.1, 0.2]], []]
)
def test_a_faulty_offer_is_named(offer):
    with pytest.raises(PolicyError, match="'Scripted' of the operator on 2025-06-02 returned"):
        run_street({"operator.policy": offering(offer)})


def test_the_operators_own_customers_and_pv():
    # It sells 1 kW to the member and 4 kW to its customers at 0.3, and buys 5 − 2 kW at 0.2.
    result = run(inline({"a": {"load": 1}}, {"operator.load": 4, "operator.pv": 2}))
    assert result.summary["equilibrium"]["operator_profit"] == pytest.approx(24 * (1.5 - 0.6))
    assert result.summary["equilibrium"]["bill"] == pytest.approx(24 * 0.3)


def test_an_hourly_tariff_beats_the_bands_and_a_swarm_with_ten_times_the_replies(shared):
    path = shared / "cases/five-buildings/scenario.toml"
    hourly = SEARCH | {"operator.pricing": "intervals"}
    ours = decided(load_scenario(path, hourly))
    replies = sum(entry.tariffs for entry in ours.rounds)
    swarm = {"particles": -(-replies // 10), "patience": 100}
    theirs = decided(
        load_scenario(path, hourly | {"operator.policy": "awpso", "operator.parameters": swarm})
    )
    flown = [entry for entry in theirs.rounds if entry.phase == "policy"]
    assert sum(entry.tariffs for entry in flown) >= 10 * replies
    assert ours.converged and len(ours.leading.prices) == 24
    assert ours.leading.objective >= flown[-1].leading.objective
    assert ours.leading.objective >= decided(load_scenario(path, SEARCH)).leading.objective


def test_the_search_finds_the_flat_tariff_that_keeps_batteries_from_charging_at_once():
    herd = {
        "time.start": "2025-01-13",
        "population": {"size": 20, "battery_share": 1.0},
        "defaults.policy": "price-threshold",
        "operator.peak_weight": 1.0,
    }
    flat = offering(np.linspace(0.1, 0.3, 21)[:, None] * np.ones(3))
    decided(load_scenario("town", SEARCH | herd | {"operator.policy": flat}))
    best = max(reply.objective for reply in flat.seen if reply.feasible)
    assert decided(load_scenario("town", SEARCH | herd)).leading.objective >= best


def test_the_search_finds_the_needle_between_two_habits_of_the_batteries():
    # Away from a sliver of tariffs at which batteries charge in two bands, 2.92 is the best.
    torn = {
        "seed": 5,
        "time.start": "2025-01-13",
        "population": {"size": 50, "mix": {}, "battery_share": 0.6},
        "operator.peak_weight": 1.0,
    }
    found = decided(load_scenario("town", SEARCH | torn)).leading
    again = offering(found.prices)
    decided(load_scenario("town", SEARCH | torn | {"operator.policy": again}))
    assert again.seen[-1].feasible and again.seen[-1].objective > 6.9


def test_an_offer_as_a_series_is_read_by_name():
    class ByName(OperatorPolicy):
        def offer(self, view):
            return pd.Series({"peak": 0.6, "day": 0.4, "night": 0.25})

    days = run_street({"operator.policy": ByName, "operator.guarantee": "none"}, days=1).days
    assert list(days.loc[0, ["price_night", "price_day", "price_peak"]]) == [0.25, 0.4, 0.6]
