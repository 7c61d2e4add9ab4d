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
    "codes": ("Zeit;1-1:1.29.0 [kWh];1-1:2.29.0 [kWh]", "{start};0,25;0,5"),
    "codes with tariffs": ("time,1.8.0 kW,1.8.1 kW,1.8.2 kW,2.8.0 kW", "{start},1,0.25,0.75,2"),
    "portuguese": ("Data;Consumo registado (kW);Injeção registada (kW)", "{start};1;2"),
    "dutch": ("Datum;Levering (kW);Teruglevering (kW)", "{start};1;2"),
    "a controlled load": (
        "Time,General usage (kW),Controlled load (kW),Solar feed-in (kW)",
        "{start},0.25,0.75,2",
    ),
    "an inverter's flows": (
        "Time,Consumed directly (W),Energy from grid (W),Energy to grid (W),PV production (W)",
        "{start},500,500,1500,2000",
    ),
    "registers and their sum": (
        "Time,Peak usage kW,Off-peak usage kW,Total usage kW,PV kW",
        "{start},0.25,0.75,1,2",
    ),
    "energy an hour": ("Zeit;Verbrauch (kWh/h);PV (Wh/h)", "{start};1;2000"),
    "tariff registers": ("time,Import T1 kW,Import T2 kW,Export T1 kW", "{start},0.25,0.75,2"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_other_layouts_need_no_option(layout):
    header, row = LAYOUTS[layout]
    lines = (row.format(start=time, end=time + pd.Timedelta(minutes=15)) for time in QUARTERS)
    scenario, _ = imported(write("meter.csv", "\n".join([header, *lines])))
    assert load_of(scenario) == {"meter": [1] * 96} and pv_of(scenario) == [[2] * 96]


NIGHT = [float(not kw) for kw in SUN]
FORTNIGHT = pd.date_range("2025-06-13", periods=14 * 24, freq="h")


def in_kw(columns):
    return write("home.csv", rows(**{f"{name} (kW)": kw for name, kw in columns.items()}))


@pytest.mark.parametrize(
    "columns",
    [
        {"L1": [0.5] * 24, "L2": [0.25] * 24, "L3": [0.25] * 24},
        {"Peak usage": [1 - kw for kw in NIGHT], "Off-peak usage": NIGHT},
    ],
)
def test_phases_and_registers_are_one_healthy_meter(columns):
    scenario, said = imported(in_kw(columns))
    assert load_of(scenario) == {"home": [1] * 24} and "added up" in said and "Warning" not in said


@pytest.mark.parametrize(
    "names", [("Ann", "Bob"), ("Ann usage", "Bob usage"), ("L1", "L2", "L3", "L4")]
)
def test_columns_headed_alike_are_members(names):
    scenario, _ = imported(in_kw(dict.fromkeys(names, H1)))
    assert load_of(scenario) == {name.split()[0]: H1 for name in names}


@pytest.mark.parametrize(
    "columns",
    [
        {"Pobór": H1, "Oddanie": SUN},
        {"Pobór": H1, "Export": SUN},
        {"Yö": NIGHT, "Päivä": SUN},
        {"Consumo medido": H1, "Entregue": SUN},
        {"Main usage": H1, "Boiler load": H2},
        {"Usage": H1, "Controlled load": NIGHT},
    ],
)
def test_columns_that_may_be_one_meters_are_asked_about(columns):
    refused = gridpact("import", in_kw(columns))
    assert refused.status == 2
    first, second = columns
    assert_says(refused.err, "home.csv", first, "--load")
    scenario, _ = imported("home.csv", "--load", first, "--pv", second)
    assert load_of(scenario) == {"home": columns[first]} and pv_of(scenario) == [columns[second]]


def test_a_kind_makes_unlike_columns_members():
    scenario, _ = imported(in_kw({"Ann": H1, "Shop": SUN}), "--kind", "load")
    assert load_of(scenario) == {"Ann": H1, "Shop": SUN}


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


def test_a_total_that_restarts_daily_is_told():
    so_far = pd.Series([0, *SUN[:-1]]).cumsum().tolist()
    file = write("roof.csv", rows(FORTNIGHT, **{"Yield (kWh)": so_far * 14}))
    assert "--cumulative" in gridpact("import", file).out
    assert pv_of(imported(file, "--cumulative")[0]) == [SUN]
