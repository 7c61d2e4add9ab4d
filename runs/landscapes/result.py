"""A landscape as users get it."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from gridpact.market.errors import InputError
from gridpact.runs.landscapes.grid import Grid

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Landscape:
    """The operator's objective on a grid of two prices. Get one from `landscape`.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each tariff. It has the two prices as `price_NAME` in money per kWh, and the
        `objective`, `operator_profit`, `bill` and `coalition_cost` in money. The first two are NaN
        where load goes unserved. Where `feasible` is false, `breaks_guarantee`, `below_floor` and
        `unserved_load` say why.
    optimum, initial : dict
        Every price of the tariff that the operator chose, and of the initial one, by name.
    """

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self.table: pd.DataFrame = grid.table()
        self.optimum, self.initial = dict(grid.setting.chosen), dict(grid.setting.initial)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the objective, the feasible region, the optimum and the initial tariff.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new pyplot figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes, whose prices are in money per kWh.
        """
        from gridpact.runs.landscapes.drawing import draw  # matplotlib is slow to import

        if ax is None:
            from matplotlib import pyplot

            ax = pyplot.subplots(figsize=(7.2, 6.2), layout="constrained")[1]
        draw(self._grid, ax)
        return ax

    def save_plot(self, path: str | os.PathLike[str]) -> Path:
        """Write the plot to a file that ends in .png, .svg or .pdf, and return its path."""
        from gridpact.runs.landscapes.drawing import save

        target = picture_path(path)
        target.parent.mkdir(parents=True, exist_ok=True)
        save(self._grid, target)
        return target


def picture_path(path: str | os.PathLike[str]) -> Path:
    target = Path(path).expanduser()
    if target.suffix.lower() not in (".png", ".svg", ".pdf") or target.is_dir():
        raise InputError(f"The plot cannot go to {target}. Name a .png, .svg or .pdf file.")
    return target
