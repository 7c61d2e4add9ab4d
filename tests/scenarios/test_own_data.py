"""Members' own data and series."""

import pickle
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from gridpact.runs import run
from gridpact.scenarios import InputError, load_scenario
from support.command import gridpact
from support.scenarios import inline, write_street

PAIR = {"a": {"load": 1}, "b": {"load": 2}}
TOWN = {"population.size": 3, "population.mix": None, "operator.policy": "fixed"}
RAMP = list(range(-10, 38))


def series_file(name="own.csv", **columns):
    times = pd.date_range("2025-06-02", periods=48, freq="h", name="time")
    pd.DataFrame(columns, times).to_csv(name)
    return name


def with_table(text, keys=None):
    Path("table.csv").write_text(text)
    return inline(PAIR, {"profiles.members": "table.csv"} | (keys or {}))


def test_data_is_merged_from_the_defaults_the_table_and_the_entries():
    keys = {"defaults.data": {"Income": 1, "owner": False}, "members.a.data.job": "baker"}
    data = with_table("name;data.Income;DATA.owner\na;2,5;TRUE\nb;;\n", keys).roster.data
    assert pickle.loads(pickle.dumps(data)) == [
        {"Income": 2.5, "owner": True, "job": "baker"},
        {"Income": 1, "owner": False},
    ]
    with pytest.raises(TypeError):
        data[1]["Income"] = 3


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (("3", "-4"), [3, -4]),
        (("1.234,5", "30.000"), [1234.5, 30000.0]),
        (("10%", "0,5"), [0.1, 0.5]),
        (("WAHR", "FALSCH"), [True, False]),
        (("01234", "56789"), ["01234", "56789"]),
        (("12.03.2024", "[none"), ["12.03.2024", "[none"]),
        (("none", "gas"), ["none", "gas"]),
        (("12", "12a"), ["12", "12a"]),
    ],
)
def test_a_column_has_one_type(cells, values):
    scenario = with_table("name;data.x\na;{}\nb;{}\n".format(*cells))
    assert repr([data["x"] for data in scenario.roster.data]) == repr(values)
    assert any("line 3, column 'data.x'" in note for note in scenario.notes) == ("12a" in cells)


def test_unknown_columns_and_bad_data_are_named():
    with pytest.raises(InputError, match=r"name it 'data\.income'"):
        with_table("name,income\na,3\n")
    [note] = with_table("name,date,data,series,generated\na,May,x,y,z\n").notes
    assert "unused" in note and "'data.date'" in note
    for cell in ("n/a", "(1.5)", "1.5-", "#DIV/0!", "inf"):
        with pytest.raises(InputError, match=r"line 3, column 'data.x': '.*' is not a number"):
            with_table(f"name,data.x\na,3\nb,{cell}\n")
    with pytest.raises(InputError, match="decimal mark or a thousands separator"):
        with_table('name,data.x\na,"30,000"\n')
    with pytest.raises(InputError, match=r"defaults.data.x is \[1\], but must be a finite number"):
        inline(PAIR, {"defaults.data.x": [1]})


def test_series_come_in_every_form_and_are_not_converted():
    weather = series_file("w.csv", **{"spot (EUR/MWh)": RAMP, "wind": 3})
    series = {
        "each": series_file(b=RAMP, A=-1),
        "spot": {"file": weather, "column": "spot (EUR/MWh)"},
        "level": -2,
        "halves": [0, 1],
    }
    keys = {"profiles.series": series, "members.b.series.level": 5, "time.days": 2}
    found = pickle.loads(pickle.dumps(inline(PAIR, keys))).roster.series(1)
    assert_array_equal(found["each"], [[-1] * 24, RAMP[24:]])
    assert_array_equal(found["spot"], [RAMP[24:]] * 2)
    assert_array_equal(found["level"], [[-2] * 24, [5] * 24])
    assert_array_equal(found["halves"], [[0] * 12 + [1] * 12] * 2)
    assert not any(values.flags.writeable for values in found.values())


def test_series_follow_the_clock_through_a_long_day():
    time = {"start": "2025-10-26", "timezone": "Europe/Berlin"}
    found = inline(PAIR, {"time": time, "profiles.series.hour": list(range(24))}).roster.series(0)
    assert found["hour"][1].tolist() == [0, 1, 2, *range(2, 24)]


def test_a_population_stays_generated_and_is_stored_with_its_series():
    keys = {"profiles.series.t": series_file(t=RAMP), "members.home_2.series.t": 7}
    keys |= {"defaults.data.x": 1, "assets": [{"name": "shed", "pv": 1}]}
    scenario = load_scenario("town", TOWN | keys)
    assert scenario.member_names == ("home_1", "home_2", "home_3") and not scenario.notes
    assert scenario.roster.data[0] is scenario.roster.data[2]
    run(scenario, out="out", report=False)
    Path("own.csv").unlink()
    again = load_scenario("out").roster
    assert_array_equal(again.series(0)["t"], [RAMP[:24], [7] * 24, RAMP[:24]])
    assert again.data == [{"x": 1}] * 3
    checked = gridpact("check", "out")
    assert checked.status == 0 and "own.csv" not in checked.out + checked.err


def test_copies_take_their_donors_and_added_members_their_own():
    keys = {"population": {"size": 9, "add": ["h3"]}, "members.h1.series.t": 1}
    keys |= {"profiles.series.t": series_file(h0=0, h2=2, h3=3)}
    keys |= {f"members.h{k}.data.number": k for k in range(4)}
    roster = load_scenario(write_street(), keys).roster
    numbers = [int(name[1]) for name in roster.names]
    assert roster.series(0)["t"][:, 5].tolist() == numbers and len(set(numbers)) == 4
    assert [data["number"] for data in roster.data] == numbers


@pytest.mark.parametrize(
    ("columns", "keys", "fault"),
    [
        ({"a": 1}, {}, "own.csv has no column for 'b'"),
        ({"a": 1, "bb": 2}, {}, "no column for 'b'. No member is named 'bb'"),
        ({"wind": 1, "rain": 2}, {}, 'column = "wind"'),
        ({"t": 1}, {"time.days": 3}, "own.csv runs from"),
        ({"t": 1}, {"members.a.series.u": 1}, "but not 'b'. Set profiles.series.u"),
        ({"t": 1}, {"profiles.series.t": {"file": "own.csv", "unit": "W"}}, "takes no unit"),
    ],
)
def test_a_faulty_series_is_named(columns, keys, fault):
    with pytest.raises(InputError, match=fault):
        inline(PAIR, {"profiles.series.t": series_file(**columns)} | keys)
