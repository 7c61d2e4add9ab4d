"""What the commands and the report say of declarations, acting, new coalitions and extending."""

from pathlib import Path

import pytest
from matplotlib.figure import Figure

from gridpact.agents import Action, MembershipPolicy, Optimal
from gridpact.runs import departures, load_result, run, sweep, verdicts
from gridpact.runs.report import plot_coalition_sizes, tables, write_report
from gridpact.runs.report.source import Source
from gridpact.runs.sweeps.experiment import BUNDLED
from gridpact.runs.terminal import print_summary
from support.command import gridpact
from support.disk import content
from support.meters import assert_says
from support.scenarios import at, inline, run_street, write_street

PAIR = {"a": {"load": at(12, 4), "load_max": 2}, "b": {"load": 0.0, "pv": at(12, 2)}}


class Boasting(Optimal):
    def declare(self, view):
        return {"pv_kw": 2 * view.pv_kw}


class Hiding(Optimal):
    def declare(self, view):
        return {"load_min": 1, "load_max": 1}


class Greedy(Optimal):
    def act(self, now):
        return Action(load_kw=1.25 * now.base_load_kw)


class Pairs(MembershipPolicy):
    def choose(self, view):
        names = enumerate(view.day.names)
        return {name: "none" if view.day.day else f"pair_{k // 2}" for k, name in names}


def test_a_lie_is_shown_with_both_costs(capsys):
    result = run(inline(PAIR, {"members.b.policy": Boasting}), report=False)
    print_summary(result)
    assert write_report(result, "page.html") == []
    said = capsys.readouterr().out
    assert ["b", "-0.80", "-0.20", "-0.40", "-0.20"] in [line.split() for line in said.splitlines()]
    for text in (said, Path("page.html").read_text("utf-8")):
        assert_says(text, "Declared cost", "split a cost of 0.00", "the true cost is 0.60")
        assert_says(text, "The split of the planned cost", "were as they declared")


@pytest.mark.parametrize(
    ("keys", "names"),
    [
        ({}, []),
        ({"forecast.method": "yesterday"}, []),
        ({"defaults.policy": "self-consumption"}, []),
        ({"defaults.policy": type("Honest", (Optimal,), {}), "time.lookahead_hours": 24}, []),
        ({"members.h1.policy": Greedy}, ["h1"]),
        ({"members.h0.policy": Hiding}, ["h0"]),
        ({"forecast.method": "yesterday", "coordinator.policy": "replanning"}, None),
    ],
)
def test_only_those_whose_costs_differ_are_listed(keys, names):
    result = run_street(keys | {"time.days": 2}, report=False)
    found = sorted(departures.departed(result.summary, result.members)["name"])
    assert found == (list(result.members["name"]) if names is None else names)
    assert (departures.sentence(result.summary, result.members) is None) == (names == [])


def test_many_founded_coalitions():
    keys = {"membership.policy": Pairs, "time.days": 2, "members.h0.coalition": "none"}
    result = run_street(keys, count=16, report=False, workers=1)
    assert_says(verdicts.coalitions(result.summary), "8 coalitions: pair_", "and 4 more.")
    lines = plot_coalition_sizes(result, Figure().subplots()).get_lines()
    assert [list(line.get_ydata()) for line in lines] == [[15, 2], [0, 14], [1, 0]]
    assert "holds 4 more" in list(tables.coalition_forms(Source(result)))[-1].remark


def test_coalitions_that_have_all_broken_up():
    result = run_street({"membership.policy": Pairs, "time.days": 3}, report=False)
    assert verdicts.coalitions(result.summary) == "On the last day, the members all stand alone."
    assert list(tables.coalition_forms(Source(result))) == []
    assert verdicts.coalitions(run_street().summary) is None


def test_the_command_extends_a_result():
    for out, days in (("grown", 2), ("whole", 3)):
        gridpact("run", write_street(), "--out", out, f"--set=time.days={days}", "--no-report")
    finished = gridpact("run", "grown", "--extend", 1, "--no-report", "--workers", 1)
    assert finished.status == 0 and "3 days from" in finished.out
    assert load_result("grown").members.equals(load_result("whole").members)
    before = content("grown")
    for option in ("--set=seed=1", "--solver=auto", "--trace", "--out=other", "--overwrite"):
        refused = gridpact("run", "grown", "--extend=1", option)
        assert refused.status == 2 and f"go with {option.partition('=')[0]}," in refused.err
    assert gridpact("run", "grown", "--extend=0").status == 2
    assert content("grown") == before


def test_check_and_policies_know_the_new_policies():
    assert_says(gridpact("policies").out, "merge-and-split", "replanning", '"file.policy"')
    scenario = write_street()

    def check(*assignments):
        return gridpact("check", scenario, *(f"--set={text}" for text in assignments))

    assert check("membership.policy=merge-and-split", "coordinator.policy=replanning").status == 0
    wrong = check("membership.policy=merge-and-splt", "profiles.load=lod.csv")
    assert_says(wrong.err, "'merge-and-split'", "lod.csv")
    assert "count on the plan" in check("coordinator.policy=replanning", "sharing.mode=pooled").err


def test_no_lie_of_the_bundled_study_changes_the_true_cost_alone():
    """Its change in saving is therefore the change in true cost."""
    done = sweep(
        BUNDLED / "misreporting.toml",
        {"allocation.rule": ["dual"]},
        seeds=1,
        workers=1,
        report=False,
    )
    alone = done.results["alone.coalition_cost"]
    assert done.ok and alone.to_numpy() == pytest.approx(alone[0], abs=1e-6)
    assert done.results["metrics.liar_saving"].std() > 0.1
