"""The picture of a landscape."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from gridpact.market.pricing.reply import SLACK
from gridpact.runs.landscapes.grid import FLOOR, GUARANTEE, UNSERVED, Grid
from gridpact.runs.report.drawing import INK, as_typed, short
from gridpact.runs.report.embedding import house_style

_REASONS = {
    GUARANTEE: ("breaks the {} guarantee", "//", "#b3261e"),
    FLOOR: ("a price is below the generators' cost", "\\\\", "#6a3d9a"),
    UNSERVED: ("the load cannot be served", "..", INK),
}
_MOST_HELD_NAMED = 3


def save(grid: Grid, path: Path) -> None:
    with house_style():
        figure = Figure(figsize=(7.2, 6.2), layout="constrained")
        draw(grid, figure.add_subplot())
        figure.savefig(path, dpi=150)


def draw(grid: Grid, ax: Axes) -> None:
    setting, money = grid.setting, grid.setting.currency or "money"
    (first, across), (second, up) = grid.axes.items()
    if np.isfinite(grid.objective).any():
        shown = np.ma.masked_invalid(grid.objective)
        scaled = shown[grid.feasible] if np.unique(shown[grid.feasible]).size > 9 else shown
        levels = MaxNLocator(24).tick_values(scaled.min(), scaled.max())
        filled = ax.contourf(across, up, shown, levels, cmap="viridis", extend="both")
        what = "Profit less the weight on the peak" if setting.weighs_peak else "Operator's profit"
        as_typed(ax.figure.colorbar(filled, ax=ax, label=f"{what} ({money})").ax)
    handles = _marks(grid, ax) | _regions(grid, ax)
    ax.grid(False)
    ax.set_xlabel(f"Price {first} ({money}/kWh)")
    ax.set_ylabel(f"Price {second} ({money}/kWh)")
    ax.set(xlim=(across[0], across[-1]), ylim=(up[0], up[-1]))
    ax.set_title(_title(grid), fontsize="medium", pad=12)
    place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.11), "ncols": 2}
    ax.legend(handles.values(), handles.keys(), fontsize="small", frameon=False, **place)
    as_typed(ax)


def _title(grid: Grid) -> str:
    setting = grid.setting
    when = f"on {setting.date}"
    if setting.days > 1:
        when = f"over {setting.days} days from {setting.date}"
    held = [f"{short(n, 1)} at {p:.4g}" for n, p in setting.chosen.items() if n not in grid.axes]
    if len(held) > _MOST_HELD_NAMED:
        held = [f"the {len(held)} other prices as the operator chose them"]
    return f"{setting.name} {when}" + f"\nwith {', '.join(held)}" * bool(held)


def _regions(grid: Grid, ax: Axes) -> dict[str, Any]:
    """Each limit is drawn by itself, so that a feasible strip between two grid lines shows."""
    handles: dict[str, Any] = {}
    across, up = grid.axes.values()
    if grid.feasible.any():
        handles["feasible (in full colour)"] = Patch(facecolor="#5ec962")
    for reason, (label, hatch, colour) in _REASONS.items():
        for excess in grid.excess[reason]:
            if excess.max() <= SLACK:
                continue
            levels = [SLACK, excess.max() + 1]
            veil = ax.contourf(across, up, excess, levels, colors=[(1, 1, 1, 0.6)], hatches=[hatch])
            veil.set_edgecolor(colour)
            veil.set_linewidth(0)
            if excess.min() < SLACK:
                ax.contour(across, up, excess, [SLACK], colors=[colour], linewidths=1.2)
            key = Patch(facecolor="white", edgecolor=colour, hatch=2 * hatch)
            handles[label.format(grid.setting.guarantee)] = key
    return handles


def _marks(grid: Grid, ax: Axes) -> dict[str, Any]:
    setting, (across, up), handles = grid.setting, grid.axes.values(), {}

    def mark(label: str, x: float, y: float, marker: str, size: float, colour: str) -> None:
        look: dict[str, Any] = {"marker": marker, "ms": size, "mfc": colour, "mec": INK, "ls": ""}
        if inside := across[0] <= x <= across[-1] and up[0] <= y <= up[-1]:
            ax.plot(x, y, clip_on=False, zorder=5, **look)
        where = f"({x:.4g}, {y:.4g})" + ", off the plot" * (not inside)
        handles[f"{label} {where}"] = Line2D([], [], **look)

    (x0, y0), (x, y) = ([own[n] for n in grid.axes] for own in (setting.initial, setting.chosen))
    moved = any(setting.initial[n] != p for n, p in setting.chosen.items() if n not in grid.axes)
    mark("initial tariff" + ", whose other prices differ" * moved, x0, y0, "o", 8, "white")
    if setting.chosen != setting.initial or setting.searched:
        mark("optimum" if setting.searched else "chosen tariff", x, y, "*", 16, "#ff7f0e")
    if grid.feasible.any():
        scores = np.where(grid.feasible, grid.objective, -np.inf)
        row, column = np.unravel_index(scores.argmax(), scores.shape)
        own = scores[np.ix_(up == y, across == x)].ravel()
        beaten = len(own) and scores.max() > own[0] + 1e-4 * abs(scores.max())
        if beaten or not setting.searched:
            mark("best on this grid", across[column], up[row], "D", 7, "#e8384f")
    return handles
