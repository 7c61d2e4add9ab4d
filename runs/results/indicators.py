"""A day's headline figures, as a row of `days.csv`, and their totals over the run."""

from typing import Any

import numpy as np
import pandas as pd

from gridpact.agents.settlement.breaches import breach_kwh
from gridpact.agents.settlement.day import Case, Settlement
from gridpact.agents.settlement.shortfalls import shortfalls
from gridpact.market.arrays import tidy
from gridpact.market.devices.base import BATTERY, SHORTFALL
from gridpact.runs.results.metrics import gini, self_sufficiency, synchrony
from gridpact.scenarios.building.emissions import Emissions

CASES = {"equilibrium": "", "baseline": "baseline_", "alone": "alone_"}
"""Each block of the summary, and the prefix of its columns in `days.csv`."""
NOTE_SEPARATOR = " | "
_TOTALS = ("coalition_cost", "bill", "operator_cost", "operator_profit", "spilled_export_payment")
_ENERGIES = ("energy_kwh", "import_kwh", "disorder_kwh", "spilled_export_kwh")
_CHARGES = (
    "operator_revenue",
    "sharing_fee",
    "sharing_incentive",
    "demand_charge",
    "shared_kwh",
    "keys_cost",
    "keys_lost_kwh",
    "curtailed_kwh",
    "breach_kwh",
)
_EMISSIONS = ("emissions_kg", "avoided_kg")


def day_figures(settled: Settlement, emissions: Emissions | None) -> dict[str, Any]:
    day, saving, tally = settled.result, settled.result.saving, settled.tally
    row: dict[str, Any] = {
        "hours": len(day.hour) * day.step_h,
        "converged": settled.converged,
        "rounds": len(settled.rounds),
        "tariffs_tried": sum(entry.tariffs for entry in settled.rounds),
    }
    for block, prefix in CASES.items():
        figures = _figures(getattr(settled, block), day.hour)
        if emissions is not None:
            figures |= emissions.figures(day.day, getattr(settled, block).dispatch)
        row |= {prefix + key: value for key, value in figures.items()}
    return row | {
        "planned_bill": settled.equilibrium.billed_plan.bills.sum(),
        "saving": saving.sum(),
        "saving_gini": gini(saving, settled.noise),
        "std_error": day.std_error.sum(),
        "fees": day.fee.sum(),
        "overall_rational": saving.sum() >= -settled.noise,
        "individually_rational": saving.min() >= -settled.noise,
        "coalitions_solved": tally.solved,
        "fallbacks": tally.fallbacks,
        "unconverged": tally.unconverged,
        "cuts": day.cuts.sum() + settled.equilibrium.planned.cuts,
        **{name + SHORTFALL: kwh.sum() for name, kwh in shortfalls(day).items()},
        "notes": NOTE_SEPARATOR.join(settled.notes),
    }


def _figures(case: Case, hour: Any) -> dict[str, float]:
    schedule, net_kw = case.schedule, case.net_kw
    step_h, battery_kw = schedule.members.step_h, schedule.decisions[BATTERY]
    charge, discharge = (np.maximum(sign * battery_kw, 0).sum(axis=0) for sign in (1, -1))
    energy_kwh = step_h * schedule.members.consumed_kw(schedule.decisions).sum()
    readings, sharing = schedule.metering.readings, schedule.tariff.sharing
    covered_kw = 0.0 if sharing is None or sharing.netted else readings.shared_kw
    import_kwh = step_h * (readings.bought_kw - covered_kw).sum()
    # The operator spills its own PV before any that it has bought from the members.
    spilled_kw = tidy(np.maximum(case.dispatch.spill_kw - case.terms.supply.pv_kw, 0.0))
    return {
        "coalition_cost": schedule.cost,
        "bill": case.bill,
        "operator_cost": case.operator_cost,
        "operator_profit": case.operator_profit,
        "energy_kwh": energy_kwh,
        "import_kwh": import_kwh,
        "disorder_kwh": step_h * np.minimum(charge, discharge).sum(),
        "peak_kw": net_kw.max(),
        "peak_hour": hour[net_kw.argmax()],
        "valley_kw": net_kw.min(),
        "mean_kw": net_kw.mean(),
        "load_std_kw": net_kw.std(),
        "battery_synchrony": synchrony(battery_kw),
        "self_sufficiency": self_sufficiency(import_kwh, energy_kwh),
        "spilled_export_kwh": step_h * spilled_kw.sum(),
        "spilled_export_payment": step_h * float(spilled_kw @ schedule.tariff.feed_in),
    } | _charges(case)


def _charges(case: Case) -> dict[str, float]:
    """Who gets what, in a scenario that has more than a price on energy. Others have no column."""
    metering, step_h = case.schedule.metering, case.schedule.members.step_h
    further = metering.tariff.further
    figures = {each.name: step_h * float(each.hourly(metering.readings).sum()) for each in further}
    if further or metering.by_meter:
        figures["operator_revenue"] = case.bill - case.third_party
        figures["shared_kwh"] = step_h * float(np.maximum(metering.received_kw, 0).sum())
    if metering.connections.key is not None:
        figures["keys_cost"], figures["keys_lost_kwh"] = metering.lost_to_keys
    if metering.connections.limited:
        figures["curtailed_kwh"] = step_h * float((metering.available_kw - metering.pv_kw).sum())
        figures["breach_kwh"] = breach_kwh(case.schedule)
    return figures


def run_totals(days: pd.DataFrame, prefix: str) -> dict[str, float | None]:
    """One case's figures over the whole run. A sum that any day lacks is None."""

    def column(name: str) -> Any:
        return days[prefix + name].to_numpy(float)

    mean = np.average(column("mean_kw"), weights=days["hours"])
    squares = column("load_std_kw") ** 2 + (column("mean_kw") - mean) ** 2
    totals = {name: column(name).sum() for name in _TOTALS}
    totals["peak_valley_kw"] = column("peak_kw").max() - column("valley_kw").min()
    totals["load_std_kw"] = np.sqrt(np.average(squares, weights=days["hours"]))
    totals |= {name: column(name).sum() for name in _ENERGIES}
    totals |= {name: column(name).sum() for name in _EMISSIONS if name in days}
    totals |= {name: column(name).sum() for name in _CHARGES if "baseline_" + name in days}
    totals["peak_kw"] = column("peak_kw").max()
    totals["peak_hour"] = column("peak_hour")[column("peak_kw").argmax()]
    totals["battery_synchrony"] = days[prefix + "battery_synchrony"].mean()
    totals["self_sufficiency"] = self_sufficiency(totals["import_kwh"], totals["energy_kwh"])
    return {name: plain(value) for name, value in totals.items()}


def uncertainty_totals(days: pd.DataFrame) -> dict[str, float]:
    """Days are drawn independently, so their variances add."""
    totals = {name: days[name].sum() for name in ("planned_bill", "lowest_bill", "highest_bill")}
    for kind in ("", "sampled_"):
        totals[f"{kind}expected_bill"] = days[f"{kind}expected_bill"].sum()
        totals[f"{kind}bill_std"] = np.linalg.norm(days[f"{kind}bill_std"])
        totals[f"{kind}understated_by"] = totals[f"{kind}expected_bill"] - totals["planned_bill"]
    return {name: float(value) for name, value in totals.items()}


def plain(value: float) -> float | None:
    return None if np.isnan(value) else float(value)
