"""Batteries and PV that members own in shares."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gridpact.agents import Microgrid
from gridpact.runs import run
from gridpact.scenarios import InputError, load_scenario
from support.invariants import assert_energy_balances, assert_money_adds_up, assert_same
from support.scenarios import at, inline, run_interrupted, run_street, write_street

HOMES = {"a": {"load": at(12, 8)}, "b": {"load": at(12, 2)}}
ROOF = {"name": "roof", "pv": at(12, 10)}
STORE = {"name": "store", "battery_kw": 5, "battery_kwh": 12, "wear": 0.004}
SUN = [0, 0, 1, 5, 4, 1, 0, 0]


def test_a_member_alone_takes_its_share_along():
    result = run(inline(HOMES, {"assets": [ROOF | {"shares": {"a": 0.25, "b": 0.75}}]}))
    assert_allclose(result.members["cost_alone"], [0.3 * 5.5, -0.1 * 5.5])
    assert result.summary["equilibrium"]["coalition_cost"] == pytest.approx(0)
    assert dict(result.flows["roof"]) == {
        "a": {"kwh": 8, "storage_kwh": 0},
        "b": {"kwh": 2, "storage_kwh": 0},
    }
    noon = result.schedule[result.schedule["time"].dt.hour == 12].set_index("name")
    assert noon["net_kw"].to_dict() == {"a": 8, "b": 2, "roof": -10}
    assert_allclose(result.table("asset_shares")["generated_kwh"], [2.5, 7.5])


def test_an_asset_has_its_own_meter_so_even_its_owner_pays_the_fee():
    result = run(inline(HOMES, {"assets": [ROOF], "sharing.fee": 0.05}), report=False)
    assert_allclose(result.members["cost_alone"], [0.9 + 0.25, -0.3 + 0.1])


def test_static_keys_divide_an_assets_output():
    result = run(inline(HOMES, {"assets": [ROOF], "sharing.keys": "static"}), report=False)
    assert result.summary["equilibrium"]["shared_kwh"] == pytest.approx(7)


@pytest.mark.parametrize(("rate", "daily"), [(0.05, 3650 * 0.12950457 / 365), (0.0, 1.0)])
def test_capital_is_a_daily_cost_of_the_owners_and_no_payment(rate, daily):
    money = {"capital_cost": 3650, "lifetime_years": 10, "discount_rate": rate}
    result = run(inline(HOMES, {"assets": [ROOF | money | {"shares": {"b": 1}}]}), report=False)
    assert result.summary["equilibrium"]["coalition_cost"] == pytest.approx(daily)
    assert result.summary["assets"]["roof"]["capital_cost"] == pytest.approx(daily)
    assert_allclose(result.table("statements")["asset_capital_cost"], [0, daily])
    assert_money_adds_up(result)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"sharing.fee": 0.04, "time.lookahead_hours": 12},
        {"forecast.method": "yesterday", "tariff.demand_charge": 0.3},
        {"coordinator.policy": "ordered"},
        {"uncertainty.samples": 50, "sharing.incentive": 0.1},
        {"uncertainty.samples": 50, "defaults.export_limit_kw": 0.5},
    ],
    ids=str,
)
def test_the_coalition_runs_an_asset_as_it_would_a_member_with_no_load(keys):
    keys = keys | {"time.days": 2, "allocation.rule": "equal"}
    own = STORE | {"pv": SUN, "pv_kw": 6}
    listed = run_street(keys | {"members": [own | {"load": 0.0}]}, report=False)
    shared = run_street(keys | {"assets": [own | {"shares": {"h0": 0.1, "h2": 0.9}}]})
    assert_energy_balances(shared)
    assert_money_adds_up(shared)
    assert shared.schedule["name"].tolist() == listed.schedule["name"].tolist()
    for column in ("net_kw", "stored_kwh", "received_kw"):
        assert_allclose(shared.schedule[column], listed.schedule[column], atol=1e-4)
    assert shared.summary["uncertainty"] == pytest.approx(listed.summary["uncertainty"], abs=1e-4)


def test_owners_in_other_coalitions_each_run_their_own_part():
    keys = {"assets": [STORE], "members": [{"name": "h3", "coalition": "none"}]}
    keys |= {"time.days": 3, "time.lookahead_hours": 24, "defaults.soc_start": 0.6}
    result = run_interrupted(load_scenario(write_street(), keys), 2)
    assert_same(result, run_street(keys, report=False))
    assert_money_adds_up(result)
    parts = result.table("asset_shares").pivot(index="date", columns="name", values="charged_kwh")
    assert_allclose(parts["h0"], parts["h1"], atol=1e-8)
    assert np.abs(parts["h0"] - parts["h3"]).max() > 0.01


def test_generated_members_own_an_asset_that_is_a_node_and_no_player():
    keys = {"population.size": 40, "operator.policy": "fixed", "assets": [STORE]}
    model = Microgrid(load_scenario("town", keys))
    model.step_day()
    assert model.graph.nodes["store"]["agent"] is None and model.graph.out_degree("store")
    assert len(model.prosumers) == len(model.last_day.cost_allocated) == 40
    assert model.last_day.assets["stored_kwh"][0, -1] == pytest.approx(
        model.last_day.owned_kwh.sum()
    )


@pytest.mark.parametrize(
    ("asset", "message"),
    [
        ({"shares": {"a": 50, "b": 50}}, "shares sum to 100"),
        ({"shares": {"a": 1.5, "b": -0.5}}, "shares.b is -0.5"),
        ({"shares": {"aa": 1}}, "names 'aa', who is not a member"),
        ({"name": "A"}, "named like a member"),
        ({"capital_cost": 100}, "needs lifetime_years"),
        ({"battery_kw": 1, "battery_kwh": 1, "soc_min": 0.5}, "for 'roof', soc_start is below"),
        ({"ev_kwh": 50}, "ev_kwh"),
    ],
)
def test_a_faulty_asset_is_refused(asset, message):
    with pytest.raises(InputError, match=message):
        inline(HOMES, {"assets": [ROOF | asset]})


def test_an_asset_with_nothing_in_it_or_on_a_network_is_refused():
    with pytest.raises(InputError, match="neither a battery nor PV"):
        inline(HOMES, {"assets": [{"name": "half", "battery_kw": 5}]})
    with pytest.raises(InputError, match=r"no place in \[network\]"):
        inline(HOMES, {"assets": [ROOF], "network.kind": "ring"})


def test_rounded_shares_and_an_inherited_battery_are_noted():
    keys = {"assets": [ROOF | {"shares": {"a": 0.333, "b": 0.666}}]}
    notes = inline(HOMES, keys | {"defaults.battery_kw": 1, "defaults.battery_kwh": 1}).notes
    assert "scaled to sum to 1" in notes[0] and "takes a battery from [defaults]" in notes[1]
