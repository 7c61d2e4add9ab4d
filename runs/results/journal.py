"""Writing a run day by day, so that it can be killed at any moment and go on.

`unfinished.json` is the first file that a run writes and the last that it removes. It says how
long each file was after the last whole day. Going on starts by cutting the files back to those
lengths.
"""

import hashlib
import os
from collections.abc import Mapping
from contextlib import ExitStack
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd

from gridpact.market.errors import InputError
from gridpact.runs.results.csv_files import append_csv
from gridpact.runs.results.default_folder import default_folder
from gridpact.runs.results.folder import (
    GROWING,
    REPORT,
    SUMMARY,
    UNFINISHED,
    check_place,
    check_target,
    clear_result,
    mark_unfinished,
    read_mark,
    write_files,
    write_json,
)
from gridpact.runs.results.locking import FolderLock
from gridpact.runs.results.result import add_report
from gridpact.runs.results.trace import Trace
from gridpact.scenarios.saving import scenario_files
from gridpact.scenarios.scenario import Scenario


class Journal:
    """Holds a run's `folder` for the length of a block. Given none, it chooses one in `out/`.

    What the folder held before is touched only once there is a whole day to write. `days` have
    been written.
    """

    folder: Path

    def __init__(
        self,
        folder: Path | None,
        scenario: Scenario,
        traced: bool,
        overwrite: bool,
        prosumer_class: Any = None,
    ) -> None:
        self.scenario, self.traced, self.prosumer_class = scenario, traced, prosumer_class
        self.days = 0
        self._given, self._files, self._overwrite = folder, scenario_files(scenario), overwrite
        digest = hashlib.sha256(f"{version('gridpact')} {traced}".encode())
        digest.update(getattr(prosumer_class, "__qualname__", "").encode())
        for data in self._files.values():
            digest.update(hashlib.sha256(data).digest())
        self._fingerprint = digest.hexdigest()

    def __enter__(self) -> "Journal":
        with ExitStack() as stack:
            if self._given is None:
                chosen = default_folder(self.scenario.name, "run", self._can_go_on)
                self._lock = stack.enter_context(chosen)
            else:
                check_place(self._given)
                self._lock = stack.enter_context(FolderLock(self._given, "run"))
            self.folder = self._lock.folder
            if self._can_go_on(self.folder):
                self._resume()
            else:
                check_target(self.folder, self._overwrite)
            self._cleanup = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def add_day(self, tables: Mapping[str, pd.DataFrame], trace: Trace | None) -> None:
        """Store a day. The first replaces whatever result the folder held."""
        self._lock.check()
        if not self.days:
            mark_unfinished(self.folder, self._fingerprint)
            # These are replaced in one step, since the command may name them as its scenario.
            clear_result(self.folder, keep=self._files)
            write_files(self.folder, self._files)
        for name, table in tables.items():
            append_csv(self.folder / f"{name}.csv", table)
        if trace is not None:
            trace.move_to(self.folder / "messages.jsonl")
        paths = (self.folder / name for name in GROWING)
        sizes = {path.name: path.stat().st_size for path in paths if path.exists()}
        mark_unfinished(self.folder, self._fingerprint, self.days + 1, sizes)
        self.days += 1

    def finish(self, summary: Mapping[str, Any], report: bool) -> None:
        """Write the summary and the report, and only then declare the run finished."""
        self._lock.check()
        write_json(self.folder / SUMMARY, summary)
        if report:
            add_report(self.folder)
        (self.folder / UNFINISHED).unlink()

    @property
    def finished(self) -> bool:
        """Whether the run has ended, and nothing is left to write."""
        return self.days > 0 and not (self.folder / UNFINISHED).exists()

    def _can_go_on(self, folder: Path) -> bool:
        return not self._overwrite and read_mark(folder, self._fingerprint) is not None

    def _resume(self) -> None:
        mark = read_mark(self.folder, self._fingerprint)
        if not (mark and mark["days"]):
            return
        sizes = {self.folder / name: mark["sizes"].get(name, 0) for name in GROWING}
        for path, size in sizes.items():
            if size > (path.stat().st_size if path.exists() else 0):
                raise InputError(
                    f"{path} has lost rows, so the run cannot go on. Start again with --overwrite."
                )
        self.days = mark["days"]
        for name in (SUMMARY, REPORT):
            (self.folder / name).unlink(missing_ok=True)
        founding = self.prosumer_class is not None or self.scenario.settings.membership
        if self.days == self.scenario.timeline.days and founding:
            del sizes[self.folder / "days.csv"]  # its census may have been completed since
        for path, size in sizes.items():
            os.truncate(path, size) if size else path.unlink(missing_ok=True)
