"""Running whatever a sweep still lacks."""

import logging
import os
import shutil
import tempfile
import time
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import Any

from gridpact.market.errors import GridpactError, InputError
from gridpact.market.parallel import Progress, available_cores, silent
from gridpact.runs.cluster import cluster_pool
from gridpact.runs.folder import SUMMARY
from gridpact.runs.processes import Pool, local_pool
from gridpact.runs.sweeps.experiment import build_experiment, read_experiment
from gridpact.runs.sweeps.ledger import Ledger, Run
from gridpact.runs.sweeps.placing import check_folder, claimed
from gridpact.runs.sweeps.plan import Base, Plan, make_plan
from gridpact.runs.sweeps.results import Sweep
from gridpact.runs.sweeps.rows import FAILED, INFEASIBLE, PENDING, Player, failure
from gridpact.scenarios import Scenario

_LOG = logging.getLogger("gridpact")
_REST_FACTOR = 100
"""After `results.csv` is written, it is left alone for this many times as long as that took."""


def sweep(
    scenario: Scenario | str | os.PathLike[str],
    vary: Mapping[str, Iterable[Any]] | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    points: Iterable[Mapping[str, Any]] | None = None,
    sample: Mapping[str, Any] | None = None,
    seeds: int | Iterable[int] | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    keep_runs: bool = False,
    report: bool = True,
    progress: Progress = silent,
) -> Sweep:
    """Run `scenario`, or an experiment file, at every point and with every seed.

    `vary` gives the values of each dotted key, `points` lists keys that change together, and
    `sample` is a Latin hypercube, all as in an experiment file. `overrides` hold at every point.
    `seeds` lists the seeds, or counts them from the scenario's own.

    The sweep is written to `out`, or else to a temporary folder from which `Sweep.save` copies it.
    If `out` holds a part of it, only the rest is run. `keep_runs` stores each run's whole result.
    Neither `workers` nor a Dask `scheduler` changes a result.

    A bad point raises `InputError` before anything runs. A run that fails raises nothing: it is
    logged as a warning, and has its status and reason in `Sweep.results`.
    """
    if workers is not None and workers < 1:
        raise InputError(f"workers is {workers}, but must be at least 1.")
    given = {"vary": vary, "set": overrides, "points": points, "sample": sample, "seeds": seeds}
    plan = plan_sweep(scenario, given, progress)
    folder = Path(tempfile.mkdtemp(prefix="gridpact-") if out is None else out).expanduser()
    try:
        carry_out(plan, folder, overwrite, workers, scheduler, keep_runs, progress)
    except BaseException:
        if out is None:
            shutil.rmtree(folder, ignore_errors=True)
        raise
    done = Sweep(folder, temporary=out is None, wants_report=report)
    if out is not None:
        done.save(folder)
    if not done.ok:
        _LOG.warning("%s See the columns status and reason of its results.", done.verdict)
    return done


def plan_sweep(source: Base, given: Mapping[str, Any], progress: Progress) -> Plan:
    """Check the sweep of a scenario or an experiment, with the keys that were `given` besides."""
    if isinstance(source, Scenario):
        experiment = build_experiment({}, given, f"The sweep of {source.label}")
        return make_plan(source, experiment, [Path.cwd()], progress)
    if (found := read_experiment(source)) is None:
        return make_plan(
            source, build_experiment({}, given, f"The sweep of {source}"), [], progress
        )
    document, home = found
    experiment = build_experiment(document, given, str(source))
    beside = home / Path(experiment.scenario).expanduser()
    base = beside if beside.is_file() or (beside / "scenario.toml").is_file() else None
    return make_plan(base or experiment.scenario, experiment, [home], progress)


def carry_out(
    plan: Plan,
    folder: Path,
    overwrite: bool,
    workers: int | None,
    scheduler: str | None,
    keep_runs: bool,
    progress: Progress,
) -> None:
    """Do the runs of `plan` that `folder` lacks, and leave its `results.csv` up to date."""
    check_folder(folder, plan, overwrite)
    with _pool(workers, scheduler) as pool, claimed(folder, plan, overwrite) as ledger:
        try:
            _run_missing(plan, ledger, pool, keep_runs, progress)
        except BaseException:
            with suppress(OSError):
                ledger.write_results()
            raise
        ledger.write_results()


def _pool(workers: int | None, scheduler: str | None) -> AbstractContextManager[Pool]:
    if scheduler is not None:
        return cluster_pool(scheduler)
    return local_pool(workers or available_cores())


def _run_missing(plan: Plan, ledger: Ledger, pool: Pool, keep: bool, progress: Progress) -> None:
    points = {point.fingerprint: point for point in plan.points}
    # Seed by seed, so that a sweep which is cut short has all of its points to compare.
    every = [(name, seed) for seed in plan.seeds for name in points]
    missing = [run for run in every if _is_missing(ledger, run, keep)]
    if done := len(every) - len(missing):
        _LOG.info("%s already holds %s of the %s runs.", ledger.folder, done, len(every))
    progress("Runs", done, len(every))
    jobs, due = ((run, (points[run[0]], run[1])) for run in missing), 0.0
    for run, outcome in pool(Player(plan.sources, keep), jobs):
        try:
            record, result = outcome()
        except GridpactError as error:
            record, result = failure(error), None
        if result is not None:
            shutil.rmtree(ledger.kept(run), ignore_errors=True)
            result.save(ledger.kept(run))
        ledger.add(run, record)
        if (start := time.monotonic()) > due:
            ledger.write_results()
            due = start + _REST_FACTOR * (time.monotonic() - start)
        progress("Runs", done := done + 1, len(every))


def _is_missing(ledger: Ledger, run: Run, keep: bool) -> bool:
    """A failed run is tried again, since its cause may have been a lack of memory or of disk."""
    status = ledger.status(run)
    unkept = keep and status != INFEASIBLE and not (ledger.kept(run) / SUMMARY).exists()
    return status in (PENDING, FAILED) or unkept
