"""One run: stepping the model, and writing down each day as it ends."""

import os
import shutil
import tempfile
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING

from threadpoolctl import threadpool_limits

from gridpact.market.errors import GridpactError, InputError
from gridpact.market.parallel import Progress, Workers, available_cores, silent
from gridpact.runs.journal import Journal
from gridpact.runs.result import Result
from gridpact.runs.trace import Trace
from gridpact.scenarios import Scenario, load_scenario

if TYPE_CHECKING:
    from gridpact.agents.model import Microgrid


def run(
    scenario: Scenario | str | os.PathLike[str],
    *,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    trace: bool = False,
    report: bool = True,
    scheduler: str | None = None,
    progress: Progress = silent,
) -> Result:
    """Play the game of `scenario` to its end.

    The result is written to `out`, or else to a temporary folder from which `Result.save` copies
    it. If `out` holds an unfinished run of the same scenario, that goes on. `workers` defaults to
    every core and never changes a result, and `scheduler` is a Dask cluster for exact Shapley
    values. With `trace`, every message is sent on its own and logged. `progress` is called with
    a task, its count and its total.

    If a later day fails, the days before it are kept, and the error's `result` holds them.
    """
    if not isinstance(scenario, Scenario):
        scenario = load_scenario(scenario)
    if workers is not None and workers < 1:
        raise InputError(f"workers is {workers}, but must be at least 1.")
    folder = Path(tempfile.mkdtemp(prefix="gridpact-") if out is None else out).expanduser()
    try:
        with ExitStack() as stack:
            journal = stack.enter_context(Journal(folder, scenario, trace, overwrite))
            model = _build(scenario, workers or available_cores(), scheduler, progress, stack)
            log = stack.enter_context(closing(Trace())) if trace else None
            failure = _play(model, journal, log)
    except BaseException:
        if out is None:
            shutil.rmtree(folder, ignore_errors=True)
        raise
    result = Result(folder, temporary=out is None, wants_report=report)
    if out is not None:
        result.save(folder)
    if failure is not None:
        place = "the error's result" if out is None else folder
        error = type(failure)(f"{failure} The days before it are kept in {place}.")
        error.result = result
        raise error from failure
    return result


def _build(
    scenario: Scenario, workers: int, scheduler: str | None, progress: Progress, stack: ExitStack
) -> "Microgrid":
    from gridpact.agents.model import Microgrid  # Mesa takes a second to import
    from gridpact.runs.duration import foretell_slow_path

    model = Microgrid(scenario, workers=workers)
    model.progress = progress
    if scheduler is not None:
        from gridpact.runs.cluster import cluster_map

        model.workers = Workers(workers, stack.enter_context(cluster_map(scheduler)))
    # The matrices are small: more threads would only queue, and change the last digits.
    stack.enter_context(threadpool_limits(1))
    foretell_slow_path(scenario, workers)
    return model


def _play(model: "Microgrid", journal: Journal, trace: Trace | None) -> GridpactError | None:
    """Return the error that stopped the run after one or more whole days, if any did."""
    from gridpact.agents.messages import Post
    from gridpact.runs.resuming import catch_up
    from gridpact.runs.tables import DayTables
    from gridpact.runs.totals import sum_up

    scenario, tables, failure = model.setup, DayTables(model.setup), None
    model.post = Post(trace)
    if journal.days:
        catch_up(model, journal.folder, journal.days)
    try:
        while model.running:
            _play_day(model, trace)
            assert model.settled is not None
            journal.add_day(tables(model.settled), trace)
            if scenario.timeline.days > 1:
                model.progress("Days", journal.days, scenario.timeline.days)
    except GridpactError as error:
        if not journal.days:
            raise
        failure = error
    journal.finish(sum_up(journal.folder, scenario, None if failure is None else str(failure)))
    return failure


def _play_day(model: "Microgrid", trace: Trace | None) -> None:
    day = model.days_done
    if trace is not None:
        trace.begin_day(model.date)
    while model.days_done == day:
        if trace is not None:
            trace.round += 1
        model.step()
