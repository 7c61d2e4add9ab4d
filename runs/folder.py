"""Where a result is written, and the care that nothing there is lost."""

import json
import os
import re
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gridpact.market.errors import InputError

FORMAT_VERSION = 1
SUMMARY = "summary.json"
UNFINISHED = "unfinished.json"
LOCK = ".lock"
REPORT = "report.html"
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
    for path in result_files(folder):
        shutil.rmtree(path) if path.is_dir() else path.unlink()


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
