"""`gridpact sweep`."""

from typing import Annotated, Any

import typer

from gridpact.market.errors import InputError
from gridpact.runs.commands._options import (
    Assignments,
    NoReport,
    Out,
    Scheduler,
    WorkerCount,
    overrides_from,
)


def command(
    scenario: Annotated[
        str, typer.Argument(help="A scenario or an experiment: a TOML file, or a bundled name.")
    ],
    variations: Annotated[
        list[str] | None,
        typer.Option("--vary", metavar="KEY=A,B,C", help="The values of a key. Repeatable."),
    ] = None,
    assignments: Assignments = None,
    seeds: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Seeds for each point. By default, one.")
    ] = None,
    out: Out = None,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
    keep_runs: Annotated[
        bool, typer.Option("--keep-runs", help="Store each run's whole result too.")
    ] = False,
    no_report: NoReport = False,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace a sweep that is already in DIR.")
    ] = False,
) -> None:
    """Run a scenario over values and seeds, and compare the means.

    If a sweep is cut short, the same command does what is missing.
    The bundled experiments are coalition-size, new-peak and splitting-rules.
    """
    from gridpact.runs.sweeps.placing import default_folder
    from gridpact.runs.sweeps.results import Sweep
    from gridpact.runs.sweeps.running import carry_out, plan_sweep
    from gridpact.runs.sweeps.terminal import exit_status, print_sweep
    from gridpact.runs.terminal import showing_progress

    given = {"vary": _grid(variations or []), "set": overrides_from(assignments), "seeds": seeds}
    try:
        with showing_progress() as progress:
            plan = plan_sweep(scenario, given, progress)
            out = out or default_folder(plan)
            carry_out(plan, out, overwrite, workers, scheduler, keep_runs, progress)
        done = Sweep(out, wants_report=not no_report)
        done.save(out)
    except KeyboardInterrupt:
        command = "the command without --overwrite" if overwrite else "the same command"
        raise SystemExit(f"Interrupted. To do what is missing, give {command} again.") from None
    print_sweep(done)
    print(f"Written to {out}")
    raise typer.Exit(exit_status(done))


def _grid(variations: list[str]) -> dict[str, list[Any]]:
    from gridpact.scenarios.overrides import parse_variation

    grid: dict[str, list[Any]] = {}
    for key, values in map(parse_variation, variations):
        if grid.setdefault(key, values) is not values:
            raise InputError(f"--vary names {key} twice. List all of its values in one --vary.")
    return grid
