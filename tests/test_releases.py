"""The two promises: a program written against a release keeps working, and what it stored opens.

Nothing in tests/fixtures may be changed to make these pass. `freeze_release.py` adds a release.
"""

import json
import runpy
import shutil
from pathlib import Path

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from gridpact.runs import load_result, load_sweep, run, sweep
from gridpact.scenarios import load_scenario
from gridpact.scenarios.schema.members import MemberKeys
from support import surface
from support.command import gridpact
from support.manual import programs_of, run_page
from support.paths import ROOT

FIXTURES = ROOT / "tests/fixtures"
RELEASES = sorted(FIXTURES.glob("release-*"))


def each(paths):
    paths = sorted(paths)
    assert paths, "the frozen fixtures are missing"
    return pytest.mark.parametrize("frozen", paths, ids=lambda p: str(p.relative_to(FIXTURES)))


def todays(frozen):
    return ROOT.joinpath(*frozen.relative_to(FIXTURES).parts[1:])


@each(FIXTURES.glob("release-*/**/*.md"))
def test_a_released_page_runs(frozen, monkeypatch):
    programs, page = programs_of(frozen), todays(frozen)
    if page.exists() and programs_of(page)[: len(programs)] == programs:
        pytest.skip("today's page starts with the same programs, and test_docs.py runs it")
    run_page(frozen, monkeypatch)


@each(FIXTURES.glob("release-*/docs/examples/*.py"))
def test_a_released_example_runs(frozen, capsys):
    runpy.run_path(str(frozen), run_name="__main__")
    assert capsys.readouterr().out


@each(RELEASES)
@pytest.mark.parametrize("part", ["python_names", "command_line", "keys", "results"])
def test_the_released_surface_is_kept(frozen, part):
    released = json.loads((frozen / "surface.json").read_text("utf-8"))[part]
    now = getattr(surface, part)()
    assert [name for name in released if name not in now] == []
    kept = surface.accepts_every_call if part == "python_names" else _same_default
    assert {n: now[n] for n in released if not kept(now[n], released[n])} == {}
    if part in ("command_line", "keys"):
        # A new command or table may have required parts, but an old one gains none.
        mark = " " if part == "command_line" else "."
        required = [name for name in now.keys() - released.keys() if now[name] == "required"]
        old = {name.rpartition(mark)[0] for name in released} - {"gridpact"}
        assert [name for name in required if name.rpartition(mark)[0] in old] == []


def _same_default(now, released):
    return released in (now, "required")


@pytest.mark.parametrize(
    ("changed", "kept"),
    [
        (lambda a, b=1, *, c=2: 0, True),
        (lambda a=0, b=1, d=3, *, e=4, c=2: 0, True),
        (lambda a, d=3, b=1, *, c=2: 0, False),
        (lambda a, b=5, *, c=2: 0, False),
        (lambda a, b=1: 0, False),
        (lambda a, *, b=1, c=2: 0, False),
        (lambda a, b=1, *, c=2, d: 0, False),
    ],
)
def test_a_signature_that_breaks_a_call_is_noticed(changed, kept):
    released = surface.parameters(lambda a, b=1, *, c=2: 0)
    assert surface.accepts_every_call(surface.parameters(changed), released) == kept


def assert_holds(table, path, tolerance=1e-12):
    """`table` has every row and column of the CSV file, and the same numbers."""
    written = pd.read_csv(path)
    assert len(table) == len(written) and set(written) <= set(table), path.name
    numbers = list(written.dropna(axis=1, how="all").select_dtypes("number"))
    assert_frame_equal(
        table[numbers].astype(float), written[numbers].astype(float), atol=tolerance, rtol=tolerance
    )


@each(FIXTURES.glob("result-*"))
def test_a_stored_result_opens_whole_and_gives_the_same_again(frozen):
    stored = load_result(frozen)
    summary = json.loads((frozen / "summary.json").read_text("utf-8"))
    assert {key: stored.summary[key] for key in summary} == summary
    for path in frozen.glob("*.csv"):
        assert_holds(stored.table(path.stem), path)
    assert gridpact("report", stored.save("copy")).status == 0
    assert summary["name"] in Path("copy/report.html").read_text("utf-8")
    assert gridpact("run", "copy", "--out", "again", "--no-report").status == 0
    for name in {"members", "schedule", "dispatch", "scenario_bills"} & {
        p.stem for p in frozen.iterdir()
    }:
        assert_holds(load_result("again").table(name), frozen / f"{name}.csv", 1e-4)


@each(FIXTURES.glob("sweep_v*"))
def test_a_stored_sweep_opens_whole_and_gives_the_same_again(frozen, caplog):
    stored = load_sweep(shutil.copytree(frozen, "copy"))
    assert_holds(stored.results, frozen / "results.csv")
    manifest = json.loads((frozen / "sweep.json").read_text("utf-8"))
    asked = {"overrides": manifest["set"], "seeds": stored.seeds, "workers": 1, "report": False}
    asked["vary"] = {key: [point[key] for point in stored.points] for key in stored.keys}
    scenario = shutil.copytree(frozen / "first-run", "as-it-was")  # a bundled one may have changed
    for out in ("copy", "again"):  # the first goes on from the stored folder
        again = sweep(scenario, out=out, **asked).results
        assert again["status"].tolist() == stored.results["status"].tolist()
        assert_holds(again, frozen / "results.csv", 1e-4)
    assert "holds runs of gridpact" not in caplog.text
    assert len(sweep("copy/first-run", out="copy", **asked | {"seeds": 3}).results) == 6
    assert "holds runs of gridpact 0.1.0" in caplog.text
    first = load_scenario(frozen / "first-run", stored.points[-1])
    bill = run(first, report=False).summary["equilibrium"]["bill"]
    written = stored.results["equilibrium.bill"].iloc[-len(stored.seeds)]
    assert bill == pytest.approx(written, rel=1e-4)


def test_released_member_keys_are_stored_in_the_same_order():
    # Otherwise the fingerprint of a stored sweep changes, and it cannot go on.
    released = """pv_kw pv_cost pv_subsidy battery_kw battery_kwh soc_min soc_start
    charge_efficiency discharge_efficiency wear wear_per_kwh load_min load_max elasticity preference
    shift_share shift_cost coalition policy parameters""".split()  # noqa: SIM905
    assert [name for name in MemberKeys.model_fields if name in released] == released
