"""One run of a sweep, as the record that is kept of it."""

import importlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from gridpact.market.errors import GridpactError, InfeasibleError
from gridpact.market.execution.worker import off_the_clock
from gridpact.runs.promise_text import guarantee_of
from gridpact.runs.results.indicators import CASES, NOTE_SEPARATOR
from gridpact.runs.results.result import Result
from gridpact.runs.runner import run
from gridpact.runs.sweeps.plan import Point
from gridpact.scenarios.inputs import Source

OK, UNCONVERGED, INFEASIBLE, FAILED, PENDING = (
    "ok",
    "unconverged",
    "infeasible",
    "failed",
    "pending",
)
_SLOW_IMPORTS = (
    "gridpact.agents.model",
    "gridpact.runs.results.tables",
    "gridpact.runs.results.totals",
)
_FIGURES = (
    *CASES,
    *("allocation", "metrics", "coalition_sizes", "policy_shares", "uncertainty", "assets"),
    *("members", "days", "rounds", "tariffs_tried", "coalitions_solved", "fallbacks", "cuts"),
)


@dataclass(frozen=True)
class RunExecutor:
    """Plays a point with a seed. It is sent once to each worker, with every input file."""

    sources: list[Source]
    keep: bool

    def __call__(self, job: tuple[Point, int]) -> tuple[dict[str, Any], Result | None]:
        point, seed = job
        with off_the_clock():
            for module in _SLOW_IMPORTS:
                importlib.import_module(module)
        try:
            result = run(point.scenario(seed, self.sources), workers=1, report=False)
        except GridpactError as error:
            return failure(error), None
        return _record(result.summary), result if self.keep else None


def failure(error: GridpactError) -> dict[str, Any]:
    """A run that stopped has no figures: the totals of some of its days would only mislead."""
    status = INFEASIBLE if isinstance(error, InfeasibleError) else FAILED
    return {"status": status, "reason": str(error if error.result is None else error.__cause__)}


def _record(summary: Mapping[str, Any]) -> dict[str, Any]:
    split = summary["allocation"]
    each = {"saving": split["saving"], "saving_per_member": split["saving"] / summary["members"]}
    blocks = {name: summary[name] for name in _FIGURES} | {"allocation": each | split}
    if summary["adoption"]:
        blocks["adoption"] = summary["adoption"]
    if proof := summary["optimality"]:
        blocks["optimality"] = {name: proof[name] for name in ("gap", "reached", "clearings")}
    if guarantee_of(summary):
        check = summary["guarantee_check"]
        blocks["guarantee_check"] = {name: check[name] for name in ("held", "failed")}
    return {
        "status": OK if summary["converged"] else UNCONVERGED,
        "reason": "" if summary["converged"] else "The run did not converge.",
        "figures": dict(_numbers(blocks)),
        "notes": NOTE_SEPARATOR.join(summary["notes"]),
        "currency": summary["currency"],
        "versions": summary["versions"],
    }


def _numbers(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Every number and verdict under its dotted name. One that has no meaning here is None."""
    for name, value in table.items():
        if isinstance(value, Mapping):
            yield from _numbers(value, f"{prefix}{name}.")
        elif isinstance(value, int | float):
            yield prefix + name, value
        elif value is None and prefix and prefix + name != "allocation.stability":
            yield prefix + name, None
