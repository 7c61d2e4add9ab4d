"""Writing a run day by day, so that it can be killed at any moment and go on.

While a run is under way its folder holds `unfinished.json`, which says how long each file was
after the last whole day. Going on starts by cutting the files back to those lengths.
"""

import hashlib
import json
import os
from collections.abc import Mapping
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd
from filelock import FileLock, Timeout

from gridpact.market.errors import InputError
from gridpact.runs.csv_files import append_csv
from gridpact.runs.folder import (
    FORMAT_VERSION,
    GROWING,
    LOCK,
    SUMMARY,
    UNFINISHED,
    check_target,
    claim,
    write_files,
    write_json,
)
from gridpact.runs.trace import Trace
from gridpact.scenarios.saving import scenario_files
from gridpact.scenarios.scenario import Scenario


class Journal:
    """Touches `folder` only once there is a whole day to write. `days` have been written."""

    def __init__(self, folder: Path, scenario: Scenario, traced: bool, overwrite: bool) -> None:
        self.folder, self.days = folder, 0
        self._files, self._overwrite = scenario_files(scenario), overwrite
        digest = hashlib.sha256(f"{version('gridpact')} {traced}".encode())
        for data in self._files.values():
            digest.update(hashlib.sha256(data).digest())
        self._fingerprint, self._lock = digest.hexdigest(), FileLock(folder / LOCK, timeout=0)

    def __enter__(self) -> "Journal":
        if (self.folder / UNFINISHED).is_file():
            self._hold()
        try:
            self._resume_or_check()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        if self._lock.is_locked:
            self._lock.release()
            with suppress(OSError):
                (self.folder / LOCK).unlink()

    def add_day(self, tables: Mapping[str, pd.DataFrame], trace: Trace | None) -> None:
        if not self.days:
            self.folder.mkdir(parents=True, exist_ok=True)
            self._hold()
            claim(self.folder, self._overwrite)
            self._mark()
            write_files(self.folder, self._files)
        for name, table in tables.items():
            append_csv(self.folder / f"{name}.csv", table)
        if trace is not None:
            trace.move_to(self.folder / "messages.jsonl")
        self.days += 1
        self._mark()

    def finish(self, summary: Mapping[str, Any]) -> None:
        write_json(self.folder / SUMMARY, summary)
        (self.folder / UNFINISHED).unlink()

    def _hold(self) -> None:
        try:
            if not self._lock.is_locked:
                self._lock.acquire()
        except Timeout:
            raise InputError(
                f"Another run is writing to {self.folder}. Wait for it, or choose another folder."
            ) from None

    def _mark(self) -> None:
        paths = (self.folder / name for name in GROWING)
        sizes = {path.name: path.stat().st_size for path in paths if path.exists()}
        state = {"fingerprint": self._fingerprint, "days": self.days, "sizes": sizes}
        write_json(self.folder / UNFINISHED, {"format_version": FORMAT_VERSION} | state)

    def _resume_or_check(self) -> None:
        try:
            state = json.loads((self.folder / UNFINISHED).read_text(encoding="utf-8"))
            ours = state["fingerprint"] == self._fingerprint
        except (OSError, ValueError, KeyError, TypeError):
            ours = False
        if self._overwrite or not ours:
            check_target(self.folder, self._overwrite)
            return
        sizes = {self.folder / name: state["sizes"].get(name, 0) for name in GROWING}
        for path, size in sizes.items():
            if size > (path.stat().st_size if path.exists() else 0):
                raise InputError(
                    f"{path} has lost rows, so the run cannot go on. Start again with --overwrite."
                )
        for path, size in sizes.items():
            os.truncate(path, size) if size else path.unlink(missing_ok=True)
        self.days, self._overwrite = state["days"], True
