"""Taking the policies out of a finished run, and using them in another."""

from pathlib import Path

import pytest
from numpy.testing import assert_array_equal

from gridpact.agents import Action, Microgrid, Optimal, save_policy
from gridpact.runs import run, trained_policies
from gridpact.scenarios import InputError, load_scenario
from support.command import gridpact
from support.disk import content
from support.paths import ROOT
from support.scenarios import run_street, write_street

LEARNING = {"defaults.policy": "learning", "time.days": 3, "forecast.method": "yesterday"}


class Counting(Optimal):
    calls = 0

    def act(self, now):
        self.calls += 1
        return Action()


@pytest.mark.parametrize("trace", [False, True])
def test_they_are_those_of_the_model_and_the_folder_is_left_alone(trace):
    keys = LEARNING | {"members.h3.policy": "optimal", "membership.fee": 0.3, "imitation.rate": 0.5}
    scenario = load_scenario(write_street(), keys)
    run(scenario, out="trained", report=False, trace=trace, workers=1)
    before, model = content("trained"), Microgrid(scenario)
    while model.running:
        model.step_day()
    found = trained_policies("trained", workers=1)
    assert list(found) == ["h0", "h1", "h2", "h3"] and content("trained") == before
    for each in model.prosumers:
        assert type(found[each.name]) is type(each.policy)
        for name in ("worth", "tries", "choice"):
            assert_array_equal(*(getattr(p, name, 0) for p in (found[each.name], each.policy)))


def test_a_trained_policy_goes_on_learning_in_another_run():
    save_policy(trained_policies(run_street(LEARNING))["h0"], "street/h0.policy")
    again = run_street({"members.h1.policy": "h0.policy", "time.days": 2})
    assert trained_policies(again)["h1"].tries.sum() == 5


def test_a_class_from_python_is_asked_for_and_what_act_gathered_is_there():
    scenario = load_scenario(write_street(), {"members.h0.policy": Counting, "time.days": 3})
    result = run(scenario, report=False)
    with pytest.raises(InputError, match=r"trained_policies\(folder, scenario=scenario\)"):
        trained_policies(result)
    assert trained_policies(result, scenario=scenario)["h0"].calls == 72


@pytest.mark.parametrize(
    ("role", "names"), [("coordinator", ["main"]), ("operator", ["operator"]), ("membership", [])]
)
def test_other_roles(role, names):
    assert list(trained_policies(run_street(), role)) == names


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((ROOT / "tests/fixtures/result-1",), "cannot be rebuilt. It has format version 1"),
        (("nowhere",), "nowhere"),
        ((3,), "the result of one run"),
        (("nowhere", "prosumer"), "must be one of member"),
    ],
)
def test_what_cannot_be_rebuilt(arguments, message):
    with pytest.raises(InputError, match=message):
        trained_policies(*arguments)


def test_check_names_a_saved_policy_as_code_and_does_not_load_it():
    scenario, policy = write_street(), Optimal()
    policy.on_loading = type("Touch", (), {"__reduce__": lambda _: (Path.touch, (Path("ran"),))})()
    save_policy(policy, "street/mine.policy")
    named = ("check", scenario, "--set=defaults.policy=mine.policy")
    finished = gridpact(*named)
    assert finished.status == 0 and "runs the Python code in mine.policy" in finished.out
    assert "Remove its parameters" in gridpact(*named, "--set=defaults.parameters.x=1").err
    assert not Path("ran").exists()
