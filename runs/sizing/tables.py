"""The tables of a sizing, and the figures by which an investment is judged."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from gridpact.market.arrays import Floats, Ints
from gridpact.runs.sizing.buyers import Bought, Buyers
from gridpact.runs.sizing.splitting import Split
from gridpact.scenarios.sizing.choices import CAPACITY, PARTS, POWER, PV, Choice

_STEPS = np.linspace(0, 2, 9)
_LABELS = {PV: ("PV", "kW"), POWER: ("power", "kW"), CAPACITY: ("capacity", "kWh")}


def members_table(
    buyers: Buyers, chosen: Floats, alone: Bought, splits: Sequence[Split]
) -> pd.DataFrame:
    """`splits` are those at the `chosen` sizes, at none, and with buying alone as the other way."""
    choices, held, yearly = buyers.choices, _held(buyers), 365 / buyers.scenario.timeline.days
    (cost, without, bargained), investment = (
        (s.shares for s in splits),
        held @ (choices.capital * chosen),
    )
    returned = yearly * (without - cost) + 365 * held @ (choices.daily * chosen)
    pays = (investment > 0) & (returned > 0)
    columns = {
        "name": buyers.scenario.member_names,
        "investment": investment,
        "yearly_return": returned,
        "net_present_value": _present_values(buyers, chosen, yearly * (without - cost)),
        "payback_years": np.where(pays, investment / np.where(pays, returned, 1.0), np.nan),
        "cost": cost,
        "cost_without": without,
        "cost_buying_alone": alone.cost,
        "investment_alone": (held * alone.factors) @ choices.capital,
        "gain_from_buying_together": alone.cost - bargained,
        "std_error": np.sqrt(sum(each.std_error**2 for each in splits)),
    }
    return pd.DataFrame(columns)


def _present_values(buyers: Buyers, chosen: Floats, net_gain: Floats) -> Floats:
    """What each member's yearly `net_gain`, after all annuities, is worth over the lifetimes.

    Where lifetimes or rates differ, each purchase is credited with what it gains as all of them are
    built in step, which is Aumann–Shapley pricing. Its owners count that over its own life.
    """
    choices = buyers.choices
    if not chosen.any():
        return 0 * net_gain
    years = choices.capital / (365 * choices.daily)
    mean = float(choices.capital @ chosen / (365 * choices.daily @ chosen))
    if np.allclose(years[chosen > 0], mean):
        return mean * net_gain
    steps, everyone = (np.arange(16) + 0.5) / 16, np.arange(len(net_gain))
    slopes = buyers.costs_and_slopes([everyone] * len(steps), np.outer(steps, chosen))[1]
    gains = -365 / buyers.scenario.timeline.days * slopes.mean(axis=0) * chosen
    return np.asarray(mean * net_gain + _held(buyers) @ ((years - mean) * gains))


def coalitions_table(buyers: Buyers, inside: Ints, groups: Bought, shares: Floats) -> pd.DataFrame:
    """A row for each group, whose members are 1 in its row of `inside`."""
    names = buyers.scenario.member_names
    columns = {
        "members": [" + ".join(names[k] for k in np.flatnonzero(row)) for row in inside],
        "cost": groups.cost,
        "investment": ((inside @ _held(buyers)) * groups.factors) @ buyers.choices.capital,
        "gain_from_leaving": inside @ shares - groups.cost,
    }
    return pd.DataFrame(columns)


def _held(buyers: Buyers) -> Floats:
    """Each member's share (members, choices) of what each choice buys."""
    assets, site = buyers.scenario.assets, buyers.choices.site
    shared = np.column_stack([assets.shares, np.zeros(assets.members)])
    own = np.equal.outer(np.arange(assets.members), site)
    return np.asarray(own + shared[:, np.maximum(site - assets.members, -1)])


def sizes_table(buyers: Buyers, chosen: Floats) -> pd.DataFrame:
    """A row for each site that was sized. A size that was not chosen is missing."""
    choices, assets, rows = buyers.choices, buyers.scenario.assets, dict[int, dict[str, Any]]()
    for choice, factor in zip(choices.each, chosen.tolist(), strict=True):
        own = choices.site == choice.site
        capital, shared = choices.capital[own] @ chosen[own], choice.site >= assets.members
        row = rows.setdefault(choice.site, {"name": assets.sites.names[choice.site]})
        row |= {"kind": "asset" if shared else "member", "investment": capital}
        row["scale"] = capital / choices.capital[own].sum() if shared else np.nan
        row["at_limit"] = row.get("at_limit", False) or factor >= choice.limit
        row |= {p: factor * choices.keys[p][choice.site] for p in _sized_parts(buyers, choice)}
    columns = ["name", "kind", *PARTS[:3], "scale", "investment", "at_limit"]
    return pd.DataFrame(list(rows.values()), columns=columns)


def curves_table(buyers: Buyers, chosen: Floats) -> pd.DataFrame:
    """The cost as one size moves and the others stay. Members' own of one kind move together."""
    choices, assets, curves = buyers.choices, buyers.scenario.assets, dict[Any, list[int]]()
    for number, choice in enumerate(choices.each):
        part = (parts := _sized_parts(buyers, choice))[-1]
        label = "members' own" if choice.site < assets.members else assets.sites.names[choice.site]
        curves.setdefault((label + f": {_LABELS[part][0]}" * (len(parts) == 1), part), []).append(
            number
        )
    tables, everyone = [], np.arange(assets.members)
    for (label, part), numbers in curves.items():
        factors, middle = np.tile(chosen, (len(_STEPS), 1)), chosen[numbers]
        if not middle.any():  # a battery that is not built needs its other half to show anything
            unbuilt = np.flatnonzero(np.isin(choices.site, choices.site[numbers]) & (chosen == 0))
            numbers = [k for k in unbuilt.tolist() if (PV in choices.each[k].parts) >= (part == PV)]
            middle = np.minimum(1.0, choices.limits[numbers] / 2)
        factors[:, numbers] = np.minimum(np.outer(_STEPS, middle), choices.limits[numbers])
        factors = np.unique(
            factors[(factors * (1 + 1e-3) >= factors @ choices.needs.T).all(axis=1)], axis=0
        )
        own = [k for k in numbers if part in choices.each[k].parts]
        table = {
            "curve": label,
            "size": factors[:, own] @ choices.keys[part][choices.site[own]],
            "unit": _LABELS[part][1],
            "cost": buyers.costs([everyone] * len(factors), factors, strict=False),
            "best": (factors == chosen).all(axis=1),
        }
        tables.append(pd.DataFrame(table))
    return pd.concat(tables, ignore_index=True)


def _sized_parts(buyers: Buyers, choice: Choice) -> list[str]:
    keys = buyers.choices.keys
    return [part for part in choice.parts if part in _LABELS and keys[part][choice.site]]
