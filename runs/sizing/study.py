"""Choosing sizes for a whole scenario, and working out what they bring."""

import os
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from gridpact.agents.policies.catalogue import RULE, label_of
from gridpact.market.errors import InputError
from gridpact.market.execution.parallel import Progress, Workers, available_cores, silent
from gridpact.runs.runner import check_workers
from gridpact.runs.sizing.buyers import Bought, Buyers
from gridpact.runs.sizing.result import Sizing, check_folder
from gridpact.runs.sizing.splitting import split
from gridpact.runs.sizing.tables import coalitions_table, curves_table, members_table, sizes_table
from gridpact.scenarios import Scenario
from gridpact.scenarios.sizing.choices import choices_of
from gridpact.scenarios.sizing.horizon import Horizon
from gridpact.scenarios.sizing.limits import sizing_faults, sizing_notes
from gridpact.scenarios.sizing.sized import sized_scenario

MOST_IN_GAME = 12
_SUMMED = (
    *("cost_without", "cost_buying_alone", "gain_from_buying_together"),
    *("investment", "yearly_return", "net_present_value"),
)


def size(
    scenario: Scenario,
    *,
    game: bool = False,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    progress: Progress = silent,
) -> Sizing:
    """Find the sizes at which the members' cost over all days is least, at the initial tariff.

    Every asset with a capital cost is sized, and so is what `[sizing]` names of the members' own.

    Parameters
    ----------
    scenario : Scenario
        From `load_scenario`. Its `allocation.rule` splits the cost.
    game : bool, default False
        Whether every sub-coalition chooses its own sizes, for up to 12 members. Otherwise only
        single members do, and a larger group takes its share of the community's sizes along.
    out : str or path, optional
        A folder to save the result in.
    overwrite : bool, default False
        Whether to replace an earlier sizing in that folder.
    workers : int, optional
        The cores to use, by default all of them. They never change a result.
    progress : callable
        Called with a task, how much of it is done, and its total if that is known.

    Raises
    ------
    InputError
        If there is nothing to size, or something pays at any size and needs a limit.

    Examples
    --------
    >>> from gridpact.runs import size
    >>> from gridpact.scenarios import load_scenario
    >>> found = size(load_scenario("community", {"allocation.rule": "dual"}))
    >>> list(found.scale)
    ['street battery']
    """
    _check(scenario, game)
    check_workers(workers)
    if out is not None:
        check_folder(out, overwrite)
    choices, allocation = choices_of(scenario), scenario.settings.allocation
    RULE.build(allocation.rule, allocation.parameters, scenario)  # a faulty one fails at once
    with threadpool_limits(1):
        horizon = Horizon(scenario, choices)
        buyers = Buyers(scenario, choices, horizon, Workers(workers or available_cores()), progress)
        found = _study(buyers, game)
    if out is not None:
        found.save(out, overwrite=overwrite)
    return found


def _check(scenario: Scenario, game: bool) -> None:
    if not isinstance(scenario, Scenario):
        raise InputError(f"scenario is {scenario!r}. Pass what load_scenario returned.")
    faults = list(sizing_faults(scenario))
    if game and (count := len(scenario.member_names)) > MOST_IN_GAME:
        faults.append(
            f"the game sizes every sub-coalition, for up to {MOST_IN_GAME} members, and there are "
            f"{count}. Size without the game."
        )
    if faults:
        raise InputError(*(f"{scenario.label}: {fault}" for fault in faults))


def _study(buyers: Buyers, game: bool) -> Sizing:
    scenario, choices = buyers.scenario, buyers.choices
    names, everyone = scenario.member_names, np.arange(len(scenario.member_names))
    buyers.costs([everyone], np.zeros((1, len(choices))))  # limits must hold with nothing built
    together = _rounded(buyers, buyers.best([everyone], "Sizing for all members"))
    alone = buyers.best(list(everyone[:, None]), "Sizing for each member alone")
    chosen, searches, every = together.factors[0], [together, alone], None
    if game:
        inside = (np.arange(1, 1 << len(names))[:, None] >> everyone) & 1
        searches.append(buyers.best([*map(np.flatnonzero, inside)], "Sizing for every group"))
        every = np.append(0.0, searches[-1].cost)
    splits = (
        split(buyers, chosen),
        split(buyers, 0 * chosen),
        split(buyers, chosen, alone.cost, every),
    )
    members = members_table(buyers, chosen, alone, splits)
    sizes, curves = sizes_table(buyers, chosen), curves_table(buyers, chosen)
    total, days = members.drop(columns="name").sum(), scenario.timeline.days
    own_capital = days * float((choices.daily * chosen)[choices.site < len(names)].sum())
    notes = [*sizing_notes(scenario, buyers.horizon.length), *_doubts(searches, curves)]
    summary: dict[str, Any] = {
        "format_version": 1,
        "name": scenario.name,
        "currency": scenario.settings.currency,
        "days": days,
        "rule": label_of(scenario.settings.allocation.rule),
        "scale": sizes[sizes["kind"] == "asset"].set_index("name")["scale"].to_dict(),
        "cost": float(together.cost[0]) - own_capital,
        "own_capital_cost": own_capital,
        **{name: float(total[name]) for name in _SUMMED},
        "payback_years": float(total["investment"] / total["yearly_return"])
        if chosen.any()
        else None,
        "converged": all(each.converged for each in searches),
        "gap": float(together.gap[0]),
        "notes": list(
            dict.fromkeys([*notes, *filter(None, (s.note for s in splits)), *scenario.notes])
        ),
    }
    coalitions = None
    if game:
        coalitions = coalitions_table(buyers, inside, searches[-1], splits[-1].shares)
        slack = searches[-1].gap + together.gap[0] + 1e-6 * np.abs(alone.cost).sum()
        summary["in_core"] = bool((coalitions["gain_from_leaving"] <= slack).all())
    sized = sized_scenario(scenario, choices, chosen)
    return Sizing(summary, sizes, members, curves, coalitions, sized)


def _rounded(buyers: Buyers, found: Bought) -> Bought:
    """A best size at a kink is often a round number, which the search only comes near."""
    factors = np.minimum([[float(f"{x:.4g}") for x in found.factors[0]]], buyers.choices.limits)
    cost = buyers.costs([np.arange(buyers.scenario.assets.members)], factors, strict=False)
    return found._replace(factors=factors, cost=cost) if cost[0] <= found.cost[0] else found


def _doubts(searches: list[Bought], curves: pd.DataFrame) -> Iterator[str]:
    if not all(each.converged for each in searches):
        gap = max(each.gap.max() for each in searches)
        yield f"The search for sizes did not converge. Others may cost up to {gap:.3g} less."
    for label, curve in curves.groupby("curve", sort=False):
        if (curve["cost"] - curve["cost"].min() <= 1e-6 * np.ptp(curve["cost"].dropna())).sum() > 1:
            yield (
                f"Other sizes of {label!r} cost the same, so the best is not unique. The smallest "
                "of them needs the least investment; curves.csv gives some."
            )
