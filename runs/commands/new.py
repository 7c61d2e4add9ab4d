"""`gridpact new`."""

import re
from pathlib import Path
from typing import Annotated

import typer

from gridpact.market.errors import InputError


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write.")],
    bundled: Annotated[
        str | None,
        typer.Option(
            "--from", metavar="NAME", help="Copy a bundled scenario: community, paper or town."
        ),
    ] = None,
) -> None:
    """Write a commented scenario that runs, with example files to replace by your own."""
    from gridpact.runs.commands._new_folder import write_new
    from gridpact.scenarios.importing.starter import example_files

    files = example_files(folder.resolve().name) if bundled is None else _copy_of(bundled)
    write_new(folder, files)
    print(f"Wrote {', '.join(files)} to {folder}. Next: gridpact run {folder / 'scenario.toml'}")
    if bundled is None:
        print("For a street with a shared battery, use another folder and add --from community.")


def _copy_of(name: str) -> dict[str, str]:
    """A bundled scenario's files. It loses its name, so that results take that of the folder."""
    from gridpact.scenarios.loading import BUNDLED, bundled_names
    from gridpact.scenarios.problems import listing

    if name not in (known := bundled_names()):
        raise InputError(f"There is no bundled scenario {name!r}. Choose from {listing(known)}.")
    files = {path.name: path.read_text("utf-8") for path in sorted((BUNDLED / name).glob("*.*"))}
    files["scenario.toml"] = re.sub(rf'(?m)^name = "{name}"\n', "", files["scenario.toml"], count=1)
    return files
