"""The trips and heat demand of generated members whose car or heat pump was changed by name."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from gridpact.market.arrays import Floats
from gridpact.market.errors import InputError
from gridpact.scenarios.building.driving import TRIP_KEYS, trips_from_keys
from gridpact.scenarios.building.series import Reader
from gridpact.scenarios.needs import Part
from gridpact.scenarios.population.cars import drawn_trips
from gridpact.scenarios.population.draws import Draws
from gridpact.scenarios.population.heating import drawn_heat
from gridpact.scenarios.population.resampled import ResampledProfiles
from gridpact.scenarios.population.synthetic import weather_of
from gridpact.scenarios.roster import Roster, named
from gridpact.scenarios.schema.members import Member
from gridpact.scenarios.timeline import Timeline


@dataclass(frozen=True)
class _FixedCop:
    cop: Floats
    timeline: Timeline

    def __call__(self, day: int) -> dict[str, Floats]:
        return {"cop": np.repeat(self.cop[:, None], self.timeline.window(day).intervals, axis=1)}


def amended_needs(
    roster: Roster,
    before: Roster,
    unequipped: Roster,
    changes: Mapping[int, Member],
    reader: Reader,
    timeline: Timeline,
    label: str,
) -> Iterator[Part]:
    """The needs that differ from those of `before`, now that `changes` have made it `roster`.

    A new car or heat pump gets the needs that the population would have dealt with it. A car that
    a copy has from its donor, as `unequipped` shows, keeps its trips unless the entry gives one.
    """
    settings, keys = reader.settings, roster.keys
    population, defaults = settings.population, settings.defaults
    assert population is not None
    draws = Draws(settings.seed, population.size)

    def giving(*names: str) -> np.ndarray:
        found = np.zeros(population.size, bool)
        found[[k for k, entry in changes.items() if entry.model_fields_set & set(names)]] = True
        return found

    car, own_trip = keys["ev_kwh"] > 0, giving(*TRIP_KEYS)
    inherited = (unequipped.keys["ev_kwh"] > 0) & (before.keys["ev_kwh"] > 0)
    dealt = car & giving("ev_kwh") & ~inherited & ~own_trip
    if defaults.model_fields_set & set(TRIP_KEYS):
        own_trip |= dealt
    else:
        yield drawn_trips(roster, np.flatnonzero(dealt), draws, timeline)
    yield trips_from_keys(roster, np.flatnonzero(car & own_trip), timeline)

    pump = keys["heat_pump_kw"] > 0
    if (new := pump & (before.keys["heat_pump_kw"] == 0)).any():
        if isinstance(roster.profiles, ResampledProfiles) and not population.heat_pump_share:
            raise InputError(
                f"{label}: heat_pump_kw is set for {named(roster, new)}, a copy that has no heat "
                "demand. Give the member that it copies a heat pump, or set "
                "population.heat_pump_share above 0, and demand follows the weather."
            )
        weather = weather_of(population, reader, timeline)
        yield drawn_heat(roster, np.flatnonzero(new), defaults, draws, timeline, weather)
    fixed = np.flatnonzero(pump & giving("cop"))
    yield Part(_FixedCop(keys["cop"][fixed], timeline), fixed)
