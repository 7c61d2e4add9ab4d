"""What must hold in every result, checked from its files alone."""

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

TABLES = ("members", "schedule", "flows", "dispatch", "rounds", "days", "member_days")


def _sites(result):
    """The members, and then the assets."""
    assets = [{"name": name} | own for name, own in result.summary.get("assets", {}).items()]
    if not assets:
        return result.members
    sites = pd.concat([result.members, pd.DataFrame(assets)], ignore_index=True)
    return sites.fillna(dict.fromkeys(sites.select_dtypes("number"), 0))


def by_member(result, column):
    """A column of the schedule, with a row for each interval and a column for each site."""
    names = _sites(result)["name"]
    return pd.DataFrame(result.schedule[column].to_numpy().reshape(-1, len(names)), columns=names)


def _owned(result, size):
    """Each member's size of a device, with a row for each interval."""
    if not result.has_table("ownership"):
        return np.tile(result.members[size], (len(result.dispatch), 1))
    daily = result.table("ownership")[size].to_numpy().reshape(len(result.days), -1)
    intervals = (result.days["hours"] * 60 / result.summary["step_minutes"]).round().astype(int)
    return np.repeat(daily, intervals, axis=0)


def assert_energy_balances(
    result, efficiency=0.96, soc_start=0.2, soc_min=0.1, loss=0.0, refilled=True
):
    step_h, members = result.summary["step_minutes"] / 60, _sites(result)
    load, pv, charge, discharge, stored, net = (
        by_member(result, name).to_numpy()
        for name in ("load_kw", "pv_kw", "charge_kw", "discharge_kw", "stored_kwh", "net_kw")
    )
    capacity = members["battery_kwh"].to_numpy()
    others = [by_member(result, f"{name}_kw") for name in result.summary.get("devices", [])]
    assert_allclose(net, sum(others, load) + charge - discharge - pv, atol=1e-8)
    if "ev_kw" in result.schedule:
        _assert_cars_balance(result, step_h, efficiency)
    if "heat_pump_kw" in result.schedule:
        power, heat = (by_member(result, f"heat_pump_{name}") for name in ("kw", "stored_kwh"))
        assert (power >= 0).all(axis=None) and (heat >= -1e-5).all(axis=None)
        assert (power.max().to_numpy() <= members["heat_pump_kw"] + 1e-8).all()
        assert (heat.max().to_numpy() <= members["heat_store_kwh"] + 1e-5).all()
    assert not (charge * discharge)[:, : len(result.members)].any()  # an asset's parts may differ
    assert (np.maximum(charge, discharge) <= members["battery_kw"].to_numpy() + 1e-8).all()
    change = step_h * (efficiency * charge - discharge / efficiency)
    if "pooled_kw" in result.schedule:
        pooled = by_member(result, "pooled_kw").to_numpy()
        lost = -pooled.sum(axis=1)
        assert (lost > -1e-6).all() and (result.has_table("lines") or (lost < 1e-6).all())
        change += step_h * pooled
    capacity = np.tile(capacity.astype(float), (len(stored), 1))
    capacity[:, : len(result.members)] = _owned(result, "battery_kwh")
    arrives = np.diff(capacity, axis=0, prepend=0) > 0
    arrives[0] = True
    before = np.where(arrives, soc_start * capacity, np.roll(stored, 1, axis=0))
    assert_allclose(stored - (1 - loss) ** (step_h / 24) * before, change, atol=1e-6)
    assert (stored >= soc_min * capacity - 1e-6).all() and (stored <= capacity + 1e-6).all()
    day_ends = np.cumsum(result.days["hours"] / step_h).round().astype(int) - 1
    if refilled and not result.summary.get("lookahead_hours"):
        assert (stored[day_ends] >= soc_start * capacity[day_ends] - 1e-6).all()

    dispatch = result.dispatch
    lost = -by_member(result, "received_kw").sum(axis=1)
    assert_allclose(dispatch["net_kw"], net.sum(axis=1) + lost, atol=1e-6)
    assert (lost > -1e-6).all() and (result.has_table("lines") or (lost < 1e-6).all())
    supplied = dispatch.eval("generation_kw + import_kw - export_kw + operator_pv_kw - spill_kw")
    assert_allclose(supplied, dispatch["net_kw"] + dispatch["customers_kw"], atol=1e-5)
    if result.has_table("lines"):
        assert not (result.table("lines")["loading"] > 1 + 1e-6).any()


