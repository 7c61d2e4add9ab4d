"""What the report holds, and in what order."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

from gridpact.market.devices.base import CAR, HEAT_PUMP
from gridpact.runs.report import (
    account_tables,
    asset_plots,
    day_plots,
    device_plots,
    graph_plots,
    member_plots,
    operator_plots,
    tables,
)
from gridpact.runs.report.drawing import Draw
from gridpact.runs.report.source import NOISE_KW, Source


@dataclass(frozen=True)
class Plot:
    name: str
    title: str
    draw: Draw
    paper: str = ""


Item = Plot | Callable[[Source], Iterator[tables.Table]]


def contents(source: Source) -> dict[str, list[Item]]:
    sections: dict[str, list[Item]] = {
        "Prices and the game": [
            tables.game,
            tables.prices,
            _plot(operator_plots.prices),
            _plot(operator_plots.net_load),
            _plot(operator_plots.convergence, "Figure 9"),
            _plot(member_plots.tariff_effect),
        ],
        "Who saves by sharing": [
            tables.members,
            tables.declared_costs,
            _plot(member_plots.savings),
            *([_plot(member_plots.saving_errors)] if source.members["std_error"].any() else []),
            _plot(graph_plots.sharing_graph),
            tables.cooperation,
            tables.coalition_forms,
        ],
        "Shared assets": _assets(source) if source.assets else [],
        "Charges and limits": _charges(source),
        "Statements": [account_tables.statements] if account_tables.has_statements(source) else [],
        "Shortfalls": [tables.shortfalls, _plot(device_plots.shortfalls)]
        if source.shortfall_kwh
        else [],
        "Devices": _devices(source) if source.devices else [],
        "Adoption": [_plot(day_plots.ownership)] if source.summary.get("adoption") else [],
        "Day by day": _days(source) if len(source.days) > 1 else [],
        "The network": [
            tables.lines,
            _plot(graph_plots.line_loading),
            _plot(graph_plots.congestion),
            _plot(graph_plots.internal_prices),
        ],
        "Supply and storage": [
            _plot(operator_plots.dispatch_baseline, "Figure 11"),
            _plot(operator_plots.dispatch, "Figure 10"),
            _plot(member_plots.batteries_alone, "Figure 12"),
            _plot(member_plots.batteries, "Figure 13"),
            _plot(member_plots.sharing, "Figure 14"),
        ],
        "Load and PV": [_plot(member_plots.load, "Figure 5"), _plot(member_plots.pv, "Figure 6")],
    }
    if source.summary["uncertainty"]:
        sections["Load and PV"] += [
            Plot("pv_scenarios", "PV scenarios", member_plots.pv_scenarios, "Figure 7"),
            _plot(member_plots.scenario_probabilities, "Figure 8"),
        ]
    if source.lines.empty:
        del sections["The network"]
    return {heading: items for heading, items in sections.items() if items}


def page_contents(source: Source) -> dict[str, list[Item]]:
    """If the tariff never changed, sharing leads, and nothing compares the tariff with itself."""
    sections = contents(source)
    if not source.same_tariff:
        return sections
    del sections["Prices and the game"]
    prices: list[Item] = [
        tables.prices,
        Plot("prices", "The tariff", operator_plots.prices),
        Plot("net_load", "The members' net load", operator_plots.net_load),
    ]
    if source.summary["operator_policy"] != "fixed":
        prices.append(_plot(operator_plots.convergence, "Figure 9"))
    supply = Plot("dispatch", "The operator's supply", operator_plots.dispatch, "Figure 10")
    sections["Supply and storage"][:2] = [supply]
    ordered = list(sections.items())
    ordered.insert(list(sections).index("Supply and storage"), ("Prices and net load", prices))
    return dict(ordered)


def _assets(source: Source) -> list[Item]:
    stores = any(sizes["battery_kwh"] for sizes in source.assets.values())
    draws = [asset_plots.asset_power, *[asset_plots.asset_levels] * stores]
    return [account_tables.assets, *map(_plot, draws), account_tables.owners]


def _charges(source: Source) -> list[Item]:
    items: list[Item] = [account_tables.charges] if account_tables.has_charges(source) else []
    if source.summary["equilibrium"].get("curtailed_kwh", 0) > NOISE_KW:
        items.append(_plot(asset_plots.curtailment))
    return items


def _devices(source: Source) -> list[Item]:
    own = {CAR: device_plots.cars, HEAT_PUMP: device_plots.heat_pumps}
    draws = [draw for device, draw in own.items() if device in source.devices]
    return [_plot(device_plots.balance), _plot(device_plots.levels), *map(_plot, draws)]


def _days(source: Source) -> list[Item]:
    draws = (
        *(day_plots.daily_money, day_plots.daily_energy, day_plots.daily_prices),
        *(day_plots.daily_peak, day_plots.peak_hour, day_plots.synchrony),
        *(day_plots.coalition_sizes, day_plots.policy_shares),
        *(day_plots.self_sufficiency, day_plots.inequality),
    )
    own = [
        Plot(f"metric_{number}", f"The metric {name}", partial(day_plots.metric, name=name))
        for number, name in enumerate(source.summary["metrics"], 1)
    ]
    return [*map(_plot, draws), *own]


def _plot(draw: Draw, paper: str = "") -> Plot:
    """A plot is titled by its docstring."""
    return Plot(draw.__name__, (draw.__doc__ or draw.__name__).rstrip("."), draw, paper)
