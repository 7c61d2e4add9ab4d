"""`gridpact statement`."""

from pathlib import Path
from typing import Annotated

import typer


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder that a run wrote.")],
    name: Annotated[str, typer.Argument(metavar="NAME", help="The member's name.")],
    date: Annotated[
        str | None,
        typer.Option(metavar="YYYY-MM-DD", help="One day of the run. By default, all of them."),
    ] = None,
) -> None:
    """Print a member's itemised statement: its energy, charges, assets, payment and saving."""
    from gridpact.runs.results.result import load_result
    from gridpact.runs.statement_text import statement_text

    print(statement_text(load_result(folder).statement(name, date)))
