"""`gridpact import` and `gridpact new`."""

from pathlib import Path

import pandas as pd
import pytest

from gridpact.scenarios import load_scenario
from support.command import gridpact
from support.meters import H1, H2, TIMES, assert_says, load_of, rows, write

SUN = [max(0, 6 - abs(hour - 12)) / 2 for hour in range(24)]


def imported(*arguments):
    finished = gridpact("import", *arguments, "--out", "new")
    assert finished.status == 0, finished.err
    return load_scenario("new"), finished.out


def pv_of(scenario):
    return scenario.roster.profiles(0)[1].tolist()


@pytest.mark.parametrize("row", range(12))
def test_the_utilities_downloads_give_their_totals(shared, row):
    answer = pd.read_csv(shared / "data/export_answers.csv").iloc[row]
    options = ["--unit", "kWh", "--gaps", "zero"] if "cumulative" in answer.unit else []
    scenario, _ = imported(shared / "data/exports" / answer.file, *options)
    is_pv = answer.file.startswith("pv") or "Produced" in answer.column or "Inj" in answer.column
    kw = pd.read_csv("new/pv.csv" if is_pv else "new/load.csv", index_col=0).squeeze()
    day = kw[kw.index.str.contains(answer.day.lstrip("-") + "T")]
    assert scenario.timeline.step_minutes == answer.step_minutes
    assert day.sum() * scenario.timeline.step_h == pytest.approx(answer.day_kwh, abs=1e-6)


def test_a_repeated_hour_loses_no_energy(shared):
    file = shared / "data/exports/fluvius.csv"
    table = pd.read_csv(file, sep=";", decimal=",")
    imported(file, "--gaps", "zero")
    kw = pd.read_csv("new/load.csv", index_col=0).squeeze()
    assert kw.index.str.startswith("2023-10-29").sum() == 100
    assert kw.sum() / 4 == pytest.approx(table.Volume[table.Register.str.match("Off")].sum())


def test_a_folder_of_downloads_becomes_a_scenario_that_runs():
    Path("in").mkdir()
    write("in/ann_load.csv", rows(**{"Usage (kWh)": H1}))
    write("in/ann_pv.csv", rows(**{"P [W]": [1000 * kw for kw in SUN]}))
    write("in/=1+1.csv", rows(kW=H2))
    scenario, said = imported("in")
    assert load_of(scenario) == {"=1+1": H2, "ann": H1} and pv_of(scenario) == [[0] * 24, SUN]
    assert Path("new/load.csv").read_text().startswith("start,'=1+1,ann\n")
    assert_says(said, "'Usage (kWh)', kWh per interval; 29.000 kWh", "mean W", "--stamps end")
    assert gridpact("run", "new", "--no-report", "--set", "operator.policy=fixed").status == 0


def test_a_missing_unit_is_asked_for():
    refused = gridpact("import", write("street.csv", rows()))
    assert refused.status == 2 and not Path("imported").exists()
    assert_says(refused.err, "street.csv", "--unit")
    assert load_of(imported("street.csv", "--unit", "kw")[0]) == {"h1": H1, "h2": H2}


def test_load_from_import_export_and_production():
    net = [load - pv for load, pv in zip(H1, SUN, strict=True)]
    columns = {"Import kWh": [max(x, 0) for x in net], "Export kWh": [min(x, 0) for x in net]}
    scenario, _ = imported(write("home.csv", rows(**columns, **{"Solar kWh": SUN})))
    assert load_of(scenario) == {"home": H1} and pv_of(scenario) == [SUN]


def test_a_net_meter():
    scenario, _ = imported(write("home.csv", rows(kWh=[2, -1] * 12)), "--net")
    assert load_of(scenario) == {"home": [2, 0] * 12} and pv_of(scenario) == [[0, 1] * 12]


def test_chosen_columns_are_added():
    write("home.csv", rows(**{"A (kW)": H1, "B (kW)": H2, "C (kW)": SUN}))
    scenario, _ = imported("home.csv", "--load", "A", "--load", "b", "--pv", "C", "--name", "007")
    assert load_of(scenario) == {"007": [a + b for a, b in zip(H1, H2, strict=True)]}
    assert_says(gridpact("import", "home.csv", "--load", "Z").err, "'Z'", "'A (kW)'")


