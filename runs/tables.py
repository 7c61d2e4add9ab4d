"""A settled day, as rows of the result's tables."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gridpact.market.arrays import Floats
from gridpact.market.flows import sharing_flows
from gridpact.runs.figures import day_row
from gridpact.scenarios.scenario import Scenario

if TYPE_CHECKING:
    from gridpact.agents.model import Settled
    from gridpact.agents.settlement import Case

_LISTED_UP_TO = 12


def day_tables(scenario: Scenario, settled: "Settled") -> dict[str, pd.DataFrame]:
    """Each table's rows for one day, by the table's name."""
    names = np.array(scenario.member_names, dtype=object)
    times = np.array([time.isoformat(timespec="minutes") for time in settled.day.times], object)
    bands = np.array([band.name for band in scenario.settings.tariff.bands])[settled.day.band]
    frame = {"time": times, "band": bands}
    tables = {
        "schedule": _schedule(settled, names, times),
        "flows": _flows(settled, names, times),
        "dispatch": _dispatch(settled.equilibrium, frame, settled.internal_price),
        "dispatch_baseline": _dispatch(settled.baseline, frame, None),
        "rounds": _rounds(settled),
        "member_days": _members(settled, names),
        "days": pd.DataFrame([day_row(settled)]),
    }
    listed = scenario.settings.allocation.list_coalitions
    if settled.every_cost is not None and (
        len(names) <= _LISTED_UP_TO if listed is None else listed
    ):
        tables["coalitions"] = _coalitions(settled, settled.every_cost, names)
    return tables


def _tidy(power: Any) -> Any:
    """Drop the digits that are rounding noise, and the sign of zero."""
    return np.round(power, 10) + 0.0


def _schedule(settled: "Settled", names: Any, times: Any) -> pd.DataFrame:
    case, alone = settled.equilibrium.schedule, settled.alone.schedule
    decisions, demand = case.decisions, case.members.demand
    columns = {
        "load_kw": decisions.load_kw + decisions.shift_kw,
        "pv_kw": case.pv_kw,
        "charge_kw": np.maximum(decisions.battery_kw, 0),
        "discharge_kw": np.maximum(-decisions.battery_kw, 0),
        "stored_kwh": settled.stored_kwh,
        "net_kw": case.net_kw,
        "base_load_kw": demand["base_kw"],
        "shift_kw": decisions.shift_kw,
        "curtailed_kw": demand["pv_kw"] - case.pv_kw,
        "alone_battery_kw": alone.decisions.battery_kw,
        "alone_net_kw": alone.net_kw,
    }
    keys = {"time": np.repeat(times, len(names)), "name": np.tile(names, len(times))}
    return pd.DataFrame(keys | {key: _tidy(values.T.ravel()) for key, values in columns.items()})


def _flows(settled: "Settled", names: Any, times: Any) -> pd.DataFrame:
    flows = sharing_flows(settled.equilibrium.schedule.net_kw)
    return pd.DataFrame(
        {
            "time": times[flows.interval],
            "from": names[flows.sender],
            "to": names[flows.receiver],
            "kw": _tidy(flows.kw),
        }
    )


def _dispatch(case: "Case", frame: dict[str, Any], internal_price: Floats | None) -> pd.DataFrame:
    supply, dispatch = case.leader.terms.supply, case.dispatch
    prices = {
        "price": case.schedule.tariff.price,
        "feed_in": case.schedule.tariff.feed_in,
        "grid_price": supply.grid_price,
        "export_price": supply.export_price,
        "internal_price": np.nan if internal_price is None else internal_price[0],
    }
    powers = {
        "net_kw": case.net_kw,
        "customers_kw": supply.customers_kw,
        "operator_pv_kw": supply.pv_kw,
        "generation_kw": dispatch.generation_kw.sum(axis=0),
        "import_kw": np.maximum(dispatch.exchange_kw, 0),
        "export_kw": np.maximum(-dispatch.exchange_kw, 0),
        "spill_kw": dispatch.spill_kw,
        "unserved_kw": dispatch.unserved_kw,
    }
    for unit, output in zip(supply.generators, dispatch.generation_kw, strict=True):
        powers[f"generator_{unit.name}_kw"] = output
    return pd.DataFrame(frame | prices | {key: _tidy(values) for key, values in powers.items()})


def _rounds(settled: "Settled") -> pd.DataFrame:
    names = settled.day.terms.pricing.names
    rows = [
        {
            "date": settled.day.date,
            "round": number,
            "phase": entry.phase,
            "tariffs": entry.tariffs,
            "feasible": entry.leading.feasible
            if entry.phase != "initial"
            else entry.leading.served,
            "objective": entry.leading.objective,
            "operator_profit": entry.leading.operator_profit,
            "bill": entry.leading.bill,
            "coalition_cost": entry.leading.coalition_cost,
        }
        | {f"price_{name}": price for name, price in zip(names, entry.leading.prices, strict=True)}
        for number, entry in enumerate(settled.rounds, 1)
    ]
    return pd.DataFrame(rows)


def _members(settled: "Settled", names: Any) -> pd.DataFrame:
    shares, case = settled.shares, settled.equilibrium.schedule
    return pd.DataFrame(
        {
            "date": settled.day.date,
            "name": names,
            "cost_alone": shares.cost_alone,
            "cost_allocated": shares.cost_allocated,
            "saving": shares.saving,
            "payment": shares.payment,
            "std_error": shares.std_error,
            "bill_alone": settled.alone.schedule.bills,
            "energy_kwh": case.members.step_h * case.decisions.load_kw.sum(axis=1),
            "cuts": settled.cuts,
        }
    )


def _coalitions(settled: "Settled", costs: Floats, names: Any) -> pd.DataFrame:
    labels, sizes = [""], [0]
    for name in names:
        labels += [f"{label}+{name}" if label else name for label in labels]
        sizes += [size + 1 for size in sizes]
    table = {"mask": np.arange(len(costs)), "size": sizes, "members": labels, "cost": costs}
    return pd.DataFrame({"date": settled.day.date} | table).iloc[1:]
