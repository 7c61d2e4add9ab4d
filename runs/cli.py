"""The `gridpact` command. Each subcommand imports what it needs, so that `--help` is quick."""

import sys
from enum import StrEnum
from importlib.metadata import version
from pathlib import Path
from typing import Annotated, Any

import typer

from gridpact.market.errors import GridpactError, InfeasibleError, InputError

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


class Solver(StrEnum):
    auto = "auto"
    conic = "conic"


ScenarioName = Annotated[str, typer.Argument(help="A TOML file, or a bundled name.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="By default, a new folder in out/.")]
Assignments = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Set a dotted scenario key. Repeatable."),
]
WorkerCount = Annotated[
    int | None, typer.Option(min=1, metavar="N", help="Cores to use. By default, all of them.")
]


def _print_version(asked: bool) -> None:
    if asked:
        print(f"gridpact {version('gridpact')}")
        raise typer.Exit


@app.callback()
def _gridpact(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Simulate a microgrid whose prosumers share their batteries."""


@app.command("run")
def run_command(
    scenario: ScenarioName = "paper",
    out: Out = None,
    assignments: Assignments = None,
    workers: WorkerCount = None,
    solver: Annotated[Solver | None, typer.Option(help="conic solves everything in cvxpy.")] = None,
    trace: Annotated[bool, typer.Option("--trace", help="Log every message.")] = False,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace a result that is already in DIR.")
    ] = False,
) -> None:
    """Play the game, and tell each member what it pays and saves."""
    from gridpact.runs.folder import new_folder_name
    from gridpact.runs.single import run
    from gridpact.runs.terminal import print_summary, showing_progress
    from gridpact.scenarios import load_scenario

    overrides = _overrides(assignments)
    if solver is not None:
        overrides["coordinator.solver"] = solver.value
    loaded = load_scenario(scenario, overrides)
    out = out or new_folder_name(loaded.name)
    with showing_progress() as progress:
        result = run(
            loaded, out=out, overwrite=overwrite, workers=workers, trace=trace, progress=progress
        )
    print_summary(result)
    print(f"Written to {out}")


def _overrides(assignments: list[str] | None) -> dict[str, Any]:
    from gridpact.scenarios.overrides import parse_assignment

    return dict(map(parse_assignment, assignments or []))


def main() -> None:
    """Exit with 0 when done, 2 on bad input, 3 if infeasible, and 1 on anything else."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a narrow code page must not cost a finished run
            stream.reconfigure(errors="replace")
    try:
        app(prog_name="gridpact")
    except GridpactError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit({InputError: 2, InfeasibleError: 3}.get(type(error), 1))
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        sys.exit(f"Error: {place}{error.strerror or error}. Check the disk and its permissions.")
    except MemoryError:
        sys.exit("Error: out of memory. Try fewer members, fewer workers or a longer step.")
