import json
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gridpact.agents import CoordinatorPolicy, Optimal, Plan, Policy, check_policy
from gridpact.agents.policies.catalogue import MEMBER
from gridpact.agents.policies.member import Learning, PriceThreshold, SelfConsumption
from gridpact.runs import PolicyError, run
from gridpact.scenarios import InputError, load_scenario
from support.command import gridpact
from support.invariants import assert_energy_balances, assert_money_adds_up, assert_same, by_member
from support.scenarios import inline, run_street, write_street

IDLE = """
from gridpact.agents import Plan, Policy, View

class Idle(Policy):
    def plan(self, view: View) -> Plan:
        return Plan(load_kw=view.base_load_kw, battery_kw=0 * view.base_load_kw)
"""
COSTLY = """
import os, pathlib, time
from gridpact.agents import Plan, Policy

class Costly(Policy):
    def __init__(self, folder):
        self.folder, self.power = folder, 0.0

    def plan(self, view):
        time.sleep(0.02)
        pathlib.Path(self.folder, f"pid-{os.getpid()}").touch()
        return Plan(view.base_load_kw, self.power * view.rng.random(24) + 0.01 * len(view.history))

    def learn(self, outcome):
        self.power += 0.1 * abs(outcome.cost)
"""
MIXED = {
    "members.h0.policy": "price-threshold",
    "members.h1.policy": "learning",
    "members.h3.policy": "self-consumption",
    "time.days": 3,
}


def policy_that(plan, **attributes):
    return type("Mine", (Policy,), {"plan": lambda self, view: plan(view), **attributes})


@pytest.mark.parametrize("name", MEMBER.built_in)
def test_built_in_policies_keep_the_contract(name):
    check_policy(MEMBER.built_in[name])


class Counting(Policy):
    calls = 0

    def plan(self, view):
        self.calls += 1
        return Plan(view.base_load_kw, 0.01 * self.calls)


class Gambling(Policy):
    power = 0.0

    def plan(self, view):
        return Plan(view.base_load_kw, self.power)

    def learn(self, outcome):
        self.power = np.random.default_rng().random()


class Remembering(Gambling):
    asked = False

    def plan(self, view):
        self.asked = True
        return super().plan(view)

    def learn(self, outcome):
        self.power = 0.1 * self.asked


@pytest.mark.parametrize(
    ("policy", "fault"),
    [
        (Counting, "asked again"),
        (policy_that(Plan, __init__=lambda self: sys.exit(0)), "__init__.*Mine.*SystemExit"),
        (Gambling, "twin"),
        (Remembering, "twin"),
        (policy_that(lambda view: Plan(view.price), uses_price=False), "uses_price"),
        (policy_that(lambda view: Plan(np.ones(24))), "quarter hours.*shape"),
        (policy_that(lambda view: Plan(1 / view.battery.power_kw)), "no battery.*ZeroDivision"),
    ],
)
def test_the_contract_catches_a_faulty_policy(policy, fault):
    with pytest.raises(PolicyError, match=fault):
        check_policy(policy)


def test_idle_members_pay_as_if_they_had_no_battery_and_a_fixed_load():
    path = write_street()
    Path("street/idle.py").write_text(IDLE)
    idle = run(load_scenario(path, {"defaults.policy": "idle.py:Idle"}), out="first", report=False)
    bare = {f"members.h{k}.battery_kw": 0 for k in range(4)}
    plain = run(load_scenario(path, bare | {"defaults.load_min": 1, "defaults.load_max": 1}))
    assert_allclose(idle.members["payment"], plain.members["payment"], atol=1e-9)
    Path("street/idle.py").unlink()
    assert_same(run("first/scenario.toml"), idle)


def test_policies_load_from_a_module_and_from_an_entry_point(tmp_path, monkeypatch):
    Path("idlers.py").write_text(IDLE)
    Path("idlers-1.dist-info").mkdir()
    Path("idlers-1.dist-info/METADATA").write_text("Name: idlers\nVersion: 1\n")
    Path("idlers-1.dist-info/entry_points.txt").write_text(
        "[gridpact.policies]\nidle = idlers:Idle"
    )
    monkeypatch.syspath_prepend(tmp_path)
    vars(MEMBER).pop("installed", None)
    names = ("passive", "idlers:Idle", "idle")
    bills = {run_street({"defaults.policy": n}).summary["equilibrium"]["bill"] for n in names}
    listing = gridpact("policies").out
    del vars(MEMBER)["installed"], sys.modules["idlers"]
    assert len(bills) == 1
    assert "idlers:Idle" in listing and "marginal-cost" in listing and "charge_below" in listing