def test_files_of_one_member_continue_but_may_not_contradict():
    write("a.csv", rows(kW=H1))
    write("b.csv", [*rows(TIMES + pd.Timedelta(days=1), kW=H2), *rows(kW=H1)[-1:] * 2])
    _, said = imported("a.csv", "b.csv", "--name", "x")
    assert pd.read_csv("new/load.csv").x.tolist() == H1 + H2 and "exact duplicate" in said
    refused = gridpact("import", "a.csv", write("c.csv", rows(kW=H2)), "--name", "x")
    assert_says(refused.err, "c.csv", "different load")


def test_a_gap_is_told_and_left_empty():
    table = rows(pd.date_range("2025-06-13", periods=48, freq="h"), kW=H1 * 2)
    del table[4]
    scenario, said = imported(write("home.csv", table))
    assert scenario.timeline.start.day == 14 and len(pd.read_csv("new/load.csv")) == 47
    assert_says(said, "gap after line 4", "--gaps", "1 of 2 days")


def test_a_typical_year_joins_the_load_in_standard_time():
    typical = [["Month", "Day", "Hour", "AC Output (kW)"]]
    typical += [["6", str(day), str(h), str(SUN[h])] for day in (12, 13) for h in range(24)]
    load = rows(pd.date_range("2023-06-13", periods=24, freq="h"), kW=H1)
    files = write("a.csv", load), write("b.csv", typical)
    scenario, _ = imported(*files, "--name", "x", "--timezone", "America/Denver")
    assert pv_of(scenario) == [[0, *SUN[:-1]]]


@pytest.mark.parametrize("option", ["--unit", "--timezone", "--date-order", "--kind", "--gaps"])
def test_a_wrong_option_is_named(option):
    refused = gridpact("import", write("home.csv", rows(kW=H1)), option, "other")
    assert refused.status == 2
    assert_says(refused.err, f"{option} is 'other'")


def test_a_new_scenario_runs_and_is_never_overwritten():
    assert gridpact("new", "my street").status == 0
    assert "Warning" not in gridpact("check", "my street").out
    assert gridpact("run", "my street", "--no-report").status == 0
    write("my street/load.csv", "mine")
    assert gridpact("new", "my street").status == 2
    assert Path("my street/load.csv").read_text() == "mine"


QUARTERS = pd.date_range("2025-06-13", periods=96, freq="15min")
LAYOUTS = {
    "types in rows": (
        "MPRN,Serial,Read Value,Read Type,Date and End Time",
        "10012345678,0024,1,Import (kW),{end:%d-%m-%Y %H:%M}\n"
        "10012345678,0024,2,Export (kW),{end:%d-%m-%Y %H:%M}",
    ),
    "a revision date": (
        "USAGE_DATE,REVISION_DATE,START_TIME,END_TIME,Delivered kWh,Received kWh",
        "{start:%m/%d/%Y},06/20/2025 07:12,{start:%H:%M},{end:%H:%M},0.25,0.5",
    ),
    "a row of units": (
        "Zeit;Zählpunktnummer;PV Produktion;Verbrauch\n[dd.MM.yyyy HH:mm];;[Wh];[K Wh]",
        "{start:%d.%m.%Y %H:%M};643000000000000001;500;0,25",
    ),
    "a site's flows": ("Time,Home (kW),Solar (kW),Battery (kW)", "{start},1,2,-1"),
    "tariff registers": ("time,Import T1 kW,Import T2 kW,Export T1 kW", "{start},0.25,0.75,2"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_other_layouts_need_no_option(layout):
    header, row = LAYOUTS[layout]
    lines = (row.format(start=time, end=time + pd.Timedelta(minutes=15)) for time in QUARTERS)
    scenario, _ = imported(write("meter.csv", "\n".join([header, *lines])))
    assert load_of(scenario) == {"meter": [1] * 96} and pv_of(scenario) == [[2] * 96]
