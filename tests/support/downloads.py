"""A day of sun, and `gridpact import` run on small downloads."""

import pandas as pd

from gridpact.scenarios import load_scenario
from support.command import gridpact
from support.meters import rows, write

SUN = [max(0, 6 - abs(hour - 12)) / 2 for hour in range(24)]
QUARTERS = pd.date_range("2025-06-13", periods=96, freq="15min")
NIGHT = [float(not kw) for kw in SUN]
FORTNIGHT = pd.date_range("2025-06-13", periods=14 * 24, freq="h")


def in_kw(columns):
    return write("home.csv", rows(**{f"{name} (kW)": kw for name, kw in columns.items()}))


def imported(*arguments):
    finished = gridpact("import", *arguments, "--out", "new")
    assert finished.status == 0, finished.err
    return load_scenario("new"), finished.out


def pv_of(scenario):
    return scenario.roster.profiles(0)[1].tolist()
