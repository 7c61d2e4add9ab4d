"""Files of several tables or sheets, and tables whose headings, times or units are out of line."""

import datetime as dt

import numpy as np
import openpyxl
import pandas as pd
import pytest

from support.command import gridpact
from support.downloads import imported
from support.importer import assert_members, commands_in, profiles, settled
from support.meters import assert_says, load_of, read, refusal, rows, write
from support.sample_home import BOUGHT, GROSS, HOURS, LOAD, METERED, NO_PV, PV, SOLD, lines


def two_blocks(top, form, second_top, second_form=None):
    """Two days under `top`, and the third under `second_top`."""
    first, second = (lines(own).splitlines(True) for own in (form, second_form or form))
    return "".join([top, "\n", *first[:48], "\n", second_top, "\n", *second[48:]])


CONTINUED = {
    "a title's unit": ("Unit: kWh\nt,Usage", "{t},{load}", "Unit: Wh\nt,Usage", "{t},{load_w}"),
    "a heading's unit": ("t,Usage (kWh)", "{t},{load}", "t,Usage (W)", "{t},{load_w}"),
    "a row of units": ("t,Usage\n,kWh", "{t},{load}", "t,Usage\n,Wh", "{t},{load_w}"),
    "a date of export": (
        "Exported: 2025-07-01\nt,Usage (kWh)",
        "{t},{load}",
        "t,USAGE (W)",
        "{t},{load_w}",
    ),
    "pages": ("Meter 7\nPage 1 of 2\nt,kWh", "{t},{load}", "Total,40\nPage 2 of 2\nt,kWh"),
    "dates": ("Meter 7\nAs of 13 June 2025\nt,kWh", "{t},{load}", "As of 15 June 2025\nt,kWh"),
}


@pytest.mark.parametrize("change", CONTINUED)
def test_tables_that_continue_one_another_are_one_meter(change):
    imported(write("home.csv", two_blocks(*CONTINUED[change])))
    assert_members(NO_PV)


def test_tables_may_swap_their_columns():
    top, other = "t,Import (kWh),Export (kWh)", "t,Export (kWh),Import (kWh)"
    content = two_blocks(top, "{t},{buy},{sell}", other, "{t},{sell},{buy}")
    imported(write("home.csv", content))
    assert_members(METERED)


def test_a_scenario_refuses_tables_in_two_units():
    assert_says(refusal(two_blocks(*CONTINUED["a title's unit"])), "line 54", "gridpact import")


@pytest.mark.parametrize("titles", [("Site: Mill", "Site: Barn"), ("Meter 2001", "Meter 2002")])
@pytest.mark.parametrize("answer", [0, 1])
def test_tables_under_other_titles_are_asked_about(titles, answer):
    first, second = (f"{title}\nt,Usage (kWh)" for title in titles)
    settled(write("home.csv", two_blocks(first, "{t},{load}", second)), answer=answer)
    early = np.arange(72) < 48
    apart = [(np.where(own, LOAD, np.nan), None) for own in (early, ~early)]
    assert_members(apart if answer else NO_PV)
    assert not answer or list(profiles()) == [title.split(": ")[-1] for title in titles]


def test_homes_that_are_named_in_the_header_continue_under_any_title():
    top = "t,Ann (kW),Bob (kW)"
    imported(write("a.csv", two_blocks(f"Week\n{top}", "{t},{load},{twice}", f"Rest\n{top}")))
    assert_members([(LOAD, None), (2 * LOAD, None)])


def test_daily_blocks_of_two_flows_under_one_report_title():
    blocks = [
        f"From 2025-06-{13 + day} 00:00 for 24 hours\ntime,{flow} (kWh)\n"
        + "".join(lines(form).splitlines(True)[24 * day :][:24])
        for day in range(3)
        for flow, form in (("Delivered", "{t},{buy}"), ("Received", "{t},{sell}"))
    ]
    imported(write("home.csv", "\n".join(["Usage report", *blocks])))
    assert_members(METERED)


@pytest.mark.parametrize("form", ["%Y-%m-%d %H:%M", "unix"])
def test_a_second_column_of_times_gives_the_times_of_the_readings_behind_it(form):
    times = HOURS.as_unit("s").asi8 if form == "unix" else HOURS.strftime(form)
    table = {"Meter time": times, "Load (kW)": LOAD, "Roof time": times[::-1], "PV (kW)": PV[::-1]}
    imported(write("home.csv", pd.DataFrame(table).to_csv(index=False)))
    assert_members(GROSS)


def test_times_may_follow_the_readings_that_they_are_named_after():
    table = {"PV (kW)": PV[::-1], "PV time": HOURS[::-1], "Load (kW)": LOAD, "Load time": HOURS}
    imported(write("home.csv", pd.DataFrame(table).to_csv(index=False)))
    assert_members(GROSS)


