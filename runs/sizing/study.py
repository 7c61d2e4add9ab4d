"""Choosing sizes for a whole scenario, and working out what they bring."""

import os
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from gridpact.agents.policies.catalogue import label_of
from gridpact.market.arrays import Floats
from gridpact.market.errors import InputError
from gridpact.market.execution.parallel import Progress, Workers, available_cores, silent
from gridpact.runs.runner import check_workers
from gridpact.runs.sizing.buyers import Bought, Buyers
from gridpact.runs.sizing.result import Sizing, check_folder
from gridpact.runs.sizing.splitting import split
from gridpact.runs.sizing.tables import curves_table, payoff, sizes_table
from gridpact.scenarios import Scenario
from gridpact.scenarios.sizing.choices import choices_of
from gridpact.scenarios.sizing.horizon import Horizon
from gridpact.scenarios.sizing.limits import sizing_faults, sizing_notes
from gridpact.scenarios.sizing.sized import sized_scenario

MOST_IN_GAME = 12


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
    choices = choices_of(scenario)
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
    together = buyers.best([everyone], "Sizing for all members")
    chosen, nothing = together.factors[0], np.zeros(len(choices))
    cost, without = float(together.cost[0]), float(buyers.costs([everyone], nothing[None])[0])
    alone = buyers.best(list(everyone[:, None]), "Sizing for each member alone")
    inside = (np.arange(1 << len(names))[:, None] >> everyone) & 1 if game else None
    groups = (
        None
        if inside is None
        else buyers.best(list(map(np.flatnonzero, inside[1:])), "Sizing for every sub-coalition")
    )
    every = None if groups is None else np.append(0.0, groups.cost)
    shares, error, note = split(buyers, chosen, alone.cost, every)
    before, error_before, _ = split(buyers, nothing)

    held = _held(buyers)
    investment, days = held @ (choices.capital * chosen), scenario.timeline.days
    daily = held @ (choices.daily * chosen)
    years = float(investment.sum() / (365 * daily.sum())) if chosen.any() else 0.0
    members = pd.DataFrame(
        {
            "name": names,
            **payoff(investment, 365 * daily, 365 / days * (before - shares), years),
            "cost": shares,
            "cost_without": before,
            "cost_buying_alone": alone.cost,
            "gain_from_buying_together": alone.cost - shares,
            "investment_alone": (held * alone.factors) @ choices.capital,
            "std_error": np.hypot(error, error_before),
        }
    )
    whole = payoff(investment.sum(), 365 * daily.sum(), 365 / days * (without - cost), years)
    own_capital = days * float((choices.daily * chosen)[choices.site < len(names)].sum())
    sizes, searches = sizes_table(buyers, chosen), [together, alone, *filter(None, [groups])]
    summary: dict[str, Any] = {
        "format_version": 1,
        "name": scenario.name,
        "currency": scenario.settings.currency,
        "days": days,
        "rule": label_of(scenario.settings.allocation.rule),
        "scale": sizes[sizes["kind"] == "asset"].set_index("name")["scale"].to_dict(),
        "cost": cost - own_capital,
        "own_capital_cost": own_capital,
        "cost_without": without,
        "cost_buying_alone": float(alone.cost.sum()),
        "gain_from_buying_together": float(alone.cost.sum()) - cost,
        **{name: None if np.isnan(value) else float(value) for name, value in whole.items()},
        "converged": all(each.converged for each in searches),
        "gap": float(together.gap[0]),
        "notes": [*sizing_notes(scenario, buyers.horizon.length), *_doubts(searches, note)],
    }
    coalitions = None
    if inside is not None and groups is not None:
        coalitions = pd.DataFrame(
            {
                "members": [
                    " + ".join(names[k] for k in np.flatnonzero(row)) for row in inside[1:]
                ],
                "cost": groups.cost,
                "investment": ((inside[1:] @ held) * groups.factors) @ choices.capital,
                "gain_from_leaving": inside[1:] @ shares - groups.cost,
            }
        )
        slack = groups.gap + together.gap[0] + 1e-6 * np.abs(alone.cost).sum()
        summary["in_core"] = bool((coalitions["gain_from_leaving"] <= slack).all())
    sized = sized_scenario(scenario, choices, chosen)
    return Sizing(summary, sizes, members, curves_table(buyers, chosen), coalitions, sized)


def _held(buyers: Buyers) -> Floats:
    """Each member's share (members, choices) of what each choice buys."""
    assets, site = buyers.scenario.assets, buyers.choices.site
    shared = np.column_stack([assets.shares, np.zeros(assets.members)])
    own = np.equal.outer(np.arange(assets.members), site)
    return np.asarray(own + shared[:, np.maximum(site - assets.members, -1)])


def _doubts(searches: list[Bought], note: str) -> list[str]:
    gap = max(each.gap.max() for each in searches)
    unfinished = f"The search for sizes did not converge. Others may cost up to {gap:.3g} less."
    return [unfinished] * (not all(each.converged for each in searches)) + [note] * bool(note)
