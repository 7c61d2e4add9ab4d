"""The Mesa model, its agents, and the policies that users replace."""

import importlib
from typing import TYPE_CHECKING, Any

from gridpact.agents.contract import check_policy
from gridpact.agents.coordinator_policies import CoordinatorPolicy
from gridpact.agents.member_policies import Optimal, Policy
from gridpact.agents.operator_policies import OperatorPolicy, OperatorView, Reply
from gridpact.agents.outcomes import DayResult, OperatorOutcome, Outcome
from gridpact.agents.rules import Game, Rule
from gridpact.agents.views import Battery, Plan, View

if TYPE_CHECKING:
    from gridpact.agents.model import Microgrid
    from gridpact.agents.prosumer import Prosumer

__all__ = [
    "Battery",
    "CoordinatorPolicy",
    "DayResult",
    "Game",
    "Microgrid",
    "OperatorOutcome",
    "OperatorPolicy",
    "OperatorView",
    "Optimal",
    "Outcome",
    "Plan",
    "Policy",
    "Prosumer",
    "Reply",
    "Rule",
    "View",
    "check_policy",
]


def __getattr__(name: str) -> Any:
    if name in ("Microgrid", "Prosumer"):  # Mesa takes a second to import, and policies need none
        return getattr(importlib.import_module("gridpact.agents.model"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