def _assert_cars_balance(result, step_h, efficiency):
    power, stored, used = (
        by_member(result, f"ev_{name}").to_numpy() for name in ("kw", "stored_kwh", "used_kw")
    )
    change = step_h * (np.where(power > 0, efficiency * power, power / efficiency) - used)
    gap = np.diff(stored, axis=0) - change[1:]
    gap[:, : len(result.members)] *= np.diff(_owned(result, "ev_kwh"), axis=0) == 0
    assert_allclose(gap, 0, atol=1e-5)
    assert not (power * used).any() and (power <= _sites(result)["ev_kw"].to_numpy() + 1e-8).all()
    assert (stored >= -1e-5).all() and (stored <= _sites(result)["ev_kwh"].to_numpy() + 1e-5).all()


def assert_money_adds_up(result):
    as_one = np.all(result.days.get("size_main") == len(result.members))
    if as_one and not result.has_table("lines") and "operator_revenue" not in result.days:
        dispatch = result.dispatch  # there is one meter, whose bill follows from the prices
        rate = dispatch["price"].where(dispatch["net_kw"] > 0, dispatch["feed_in"])
        bill = result.summary["step_minutes"] / 60 * (rate * dispatch["net_kw"]).sum()
        assert_allclose(result.summary["equilibrium"]["bill"], bill, atol=1e-6, rtol=1e-7)
    days = result.days
    sums = result.table("member_days").groupby("date").sum(numeric_only=True)
    slack = {"atol": 1e-7 * sums["cost_alone"].abs().max() + 1e-8}
    assert_allclose(sums["payment"], days["bill"], **slack)
    assert_allclose(sums["cost_allocated"], days["coalition_cost"], **slack)
    assert_allclose(sums["cost_alone"], days["alone_coalition_cost"], **slack)
    assert_allclose(sums["saving"], sums["cost_alone"] - sums["cost_allocated"], **slack)
    assert_allclose(result.members["payment"].sum(), result.summary["equilibrium"]["bill"], **slack)
    if result.has_table("statements"):
        _assert_statements_add_up(result, slack)


def _assert_statements_add_up(result, slack):
    rows, days = result.table("statements"), result.days
    charges = ["energy_bought", "energy_sold", "sharing_fee", "sharing_incentive", "demand_charge"]
    costs = ["payment", "own_cost", "asset_running_cost", "asset_capital_cost"]
    assert_allclose(
        rows[[*charges, "asset_bill", "transfer"]].sum(axis=1), rows["payment"], **slack
    )
    assert_allclose(rows[costs].sum(axis=1), rows["cost_allocated"], **slack)
    coalition = result.table("member_days")["coalition"]
    assert_allclose(rows.groupby(["date", coalition])["transfer"].sum(), 0, **slack)
    third_party = sum(days.get(name, 0) for name in ("sharing_fee", "sharing_incentive"))
    revenue = days.get("operator_revenue", days["bill"])
    assert_allclose(revenue + third_party, days["bill"], **slack)
    if not result.dispatch["customers_kw"].any():
        assert_allclose(revenue - days["operator_cost"], days["operator_profit"], **slack)
    if not result.summary["assets"]:
        sums, step_h = (
            rows.groupby("date").sum(numeric_only=True),
            result.summary["step_minutes"] / 60,
        )
        for name in charges[2:]:
            assert_allclose(sums[name], days.get(name, 0), **slack)
        traded = (sums["bought_kwh"] - sums["sold_kwh"]).sum()
        assert_allclose(traded, step_h * result.dispatch["net_kw"].sum(), atol=1e-5)


def assert_same(first, second, atol=0.0, but=None):
    """With `but`, columns of that name and the counts of work are left out."""
    for name in TABLES:
        exact = {"check_exact": True} if atol == 0 else {"atol": atol, "rtol": 0}
        tables = [result.table(name) for result in (first, second)]
        if but:
            tables = [t.filter(regex=f"^(?!{but}|share_|coalitions_solved)") for t in tables]
        pd.testing.assert_frame_equal(*tables, obj=name, **exact)
