"""Choosing a sweep's folder, and making sure that it never mixes two experiments."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from gridpact.market.errors import InputError
from gridpact.runs.folder import (
    LOCK,
    REPORT,
    check_target,
    new_folder_name,
    write_files,
    write_json,
)
from gridpact.runs.sweeps.ledger import (
    FIRST,
    FORMAT_VERSION,
    KEPT,
    LOG,
    MANIFEST,
    RESULTS,
    Ledger,
    read_manifest,
)
from gridpact.runs.sweeps.plan import Plan, identity, plain_json, point_label
from gridpact.runs.sweeps.rows import FAILED, PENDING
from gridpact.scenarios.saving import scenario_files

_REMEDY = "Choose another folder, or start again with --overwrite (overwrite=True in Python)."


def default_folder(plan: Plan) -> Path:
    """The folder in out/ where this very sweep was left unfinished, or else a new one."""
    ours = _manifest(plan)
    for path in sorted(Path("out").glob(f"*/{MANIFEST}")):
        with suppress(InputError, OSError):
            theirs = read_manifest(path.parent)
            if all(theirs[name] == ours[name] for name in ("points", "seeds")) and (
                Ledger(path.parent).counts().keys() & {PENDING, FAILED}
            ):
                return path.parent
    return new_folder_name(f"{plan.name[:50]}-sweep")


def check_folder(folder: Path, plan: Plan, overwrite: bool) -> None:
    """A folder may hold a part of this sweep, which may since have gained points or seeds."""
    if not (folder / MANIFEST).exists():
        if folder.is_dir() and not all(path.name.startswith(".") for path in folder.iterdir()):
            raise InputError(
                f"{folder} holds files that are not a gridpact sweep. Choose a new or empty folder."
            )
        check_target(folder, overwrite=False)
    elif not overwrite:
        _check_same(folder, plan)


@contextmanager
def claimed(folder: Path, plan: Plan, overwrite: bool) -> Iterator[Ledger]:
    """Hold `folder` for `plan`, against any other sweep."""
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / LOCK, timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(
            f"Another sweep is writing to {folder}. Wait for it, or choose another folder."
        ) from None
    try:
        check_folder(folder, plan, overwrite)
        for name in (REPORT, FIRST, *((RESULTS, KEPT, LOG) if overwrite else ())):
            path = folder / name
            shutil.rmtree(path) if path.is_dir() else path.unlink(missing_ok=True)
        write_json(folder / MANIFEST, {"format_version": FORMAT_VERSION} | _manifest(plan))
        first = plan.points[0].scenario(plan.seeds[0], plan.sources)
        write_files(folder / FIRST, scenario_files(first))
        yield Ledger(folder)
    finally:
        with suppress(OSError):
            (folder / LOCK).unlink()
        lock.release()


def _manifest(plan: Plan) -> dict[str, Any]:
    experiment = plan.experiment
    return {
        "name": plan.name,
        "description": plan.description,
        "scenario": plan.points[0].label,
        "set": plain_json(experiment.fixed),
        "figures": experiment.figures,
        "keys": experiment.keys,
        "seeds": plan.seeds,
        "points": [{"id": point.fingerprint, "values": point.values} for point in plan.points],
    }


def _check_same(folder: Path, plan: Plan) -> None:
    stored = read_manifest(folder)
    ours = {identity(point.values): point.fingerprint for point in plan.points}
    for point in stored["points"]:
        if (found := ours.get(identity(point["values"]))) is None:
            raise InputError(
                f"{folder} holds another sweep, with a point that this one lacks "
                f"({point_label(point['values']) or 'the scenario as it is'}). {_REMEDY}"
            )
        if found != point["id"]:
            raise InputError(
                f"The scenario has changed since the sweep in {folder} was started: a key, a data "
                f"file, a policy's code or the version of gridpact differs, so their runs cannot "
                f"be mixed. {folder / FIRST} holds it as it was. {_REMEDY}"
            )
    if dropped := set(stored["seeds"]) - set(plan.seeds):
        raise InputError(
            f"{folder} holds a sweep with seed {min(dropped)}, which this one lacks. {_REMEDY}"
        )
