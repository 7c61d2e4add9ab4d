"""Arguments and options that several subcommands take."""

from pathlib import Path
from typing import Annotated, Any

import typer

ScenarioName = Annotated[str, typer.Argument(help="A TOML file, or a bundled name.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="By default, a new folder in out/.")]
Assignments = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Set a dotted scenario key. Repeatable."),
]
WorkerCount = Annotated[
    int | None, typer.Option(min=1, metavar="N", help="Cores to use. By default, all of them.")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to send the work to.")
]
NoReport = Annotated[bool, typer.Option("--no-report", help="Write no report.html.")]


def overrides_from(assignments: list[str] | None) -> dict[str, Any]:
    from gridpact.scenarios.overrides import parse_assignment

    return dict(map(parse_assignment, assignments or []))
