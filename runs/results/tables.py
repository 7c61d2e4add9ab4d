"""A settled day, as rows of the result's tables."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from gridpact.agents.settlement.allocation import Allocation
from gridpact.agents.settlement.day import Case, Settlement
from gridpact.agents.settlement.pv_risk import PvRisk
from gridpact.agents.settlement.shortfalls import shortfalls
from gridpact.market.arrays import Floats, tidy
from gridpact.market.devices.base import BATTERY, SHORTFALL
from gridpact.market.network.lines import Lines
from gridpact.market.network.transfers import Transfers
from gridpact.runs.results.indicators import day_figures
from gridpact.runs.results.metrics import Census, UserMetrics
from gridpact.runs.results.promises import proof_columns
from gridpact.runs.results.statements import Accounts
from gridpact.scenarios.assets import Assets
from gridpact.scenarios.scenario import Scenario

_SCHEDULE_ORDER = (
    "load_kw",
    "pv_kw",
    "charge_kw",
    "discharge_kw",
    "stored_kwh",
    "net_kw",
    "base_load_kw",
    "shift_kw",
)
METER_COLUMNS = (
    "pv_kw",
    "net_kw",
    "curtailed_kw",
    "received_kw",
    "internal_price",
    "alone_battery_kw",
    "alone_net_kw",
)
"""The columns of the schedule that no device writes."""


class DayTables:
    """Call it with a day and the flows of its sharing graph, to get each table's rows by name.

    A run that goes on passes the `stored` columns of its `member_days.csv`.
    """

    def __init__(self, scenario: Scenario, stored: Sequence[str] = ()) -> None:
        self._scenario, self._names = scenario, np.array(scenario.assets.sites.names, dtype=object)
        self._census, self._user_metrics = Census(scenario), UserMetrics(scenario, stored)

    def __call__(self, settled: Settlement, shared: Transfers) -> dict[str, pd.DataFrame]:
        scenario, names, day = self._scenario, self._names, settled.day
        times = np.array([time.isoformat(timespec="minutes") for time in day.times], object)
        bands = np.array([band.name for band in scenario.settings.tariff.bands])[day.band]
        frame = {"time": times, "band": bands}
        accounts = Accounts(settled, assets := scenario.assets)
        tables = {
            "schedule": _schedule(settled, shared, assets, times),
            "flows": _flows(shared, names, times),
            "dispatch": _dispatch(settled.equilibrium, frame),
            "dispatch_baseline": _dispatch(settled.baseline, frame),
            "rounds": self._rounds(settled),
            "member_days": _members(settled, names[: assets.members]),
            "statements": accounts.statements(),
        }
        if assets.names:
            tables["asset_shares"] = accounts.asset_shares()
        if owned := settled.result.ownership:
            who = {"date": day.date, "name": names[: assets.members]}
            tables["ownership"] = pd.DataFrame({**who, **owned})
        row = {"date": day.date} | self._prices(settled, settled.equilibrium.prices)
        row |= day_figures(settled, scenario.emissions) | self._census(settled.result)
        if scenario.settings.operator.target_gap:
            row |= proof_columns(settled.proof)
        if scenario.settings.tariff.plan_on_allowed_prices and (posted := day.terms.posted):
            row |= {"raised_intervals": posted.raised, "rebate": settled.rebate.sum()}
            tables["member_days"]["rebate"] = settled.rebate
            for name in ("dispatch", "dispatch_baseline"):
                tables[name]["planned_price"] = posted.planned
        if day.pv_scenarios is not None:
            risk = PvRisk(settled.equilibrium.billed_plan, day.pv_scenarios, assets)
            row |= risk.figures()
            tables |= risk.tables(day.date, names, times)
        self._user_metrics.add_to(row, tables["member_days"], settled.result)
        tables["days"] = pd.DataFrame([row])
        if scenario.lines is not None:
            tables["lines"] = _lines(scenario.lines, shared, names, times)
        for name, rows in (("coalitions", _coalitions), ("stability", _stability)):
            parts = [
                rows(allocation, names[allocation.plan.players])
                for allocation in settled.allocations
            ]
            if found := [part for part in parts if part is not None]:
                tables[name] = pd.concat(found)
                tables[name].insert(0, "date", day.date)
        return tables

    def _prices(self, settled: Settlement, prices: Floats) -> dict[str, Any]:
        today = dict(zip(settled.day.terms.pricing.names, prices, strict=True))
        return {f"price_{name}": today.get(name, np.nan) for name in self._scenario.prices.names}

    def _rounds(self, settled: Settlement) -> pd.DataFrame:
        rows = []
        for number, entry in enumerate(settled.rounds, 1):
            reply, offered = entry.judged, entry.phase in ("policy", "check", "proof")
            row = {
                "date": settled.day.date,
                "round": number,
                "phase": entry.phase,
                "tariffs": entry.tariffs,
                "feasible": reply.feasible if offered else reply.served,
                "objective": reply.objective if reply.served else np.nan,
                "operator_profit": reply.operator_profit if reply.served else np.nan,
                "bill": reply.bill,
                "coalition_cost": reply.coalition_cost,
            }
            rows.append(row | self._prices(settled, entry.leading.prices))
        return pd.DataFrame(rows)


def _schedule(settled: Settlement, shared: Transfers, assets: Assets, times: Any) -> pd.DataFrame:
    """A row for each interval and site."""
    day, schedule, alone = settled.result, settled.equilibrium.schedule, settled.alone.schedule
    names, by_site = np.array(assets.sites.names, object), assets.by_site
    own = {"pv_kw": day.pv_kw, "net_kw": day.net_kw, **day.devices}
    if day.assets:
        own = {name: np.vstack([values, day.assets[name]]) for name, values in own.items()}
    price = np.nan * own["net_kw"]
    if schedule.internal_price is not None:  # an asset has the mean of its owners' prices
        price = by_site(assets.share[:, None] * schedule.internal_price[schedule.meter])
    columns = dict.fromkeys(_SCHEDULE_ORDER, price) | {
        "curtailed_kw": tidy(by_site(schedule.members.pv_kw - schedule.pv_kw)),
        "received_kw": tidy(shared.received_kw),
        "internal_price": tidy(price),
        "alone_battery_kw": tidy(by_site(alone.decisions[BATTERY])),
        "alone_net_kw": tidy(by_site(alone.net_kw)),
    }
    columns |= own
    keys = {"time": np.repeat(times, len(names)), "name": np.tile(names, len(times))}
    return pd.DataFrame(keys | {key: values.T.ravel() for key, values in columns.items()})


def _flows(shared: Transfers, names: Any, times: Any) -> pd.DataFrame:
    flows = shared.flows
    ends = {"from": names[flows.sender], "to": names[flows.receiver]}
    power = {"kw": tidy(flows.kw), "storage_kw": tidy(shared.storage_kw)}
    return pd.DataFrame({"time": times[flows.interval]} | ends | power)


def _lines(lines: Lines, shared: Transfers, names: Any, times: Any) -> pd.DataFrame:
    assert shared.line_kw is not None and shared.line_use_kw is not None
    capacity = np.where(np.isfinite(lines.capacity_kw), lines.capacity_kw, np.nan)
    kw, use_kw = shared.line_kw.T, shared.line_use_kw.T
    columns = {
        "from": names[lines.tail],
        "to": names[lines.head],
        "kw": tidy(kw),
        "loss_kw": tidy(use_kw * lines.loss),
        "capacity_kw": capacity,
        "loading": tidy(use_kw / np.where(capacity > 0, capacity, np.nan)),
    }
    spread = {name: np.broadcast_to(values, kw.shape).ravel() for name, values in columns.items()}
    return pd.DataFrame({"time": np.repeat(times, len(lines))} | spread)


def _dispatch(case: Case, frame: dict[str, Any]) -> pd.DataFrame:
    supply, dispatch, internal = (
        case.terms.supply,
        case.dispatch,
        case.schedule.internal_price,
    )
    prices = {
        "price": case.schedule.tariff.price,
        "feed_in": case.schedule.tariff.feed_in,
        "grid_price": supply.grid_price,
        "export_price": supply.export_price,
        "internal_price": internal[0] if internal is not None and len(internal) == 1 else np.nan,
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
    cost = {
        "generation_cost": np.where(
            dispatch.generation_kw.any(axis=0), dispatch.average_cost, np.nan
        )
    }
    return pd.DataFrame(
        frame | prices | {key: tidy(values) for key, values in powers.items()} | cost
    )


def _members(settled: Settlement, names: Any) -> pd.DataFrame:
    day, alone, real = settled.result, settled.alone.schedule, settled.equilibrium.schedule
    consumed_kw = real.members.consumed_kw(real.decisions)[: len(names)]
    return pd.DataFrame(
        {
            "date": day.date,
            "name": names,
            "cost_alone": day.cost_alone,
            "cost_allocated": day.cost_allocated,
            "saving": day.saving,
            "payment": day.payment,
            "std_error": day.std_error,
            "bill_alone": alone.bills[alone.meter[: len(names)]],
            "deviation_charge": day.deviation_charge,
            "fee": day.fee,
            "gain": day.gain,
            "energy_kwh": day.step_h * tidy(consumed_kw).sum(axis=1),
            "cuts": day.cuts,
            "coalition": day.coalition,
            "policy": day.policy,
            "declared_cost": day.declared_cost,
            "declared_cost_alone": day.declared_cost_alone,
        }
        | {name + SHORTFALL: kwh for name, kwh in shortfalls(day).items()}
    )


def _coalitions(allocation: Allocation, names: Any) -> pd.DataFrame | None:
    if (costs := allocation.listed_costs) is None:
        return None
    labels, sizes = [""], [0]
    for name in names:
        labels += [f"{label}+{name}" if label else name for label in labels]
        sizes += [size + 1 for size in sizes]
    table = {"mask": np.arange(len(costs)), "size": sizes, "members": labels, "cost": costs}
    return pd.DataFrame({"coalition": allocation.plan.name} | table).iloc[1:]


def _stability(allocation: Allocation, names: Any) -> pd.DataFrame | None:
    if (found := allocation.stability) is None:
        return None
    row = {
        "coalition": allocation.plan.name,
        "size": len(names),
        "method": "exact" if found.exact else "search",
        "in_core": found.in_core,
        "gain": found.gain,
        "members": json.dumps(names[found.group].tolist(), ensure_ascii=False),
    }
    return pd.DataFrame([row])
