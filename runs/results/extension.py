"""The longer run that is written beside a finished result, and then takes its place.

It is an ordinary unfinished run in the hidden folder `.extension`, which starts from a copy of the
stored days. The result is not touched until that run is whole. Its files are then moved under the
result's own `unfinished.json`, in steps that can be repeated after a kill.
"""

import csv
import shutil
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from gridpact.market.errors import InputError
from gridpact.runs.results.csv_files import read_header
from gridpact.runs.results.extendable import run_anew
from gridpact.runs.results.folder import (
    EXTENSION,
    GROWING,
    REPORT,
    SUMMARY,
    UNFINISHED,
    mark_unfinished,
    read_mark,
    result_files,
    warn_of_old_plots,
    write_files,
    write_json,
)
from gridpact.runs.results.journal import Journal
from gridpact.runs.results.locking import FolderLock
from gridpact.runs.results.metrics import Census
from gridpact.runs.results.result import add_report
from gridpact.runs.results.trace import Trace
from gridpact.scenarios.scenario import Scenario

_LONGEST_CELL = 2**31 - 1


class Extension(Journal):
    """The journal of `scenario`, which is that of the `result` with more days."""

    def __init__(
        self, result: FolderLock, scenario: Scenario, traced: bool, prosumer_class: Any
    ) -> None:
        self._result, self.folder = result, result.folder / EXTENSION
        super().__init__(self.folder, scenario, traced, False, prosumer_class)

    @property
    def under_way(self) -> bool:
        """Whether an earlier call has left days of this same extension."""
        mark = read_mark(self.folder, self._fingerprint)
        return bool(mark and mark["days"])

    def start_from(self, days: int) -> None:
        """Copy the result's `days`, with the columns that the longer run would have given them."""
        self.folder.mkdir()
        write_files(self.folder, self._files)
        paths = [path for name in GROWING if (path := self._result.folder / name).exists()]
        for path in paths:
            if path.name in ("days.csv", "rounds.csv"):
                _copy_columns(path, self.folder / path.name, self._columns(read_header(path)))
            else:
                shutil.copyfile(path, self.folder / path.name)
        sizes = {path.name: (self.folder / path.name).stat().st_size for path in paths}
        mark_unfinished(self.folder, self._fingerprint, days, sizes)

    def add_day(self, tables: Mapping[str, pd.DataFrame], trace: Trace | None) -> None:
        """Store a day, unless its rows would not fit under the stored headings."""
        self._result.check()
        for name, table in tables.items():
            path = self.folder / f"{name}.csv"
            if self.days and path.exists() and read_header(path) != list(table.columns):
                raise InputError(
                    f"Its {path.name} has other columns than this run writes, so the file was "
                    f"edited or other code wrote it. {run_anew(self.scenario.timeline.days)}"
                )
        super().add_day(tables, trace)

    def finish(self, summary: Mapping[str, Any], report: bool) -> None:
        """Write the summary. The run counts as unfinished until `move_into_place` has taken it."""
        self._lock.check()
        write_json(self.folder / SUMMARY, summary)

    def _columns(self, stored: list[str]) -> list[int | str]:
        """Each column of the longer run, as its place among the `stored` or as a new heading.

        A band or a repeated hour may first occur on a new day. Coalitions and policies that members
        took up during the run get their columns again when it ends.
        """
        census = Census(self.scenario).columns
        kept: list[int | str] = [
            k
            for k, name in enumerate(stored)
            if name in census or not name.startswith(("size_", "share_"))
        ]
        prices = [f"price_{name}" for name in self.scenario.prices.names]
        end = max((k + 1 for k, name in enumerate(stored) if name in prices), default=0)
        return [*kept[:end], *(name for name in prices if name not in stored), *kept[end:]]


def _copy_columns(source: Path, target: Path, columns: list[int | str]) -> None:
    """Copy cells as text, so that no digit changes. A new column is empty."""
    limit = csv.field_size_limit(_LONGEST_CELL)  # a day's notes may be long
    try:
        with (
            source.open(encoding="utf-8", newline="") as old,
            target.open("w", encoding="utf-8", newline="") as new,
        ):
            writer = csv.writer(new, lineterminator="\n")
            for number, row in enumerate(csv.reader(old)):
                writer.writerow(
                    row[k] if isinstance(k, int) else "" if number else k for k in columns
                )
    finally:
        csv.field_size_limit(limit)


def days_aimed_at(folder: Path) -> int | None:
    """The length of the run that an interrupted extension of `folder` was to reach, if any."""
    if not (folder / EXTENSION / UNFINISHED).exists():
        return None
    try:
        text = (folder / EXTENSION / "scenario.toml").read_text(encoding="utf-8")
        return int(tomllib.loads(text)["time"]["days"])
    except (OSError, ValueError, KeyError):
        return None


def discard_extension(folder: Path) -> None:
    """Remove the longer run. Its mark goes first, so that half of it never counts as whole."""
    if (folder / EXTENSION).exists():
        (folder / EXTENSION / UNFINISHED).unlink(missing_ok=True)
        shutil.rmtree(folder / EXTENSION)


def is_being_moved(folder: Path, added: int) -> bool:
    """Whether an extension by `added` days was whole, and was stopped on its way into `folder`."""
    return read_mark(folder, _move_mark(added)) is not None


def move_into_place(folder: Path, added: int, report: bool) -> None:
    """Replace the result in `folder` by its whole extension, or complete that after a stop."""
    longer = folder / EXTENSION
    if not is_being_moved(folder, added):
        for name in GROWING:  # an empty file replaces a table that the longer run lacks
            (longer / name).touch()
        mark_unfinished(folder, _move_mark(added))
    if (longer / SUMMARY).exists():
        for name in (SUMMARY, REPORT):
            (folder / name).unlink(missing_ok=True)
        for path in reversed(result_files(longer)):  # the summary comes last
            for file in list(path.iterdir()) if path.is_dir() else [path]:
                (target := folder / file.relative_to(longer)).parent.mkdir(exist_ok=True)
                file.replace(target)
    for path in (folder / name for name in GROWING):
        if path.exists() and not path.stat().st_size:
            path.unlink()
    discard_extension(folder)
    if report:
        add_report(folder)
    warn_of_old_plots(folder)
    (folder / UNFINISHED).unlink()


def _move_mark(added: int) -> str:
    return f"extension by {added} days"
