"""Files that name their clock, or number their hours."""

import numpy as np
import pandas as pd
import pytest

from support.meters import assert_says, load_of, read, refusal, rows

DAYS = pd.date_range("2025-06-12", periods=72, freq="h")
IN_LONDON = {"time.timezone": "Europe/London", "time.start": "2025-06-13"}


def counting(heading="time", form="%Y-%m-%d %H:%M", **texts):
    """Each reading is its hour's number in the file, so midnight on the 13th is 24."""
    table = rows(DAYS, form, **{name: [text] * 72 for name, text in texts.items()}, h1=range(72))
    table[0][0] = heading
    return table


@pytest.mark.parametrize(
    ("table", "first"),
    [
        (counting(), 24),
        (counting("HourUTC"), 23),
        (counting("time_cet"), 25),
        (counting("MTU (CET)"), 25),
        (counting("MTU (CET/CEST)"), 25),
        (counting("Time (GMT/BST)"), 24),
        (counting("Time (Europe/Helsinki)"), 26),
        (counting("Heure est"), 24),
        (counting(**{"Zeitzone von": "UTC"}), 23),
        (counting(Timezone="+03:00"), 26),
        (counting(Timezone="America/New_York"), 19),
        ([["Time zone: Europe/Paris"], *counting()], 25),
        (counting(form="%Y-%m-%d %H:%M:%S DST"), 24),
    ],
)
def test_a_stated_clock_is_converted(table, first):
    assert load_of(read(table, IN_LONDON)) == {"h1": list(range(first, first + 24))}


def test_a_named_clock_is_told_and_can_be_overruled():
    table = counting("MTU (CET)")
    assert_says(" ".join(read(table, IN_LONDON).notes), "Europe/Berlin", "Etc/GMT-1")
    assert_says(" ".join(read(table).notes), "taken as written", "time.timezone")
    fixed = {"profiles.load": {"file": "load.csv", "timezone": "Etc/GMT-1"}}
    assert load_of(read(table, IN_LONDON | fixed))["h1"][0] == 24


def numbered(layout, eve, zone, hours):
    """Three days around a clock change, whose readings count on from 1."""
    per_hour = 2 if layout in ("Settlement period", "HH") else 1
    dates = pd.date_range(eve, periods=3).strftime("%Y-%m-%d")
    kw = np.arange(1, per_hour * (48 + hours) + 1).astype(str)
    days = zip(dates, np.split(kw, [24 * per_hour, (24 + hours) * per_hour]), strict=True)
    if layout in ("HH", "HE"):
        table = [["Date", *(f"{layout}{k + 1}" for k in range(25 * per_hour))]]
        table += [[date, *day, *[""] * (25 * per_hour - len(day))] for date, day in days]
    else:
        first = int(layout != "Hour")
        table = [["Date", layout, "h1"]]
        table += [[date, str(k), value] for date, day in days for k, value in enumerate(day, first)]
    return table, {"time.timezone": zone, "time.days": 3, "time.start": eve}, kw.astype(float)


@pytest.mark.parametrize("layout", ["Hora", "Hour", "Settlement period", "HH", "HE"])
@pytest.mark.parametrize("zone", ["Europe/Madrid", "Europe/London"])
@pytest.mark.parametrize(("eve", "hours"), [("2025-03-29", 23), ("2025-10-25", 25)])
def test_numbered_periods_count_the_time_since_midnight(layout, eve, zone, hours):
    table, time, kw = numbered(layout, eve, zone, hours)
    scenario = read(table, time)
    assert [x for day in range(3) for x in scenario.roster.profiles(day)[0][0]] == kw.tolist()
    assert_says(refusal(table), f"has {hours} hours", "time.timezone")


def test_numbered_hours_may_also_skip_as_the_clock_does():
    hours = [hour for hour in range(1, 25) if hour != 3]
    table = [["Date", "Hour ending", "h1"], *(["2025-03-09", str(h), str(h)] for h in hours)]
    assert load_of(read(table, {"time.timezone": "America/New_York"})) == {"h1": hours}


def test_twenty_four_numbered_homes_are_not_hours():
    homes = {f"h{k}": [k] * 24 for k in range(1, 25)}
    assert load_of(read(rows(**homes))) == homes


@pytest.mark.parametrize("order", [1, -1])
def test_a_midnight_that_closes_its_date_is_the_end_of_it(order):
    ends = (DAYS + pd.Timedelta(hours=1)).strftime("%H:%M")
    body = [[f"{DAYS[k]:%Y-%m-%d}", ends[k], str(k)] for k in range(72)]
    table = [["Date", "End time", "h1"], *body[::order]]
    assert load_of(read(table, IN_LONDON)) == {"h1": list(range(24, 48))}
