"""What the terminal shows: progress on standard error, and the summary on standard output."""

import logging
import math
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

import pandas as pd
from rich import box
from rich import progress as bars
from rich.console import Console
from rich.table import Table

from gridpact.market.execution.jit import on_first_compile
from gridpact.market.execution.parallel import Progress
from gridpact.runs import charge_text, departures, promise_text, verdicts
from gridpact.runs.progress_text import PROVING, progress_text
from gridpact.runs.results.result import Result

_MOST_ROWS, _MOST_DEPARTED = 20, 5
_QUIET_SECONDS = 15
_FIGURES = {
    "bill": "Members' bill",
    "coalition_cost": "Members' cost, with wear and discomfort",
    "energy_kwh": "Energy consumed (kWh)",
    "operator_profit": "Operator's profit",
    "peak_valley_kw": "Peak minus valley (kW)",
    "emissions_kg": "Emissions (kg)",
}


def console(stderr: bool = False) -> Console:
    """Names are printed as typed, and sentences are left for the terminal to wrap."""
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False, soft_wrap=True)


@contextmanager
def showing_progress() -> Iterator[Progress]:
    """Draw a bar for each task, or print a line now and then where there is no terminal."""
    errors = console(stderr=True)
    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        bars.TimeRemainingColumn(),
    )
    display = bars.Progress(
        *columns, console=errors, transient=True, disable=not errors.is_terminal
    )
    tasks: dict[str, bars.TaskID] = {}
    printed = time.monotonic()

    def show(task: str, done: int, total: int | None) -> None:
        nonlocal printed
        if not errors.is_terminal and (
            task not in tasks or time.monotonic() > printed + _QUIET_SECONDS
        ):
            printed = time.monotonic()
            errors.print(progress_text(task, done, total) if total else f"{task}...")
        label = task
        if task == PROVING and total:  # a bar and a time left would count on the whole budget
            label, total = f"{task} (at most {total:,} clearings)", None
        if task not in tasks:
            tasks[task] = display.add_task(label, total=total)
        display.update(tasks[task], completed=done, total=total)

    def announce() -> None:
        errors.print("Compiling the fast path. This takes about half a minute, and is then cached.")

    class Printer(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            errors.print(record.getMessage())

    log, printer = logging.getLogger("gridpact"), Printer()
    level = log.level
    log.addHandler(printer)
    log.setLevel(logging.INFO)
    try:
        with on_first_compile(announce), display if errors.is_terminal else nullcontext():
            yield show
    finally:
        log.removeHandler(printer)
        log.setLevel(level)


def print_summary(result: Result) -> None:
    out, summary = console(), result.summary
    out.print(_headline(result), style="bold" if result.converged else "bold red")
    if proved := promise_text.proof(summary):
        out.print(proved)
    if promised := promise_text.guarantee_of(summary):
        out.print(promised, style="bold red" if promise_text.guarantee_failed(summary) else None)
    setup = (verdicts.setup(summary, result.members), charge_text.assets(summary))
    for line in filter(None, [summary["description"], *setup]):
        out.print(line)
    if shortfall := verdicts.shortfall(summary.get("shortfall_kwh", {})):
        out.print(shortfall, style="bold red")
    assets = [_assets(result)] if summary.get("assets") else []
    departed = departures.departed(summary, result.members)
    declared = [_declared(result, departed)] if len(departed) else []
    for table in (_prices(result), _before_and_after(result), *assets, _split(result), *declared):
        out.print()
        out.print(table, soft_wrap=False)
    out.print()
    for charged in charge_text.sentences(summary["equilibrium"], summary["currency"]):
        out.print(charged)
    findings = (
        verdicts.coalitions(summary),
        departures.sentence(summary, result.members),
        verdicts.rationality(summary),
        verdicts.stored_worth(summary),
        verdicts.fees(summary),
        verdicts.stability(summary, bool(declared)),
        verdicts.uncertainty(summary),
    )
    for sentence in filter(None, findings):
        out.print(sentence)
    for note in result.notes:
        out.print(f"Note: {note}")


def _headline(result: Result) -> str:
    summary = result.summary
    days = f"{summary['days']} days from " if summary["days"] > 1 else ""
    members = verdicts.count(summary["members"], "member")
    start = f"{summary['name']}: {members}, {days}{summary['start']}."
    if summary["operator_policy"] == "fixed" and result.converged:
        return f"{start} The tariff is fixed, so the operator made no search."
    state = "Converged" if result.converged else "DID NOT CONVERGE"
    return f"{start} {state} in {verdicts.effort(summary)} (policy {summary['operator_policy']})."


def plain_table(first: str, *others: str) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    table.add_column(first, overflow="fold")
    for name in others:
        table.add_column(name, justify="right", no_wrap=True)
    return table


def _prices(result: Result) -> Table:
    summary = result.summary
    before, after = summary["baseline"]["prices"], summary["equilibrium"]["prices"]
    unit = f"{summary['currency']}/kWh" if summary["currency"] else "per kWh"
    if verdicts.same_tariff(summary, result.days):
        table = plain_table("Band", f"Price ({unit})")
        for band in (band for band in before if band in set(result.dispatch["band"])):
            table.add_row(band, f"{before[band]:.4f}")
        return table
    table = plain_table(
        f"Price ({unit})", "Before", "After" if summary["days"] == 1 else "Last day"
    )
    for band, price in before.items():
        if band in after:
            table.add_row(band, f"{price:.4f}", f"{after[band]:.4f}")
        elif len(rows := result.dispatch[result.dispatch["band"] == band]):  # priced by interval
            own = rows["price"][rows["time"].dt.date == rows["time"].iloc[-1].date()]
            table.add_row(band, f"{price:.4f}", f"{own.min():.4f} to {own.max():.4f}")
    return table


def _before_and_after(result: Result) -> Table:
    summary = result.summary
    heads = {"baseline": "Before", "equilibrium": "After", "alone": "After, alone"}
    if verdicts.same_tariff(summary, result.days):
        heads = {"equilibrium": "Sharing", "alone": "Alone"}
    table = plain_table(_money("Totals", result), *heads.values())
    blocks = [summary[block] for block in heads]
    money, energy = charge_text.rows_in_use(*blocks)
    labels = {"bill": _FIGURES["bill"]} | {key: f"  {label}" for key, label in money.items()}
    for key, label in (labels | _FIGURES | energy).items():
        if key not in summary["equilibrium"]:
            continue
        values = [block[key] for block in blocks]
        table.add_row(label, *("not served" if v is None else _number(v) for v in values))
    return table


def _assets(result: Result) -> Table:
    assets = result.summary["assets"]
    energy = {"generated_kwh": "PV\n(kWh)", "start_kwh": "At start\n(kWh)"}
    energy |= {"charged_kwh": "In\n(kWh)", "discharged_kwh": "Out\n(kWh)"}
    energy |= {"end_kwh": "At end\n(kWh)"}
    labels = energy | {"bill": "Bill", "running_cost": "Running", "capital_cost": "Capital"}
    used = charge_text.asset_figures(pd.DataFrame(assets).T, labels, always=["bill"])
    table = plain_table(_money("Asset", result), *(labels[key] for key in used))
    for name, own in assets.items():
        table.add_row(name, *(_number(own[key]) for key in used))
    return table


def _split(result: Result) -> Table:
    members = result.members
    columns = {"cost_alone": "Cost alone", "cost_allocated": "Cost shared", "saving": "Saves"}
    if members["std_error"].any():
        columns["std_error"] = "± error"
    columns["payment"] = "Payment"
    if members["fee"].any():
        columns["fee"] = "And a fee"
    largest = members["saving"].abs().max()
    digits = 2 if not 1e-4 < largest < 0.5 else 2 - math.floor(math.log10(largest))
    table = plain_table(_money("Member", result), *columns.values())
    rows = members.set_index("name")[list(columns)]
    if len(members) > _MOST_ROWS:
        ranked = rows.sort_values("saving")
        rows = ranked.iloc[[0, len(ranked) // 2, -1]]
        kinds = ("least", "median", "most")
        rows.index = [
            f"{name} (saves {kind})" for name, kind in zip(rows.index, kinds, strict=True)
        ]
    for name, values in rows.iterrows():
        table.add_row(str(name), *(_number(value, digits) for value in values))
    totals = ["" if key == "std_error" else _number(members[key].sum(), digits) for key in columns]
    table.add_row(f"All {len(members):,}", *totals, style="bold")
    return table


def _declared(result: Result, departed: pd.DataFrame) -> Table:
    columns = list(departures.COLUMNS)
    title = "Differs most" if len(departed) > _MOST_DEPARTED else "Member"
    table = plain_table(_money(title, result), *departures.COLUMNS.values())
    for name, values in departed.set_index("name")[columns].head(_MOST_DEPARTED).iterrows():
        table.add_row(str(name), *map(_number, values))
    totals = map(_number, result.members[columns].sum())
    table.add_row(f"All {len(result.members):,}", *totals, style="bold")
    return table


def _money(title: str, result: Result) -> str:
    return f"{title} ({currency})" if (currency := result.summary["currency"]) else title


def _number(value: float, digits: int = 2) -> str:
    return f"{value:z,.{digits}f}"
