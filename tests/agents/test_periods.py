"""Judging a tariff on all the days that it will stand."""

import numpy as np
import pytest

from gridpact.agents import Microgrid
from gridpact.market.pricing.period import Handover
from gridpact.runs import InfeasibleError, run
from gridpact.scenarios import load_scenario
from support.invariants import assert_money_adds_up, assert_same
from support.scenarios import FLAT, inline, run_interrupted, write_street
from support.tariffs import WEEK

TOWN = {"population.size": 6, "time.days": 7, "allocation.rule": "dual"}
PERIOD = {"operator.policy": "search", "operator.foresight": "period", "allocation.rule": "dual"}


@pytest.mark.parametrize(("guarantee", "figure"), [("welfare", "coalition_cost"), ("bill", "bill")])
def test_a_weeks_guarantee_holds_on_its_total_and_binds(guarantee, figure):
    result = run(load_scenario("town", TOWN | {"operator.guarantee": guarantee}), report=False)
    assert_money_adds_up(result)
    now, before = (result.days[prefix + figure].sum() for prefix in ("", "baseline_"))
    assert before - 0.01 * abs(before) < now <= before + 1e-6 * abs(before)
    assert result.summary["guarantee_check"]["held"]
    assert result.days["operator_profit"].sum() > result.days["baseline_operator_profit"].sum()


def test_what_the_operator_foresaw_is_what_the_days_bring():
    keys = PERIOD | {"time.days": 3, "operator.reprice_days": 3, "time.lookahead_hours": 6}
    scenario = load_scenario(write_street(days=4), keys)
    days = run(scenario, report=False).days
    foreseen = Microgrid(scenario).try_tariffs(days.filter(regex="^price_").iloc[0])[0]
    assert foreseen.bill == pytest.approx(days["bill"].sum(), rel=1e-6)
    assert foreseen.operator_profit == pytest.approx(days["operator_profit"].sum(), rel=1e-6)


def test_bands_of_the_weekend_are_set_on_a_weekday():
    keys = TOWN | {"tariff.bands": WEEK, "time.start": "2025-06-06", "time.days": 3}
    result = run(load_scenario("town", keys | {"population.size": 3}), report=False)
    assert result.summary["guarantee_check"]["held"]
    assert not any("The initial price stands" in note for note in result.notes)


def test_a_long_period_is_judged_on_some_weeks_and_says_so():
    keys = PERIOD | {
        "time.days": 40,
        "operator.reprice_days": 40,
        "operator.policy": "marginal-cost",
    }
    result = run(load_scenario(write_street(2, 40), keys), report=False)
    assert any("28" in note and "40" in note for note in result.notes)


def test_stored_energy_is_charged_at_its_margin_and_never_credited():
    gained, lost = Handover(5.0, 0.1).charges(np.array(0.25), np.array([7.0, 5.0, 3.0]))
    np.testing.assert_allclose([gained, lost], [[0.3, 0, 0], [0, 0, 0.5]])


def test_selling_tomorrows_energy_today_gains_the_operator_nothing():
    # A cheap evening has stores filled for tomorrow, which adds to today's profit alone.
    keys = {"time.days": 1, "time.lookahead_hours": 24, "defaults.load_min": 1}
    keys |= {"defaults.load_max": 1, "profiles.pv": None, "members.h0.soc_start": 0.2}
    path, tariff = write_street(days=2), [0.35, 0.45, 0.3]
    path.write_text(path.read_text().replace("grid_price = 0.4", "grid_price = 0.1"))
    naive, careful = (
        Microgrid(load_scenario(path, PERIOD | keys | {"operator.foresight": each})).try_tariffs(
            [tariff, [0.2, 0.3, 0.5]]
        )
        for each in ("day", "period")
    )
    assert careful[0].operator_profit == pytest.approx(naive[0].objective)
    assert careful[0].objective < naive[0].objective - 0.1
    assert careful[1].objective == pytest.approx(naive[1].objective)


def test_a_run_that_stops_within_a_period_goes_on_the_same():
    keys = TOWN | {"population.size": 3, "time.days": 4, "operator.reprice_days": 2}
    scenario = load_scenario("town", keys)
    assert_same(run_interrupted(scenario, 3), run(scenario, report=False))


def test_a_band_that_the_weeks_miss_is_judged_too_and_the_verdict_names_the_sample():
    band = {"hours": ["00:00-24:00"], "price": 0.2, "max_price": 0.5, "grid_price": 0.1}
    dates = {"usual": "15 Jun-9 Jun", "event": "10 Jun-14 Jun"}
    bands = [band | {"name": name, "dates": [span]} for name, span in dates.items()]
    keys = PERIOD | {"time.days": 60, "operator.reprice_days": 60, "operator.guarantee": "none"}
    result = run(
        inline({"a": {"load": 1}}, keys | {"operator.target_gap": 0.01}, bands), report=False
    )
    found = result.summary["optimality"]
    assert result.days["operator_profit"].sum() == pytest.approx(60 * 24 * 0.4)
    assert found["objective"] == pytest.approx(60 * 24 * 0.4)
    assert "representative days alone" in found["verdict"]


def test_a_verdict_names_the_charge_for_stored_energy():
    keys = {"population.size": 2, "operator.target_gap": 0.5, "operator.budget": 500}
    verdict = run(load_scenario("town", keys), report=False).summary["optimality"]["verdict"]
    assert "left in store" in verdict


def test_a_floor_that_the_guarantee_forbids_is_not_blamed_on_the_highest_price():
    engine = {"name": "engine", "max_kw": 5, "min_kw": 1, "cost_linear": 0.4}
    keys = {"operator.policy": "search", "operator.generators": [engine]}
    with pytest.raises(InfeasibleError, match=r"choose another operator\.guarantee"):
        run(inline({"a": {"load": 2}}, keys, [FLAT[0] | {"max_price": 5}]))
