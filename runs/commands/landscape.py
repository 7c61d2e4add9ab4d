"""`gridpact landscape`."""

from pathlib import Path
from typing import Annotated

import typer

from gridpact.market.errors import InputError
from gridpact.runs.commands._options import Assignments, WorkerCount, overrides_from


def command(
    source: Annotated[
        str,
        typer.Argument(
            metavar="SCENARIO_OR_RESULT", help="A TOML file, a bundled name, or a run's folder."
        ),
    ],
    prices: Annotated[
        tuple[str, str], typer.Option(metavar="A B", help="The names of the two prices.")
    ],
    out: Annotated[
        Path, typer.Option(metavar="FILE", help="The plot: a .png, .svg or .pdf file.")
    ] = Path("landscape.png"),
    csv: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write the grid's numbers.")
    ] = None,
    points: Annotated[int, typer.Option(metavar="N", help="Points along each axis.")] = 41,
    ranges: Annotated[
        list[str] | None,
        typer.Option("--range", metavar="NAME=LOW:HIGH", help="Zoom in on a price. Repeatable."),
    ] = None,
    assignments: Assignments = None,
    workers: WorkerCount = None,
) -> None:
    """Plot the operator's objective over two prices, with the feasible region and the optimum."""
    from gridpact.runs.landscapes.result import picture_path
    from gridpact.runs.landscapes.scanning import landscape
    from gridpact.runs.terminal import showing_progress
    from gridpact.scenarios import load_scenario

    picture, spans = picture_path(out), dict(map(_range, ranges or []))
    if csv is not None and (csv := csv.expanduser()).is_dir():
        raise InputError(f"--csv names the folder {csv}. Name a file.")
    # With other keys, a result's tariff is no longer the optimum, so it counts as a scenario.
    opened = load_scenario(source, overrides_from(assignments)) if assignments else source
    with showing_progress() as progress:
        found = landscape(
            opened, prices, points=points, ranges=spans, workers=workers, progress=progress
        )
    chosen = ", ".join(f"{name} at {found.optimum[name]:.4f}" for name in prices)
    print(
        f"{found.table['feasible'].sum():,} of {len(found.table):,} tariffs on the grid are "
        f"feasible. The operator's tariff has {chosen}."
    )
    print(f"Written to {found.save_plot(picture)}")
    if csv is not None:
        csv.parent.mkdir(parents=True, exist_ok=True)
        found.table.to_csv(csv, index=False)
        print(f"Written to {csv}")


def _range(text: str) -> tuple[str, tuple[float, float]]:
    name, _, ends = text.rpartition("=")
    try:
        low, high = map(float, ends.split(":"))
    except ValueError:
        raise InputError(f"--range is {text!r}. Write it as in peak=0.2:0.4.") from None
    return name, (low, high)
