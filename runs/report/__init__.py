"""The report of a run, and its plots.

Each `plot_*(result, ax=None, *, day=None)` draws on `ax`, or on a new pyplot figure, and returns
the axes. `day` is a date or a row of `result.days`, and by default the last day.
"""

from gridpact.runs.report import day_plots, graph_plots, member_plots, operator_plots
from gridpact.runs.report.drawing import public
from gridpact.runs.report.page import export_plots, write_report

plot_daily_prices = public(day_plots.daily_prices)
plot_daily_money = public(day_plots.daily_money)
plot_daily_energy = public(day_plots.daily_energy)
plot_daily_peak = public(day_plots.daily_peak)
plot_peak_hour = public(day_plots.peak_hour)
plot_synchrony = public(day_plots.synchrony)
plot_coalition_sizes = public(day_plots.coalition_sizes)
plot_policy_shares = public(day_plots.policy_shares)
plot_self_sufficiency = public(day_plots.self_sufficiency)
plot_inequality = public(day_plots.inequality)
plot_metric = public(day_plots.metric)
plot_sharing_graph = public(graph_plots.sharing_graph)
plot_line_loading = public(graph_plots.line_loading)
plot_congestion = public(graph_plots.congestion)
plot_internal_prices = public(graph_plots.internal_prices)
plot_load = public(member_plots.load)
plot_pv = public(member_plots.pv)
plot_pv_scenarios = public(member_plots.pv_scenarios)
plot_scenario_probabilities = public(member_plots.scenario_probabilities)
plot_batteries_alone = public(member_plots.batteries_alone)
plot_batteries = public(member_plots.batteries)
plot_sharing = public(member_plots.sharing)
plot_savings = public(member_plots.savings)
plot_saving_errors = public(member_plots.saving_errors)
plot_tariff_effect = public(member_plots.tariff_effect)
plot_prices = public(operator_plots.prices)
plot_net_load = public(operator_plots.net_load)
plot_convergence = public(operator_plots.convergence)
plot_dispatch = public(operator_plots.dispatch)
plot_dispatch_baseline = public(operator_plots.dispatch_baseline)

__all__ = [
    "export_plots",
    "plot_batteries",
    "plot_batteries_alone",
    "plot_coalition_sizes",
    "plot_congestion",
    "plot_convergence",
    "plot_daily_energy",
    "plot_daily_money",
    "plot_daily_peak",
    "plot_daily_prices",
    "plot_dispatch",
    "plot_dispatch_baseline",
    "plot_inequality",
    "plot_internal_prices",
    "plot_line_loading",
    "plot_load",
    "plot_metric",
    "plot_net_load",
    "plot_peak_hour",
    "plot_policy_shares",
    "plot_prices",
    "plot_pv",
    "plot_pv_scenarios",
    "plot_saving_errors",
    "plot_savings",
    "plot_scenario_probabilities",
    "plot_self_sufficiency",
    "plot_sharing",
    "plot_sharing_graph",
    "plot_synchrony",
    "plot_tariff_effect",
    "write_report",
]
