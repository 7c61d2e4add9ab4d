"""Sizing a battery and a roof for the measured homes, against one run of their year."""

import pandas as pd

from benchmarks.measuring import Figure, timed
from gridpact.runs import run, size
from gridpact.scenarios import load_scenario
from support.paths import SHARED

DATA = SHARED / "data" / "citylearn_2022"
LIFE = {"lifetime_years": 15, "discount_rate": 0.05}


def year(days):
    column = pd.read_csv(DATA / "pv.csv", nrows=0).columns[1]
    roof = {"name": "roof", "pv": {"file": str(DATA / "pv.csv"), "column": column}}
    battery = {"name": "battery", "battery_kw": 10, "battery_kwh": 25}
    keys = {"time.start": None, "time.days": days, "operator.policy": "fixed"}
    assets = [roof | {"capital_cost": 7000} | LIFE, battery | {"capital_cost": 7500} | LIFE]
    keys |= {"allocation.rule": "dual", "assets": assets}
    return load_scenario(SHARED / "cases" / "seventeen-homes", keys)


def measure():
    if not DATA.is_dir():
        return
    size(year(2))  # compiles
    scenario = year(364)
    running, _ = timed(lambda: run(scenario, report=False))
    sizing, found = timed(lambda: size(scenario))
    assert found.summary["converged"] and all(found.scale.values())
    detail = f"{sizing:.1f} s against {running:.1f} s, scales {found.scale}"
    yield Figure("sizing a year against running it", sizing / running, detail, at_most=30)
