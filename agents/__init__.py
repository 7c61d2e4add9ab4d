"""The Mesa model, its agents, and the policies that users replace."""

from gridpact.agents.member_policies import Optimal, Policy
from gridpact.agents.views import Battery, Outcome, Plan, View

__all__ = ["Battery", "Optimal", "Outcome", "Plan", "Policy", "View"]
