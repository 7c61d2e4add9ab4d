"""The mapping file, positions and header rows, and the commands that `gridpact import` prints."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from support.command import gridpact
from support.downloads import SUN, imported, in_kw, pv_of
from support.importer import assert_members, commands_in, profiles, settled
from support.meters import H1, H2, assert_says, load_of, rows, text, write
from support.sample_home import BOUGHT, GROSS, HOURS, LOAD, NO_PV, PV, SOLD, lines


def corrected(old, new):
    mapping = Path("first/mapping.toml").read_text()
    assert old in mapping
    return write("first/mapping.toml", mapping.replace(old, new))


def first(*arguments):
    assert gridpact("import", *arguments, "--out", "first").status == 0


@pytest.mark.parametrize(
    ("old", "new", "load"),
    [
        (
            '"pv", member = "Bob"',
            '"load", member = "Ann"',
            {"Ann": np.add(H1, SUN).tolist(), "Bob": H2},
        ),
        ('"load", member = "Bob"', '"unused"', {"Ann": H1, "Bob": [0] * 24}),
        (
            '"Ann", unit = "kW"',
            '"Anna", unit = "MW", scale = 0.002',
            {"Anna": [2 * x for x in H1], "Bob": H2},
        ),
    ],
)
def test_a_mapping_is_corrected_and_passed_again(old, new, load):
    first(in_kw({"Ann load": H1, "Bob load": H2, "Bob PV": SUN}))
    assert load_of(imported("--mapping", corrected(old, new))[0]) == load


def test_a_setting_that_was_worked_out_can_be_changed():
    first(write("home.csv", rows(HOURS, kW=LOAD)))
    imported("--mapping", corrected('# stamps = "start"', 'stamps = "end"'))
    assert Path("new/load.csv").read_text().splitlines()[1].startswith("2025-06-12T23:00")


def test_a_mapping_serves_other_files_of_its_kind_wherever_it_is(monkeypatch):
    first(in_kw({"A": H1, "B": SUN}), "--load", "A", "--pv", "B", "--name", "x")
    Path("far").mkdir()
    write("far/ann.csv", rows(**{"B (kW)": SUN, "A (kW)": H2}))
    shutil.copy("home.csv", "far/bob.csv")
    monkeypatch.chdir("far")
    scenario, _ = imported(".", "--mapping", "../first/mapping.toml")
    assert load_of(scenario) == {"ann": H2, "bob": H1} and pv_of(scenario) == [SUN, SUN]
    assert gridpact("import", "--mapping", "../first/mapping.toml", "--out", "own").status == 0
    assert list(profiles("own")) == ["x"]


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ('role = "load"', 'role = "lode"', ("mapping.toml", "role is 'lode'")),
        ("series = [", "serie = [", ("mapping.toml", "Did you mean 'series'")),
        ("series = [", "series = ", ("mapping.toml", "TOML", "line")),
        ('"Load (kW)"', '"Use (kW)"', ("home.csv", "'Use (kW)'", "column 2")),
        ("../home.csv", "../gone.csv", ("gone.csv", "Check the path")),
        ('role = "load"', 'role = "unused"', ("home.csv", "no reading")),
        ("{ column", "{ table = 2, column", ("home.csv has 1 table", "table 2")),
        ("{ column", '{ rows = "x", column', ("home.csv", "'x'", "Remove `rows`")),
    ],
)
def test_a_wrong_mapping_is_refused_with_its_place(old, new, said):
    first(in_kw({"Load": H1}))
    refused = gridpact("import", "--mapping", corrected(old, new))
    assert refused.status == 2
    assert_says(refused.err, *said)


def test_a_long_tables_mapping_has_a_line_for_each_column_and_may_add_exceptions():
    first(write("long.csv", "time,home,load_kw\n" + lines("{t},a,{load}\n{t},b,{twice}")))
    line = '  { column = 3, heading = "load_kw", role = "load", unit = "kW" },\n'
    imported("--mapping", corrected(line, line + '{ column = 3, rows = "b", role = "unused" },\n'))
    assert list(profiles()) == ["a"]


@pytest.mark.parametrize(
    "options", [["--load", "3", "--pv", "2"], ["--load", "column:3", "--pv", "x"]]
)
def test_a_column_is_picked_by_its_position(options):
    imported(write("home.csv", "time,x,\n" + lines("{t},{pv},{load}")), *options, "--unit", "kW")
    assert_members(GROSS)


def test_a_heading_goes_before_a_position_and_a_repeated_one_needs_it():
    file = write("home.csv", "time,3,y,y\n" + lines("{t},{load},{pv},1"))
    assert "column:3 or column:4" in gridpact("import", file, "--pv", "y").err
    assert "both load and pv" in gridpact("import", file, "--load", "3", "--pv", "2").err
    imported(file, "--load", "3", "--pv", "column:3", "--unit", "kW")
    assert_members(GROSS)


def test_the_header_is_named_by_its_lines():
    top = "Report\n\nwhen,Ann,,Bob\n,load,pv,load\nchecked,yes,yes,no\n"
    file = write("home.csv", top + lines("{t},{load},{pv},{load}"))
    assert "line 2" in gridpact("import", file, "--header-row", 2).err
    imported(file, "--header-row", 3, "--header-row", 4, "--unit", "kW")
    assert list(profiles()) == ["Ann", "Bob"]
    assert_members(GROSS + NO_PV)


def test_naming_one_members_load_takes_only_that_members_pv():
    file = in_kw({"h1_load": H1, "h1_pv": SUN, "h2_load": H2, "h2_pv": SUN})
    scenario, _ = imported(file, "--load", "h1_load")
    assert load_of(scenario) == {"home": H1} and pv_of(scenario) == [SUN]


def test_a_printed_command_survives_the_shell_and_settles_every_question():
    day = HOURS[:24].shift(-10, "D")
    table = rows(day, "%d/%m/%Y %H:%M", **{"Ann's $HOME": H1, "-x `y`": SUN})
    asked, _ = settled(write("my meter's.csv", table))
    assert_says(asked, "--date-order day-first", "--unit kW", "3 June 2025")
    assert_members([(H1, SUN)])


def test_files_that_ask_the_same_get_options_and_others_a_mapping():
    Path("in").mkdir()
    for name in "ab":
        write(f"in/{name}.csv", "time,AE (kW),AS (kW)\n" + lines("{t},{buy},{sell}"))
    assert "--import" in commands_in(gridpact("import", "in").err)[0]
    write("in/c.csv", "time,AS (kW),Fridge (kW)\n" + lines("{t},{load},{on}"))
    write("mapping-draft.toml", "mine")
    asked, _ = settled("in")
    assert "--mapping mapping-draft-" in asked and Path("mapping-draft.toml").read_text() == "mine"
    assert_members([(BOUGHT, SOLD)] * 2 + NO_PV)


def test_a_code_page_is_offered():
    settled(
        write(
            "home.csv", text(rows(HOURS, **{"Школа (kW)": LOAD, "Дом (kW)": LOAD})).encode("cp1251")
        )
    )
    assert list(profiles()) == ["Школа", "Дом"]


@pytest.mark.parametrize("fill", [[], ["--gaps", "interpolate"]])
@pytest.mark.parametrize("long", [False, True])
def test_an_idle_register_is_zero_whatever_fills_gaps(fill, long):
    by_day = (HOURS.hour > 6) & (HOURS.day != 14)
    table = [["time", "register", "kW"]] if long else [["time", "import_t1_kw", "import_t2_kw"]]
    for time, kw, day in zip(HOURS.astype(str), map(str, LOAD), by_day, strict=True):
        table += [
            [time, f"Import T{2 - day}", kw] if long else [time, *[kw, ""][:: 1 if day else -1]]
        ]
    if long:
        table[0][1] = "name"
    imported(write("home.csv", table), *fill)
    assert_members(NO_PV)


def test_an_outage_is_no_idle_spell():
    pv = [kw or "" for kw in PV[:24]] + [""] * 24 + [kw or "" for kw in PV[48:]]
    _, said = imported(write("home.csv", rows(HOURS, load_kw=LOAD, pv_kw=pv)))
    assert "2 of 3 days" in said and "interpolate" not in said

    pv = [*PV[:11], "", "", "", *PV[14:]]
    said = gridpact("import", write("home.csv", rows(HOURS, load_kw=LOAD, pv_kw=pv))).out
    assert "2 of 3 days" in said


@pytest.mark.parametrize("out", [range(35, 39), range(33, 48), [11, 12, 35, 36, 59, 60]])
def test_an_outage_by_day_is_a_gap_though_nights_are_empty_too(out):
    pv = ["" if k in out else kw or "" for k, kw in enumerate(PV)]
    gridpact("import", write("home.csv", rows(HOURS, load_kw=LOAD, pv_kw=pv)), "--out", "new")
    found, lost = profiles()["home"][1].to_numpy(), np.isin(np.arange(72), out)
    assert np.isnan(found[lost & (PV > 1)]).all()
    np.testing.assert_allclose(found[~lost], PV[~lost])


def test_another_files_own_unit_goes_before_the_recorded_one():
    first(write("a.csv", "time,value\n" + lines("{t},{load}")), "--unit", "kWh")
    write("b.csv", "time,value,unit\n" + lines("{t},{load_w},Wh"))
    write("c.csv", "time,value\n" + lines("{t},{load}"))
    said = imported("b.csv", "c.csv", "--mapping", "first/mapping.toml")[1]
    assert said.count("Warning") == 1 and "b.csv gives Wh" in said
    assert_members(NO_PV * 2)


def test_an_empty_row_between_two_steps_erases_nothing():
    table = rows(HOURS, kW=LOAD)
    table.insert(9, ["2025-06-13T07:37:27", "Null"])
    assert "Warning" not in imported(write("home.csv", table))[1]
    assert_members(NO_PV)


def test_solar_power_used_on_the_spot_is_not_lost_in_silence_and_can_count_on_both_sides():
    used = np.minimum(SUN, 1.0)
    columns = {"Eigenverbrauch": used, "Einspeisung": SUN - used, "Bezug": 1 - used}
    file = in_kw({name: kw.tolist() for name, kw in columns.items()})
    assert "list the file twice" in gridpact("import", file, "--out", "first").out
    entries = (
        f"[[file]]\npath = 'home.csv'\nseries = [{{column = 2, role = '{role}'}}, "
        f"{{column = {other}, role = '{role}'}}]\n"
        for role, other in (("load", 4), ("pv", 3))
    )
    Path("twice.toml").write_text("".join(entries))
    scenario, said = imported("--mapping", "twice.toml")
    assert load_of(scenario) == {"home": [1.0] * 24} and pv_of(scenario) == [SUN]
    assert "list the file twice" not in said
