"""Steps, units, clocks and faults."""

import numpy as np
import pandas as pd
import pytest

from support.meters import H1, TIMES, assert_says, load_of, read, refusal, rows, write
from support.scenarios import BANDS

VIENNA = {"time.timezone": "Europe/Vienna"}
LOCAL, OFFSET = "%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M%z"


def spec(**keys):
    return {"profiles.load": {"file": "load.csv", **keys}}


def every(minutes, count, start="2025-06-13", zone=None):
    return pd.date_range(start, periods=count, freq=f"{minutes}min", tz=zone)


@pytest.mark.parametrize("theirs", [1, 10, 15, 60, 120])
@pytest.mark.parametrize("ours", [15, 20, 60])
def test_resampling_conserves_energy(theirs, ours):
    kwh = np.random.default_rng(1).uniform(0, 1, 1440 // theirs)
    table = rows(every(theirs, len(kwh)), **{"h1 (kWh)": kwh})
    by_minute = np.repeat(kwh * 60 / theirs, theirs)
    got = load_of(read(table, {"time.step_minutes": ours}))["h1"]
    assert got == pytest.approx(by_minute.reshape(-1, ours).mean(axis=1))


def test_a_step_that_changes_within_the_file():
    times = every(60, 24).append(every(15, 96, "2025-06-14"))
    scenario = read(rows(times, h1=[1] * 120), spec(unit="kWh") | {"time.days": 2})
    assert load_of(scenario, 0)["h1"] == [1] * 96 and load_of(scenario, 1)["h1"] == [4] * 96
    assert_says(scenario.notes[0], "line 26", "from 60 to 15 minutes")


@pytest.mark.parametrize("stamps", ["start", "end"])
@pytest.mark.parametrize(("day", "hours"), [(0, 24), (5, 12), (5, 24), (5, 72), (13, 24)])
def test_every_other_row_missing_is_no_change_of_step(day, hours, stamps):
    times = every(30, 14 * 48)
    times = times.delete(range(48 * day + 1, 48 * day + 2 * hours - 1, 2))
    times += pd.Timedelta(minutes=30 * (stamps == "end"))
    table = rows(times, h1=[0.5] * len(times))
    options = spec(unit="kWh", stamps=stamps) | {"time.days": 14}
    assert_says(refusal(table, options), "gap", "files.gaps")
    assert load_of(read(table, options | {"files.gaps": "interpolate"}), day)["h1"] == [1] * 48


def test_a_week_at_another_step_is_believed():
    times = every(30, 96).append([every(60, 168, "2025-06-15"), every(30, 96, "2025-06-22")])
    scenario = read(rows(times, h1=[1] * 360), spec(unit="kWh") | {"time.days": 11})
    assert [sum(load_of(scenario, day)["h1"]) / 2 for day in (1, 2, 9)] == [48, 24, 48]
    assert_says(scenario.notes[0], "from 30 to 60 minutes", "1 more")


def test_members_of_a_long_table_keep_their_own_steps():
    table = [["time", "id", "load (Wh)", "pv (Wh)"]]
    for name, minutes in (("1", 60), ("2", 30)):
        table += [[str(time), name, "500", "0"] for time in every(minutes, 1440 // minutes)]
    assert load_of(read(table)) == {"1": [0.5] * 48, "2": [1.0] * 48}


def test_ends_of_intervals_on_request():
    table = rows(every(60, 26, "2025-06-13 01:00"), h1=[*H1, 9, 9])
    day = {"time.start": "2025-06-13"}
    assert_says(refusal(table[:25]), "may mark the end", 'files.stamps = "start"')
    assert_says(refusal(table, day), 'files.stamps = "end"')
    assert load_of(read(table, day | {"files.stamps": "end"}))["h1"] == H1


@pytest.mark.parametrize("wrong", [0, 199, 9999])
def test_a_running_total_with_one_wrong_reading(wrong):
    totals = 100 + np.cumsum([0, *H1])
    totals[5] = wrong
    options = spec(unit="kWh", cumulative=True) | {"files.gaps": "interpolate"}
    got = load_of(read(rows(every(60, 25), h1=totals), options))["h1"]
    assert got == pytest.approx([*H1[:4], *[(H1[4] + H1[5]) / 2] * 2, *H1[6:]])


@pytest.mark.parametrize(("day", "hours"), [("2025-03-30", 23), ("2025-10-26", 25)])
@pytest.mark.parametrize("written", ["local", "offset", "utc", "ends", "clock ends", "reversed"])
def test_days_on_which_the_clock_changes(day, hours, written):
    times, values = every(30, 2 * hours, day, "Europe/Vienna"), list(range(2 * hours))
    half = pd.Timedelta(minutes=30)
    table = {
        "local": rows(times, LOCAL, h1=values),
        "offset": rows(times, OFFSET, h1=values),
        "utc": rows(times.tz_convert("UTC"), OFFSET, h1=values),
        "ends": rows(times + half, LOCAL, h1=values),
        "clock ends": rows(times.tz_localize(None) + half, LOCAL, h1=values),
        "reversed": rows(times[::-1], LOCAL, h1=values[::-1]),
    }[written]
    stamps = "end" if "ends" in written else "start"
    scenario = read(table, VIENNA | {"tariff.bands": BANDS, "files.stamps": stamps})
    assert load_of(scenario)["h1"] == values
    assert scenario.day(0).band.tolist().index(1) == 2 * (8 + hours - 24)


def test_a_clock_change_that_the_scenario_or_the_file_ignores():
    autumn = rows(every(60, 25, "2025-10-26", "Europe/Vienna"), LOCAL, h1=[1] * 25)
    assert_says(refusal(autumn), "line 5", "twice", "time.timezone")
    steady = rows(every(60, 48, "2025-03-30"), h1=range(48))
    assert_says(refusal(steady, VIENNA), "line 4", "skips", "Etc/GMT-1")
    scenario = read(steady, VIENNA | spec(timezone="Etc/GMT-1") | {"time.days": 2})
    assert load_of(scenario, 1)["h1"] == list(range(23, 47))


def test_files_at_different_offsets_need_a_zone():
    load, pv = rows(form="%Y-%m-%dT%H:%M+02:00"), rows(form="%Y-%m-%dT%H:%MZ")
    assert_says(refusal(load, pv=pv), "UTC+0", "UTC+2", "time.timezone")


@pytest.mark.parametrize(
    ("head", "first"),
    [
        ("Time (UTC+1),h1", 23),
        ("Time GMT+02:00,h1", 24),
        ("Time (UTC-05),h1", 17),
        ("Time zone: UTC+1\nTime,h1", 23),
        ("Time (UTC),h1", 22),
    ],
)
def test_an_offset_in_a_heading_or_a_title(head, first):
    table = [[head], *rows(every(60, 72, "2025-06-12"), h1=range(72))[1:]]
    assert load_of(read(table, VIENNA | {"time.start": "2025-06-13"}))["h1"][0] == first


def test_utc_in_another_columns_heading_moves_nothing():
    table = [["Local", "UTC", "h1"]]
    table += [[str(t), str(t - pd.Timedelta(hours=2)), str(t.hour)] for t in TIMES]
    assert load_of(read(table, VIENNA))["h1"] == list(range(24))


def test_a_zero_whose_status_is_missing_is_a_gap():
    table = rows(h1=[0, 1, 0, *[1] * 21], Status=["OK", "OK", "Missing", *["OK"] * 21])
    assert_says(refusal(table), "line 4", "files.gaps")
    scenario = read(table, {"files.gaps": "interpolate"})
    assert load_of(scenario)["h1"] == [0, *[1] * 23] and "'Missing'" in scenario.notes[0]


FAULTS = {
    "no row": (None, ["gap after line 4", "03:00 to 2025-06-13 04:00", "files.gaps"]),
    "empty": ("2025-06-13T03:00,", ["line 5, column 'h1'", "empty", "files.gaps"]),
    "text": ("2025-06-13T03:00,#REF!", ["line 5, column 'h1'", "'#REF!' is not a number"]),
    "infinite": ("2025-06-13T03:00,-inf", ["line 5, column 'h1'", "not a number"]),
    "negative": ("2025-06-13T03:00,-0.01", ["line 5, column 'h1'", "-0.01 is negative"]),
    "twice": ("2025-06-13T03:00,1\n2025-06-13T03:00,1", ["line 6", "duplicate of line 5"]),
    "bad time": ("2025-06-31T03:00,1", ["line 5", "2025-06-31"]),
    "slipped": ("2025-06-13T03:00,1,5", ["line 5", "3 cells"]),
}


def two_days(line):
    table = rows(every(60, 48), h1=H1 * 2)
    table[4:5] = [[line]] if line else []
    return table


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_stops_only_a_run_of_its_day(fault):
    line, parts = FAULTS[fault]
    assert_says(refusal(two_days(line)), "load.csv", *parts)
    assert load_of(read(two_days(line), {"time.start": "2025-06-14"}))["h1"] == H1


@pytest.mark.parametrize(
    ("fault", "key", "rule", "value"),
    [
        ("no row", "gaps", "interpolate", 1.75),
        ("empty", "gaps", "interpolate", 1.75),
        ("empty", "gaps", "zero", 0),
        ("negative", "negatives", "zero", 0),
        ("twice", "duplicates", "mean", 1),
        ("twice", "duplicates", "sum", 2),
    ],
)
def test_a_fault_is_mended_on_request_with_a_note(fault, key, rule, value):
    scenario = read(two_days(FAULTS[fault][0]), {f"files.{key}": rule})
    assert load_of(scenario)["h1"] == [*H1[:3], value, *H1[4:]]
    assert_says(scenario.notes[0], "load.csv", "line")


def test_filling_invents_no_day_and_hides_no_text():
    assert_says(refusal(rows(), {"files.gaps": "zero", "time.days": 2}), "time.days")
    assert_says(refusal(two_days(FAULTS["text"][0]), {"files.gaps": "zero"}), "#REF!")


def test_only_tiny_negative_pv_becomes_zero():
    scenario = read(rows(), pv=rows(h1=[-0.004, *H1[1:]]))
    assert scenario.roster.profiles(0)[1][0].tolist() == [0, *H1[1:]]
    assert_says(scenario.notes[0], "pv.csv, line 2, column 'h1'", "-0.004", "became 0")
    assert_says(refusal(rows(), pv=rows(h1=[-1, *H1[1:]])), "pv.csv, line 2", "negative")


@pytest.mark.parametrize(
    ("heading", "scale", "price"),
    [
        ("price", 1, -5),
        ("EUR/MWh", None, -0.005),
        ("EUR/MWh", 0.001, -0.005),
        ("ct/kWh", None, -0.05),
    ],
)
def test_a_price_is_scaled_once(heading, scale, price):
    file = write("prices.csv", rows(TIMES, **{heading: [-5] * 24}))
    series = {"file": file} | ({"scale": scale} if scale else {})
    assert read(rows(), {"tariff.feed_in": series}).prices.feed_in == pytest.approx([price] * 24)


def test_negative_wholesale_prices_on_the_local_clock(shared):
    file = shared / "data/prices/de_lu_day_ahead_2024.csv"
    expected = pd.read_csv(file, index_col=0).loc["2024-05-11T22":"2024-05-12T22"].squeeze() / 1000
    prices = {"tariff.feed_in": str(file), "tariff.bands.flat.grid_price": str(file)}
    day = read(rows(every(60, 24, "2024-05-12")), VIENNA | prices).prices
    assert day.grid_price == pytest.approx(expected.to_numpy()) and day.feed_in.min() < -0.13
