"""Assets, charges, limits and keys, in the report, the terminal, sweeps and bundled scenarios."""

import html
from pathlib import Path

import pytest
from matplotlib.figure import Figure

from gridpact.runs import load_result, report, run, sweep
from gridpact.runs.sweeps.summary_text import leading_figures
from gridpact.runs.terminal import print_summary
from gridpact.scenarios import load_scenario
from gridpact.scenarios.loading import bundled_names
from support.command import gridpact
from support.invariants import assert_energy_balances, assert_money_adds_up
from support.paths import ROOT
from support.scenarios import at, inline, run_street

STORED = ROOT / "tests/fixtures/result-2-assets"
TRIO = {
    "roof": {"load": 0.0, "pv": at(12, 10)},
    "big": {"load": at(12, 8)},
    "small": {"load": at(12, 2)},
}


def page(result):
    assert report.write_report(result, "page.html") == []
    return html.unescape(Path("page.html").read_text("utf-8"))


def drawn(plot, result, **options):
    return plot(result, Figure().subplots(), **options)


def labels(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_a_stored_result_with_an_asset_opens_and_gets_a_report():
    stored = load_result(STORED)
    assert_energy_balances(stored)
    assert_money_adds_up(stored)
    text = page(stored)
    for heading in ("Shared assets", "Charges and limits", "Statements"):
        assert f"{heading}</h2>" in text
    assert '<th scope="row">elm</th><td>75%</td>' in text and "A capital cost of 2.00 EUR" in text
    assert "counting a demand charge of" in text and "collects a fee of" in text
    assert "curtail" not in text.replace("before any is curtailed", "")
    again = run(load_scenario(STORED), report=False)
    assert list(again.members["payment"]) == pytest.approx(list(stored.members["payment"]), 1e-4)


def test_a_result_of_format_1_gets_a_report_without_them():
    text = page(load_result(ROOT / "tests/fixtures/result-1"))
    assert not any(words in text for words in ("Shared assets", "Charges and", "Statements"))


def test_an_asset_is_in_the_plots_of_the_schedule_and_is_a_square_in_the_graph():
    stored = load_result(STORED)
    for plot in (report.plot_batteries, report.plot_sharing, report.plot_asset_power):
        assert "store (shared)" in labels(drawn(plot, stored))
    assert labels(drawn(report.plot_load, stored)) == ["ash", "elm"]
    nodes = drawn(report.plot_sharing_graph, stored).lines
    assert [node.get_marker() for node in nodes] == ["o", "o", "s"]
    own = stored.schedule.query("name == 'store'").tail(24)
    levels = drawn(report.plot_asset_levels, stored).lines[0].get_ydata()
    assert levels == pytest.approx(list(own["stored_kwh"]))
    net_kw = drawn(report.plot_balance, stored, member="store").lines[-1].get_ydata()[::2]
    assert net_kw == pytest.approx(list(own["net_kw"]))


def test_many_members_and_many_assets_are_grouped():
    assets = [{"name": f"store {k}", "battery_kw": 5, "battery_kwh": 10} for k in range(4)]
    keys = {"population.size": 35, "population.mix": {}, "population.battery_share": 0}
    result = run(load_scenario("town", keys | {"assets": assets, "allocation.rule": "dual"}))
    text = page(result)
    assert "4 shared assets" in text and "Each of 35 owners" in text and "26 others" in text
    assert "Statements" not in text


@pytest.mark.parametrize(
    ("keys", "sentence"),
    [
        (
            {"sharing.fee": 0.05},
            "Members pay 0.50 in all. The operator receives 0.00. A third party collects a fee of "
            "0.50 on 10.00 kWh of shared energy.",
        ),
        ({"sharing.incentive": 0.12}, "receives 2.00. A third party pays an incentive of 1.20"),
        ({"sharing.fee": 0.25}, "No energy is shared, so the operator bills each meter."),
        ({"sharing.keys": "static"}, "leave 3.00 kWh unshared, and cost 0.60 more"),
        (
            {"tariff.demand_charge": 1, "members.small.load": at(7, 2)},
            "The operator receives 2.40, counting a demand charge of 2.00.",
        ),
        (
            {"defaults.export_limit_kw": 1, "members.big.load": 0.0},
            "Members curtail 5.00 kWh of PV.",
        ),
    ],
    ids=lambda value: next(iter(value)) if isinstance(value, dict) else "",
)
def test_the_terminal_and_the_page_say_who_receives_what(keys, sentence, capsys):
    print_summary(result := run(inline(TRIO, keys), report=False))
    assert sentence in capsys.readouterr().out and sentence in page(result)


def test_a_breach_is_given_in_kwh(capsys):
    keys = {"time.days": 3, "forecast.method": "yesterday", "tariff.demand_charge": 0.3}
    keys |= {"defaults.import_limit_kw": 1.6, "defaults.load_min": 0.1, "defaults.elasticity": 1}
    print_summary(result := run_street(keys, count=2, report=False))
    kwh = result.summary["equilibrium"]["breach_kwh"]
    assert f"PASS THEIR LIMITS by {kwh:.2f} kWh" in capsys.readouterr().out


def test_limits_that_never_bind_are_not_mentioned(capsys):
    print_summary(result := run(inline(TRIO, {"defaults.export_limit_kw": 50}), report=False))
    assert "curtail" not in capsys.readouterr().out and "Charges and limits" not in page(result)


def test_a_sweep_shows_the_charges_that_occur_and_keeps_the_assets_figures():
    scenario = inline(TRIO, {"assets": [{"name": "field", "pv": at(9, 3)}]})
    found = sweep(scenario, {"sharing.fee": [None, 0.05]}, workers=1, out="out")
    figures = leading_figures(found)
    assert {"equilibrium.sharing_fee", "equilibrium.operator_revenue"} < {*figures}
    assert figures[0] == "equilibrium.bill" and "equilibrium.demand_charge" not in figures
    assert list(found.results["assets.field.generated_kwh"]) == pytest.approx([3, 3])
    assert "equilibrium.sharing_fee" in Path("out/report.html").read_text("utf-8")


def test_the_bundled_community_shows_what_sharing_is_for():
    result = run(load_scenario("community"), report=False)
    summary, members = result.summary, result.members
    assert_money_adds_up(result)
    assert result.converged and not result.notes and "assumptions" in summary["description"]
    assert summary["devices"] == ["ev", "heat_pump"] and 0 < (members["pv_kw"] > 0).sum() < 10
    assert members["saving"].min() > 0.5
    assert members["saving"].sum() > 0.2 * members["cost_alone"].sum()
    assert summary["assets"]["street battery"]["discharged_kwh"] > 30
    assert summary["equilibrium"]["sharing_fee"] > 1


@pytest.mark.parametrize("name", bundled_names())
def test_new_copies_a_bundled_scenario(name):
    assert gridpact("new", "mine", "--from", name).status == 0
    copy = load_scenario("mine")
    assert copy.name == "mine" and copy.member_names == load_scenario(name).member_names
    assert gridpact("new", "mine", "--from", name).status == 2
    assert name in gridpact("new", "other", "--from", "village").err
    assert name in gridpact("new", "--help").out


def test_check_names_assets_and_charges():
    text = gridpact("check", STORED).out
    assert "1 shared asset(s)" in text and "sharing.fee, tariff.demand_charge." in text


@pytest.mark.parametrize(
    ("name", "figures"),
    [
        ("italian_incentive", {"shared_kwh": 108, "sharing_incentive": -11.88, "bill": 33.00}),
        ("static_keys", {"shared_kwh": 56, "keys_lost_kwh": 24, "keys_cost": 3.84}),
    ],
)
def test_the_examples_give_the_figures_of_the_manual(name, figures):
    result = run(load_scenario(ROOT / f"docs/examples/{name}.toml"), report=False)
    assert "simplification" in result.summary["description"] and not result.notes
    assert {key: result.summary["equilibrium"][key] for key in figures} == pytest.approx(figures)
