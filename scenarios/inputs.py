"""The files that a scenario names, read once and kept, so that it can travel and be saved."""

import codecs
import re
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path

from gridpact.market.errors import InputError
from gridpact.scenarios.problems import suggest


@dataclass(frozen=True)
class Source:
    """A file's content, and the name by which messages call it."""

    label: str
    data: bytes = field(repr=False)

    def text(self) -> str:
        wide = self.data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        try:
            return self.data.decode("utf-16" if wide else "utf-8-sig")
        except UnicodeDecodeError as error:
            line = self.data[: error.start].count(b"\n") + 1
            raise InputError(
                f"{self.label}, line {line}: this is not UTF-8 text. Save the file as UTF-8."
            ) from None


def read_source(path: Path, label: str) -> Source:
    try:
        return Source(label, path.read_bytes())
    except OSError as error:
        raise InputError(f"{label} cannot be read: {error.strerror}. Check the path.") from None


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
        for name in self.sources:
            plain = re.split(r"[/\\]", name)[-1]
            while f"inputs/{plain}".casefold() in map(str.casefold, stored.values()):
                plain = f"_{plain}"
            stored[name] = f"inputs/{plain}"
        return stored

    def _find(self, name: str, key: str) -> Path:
        spellings = dict.fromkeys([name, name.replace("\\", "/")])
        folders = [self._folder, Path.cwd()] if name in self._typed else [self._folder]
        paths = [folder / Path(text).expanduser() for folder in folders for text in spellings]
        if name.endswith(".py"):  # a members table that was saved with a result still names it so
            paths.append(self._folder / "inputs" / re.split(r"[/\\]", name)[-1])
        for path in paths:
            if path.is_file():
                return path
        beside = [path.name for path in sorted(paths[0].parent.glob("*")) if path.is_file()]
        hint = suggest(paths[0].name, beside) if beside else ""
        raise InputError(
            f"{key} names {name!r}, but there is no file {paths[0]}. Paths are relative to the "
            f"scenario file. {hint}".strip()
        )
