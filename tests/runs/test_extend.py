"""A run that is extended ends as one that had all the days from its start."""

import json
import shutil
import tomllib
from pathlib import Path

import pytest

from gridpact.agents import Plan, Policy, Prosumer
from gridpact.runs import InfeasibleError, extend, load_result, run
from gridpact.scenarios import InputError, load_scenario
from support.disk import content, states_after_a_kill
from support.scenarios import BANDS, write_street

RESTLESS = {
    "population.size": 6,
    "population.policies": {"learning": 0.4, "passive": 0.2},
    "population.battery_share": 0.8,
    "time.start": "2025-10-23",  # the hour that repeats on the fourth day adds a column of prices
    "time.timezone": "Europe/Berlin",
    "operator.policy": "marginal-cost",
    "operator.pricing": "intervals",
    "operator.foresight": "day",
    "operator.generators": None,
    "operator.reprice_days": 2,
    "forecast.method": "noise",
    "membership": {"fee": 0.3, "inertia": 0.5, "exploration": 0.2, "coalitions": ["rival"]},
    "imitation.rate": 0.5,
}
SUNNIER = {"profiles.members": None, "defaults.battery_kw": 2, "defaults.battery_kwh": 4}
LATER = {"name": "fair", "hours": ["00:00-24:00"], "price": 0.25, "grid_price": 0.1}
WORKDAYS = [band | {"days": ["mon", "tue", "wed"]} for band in BANDS]


def first_and_whole(source, keys, days, total, **options):
    for out, count in (("grown", days), ("whole", total)):
        run(load_scenario(source, keys | {"time.days": count}), out=out, report=False, **options)


def street(days=5):
    """Its PV is stronger on the last day of the data."""
    path = write_street(3, days)
    lines = Path("street/pv.csv").read_text().splitlines()
    lines[-12] = lines[-12].partition(",")[0] + ",9,9,9"
    Path("street/pv.csv").write_text("\n".join(lines))
    return path


def assert_grown_is_whole():
    """Only the summary's notes may differ, since they call files by their stored names."""
    grown, whole = content("grown"), content("whole")
    for files in (grown, whole):
        files[Path("summary.json")] = files[Path("summary.json")].replace(b"inputs/", b"")
        files[Path("scenario.toml")] = tomllib.loads(files[Path("scenario.toml")].decode())
    assert [name for name in grown | whole if grown.get(name) != whole.get(name)] == []
    assert not Path("grown/.extension").exists()


def stop_at(day):
    def progress(task, done, total):
        if (task, done) == ("Days", day):
            raise KeyboardInterrupt

    return progress


def test_learning_membership_and_imitation_go_on(caplog):
    first_and_whole("town", RESTLESS, 2, 6)
    played = []
    extend("grown", 1, report=False)
    result = extend("grown", 3, report=False, progress=lambda *step: played.append(step))
    assert_grown_is_whole()
    assert [done for task, done, _ in played if task == "Days"] == [4, 5, 6]
    assert result.days["size_main"].nunique() > 1 and "price_02:00 again" in result.days
    assert load_scenario("grown").timeline.days == 6 and "played again" not in caplog.text


@pytest.mark.parametrize(
    ("keys", "days", "reason"),
    [
        ({"time.lookahead_hours": 48, "forecast.method": "yesterday"}, 4, None),
        ({"tariff.bands": [*WORKDAYS, LATER | {"days": ["thu", "fri"]}]}, 2, None),
        ({"assets": [{"name": "shed", "battery_kw": 2, "battery_kwh": 5}]}, 2, None),
        (SUNNIER, 2, None),
        (SUNNIER | {"forecast.method": "noise"}, 2, "peak of PV"),
        ({"operator.sized_for_kw": 5, "operator.tie_line_kw": 500}, 2, "sized_for_kw"),
        ({"population": {"size": 3, "battery_share": 1.0}}, 2, "mean load"),
        ({}, 1, "a run of one day"),
    ],
)
def test_what_depends_on_the_number_of_days(keys, days, reason, caplog):
    first_and_whole(street(), keys, days, 5)
    extend("grown", 5 - days, report=False)
    assert_grown_is_whole()
    assert reason in caplog.text if reason else "played again" not in caplog.text


def test_copies_lose_a_week_that_the_longer_run_lacks(caplog):
    first_and_whole(street(9), {"population.size": 4}, 2, 3)
    extend("grown", 1, report=False)
    assert_grown_is_whole()
    assert "weeks of data" in caplog.text


