"""Fees, incentives, demand charges, limits and keys in whole runs, mostly worked by hand."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gridpact.agents import CoordinatorPolicy, Plan, Policy
from gridpact.market.errors import InfeasibleError, PolicyError
from gridpact.runs import run
from gridpact.scenarios import InputError, load_scenario
from support.invariants import assert_money_adds_up, assert_same
from support.scenarios import at, inline, run_interrupted, run_street, write_street

# At noon the roof has 10 kW to spare, and the others need 8 and 2. Prices are 0.3 and 0.1.
TRIO = {
    "roof": {"load": 0.0, "pv": at(12, 10)},
    "big": {"load": at(12, 8)},
    "small": {"load": at(12, 2)},
}
LOSSLESS = {"charge_efficiency": 1, "discharge_efficiency": 1, "soc_min": 0, "soc_start": 0}


def play(members, overrides=None):
    result = run(inline(members, overrides), report=False)
    assert_money_adds_up(result)
    return result, result.summary["equilibrium"]


def statements(result):
    return result.table("statements").set_index("name")


@pytest.mark.parametrize(
    ("keys", "bill", "operator", "shared"),
    [
        ({"sharing.fee": 0.05}, 0.5, 0.0, 10),
        ({"sharing.fee": 0.25}, 2.0, 2.0, 0),
        ({"sharing.incentive": 0.12}, 0.8, 2.0, 10),
        ({"sharing.incentive": 0.0}, 2.0, 2.0, 0),
        ({"sharing.keys": "static"}, 0.6, 0.6, 7),
        ({"sharing.keys": "static", "sharing.fee": 0.05}, 0.95, 0.6, 7),
        ({"sharing.keys": "static", "sharing.incentive": 0.1}, 1.3, 2.0, 7),
    ],
)
@pytest.mark.parametrize("solver", ["auto", "conic"])
def test_who_receives_each_sum(keys, bill, operator, shared, solver):
    result, totals = play(TRIO, keys | {"coordinator.solver": solver})
    found = [totals[name] for name in ("bill", "operator_revenue", "shared_kwh")]
    assert found == pytest.approx([bill, operator, shared], abs=1e-6)
    assert totals["operator_profit"] == pytest.approx(operator, abs=1e-6)
    assert sum(kwh for *_, kwh in result.flows.edges(data="kwh")) == pytest.approx(shared)


def test_static_keys_export_what_a_member_cannot_use():
    result, totals = play(TRIO, {"sharing.keys": "static", "allocation.rule": "mid-market"})
    assert (totals["keys_cost"], totals["keys_lost_kwh"]) == pytest.approx((0.6, 3))
    rows = statements(result)
    assert_allclose(
        rows[["bought_kwh", "sold_kwh", "received_kwh"]], [[0, 3, 0], [3, 0, 5], [0, 0, 2]]
    )
    assert_allclose(rows["payment"], [-0.3 - 1.4, 0.9 + 1.0, 0.4])
    fitted = {
        name: keys | {"allocation_key": key}
        for (name, keys), key in zip(TRIO.items(), (0, 4, 1), strict=True)
    }
    assert play(fitted, {"sharing.keys": "static"})[1]["keys_cost"] == pytest.approx(0)


def test_a_group_that_leaves_divides_its_surplus_by_its_own_keys():
    costs = play(TRIO, {"sharing.keys": "static"})[0].coalitions.set_index("members")["cost"]
    assert costs[["roof+big", "roof+small", "big+small"]].tolist() == pytest.approx([-0.2, -0.8, 3])


@pytest.mark.parametrize(("key", "rate", "gain"), [("fee", 0.06, 0.07), ("incentive", 0.06, 0.03)])
def test_mid_market_gives_both_sides_half_of_the_gain(key, rate, gain):
    result, _ = play(TRIO, {f"sharing.{key}": rate, "allocation.rule": "mid-market"})
    assert_allclose(result.members["saving"], gain * np.array([10, 8, 2]))


def test_a_fee_of_the_whole_spread_leaves_everyone_alone_and_one_of_zero_changes_nothing():
    plain, free = run_street(), run_street({"sharing.fee": 0})
    assert_same(plain, free, but=".*(sharing_fee|operator_revenue|shared_kwh)")
    spread = np.select(
        [np.arange(24) < 8, np.arange(24) < 16, np.arange(24) < 21], [0.14, 0.24, 0.44], 0.14
    )
    dear = run_street({"sharing.fee": spread.tolist()})
    assert_allclose(dear.members["cost_allocated"], plain.members["cost_alone"], atol=1e-6)
    assert plain.members["saving"].sum() > 0.1 and not dear.flows.edges


def test_a_battery_spreads_a_peak_that_is_charged_for():
    # 6 kWh are needed in the sixth hour, so the peak falls to 1 kW. The wear is 0.001·(5 + 25).
    home = {"load": at(5, 6), "battery_kw": 6, "battery_kwh": 6, "wear": 0.001} | LOSSLESS
    _, totals = play({"home": home}, {"tariff.demand_charge": 2.0})
    assert (totals["peak_kw"], totals["demand_charge"]) == pytest.approx((1, 2))
    assert totals["coalition_cost"] == pytest.approx(1.8 + 2 + 0.03)
    assert totals["operator_revenue"] == pytest.approx(3.8)


def test_peaks_at_other_hours_are_paid_for_once():
    homes = {"early": {"load": at(7, 4)}, "late": {"load": at(19, 3)}}
    result, _ = play(homes, {"tariff.demand_charge": 1.0})
    assert_allclose(result.members["saving"], [1.5, 1.5])
    assert_allclose(statements(result)[["demand_charge", "transfer"]], [[4, -1.5], [0, 1.5]])
    result, _ = play(homes, {"tariff.demand_charge": 1.0, "allocation.rule": "dual"})
    assert_allclose(result.members["saving"], [0, 3], atol=1e-6)


def test_a_neighbours_unused_export_limit_is_worth_the_feed_in():
    homes = {"roof": {"load": 0.0, "pv": at(12, 10)}, "other": {"load": 0.0}}
    result, totals = play(homes, {"defaults.export_limit_kw": 3, "allocation.rule": "dual"})
    assert (totals["bill"], totals["curtailed_kwh"]) == pytest.approx((-0.6, 4))
    assert_allclose(result.members["cost_allocated"], [-0.3, -0.3], atol=1e-6)


@pytest.mark.parametrize("solver", ["auto", "conic"])
def test_an_import_limit_that_cannot_be_kept_is_refused(solver):
    homes, keys = {"a": {"load": at(7, 4)}, "b": {"load": 0.5}}, {"coordinator.solver": solver}
    with pytest.raises(InfeasibleError, match=r"07:00, 'a', 'b' cannot keep.* of 4,.* 0.5 kW"):
        play(homes, keys | {"defaults.import_limit_kw": 2})
    with pytest.raises(InfeasibleError, match=r"07:00, 'a' alone cannot keep.* of 3,.* by 1 kW"):
        play(homes, keys | {"defaults.import_limit_kw": 3})


def test_a_coordinator_of_ones_own_must_keep_the_limits():
    class Greedy(CoordinatorPolicy):
        def plan(self, view):
            return Plan(view.base_load_kw, view.import_limit_kw + np.ones(24))

    with pytest.raises(PolicyError, match="passes their import_limit_kw"):
        run_street({"coordinator.policy": Greedy, "defaults.import_limit_kw": 1.5})


def test_a_wrong_forecast_can_pass_a_limit_and_says_so():
    keys = {"time.days": 3, "forecast.method": "yesterday", "tariff.demand_charge": 0.3}
    keys |= {"defaults.import_limit_kw": 1.6, "defaults.load_min": 0.1, "defaults.elasticity": 1}
    result = run_street(keys, count=2)
    assert_money_adds_up(result)
    over = (result.dispatch["net_kw"] - 3.2).clip(lower=0).sum()
    assert over > 0.1 and result.summary["equilibrium"]["breach_kwh"] == pytest.approx(over, 1e-3)
    assert any("passed their import_limit_kw" in note for note in result.notes)


EACH = {
    "fee": {"sharing.fee": 0.05},
    "fee near the spread": {"sharing.fee": 0.2},
    "incentive": {"sharing.incentive": 0.1},
    "demand": {"tariff.demand_charge": 0.5},
    "limits": {"defaults.export_limit_kw": 0.4, "defaults.import_limit_kw": 4},
    "assets": {"assets": [{"name": "store", "battery_kw": 5, "battery_kwh": 12}]},
}


@pytest.mark.parametrize("name", EACH)
@pytest.mark.parametrize("hours", [0, 12])
def test_dual_stays_in_the_core_and_a_run_resumes(name, hours):
    keys = EACH[name] | {"allocation.rule": "dual", "time.days": 2, "time.lookahead_hours": hours}
    result = run_interrupted(load_scenario(write_street(), keys), 1)
    assert_money_adds_up(result)
    stability = result.summary["allocation"]["stability"]
    assert (stability["method"], stability["in_core"]) == ("exact", True)
    assert_same(result, run_street(keys, report=False))
    unlisted = run_street(keys | {"allocation.list_coalitions": False}, report=False)
    assert unlisted.summary["allocation"]["stability"]["in_core"] is True


@pytest.mark.parametrize("name", [*EACH, "keys"])
def test_no_tariff_on_a_grid_beats_the_search(name):
    keys = EACH.get(name, {"sharing.keys": "static"}) | {"allocation.rule": "equal"}
    keys |= {"operator.policy": "search", "operator.guarantee": "welfare"}
    scenario = load_scenario(write_street(3, 1), keys)
    found, day = run(scenario, report=False), scenario.day(0)
    terms, setting, best = day.terms, scenario.setting, -np.inf
    scheduler = setting.scheduler(
        setting.optimum(day.members, terms.initial_tariff), terms.initial_tariff
    )
    promised, edges = (
        found.summary["baseline"]["coalition_cost"],
        (terms.pricing.low, terms.pricing.high),
    )
    axes = [np.append(np.linspace(low, high, 9), 0.26) for low, high in zip(*edges, strict=True)]
    for prices in np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 3):
        schedule = scheduler.schedule(day.members, terms.tariff(prices))
        net_kw, supply = schedule.meter_kw[0], terms.supply
        cost = np.where(net_kw > 0, supply.grid_price, supply.export_price) @ net_kw
        if schedule.cost <= promised:
            best = max(best, schedule.bills.sum() - schedule.metering.third_party - cost)
    assert found.converged and found.summary["equilibrium"]["operator_profit"] >= best - 1e-3 * best


def test_a_policy_sees_the_charges():
    seen = []

    class Looks(Policy):
        def plan(self, view):
            seen.append((view.demand_charge, view.sharing_cost[0], view.import_limit_kw))
            return Plan(view.base_load_kw)

    keys = {"tariff.demand_charge": 0.4, "sharing.incentive": 0.05, "defaults.policy": Looks}
    run(inline(TRIO, keys), workers=1, report=False)
    assert seen[0] == pytest.approx((0.4, 0.15, np.inf))


class Bidder(Policy):
    uses_internal_price = True

    def plan(self, view):
        return view.plan_at(view.price)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"sharing.incentive": 0.21}, "feed_in plus sharing.incentive is 0.31 .* above the price"),
        ({"sharing.fee": -0.01}, "sharing.fee is -0.01 .* must not be negative"),
        ({"sharing.fee": 0.1, "sharing.incentive": 0.1}, "both set"),
        ({"sharing.fee": 0.1, "sharing.mode": "pooled"}, "past the meters"),
        ({"sharing.keys": "static", "allocation.rule": "dual"}, "under sharing.keys = 'static'"),
        ({"sharing.keys": "static", "members.big.allocation_key": 0.8}, "and 'small' not"),
        ({"sharing.keys": "static", "defaults.allocation_key": 0}, "every allocation_key is 0"),
        ({"tariff.demand_charge": 1, "network": {"kind": "ring", "loss": 0.1}}, "billed as one"),
        ({"defaults.import_limit_kw": 9, "coordinator.policy": "ordered"}, "cannot heed"),
        ({"sharing.fee": 0.1, "defaults.policy": Bidder}, "settle everything under sharing.fee"),
        (
            {"sharing.fee": 0.31, "tariff.feed_in": -0.1, "tariff.demand_charge": 1},
            "gain more by curtailing",
        ),
    ],
)
def test_what_cannot_be_planned_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        run(inline(TRIO, keys), report=False)


def test_one_member_without_a_limit_lifts_it_for_all_with_a_note():
    result, totals = play({"roof": TRIO["roof"] | {"export_limit_kw": 1}, "other": {"load": 0.0}})
    assert totals["bill"] == pytest.approx(-1)
    assert any("no export_limit_kw for 'other'" in note for note in result.notes)


@pytest.mark.parametrize("keys", [{"tariff.demand_charge": 0.3}, {"defaults.export_limit_kw": 0.3}])
def test_no_sub_coalition_of_the_community_falls_back(keys):
    result = run(load_scenario("community", keys | {"time.days": 2}), report=False)
    assert result.summary["fallbacks"] == 0


def surprised(yesterday, today, overrides):
    """Each member's day, when its net load by hour was forecast as `yesterday`'s."""
    for name, sign in (("load", 1), ("pv", -1)):
        kw = np.maximum(sign * np.hstack([list(yesterday.values()), list(today.values())]), 0)
        rows = (f"2025-06-0{2 + h // 24}T{h % 24:02d}:00,{a},{b}" for h, (a, b) in enumerate(kw.T))
        Path(f"{name}.csv").write_text("\n".join(["time,a,b", *rows]))
    keys = {"profiles.load": "load.csv", "profiles.pv": "pv.csv", "time.start": "2025-06-03"}
    return play({"a": {}, "b": {}}, keys | {"forecast.method": "yesterday"} | overrides)[0].members


@pytest.mark.parametrize(("hour", "kw"), [(8, 4), (8, 5), (18, 4)])
def test_a_peak_that_another_member_makes_instead_is_charged_to_that_one(hour, kw):
    days = {"a": at(8, 4), "b": at(8, 0)}, {"a": at(8, 0), "b": at(hour, kw)}
    assert_allclose(
        surprised(*days, {"tariff.demand_charge": 1})["payment"], [0, 1.3 * kw], 0, 1e-6
    )


@pytest.mark.parametrize(("today", "charge"), [(at(18, 5), 1.6), (at(8, 3), 3), (at(18, 4), 0.3)])
def test_whoever_keeps_to_its_plan_pays_nothing_for_a_new_peak(today, charge):
    days = {"a": at(8, 4), "b": at(18, 3)}, {"a": at(8, 4), "b": today}
    members = surprised(*days, {"tariff.demand_charge": 1})
    assert_allclose(members["deviation_charge"], [0, charge], atol=1e-6)


@pytest.mark.parametrize("keys", [{"sharing.fee": 0.2}, {"sharing.incentive": 0}])
def test_members_who_share_nothing_pay_their_own_bills_whatever_the_forecast(keys):
    days = {"a": at(8, 1), "b": at(8, -1)}, {"a": at(8, 6), "b": at(8, -3)}
    assert_allclose(surprised(*days, keys)["payment"], [1.8, -0.3], atol=1e-6)


def test_the_fee_on_unforeseen_sharing_falls_on_the_receiver():
    days = {"a": at(8, 5), "b": at(8, -1)}, {"a": at(8, 6), "b": at(8, -3)}
    members = surprised(*days, {"sharing.fee": 0.05})
    assert_allclose(members["deviation_charge"], [0.3, -2 * 0.25], atol=1e-6)


def test_a_limit_that_fails_on_what_the_coalition_left_in_store_says_so():
    members = {
        "a": {"load": [3, 0, 0, 0, 0, 1], "battery_kw": 3, "battery_kwh": 12, "soc_start": 0.7},
        "b": {"load": 1, "import_limit_kw": 9},
    }
    hours = {"00:00-16:00": 0.2, "16:00-24:00": 0.4}
    bands = [{"name": h, "hours": [h], "price": p, "grid_price": 0.1} for h, p in hours.items()]
    keys = {"time.days": 3, "time.lookahead_hours": 24, "defaults.import_limit_kw": 2}
    with pytest.raises(InfeasibleError, match=r"coalition left in its stores.*lookahead_hours = 0"):
        run(inline(members, keys, bands))
    assert len(run(inline(members, keys | {"time.lookahead_hours": 0}, bands)).days) == 3


def test_nash_says_when_it_has_no_weights_to_go_by():
    keys = {"tariff.demand_charge": 1, "allocation.rule": "nash"}
    result, _ = play({"a": {"load": at(8, 4)}, "b": {"load": at(18, 3)}}, keys)
    assert_allclose(result.members["saving"], [1.5, 1.5], atol=1e-6)
    assert any("weight of nash is 0" in note for note in result.notes)


@pytest.mark.parametrize(
    ("keys", "hint"),
    [
        ({"tariff.fee": 0.1}, "There is a key 'sharing.fee'"),
        ({"tariff.export_limit_kw": 1}, "'defaults.export_limit_kw'"),
        ({"allocation.weights": "load"}, "go in allocation.parameters"),
        ({"sharing.fee": "0.05"}, "without quotation marks"),
        ({"assets": [{"name": "roof", "pv": 1, "discount_rate": 5}]}, "5% is 0.05"),
        ({"assets": [{"name": "roof", "pv": 1, "shares": {}}]}, "sum to 0"),
        ({"assets": [{"name": "b", "pv_kw": 1, "battery_kw": 1, "battery_kwh": 1}]}, "a pv series"),
    ],
)
def test_a_likely_slip_gets_its_remedy(keys, hint):
    with pytest.raises(InputError, match=hint):
        inline(TRIO, keys)


def test_a_default_key_is_no_assets_key():
    keys = {"assets": [{"name": "roof", "pv": 10}], "sharing.keys": "static"}
    _, totals = play({"a": {"load": 5}, "b": {"load": 5}}, keys | {"defaults.allocation_key": 1})
    assert totals["bill"] == pytest.approx(0, abs=1e-9)


def test_an_asset_among_generated_members_has_their_weather():
    keys = {"population.size": 3, "operator.policy": "fixed", "time.days": 2}
    scenario = load_scenario("town", keys | {"assets": [{"name": "roof", "pv_kw": 30}]})
    pv_kw = run(scenario).schedule.query("name == 'roof'")["pv_kw"].to_numpy().reshape(2, 24)
    assert (pv_kw[:, :4] == 0).all() and 10 < pv_kw.max() < 30 and (pv_kw[0] != pv_kw[1]).any()
