"""Running scenarios, and reading what they leave behind."""

import importlib
from typing import TYPE_CHECKING, Any

from gridpact.market.errors import InfeasibleError, PolicyError, SolverError

if TYPE_CHECKING:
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

_HOMES = {
    "extend": "extending",
    "Landscape": "landscapes.result",
    "landscape": "landscapes.scanning",
    "Statement": "results.member_statement",
    "Result": "results.result",
    "load_result": "results.result",
    "run": "runner",
    "Sizing": "sizing.result",
    "size": "sizing.study",
    "Sweep": "sweeps.results",
    "load_sweep": "sweeps.results",
    "sweep": "sweeps.running",
    "trained_policies": "trained",
}
"""Each is imported when first used, so that `gridpact --help` need not load pandas and Numba."""

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
