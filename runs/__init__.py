"""Running scenarios, and reading what they leave behind."""

from gridpact.market.errors import InfeasibleError, PolicyError, SolverError
from gridpact.runs.result import Result, load_result
from gridpact.runs.single import run

__all__ = ["InfeasibleError", "PolicyError", "Result", "SolverError", "load_result", "run"]