def write_to_view(view):
    view.base_load_kw[0] = 0


@pytest.mark.parametrize(
    ("plan", "fault"),
    [
        (lambda view: 1 / 0, "ZeroDivisionError.*test_policies.py, line"),
        (lambda view: Plan(np.nan * view.price), "NaN"),
        (lambda view: Plan(view.base_load_kw[:5]), r"shape \(5,\)"),
        (lambda view: view.base_load_kw, "Return a Plan"),
        (lambda view: Plan(None), "not an array of numbers"),
        (write_to_view, "read-only"),
        (lambda view: view.price.fill(0), "read-only"),
        (lambda view: setattr(view, "pv_kw", 0), "read-only"),
        (lambda view: Plan(1, np.random.default_rng().random()), "two different plans"),
    ],
)
def test_a_faulty_policy_is_named_with_its_member_and_day(plan, fault):
    with pytest.raises(PolicyError, match=f"'Mine' of member 'h1' on 2025-06-02.*{fault}"):
        run_street({"members.h1.policy": policy_that(plan)}, out="out")
    assert not Path("out").exists()


def test_a_plan_is_cut_to_what_is_possible_and_the_cuts_are_counted():
    greedy = policy_that(lambda view: Plan(10 * view.base_load_kw, -100.0))
    result = run_street({"members.h0.policy": greedy})
    assert_energy_balances(result)
    assert_allclose(
        by_member(result, "load_kw")["h0"], 1.2 * by_member(result, "base_load_kw")["h0"]
    )
    assert result.members["cuts"].tolist() == [24, 0, 0, 0]
    assert any("cut" in note for note in result.notes)


def test_self_consumption_stores_noon_for_the_evening():
    load, pv = np.zeros((2, 24))
    load[19], pv[12] = 3, 2
    keys = {"load": load.tolist(), "pv": pv.tolist(), "battery_kw": 5, "battery_kwh": 10}
    keys |= {"soc_min": 0.2, "charge_efficiency": 1, "discharge_efficiency": 1}
    result = run(inline({"a": keys | {"policy": "self-consumption"}}))
    assert result.summary["equilibrium"]["bill"] == pytest.approx(1 * 0.3)
    assert result.summary["cuts"] == 0


def test_price_threshold_takes_its_parameters():
    limits = {"charge_below": 0.25, "discharge_above": 0.4}
    result = run_street({"defaults.policy": "price-threshold", "defaults.parameters": limits})
    price = result.dispatch["price"]
    assert by_member(result, "charge_kw")["h0"][0] == 3
    assert by_member(result, "discharge_kw")["h0"][price >= 0.4].any()
    assert not by_member(result, "discharge_kw")["h0"][price < 0.4].any()


def test_the_learner_comes_to_beat_passive():
    days = {"time.days": 20, "defaults.coalition": "none"}
    late = [
        run_street(days | {"defaults.policy": policy}, 2, 20).days["coalition_cost"][10:].sum()
        for policy in ("learning", "passive")
    ]
    assert late[0] < 0.9 * late[1]


def test_planning_for_many_at_once_equals_asking_each():
    own = {
        f"members.{name}.policy": type(base.__name__, (base,), {})
        for name, base in (("h0", PriceThreshold), ("h1", Learning), ("h3", SelfConsumption))
    }
    batch, each = run_street(MIXED), run_street(MIXED | own)
    assert batch.schedule.equals(each.schedule)
    assert_energy_balances(batch)
    assert_money_adds_up(batch)
    assert batch.summary["allocation"]["individually_rational"]


@pytest.mark.parametrize(
    "overrides",
    [
        {"operator.policy": "search", "operator.parameters.effort": 0.1},
        MIXED | {"members.h2.coalition": "none", "network.kind": "radial"},
    ],
)
def test_messages_one_by_one_equal_the_batch(overrides):
    traced = run_street(overrides, trace=True, out="traced", report=False)
    assert_same(traced, run_street(overrides), atol=1e-9)
    log = [json.loads(line) for line in Path("traced/messages.jsonl").read_text().splitlines()]
    assert {(m["type"], m["from_role"], m["to_role"]) for m in log} == {
        ("TariffOffer", "operator", "coordinator"),
        ("PriceSignal", "coordinator", "prosumer"),
        ("NetLoad", "prosumer", "coordinator"),
        ("NetLoad", "coordinator", "operator"),
    }
    assert {m["from"] for m in log} >= {"h0", "h1", "h2", "h3"}


