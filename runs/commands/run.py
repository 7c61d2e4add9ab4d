"""`gridpact run`."""

from enum import StrEnum
from typing import Annotated

import typer

from gridpact.runs.commands._options import (
    Assignments,
    NoReport,
    Out,
    ScenarioName,
    Scheduler,
    WorkerCount,
    overrides_from,
)


class Solver(StrEnum):
    auto = "auto"
    conic = "conic"


def command(
    scenario: ScenarioName = "paper",
    out: Out = None,
    assignments: Assignments = None,
    workers: WorkerCount = None,
    solver: Annotated[Solver | None, typer.Option(help="conic solves everything in cvxpy.")] = None,
    trace: Annotated[bool, typer.Option("--trace", help="Log every message.")] = False,
    no_report: NoReport = False,
    scheduler: Scheduler = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace a result that is already in DIR.")
    ] = False,
) -> None:
    """Play the game, and tell each member what it pays and saves.

    A run that was cut short goes on from its last whole day when it is given the same --out.
    """
    from gridpact.runs.folder import REPORT, UNFINISHED, new_folder_name
    from gridpact.runs.single import run
    from gridpact.runs.terminal import print_summary, showing_progress
    from gridpact.scenarios import load_scenario

    overrides = overrides_from(assignments)
    if solver is not None:
        overrides["coordinator.solver"] = solver.value
    loaded = load_scenario(scenario, overrides)
    out = out or new_folder_name(loaded.name)
    try:
        with showing_progress() as progress:
            result = run(
                loaded,
                out=out,
                overwrite=overwrite,
                workers=workers,
                trace=trace,
                report=not no_report,
                scheduler=scheduler,
                progress=progress,
            )
    except KeyboardInterrupt:
        advice = f" To go on, run it again with --out {out}" if (out / UNFINISHED).exists() else ""
        raise SystemExit(f"Interrupted.{advice}") from None
    print_summary(result)
    print(f"Written to {out}" + (f". Open {out / REPORT}" if (out / REPORT).exists() else ""))
