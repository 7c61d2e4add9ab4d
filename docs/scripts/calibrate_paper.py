"""Write the load and PV of the bundled `paper` scenario.

This is calibration: each load is scaled until its bill alone, at the initial tariff, equals the
first row of the paper's Table 9. The shapes are assumptions, and are not fitted to anything.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from gridpact.runs import run
from gridpact.scenarios import load_scenario

FOLDER = Path(__file__).parents[2] / "scenarios" / "bundled" / "paper"
TIMES = pd.date_range("2024-05-15", periods=24, freq="h").strftime("%Y-%m-%dT%H:%M")
HOUR = np.arange(24) + 0.5
BILL_ALONE = [134.9749, 178.5697, 181.643, 285.955, 339.357]


def bump(centre: float, width: float) -> np.ndarray:
    distance = (HOUR - centre + 12) % 24 - 12
    return np.exp(-0.5 * (distance / width) ** 2)


def open_between(start: float, stop: float) -> np.ndarray:
    return (np.tanh(HOUR - start) - np.tanh(HOUR - stop)) / 2


SHAPES = {
    "office": 0.2 + 0.8 * open_between(8, 18) - 0.15 * bump(12.5, 0.8),
    "residential": 0.3 + 0.3 * bump(7.5, 1.2) + 0.15 * bump(12.5, 1.2) + 0.7 * bump(20, 2),
    "hotel": 0.45 + 0.3 * bump(8, 1.6) + 0.1 * bump(13, 2) + 0.55 * bump(20.5, 2.3),
    "commercial": 0.15 + 0.75 * open_between(9.5, 21.5) + 0.1 * bump(18.5, 2),
    "restaurant": 0.2 + 0.25 * open_between(7, 22) + 0.5 * bump(12.3, 1.2) + 0.6 * bump(19, 1.5),
}
# A clear day from 06:00 to 19:00 that peaks at 80% of the installed power.
SUN = 0.8 * np.maximum(np.sin(np.pi * (HOUR - 6) / 13), 0) ** 1.5


def write(name: str, curves: np.ndarray) -> None:
    table = pd.DataFrame(curves.T, pd.Index(TIMES, name="timestamp"), list(SHAPES))
    table.to_csv(FOLDER / name, float_format="%.3f", lineterminator="\n")


def main() -> None:
    write("pv.csv", pd.read_csv(FOLDER / "members.csv")[["pv_kw"]].to_numpy() * SUN)
    shapes, scale = np.array(list(SHAPES.values())), np.full(len(SHAPES), 20.0)
    for _ in range(20):
        write("load.csv", scale[:, None] * shapes)
        scenario = load_scenario(FOLDER, {"operator.policy": "fixed"})
        bills = run(scenario).members["bill_alone"].to_numpy()
        scale += (BILL_ALONE - bills) / shapes.sum(axis=1)
    print("Bills alone:", bills.round(2))


if __name__ == "__main__":
    main()
