"""Settlement needs no model, and the built-in policies need nothing that users lack."""

import ast
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gridpact.agents import Rule, Shares
from gridpact.agents.acting.executor import Executor
from gridpact.agents.policies.coordinator import OptimalCoordinator, OrderedCoordinator
from gridpact.agents.rounds import PriceDecision, Round
from gridpact.agents.settlement.allocation import Allocator, CoalitionPlan
from gridpact.agents.settlement.day import settle
from gridpact.agents.settlement.rules import Shapley
from gridpact.market.clearing.fixed_plans import FixedPlans
from gridpact.market.clearing.optimum import PriceClearing
from gridpact.market.devices.base import Decisions
from gridpact.market.pricing.dispatch import Dispatcher
from gridpact.market.pricing.reply import Reply
from gridpact.runs import PolicyError, run
from support.invariants import assert_same
from support.paths import ROOT
from support.scenarios import inline, run_street

PAIR = {"buyer": {"load": 2}, "seller": {"load": 0, "pv": 1}}


def test_a_day_is_settled_from_plain_arguments():
    scenario = inline(PAIR)
    day, rows = scenario.day(0), np.arange(2)
    schedule = PriceClearing().schedule(day.members, day.terms.initial_tariff)
    nobody = FixedPlans(day.members, rows[:0], Decisions({}))
    plan = CoalitionPlan("main", rows, PriceClearing(), nobody, schedule, 0 * rows, schedule)
    reply = Reply(day.terms.pricing.initial, *[None] * 8, constraints=np.zeros(1))
    decision = PriceDecision([Round("initial", 1, reply)], Dispatcher(day.terms.supply))
    executor, allocator = Executor(scenario, day, schedule, []), Allocator(scenario, Shapley())
    result = settle((day, day), decision, [plan], executor, ["optimal"] * 2, allocator).result
    assert_allclose(result.payment, [14.4 - 2.4, -2.4 - 2.4])
    assert result.operator_profit == pytest.approx(24 * (0.3 - 0.2))


def test_settlement_does_not_import_mesa():
    code = "import sys, gridpact.agents.settlement.day; sys.exit('mesa' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize(
    "file", ["policies/member", "policies/coordinator", "policies/operator", "settlement/rules"]
)
def test_built_in_policies_and_rules_read_nothing_private(file):
    nodes = ast.walk(ast.parse((ROOT / f"agents/{file}.py").read_text("utf-8")))
    private = [n for n in nodes if isinstance(n, ast.Attribute) and n.attr.startswith("_")]
    assert [ast.unparse(n) for n in private if ast.unparse(n.value) != "self"] == []


@pytest.mark.parametrize(
    ("name", "kind"), [("optimal", OptimalCoordinator), ("ordered", OrderedCoordinator)]
)
def test_a_built_in_coordinators_plan_is_what_its_compiled_form_gives(name, kind):
    asked = type(name, (kind,), {"plan": lambda self, view: kind.plan(self, view)})
    shifting = {"defaults.shift_share": 0.1}
    slow, fast = (run_street(shifting | {"coordinator.policy": each}) for each in (asked, name))
    assert_same(slow, fast, atol=1e-6, but="internal_price")


def rule_returning(**more):
    def split(self, game):
        return Shares(np.full(2, game.total_cost / 2), **more)

    return {"allocation.rule": type("Unsure", (Rule,), {"split": split})}


def test_a_users_rule_reports_a_standard_error_and_a_note():
    result = run(inline(PAIR, rule_returning(std_error=[0.1, 0.2], note="It guessed.")))
    assert result.members["std_error"].tolist() == [0.1, 0.2]
    assert result.summary["allocation"]["estimated"]
    assert "Coalition 'main': It guessed." in result.notes
    with pytest.raises(PolicyError, match=r"Rule 'Unsure'.*negative std_error"):
        run(inline(PAIR, rule_returning(std_error=-1)))
