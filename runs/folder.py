"""Where a result is written, and the care that nothing there is lost."""

import json
import logging
import os
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from gridpact.market.errors import InputError

_log = logging.getLogger("gridpact")

FORMAT_VERSION = 1
SUMMARY = "summary.json"
UNFINISHED = "unfinished.json"
LOCK = ".lock"
REPORT = "report.html"
PLOTS = "plots"
_DAILY = (
    "schedule",
    "flows",
    "lines",
    "dispatch",
    "dispatch_baseline",
    "rounds",
    "days",
    "member_days",
    "coalitions",
    "stability",
    "pv_scenarios",
    "scenario_bills",
)
TABLES = ("members", *_DAILY)
GROWING = (*(f"{table}.csv" for table in _DAILY), "messages.jsonl")
"""The files to which each day adds."""
_FILES = (
    SUMMARY,
    *GROWING,
    "members.csv",
    "flows.graphml",
    REPORT,
    "scenario.toml",
    "inputs",
    UNFINISHED,
)


def new_folder_name(name: str, parent: Path = Path("out")) -> Path:
    """`out/name`, or `out/name-2` and so on if that is taken."""
    stem = re.sub(r"[^\w-]+", "-", name).strip("-")[:60] or "run"
    path, number = parent / stem, 1
    while path.exists():
        number += 1
        path = parent / f"{stem}-{number}"
    return path


def check_target(folder: Path, overwrite: bool) -> None:
    """Refuse a place that cannot take a result, before any time is spent on one."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir():
        raise InputError(f"{nearest} is a file, so no result can go there. Choose a folder.")
    if not os.access(nearest, os.W_OK):
        raise InputError(f"{nearest} cannot be written to. Choose another folder.")
    if nearest != folder or all(path.name.startswith(".") for path in folder.iterdir()):
        return
    if (folder / UNFINISHED).exists():
        if not overwrite:
            raise InputError(
                f"{folder} holds an unfinished run of another scenario or version. Repeat its own "
                "command to go on, choose another folder, or replace it with --overwrite."
            )
    elif not _holds_result(folder):
        raise InputError(
            f"{folder} holds files that are not a gridpact result. Choose a new or empty folder."
        )
    elif not overwrite:
        raise InputError(
            f"{folder} already holds a result. Choose another folder, or replace it with "
            "--overwrite (overwrite=True in Python)."
        )


def claim(folder: Path, overwrite: bool) -> None:
    """Make `folder` ready for a result. Files that no result has are left where they are."""
    check_target(folder, overwrite)
    folder.mkdir(parents=True, exist_ok=True)
    for path in [*_stored_inputs(folder), *result_files(folder)]:
        if path.is_file():
            path.unlink()
    with suppress(OSError):  # it still holds the user's own files
        (folder / "inputs").rmdir()
    if (folder / PLOTS).is_dir():
        _log.warning(
            "%s shows the result that was replaced. Export the plots again, or remove it.",
            folder / PLOTS,
        )


def _stored_inputs(folder: Path) -> list[Path]:
    """The files in `inputs` that the folder's scenario names."""
    if not (folder / "scenario.toml").is_file():
        return []
    text = (folder / "scenario.toml").read_text(encoding="utf-8", errors="replace")
    paths = folder.glob("inputs/*")
    return [path for path in paths if re.search(f'"inputs/{re.escape(path.name)}[":]', text)]


def result_files(folder: Path) -> list[Path]:
    return [folder / name for name in _FILES if (folder / name).exists()]


def write_files(folder: Path, files: Mapping[str, bytes]) -> None:
    for name, data in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_bytes(data)


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    """Write the whole file or, if interrupted, none of it."""
    draft = path.with_name(f".{path.name}.draft")
    text = json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False)
    draft.write_text(text + "\n", encoding="utf-8")
    draft.replace(path)


def read_summary(folder: Path) -> dict[str, Any]:
    try:
        summary = json.loads((folder / SUMMARY).read_text(encoding="utf-8-sig"))
        found = int(summary["format_version"])
    except (FileNotFoundError, NotADirectoryError):
        if (folder / UNFINISHED).exists():
            raise InputError(
                f"{folder} holds a run that has not finished. Repeat its command, with "
                f"--out {folder}, and it goes on from its last whole day."
            ) from None
        raise InputError(
            f"{folder} holds no {SUMMARY}, so it is not a finished result. "
            "Give the folder that a run wrote."
        ) from None
    except (ValueError, KeyError, TypeError):
        raise InputError(
            f"{folder / SUMMARY} is damaged, or is not gridpact's. Run the scenario again."
        ) from None
    if found > FORMAT_VERSION:
        raise InputError(
            f"{folder} has format version {found}, and this gridpact reads up to "
            f"{FORMAT_VERSION}. Upgrade gridpact."
        )
    return dict(summary)


def _holds_result(folder: Path) -> bool:
    try:
        return "equilibrium" in read_summary(folder)
    except InputError:
        return False
