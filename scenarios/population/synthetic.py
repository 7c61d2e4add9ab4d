"""A population that needs no data: loads from habits, and PV from a year of weather."""

from dataclasses import dataclass, replace

import numpy as np

from gridpact.market.arrays import Floats, Ints
from gridpact.scenarios.building.series import Reader
from gridpact.scenarios.population.draws import Draws
from gridpact.scenarios.population.equipment import battery_keys, owners, with_behaviour
from gridpact.scenarios.population.loads import HABITS, Loads
from gridpact.scenarios.population.weather import ROOFS, Weather, load_weather
from gridpact.scenarios.roster import Roster, data_of, member_keys, policy_of
from gridpact.scenarios.schema.population import Kind, Population
from gridpact.scenarios.timeline import Timeline

_PV_SHARE, _BATTERY_SHARE = 0.5, 0.3
_CLOUD = 0.08


@dataclass(frozen=True)
class SyntheticProfiles:
    """A day's base load and PV of every member."""

    loads: Loads
    roof: Ints
    pv_kw: Floats
    timeline: Timeline

    def __call__(self, day: int) -> tuple[Floats, Floats]:
        today = self.timeline.window(day)
        return today.repeat(self.loads.on(today.start)), self.pv(day)

    def pv(self, day: int) -> Floats:
        today, weather = self.timeline.window(day), self.loads.weather
        # People follow the clock into summer time, and the sun does not.
        days, hours, shares = weather.hours_of(today)
        cloud = self.loads.draws.normal(f"cloud {today.start}", 24)[:, hours]
        sun = np.clip(weather.pv_per_kw[:, days, hours][self.roof] * (1 + _CLOUD * cloud), 0, 1)
        return np.asarray((self.pv_kw[:, None] * sun) @ shares)


def weather_of(population: Population, reader: Reader, timeline: Timeline) -> Weather:
    """The population's weather, with notes on how it is laid over the run."""
    file = population.weather
    weather = load_weather(reader.inputs.get(file.path, "population.weather") if file else None)
    weather = replace(weather, year_days=population.year_days)
    reader.note(weather.remarks(timeline))
    return weather


def synthetic_roster(population: Population, reader: Reader, timeline: Timeline) -> Roster:
    """Members whose kinds, sizes and profiles are all drawn from the seed."""
    settings = reader.settings
    size, draws = population.size, Draws(settings.seed, population.size)
    weather = weather_of(population, reader, timeline)
    homes: list[Kind] = ["home"] * size
    kinds = draws.by_share("kind", population.mix, homes, "population.mix")
    annual_kwh = np.array([population.annual_kwh.get(k, HABITS[k].annual_kwh) for k in kinds])
    annual_kwh = annual_kwh * draws.factor("load", population.load_spread)
    mean_kw, roof = annual_kwh / 8760, (len(ROOFS) * draws.uniform("roof")).astype(np.int64)

    kwh_per_kw = np.maximum(weather.pv_per_kw[:, :365].sum(axis=(1, 2)), 1)
    pv_kw = population.pv_size * annual_kwh / kwh_per_kw[roof]
    sizes = {"pv_kw": pv_kw * draws.factor("pv", population.size_spread)}
    sizes |= battery_keys(population, draws, mean_kw)
    keys = {
        key: np.repeat(value, size)
        for key, value in member_keys([settings.defaults], settings.defaults).items()
    }
    has_pv = owners(draws, population.pv_share, _PV_SHARE)
    has_battery = owners(draws, population.battery_share, _BATTERY_SHARE)
    for key, drawn in sizes.items():
        given = key in settings.defaults.model_fields_set
        keys[key] = (keys[key] if given else drawn) * (has_pv if key == "pv_kw" else has_battery)
    for key in ("ev_kwh", "heat_pump_kw"):  # their owners are chosen later
        keys[key] = np.zeros(size)

    habits = np.array([list(HABITS).index(kind) for kind in kinds])
    loads = Loads(habits, mean_kw, draws, weather, timeline.timezone)
    roster = Roster(
        names=tuple(f"{kind}_{k + 1}" for k, kind in enumerate(kinds)),
        keys=keys,
        policies=[policy_of(settings.defaults, settings.defaults)] * size,
        coalitions=[settings.defaults.coalition] * size,
        profiles=SyntheticProfiles(loads, roof, keys["pv_kw"], timeline),
        mean_load_kw=mean_kw,
        drawn=size,
        data=data_of([settings.defaults], settings.defaults) * size,
    )
    return with_behaviour(replace(roster, kinds=kinds), population, draws)
