"""Running scenarios, and reading what they leave behind."""

from gridpact.market.errors import InfeasibleError, PolicyError, SolverError
from gridpact.runs.extending import extend
from gridpact.runs.landscapes.result import Landscape
from gridpact.runs.landscapes.scanning import landscape
from gridpact.runs.results.member_statement import Statement
from gridpact.runs.results.result import Result, load_result
from gridpact.runs.runner import run
from gridpact.runs.sizing.result import Sizing
from gridpact.runs.sizing.study import size
from gridpact.runs.sweeps.results import Sweep, load_sweep
from gridpact.runs.sweeps.running import sweep
from gridpact.runs.trained import trained_policies

__all__ = [
    "InfeasibleError",
    "Landscape",
    "PolicyError",
    "Result",
    "Sizing",
    "SolverError",
    "Statement",
    "Sweep",
    "extend",
    "landscape",
    "load_result",
    "load_sweep",
    "run",
    "size",
    "sweep",
    "trained_policies",
]