def test_costly_policies_run_on_processes_and_keep_what_they_learned(tmp_path, monkeypatch):
    monkeypatch.setattr("gridpact.agents.policies.planning._WORTH_STARTING_S", 0.0)
    Path("costly.py").write_text(COSTLY)
    overrides = {"defaults.policy": "costly.py:Costly", "defaults.parameters.folder": str(tmp_path)}
    one = run_street(overrides | {"time.days": 3}, workers=1)
    assert len(list(tmp_path.glob("pid-*"))) == 1
    assert_same(one, run_street(overrides | {"time.days": 3}, workers=2))
    assert len(list(tmp_path.glob("pid-*"))) > 1


class Bidder(Policy):
    """The optimum of a member with no battery, worked out by hand."""

    uses_internal_price = True

    def plan(self, view):
        initial = np.select([(view.hour < 8) | (view.hour >= 21), view.hour < 16], [0.2, 0.3], 0.5)
        wanted = view.base_load_kw * (0.7 + 0.3 * initial / view.price)
        return Plan(np.clip(wanted, view.load_min_kw, view.load_max_kw))


def test_a_policy_that_asks_for_the_internal_price_can_reach_the_optimum():
    result = run_street({"members.h2.policy": Bidder})
    assert result.converged
    assert_allclose(
        result.members["cost_allocated"], run_street().members["cost_allocated"], atol=1e-3
    )


def test_a_price_that_cannot_clear_is_reported_and_still_settled():
    jumpy = policy_that(
        lambda view: Plan(np.where(view.price < 0.2, 3, 1)), uses_internal_price=True
    )
    members = {"a": {"load": 1, "load_max": 3}, "b": {"load": 0, "pv": 2}}
    result = run(inline(members, {"members.a.policy": jumpy}))
    assert not result.converged
    assert any("did not clear" in note for note in result.notes)
    assert_money_adds_up(result)


def test_the_internal_price_is_refused_where_there_is_none():
    with pytest.raises(InputError, match=r"Bidder.*pooled"):
        run_street({"members.h2.policy": Bidder, "sharing.mode": "pooled"})


def test_a_subclass_of_optimal_plans_for_its_own_meter():
    class Selfish(Optimal):
        def plan(self, view):
            return super().plan(view)

    selfish, joint = run_street({"defaults.policy": Selfish}), run_street()
    assert_allclose(selfish.members["cost_alone"], joint.members["cost_alone"], atol=1e-7)
    assert selfish.members["saving"].sum() < joint.members["saving"].sum()
    assert any("forgo the gain of coordination" in note for note in selfish.notes)


def test_a_coordinators_policy_plans_for_every_sub_coalition():
    asked = set()

    class Lazy(CoordinatorPolicy):
        def plan(self, view):
            asked.add(view.names)
            return Plan(view.base_load_kw, 0 * view.battery.power_kw * view.price)

        def learn(self, outcomes):
            asked.add(len(outcomes))

    result = run_street({"coordinator.policy": Lazy}, workers=1)
    passive = run_street({"defaults.policy": "passive"})
    assert_allclose(result.members["payment"], passive.members["payment"], atol=1e-9)
    assert len(asked) == 15 + 1 and 4 in asked


@pytest.mark.parametrize("soc_start", [0.2, 1.0])
@pytest.mark.parametrize("key", ["defaults.policy=self-consumption", "coordinator.policy=ordered"])
def test_batteries_that_follow_the_balance_never_charge_from_the_grid(key, soc_start):
    result = run_street(dict([key.split("=")]) | {"defaults.soc_start": soc_start, "time.days": 2})
    net, charge = by_member(result, "net_kw"), by_member(result, "charge_kw")
    if "ordered" in key:
        net, charge = net.sum(axis=1), charge.sum(axis=1)
    assert charge.to_numpy().any() and not ((charge > 1e-8) & (net > 1e-8)).to_numpy().any()
    assert_energy_balances(result, soc_start=soc_start)
