"""Adding days to a finished run."""

import logging
import numbers
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gridpact.market.errors import SCENARIO_FAULTS, InputError
from gridpact.market.execution.parallel import Progress, silent
from gridpact.runs.results.folder import EXTENSION, UNFINISHED, check_place, read_summary
from gridpact.runs.results.journal import Journal
from gridpact.runs.results.locking import FolderLock
from gridpact.runs.results.result import Result
from gridpact.runs.runner import check_workers, recall, run_into
from gridpact.scenarios import Scenario
from gridpact.scenarios.lengthening import changed_by_length, with_days

if TYPE_CHECKING:
    from gridpact.agents.prosumer import Prosumer

_OVERWRITE = "Start again with --overwrite."
"""What resuming advises, and what would destroy a finished result."""


def extend(
    folder: str | os.PathLike[str],
    days: int,
    *,
    scenario: Scenario | None = None,
    workers: int | None = None,
    report: bool = True,
    scheduler: str | None = None,
    progress: Progress = silent,
    prosumer_class: "type[Prosumer] | None" = None,
) -> Result:
    """Add days to a finished run, so that it becomes what a run of all the days would have given.

    Policies learn the stored days again, and only the new days are played. If the first days
    depend on the length of the run, as when `pv_kw` defaults to the peak of PV and caps a noisy
    forecast, all days are played again, and a warning says why. The longer result is written beside
    the stored one, and replaces it only when it is whole. After an interruption, the same call goes
    on.

    Parameters
    ----------
    folder : str or path
        The `out` of a finished run, or a folder that `Result.save` wrote.
    days : int
        How many days to add.
    scenario : Scenario, optional
        The scenario of the first run. It is needed only if that had classes or functions that were
        passed from Python, which the folder does not hold. Its `time.days` does not matter.
    workers : int, optional
        The cores to use, by default all of them. They never change a result.
    report : bool
        Whether to write `report.html` anew. The old one is removed in any case.
    scheduler : str, optional
        The address of a Dask cluster, for exact Shapley values.
    progress : callable
        Called with a task, how much of it is done, and its total if that is known.
    prosumer_class : type, optional
        The subclass of `Prosumer` that the first run had, if any.

    Returns
    -------
    Result

    Raises
    ------
    GridpactError
        If the data ends, the last stored day no longer comes out the same, another version wrote
        the folder, or a new day fails. The stored result is then left as it was.

    Examples
    --------
    >>> from gridpact.runs import extend, run
    >>> from gridpact.scenarios import load_scenario
    >>> small = {"population.size": 3, "time.days": 2, "operator.policy": "fixed"}
    >>> _ = run(load_scenario("town", small), out="growing", report=False)
    >>> len(extend("growing", 1, report=False).days)
    3
    """
    from gridpact.runs.results.extension import is_being_moved, move_into_place

    if isinstance(days, bool) or not isinstance(days, numbers.Integral) or days < 1:
        raise InputError(f"A run cannot be extended by {days!r} days. Give a whole number from 1.")
    if not isinstance(folder, str | os.PathLike) or not isinstance(scenario, Scenario | None):
        raise InputError(
            "extend takes the path of a result's folder, and as its scenario what load_scenario "
            "returned. A result with no folder gets one from Result.save."
        )
    check_workers(workers)
    path, added = Path(folder).expanduser(), int(days)
    if not path.is_dir():
        raise InputError(f"There is no folder {path} to extend. Give the folder that a run wrote.")
    check_place(path)
    with FolderLock(path, "run") as lock:
        if not is_being_moved(path, added):
            summary = _finished_summary(path, added)
            try:
                _play_beside(
                    lock, summary, added, scenario, prosumer_class, workers, scheduler, progress
                )
            except SCENARIO_FAULTS as error:
                kept = f"{path} was not extended, and its result is as it was."
                raise type(error)(f"{kept} {error}") from error
        lock.check()
        move_into_place(path, added, report)
    return Result(path, wants_report=report)


def _finished_summary(folder: Path, added: int) -> dict[str, Any]:
    from gridpact.runs.results.extension import days_aimed_at

    if (folder / UNFINISHED).exists():
        raise InputError(
            f"{folder} holds work that has not finished, so it cannot be extended. Repeat the "
            "command that was stopped, with the same number of days, and it goes on."
        )
    summary, aim = read_summary(folder), days_aimed_at(folder)
    if aim is not None and (earlier := aim - summary["days"]) != added:
        raise InputError(
            f"An extension of {folder} by {earlier} day(s) was interrupted. Extend it by {earlier} "
            f"to go on, or delete {folder / EXTENSION} to give that up."
        )
    return summary


def _play_beside(
    lock: FolderLock,
    summary: dict[str, Any],
    added: int,
    passed: Scenario | None,
    prosumer_class: Any,
    workers: int | None,
    scheduler: str | None,
    progress: Progress,
) -> None:
    """Write the whole longer run into the folder's `.extension`."""
    from gridpact.runs.results import extendable
    from gridpact.runs.results.extension import Extension, discard_extension

    folder, stored = lock.folder, summary.get("days", 0)
    extendable.check_summary(summary, prosumer_class, total := stored + added)
    scenario = extendable.scenario_of(folder, summary, passed)
    short = scenario if scenario.timeline.days == stored else with_days(scenario, stored)
    extendable.check_tables(folder, short, total)
    try:
        long = with_days(scenario, total)
    except InputError as error:
        raise InputError(
            f"Its scenario cannot last {total} days. {error} Extend it by fewer days, or correct "
            "the scenario that it came from and run that from its start."
        ) from error
    journal = Extension(lock, long, (folder / "messages.jsonl").exists(), prosumer_class)
    try:
        if not journal.under_way:
            discard_extension(folder)
            if reason := changed_by_length(short, long, reads_pv_kw=prosumer_class is not None):
                first = Journal(folder, short, False, False, prosumer_class)
                recall(first, folder, workers, scheduler, progress)
                logging.getLogger("gridpact").warning(
                    "The %d stored day(s) are played again and may change, since %s.",
                    stored,
                    reason,
                )
            else:
                journal.start_from(stored)
        run_into(journal, workers, scheduler, False, progress, keep_days=False)
    except SCENARIO_FAULTS as error:  # they would come again, so there is nothing to go on with
        discard_extension(folder)
        text = str(error).replace(str(journal.folder), str(folder))
        raise type(error)(text.replace(_OVERWRITE, extendable.run_anew(total))) from error
