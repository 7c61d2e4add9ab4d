"""The files that sum up a whole run. They are worked out from its daily tables alone."""

import json
import platform
from importlib.metadata import version
from pathlib import Path
from typing import Any
from xml.sax.saxutils import quoteattr

import numpy as np
import pandas as pd
from scipy import sparse

from gridpact.agents.policies.catalogue import label_of
from gridpact.agents.settlement.shortfalls import shortfall_notes
from gridpact.market.devices.base import BATTERY, SHORTFALL
from gridpact.runs.results.csv_files import CsvReader, append_csv, read_csv, read_header
from gridpact.runs.results.folder import FORMAT_VERSION
from gridpact.runs.results.indicators import (
    CASES,
    NOTE_SEPARATOR,
    plain,
    run_totals,
    uncertainty_totals,
)
from gridpact.runs.results.member_metrics import metrics_among
from gridpact.runs.results.metrics import complete_census
from gridpact.runs.results.ownership import adoption_notes, adoption_totals, last_keys
from gridpact.runs.results.promises import guarantee_check, guarantee_notes, optimality, proof_notes
from gridpact.scenarios.offers import SIZES
from gridpact.scenarios.saving import UNSAVED, unsaved_classes
from gridpact.scenarios.scenario import Scenario

_LIBRARIES = ("gridpact", "numpy", "scipy", "pandas", "numba", "mesa", "piqp", "cvxpy", "ecos")
_MOST_DAY_NOTES = 20


def sum_up(
    folder: Path, scenario: Scenario, stopped: str | None, prosumer_class: Any = None
) -> dict[str, Any]:
    """Write `members.csv` and `flows.graphml`, and return the content of `summary.json`."""
    (folder / "members.csv").unlink(missing_ok=True)
    append_csv(folder / "members.csv", members := _member_totals(folder, scenario))
    _write_graph(folder, scenario)
    if prosumer_class is not None or scenario.settings.membership:
        complete_census(folder)
    summary = _summarise(folder, scenario, members, stopped)
    if prosumer_class is not None:
        summary["prosumer_class"] = prosumer_class.__name__
        summary["notes"].append(
            f"The members were of the class {prosumer_class.__name__!r}, whose code this folder "
            "does not hold."
        )
    return summary


def _member_totals(folder: Path, scenario: Scenario) -> pd.DataFrame:
    """Sums over the days, with the last day's coalition, policy and sizes, and metrics' means."""
    names = pd.Index(scenario.member_names, name="name")
    metrics = metrics_among(read_header(folder / "member_days.csv"), scenario.settings.metrics)
    totals: Any = 0
    counts: Any = 0
    last = pd.DataFrame("", names, ["coalition", "policy"])
    for part in CsvReader(folder / "member_days.csv"):
        part["std_error"] **= 2  # each day's estimate is drawn independently
        totals += part.groupby("name").sum(numeric_only=True).reindex(names, fill_value=0)
        counts += part.groupby("name")[metrics].count().reindex(names, fill_value=0)
        last.update(part.groupby("name")[["coalition", "policy"]].last())
    totals["std_error"] **= 0.5
    means, totals = totals[metrics] / counts.where(counts > 0), totals.drop(columns=metrics)
    keys = last_keys(folder, scenario)
    offered = {SIZES[device] for device in scenario.offers.by_device} if scenario.offers else set()
    sizes = {key: keys[key] for key in ("pv_kw", "battery_kw", "battery_kwh")}
    for size, other in (("ev_kwh", "ev_kw"), ("heat_pump_kw", "heat_store_kwh")):
        if keys[size].any() or size in offered:
            sizes |= {size: keys[size], other: keys[other] * (keys[size] > 0)}
    table = totals.join(last).assign(kind=scenario.roster.kinds or "", **sizes)
    return table.join(means).reset_index()


def _write_graph(folder: Path, scenario: Scenario) -> None:
    """Write `flows.graphml` edge by edge: a season of thousands is too large to build first."""
    names = pd.Index(scenario.assets.sites.names)
    kwh = sparse.csr_array((len(names), len(names)), dtype=complex)  # and the stored part of it
    for part in CsvReader(folder / "flows.csv", ["from", "to", "kw", "storage_kw"]):
        ends = (names.get_indexer(part["from"]), names.get_indexer(part["to"]))
        energy = scenario.timeline.step_h * (part["kw"] + 1j * part["storage_kw"]).to_numpy(complex)
        kwh += sparse.csr_array((energy, ends), shape=kwh.shape)
    edges, ids = kwh.tocoo(), [quoteattr(name) for name in names]
    with (folder / "flows.graphml").open("w", encoding="utf-8") as file:
        file.write(
            '<?xml version="1.0" encoding="utf-8"?>\n'
            '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n'
            '<key id="kwh" for="edge" attr.name="kwh" attr.type="double"/>\n'
            '<key id="storage" for="edge" attr.name="storage_kwh" attr.type="double"/>\n'
            '<graph edgedefault="directed">\n'
        )
        file.writelines(f"<node id={name}/>\n" for name in ids)
        file.writelines(
            f'<edge source={ids[i]} target={ids[j]}><data key="kwh">{value.real}</data>'
            f'<data key="storage">{value.imag}</data></edge>\n'
            for i, j, value in zip(edges.row, edges.col, edges.data, strict=True)
        )
        file.write("</graph>\n</graphml>\n")


