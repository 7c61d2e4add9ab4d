"""A finished run. It lives in a folder, and its tables are read when first asked for."""

import os
import shutil
import tempfile
import weakref
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from gridpact.market.errors import InputError
from gridpact.runs.csv_files import CsvReader, read_csv
from gridpact.runs.folder import SUMMARY, TABLES, claim, read_summary, result_files, write_files
from gridpact.scenarios.problems import suggest

if TYPE_CHECKING:
    import networkx as nx


class Result:
    """What `run` and `load_result` return. `summary` is the content of `summary.json`."""

    def __init__(self, folder: Path, temporary: bool = False, wants_report: bool = False) -> None:
        self._wants_report = wants_report
        self._folder, self._temporary = folder.absolute(), temporary
        if temporary:
            weakref.finalize(self, shutil.rmtree, self._folder, ignore_errors=True)
        self.summary = read_summary(folder)
        self._stamp = self._read_stamp()
        self._tables: dict[str, pd.DataFrame] = {}

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT converged"
        return f"<Result of {self.summary['name']!r}: {self.summary['members']} members, {state}>"

    def __reduce__(self) -> tuple[Any, ...]:
        if not self._temporary:
            return Result, (self._folder,)
        paths = [path for path in self._folder.rglob("*") if path.is_file()]
        return _unpack, ({str(p.relative_to(self._folder)): p.read_bytes() for p in paths},)

    @property
    def converged(self) -> bool:
        return bool(self.summary["converged"])

    @property
    def notes(self) -> list[str]:
        return list(self.summary["notes"])

    @property
    def members(self) -> pd.DataFrame:
        """What each member pays and saves."""
        return self.table("members")

    @property
    def schedule(self) -> pd.DataFrame:
        """Each member's power in each interval."""
        return self.table("schedule")

    @property
    def dispatch(self) -> pd.DataFrame:
        """The operator's prices and supply in each interval."""
        return self.table("dispatch")

    @property
    def rounds(self) -> pd.DataFrame:
        """The leading tariff after each round."""
        return self.table("rounds")

    @property
    def days(self) -> pd.DataFrame:
        """The headline figures of each day."""
        return self.table("days")

    @property
    def coalitions(self) -> pd.DataFrame | None:
        """Every sub-coalition's cost, or None if they were not listed."""
        return self.table("coalitions") if self.has_table("coalitions") else None

    @cached_property
    def flows(self) -> "nx.DiGraph":
        """Who supplied whom. Each edge has the attribute `kwh`."""
        import networkx as nx

        return nx.read_graphml(self._path("flows.graphml"))

    def has_table(self, name: str) -> bool:
        return name in self._tables or (self._folder / f"{name}.csv").exists()

    def table(self, name: str) -> pd.DataFrame:
        """Any CSV file of the result, by its name without the ending."""
        if name not in TABLES:
            raise InputError(f"A result has no table {name!r}. {suggest(name, TABLES)}")
        if name not in self._tables:
            self._tables[name] = read_csv(self._path(f"{name}.csv"), None, self.summary["timezone"])
        return self._tables[name]

    def table_parts(self, name: str, columns: list[str] | None = None) -> Iterator[pd.DataFrame]:
        """The rows of a table that may not fit in memory, some thousands at a time."""
        return iter(CsvReader(self._path(f"{name}.csv"), columns, self.summary["timezone"]))

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Copy the result to `folder`, and return its path."""
        target = Path(folder).expanduser()
        self._path(SUMMARY)
        if target.resolve() != self._folder.resolve():
            claim(target, overwrite)
            for path in reversed(result_files(self._folder)):  # the summary, last, marks the end
                (shutil.copytree if path.is_dir() else shutil.copyfile)(path, target / path.name)
        return target

    def _path(self, name: str) -> Path:
        if self._read_stamp() != self._stamp:
            raise InputError(f"{self._folder} has changed since it was opened. Load it again.")
        if not (self._folder / name).exists():
            raise InputError(f"{self._folder} holds no {name}. Its scenario.toml can be run again.")
        return self._folder / name

    def _read_stamp(self) -> int | None:
        path = self._folder / SUMMARY
        return path.stat().st_mtime_ns if path.exists() else None


def load_result(folder: str | os.PathLike[str]) -> Result:
    """Open a folder that a run wrote."""
    return Result(Path(folder).expanduser())


def _unpack(files: dict[str, bytes]) -> Result:
    folder = Path(tempfile.mkdtemp(prefix="gridpact-"))
    write_files(folder, files)
    return Result(folder, temporary=True)
