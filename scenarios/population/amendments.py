"""Changing generated members by name.

An amendment is an entry of `[[members]]` or of the members table that names a generated member.
It is applied after everything has been drawn, so it cannot change any other member.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gridpact.market.arrays import Floats, Ints
from gridpact.market.errors import InputError
from gridpact.scenarios.building.series import Reader
from gridpact.scenarios.checks.stores import unused_keys
from gridpact.scenarios.own_data import MemberData
from gridpact.scenarios.population.amended_needs import amended_needs
from gridpact.scenarios.population.equipment import with_part
from gridpact.scenarios.population.resampled import ResampledProfiles
from gridpact.scenarios.population.synthetic import SyntheticProfiles
from gridpact.scenarios.problems import Problems, listing, suggest
from gridpact.scenarios.roster import PolicyChoice, Roster, member_keys, named, policy_of
from gridpact.scenarios.schema.members import OWN_SERIES, Member, MemberKeys
from gridpact.scenarios.schema.settings import Settings
from gridpact.scenarios.timeline import Timeline

_MOST_UNKNOWN = 5
_GOES_WITH = {
    "battery_kwh": ("battery_kw",),
    "battery_kw": ("battery_kwh",),
    "ev_kwh": ("ev_kw", "ev_leaves", "ev_returns", "ev_trip_kwh"),
    "heat_pump_kw": ("heat_store_kwh",),
}
"""The keys that a member takes from `[defaults]` when a size gives it a device that it lacked."""


def amended(
    drawn: Roster,
    unequipped: Roster,
    entries: Sequence[Member],
    others: Sequence[str],
    reader: Reader,
    timeline: Timeline,
    label: str,
) -> Roster:
    """The population `drawn` as `entries` change it.

    `unequipped` is the population before cars and heat pumps were dealt out. `others` are the
    scenario's own members and columns of load, which a misspelt name may have meant.
    """
    if not entries:
        return drawn
    settings = reader.settings
    rows = _rows(drawn.names, entries, others, settings, label)
    keys = _keys(drawn, rows, entries, settings.defaults)
    reader.note(unused_keys(entries, {key: values[rows] for key, values in keys.items()}))
    policies, coalitions, data = list(drawn.policies), list(drawn.coalitions), list(drawn.data)
    for k, entry in zip(rows.tolist(), entries, strict=True):
        policies[k] = _policy(entry, policies[k], settings)
        if "coalition" in entry.model_fields_set:
            coalitions[k] = entry.coalition
        if entry.data:
            data[k] = MemberData({**data[k], **entry.data})
    roster = replace(drawn, keys=keys, policies=policies, coalitions=coalitions, data=data)
    roster = _with_pv(roster, np.flatnonzero(keys["pv_kw"] != drawn.keys["pv_kw"]), label)
    changes = dict(zip(rows.tolist(), entries, strict=True))
    return with_part(
        roster, *amended_needs(roster, drawn, unequipped, changes, reader, timeline, label)
    )


def _rows(
    names: Sequence[str],
    entries: Sequence[Member],
    others: Sequence[str],
    settings: Settings,
    label: str,
) -> Ints:
    """The place in the population of each entry's member."""
    places, problems = {name: k for k, name in enumerate(names)}, Problems()
    unknown = [entry for entry in entries if entry.name not in places]
    for entry in unknown[:_MOST_UNKNOWN]:
        problems.add(f"{label}: {_no_such_member(entry, names, others, settings)}")
    if rest := [entry.name for entry in unknown[_MOST_UNKNOWN:]]:
        problems.add(f"{label}: nor is any generated member named {listing(rest, 5)}.")
    for entry in (entry for entry in entries if entry.name in places):
        for key in (key for key in OWN_SERIES if getattr(entry, key) is not None):
            problems.add(
                f"{label}: members.{entry.name}.{key} is set, but the population makes the "
                "profiles of its members. Remove it, or list a member under another name with a "
                "load of its own, and name that in population.add."
            )
    problems.raise_any()
    return np.array([places[entry.name] for entry in entries])


def _no_such_member(
    entry: Member, names: Sequence[str], others: Sequence[str], settings: Settings
) -> str:
    name, number = entry.name, entry.name.rpartition("_")[2]
    fault = f"no generated member is named {name!r}."
    if name in others:
        return (
            f"{fault} That is a column of profiles.load. To change it and all its copies, list "
            "the scenario's own members in [[members]] or in a members table."
        )
    if not (number.isdecimal() and len(number) < 10):
        hint = suggest(name, [*others, *names])
    elif 1 <= int(number) <= len(names):
        hint = f"Did you mean {names[int(number) - 1]!r}? Names depend on the seed."
    else:
        hint = f"The population runs from {names[0]!r} to {names[-1]!r}."
    if entry.generated:
        return f"{fault} {hint}"
    where = "has no column for it in profiles.load" if settings.profiles.load else "has no load"
    return f"{fault} {hint} If it is one of your own, the scenario {where}. Give it one."


def _keys(
    drawn: Roster, rows: Ints, entries: Sequence[Member], defaults: MemberKeys
) -> dict[str, Floats]:
    wanted = member_keys(entries, defaults)
    given = {
        key: np.array([key in entry.model_fields_set for entry in entries]) for key in drawn.keys
    }
    given["pv_kw"] &= ~np.isnan(wanted["pv_kw"])
    taken = dict(given)
    for size, companions in _GOES_WITH.items():
        new = given[size] & (wanted[size] > 0) & (drawn.keys[size][rows] == 0)
        taken |= {key: taken[key] | new for key in companions}
    keys = {key: values.copy() for key, values in drawn.keys.items()}
    for key, chosen in taken.items():
        keys[key][rows[chosen]] = wanted[key][chosen]
    no_battery = np.zeros(len(rows), bool)
    for size in ("battery_kw", "battery_kwh"):
        no_battery |= given[size] & (wanted[size] == 0)
    for size in ("battery_kw", "battery_kwh"):  # one size of 0 takes the whole battery away
        keys[size][rows[no_battery & ~given[size]]] = 0
    return keys


def _policy(entry: Member, dealt: PolicyChoice, settings: Settings) -> PolicyChoice:
    """The entry's parameters go over those that the population gives to the member's policy."""
    assert settings.population is not None
    if "policy" not in entry.model_fields_set or entry.policy == dealt.name:
        return PolicyChoice(dealt.name, {**dealt.parameters, **entry.parameters})
    if (usual := settings.population.parameters.get(entry.policy)) is not None:
        return PolicyChoice(entry.policy, usual | entry.parameters)
    return policy_of(entry, settings.defaults)


def _with_pv(roster: Roster, resized: Ints, label: str) -> Roster:
    """A generated member's PV output is in proportion to its `pv_kw`."""
    profiles, pv_kw = roster.profiles, roster.keys["pv_kw"]
    if isinstance(profiles, SyntheticProfiles):
        return replace(roster, profiles=replace(profiles, pv_kw=pv_kw))
    assert isinstance(profiles, ResampledProfiles)
    profiles = profiles.with_pv(resized, pv_kw[resized])
    if (lacking := np.isnan(profiles.pv_scale)).any():
        raise InputError(
            f"{label}: pv_kw is set for {named(roster, lacking)}, a copy of a member that has no "
            "PV profile to scale. Remove it, or set population.pv_share, and every copy borrows a "
            "profile."
        )
    return replace(roster, profiles=profiles)
