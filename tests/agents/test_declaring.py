"""Members who tell their coordinator something other than the truth."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gridpact.agents import Optimal, check_policy
from gridpact.runs import PolicyError, run
from gridpact.scenarios import load_scenario
from support.invariants import assert_energy_balances, assert_money_adds_up, assert_same, by_member
from support.scenarios import at, inline, run_interrupted, run_street, write_street


def telling(story):
    return type("Liar", (Optimal,), {"declare": lambda self, view: story(view)})


def test_the_rule_sees_the_story_and_the_cost_is_measured_on_the_truth():
    # b claims 4 kW of PV and has 2. On that, each saves 0.4, and b then pays for the missing 2 kW.
    homes = {"a": {"load": at(12, 4)}, "b": {"load": 0.0, "pv": at(12, 2)}}
    liar = telling(lambda view: {"pv_kw": 2 * view.pv_kw})
    members = run(inline(homes, {"members.b.policy": liar}), report=False).members
    assert_allclose(members["declared_cost_alone"], [1.2, -0.4])
    assert_allclose(members["declared_cost"], [0.8, -0.8])
    assert_allclose(members["cost_alone"], [1.2, -0.2])
    assert_allclose(members["cost_allocated"], [0.8, -0.8 + 0.6])


@pytest.mark.parametrize("story", [None, {}, {"battery_kwh": 8, "elasticity": 0.3}])
def test_the_truth_changes_nothing(story):
    told = run_street({"members.h0.policy": telling(lambda view: story)})
    assert_same(told, run_street(), but="policy")


@pytest.mark.parametrize("hours", [0, 24])
def test_a_small_lie_changes_little(hours):
    keys, liar = {"time.days": 2, "time.lookahead_hours": hours}, {"elasticity": 0.3 + 1e-7}
    told, honest = run_street(keys | {"defaults.policy": telling(lambda v: liar)}), run_street(keys)
    for column in ("cost_allocated", "cost_alone"):
        assert_allclose(told.members[column], honest.members[column], atol=1e-5)


@pytest.mark.parametrize(
    "story", [{"battery_kwh": 30, "battery_kw": 9}, {"battery_kw": 0}, {"wear_per_kwh": 0.25}]
)
def test_a_lie_is_carried_out_on_the_real_battery_and_never_lowers_the_true_total(story):
    told, honest = run_street({"members.h0.policy": telling(lambda v: story)}), run_street()
    assert_energy_balances(told)
    assert_money_adds_up(told)
    assert_allclose(told.members["cost_alone"], honest.members["cost_alone"], atol=1e-7)
    assert told.members["cost_allocated"].sum() > honest.members["cost_allocated"].sum() + 1e-4
    assert (by_member(told, "charge_kw")["h0"].max() == 0) == ("battery_kwh" not in story)


def test_one_who_stands_alone_declares_nothing_and_a_run_with_lies_resumes():
    liar = telling(lambda view: {"load_min": 1, "base_load_kw": (1 + view.day) * view.base_load_kw})
    keys = {"defaults.policy": liar, "members.h3.coalition": "none", "time.days": 3}
    result = run_interrupted(load_scenario(write_street(), keys), 2)
    assert_same(result, run_street(keys))
    apart = np.abs(result.members["declared_cost"] - result.members["cost_allocated"])
    assert apart[0] > 0.1 and apart[3] < 1e-9


@pytest.mark.parametrize(
    ("story", "message"),
    [
        ([1], "list from declare"),
        ({"battery_kwhh": 1}, "cannot be declared. Did you mean 'battery_kwh'"),
        ({"import_limit_kw": 1}, "cannot be declared"),
        ({"battery_kwh": -1}, "no scenario could hold"),
        ({"soc_start": 0.01}, "soc_start is below soc_min"),
        ({"ev_kwh": 50, "ev_kw": 7}, "add or remove a device"),
        ({"pv_kw": [1, 2]}, r"pv_kw of shape \(2,\)"),
        ({"base_load_kw": -1}, "Declare at least 0"),
    ],
)
def test_a_story_that_cannot_be_true_is_refused(story, message):
    with pytest.raises(PolicyError, match=f"'Liar' of member 'h0' .*{message}"):
        run_street({"members.h0.policy": telling(lambda view: story)})
    with pytest.raises(PolicyError, match=message):
        check_policy(telling(lambda view: story))
