"""One run: stepping the model, and writing down each day as it ends."""

import os
import shutil
import tempfile
from contextlib import closing
from pathlib import Path

from threadpoolctl import threadpool_limits

from gridpact.market.errors import InputError
from gridpact.market.parallel import Progress, available_cores, silent
from gridpact.runs.csv_files import append_csv
from gridpact.runs.folder import SUMMARY, check_target, claim, write_files, write_json
from gridpact.runs.result import Result
from gridpact.runs.tables import day_tables
from gridpact.runs.trace import Trace
from gridpact.scenarios import Scenario, load_scenario
from gridpact.scenarios.saving import scenario_files


def run(
    scenario: Scenario | str | os.PathLike[str],
    *,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    trace: bool = False,
    progress: Progress = silent,
) -> Result:
    """Play the game of `scenario` to its end.

    The result is written to `out`, or else to a temporary folder from which `Result.save` copies
    it. `workers` defaults to every core and never changes a result. With `trace`, every message
    is sent on its own and logged. `progress` is called with a task, its count and its total.
    """
    if not isinstance(scenario, Scenario):
        scenario = load_scenario(scenario)
    if workers is not None and workers < 1:
        raise InputError(f"workers is {workers}, but must be at least 1.")
    folder = Path(tempfile.mkdtemp(prefix="gridpact-") if out is None else out).expanduser()
    check_target(folder, overwrite)
    try:
        # The matrices are small: more threads would only queue, and change the last digits.
        with threadpool_limits(1):
            _play(scenario, folder, overwrite, workers or available_cores(), trace, progress)
    except BaseException:
        if out is None:
            shutil.rmtree(folder, ignore_errors=True)
        raise
    return Result(folder, temporary=out is None)


def _play(
    scenario: Scenario,
    folder: Path,
    overwrite: bool,
    workers: int,
    traced: bool,
    progress: Progress,
) -> None:
    from gridpact.agents.model import Microgrid  # Mesa takes a second to import
    from gridpact.runs.totals import member_totals, summarise, write_graph

    with closing(Trace()) as trace:
        model = Microgrid(scenario, workers, trace if traced else None, progress)
        while model.running:
            trace.date, trace.round = model.day.date.isoformat(), len(model.operator.rounds) + 1
            model.step()
        assert model.settled is not None
        tables = day_tables(scenario, model.settled)
        claim(folder, overwrite)
        write_files(folder, scenario_files(scenario))
        for name, table in tables.items():
            append_csv(folder / f"{name}.csv", table)
        if traced:
            trace.move_to(folder / "messages.jsonl")
    append_csv(folder / "members.csv", member_totals(folder, scenario))
    write_graph(folder, scenario)
    write_json(folder / SUMMARY, summarise(folder, scenario))
