"""Membership policies, neighbours, and policies that are saved."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gridpact.agents import (
    MembershipPolicy,
    Microgrid,
    OperatorPolicy,
    Plan,
    Policy,
    load_policy,
    save_policy,
)
from gridpact.runs import PolicyError, run
from gridpact.scenarios import InputError, load_scenario
from support.invariants import assert_money_adds_up, assert_same
from support.paths import ROOT
from support.scenarios import at, inline, run_interrupted, run_street, write_street

# a and b save 0.8 together, and c adds nothing. An equal split gives c a third all the same.
TRIO = {"a": {"load": at(12, 4)}, "b": {"load": 0.0, "pv": at(12, 4)}, "c": {"load": at(20, 1)}}
FORMING = {"time.days": 4, "membership.policy": "merge-and-split"}


def coalitions(result):
    return (
        result.table("member_days")["coalition"].to_numpy().reshape(len(result.days), -1).tolist()
    )


def test_a_group_that_would_gain_leaves_and_does_not_come_back():
    result = run(inline(TRIO, FORMING | {"allocation.rule": "equal"}), report=False)
    assert coalitions(result) == [["main"] * 3] + [["group_1", "group_1", "none"]] * 3
    assert result.days["size_group_1"].tolist() == [0, 2, 2, 2]
    assert_money_adds_up(result)


@pytest.mark.parametrize(
    "keys",
    [
        {"allocation.rule": "dual"},
        {"allocation.rule": "equal", "membership.parameters.least_gain": 0.14},
    ],
)
def test_nobody_leaves_a_split_in_the_core_or_for_too_little(keys):
    assert coalitions(run(inline(TRIO, FORMING | keys), report=False)) == [["main"] * 3] * 4


@pytest.mark.parametrize(
    ("fee", "last"), [(0.39, ["group_1", "group_1", "none"]), (0.41, ["none"] * 3)]
)
def test_those_who_gain_more_than_their_fees_merge(fee, last):
    keys = FORMING | {"defaults.coalition": "none", "membership.fee": fee}
    assert coalitions(run(inline(TRIO, keys), report=False)) == [["none"] * 3] + [last] * 3


@pytest.mark.parametrize("extra", [0, 1e-10, -1e-10])
@pytest.mark.parametrize(
    ("keys", "second"),
    [
        ({"defaults.coalition": "none"}, ["group_1", "group_1", "none"]),
        ({"allocation.rule": "equal"}, ["group_1", "group_1", "none"]),
        ({"allocation.rule": "equal", "membership.fee": 0.6}, ["none", "main", "main"]),
    ],
)
def test_rounding_decides_no_tie(keys, second, extra):
    # Either buyer could take all of the PV.
    rivals = TRIO | {"b": {"load": 0.0, "pv": at(12, 5)}, "c": {"load": at(12, 4 + extra)}}
    assert coalitions(run(inline(rivals, FORMING | keys), report=False))[1] == second


@pytest.mark.parametrize("tested", [True, False])
def test_the_group_that_gains_most_is_exact_wherever_every_cost_is_known(tested):
    gains = []

    class Asker(MembershipPolicy):
        def choose(self, view):
            groups = [[k for k in range(11) if mask >> k & 1] for mask in range(1, 2**11)]
            most = max(view.savings(groups) - [view.day.saving[group].sum() for group in groups])
            gains.append((view.blocking("main")[1], most))
            return {}

    keys = {"time.days": 8, "population.size": 11, "population.mix": {}, "operator.policy": "fixed"}
    keys |= {"membership.policy": Asker, "allocation.stability": tested}
    run(load_scenario("town", keys), report=False, workers=1)
    found, most = np.array(gains).T
    assert most.max() > 0.01
    assert_allclose(found, most, atol=1e-6)


@pytest.mark.parametrize("more", [{}, {"time.lookahead_hours": 12, "allocation.stability": False}])
def test_coalitions_form_alike_in_a_run_that_was_interrupted(more):
    keys = FORMING | {"defaults.coalition": "none", "allocation.rule": "equal"} | more
    result = run_interrupted(load_scenario(write_street(6, 4), keys), 3)
    assert_same(result, run_street(keys, 6, 4))
    assert len({tuple(day) for day in coalitions(result)}) > 2


def test_a_policy_of_ones_own_can_ask_what_any_group_would_save():
    asked = []

    class Founder(MembershipPolicy):
        def choose(self, view):
            asked.append([*view.savings([[0, 1], [2, 0]]), *view.split([2, 1, 0])])
            return {"c": "solo"}

    result = run(inline(TRIO, {"time.days": 2, "membership.policy": Founder}), workers=1)
    assert_allclose(asked, [[0.8, 0, 0, 0.4, 0.4]], atol=1e-9)
    assert coalitions(result)[1] == ["main", "main", "solo"]


@pytest.mark.parametrize(
    ("moves", "message"),
    [
        (["a"], "returned list"),
        ({"d": "main"}, "'d', who is no member"),
        ({"a": ""}, "not be empty"),
    ],
)
def test_a_faulty_move_is_named(moves, message):
    policy = type("Bad", (MembershipPolicy,), {"choose": lambda self, view: moves})
    with pytest.raises(PolicyError, match=f"Membership policy 'Bad' on 2025-06-02 .*{message}"):
        run(inline(TRIO, {"time.days": 2, "membership.policy": policy}))


@pytest.mark.parametrize("table", ["neighbours", "imitation", "network"])
def test_a_member_sees_its_neighbours_last_policies_and_outcomes(table):
    seen = {}

    class Watcher(Policy):
        def plan(self, view):
            seen[view.day] = view.neighbours
            return Plan(view.base_load_kw)

    keys = {f"{table}.kind": "ring", "members.h0.policy": Watcher, "members.h1.policy": "passive"}
    days = run_street(keys | {"time.days": 2}, workers=1).table("member_days")
    assert [(n.name, n.policy, n.outcome) for n in seen[0]] == [
        ("h1", "passive", None),
        ("h3", "optimal", None),
    ]
    assert [each.outcome.gain for each in seen[1]] == days["gain"][[1, 3]].tolist()


def test_prices_can_be_used_alike_wherever_they_come_from():
    seen = []

    class Steady(OperatorPolicy):
        def offer(self, view):
            seen.extend([view.initial, view.last[-1].prices])
            return None if view.round else {"night": 0.2}

        def learn(self, outcome):
            seen.append(outcome.prices)

    run_street({"operator.policy": Steady}, workers=1, report=False)
    assert isinstance(seen[1], np.ndarray) and isinstance(seen[-1], dict)
    for prices in seen:
        assert (prices["day"], prices[2], prices.max(), len(prices)) == (0.3, 0.5, 0.5, 3)
        assert dict(prices) == dict(prices.items()) == {"night": 0.2, "day": 0.3, "peak": 0.5}
        assert "day" in prices and prices.get("dusk") is None
        assert_allclose(2 * prices - seen[-1] + np.asarray(prices)[:], [0.4, 0.6, 1])


def test_a_trained_policy_goes_on_in_another_run_and_is_stored_with_it():
    model = Microgrid(
        load_scenario(write_street(), {"time.days": 3, "defaults.policy": "learning"})
    )
    while model.running:
        model.step_day()
    trained = model.prosumers[0].policy
    save_policy(trained, "street/trained.policy")
    assert_allclose(load_policy("street/trained.policy").worth, trained.worth)
    scenario = load_scenario(write_street(), {"defaults.policy": "trained.policy"})
    policies = [each.policy for each in Microgrid(scenario).prosumers]
    assert policies[0] is not policies[1] and policies[1].tries.sum() == 3
    first = run(scenario, out="first", report=False)
    assert_same(first, run("first", report=False))
    with pytest.raises(InputError, match="exists"):
        save_policy(trained, "street/trained.policy")
    with pytest.raises(InputError, match="holds a Learning"):
        run_street({"operator.policy": "trained.policy"})


def test_a_saved_policy_of_each_format_loads():
    policy = load_policy(ROOT / "tests/fixtures/learning-1.policy")
    assert (policy.exploration, policy.choice, len(policy.habits)) == (0.25, 2, 4)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"import os", "not a saved policy"),
        (b"gridpact policy 2 3.11\n", "later release"),
        (b"gridpact policy 1 2.7\n_make_function", "code of Python 2.7"),
        (b"gridpact policy 1 3.11\n\x80", "could not be loaded"),
    ],
)
def test_a_file_that_holds_no_policy_is_refused(content, message, tmp_path):
    (tmp_path / "bad.policy").write_bytes(content)
    with pytest.raises(InputError, match=message):
        load_policy("bad.policy")


@pytest.mark.parametrize(
    ("choose", "message"),
    [
        (lambda view: view.savings([["h0", "h1"]]), "list of positions"),
        (lambda view: view.savings([0, 1]), "list of positions"),
        (lambda view: view.blocking("zz"), "nobody was in a coalition 'zz'"),
        (lambda view: {"h0": "None"}, "Write 'none' to stand alone"),
    ],
)
def test_a_slip_in_a_membership_policy_is_explained(choose, message):
    policy = type("Slip", (MembershipPolicy,), {"choose": lambda self, view: choose(view)})
    with pytest.raises(PolicyError, match=message):
        run_street({"membership.policy": policy, "time.days": 2})
