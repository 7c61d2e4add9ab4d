"""The picture of cost against size."""

import math
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from gridpact.runs.report.drawing import INK, as_typed, short
from gridpact.runs.report.embedding import house_style


def cost_by_size(curves: pd.DataFrame, summary: dict[str, Any]) -> Figure:
    each = list(curves.groupby("curve", sort=False))
    columns, yearly = min(len(each), 3), 365 / summary["days"]
    rows, money = math.ceil(len(each) / columns), summary["currency"] or "money"
    with house_style():
        figure = Figure(figsize=(max(3.9 * columns, 5.5), 3.3 * rows + 0.4), layout="constrained")
        for place, (label, curve) in enumerate(each, 1):
            ax, best = figure.add_subplot(rows, columns, place), curve[curve["best"]]
            ax.plot(curve["size"], yearly * curve["cost"], marker=".", label="Cost")
            ax.plot(best["size"], yearly * best["cost"], "*", color=INK, ms=13, label="Chosen size")
            ax.set(title=short(str(label)), xlabel=f"Size ({curve['unit'].iloc[0]})")
            ax.set_ylabel(f"Cost with capital ({money} a year)")
            ax.ticklabel_format(useOffset=False)
        figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=2)
        figure.suptitle("The members' cost as one size moves")
        as_typed(figure)
    return figure
