"""A day's headline figures, as a row of `days.csv`, and their totals over the run."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from gridpact.agents.model import Settled
    from gridpact.agents.settlement import Case

CASES = {"equilibrium": "", "baseline": "baseline_", "alone": "alone_"}
"""Each block of the summary, and the prefix of its columns in `days.csv`."""
NOTE_SEPARATOR = " | "
_TOTALS = ("coalition_cost", "bill", "operator_cost", "operator_profit")
_ENERGIES = ("energy_kwh", "disorder_kwh")


def day_row(settled: "Settled") -> dict[str, Any]:
    day, shares = settled.day, settled.shares
    row: dict[str, Any] = {
        "date": day.date,
        "hours": len(day.times) * day.members.step_h,
        "converged": settled.converged,
        "rounds": len(settled.rounds),
        "tariffs_tried": sum(entry.tariffs for entry in settled.rounds),
    }
    for name, price in zip(day.terms.pricing.names, settled.equilibrium.prices, strict=True):
        row[f"price_{name}"] = price
    for block, prefix in CASES.items():
        row |= {prefix + key: value for key, value in _figures(getattr(settled, block)).items()}
    return row | {
        "saving": shares.saving.sum(),
        "overall_rational": shares.saving.sum() >= -settled.noise,
        "individually_rational": shares.saving.min() >= -settled.noise,
        "coalitions_solved": settled.tally.solved,
        "fallbacks": settled.tally.fallbacks,
        "cuts": settled.cuts.sum(),
        "notes": NOTE_SEPARATOR.join(settled.notes),
    }


def _figures(case: "Case") -> dict[str, float]:
    schedule, net_kw = case.schedule, case.net_kw
    step_h, decisions, bill = schedule.members.step_h, schedule.decisions, schedule.bills.sum()
    operator_cost = case.dispatch.cost if case.dispatch.served else np.nan
    charge, discharge = (np.maximum(sign * decisions.battery_kw, 0).sum(axis=0) for sign in (1, -1))
    return {
        "coalition_cost": schedule.cost,
        "bill": bill,
        "operator_cost": operator_cost,
        "operator_profit": bill + case.leader.terms.customer_revenue - operator_cost,
        "energy_kwh": step_h * decisions.load_kw.sum(),
        "disorder_kwh": step_h * np.minimum(charge, discharge).sum(),
        "peak_kw": net_kw.max(),
        "valley_kw": net_kw.min(),
        "mean_kw": net_kw.mean(),
        "load_std_kw": net_kw.std(),
    }


def run_totals(days: pd.DataFrame, prefix: str) -> dict[str, float | None]:
    """One case's figures over the whole run. A figure that any day lacks is None."""

    def column(name: str) -> Any:
        return days[prefix + name].to_numpy(float)

    mean = np.average(column("mean_kw"), weights=days["hours"])
    squares = column("load_std_kw") ** 2 + (column("mean_kw") - mean) ** 2
    totals = {name: column(name).sum() for name in _TOTALS}
    totals["peak_valley_kw"] = column("peak_kw").max() - column("valley_kw").min()
    totals["load_std_kw"] = np.sqrt(np.average(squares, weights=days["hours"]))
    totals |= {name: column(name).sum() for name in _ENERGIES}
    totals["peak_kw"] = column("peak_kw").max()
    return {name: None if np.isnan(value) else float(value) for name, value in totals.items()}
