"""What generated members own and how they behave, wherever their profiles come from."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from gridpact.market.arrays import Floats
from gridpact.market.errors import InputError
from gridpact.scenarios.population.draws import Draws
from gridpact.scenarios.roster import PolicyChoice, Roster
from gridpact.scenarios.schema.population import Population


def owners(draws: Draws, share: float | None, default: float) -> NDArray[np.bool_]:
    """One queue serves PV and batteries, so whoever has the rarer of the two has both."""
    return draws.even("owner") < (default if share is None else share)


def battery_keys(population: Population, draws: Draws, mean_kw: Floats) -> dict[str, Floats]:
    """The battery that each member would have, if it had one."""
    kwh = population.battery_size * 24 * mean_kw * draws.factor("battery", population.size_spread)
    return {"battery_kwh": kwh, "battery_kw": kwh / population.battery_hours}


def with_behaviour(roster: Roster, population: Population, draws: Draws) -> Roster:
    """Deal out the population's shares of policies and of coalitions."""
    for name in population.parameters.keys() - population.policies.keys():
        raise InputError(
            f"population.parameters names {name!r}, which population.policies does not. Add it "
            "there. The default policy takes defaults.parameters."
        )
    before = [choice.name for choice in roster.policies]
    names = draws.by_share("policy", population.policies, before, "population.policies")
    policies = [
        old
        if name == old.name and name not in population.parameters
        else PolicyChoice(name, population.parameters.get(name, {}))
        for name, old in zip(names, roster.policies, strict=True)
    ]
    coalitions = draws.by_share(
        "coalition", population.coalitions, list(roster.coalitions), "population.coalitions"
    )
    return replace(roster, policies=policies, coalitions=coalitions)
