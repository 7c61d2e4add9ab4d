"""The shape of generated loads, beside that of the reference data."""

import numpy as np
import pandas as pd

from gridpact.scenarios import load_scenario

DEAD_METERS = ["home_07", "home_12", "home_14", "home_15"]
MEASURES = (
    "99th percentile over mean",
    "load factor, year",
    "load factor, day",
    "coincidence, day",
    "coincidence, year",
)


def year_of(kind, count):
    overrides = {"population.size": count, "population.mix": {kind: 1.0}}
    scenario = load_scenario("town", overrides | {"time": {"start": "2025-01-01", "days": 365}})
    loads = np.hstack([scenario.roster.profiles(day)[0] for day in range(365)])
    return pd.DataFrame(loads.T, scenario.timeline.times)


def measured_homes(shared):
    loads = pd.read_csv(shared / "data/citylearn_2022/load.csv", index_col=0, parse_dates=True)
    return loads["2016-08-01":"2017-07-30"].drop(columns=DEAD_METERS)


def reference_buildings(shared):
    loads = pd.read_csv(shared / "data/doe_buildings/load.csv", index_col=0, parse_dates=True)
    return loads.rename(columns={"retail": "commercial"})


def shape_of(loads):
    """The `MEASURES` of hourly loads, as medians over members and days."""
    days = loads.to_numpy().reshape(-1, 24, loads.shape[1])
    year = np.median(days.mean(axis=(0, 1)) / days.max(axis=(0, 1)))
    return [
        np.median(np.quantile(loads, 0.99, axis=0) / loads.mean()),
        year,
        np.median(days.mean(axis=1) / days.max(axis=1)),
        np.median(days.sum(axis=2).max(axis=1) / days.max(axis=1).sum(axis=1)),
        days.sum(axis=2).max() / days.max(axis=(0, 1)).sum(),
    ]
