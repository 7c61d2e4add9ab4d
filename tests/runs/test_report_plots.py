"""The plots as functions, and the reading of one day that they rest on."""

import io

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from gridpact.runs import report, run
from gridpact.runs.report.source import Source
from gridpact.scenarios import load_scenario
from support.scenarios import inline, run_street


def drawn(plot, result, **options):
    ax = Figure().subplots()
    assert plot(result, ax, **options) is ax
    return ax


def test_every_plot_has_units_or_says_why_it_is_empty():
    overrides = {"time.days": 2, "uncertainty.samples": 20, "operator.policy": "marginal-cost"}
    result, empty = run_street(overrides), set()
    for name in (name for name in report.__all__ if name.startswith("plot_")):
        ax = drawn(getattr(report, name), result)
        assert ax.get_xlabel() if ax.axison else ax.texts[0].get_text().endswith(".")
        empty |= set() if ax.axison else {name.removeprefix("plot_")}
    lacking = {"cars", "heat_pumps", "shortfalls", "asset_power", "asset_levels", "curtailment"}
    assert empty == {"congestion", "line_loading", "metric", "ownership", "saving_errors", *lacking}


def test_a_plot_shows_the_day_asked_for_and_a_member_keeps_its_colour():
    result = run_street({"time.days": 3})
    own = result.schedule.query("name == 'h1'")["base_load_kw"].to_numpy().reshape(3, 24)
    for day, row in ((None, 2), (0, 0), ("2025-06-03", 1), (result.days["date"][1], 1)):
        line = drawn(report.plot_load, result, day=day).lines[1]
        np.testing.assert_array_equal(line.get_ydata()[::2], own[row])
    bar = drawn(report.plot_savings, result).patches[1]
    assert bar.get_width() == result.members["saving"][1]
    assert to_hex(bar.get_facecolor()) == line.get_color()


def test_names_are_not_mathematics_on_a_users_own_axes():
    names = ["_x", r"$\oops$", "$a$"]
    ax = drawn(report.plot_load, run(inline({name: {"load": 1.0} for name in names})))
    ax.figure.savefig(io.BytesIO(), format="png")
    assert [text.get_text() for text in ax.get_legend().get_texts()] == names


def test_a_day_of_25_hours_is_found_and_labelled_by_the_clock():
    overrides = {"population.size": 2, "operator.policy": "fixed", "time.days": 3}
    overrides |= {"time.timezone": "Europe/Vienna", "time.start": "2025-10-25"}
    result = run(load_scenario("town", overrides))
    for date in result.days["date"].dt.date:
        rows = result.schedule[result.schedule["time"].dt.date == date].reset_index(drop=True)
        pd.testing.assert_frame_equal(pd.concat(result.table_parts("schedule", date=date)), rows)
    ax = drawn(report.plot_net_load, result, day=1)
    ticks = dict(zip([t.get_text() for t in ax.get_xticklabels()], ax.get_xticks(), strict=True))
    assert (ticks["04:00"], ticks["24:00"]) == (5, 25)


def test_congestion_of_one_full_edge():
    members = {"a": {"load": 1.0, "pv": 4.0}, "b": {"load": 3.0}}
    result = run(inline(members, {"network.edges": [["a", "b"]], "network.capacity_kw": 2}))
    edge = Source(result).lines.loc["a", "b"]
    assert list(edge[["loading", "full_h", "kwh"]]) == pytest.approx([1, 24, 48], rel=1e-5)
    prices = [line.get_ydata()[0] for line in drawn(report.plot_internal_prices, result).lines]
    assert prices[:2] == pytest.approx([0.1, 0.3], abs=1e-5)
    assert drawn(report.plot_congestion, result).patches[2].get_data().values == [100]
    heat = drawn(report.plot_line_loading, result).collections[0].get_array()
    assert np.allclose(heat, 100, rtol=1e-5)
