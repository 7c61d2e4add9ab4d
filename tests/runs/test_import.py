"""`gridpact import` and `gridpact new`."""

from pathlib import Path

import pandas as pd
import pytest

from support.command import gridpact
from support.downloads import FORTNIGHT, QUARTERS, SUN, imported, in_kw, pv_of
from support.meters import H1, H2, TIMES, assert_says, load_of, rows, write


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


@pytest.mark.parametrize("days", [1, 14])
@pytest.mark.parametrize("total", [False, True])
def test_one_bad_reading_does_not_make_load_pv(total, days):
    kwh = pd.Series(H1 * days).cumsum() + 5000 if total else pd.Series(H1 * days)
    kwh[10] = 0 if total else 9999
    said = gridpact("import", write("home.csv", rows(FORTNIGHT[: 24 * days], kWh=kwh))).out
    assert "Taken as load" in said and ("running total in" in said) == total


def test_one_bad_reading_does_not_make_pv_load():
    kwh = SUN * 14
    kwh[26] = 9999
    assert pv_of(imported(write("roof.csv", rows(FORTNIGHT, kWh=kwh)))[0]) == [SUN]


@pytest.mark.parametrize(
    ("wrong", "warning"),
    [([9999], "9,999 kW at 2025-06-15 00:00"), ([0] * 24, "until 2025-06-16 00:00")],
)
def test_import_and_check_warn_of_a_stand_in_for_no_reading(wrong, warning):
    kwh = H1 * 14
    kwh[48 : 48 + len(wrong)] = wrong
    _, said = imported(write("home.csv", rows(FORTNIGHT, **{"Usage (kWh)": kwh})))
    assert warning in said and warning in gridpact("check", "new").out


def test_a_systems_size_is_no_unit():
    refused = gridpact("import", write("pv.csv", rows(**{"Yield of 5 kW roof": SUN})))
    assert_says(refused.err, "does not give its unit", "--unit")


def test_a_battery_inside_the_load_is_told():
    columns = {"Grid import": H1, "Grid export": SUN, "Solar": SUN, "Battery charge": H2}
    assert_says(imported(in_kw(columns))[1], "Warning", "'Battery charge (kW)'", "count twice")
    assert "battery in" not in gridpact("import", in_kw(columns | {"Load": H1})).out


@pytest.mark.parametrize("name", ["meter_kwh", "flat (Wh)", "shed (MJ)"])
def test_a_members_name_is_not_read_back_as_a_unit(name):
    table = rows(QUARTERS, **{"Load (kW)": [1] * 96, "PV (kW)": [2] * 96})
    scenario, _ = imported(write(f"{name}.csv", table))
    assert load_of(scenario) == {name: [1] * 96} and pv_of(scenario) == [[2] * 96]


def test_a_total_that_restarts_daily_is_asked_about():
    so_far = pd.Series([0, *SUN[:-1]]).cumsum().tolist()
    file = write("roof.csv", rows(FORTNIGHT, **{"Yield (kWh)": so_far * 14}))
    assert "--no-cumulative" in gridpact("import", file).err
    assert pv_of(imported(file, "--cumulative")[0]) == [SUN]


def test_what_a_folder_holds_besides_is_told():
    Path("in/2024").mkdir(parents=True)
    write("in/ann.csv", rows(kW=H1))
    write("in/bob.xls", "")
    assert_says(imported("in")[1], "Warning", "bob.xls", "2024", "not read")


def test_the_printed_total_has_the_filled_gaps_and_a_long_one_is_told():
    table = [row for row in rows(FORTNIGHT[:48], **{"PV (kW)": SUN * 2}) if row[1] != "0.0"]
    said = gridpact("import", write("roof.csv", table), "--gaps", "interpolate").out
    assert_says(said, "42.500 kWh", "over 13 hours from 2025-06-13 18:00", "--gaps zero")
    assert pd.read_csv("imported/pv.csv").roof.sum() == 42.5


def test_a_lone_file_in_utc_and_a_repeated_file_are_told():
    for name in ("a.csv", "b.csv"):
        write(name, rows(form="%Y-%m-%dT%H:%MZ", kW=H1))
    assert "--timezone" in gridpact("import", "a.csv").out
    assert "repeats 24 intervals" in imported("a.csv", "b.csv", "--name", "x")[1]


def test_a_new_meters_total_leaves_a_gap_that_says_why():
    kwh = [*(9000 + pd.Series(H1).cumsum()), *(300 + pd.Series(H1).cumsum())]
    said = gridpact("import", write("home.csv", rows(FORTNIGHT[:48], kWh=kwh))).out
    assert_says(said, "line 26", "starts anew at 300.25")


def test_the_new_folder_is_not_among_what_was_passed_over():
    write("home.csv", rows(kW=H1))
    finished = gridpact("import", ".")
    assert finished.status == 0 and "was not read" not in finished.out
