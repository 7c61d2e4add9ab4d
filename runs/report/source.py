"""What the report reads from a result: one day in detail, and the rest a part at a time."""

import datetime as dt
import numbers
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gridpact.market.arrays import Floats
from gridpact.market.errors import InputError
from gridpact.runs import departures, verdicts
from gridpact.runs.results.reader import ResultReader
from gridpact.scenarios.problems import suggest

Day = int | str | dt.date | None
"""A date, or a row of `result.days` counted from 0. None is the last day."""

# The palette of Okabe and Ito, then three of Paul Tol's.
COLOURS = (
    *("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9"),
    *("#d55e00", "#332288", "#ddcc77", "#882255", "#777777"),
)
ASSET_COLOURS = ("#9c6b3c", "#8fb800", "#e8384f")
"""One for each of a few shared assets. More than these are drawn as one."""
NOISE_KW = 1e-6
FULL = 0.999
_EQUIPMENT = ("neither PV nor battery", "PV only", "battery only", "PV and battery")
_BESIDE_DEVICES = {"PV only": "PV, no battery", "battery only": "battery, no PV"}


class Source:
    """A result, and the day that its detailed plots show."""

    def __init__(self, result: ResultReader, day: Day = None) -> None:
        self.result, self.summary, self.members = result, result.summary, result.members
        self.days, self.names = result.days, pd.Index(result.members["name"])
        self.date = _find_day(list(self.days["date"].dt.date), day)
        self.step_h = self.summary["step_minutes"] / 60
        self.money = self.summary["currency"] or "money"
        self.devices: list[str] = self.summary.get("devices", [])  # besides loads and batteries
        self.shortfall_kwh: dict[str, float] = {
            device: kwh for device, kwh in self.summary.get("shortfall_kwh", {}).items() if kwh > 0
        }
        self.assets: dict[str, dict[str, float]] = self.summary.get("assets", {})
        self.sites = pd.Index([*self.names, *self.assets])  # the rows of the schedule
        self.is_asset = np.arange(len(self.sites)) >= len(self.names)
        self.same_tariff = verdicts.same_tariff(self.summary, self.days)
        self.few = len(self.names) <= len(COLOURS)

    def rows(self, table: str, columns: list[str] | None = None) -> pd.DataFrame:
        """The day's rows of a table."""
        parts = self.result.table_parts(table, columns, date=self.date)
        return pd.concat(parts, ignore_index=True)

    @cached_property
    def dispatch(self) -> pd.DataFrame:
        return self.rows("dispatch")

    @cached_property
    def baseline(self) -> pd.DataFrame:
        return self.rows("dispatch_baseline")

    @cached_property
    def edges(self) -> Floats:
        """The intervals' ends, in hours since the day began."""
        return self.step_h * np.arange(len(self.dispatch) + 1.0)

    @cached_property
    def schedule(self) -> dict[str, Floats]:
        """Columns of the day's schedule, each of shape (sites, intervals)."""
        table, shape = self.rows("schedule"), (len(self.dispatch), len(self.sites))
        columns = table.columns.drop(["time", "name"])
        if len(table) != np.prod(shape):
            raise InputError(f"schedule.csv lacks rows for {self.date}. Run the scenario again.")
        found = {name: table[name].to_numpy(float).reshape(shape).T for name in columns}
        return found | {
            "available_pv_kw": found["pv_kw"] + found["curtailed_kw"],
            "battery_kw": found["charge_kw"] - found["discharge_kw"],
        }

    @cached_property
    def departed(self) -> pd.DataFrame:
        """The members whose true costs are not the declared ones, the largest difference first."""
        return departures.departed(self.summary, self.members)

    @cached_property
    def equipment(self) -> pd.Series:
        code = (self.members["pv_kw"] > 0) + 2 * (self.members["battery_kwh"] > 0)
        labels = code.map(dict(enumerate(_EQUIPMENT)))
        return labels.replace(_BESIDE_DEVICES) if self.devices else labels

    @cached_property
    def group(self) -> pd.Series:
        """What each member is drawn as: itself, or among many its kind or else its equipment."""
        if self.few:
            return self.members["name"]
        kinds = self.members["kind"]
        return kinds if 1 < kinds.nunique() <= len(COLOURS) else self.equipment

    @cached_property
    def colours(self) -> dict[str, str]:
        groups = self.group if self.few else self.group.value_counts().index
        return dict(zip(groups, COLOURS, strict=False))

    @cached_property
    def asset_group(self) -> dict[str, str]:
        """What each shared asset is drawn as."""
        if len(self.assets) > len(ASSET_COLOURS):
            return dict.fromkeys(self.assets, f"{len(self.assets):,} shared assets")
        return {name: f"{name} (shared)" for name in self.assets}

    @cached_property
    def site_group(self) -> pd.Series:
        return pd.Series([*self.group, *self.asset_group.values()], self.sites)

    @cached_property
    def site_colours(self) -> dict[str, str]:
        groups = dict.fromkeys(self.asset_group.values())
        return self.colours | dict(zip(groups, ASSET_COLOURS, strict=False))

    def position(self, member: str) -> int:
        """The row of the member or the asset with that name."""
        if member not in self.sites:
            raise InputError(f"There is no member {member!r}. {suggest(member, self.sites)}")
        return int(self.sites.get_loc(member))

    def by_group(self, values: Floats) -> dict[str, Floats]:
        """Add up `values` (sites, intervals) for each of `site_colours`."""
        group = self.site_group.to_numpy()
        return {name: values[group == name].sum(axis=0) for name in self.site_colours}

    @cached_property
    def tariff_effect(self) -> Floats:
        """What the day's new prices add to each bill alone, at base load and with no device."""
        shortage = np.maximum(self.schedule["base_load_kw"] - self.schedule["available_pv_kw"], 0)
        rise = (self.dispatch["price"] - self.baseline["price"]).to_numpy()
        return self.step_h * (shortage[~self.is_asset] * rise).sum(axis=1)

    @cached_property
    def repriced(self) -> bool:
        return not np.allclose(self.dispatch["price"], self.baseline["price"], 1e-9, 0)

    @cached_property
    def lines(self) -> pd.DataFrame:
        """Each edge over the whole run, the most congested first. Empty without a network."""
        rules = {"capacity_kw": "max", "peak_kw": "max", "loading": "max"}
        rules |= dict.fromkeys(("kwh", "loss_kwh", "full_h"), "sum")
        totals: Any = None
        for part in self.result.table_parts("lines") if self.result.has_table("lines") else ():
            kw = part["kw"].abs()
            part = part.assign(
                peak_kw=kw,
                kwh=self.step_h * kw,
                loss_kwh=self.step_h * part["loss_kw"],
                full_h=self.step_h * (part["loading"] >= FULL),
            ).set_index(["from", "to"])[list(rules)]
            totals = pd.concat([totals, part]).groupby(level=[0, 1], sort=False).agg(rules)
        if totals is None:
            return pd.DataFrame()
        return totals.sort_values(["full_h", "loading", "kwh"], ascending=False, kind="stable")


def _find_day(dates: list[dt.date], day: Day) -> dt.date:
    try:
        if day is None or isinstance(day, numbers.Integral):
            return dates[-1 if day is None else int(day)]
        return dates[dates.index(dt.date.fromisoformat(str(day)[:10]))]
    except (IndexError, ValueError):
        raise InputError(
            f"This result has no day {day}. Give a date from {dates[0]} to {dates[-1]}, "
            f"or a number from 0 to {len(dates) - 1}."
        ) from None
