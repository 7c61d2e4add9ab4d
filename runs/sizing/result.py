"""A sizing as users get it, and its folder."""

import json
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from gridpact.market.errors import InputError
from gridpact.runs.results.folder import check_place
from gridpact.scenarios import Scenario
from gridpact.scenarios.saving import scenario_files

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SUMMARY = "sizing.json"


@dataclass(frozen=True, eq=False)
class Sizing:
    """The best sizes, and what they bring. Get one from `size`.

    Attributes
    ----------
    summary : dict
        The content of `sizing.json`. Its costs are in money over the scenario's days.
    sizes : pandas.DataFrame
        A row for each asset or member that was sized, in kW and kWh.
    members : pandas.DataFrame
        Each member's investment, net present value, payback and share of the cost.
    curves : pandas.DataFrame
        The cost at other sizes, which `plot` draws.
    coalitions : pandas.DataFrame or None
        In the game, each sub-coalition's cost at its own best sizes.
    scenario : Scenario
        The scenario with the chosen sizes, ready for `run`.
    """

    summary: dict[str, Any]
    sizes: pd.DataFrame = field(repr=False)
    members: pd.DataFrame = field(repr=False)
    curves: pd.DataFrame = field(repr=False)
    coalitions: pd.DataFrame | None = field(repr=False)
    scenario: Scenario = field(repr=False)

    @property
    def scale(self) -> dict[str, float]:
        """What each sized asset costs, as a multiple of its cost in the given scenario."""
        return dict(self.summary["scale"])

    @property
    def cost(self) -> float:
        """The `coalition_cost` at those sizes, in money."""
        return float(self.summary["cost"])

    def plot(self) -> "Figure":
        """A matplotlib figure of the yearly cost against each size."""
        from gridpact.runs.sizing.drawing import cost_by_size  # matplotlib is slow to import

        return cost_by_size(self.curves, self.summary)

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Write the summary, the tables, the plot and the scenario to `folder`, and return it."""
        target = check_folder(folder, overwrite)
        (target / "inputs").mkdir(parents=True, exist_ok=True)
        for name, data in scenario_files(self.scenario).items():
            (target / name).write_bytes(data)
        for name in ("sizes", "members", "curves", "coalitions"):
            (path := target / f"{name}.csv").unlink(missing_ok=True)
            if (table := getattr(self, name)) is not None:
                table.to_csv(path, index=False, lineterminator="\n")
        self.plot().savefig(target / "cost_by_size.png", dpi=150)
        text = json.dumps(self.summary, indent=2, ensure_ascii=False)
        (target / SUMMARY).write_text(text + "\n", "utf-8")
        return target


def check_folder(folder: str | os.PathLike[str], overwrite: bool) -> Path:
    """Only an earlier sizing is ever replaced."""
    check_place(target := Path(folder).expanduser())
    if (target / SUMMARY).is_file():
        if not overwrite:
            raise InputError(f"{target} holds a sizing. Choose another folder, or --overwrite it.")
    elif target.exists() and (not target.is_dir() or any(target.iterdir())):
        raise InputError(f"{target} holds something other than a sizing. Choose another folder.")
    return target
