"""Bringing a new model to where a run stopped, by showing it the days that were stored."""

from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gridpact.agents.policies.outcomes import DayResult
from gridpact.market.arrays import Floats
from gridpact.market.errors import InputError
from gridpact.runs.results.csv_files import CsvReader
from gridpact.runs.results.tables import METER_COLUMNS
from gridpact.scenarios.assets import Assets
from gridpact.scenarios.building.charges import sharing_key
from gridpact.scenarios.scenario import Scenario

if TYPE_CHECKING:
    from gridpact.agents.model import Microgrid


def catch_up(model: "Microgrid", folder: Path, days: int) -> None:
    """The last stored day is played again, to prove that the model is where it was.

    So is any other that leaves the model more than its result says.
    """
    for stored in _stored_days(folder, model._context.scenario, days):
        model._context.progress("Recalling stored days", stored.day + 1, days)
        for prosumer, coalition in zip(model.prosumers, stored.coalition, strict=True):
            prosumer._coalition = coalition  # moves are chosen only after a day that is played
        if stored.day < days - 1 and model._can_recall(stored.day, days):
            model._advance_day(stored)
            continue
        model.step_day()
        pairs = (
            (getattr(day, each.name) for day in (stored, model.last_day))
            for each in fields(DayResult)
        )
        if not all(_same(*pair) for pair in pairs):
            raise InputError(
                f"{folder} cannot go on as it would have: {stored.date} now comes out differently. "
                "A policy has changed or keeps state outside learn, or this machine rounds "
                "differently. Start again with --overwrite."
            )


def _same(stored: Any, played: Any) -> bool:
    if isinstance(stored, dict):
        return stored.keys() == played.keys() and all(_same(stored[k], played[k]) for k in stored)
    numbers = isinstance(stored, np.ndarray) and stored.dtype == float
    return np.array_equal(stored, played, equal_nan=numbers)


def _stored_days(folder: Path, scenario: Scenario, days: int) -> Iterator[DayResult]:
    assets, timeline = scenario.assets, scenario.timeline
    count, sites, owned = assets.members, len(assets.sites.names), _owned_kwh(folder, assets)
    generators = [f"generator_{unit.name}_kw" for unit in scenario.settings.operator.generators]
    key = sharing_key(scenario.settings)
    with (
        closing(owned),
        closing(_ownership(folder, scenario)) as ownership,
        CsvReader(folder / "days.csv") as totals,
        CsvReader(folder / "dispatch.csv") as dispatches,
        CsvReader(folder / "member_days.csv") as shares,
        CsvReader(folder / "schedule.csv") as schedules,
    ):
        for day in range(days):
            hour = timeline.clock_hours(day)
            total, dispatch = totals.take(1).iloc[0], dispatches.take(len(hour))
            share, schedule = shares.take(count), schedules.take(sites * len(hour))
            by_site = {
                name: schedule[name].to_numpy(float).reshape(-1, sites).T
                for name in schedule.columns.drop(["time", "name"])
            }
            power = {name: values[:count] for name, values in by_site.items()}
            devices = {name: kw for name, kw in power.items() if name not in METER_COLUMNS}
            money: tuple[str, ...] = ("cost_allocated", "cost_alone", "payment", "saving", "gain")
            money += (
                "std_error",
                "deviation_charge",
                "fee",
                "declared_cost",
                "declared_cost_alone",
            )
            names = scenario.prices.terms(day).pricing.names
            yield DayResult(
                day=day,
                date=timeline.date(day),
                hour=hour,
                step_h=timeline.step_h,
                prices={name: float(total[f"price_{name}"]) for name in names},
                price=dispatch["price"].to_numpy(float),
                feed_in=dispatch["feed_in"].to_numpy(float),
                bill=float(total["bill"]),
                operator_profit=float(total["operator_profit"]),
                names=scenario.member_names,
                coalition=tuple(share["coalition"]),
                policy=tuple(share["policy"]),
                battery_kw=power["charge_kw"] - power["discharge_kw"],
                devices=devices,
                cuts=share["cuts"].to_numpy(np.int64),
                generation_kw=dispatch[generators].to_numpy(float).T,
                third_party=float(total[key.replace(".", "_")]) if key else 0.0,
                asset_names=assets.names,
                assets={
                    n: by_site[n][count:] for n in (*devices, "pv_kw", "net_kw") if assets.names
                },
                owned_kwh=next(owned),
                internal_price=power["internal_price"],
                ownership=next(ownership),
                **{
                    n: power[n]
                    for n in ("base_load_kw", "load_kw", "pv_kw", "stored_kwh", "net_kw")
                },
                **{name: share[name].to_numpy(float) for name in money},
            )


def _ownership(folder: Path, scenario: Scenario) -> Generator[dict[str, Floats], None, None]:
    """Each day's columns of `ownership.csv`."""
    while scenario.offers is None:
        yield {}
    with CsvReader(folder / "ownership.csv") as table:
        while True:
            rows = table.take(len(scenario.member_names)).drop(columns=["date", "name"])
            yield {name: rows[name].to_numpy(float) for name in rows.columns}


def _owned_kwh(folder: Path, assets: Assets) -> Generator[Floats, None, None]:
    """What each owner's part of each asset held at the end of each day."""
    while not assets.names:
        yield assets.shares
    with CsvReader(folder / "asset_shares.csv", ["stored_kwh"]) as rows:
        while True:
            stored = rows.take(len(assets.parts[0]))["stored_kwh"].to_numpy(float)
            yield assets.by_owner(np.append(np.zeros(assets.members), stored))
