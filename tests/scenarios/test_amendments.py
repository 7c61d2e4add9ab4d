"""Generated members that are changed by name."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from gridpact.runs import run, sweep
from gridpact.scenarios import InputError, load_scenario
from support.command import gridpact
from support.scenarios import write_street

TOWN = {"population.size": 6, "population.mix": None, "operator.policy": "fixed"}
STORES = {"population.ev_share": 0.5, "population.heat_pump_share": 0.5}


def town(keys=None, **entry):
    changes = {f"members.home_3.{key}": value for key, value in entry.items()}
    return load_scenario("town", TOWN | (keys or {}) | changes)


def arrays(roster):
    base_kw, pv_kw = roster.profiles(0)
    return {**roster.keys, "load": base_kw, "pv": pv_kw} | {
        f"needs {name}": values for name, values in roster.needs(0).items()
    }


def assert_others_unchanged(before, after, row):
    assert before.names == after.names
    theirs = arrays(after)
    for name, values in arrays(before).items():
        assert_array_equal(np.delete(theirs[name], row, 0), np.delete(values, row, 0), name)
    for k in set(range(len(before.names))) - {row}:
        for part in ("policies", "coalitions", "data"):
            assert getattr(before, part)[k] == getattr(after, part)[k]


def test_one_member_changes_and_no_other():
    sizes = {"pv_kw": 4, "battery_kw": 2, "battery_kwh": 7, "ev_kwh": 50, "ev_kw": 11}
    sizes |= {"heat_pump_kw": 3, "cop": 4, "export_limit_kw": 1}
    changed = town(STORES, policy="passive", coalition="none", data={"income": 3}, **sizes)
    after = pickle.loads(pickle.dumps(changed)).roster
    assert_others_unchanged(town(STORES).roster, after, 2)
    assert {key: after.keys[key][2] for key in sizes} == sizes
    assert (after.policies[2].name, after.coalitions[2]) == ("passive", "none")
    assert after.data[2] == {"income": 3} and (after.needs(0)["cop"][2] == 4).all()


def test_a_new_device_is_what_the_population_would_have_dealt():
    shares = {f"population.{what}_share": 1.0 for what in ("pv", "ev", "heat_pump")}
    dealt = town(shares).roster
    sizes = ("pv_kw", "ev_kwh", "ev_kw", "heat_pump_kw", "heat_store_kwh")
    own = town({"population.pv_share": 0.0}, **{key: dealt.keys[key][2] for key in sizes}).roster
    for name, values in arrays(own).items():
        assert_array_equal(values[2], arrays(dealt)[name][2], name)
    assert own.profiles(0)[1][2].any() and not own.needs(0)["heat"][1].any()


def test_a_car_takes_a_daily_trip_and_devices_can_be_taken_away():
    everything = {f"population.{what}_share": 1.0 for what in ("ev", "battery", "heat_pump")}
    needs = town(everything, ev_leaves="08:00", ev_returns="10:00", ev_trip_kwh=6).roster.needs(0)
    assert needs["drive"][2].tolist() == [0] * 8 + [3, 3] + [0] * 14
    bare = town(everything, ev_kwh=0, battery_kwh=0, heat_pump_kw=0)
    assert not bare.notes and bare.roster.keys["battery_kw"][2] == 0
    assert not any(bare.roster.needs(0)[name][2].any() for name in ("away", "heat"))


def test_a_new_battery_takes_its_other_size_from_the_defaults():
    roster = town({"population.battery_share": 0.0, "defaults.battery_kw": 5}, battery_kwh=9).roster
    assert roster.keys["battery_kw"].tolist() == [0, 0, 5, 0, 0, 0]


def test_parameters_go_over_those_of_the_population():
    keys = {"population.policies.learning": 1.0, "population.parameters.learning": {"a": 1, "b": 2}}
    assert town(keys, parameters={"b": 3}).roster.policies[2].parameters == {"a": 1, "b": 3}
    assert town(keys, policy="passive").roster.policies[2].parameters == {}


def test_a_table_and_an_added_member_are_stored_and_run_again():
    Path("few.csv").write_text("name,policy,data.income\nhome_2,passive,5\nhome_3,,7\n")
    keys = {"profiles.members": "few.csv", "members": [{"name": "shop", "load": 1}]}
    scenario = town(keys | {"population.add": True}, coalition="none")
    first = run(scenario, out="out", report=False).members
    assert first["policy"][1] == "passive" and first["coalition"][2] == "none"
    assert first["kind"].tolist() == ["home"] * 6 + ["added"]
    assert load_scenario("out").roster.data == scenario.roster.data
    assert run("out").members.equals(first)


def test_the_command_line_and_sweeps_reach_a_member():
    sets = ["--set", "members.home_3.policy=passive", "--set", "population.mix={}"]
    assert gridpact("check", "town", *sets).status == 0
    done = sweep(town(), vary={"members.home_3.coalition": ["main", "none"]}, workers=1)
    assert done.results["coalition_sizes.main"].tolist() == [6, 5]


@pytest.mark.parametrize("table", ["members.csv", None])
def test_a_copy_changes_and_the_donors_stay(table):
    path, keys = write_street(), {"profiles.members": table, "population.size": 8}
    before = load_scenario(path, keys).roster
    row = int(before.keys["pv_kw"].argmax())
    doubled = {f"members.{before.names[row]}.pv_kw": 2 * before.keys["pv_kw"][row]}
    after = load_scenario(path, doubled | keys).roster
    assert_others_unchanged(before, after, row)
    assert_allclose(after.profiles(0)[1][row], 2 * before.profiles(0)[1][row])


def test_what_a_copy_cannot_take_is_refused():
    path = write_street()
    keys = {"profiles.members": None, "profiles.pv": None, "population.size": 3}
    name = load_scenario(path, keys).member_names[0]
    for key, fault in (
        ("h0.pv_kw", "That is a column of profiles.load"),
        (f"{name}.pv_kw", "no PV profile to scale"),
        (f"{name}.heat_pump_kw", "no heat demand"),
    ):
        with pytest.raises(InputError, match=fault):
            load_scenario(path, keys | {f"members.{key}": 2})


@pytest.mark.parametrize(
    ("keys", "fault"),
    [
        ({"members.office_3.policy": "passive"}, "named 'office_3'. Did you mean 'home_3'"),
        ({"members.home3.policy": "passive"}, "Did you mean 'home_3'"),
        ({"members.home_7.policy": "passive"}, "from 'home_1' to 'home_6'"),
        ({"members": [{"name": "shop"}]}, "If it is one of your own.*no load"),
        ({"members.home_3.load": 1}, "members.home_3.load is set, but the population"),
        ({"members.home_3.ev_kwh": 40}, "for 'home_3', ev_kw is 0"),
        ({"members.home_3.policy": "passive", "population": None}, r"no \[population\]"),
    ],
)
def test_a_faulty_entry_is_named(keys, fault):
    with pytest.raises(InputError, match=fault):
        town(keys)
