"""A day's plan, settled against each of its PV scenarios and each of its draws."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gridpact.market.arrays import Floats, Ints, sum_by, tidy
from gridpact.market.charges.connections import Connections
from gridpact.market.charges.metering import Metering
from gridpact.market.coalitions import Coalitions
from gridpact.market.devices.base import LOAD, Decisions
from gridpact.market.schedule import Schedule
from gridpact.scenarios.assets import Assets
from gridpact.scenarios.building.uncertainty import PvScenarios

_AT_ONCE = 5_000_000
"""The most meter-intervals that are billed in one go."""


class PvRisk:
    """Loads, batteries and lines keep to `planned`, and each meter takes the difference in PV."""

    def __init__(self, planned: Schedule, pv: PvScenarios, assets: Assets) -> None:
        self._planned, self._pv, self._assets = planned.metering, pv, assets
        self._dark_kw = self._planned.total_kw + self._planned.sun_kw
        self._bills = self._bill_meters(pv.pv_kw)

    def figures(self) -> dict[str, float]:
        """Scenarios are means of draws, so the draws show a wider spread than they do."""
        samples = self._pv.settings.samples
        if self._planned.by_meter:
            step = 1 + _AT_ONCE // self._planned.available_kw.size
            draws = (self._pv.each_draw(slice(i, i + step)) for i in range(0, samples, step))
            sampled = np.concatenate([self._bill_meters(pv_kw) for pv_kw in draws])
        else:
            groups = enumerate(Coalitions.from_labels(self._planned.group))
            sampled = sum((self._bill_group(*each) for each in groups), np.zeros(samples))
        expected = self._pv.probability @ self._bills
        return {
            "expected_bill": expected,
            "bill_std": np.sqrt(self._pv.probability @ (self._bills - expected) ** 2),
            "lowest_bill": self._bills.min(),
            "highest_bill": self._bills.max(),
            "sampled_expected_bill": sampled.mean(),
            "sampled_bill_std": sampled.std(),
        }

    def tables(self, date: Any, names: Any, times: Any) -> dict[str, pd.DataFrame]:
        pv_kw, step_h = self._pv.pv_kw, self._planned.step_h
        numbers, owners = np.arange(1, len(pv_kw) + 1), np.flatnonzero(pv_kw.any(axis=(0, 2)))
        bills = {
            "date": date,
            "scenario": numbers,
            "probability": self._pv.probability,
            "pv_kwh": step_h * pv_kw.sum(axis=(1, 2)),
            "bill": self._bills,
        }
        curves = {
            "time": np.repeat(times, len(numbers) * len(owners)),
            "scenario": np.tile(np.repeat(numbers, len(owners)), len(times)),
            "name": np.tile(names[owners], len(times) * len(numbers)),
            "pv_kw": tidy(pv_kw[:, owners].transpose(2, 0, 1).ravel()),
        }
        return {"scenario_bills": pd.DataFrame(bills), "pv_scenarios": pd.DataFrame(curves)}

    def _bill_meters(self, site_kw: Floats) -> Floats:
        """The sum of all bills, for each outcome of every site's PV (outcomes, sites, T)."""
        planned, count, groups = self._planned, len(site_kw), len(self._dark_kw)
        pv_kw = np.vstack([self._assets.divide({"pv": kw})["pv"] for kw in site_kw])
        rows = np.tile(np.arange(len(planned.group)), count)
        group = (groups * np.arange(count)[:, None] + planned.group).ravel()
        sun_kw = sum_by(group, pv_kw)
        metering = Metering(
            planned.tariff,
            planned.step_h,
            planned.connections.take(rows),
            group,
            Decisions({LOAD: planned.decisions.draw_kw[rows]}),
            pv_kw,
            np.tile(self._dark_kw, (count, 1)) - sun_kw,
            sun_kw,
        )
        return metering.bills.reshape(count, groups).sum(axis=1)

    def _bill_group(self, group: int, rows: Ints) -> Floats:
        """One group's bill in every draw, where its totals say all."""
        shares = np.bincount(self._assets.site[rows], self._assets.share[rows]).astype(float)
        sun_kw = self._pv.total_draws(sites := np.flatnonzero(shares), shares[sites].round(12))
        limits = (np.full(len(sun_kw), kw[group, 0]) for kw in self._planned.limits_kw)
        return replace(
            self._planned,
            connections=Connections(*limits),
            group=np.arange(len(sun_kw)),
            total_kw=self._dark_kw[group] - sun_kw,
            sun_kw=sun_kw,
        ).bills
