"""Policies that act within the day, on what really happens."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gridpact.agents import Action, CoordinatorPolicy, Optimal, Plan, Policy, check_policy
from gridpact.agents.policies.coordinator import OptimalCoordinator, OrderedCoordinator
from gridpact.agents.policies.member import PriceThreshold, SelfConsumption
from gridpact.runs import PolicyError, run
from gridpact.scenarios import InputError, load_scenario
from support.invariants import (
    assert_energy_balances,
    assert_money_adds_up,
    assert_same,
    by_member,
)
from support.scenarios import at, inline, run_interrupted, run_street, write_street

WRONG = {"forecast.method": "yesterday", "time.days": 3}
BATTERY = {"battery_kw": 3, "battery_kwh": 4, "soc_min": 0.25, "soc_start": 0.5, "wear": 0.01}
BATTERY |= {"charge_efficiency": 1, "discharge_efficiency": 1}


class Idle(Policy):
    def plan(self, view):
        return Plan(view.base_load_kw)


def acting(act, base=Idle):
    return type("Acting", (base,), {"act": lambda self, now: act(now)})


def test_an_action_is_cut_only_to_what_is_possible_and_midnight_has_no_rule():
    wishes = {3: 9.0, 20: -1.0, 21: -9.0}
    policy = acting(lambda now: Action(5.0, wishes.get(now.interval, 0.0)))
    home = {"load": 1.0, "load_max": 2} | BATTERY
    result = run(inline({"a": home}, {"defaults.policy": policy}), report=False)
    schedule = result.schedule
    assert_allclose(schedule["stored_kwh"][[2, 3, 20, 21, 23]], [2, 4, 3, 1, 1])
    assert (schedule["load_kw"] == 2).all() and result.members["cuts"][0] == 24
    assert result.summary["equilibrium"]["bill"] == pytest.approx(0.3 * (48 + 2 - 3))


def test_a_moment_shows_the_real_day_once_and_in_order():
    seen = []

    def watch(now):
        seen.append(now)
        return now.planned

    result = run_street(WRONG | {"members.h0.policy": acting(watch)}, workers=1, report=False)
    assert [now.interval for now in seen] == 3 * list(range(24))
    own = result.schedule.query("name == 'h0'")
    assert_allclose([now.pv_kw for now in seen], own["pv_kw"])
    assert_allclose([now.base_load_kw for now in seen], own["base_load_kw"])
    assert_allclose([now.price for now in seen], result.dispatch["price"])
    assert_allclose([now.last_net_kw for now in seen[25:48]], result.dispatch["net_kw"][24:47])
    assert (seen[30].view.pv_kw[12], seen[30].battery.capacity_kwh) == (seen[12].pv_kw, 8)


@pytest.mark.parametrize("keys", [{}, WRONG, WRONG | {"time.lookahead_hours": 24}], ids=str)
def test_following_the_plan_changes_nothing(keys):
    follows = acting(lambda now: now.planned, Optimal)
    assert_same(run_street(keys | {"defaults.policy": follows}), run_street(keys), 1e-7, "policy")


def test_self_consumption_stores_only_a_real_surplus_and_covers_only_a_real_shortage():
    result = run_street(WRONG | {"defaults.policy": "self-consumption"})
    surplus = by_member(result, "pv_kw") - by_member(result, "base_load_kw")
    assert (by_member(result, "charge_kw") <= surplus.clip(lower=0) + 1e-9).all(axis=None)
    assert (by_member(result, "discharge_kw") <= (-surplus).clip(lower=0) + 1e-9).all(axis=None)
    foreseen = run_street({"time.days": 3, "defaults.policy": "self-consumption"})
    assert result.members["saving"].sum() == pytest.approx(foreseen.members["saving"].sum(), 0.1)
    assert_energy_balances(result, refilled=False)
    assert_money_adds_up(result)


@pytest.mark.parametrize(
    ("key", "name", "base"),
    [
        ("defaults.policy", "self-consumption", SelfConsumption),
        ("defaults.policy", "price-threshold", PriceThreshold),
        ("coordinator.policy", "ordered", OrderedCoordinator),
    ],
)
@pytest.mark.parametrize("keys", [{}, WRONG], ids=str)
def test_a_built_in_block_does_what_each_of_its_members_would(key, name, base, keys):
    each = type("Each", (base,), {})
    assert_same(run_street(keys | {key: each}), run_street(keys | {key: name}), 1e-7, "policy")


def test_ordered_batteries_follow_the_real_balance():
    result = run_street(WRONG | {"coordinator.policy": "ordered"})
    battery = (by_member(result, "charge_kw") - by_member(result, "discharge_kw")).sum(axis=1)
    before = result.dispatch["net_kw"] - battery
    assert (battery * before <= 1e-9).all() and (battery.abs() <= before.abs() + 1e-9).all()


def test_one_who_departs_from_its_plan_pays_what_that_adds_to_the_bill():
    # The plan shares b's 2 kW, which saves each 0.2. Then a draws 1 kW more, at 0.3.
    greedy = acting(lambda now: Action(load_kw=1.5 * now.base_load_kw))
    homes = {"a": {"load": at(12, 2), "load_max": 2}, "b": {"load": 0.0, "pv": at(12, 2)}}
    result = run(inline(homes, {"members.a.policy": greedy}), report=False)
    assert_allclose(result.members["deviation_charge"], [0.3, 0], atol=1e-9)
    assert_allclose(result.members["saving"], [0.2, 0.2], atol=1e-9)
    assert_allclose(result.members["payment"], [0.7, -0.4], atol=1e-9)


def test_days_that_are_only_tried_leave_the_policy_as_it_is():
    class Counting(Idle):
        calls = 0

        def act(self, now):
            self.calls += 1
            return Action(battery_kw=-0.1 * now.last_net_kw)

        def learn(self, outcome):
            assert self.calls == 24
            self.calls = 0

    keys = {"time.days": 3, "defaults.policy": Counting, "operator.policy": "marginal-cost"}
    result = run_interrupted(load_scenario(write_street(), keys), 2)
    assert_money_adds_up(result)
    battery = by_member(result, "charge_kw") - by_member(result, "discharge_kw")
    assert np.abs(battery - by_member(result, "alone_battery_kw")).max(axis=None) > 0.1


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"time.lookahead_hours": 24, "defaults.self_discharge": 0.1, "defaults.shift_share": 0.1},
        {"tariff.demand_charge": 0.5, "sharing.fee": 0.03, "members.h1.policy": "passive"},
    ],
    ids=str,
)
def test_planning_again_costs_less_than_keeping_to_a_wrong_plan(keys):
    def cost(more):
        result = run_street(keys | {"time.days": 3, "allocation.rule": "dual"} | more, report=False)
        assert_money_adds_up(result)
        assert_energy_balances(result, loss=keys.get("defaults.self_discharge", 0))
        return result.summary["equilibrium"]["coalition_cost"]

    foreseen, kept = cost({}), cost(WRONG)
    assert foreseen < cost(WRONG | {"coordinator.policy": "replanning"}) < kept
    assert cost({"coordinator.policy": "replanning"}) == foreseen


@pytest.mark.parametrize("keys", [{}, {"tariff.demand_charge": 0.5, "time.lookahead_hours": 6}])
def test_planning_again_on_the_same_forecast_gives_the_same_day(keys):
    class Always(OptimalCoordinator):
        def act(self, now):
            return now.replan()

    keys = keys | {"defaults.shift_share": 0.1, "defaults.self_discharge": 0.05}
    again, once = run_street(keys | {"coordinator.policy": Always}), run_street(keys)
    assert_allclose(again.schedule["net_kw"], once.schedule["net_kw"], atol=1e-4)
    assert_allclose(again.members["cost_alone"], once.members["cost_alone"], atol=1e-5)


def test_a_coordinator_cannot_overrule_a_members_own_policy():
    class Charger(CoordinatorPolicy):
        def plan(self, view):
            return Plan(view.base_load_kw)

        def act(self, now):
            return Action(battery_kw=np.ones(len(now.view.names)))

    result = run_street({"coordinator.policy": Charger, "members.h0.policy": "passive"})
    assert by_member(result, "charge_kw").iloc[0].tolist() == [0, 1, 0, 1]


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda now: None, "returned NoneType from act"),
        (lambda now: Action(battery_kw=float("nan")), "battery_kw with NaN"),
        (lambda now: Action(load_kw=np.ones(24)), r"load_kw of shape \(24,\)"),
        (lambda now: 1 / 0, "ZeroDivisionError"),
        (lambda now: now.replan(), "only a coordinator"),
    ],
)
def test_a_faulty_act_is_named(act, message):
    with pytest.raises(PolicyError, match=f"'Acting' of member 'h1' .*{message}"):
        run_street({"members.h1.policy": acting(act)}, report=False)
    with pytest.raises(PolicyError, match=message):
        check_policy(acting(act))


def test_a_helper_that_happens_to_be_named_act_is_not_called():
    class Old(Idle):
        def act(self, observation, noise):
            raise AssertionError

    result = run_street({"defaults.policy": Old}, report=False)
    assert result.converged and any("not written as act(self, now)" in n for n in result.notes)


def test_an_adjust_that_cannot_be_used_is_noted(caplog):
    class Own(Idle):
        def adjust(self, view, plan):
            raise AssertionError

    assert any("adjust of 'Own' is never" in n for n in run_street({"defaults.policy": Own}).notes)
    caplog.clear()
    check_policy(Own)
    assert "only a subclass of Optimal" in caplog.text


def test_acting_on_a_pooled_plan_is_refused():
    for key, policy in (("defaults", acting(None, Optimal)), ("coordinator", "replanning")):
        with pytest.raises(InputError, match="count on"):
            run_street({f"{key}.policy": policy, "sharing.mode": "pooled"})
