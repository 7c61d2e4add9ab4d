"""The tables of a sizing, and the figures by which an investment is judged."""

from typing import Any

import numpy as np
import pandas as pd

from gridpact.market.arrays import Floats
from gridpact.runs.sizing.buyers import Buyers
from gridpact.scenarios.sizing.choices import CAPACITY, PARTS, POWER, PV, Choice

_STEPS = np.linspace(0, 2, 9)
_LABELS = {PV: ("PV", "kW"), POWER: ("power", "kW"), CAPACITY: ("capacity", "kWh")}


def payoff(investment: Any, annuity: Any, net_gain: Any, years: float) -> dict[str, Any]:
    """From what is left of a year's gain after the `annuity`, which `years` turns into a sum."""
    yearly = net_gain + annuity
    pays = (investment > 0) & (yearly > 0)
    return {
        "investment": investment,
        "yearly_return": yearly,
        "net_present_value": years * net_gain,
        "payback_years": np.where(pays, investment / np.where(pays, yearly, 1.0), np.nan),
    }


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
        factors = np.unique(factors, axis=0)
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
