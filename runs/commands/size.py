"""`gridpact size`."""

from typing import Annotated

import typer

from gridpact.runs.commands._options import (
    Assignments,
    Out,
    ScenarioName,
    WorkerCount,
    overrides_from,
)


def command(
    scenario: ScenarioName,
    out: Out = None,
    game: Annotated[
        bool, typer.Option("--game", help="Let every sub-coalition choose its own sizes.")
    ] = False,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace an earlier sizing in DIR.")
    ] = False,
    assignments: Assignments = None,
    workers: WorkerCount = None,
) -> None:
    """Find the sizes of batteries and PV that cost least, and what they bring their owners."""
    from gridpact.runs.results.default_folder import new_folder_name
    from gridpact.runs.sizing.study import size
    from gridpact.runs.sizing.terminal import print_sizing
    from gridpact.runs.terminal import showing_progress
    from gridpact.scenarios import load_scenario

    loaded = load_scenario(scenario, overrides_from(assignments))
    folder = out or new_folder_name(f"{loaded.name}-sizing")
    with showing_progress() as progress:
        found = size(
            loaded, game=game, out=folder, overwrite=overwrite, workers=workers, progress=progress
        )
    print_sizing(found)
    print(f"Written to {folder}, which gridpact run takes as a scenario.")