def test_code_in_files_the_trace_and_the_report_are_carried_on():
    path = street()
    Path("street/mine.py").write_text("def peak(day):\n    return day.net_kw.max(axis=1)\n")
    first_and_whole(path, {"metrics.peak": "mine.py:peak"}, 2, 3, trace=True)
    shutil.rmtree("street")
    Path("grown/report.html").write_text("old")
    assert "peak" in extend("grown", 1).members
    assert len(Path("grown/report.html").read_text("utf-8")) > 1000
    Path("grown/report.html").unlink()
    assert_grown_is_whole()


def test_a_coalition_that_members_founded_keeps_its_column():
    class Founder(Prosumer):
        def learn(self, outcome):
            super().learn(outcome)
            if self.name != "h0":
                self.coalition = f"club {outcome.day // 2}"

    first_and_whole(street(), {}, 2, 4, prosumer_class=Founder)
    with pytest.raises(InputError, match="of the class 'Founder'"):
        extend("grown", 2)
    assert "size_club 1" in extend("grown", 2, prosumer_class=Founder, report=False).days
    assert_grown_is_whole()


def test_an_interrupted_extension_leaves_the_result_and_goes_on():
    first_and_whole(street(), {}, 2, 5)
    with pytest.raises(KeyboardInterrupt):
        extend("grown", 3, progress=stop_at(4))
    assert len(load_result("grown").days) == 2
    with pytest.raises(InputError, match=r"by 3 day\(s\) was interrupted"):
        extend("grown", 1)
    extend("grown", 3, report=False, progress=stop_at(4))  # that day is not played again
    assert_grown_is_whole()


def test_an_extension_can_be_killed_at_any_change():
    first_and_whole(write_street(1), {}, 2, 3)
    for _ in states_after_a_kill("grown", lambda: extend("grown", 1, report=False)):
        done = (
            not Path("grown/unfinished.json").exists() and load_result("grown").summary["days"] == 3
        )
        if not done:
            extend("grown", 1, report=False)
        Path("grown/.lock").unlink(missing_ok=True)
        assert_grown_is_whole()


def assert_refused(fault, days=1, error=InputError, **options):
    before = content("grown")
    with pytest.raises(error, match=fault) as raised:
        extend("grown", days, **options)
    assert content("grown") == before and "--overwrite" not in str(raised.value)


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        ({"format_version": 1}, "format version 1.*time.days = 3"),
        ({"versions": {"gridpact": "0.0.9"}}, "gridpact 0.0.9 wrote it"),
        ({"stopped": "The lights went out."}, "stopped on an error.*lights went out"),
    ],
)
def test_another_kind_of_folder_is_refused(change, fault):
    summary = run(load_scenario(street(), {"time.days": 2}), out="grown", report=False).summary
    Path("grown/summary.json").write_text(json.dumps(summary | change))
    assert_refused(fault)


def test_the_end_of_the_data_a_bad_number_and_a_lost_table_are_refused():
    run(load_scenario(street(), {"time.days": 2}), out="grown", report=False)
    assert_refused(r"not extended.*load.csv runs from.*fewer days", 4)
    assert_refused("above the limit", 10**6)
    for days in (0, 1.5, True):
        assert_refused("whole number", days)
    Path("grown/rounds.csv").write_text("date\n")
    assert_refused("rounds.csv does not end with a whole row of 2025-06-03")
    with pytest.raises(InputError, match="no folder"):
        extend("nowhere", 1)


def test_a_new_day_that_fails_leaves_the_result():
    path = street()
    lines = Path("street/load.csv").read_text().splitlines()
    Path("street/load.csv").write_text("\n".join([*lines[:-1], "2025-06-06 23:00:00,1,1,900"]))
    scenario = load_scenario(path, {"time.days": 2, "operator.tie_line_kw": 50})
    run(scenario, out="grown", report=False)
    assert_refused("not extended.*2025-06-06 23:00", 3, InfeasibleError)


@pytest.mark.parametrize("days", [1, 2])
def test_a_class_from_python_is_passed_again_and_must_not_have_changed(days):
    class Moody(Policy):
        power = 0.1

        def plan(self, view):
            return Plan(view.base_load_kw, self.power)

    keys = {"members.h0.policy": Moody}
    first_and_whole(path := street(), keys, days, days + 1)
    assert_refused("Moody', which was passed from Python")
    assert_refused("differs .* in 'seed'", scenario=load_scenario(path, keys | {"seed": 4}))
    scenario, Moody.power = load_scenario(path, keys), 0.2
    assert_refused("now comes out differently.*into another folder", scenario=scenario)
    Moody.power = 0.1
    extend("grown", 1, scenario=scenario, report=False)
    assert_grown_is_whole()