def test_a_scenario_follows_a_second_column_of_times():
    table = {"time": HOURS, "Ann": LOAD, "Bob's time": HOURS[::-1], "Bob": PV[::-1]}
    found = load_of(read(pd.DataFrame(table).to_csv(index=False)))
    np.testing.assert_allclose([found["Ann"], found["Bob"]], [LOAD[:24], PV[:24]])


@pytest.mark.parametrize("heading", ["Local time", "Updated", "End"])
def test_other_times_among_the_readings_start_no_table(heading):
    imported(write("a.csv", f"time,Load (kW),{heading},PV (kW)\n" + lines("{t},{load},{end},{pv}")))
    assert_members(GROSS)


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("time,Tariff,Import (kWh),Export (kWh),Cost", "{t},{buy},{sell},{twice}"),
        ("time,Import (kWh),Export (kWh)", "{t},7,{buy},{sell}"),
        ("time,Import (kWh),Export (kWh)", "{t},{buy},ok,{sell}"),
    ],
)
def test_a_header_of_the_wrong_length_is_asked_about(header, form):
    assert "which heading is whose" in settled(write("home.csv", f"{header}\n{lines(form)}"))[0]
    assert_members(METERED)
    assert gridpact("import", "--mapping", "new/mapping.toml").status == 0


@pytest.mark.parametrize("later", ["{t},{load_w},Wh", "{t},{load_w},W"])
def test_the_unit_may_change_from_row_to_row(later):
    first, second = (lines(form).splitlines(True) for form in ("{t},{load},kWh", later))
    imported(write("home.csv", "".join(["time,value,unit\n", *first[:30], *second[30:]])))
    assert_members(NO_PV)


@pytest.mark.parametrize("labels", [HOURS[:24].strftime("%H:%M"), [f"H{k + 1}" for k in range(24)]])
def test_dates_may_stand_behind_the_times_of_day(labels):
    table = pd.DataFrame(LOAD.reshape(3, 24), columns=labels)
    table = table.assign(Total=table.sum(axis=1), Date=HOURS[::24].date, Unit="kWh")
    imported(write("home.csv", table.to_csv(index=False)))
    assert_members(NO_PV)


def test_a_days_total_among_its_intervals_is_no_duplicate():
    content = "start,end,kWh\n2025-06-14 00:00,2025-06-15 00:00,20\n" + lines("{t},{end},{load}")
    imported(write("home.csv", content), "--duplicates", "first")
    assert_members(NO_PV)


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, table in sheets.items():
        sheet = book.create_sheet(title)
        for row in table:
            sheet.append(row)
    book.save("home.xlsx")
    return "home.xlsx"


@pytest.mark.parametrize("titles", [("June", "July"), ("Old meter", "New meter")])
def test_sheets_continue_one_another_and_may_share_a_row(titles):
    header, *body = rows(HOURS, kWh=LOAD)
    settled(workbook(**{titles[0]: [header, *body[:49]], titles[1]: [header, *body[48:]]}))
    assert_members(NO_PV)


@pytest.mark.parametrize(
    ("sheets", "members"),
    [({"Import": BOUGHT, "Export": SOLD}, METERED), ({"Ann": LOAD, "Bob": LOAD}, NO_PV * 2)],
)
def test_sheets_are_named_after_flows_or_members(sheets, members):
    settled(workbook(**{title: rows(HOURS, kWh=kwh) for title, kwh in sheets.items()}))
    assert_members(members)
    assert gridpact("import", "--mapping", "new/mapping.toml", "--out", "again").status == 0
    assert_members(members, "again")


ENDS = [*(dt.time(hour) for hour in range(1, 24)), dt.datetime(1900, 1, 1)]


@pytest.mark.parametrize("ends", [ENDS, [round(hour / 24, 6) for hour in range(1, 25)]])
def test_a_workbooks_times_may_have_lost_their_format(ends):
    body = [[t.date(), ends[t.hour], kwh] for t, kwh in zip(HOURS, LOAD, strict=True)]
    imported(workbook(a=[["Date", "Time", "Usage (kWh)"], *body]))
    assert_members(NO_PV)


def test_a_workbooks_last_heading_is_midnight_of_day_one():
    body = [[t.date(), *kwh] for t, kwh in zip(HOURS[::24], LOAD.reshape(3, 24), strict=True)]
    imported(workbook(a=[["Date", *ENDS], *body]), "--unit", "kWh")
    assert_members(NO_PV)


def test_rows_with_unix_times_are_offered_no_other_start():
    commands = commands_in(gridpact("import", write("a.dat", lines("{unix} {load_w}"))).err)
    assert commands and not any("--start" in command for command in commands)
