"""Bad input gets one paragraph that names the cause, and nothing is written."""

from pathlib import Path

import pytest

from support.command import gridpact
from support.scenarios import write_street

MISTAKES = {
    "operator.guarante=bill": ["operator.guarante is not a known key", "'guarantee'"],
    "operator.guarantee=cheap": ["'cheap'", "'welfare'"],
    "profiles.load=lod.csv": ["'lod.csv'", "no file", "'load.csv'"],
    'tariff.bands.day.hours=["07:00-16:00"]': ["'night' and 'day' overlap at 07:00-08:00"],
    'tariff.bands.day.hours=["09:00-16:00"]': ["gap at 08:00-09:00"],
    'tariff.bands.day.hours=["8 till 4"]': ["'8 till 4'", "08:00-16:30"],
    "tariff.feed_in=0.25": ["'night'", "feed_in is 0.25", "above the price of 0.2"],
    "tariff.bands.night.price=-0.1": ["negative price"],
    "defaults.soc_start=0.05": ["soc_start is below soc_min", "'h0'"],
    "defaults.shift_share=0.9": ["shift_share is above load_min"],
    "defaults.elasticity=0": ["defaults.elasticity", "greater than 0"],
    "defaults.wear=nan": ["defaults.wear", "finite"],
    "time.start=2030-01-01": ["load.csv", "2030-01-01"],
    "time.step_minutes=7": ["7 minutes"],
    "operator.policy=serch": ["'serch'", "'search'"],
    "operator.parameters.speed=2": ["speed", "could not be built"],
    "defaults.coalition=None": ["'None'", "'none' to stand alone"],
    "members.h0.coalition=Main": ["differ only in case"],
    "defaults.policy=__main__:Mine": ["script or a notebook"],
    "seed": ["KEY=VALUE"],
}


def assert_refused(finished, status, words):
    assert finished.status == status
    paragraph = finished.err.splitlines()[-1]
    assert paragraph.startswith("Error: ") and "Traceback" not in finished.err
    assert [word for word in words if word not in paragraph] == []
    assert not finished.out and not Path("out").exists()


@pytest.mark.parametrize("assignment", MISTAKES)
def test_a_mistake_is_named(assignment):
    assert_refused(gridpact("run", write_street(), "--set", assignment), 2, MISTAKES[assignment])


def test_an_unknown_key_in_a_file_is_named_with_its_line():
    path = write_street()
    path.write_text("sede = 3\n" + path.read_text())
    assert_refused(gridpact("run", path), 2, [f"{path}, line 1", "sede", "'seed'"])


def test_broken_toml_and_a_missing_scenario():
    Path("broken.toml").write_text("name = \n")
    assert_refused(gridpact("run", "broken.toml"), 2, ["broken.toml", "line 1"])
    assert_refused(gridpact("run", "absent.toml"), 2, ["absent.toml", "'paper'"])


def test_a_band_with_no_allowed_price():
    sets = ["--set", "operator.policy=search", "--set", "tariff.bands.day.max_price=0.01"]
    assert_refused(gridpact("run", write_street(), *sets), 2, ["'day' has no allowed price"])


@pytest.mark.parametrize("policy", ["fixed", "search"])
def test_a_load_that_cannot_be_served(policy):
    sets = ["--set", "operator.tie_line_kw=0.01", "--set", f"operator.policy={policy}"]
    finished = gridpact("run", write_street(), "--set", "members.h0.load=50", *sets)
    assert_refused(finished, 3, ["cannot serve", "2025-06-02", "tie_line_kw"])


def test_a_result_is_never_overwritten_unasked():
    path = write_street()
    assert gridpact("run", path, "--out", "first").status == 0
    before = Path("first/summary.json").read_bytes()
    again = ["run", path, "--out", "first", "--set", "tariff.feed_in=0"]
    assert_refused(gridpact(*again), 2, ["already holds a result", "--overwrite"])
    assert Path("first/summary.json").read_bytes() == before
    Path("first/plots").mkdir()
    own = [Path("first", name) for name in ("mine.txt", "inputs/mine.csv", "plots/mine.png")]
    for file in own:
        file.write_text("kept")
    replaced = gridpact(*again, "--overwrite")
    assert replaced.status == 0 and "plots shows the result that was replaced" in replaced.err
    assert Path("first/summary.json").read_bytes() != before
    assert all(file.exists() for file in own)


def test_overwriting_removes_the_old_results_inputs():
    fixed = ["--set", "operator.policy=fixed", "--no-report", "--out", "first"]
    assert gridpact("run", "paper", *fixed).status == 0 and Path("first/inputs/pv.csv").exists()
    assert gridpact("run", "town", "--set", "population.size=3", *fixed, "--overwrite").status == 0
    assert not Path("first/inputs").exists()


def test_a_folder_of_other_files_is_not_used():
    finished = gridpact("run", write_street(), "--out", "street", "--overwrite")
    assert_refused(finished, 2, ["not a gridpact result"])
