"""Each kind of download is read rightly, or stops with commands that work."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from support.command import gridpact
from support.importer import assert_members, commands_in, profiles, settled
from support.lookalikes import CASES, saved
from support.meters import assert_says, rows, write
from support.sample_home import HOURS, LOAD, PV, lines


@pytest.mark.parametrize("name", CASES)
def test_a_download_is_read_rightly_or_asked_about(name):
    case, finished = CASES[name], gridpact("import", saved(name), "--out", "new")
    assert finished.status == (0 if case.answer is None else 2), finished.out + finished.err
    if case.answer is not None:
        commands = commands_in(finished.err)
        assert len(commands) > case.answer and not Path("new").exists(), finished.err
        for k, command in enumerate(commands):
            finished = gridpact(*command[:-1], "new" if k == case.answer else f"other{k}")
            assert finished.status == 0, finished.err
    assert_members(case.members)

    again = gridpact("import", "--mapping", "new/mapping.toml", "--out", "again")
    assert again.status == 0 and "may hold energy" not in again.out, again.err
    for path in [*Path("new").glob("*.csv"), Path("new/mapping.toml")]:
        assert Path("again", path.name).read_text() == path.read_text()


def street(names, **others):
    rng = np.random.default_rng(1)
    homes = {name: (LOAD * rng.uniform(0.5, 1.5, 72)).round(3) for name in names}
    return write("street.csv", rows(HOURS, **homes, **others)), homes


@pytest.mark.parametrize(
    "names",
    [
        ("12 High St", "Flat 2 Oak House", "Flat 2 Elm House"),
        ("Ann", "Max", "Heath", "Carr", "Blinder", "Battersea", "Li Wei", "Day"),
        ("Adams", "Washington", "Kitchener"),
        ("a3f1_bcde", "a3f1_ffab"),
        ("H0", "G0", "L0", "L1"),
        [f"{block}{k}" for block in "AB" for k in range(1, 9)],
        list("ABCDEFGHIJKLMNOPQRS"),
    ],
)
def test_a_plain_table_of_homes_needs_no_option(names):
    file, homes = street(names, Total=9 * LOAD, T_amb=15 + PV, unix=HOURS.as_unit("s").asi8)
    finished = gridpact("import", file, "--unit", "kW", "--out", "new")
    assert finished.status == 0 and "Warning" not in finished.out, finished
    assert list(profiles()) == list(names)
    assert_members([(kw, None) for kw in homes.values()])


def test_one_of_many_named_homes_may_be_nearly_empty():
    file, homes = street(["Ann", "Bob", "Cy", "Di", "Ed", "Flo"], Gus=0.5 * (HOURS.hour == 20))
    assert gridpact("import", file, "--unit", "kW", "--out", "new").status == 0
    assert list(profiles()) == [*homes, "Gus"]


@pytest.mark.parametrize("count", [2, 30])
@pytest.mark.parametrize(
    ("name", "kw"), [("dishwasher", LOAD), ("dak", PV), ("Geschirr", 2.0 * (HOURS.hour == 20))]
)
def test_a_wide_table_is_read_as_carefully_as_a_narrow_one(count, name, kw):
    file, homes = street([f"home_{k}" for k in range(count)], **{name: kw})
    refused = gridpact("import", file, "--unit", "kW", "--out", "new")
    assert_says(refused.err.splitlines()[0], repr(name))
    assert gridpact(*commands_in(refused.err)[0]).status == 0 and list(profiles()) == list(homes)


def test_a_word_beside_numbered_homes_is_a_member_with_a_warning():
    file, homes = street(["house_1", "house_2", "house_3", "bakery"])
    finished = gridpact("import", file, "--unit", "kW", "--out", "new")
    assert_says(finished.out, "Warning: 'bakery' was taken for a member", "--ignore bakery")
    assert list(profiles()) == list(homes)


def test_a_total_with_an_unmetered_rest_is_no_member_beside_its_circuits():
    rng = np.random.default_rng(3)
    circuits = {name: rng.uniform(0.1, 1, 72).round(3) for name in ("Prises", "Cave", "Four")}
    total = sum(circuits.values()) + rng.uniform(0.3, 0.6, 72).round(3)
    file = write("home.csv", rows(HOURS, Général=total, **circuits))
    asked = gridpact("import", file, "--unit", "kW").err
    assert_says(asked, "'Général' is the sum of all the others, or includes", "--load 'Général'")
    assert "If each is a member's" not in asked


@pytest.mark.parametrize("seed", range(5))
def test_a_large_building_that_keeps_the_homes_hours_is_no_total(seed):
    rng = np.random.default_rng(seed)
    sizes = {"Ann": 1, "Bob": 1, "Cy": 1.5, "School": 9}
    homes = {
        name: (size * LOAD * rng.uniform(0.7, 1.3, 72)).round(3) for name, size in sizes.items()
    }
    finished = gridpact(
        "import", write("a.csv", rows(HOURS, **homes)), "--unit", "kW", "--out", "new"
    )
    assert finished.status == 0 and list(profiles()) == list(sizes), finished.err


@pytest.mark.parametrize(
    ("headings", "form"),
    [
        ("Serial,Vett,unit", "{t},1234,{load},kWh"),
        ("Overall consumption (kW),Grid supply (kW),PV (kW),Rest (kW)", "{t},{load},{buy},{pv},0"),
        ("Aggregate (W),Appliance1 (W),Appliance2 (W)", "{t},{load_w},{on},{on}"),
    ],
)
def test_no_offered_command_gives_more_energy_than_the_home_used(headings, form):
    Path("home.csv").write_text(f"time,{headings}\n" + lines(form))
    finished = gridpact("import", "home.csv", "--out", "new")
    for k, command in enumerate(commands_in(finished.err)):
        assert gridpact(*command[:-1], f"new{k}").status == 0
    folders = [path.name for path in Path().glob("new*")]
    totals = [sum(load.sum() for load, _ in profiles(name).values()) for name in folders]
    assert totals and totals == pytest.approx([LOAD.sum()] * len(totals), rel=1e-3)


def test_a_mapping_serves_a_download_whose_columns_moved_and_changed_their_unit():
    Path("a.csv").write_text("time,Load (kWh),PV (kWh)\n" + lines("{t},{load},{pv}"))
    Path("b.csv").write_text("time,PV (Wh),Load (Wh)\n" + lines("{t},{pv_w},{load_w}"))
    assert gridpact("import", "a.csv", "--out", "first").status == 0
    assert (
        gridpact("import", "b.csv", "--mapping", "first/mapping.toml", "--out", "new").status == 0
    )
    assert_members([(LOAD, PV)])


def test_a_title_tells_a_meters_export_from_the_inverters_pv():
    for name, title, form in (
        ("a", "Netzbezug", "{t},{buy}"),
        ("b", "Netzeinspeisung", "{t},{sell}"),
    ):
        Path(f"{name}.csv").write_text(f"Energierichtung,{title}\n\nZeit,kWh\n" + lines(form))
    Path("c.csv").write_text("Zeit,PV (kWh)\n" + lines("{t},{pv}"))
    finished = gridpact("import", "a.csv", "b.csv", "c.csv", "--name", "ann", "--out", "new")
    assert finished.status == 0, finished.err
    assert_members([(LOAD, PV)])


def test_two_dates_above_the_only_day_are_not_guessed_between():
    hours = "".join(f"{hour:02}:00,{kwh}\n" for hour, kwh in enumerate(LOAD[:24]))
    Path("a.csv").write_text("Day: 2025-06-13\nExported: 2025-07-01\nTime,Load (kWh)\n" + hours)
    assert_says(gridpact("import", "a.csv").err, "no column of dates", "--start")


def test_24_numbered_homes_with_daily_readings_are_no_hours():
    homes = {f"Flat {k + 1} (kWh)": [5 + k, 7 + k % 3, 6] for k in range(24)}
    table = [
        ["date", *homes],
        *([f"2025-06-1{d + 3}", *(v[d] for v in homes.values())] for d in range(3)),
    ]
    Path("a.csv").write_text("\n".join(",".join(map(str, row)) for row in table))
    assert gridpact("import", "a.csv", "--out", "new").status == 0 and len(profiles()) == 24


@pytest.mark.parametrize("name", ["Gas Station", "Price Chopper", "9 Export St", "Net"])
def test_a_namesake_of_a_quantity_is_never_lost_in_silence_and_can_be_made_a_member(name):
    file, homes = street(["Bakery", "Library", name, "Town Hall"])
    first = gridpact("import", file, "--unit", "kW")
    assert name in first.err or f"Warning: {name!r} may hold energy" in first.out
    assert gridpact("import", file, "--unit", "kW", "--kind", "load", "--out", "new").status == 0
    assert list(profiles()) == list(homes)


def test_a_large_steady_building_among_homes_is_a_member_with_a_warning():
    noise = np.random.default_rng(2).uniform(0.95, 1.05, 72)
    file, _ = street(["Ann", "Bob", "Cy"], Dairy=(30 * noise).round(2))
    finished = gridpact("import", file, "--unit", "kW", "--out", "new")
    assert "'Dairy' was taken for a member" in finished.out and len(profiles()) == 4


def test_rows_that_are_marked_as_gas_are_told():
    form = "{t},one,{load},Elektriciteit\n{t},two,{twice},Gas"
    Path("a.csv").write_text("Datum,EAN,Verbruik,Type\n" + lines(form))
    assert "--ignore two" in gridpact("import", "a.csv", "--unit", "kWh").out
    gridpact("import", "a.csv", "--unit", "kWh", "--ignore", "two", "--out", "new")
    assert_members([(LOAD, None)])


def test_a_workbook_of_loads_and_pv_with_empty_last_columns():
    with pd.ExcelWriter("a.xlsx") as book:
        load = pd.DataFrame({"H1": LOAD, "H2": 2 * LOAD, "H3": np.nan}, HOURS)
        load.to_excel(book, sheet_name="Demand", index_label="time")
        pd.DataFrame({"H1": PV}, HOURS).to_excel(book, sheet_name="Renewables", index_label="time")
    settled("a.xlsx", "--unit", "kW", "--sheet", "Demand", "--sheet", "Renewables")
    assert_members([(LOAD, PV), (2 * LOAD, None)])
