"""Saying what stores could not deliver."""

from collections.abc import Iterator, Mapping

import numpy as np

from gridpact.agents.policies.outcomes import DayResult
from gridpact.market.arrays import Floats
from gridpact.market.devices.base import BATTERY, CAR, HEAT_PUMP, SHORTFALL
from gridpact.market.members import Members
from gridpact.scenarios.problems import listing
from gridpact.scenarios.scenario import Scenario

_MEANINGS = {
    BATTERY: ("batteries", "soc_min or soc_end", "Raise battery_kw, or lower those."),
    CAR: (
        "cars",
        "what their trips and floors need",
        "Raise ev_kw or ev_kwh, or shorten the trip.",
    ),
    HEAT_PUMP: (
        "heat pumps",
        "the demand and their stores' last level",
        "Raise heat_pump_kw or heat_store_kwh.",
    ),
}


def shortfalls(day: DayResult) -> dict[str, Floats]:
    """Each member's shortfall (n,) in kWh, for every kind of store that can have one."""
    columns = {name: day.devices.get(name + SHORTFALL) for name in _MEANINGS}
    return {name: kwh.sum(axis=1) for name, kwh in columns.items() if kwh is not None}


def shortfall_notes(by_member: Mapping[str, Floats], names: tuple[str, ...]) -> Iterator[str]:
    """A sentence for each kind of store that fell short over a run."""
    for device, (what, aim, remedy) in _MEANINGS.items():
        kwh = by_member.get(device, np.zeros(0))
        if worst := [names[k] for k in np.argsort(-kwh, kind="stable") if kwh[k] > 0]:
            yield (
                f"The {what} of {listing(worst, 5)} fell {kwh.sum():,.6g} kWh short of {aim}. "
                "Their own full power could do no more from where the day began. No cost is "
                f"counted for this, and the column {device}{SHORTFALL} has it. {remedy} If the "
                "day before could have prepared for it, raise time.lookahead_hours."
            )


def asset_shortfall_notes(scenario: Scenario, members: Members) -> list[str]:
    """The same for one day of the shared assets, which members' totals leave out."""
    assets, short_kwh = scenario.assets, members.battery.short_kwh
    if short_kwh is None or not assets.names:
        return []
    kwh = assets.by_site(short_kwh.sum(axis=1))[assets.members :]
    return list(shortfall_notes({BATTERY: kwh}, assets.names))
