"""The files that a scenario names, read once and kept, so that it can travel and be saved."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path

from gridpact.market.errors import InputError
from gridpact.scenarios.limits import MOST_FILE_BYTES
from gridpact.scenarios.problems import suggest
from gridpact.scenarios.reading.text import decode


@dataclass(frozen=True)
class Source:
    """A file's content, and the name by which messages call it."""

    label: str
    data: bytes = field(repr=False)

    def text(self) -> str:
        return decode(self.data, self.label, None, "Save it as UTF-8.")[0]


def read_source(path: Path, label: str) -> Source:
    try:
        size = path.stat().st_size
        if size <= MOST_FILE_BYTES:
            with path.open("rb") as file:  # a pipe has no size, and may have no end
                data = file.read() if path.is_file() else file.read(MOST_FILE_BYTES + 1)
            size = len(data)
    except OSError as error:
        raise InputError(f"{label} cannot be read: {error.strerror}. Check the path.") from None
    if size > MOST_FILE_BYTES:
        raise InputError(
            f"{label} holds {size / 1e6:,.0f} MB, and the limit is "
            f"{MOST_FILE_BYTES / 1e6:,.0f} MB. Keep only the days and members that you need."
        )
    return Source(label, data)


class Inputs:
    """Finds files beside the scenario, and remembers their content.

    A name in `typed` came from an override, and may also be relative to the working folder.
    """

    def __init__(self, folder: Path, typed: Collection[str] = ()) -> None:
        self._folder, self._typed = folder.absolute(), typed
        self.sources: dict[str, Source] = {}

    def get(self, name: str, key: str) -> Source:
        """The file that the scenario calls `name`, under its key `key`."""
        if name not in self.sources:
            self.sources[name] = read_source(self._find(name, key), name)
        return self.sources[name]

    def stored_names(self) -> dict[str, str]:
        """Where each file is kept in a result folder."""
        stored: dict[str, str] = {}
        taken: set[str] = set()
        for name in self.sources:
            plain = re.split(r"[/\\]", name)[-1]
            unique, number = plain, 1
            while unique.casefold() in taken:
                unique, number = f"_{plain}" if number == 1 else f"_{number}_{plain}", number + 1
            taken.add(unique.casefold())
            stored[name] = f"inputs/{unique}"
        return stored

    def _find(self, name: str, key: str) -> Path:
        spellings = dict.fromkeys([name.replace("\\", "/"), name])
        folders = [self._folder, Path.cwd()] if name in self._typed else [self._folder]
        paths = [folder / Path(text).expanduser() for folder in folders for text in spellings]
        if name.endswith((".py", ".policy")):  # a members table in a result still names it so
            paths.append(self._folder / "inputs" / re.split(r"[/\\]", name)[-1])
        for path in paths:
            if path.is_file():
                return path
        beside = [path.name for path in sorted(paths[0].parent.glob("*")) if path.is_file()]
        # Windows ignores letter case, so a scenario from there may not keep to it.
        alike = [other for other in beside if other.casefold() == paths[0].name.casefold()]
        if len(alike) == 1:
            return paths[0].parent / alike[0]
        hint = suggest(paths[0].name, beside) if beside else ""
        if re.fullmatch(r"-?\d*[.,]?\d+", name):
            hint = "If it is meant as a number, write it with a point and without quotation marks."
        raise InputError(
            f"{key} names {name!r}, but there is no file {paths[0]}. Paths are relative to the "
            f"scenario file. {hint}".strip()
        )
