"""The numbers of a landscape: what each tariff on a grid of two prices would bring."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gridpact.market.arrays import Floats
from gridpact.market.pricing.reply import SLACK, Reply

UNSERVED, GUARANTEE, FLOOR = "unserved_load", "breaks_guarantee", "below_floor"
"""The reasons why a tariff is not feasible, as columns of the table."""


@dataclass(frozen=True)
class Setting:
    """What a landscape is of. `chosen` is an optimum only if the operator `searched`."""

    name: str
    currency: str
    date: dt.date
    days: int
    guarantee: str
    weighs_peak: bool
    searched: bool
    initial: Mapping[str, float]
    chosen: Mapping[str, float]


class Grid:
    """`rows` holds `figures_of` each tariff. The first price varies fastest."""

    def __init__(
        self, setting: Setting, axes: Mapping[str, Floats], rows: Sequence[Floats]
    ) -> None:
        self.setting, self.axes = setting, axes
        across, up = axes.values()
        layers = np.transpose(rows).reshape(-1, len(up), len(across))
        self.objective, self.profit, self.bill, self.cost = layers[:4]
        self.excess: dict[str, Floats] = {
            UNSERVED: layers[4:5],
            FLOOR: layers[5:6],
            GUARANTEE: layers[6:],
        }
        """For each reason, its constraints (limits, up, across), which are met up to `SLACK`."""
        self.broken = {name: (rows > SLACK).any(axis=0) for name, rows in self.excess.items()}
        self.feasible = ~np.any(list(self.broken.values()), axis=0)

    def table(self) -> pd.DataFrame:
        prices = zip(self.axes, np.meshgrid(*self.axes.values()), strict=True)
        columns: dict[str, Any] = {f"price_{name}": values for name, values in prices}
        columns |= {"objective": self.objective, "operator_profit": self.profit, "bill": self.bill}
        columns |= {"coalition_cost": self.cost, "feasible": self.feasible} | self.broken
        return pd.DataFrame({name: values.ravel() for name, values in columns.items()})


def figures_of(reply: Reply) -> Floats:
    """The little that a grid keeps of a reply. With load unserved, no profit is known."""
    unserved, *promises = reply.constraints[: -len(reply.prices)]
    floor = reply.constraints[-len(reply.prices) :].max()
    earned = [reply.objective, reply.operator_profit] if unserved <= SLACK else [np.nan, np.nan]
    return np.array([*earned, reply.bill, reply.coalition_cost, unserved, floor, *promises])
