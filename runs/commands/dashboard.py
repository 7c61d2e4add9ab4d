"""`gridpact dashboard`."""

from typing import Annotated

import typer

from gridpact.runs.commands._options import Assignments, ScenarioName, overrides_from


def command(
    scenario: ScenarioName = "town",
    assignments: Assignments = None,
    port: Annotated[
        int, typer.Option(min=0, max=65535, metavar="N", help="0 takes any free port.")
    ] = 8765,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Open no browser.")] = False,
) -> None:
    """Watch the game round by round, on a page that only this computer can reach."""
    from gridpact.runs.dashboard.server import serve

    serve(scenario, overrides_from(assignments), port, open_browser=not no_browser)
