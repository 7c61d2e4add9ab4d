"""Who takes part: the scenario's own members, a population, or a population and some of them."""

from dataclasses import replace

from gridpact.market.errors import InputError
from gridpact.scenarios.building.measured import measured_roster, roster_on
from gridpact.scenarios.building.series import Reader
from gridpact.scenarios.limits import check_members
from gridpact.scenarios.population.cars import with_cars
from gridpact.scenarios.population.draws import Draws
from gridpact.scenarios.population.heating import with_heat_pumps
from gridpact.scenarios.population.resampled import resampled_roster
from gridpact.scenarios.population.synthetic import synthetic_roster, weather_of
from gridpact.scenarios.problems import listing, suggest
from gridpact.scenarios.roster import Roster, joined
from gridpact.scenarios.schema.population import Population
from gridpact.scenarios.timeline import Timeline

_ADDED = "added"
"""The `kind` of a member that joins a population as it is."""


def assemble_roster(reader: Reader, timeline: Timeline, label: str) -> Roster:
    """Every member of the scenario. Those that `population.add` names follow the population."""
    settings, population = reader.settings, reader.settings.population
    if population is None:
        return measured_roster(reader, timeline, label)
    files = settings.profiles
    if not (any(file for _, file in files) or settings.members):
        if population.add:
            raise InputError(
                f"{label}: population.add is set, but the scenario has no members of its own. "
                "List [[members]], set profiles.load, or remove it."
            )
        return _equipped(
            synthetic_roster(population, reader, timeline), population, reader, timeline
        )
    own = measured_roster(reader, timeline, label)
    added = _added_names(population, own, label)
    check_members(population.size + len(added), f"{label} has")

    def donors_on(other_days: Timeline) -> Roster | None:
        try:
            return roster_on(settings, reader.inputs, label, other_days, without=added)
        except InputError:
            return None

    donors = own.without(added)
    if donors.names:
        drawn = resampled_roster(
            population, settings.seed, timeline, donors, donors_on, reader.notes
        )
    else:
        drawn = synthetic_roster(population, reader, timeline)
    drawn = _equipped(drawn, population, reader, timeline)
    return _joined(drawn, own.without(set(donors.names)), label) if added else drawn


def _equipped(drawn: Roster, population: Population, reader: Reader, timeline: Timeline) -> Roster:
    """Deal out the shares of cars and heat pumps. Where one is not set, copies keep theirs."""
    defaults, draws = reader.settings.defaults, Draws(reader.settings.seed, population.size)
    if (share := population.ev_share) is not None:
        drawn = with_cars(drawn, share, defaults, draws, timeline)
    if (share := population.heat_pump_share) is not None:
        weather = weather_of(population, reader, timeline)
        drawn = with_heat_pumps(drawn, share, defaults, draws, timeline, weather)
    for size, key in (("ev_kwh", "ev_share"), ("heat_pump_kw", "heat_pump_share")):
        unset = getattr(population, key) is None
        if unset and getattr(defaults, size) and not drawn.keys[size].any():
            reader.note([f"defaults.{size} is for owners, who need a population.{key}. Set it."])
    return drawn


def _added_names(population: Population, own: Roster, label: str) -> set[str]:
    if isinstance(population.add, bool):
        return set(own.names if population.add else ())
    for name in sorted(set(population.add) - set(own.names)):
        raise InputError(
            f"{label}: population.add names {name!r}, which is none of the scenario's own "
            f"members. {suggest(name, own.names)}"
        )
    return set(population.add)


def _joined(drawn: Roster, added: Roster, label: str) -> Roster:
    taken = {name.casefold() for name in drawn.names}
    if clashes := [name for name in added.names if name.casefold() in taken]:
        raise InputError(
            f"{label}: the population already has a member named {listing(clashes)}. Give each "
            "member that population.add adds a name of its own."
        )
    kinds = [*(drawn.kinds or ()), *[_ADDED] * len(added.names)]
    return replace(joined(drawn, added), kinds=kinds)
