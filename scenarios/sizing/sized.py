"""The scenario with the chosen sizes in place of its own."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gridpact.market.arrays import Floats
from gridpact.scenarios.inputs import Source
from gridpact.scenarios.saving import document_of
from gridpact.scenarios.scenario import Scenario
from gridpact.scenarios.schema.settings import Settings
from gridpact.scenarios.sizing.choices import CAPACITY, CONNECTION, LIMITS, POWER, PV, Choices


def sized_scenario(scenario: Scenario, choices: Choices, chosen: Floats) -> Scenario:
    """An asset that gets the size 0 is left out, and the tariff is fixed."""
    document, inputs = document_of(scenario.settings), copy.copy(scenario.inputs)
    inputs.sources, factors = dict(inputs.sources), choices.factors(chosen)
    assets = enumerate(document.get("assets", []), scenario.assets.members)
    resized = (_asset(entry, site, choices, factors) for site, entry in assets)
    document["assets"] = [entry for entry in resized if entry]
    file = next(n for k in range(1, 99) if (n := f"sized_pv_{k}.csv") not in inputs.sources)
    entries, listed = _members(scenario, choices, factors, file)
    if entries:
        known = {entry["name"]: entry for entry in document.get("members", [])}
        if not (known or scenario.settings.population or scenario.settings.profiles.members):
            known = {name: {"name": name} for name in scenario.member_names}
        document["members"] = list(
            (known | {n: known.get(n, {}) | e for n, e in entries.items()}).values()
        )
    if listed:
        inputs.sources[file] = Source(file, _pv_table(scenario, listed, factors[PV]))
    if scenario.settings.operator.policy != "fixed":
        operator = document.get("operator", {})
        document["operator"] = {k: v for k, v in operator.items() if k != "parameters"}
        document["operator"]["policy"] = "fixed"
    document.setdefault("time", {})["start"] = scenario.timeline.start
    return Scenario(Settings.model_validate(document), inputs, scenario.label)


def _asset(
    entry: dict[str, Any], site: int, choices: Choices, factors: Mapping[str, Floats]
) -> dict[str, Any] | None:
    if site not in choices.site:
        return entry
    factor = {part: float(values[site]) for part, values in factors.items()}
    keys = {name: float(values[site]) for name, values in choices.keys.items()}
    sizes = {part: keys[part] * factor[part] for part in (PV, POWER, CAPACITY)}
    if not any(sizes.values()):
        return None
    entry = entry | {part: size for part, size in sizes.items() if keys[part]}
    entry |= {key: keys[key] * factor[CONNECTION] for key in LIMITS if not np.isnan(keys[key])}
    if not np.isnan(keys["wear"]) and sizes[POWER]:
        entry["wear"] = keys["wear"] / factor[POWER]
    if entry.get("capital_cost"):
        entry["capital_cost"] *= factor[PV]
    if entry.get("pv") is not None:
        entry["pv"] = _scaled(entry["pv"], factor[PV])
    if not sizes[POWER]:
        entry |= {"capital_cost_per_kw": None, "capital_cost_per_kwh": None}
    if (most := entry.pop("max_scale", None)) is not None:  # it was relative to the old size
        for part in (part for part in sizes if keys[part]):
            entry[f"max_{part}"] = min(most * keys[part], entry.get(f"max_{part}") or np.inf)
    return entry


def _scaled(series: Any, factor: float) -> Any:
    if isinstance(series, Mapping):
        return {**series, "scale": series.get("scale", 1.0) * factor}
    return (factor * np.array(series)).tolist()


def _members(
    scenario: Scenario, choices: Choices, factors: Mapping[str, Floats], file: str
) -> tuple[dict[str, dict[str, Any]], list[int]]:
    """Entries for the members with sizes of their own, and those whose PV needs a new profile."""
    entries, listed = dict[str, dict[str, Any]](), []
    for choice in (each for each in choices.each if each.site < scenario.assets.members):
        k, part, name = choice.site, choice.parts[0], scenario.member_names[choice.site]
        entry = entries.setdefault(name, {"name": name})
        entry[part] = float(choices.keys[part][k] * factors[part][k])
        if k < scenario.roster.drawn:
            entry["generated"] = True
        elif part == PV:
            entry["pv"] = {"file": file, "column": f"pv {k + 1} (kW)", "stamps": "start"}
            listed.append(k)
    return entries, listed


def _pv_table(scenario: Scenario, members: list[int], factor: Floats) -> bytes:
    timeline = scenario.timeline
    days = [scenario.roster.profiles(day)[1][members] for day in range(timeline.days)]
    columns = [f"pv {k + 1} (kW)" for k in members]
    table = pd.DataFrame(
        np.hstack(days).T * factor[members], timeline.times.rename("time"), columns
    )
    return table.to_csv(lineterminator="\n").encode()