def _summarise(
    folder: Path, scenario: Scenario, members: pd.DataFrame, stopped: str | None
) -> dict[str, Any]:
    days, settings = read_csv(folder / "days.csv"), scenario.settings
    # A band that the last day lacks is given with its price on the last day that had it.
    chosen = _last(days.ffill() if settings.operator.pricing == "bands" else days, "price_")
    noise = 1e-8 * members["cost_alone"].abs().sum()
    initial = scenario.prices.initial_by_band(len(days))
    summary: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "name": scenario.name,
        "description": settings.description,
        "currency": settings.currency,
        "seed": settings.seed,
        "members": len(scenario.member_names),
        "start": scenario.timeline.start.isoformat(),
        "days": len(days),
        "step_minutes": scenario.timeline.step_minutes,
        "timezone": settings.time.timezone,
        "operator_policy": label_of(settings.operator.policy),
        "coordinator_policy": label_of(settings.coordinator.policy),
        "guarantee": settings.operator.guarantee,
        "guarantee_check": guarantee_check(scenario, days),
        "foresight": settings.operator.foresight,
        "optimality": optimality(scenario, days),
        "lookahead_hours": settings.time.lookahead_hours,
        "forecast": settings.forecast.method,
        "converged": bool(days["converged"].all()) and stopped is None,
        "stopped": stopped,
    }
    for count in ("rounds", "tariffs_tried", "coalitions_solved", "fallbacks", "cuts"):
        summary[count] = int(days[count].sum())
    for block, prefix in CASES.items():
        prices = initial if block == "baseline" else chosen
        summary[block] = {"prices": prices} | run_totals(days, prefix)
    summary["allocation"] = {
        "rule": label_of(settings.allocation.rule),
        "saving": float(days["saving"].sum()),
        "estimated": bool(days["std_error"].any()),
        "overall_rational": bool(days["overall_rational"].all()),
        "individually_rational": bool(days["individually_rational"].all()),
        "saving_gini": plain(days["saving_gini"].mean()),
        "fees": float(days["fees"].sum()),
        "worse_off_after_fees": int((members["saving"] - members["fee"] < -noise).sum()),
        "stability": _stability(folder, days, len(members)),
    }
    sizes, users = (members[column].value_counts() for column in ("coalition", "policy"))
    summary["coalition_sizes"] = dict.fromkeys(_last(days, "size_"), 0) | sizes.to_dict()
    shares = (users / len(members)).to_dict()
    summary["policy_shares"] = dict.fromkeys(_last(days, "share_"), 0.0) | shares
    summary["assets"] = _assets(folder, scenario)
    summary["adoption"] = adoption_totals(folder, scenario)
    summary["uncertainty"] = uncertainty_totals(days) if settings.uncertainty else None
    summary["metrics"] = {name: plain(days[name].mean()) for name in settings.metrics}
    short = {
        column.removesuffix(SHORTFALL): members[column].to_numpy(float)
        for column in members.columns
        if column.endswith(SHORTFALL)
    }
    summary["devices"] = [*(name for name in short if name != BATTERY), *settings.devices]
    summary["shortfall_kwh"] = {device: float(kwh.sum()) for device, kwh in short.items()}
    summary["notes"] = [*shortfall_notes(short, scenario.member_names), *_notes(scenario, days)]
    summary["notes"] += adoption_notes(summary["adoption"])
    if stopped:
        summary["notes"].insert(
            0, f"The run stopped after {len(days)} of {settings.time.days} days. {stopped}"
        )
    summary["versions"] = {"python": platform.python_version()} | {
        n: version(n) for n in _LIBRARIES
    }
    return summary


