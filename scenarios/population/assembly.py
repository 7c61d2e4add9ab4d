"""Who takes part: the scenario's own members, a population, or a population and some of them."""

from collections.abc import Sequence
from dataclasses import replace

from gridpact.market.errors import InputError
from gridpact.scenarios.building.entries import split_entries
from gridpact.scenarios.building.measured import measured_roster, open_profiles, roster_on
from gridpact.scenarios.building.own_series import SeriesReader
from gridpact.scenarios.building.series import Reader
from gridpact.scenarios.limits import check_members
from gridpact.scenarios.population.amendments import amended
from gridpact.scenarios.population.cars import with_cars
from gridpact.scenarios.population.draws import Draws
from gridpact.scenarios.population.heating import with_heat_pumps
from gridpact.scenarios.population.resampled import resampled_roster
from gridpact.scenarios.population.synthetic import synthetic_roster, weather_of
from gridpact.scenarios.problems import Problems, listing, suggest
from gridpact.scenarios.roster import Roster, joined, merge_members
from gridpact.scenarios.schema.members import Member
from gridpact.scenarios.schema.population import Population
from gridpact.scenarios.timeline import Timeline

_ADDED = "added"
"""The `kind` of a member that joins a population as it is."""
_BESIDE_ANY_POPULATION = ("members", "series")
"""The keys of `[profiles]` that do not by themselves give the scenario members of its own."""


def assemble_roster(reader: Reader, timeline: Timeline, label: str) -> Roster:
    """Every member of the scenario. Those that `population.add` names follow the population."""
    settings, unread = reader.settings, Problems()
    tables, rows = open_profiles(reader, unread)  # `measured_roster` tells what cannot be read
    entries = merge_members(rows, settings.members, label)
    listed, amendments = split_entries(entries, tables.get("load"), settings, label)
    population, own = settings.population, None
    files = (file for key, file in settings.profiles if key not in _BESIDE_ANY_POPULATION)
    if population is None or listed or any(files) or unread.found:
        own = measured_roster(reader, timeline, label)
    if population is None:
        assert own is not None
        roster, sources = own, own.names
    else:
        columns = tables["load"].by_member("load") if "load" in tables else ()
        others = [*(own.names if own else ()), *columns]
        roster, sources = _populated(population, own, amendments, others, reader, timeline, label)
    series = SeriesReader(roster.names, sources, own.names if own else (), reader, timeline, label)
    return replace(roster, series=series.read(listed, amendments))


def _populated(
    population: Population,
    own: Roster | None,
    amendments: Sequence[Member],
    others: Sequence[str],
    reader: Reader,
    timeline: Timeline,
    label: str,
) -> tuple[Roster, tuple[str, ...]]:
    """The population with any added members, and the name of each one's donor, or else its own."""
    settings, added = reader.settings, _added_names(population, own, label)
    check_members(population.size + len(added), f"{label} has")

    def donors_on(other_days: Timeline) -> Roster | None:
        try:
            return roster_on(settings, reader.inputs, label, other_days, without=added)
        except InputError:
            return None

    donors = own.without(added) if own else None
    if donors and donors.names:
        bare = resampled_roster(
            population, settings.seed, timeline, donors, donors_on, reader.notes
        )
        sources = tuple(bare.kinds or ())
    else:
        bare = synthetic_roster(population, reader, timeline)
        sources = bare.names
    drawn = _equipped(bare, population, reader, timeline)
    drawn = amended(drawn, bare, amendments, others, reader, timeline, label)
    if own is None or not added:
        return drawn, sources
    joining = own.without(set(own.names) - added)
    return _joined(drawn, joining, label), sources + joining.names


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


def _added_names(population: Population, own: Roster | None, label: str) -> set[str]:
    if own is None:
        if population.add:
            raise InputError(
                f"{label}: population.add is set, but the scenario has no members of its own. "
                "List [[members]] that each have a load, set profiles.load, or remove it."
            )
        return set()
    if isinstance(population.add, bool):
        return set(own.names if population.add else ())
    for name in sorted(set(population.add) - set(own.names)):
        raise InputError(
            f"{label}: population.add names {name!r}, which is none of the scenario's own "
            f"members: those that have a load. {suggest(name, own.names)}"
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
