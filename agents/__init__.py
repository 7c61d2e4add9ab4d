"""The Mesa model, its agents, and the policies that users replace."""

import importlib
from typing import TYPE_CHECKING, Any

from gridpact.agents.messages import NetLoad, PriceSignal
from gridpact.agents.policies.adoption import AdoptionPolicy, AdoptionView, Quote
from gridpact.agents.policies.contract import check_policy
from gridpact.agents.policies.coordinator import CoordinatorPolicy
from gridpact.agents.policies.member import Optimal, Policy
from gridpact.agents.policies.membership import MembershipPolicy, MembershipView
from gridpact.agents.policies.moments import Action, Moment
from gridpact.agents.policies.operator import OperatorPolicy, OperatorView
from gridpact.agents.policies.outcomes import DayResult, OperatorOutcome, Outcome
from gridpact.agents.policies.plans import Plan
from gridpact.agents.policies.saved import load_policy, save_policy
from gridpact.agents.policies.shown import Ahead, Battery, Neighbour, StoreView
from gridpact.agents.policies.views import View
from gridpact.agents.settlement.game import Game, Shares
from gridpact.agents.settlement.rules import Rule
from gridpact.market.devices.own import Device, DeviceDay, DeviceModel
from gridpact.market.pricing.reply import Reply

if TYPE_CHECKING:
    from gridpact.agents.model import Microgrid
    from gridpact.agents.prosumer import Prosumer

__all__ = [
    "Action",
    "AdoptionPolicy",
    "AdoptionView",
    "Ahead",
    "Battery",
    "CoordinatorPolicy",
    "DayResult",
    "Device",
    "DeviceDay",
    "DeviceModel",
    "Game",
    "MembershipPolicy",
    "MembershipView",
    "Microgrid",
    "Moment",
    "Neighbour",
    "NetLoad",
    "OperatorOutcome",
    "OperatorPolicy",
    "OperatorView",
    "Optimal",
    "Outcome",
    "Plan",
    "Policy",
    "PriceSignal",
    "Prosumer",
    "Quote",
    "Reply",
    "Rule",
    "Shares",
    "StoreView",
    "View",
    "check_policy",
    "load_policy",
    "save_policy",
]


def __getattr__(name: str) -> Any:
    if name in ("Microgrid", "Prosumer"):  # Mesa takes a second to import, and policies need none
        return getattr(importlib.import_module("gridpact.agents.model"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
