"""Who the members are, what each is like, and what each consumes and generates."""

from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridpact.market.arrays import Floats
from gridpact.market.errors import InputError
from gridpact.scenarios.needs import GatheredNeeds, Needs, Part, no_needs
from gridpact.scenarios.own_data import MemberData, OwnSeries, no_series
from gridpact.scenarios.problems import listing
from gridpact.scenarios.reading.records import clock_keys, numeric_keys
from gridpact.scenarios.schema.fields import Section, clock_hours
from gridpact.scenarios.schema.members import Member, MemberKeys

NUMERIC_KEYS = numeric_keys(MemberKeys)


@dataclass(frozen=True)
class PolicyChoice:
    """A policy as a scenario names it, and the arguments to build it with."""

    name: str | type
    parameters: Mapping[str, Any]


@dataclass(frozen=True)
class Roster:
    """The members. Each of `keys` has shape (n,), with NaN for a key that was not given."""

    names: tuple[str, ...]
    keys: Mapping[str, Floats]
    policies: Sequence[PolicyChoice]
    coalitions: Sequence[str]
    profiles: Callable[[int], tuple[Floats, Floats]]
    """A day's base load and PV, each (n, T).

    The day may lie outside the run, and then raises `InputError` unless all of it is known.
    """
    mean_load_kw: Floats
    kinds: Sequence[str] | None = None  # for a population: each member's kind, or its original
    drawn: int = 0  # how many of the first members a population made
    needs: Needs = no_needs
    """What a day asks of heat pumps and cars. Each array has the shape (n, T).

    - "heat" is the demand in thermal kW, and "cop" the heat that a kWh gives.
    - "away" is 1 while the car is away, and "drive" what its trip then takes from it, in kW.
    - "leaving" is 1 in the last interval before the car leaves.

    The first two are absent if nobody has a heat pump, and the others if nobody has a car. Days
    outside the run are treated as in `profiles`.
    """
    data: Sequence[Mapping[str, Any]] = ()
    """Each member's own data over that of `[defaults]`, read-only. Assets have no entry."""
    series: OwnSeries = no_series
    """The user's series by name on a day of the run, each (members, T) and read-only.

    Assets have no row. The series are read last, once it is known who the members are.
    """

    @property
    def consumes(self) -> Any:
        """Whether each member has any load, a car or a heat pump."""
        return self.mean_load_kw + self.keys["ev_kwh"] + self.keys["heat_pump_kw"] > 0

    def without(self, names: Collection[str]) -> "Roster":
        """The scenario's own members, less those named."""
        rows = [k for k, name in enumerate(self.names) if name not in names]
        if len(rows) == len(self.names):
            return self
        keys = {key: values[rows] for key, values in self.keys.items()}
        return Roster(
            tuple(self.names[k] for k in rows),
            keys,
            [self.policies[k] for k in rows],
            [self.coalitions[k] for k in rows],
            _SomeProfiles(self, rows),
            self.mean_load_kw[rows],
            needs=GatheredNeeds(keys, [Part(self.needs, np.arange(len(rows)), np.array(rows))]),
            data=[self.data[k] for k in rows],
        )


@dataclass(frozen=True)
class _SomeProfiles:
    roster: Roster
    rows: list[int]

    def __call__(self, day: int) -> tuple[Floats, Floats]:
        base_kw, pv_kw = self.roster.profiles(day)
        return base_kw[self.rows], pv_kw[self.rows]


@dataclass(frozen=True)
class _JoinedProfiles:
    rosters: tuple[Roster, Roster]

    def __call__(self, day: int) -> tuple[Floats, Floats]:
        base_kw, pv_kw = zip(*(roster.profiles(day) for roster in self.rosters), strict=True)
        return np.vstack(base_kw), np.vstack(pv_kw)


def first_profiles(roster: Roster) -> Callable[[int], tuple[Floats, Floats]]:
    """The source of the first members' profiles, which is the population's if there is one."""
    profiles = roster.profiles
    return profiles.rosters[0].profiles if isinstance(profiles, _JoinedProfiles) else profiles


def joined(first: Roster, second: Roster) -> Roster:
    """The members of both, of whom only those of the `first` can have been drawn."""
    keys = {key: np.append(values, second.keys[key]) for key, values in first.keys.items()}
    rows = np.split(np.arange(len(first.names) + len(second.names)), [len(first.names)])
    return Roster(
        names=first.names + second.names,
        keys=keys,
        policies=[*first.policies, *second.policies],
        coalitions=[*first.coalitions, *second.coalitions],
        profiles=_JoinedProfiles((first, second)),
        mean_load_kw=np.append(first.mean_load_kw, second.mean_load_kw),
        drawn=first.drawn,
        needs=GatheredNeeds(keys, [Part(first.needs, rows[0]), Part(second.needs, rows[1])]),
        data=[*first.data, *second.data],
        series=first.series,  # they are read after members are joined, and before assets are
    )


def merge_members(table: Sequence[Member], inline: Sequence[Member], label: str) -> list[Member]:
    """The table's members and then the inline ones. An inline key overrides the table's."""
    for name, count in Counter(member.name for member in inline).items():
        if count > 1:
            raise InputError(f"{label}: [[members]] lists {name!r} twice. Rename or remove one.")
    merged = {member.name: member for member in table}
    for member in inline:
        given = {key: getattr(member, key) for key in member.model_fields_set}
        if member.name in merged and member.data:
            given["data"] = merged[member.name].data | member.data
        merged[member.name] = merged.get(member.name, member).model_copy(update=given)
    return list(merged.values())


def member_keys(members: Sequence[MemberKeys], defaults: MemberKeys) -> dict[str, Floats]:
    """Every numeric key of every member, falling back on `defaults`. Times are in hours."""
    keys = {
        key: np.array([own_or_default(member, defaults, key) for member in members], float)
        for key in NUMERIC_KEYS
    }
    for key in clock_keys(MemberKeys):
        keys[key] = np.array([clock_hours(own_or_default(m, defaults, key)) for m in members])
    return keys


def own_or_default(member: Section, defaults: MemberKeys, key: str) -> Any:
    return getattr(member if key in member.model_fields_set else defaults, key)


def policy_of(member: MemberKeys, defaults: MemberKeys) -> PolicyChoice:
    """The default parameters go with the default policy, and with no other."""
    if "policy" in member.model_fields_set and member.policy != defaults.policy:
        return PolicyChoice(member.policy, member.parameters)
    return PolicyChoice(defaults.policy, defaults.parameters | member.parameters)


def data_of(members: Sequence[MemberKeys], defaults: MemberKeys) -> list[MemberData]:
    """Each member's data over the default data. Those who have none share one mapping."""
    usual = MemberData(defaults.data)
    return [MemberData(defaults.data | m.data) if m.data else usual for m in members]


def named(roster: Roster, chosen: Any) -> str:
    return listing([roster.names[k] for k in np.flatnonzero(chosen)], 5)
