"""The operator's objective over two prices."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from gridpact.runs import landscape, run
from gridpact.scenarios import InputError, load_scenario
from support.command import gridpact
from support.scenarios import inline, write_street

BANDS = [
    {"name": "a", "hours": ["00:00-06:00"], "price": 0.3, "grid_price": 0.2, "max_price": 0.5},
    {"name": "b", "hours": ["06:00-16:00"], "price": 0.3, "grid_price": 0.2, "max_price": 0.5},
    {"name": "c", "hours": ["16:00-24:00"], "price": 0.3, "grid_price": 0.2, "max_price": 0.5},
]
HOME, SEARCH = {"home": {"load": 1.0}}, {"operator.policy": "search"}


def legend(found):
    ax = found.plot(Figure().subplots())
    return ax, " | ".join(text.get_text() for text in ax.get_legend().get_texts())


def test_the_numbers_are_those_worked_out_by_hand():
    found = landscape(inline(HOME, SEARCH | {"currency": "EUR"}, BANDS), ("c", "a"), points=7)
    table = found.table
    bill = 6 * table["price_a"] + 10 * found.optimum["b"] + 8 * table["price_c"]
    assert np.allclose(table["objective"], bill - 24 * 0.2)
    clear = (bill - 7.2).abs() > 1e-6
    assert (table["breaks_guarantee"] == (bill > 7.2))[clear].all()
    assert (table["feasible"] != table["breaks_guarantee"]).all() and table["feasible"].any()
    ax, labels = legend(found)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Price c (EUR/kWh)", "Price a (EUR/kWh)")
    marks = {line.get_marker(): tuple(line.get_xydata()[0]) for line in ax.lines}
    assert marks == {"o": (0.3, 0.3), "*": (found.optimum["c"], found.optimum["a"])}
    assert "breaks the bill guarantee" in labels and "served" not in labels


@pytest.mark.parametrize("foresight", ["day", "period"])
def test_a_result_and_its_scenario_give_one_landscape_that_peaks_at_the_optimum(foresight):
    keys = {"time.days": 2, "operator.reprice_days": 2, "operator.foresight": foresight}
    scenario = load_scenario(write_street(2), SEARCH | keys)
    result = run(scenario)
    stored, searched = (landscape(s, ("night", "peak"), points=4) for s in (result, scenario))
    pd.testing.assert_frame_equal(stored.table, searched.table)
    judged = result.days["operator_profit"][: 1 + (foresight == "period")].sum()
    assert stored.table.query("feasible")["objective"].max() == pytest.approx(judged)


def test_unserved_load_and_the_floor_are_told_apart():
    unit = {"name": "gas", "max_kw": 0.6, "cost_linear": 0.25}
    keys = {"operator.generators": [unit], "operator.tie_line_kw": 0.5, "defaults.load_max": 2}
    found = landscape(
        inline(HOME, keys | {"defaults.elasticity": 0.5}, BANDS), ("a", "b"), points=5
    )
    table = found.table
    assert (table["below_floor"] == (table[["price_a", "price_b"]].min(axis=1) < 0.25)).all()
    assert table["unserved_load"].any()
    assert (table["objective"].isna() == table["unserved_load"]).all()
    labels = legend(found)[1]
    assert "cannot be served" in labels and "generators' cost" in labels
    assert "optimum" not in labels  # of a fixed tariff


def test_the_command_writes_the_plot_and_the_numbers():
    run(inline(HOME, SEARCH, BANDS), out="done", report=False)
    files = ("--out", "new/plot.png", "--csv", "grid.csv")
    done = gridpact("landscape", "done", "--prices", "a", "b", "--range", "a=0.2:0.25", *files)
    assert done.status == 0 and Path("new/plot.png").read_bytes().startswith(b"\x89PNG")
    assert pd.read_csv("grid.csv")["price_a"].agg(["min", "max"]).tolist() == [0.2, 0.25]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("--prices", "night", "peek"), "Did you mean 'peak'?"),
        (("--prices", "day", "day"), "two different prices"),
        (("--prices", "day", "peak", "--points", 1), "from 2 to"),
        (("--prices", "day", "peak", "--out", "plot.txt"), ".png, .svg or .pdf"),
        (("--prices", "day", "peak", "--range", "day"), "peak=0.2:0.4"),
        (("--prices", "day", "peak", "--range", "day=0:9"), "limits of 0.06 and 0.45"),
        (("--prices", "day", "peak", "--range", "night=0.1:0.2"), "the axes are"),
    ],
)
def test_bad_options_are_refused_with_a_remedy(options, words):
    done = gridpact("landscape", write_street(2), *options)
    assert done.status == 2 and words in done.err and not Path("landscape.png").exists()


def test_one_price_is_not_enough():
    with pytest.raises(InputError, match="has only 'flat'"):
        landscape(inline(HOME), ("flat", "other"))
    with pytest.raises(InputError, match="two different prices"):
        landscape(inline(HOME, None, BANDS), "ab")