def _assets(folder: Path, scenario: Scenario) -> dict[str, dict[str, float]]:
    """Each shared asset's sizes, and its energy, money, and first and last level over the run."""
    assets, totals, latest = scenario.assets, pd.DataFrame(), pd.DataFrame()
    for part in CsvReader(folder / "asset_shares.csv") if assets.names else ():
        sums = part.drop(columns=["date", "name", "share", "stored_kwh"]).groupby("asset").sum()
        totals = sums.add(totals, fill_value=0)[sums.columns]
        latest = pd.concat([latest, part]).tail(len(assets.parts[0]))
    sizes = {key: assets.sites.keys[key] for key in ("pv_kw", "battery_kw", "battery_kwh")}
    start_kwh = assets.sites.keys["soc_start"] * sizes["battery_kwh"]
    return {
        name: {"owners": int(np.count_nonzero(assets.shares[:, a]))}
        | {key: float(values[assets.members + a]) for key, values in sizes.items()}
        | {key: float(value) for key, value in totals.loc[name].items()}
        | {
            "start_kwh": float(start_kwh[assets.members + a]),
            "end_kwh": float(latest["stored_kwh"][latest["asset"] == name].sum()),
        }
        for a, name in enumerate(assets.names)
    }


def _last(days: pd.DataFrame, prefix: str) -> dict[str, float]:
    """The last day's columns that start with `prefix`, without it."""
    values = days.iloc[-1].filter(regex=f"^{prefix}").dropna()
    return {column.removeprefix(prefix): float(value) for column, value in values.items()}


def _stability(folder: Path, days: pd.DataFrame, count: int) -> dict[str, Any] | None:
    """The verdict over all days and coalitions, and the group that would gain most on any day."""
    if not (folder / "stability.csv").exists():
        return None
    table = read_csv(folder / "stability.csv")
    worst = table.loc[table["gain"].idxmax()]
    unproved = None if table["in_core"].isna().any() else True
    return {
        "method": "exact" if (table["method"] == "exact").all() else "search",
        "in_core": False if worst["gain"] > 0 else unproved,
        "gain": float(worst["gain"]),
        "group": json.loads(worst["members"]),
        "date": f"{worst['date']:%Y-%m-%d}",
        "on_raised_prices": bool(np.any(days.get("raised_intervals", 0))),
        "covers_everyone": bool(len(table) == len(days) and (table["size"] == count).all()),
    }


def _notes(scenario: Scenario, days: pd.DataFrame) -> list[str]:
    notes = list(scenario.notes)
    notes += [name + UNSAVED for name in unsaved_classes(scenario)]
    dates: dict[str, list[str]] = {}
    for date, text in zip(days["date"], days["notes"], strict=True):
        for note in filter(None, text.split(NOTE_SEPARATOR)):
            dates.setdefault(note, []).append(f"{date:%Y-%m-%d}")
    for note, when in list(dates.items())[:_MOST_DAY_NOTES]:
        prefix = f"{when[0]}: " if len(when) == 1 else f"{len(when)} days, first {when[0]}: "
        notes.append(note if len(days) == 1 else prefix + note)
    if len(dates) > _MOST_DAY_NOTES:
        notes.append(f"days.csv holds {len(dates) - _MOST_DAY_NOTES} more notes.")
    notes += (
        guarantee_notes(scenario, guarantee_check(scenario, days))
        + proof_notes(scenario, days)
        + _spilled_export(days)
        + _raised_prices(scenario, days)
    )
    if fallbacks := int(days["fallbacks"].sum()):
        notes.append(f"The fast path could not clear {fallbacks} coalitions, so cvxpy solved them.")
    if cuts := int(np.sum(days["cuts"])):
        notes.append(f"Plans were cut to what the devices allow in {cuts} intervals.")
    return notes


def _raised_prices(scenario: Scenario, days: pd.DataFrame) -> list[str]:
    if not scenario.settings.tariff.plan_on_allowed_prices or "raised_intervals" not in days:
        return []
    if not (count := int(days["raised_intervals"].sum())):
        return []
    first = days["date"][days["raised_intervals"] > 0].iloc[0]
    floor = "the feed-in" + " plus the incentive" * (
        scenario.settings.sharing.incentive is not None
    )
    return [
        f"The price was negative or below {floor} in {count:,} interval{'s' * (count > 1)}, "
        f"first on {first:%Y-%m-%d}. Plans were made on the nearest allowed prices. The bill uses "
        f"the true ones, and is {days['rebate'].sum():,.2f} lower for it."
    ]


def _spilled_export(days: pd.DataFrame) -> list[str]:
    kwh, paid = (days[f"spilled_export_{unit}"].sum() for unit in ("kwh", "payment"))
    if kwh < 5e-3:
        return []
    return [
        f"The operator spilled {kwh:,.2f} kWh of the members' export, because its tie line was "
        f"full or passing it on would have cost money. It paid them {paid:,.2f} for that energy "
        "all the same."
    ]
