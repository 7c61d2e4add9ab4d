"""What sizing cannot go with, and what it assumes in place of a scenario's own settings."""

from collections.abc import Iterator

import numpy as np

from gridpact.scenarios.problems import listing
from gridpact.scenarios.scenario import Scenario
from gridpact.scenarios.schema.members import ALONE
from gridpact.scenarios.sizing.choices import LIMITS, PARTS


def sizing_faults(scenario: Scenario) -> Iterator[str]:
    settings, keys, count = scenario.settings, scenario.assets.sites.keys, scenario.assets.members
    coupled = {
        "[network]": scenario.lines is not None,
        "[devices]": bool(settings.devices),
        "sharing.keys = 'static'": scenario.setting.keyed,
        "sharing.mode = 'pooled'": scenario.sharing.pooled,
        "sharing.battery_export = false": not scenario.sharing.battery_export,
    }
    for key in (key for key, used in coupled.items() if used):
        yield (
            f"sizing values equipment at one internal price, which does not tell its worth under "
            f"{key}. Size without that, and add it to the scenario that is written."
        )
    for key in LIMITS:
        if not np.isnan(keys[key][:count]).all() and np.isnan(keys[key][count:]).any():
            yield (
                f"an asset with no {key} lifts the members' limit as soon as any of it is built. "
                f"Give every asset an {key}, which may be 0."
            )
    for site, asset in enumerate(settings.assets, count):
        if asset.capital_cost_per_kw and asset.capital_cost and not keys["pv_kw"][site]:
            yield (
                f"beside prices per kW and kWh, assets.{asset.name}.capital_cost is the price of "
                "its PV, and it has none. Remove it."
            )


def sizing_notes(scenario: Scenario, stretch_days: int) -> Iterator[str]:
    settings, roster, days = scenario.settings, scenario.roster, scenario.timeline.days
    if days < 365:
        yield (
            f"The scenario has {days} day{'s' * (days > 1)}, and yearly figures are scaled up from "
            "that. Sizes can be far off if the seasons differ. Set time.days = 365."
        )
    if settings.operator.policy != "fixed":
        yield "Sizes are chosen at the initial tariff, which the written scenario keeps fixed."
    if stretch_days > 1:
        yield (
            f"In place of looking ahead, members plan up to {stretch_days} days at a time and "
            "refill their stores by the end. A run of the written scenario will differ in cost."
        )
    policies = {choice.name for choice in roster.policies} | {settings.coordinator.policy}
    assumed = {
        "cheapest schedules": policies != {"optimal"} or settings.imitation,
        "perfect forecasts": settings.forecast.method != "perfect" or settings.uncertainty,
        "one coalition": len({*roster.coalitions, ALONE}) != 2
        or ALONE in roster.coalitions
        or settings.membership,
        "bills at the prices that plans are made on": settings.tariff.plan_on_allowed_prices,
        "no later purchases": settings.adoption,
    }
    if differing := [what for what, differs in assumed.items() if differs]:
        yield (
            f"Sizing assumes {' and '.join(differing)}, unlike this scenario. A run of the written "
            "one gives the cost without that."
        )
    if settings.sizing and (pv := settings.sizing.pv):
        pairs = zip(roster.names, roster.keys["pv_kw"], strict=True)
        if none := [n for n, kw in pairs if not kw and (pv.members is None or n in pv.members)]:
            remedy = "Set population.pv_share = 1" if roster.drawn else "Give each one"
            yield f"PV is not sized for {listing(none, 5)}, with no PV profile to scale. {remedy}."
    for site, asset in enumerate(settings.assets, scenario.assets.members):
        priced, keys = asset.capital_cost or asset.capital_cost_per_kw, scenario.assets.sites.keys
        for size in ("scale", *PARTS[:3]):
            if getattr(asset, f"max_{size}") is None:
                continue
            if not priced or (size != "scale" and not keys[size][site]):
                lacks = size if priced else "capital cost"
                yield f"assets.{asset.name}.max_{size} has no effect, since it has no {lacks}."
