"""Whose the series of a download are, and of what, as far as their names and shapes tell."""

import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridpact.market.arrays import Floats
from gridpact.market.errors import InputError
from gridpact.scenarios.problems import listing, suggest
from gridpact.scenarios.reading import words
from gridpact.scenarios.reading.channels import Channel, TimeTable
from gridpact.scenarios.reading.tracks import looks_cumulative

_FILLER = re.compile(
    r"\b(energy|energie|power|grid|to|from|total|ac|dc|system|array|active|electricity|feed.?in)\b",
    re.I,
)
_REGISTER = re.compile(
    rf"(t|l|tarif+|phase|rate)[ _]?\d|general|controlled|shoulder|{words.TARIFF_PERIOD.pattern}",
    re.I,
)
_DARK_HOURS = 5
_MOST_OF_ONE_METER = 6
_CHOOSE = "Name the columns with --load and --pv; several are added up."


class Owned(NamedTuple):
    """A series with its member, or "" for the file's own, and its role if that is known."""

    owner: str
    role: str | None
    channel: Channel


def title_of(channel: Channel) -> str:
    return f"{channel.key}: {channel.heading}" if channel.key else channel.heading


def by_their_words(file: TimeTable, kind_given: bool) -> list[Owned]:
    """Each useful series. With `kind_given`, the user vouches that unexplained ones are members."""
    found: dict[tuple[str, str | None], Channel] = {}
    for channel in _readings(file):
        role = words.role_of(channel.key or "") or words.role_of(channel.heading)
        if found.setdefault((owner := _owner(channel.name), role), channel) is not channel:
            raise InputError(
                f"{file.label}: {title_of(found[owner, role])!r} and {title_of(channel)!r} may "
                f"both be the readings. {_CHOOSE}"
            )
    every = [Owned(owner, role, channel) for (owner, role), channel in found.items()]
    series = _of_one_member(_with_registers_joined(every, file.label))
    _check_load_is_found(series, every, file.label)
    if not kind_given and _may_be_one_member(series):
        raise InputError(
            f"{file.label}: {listing([title_of(s.channel) for s in series])} may be several "
            f"members, or the readings of one. {_CHOOSE} If they are members, pass --kind load "
            "or --kind pv."
        )
    roles: dict[str, set[str | None]] = {}
    for owner, role, _ in series:
        roles.setdefault(owner, set()).add(role)
    return [s for s in series if _is_needed(s.role, roles[s.owner])]


def is_dark_at_night(channel: Channel) -> bool:
    """Judged by quantiles over the days that have any reading, so that no outlier decides."""
    values, clock_s = _amounts(channel), channel.group.clock_s
    days = clock_s // 86_400
    known = np.isfinite(values) & np.isin(days, days[np.nan_to_num(values) != 0])
    by_hour = pd.Series(np.abs(values[known])).groupby(clock_s[known] // 3600 % 24)
    usual = by_hour.quantile(0.9, interpolation="lower").reindex(range(24))
    dark = (usual < 0.005 * usual[usual > 0].nlargest(3).min()).to_numpy()
    return bool(np.convolve(np.tile(dark, 2), np.ones(_DARK_HOURS)).max() >= _DARK_HOURS)


def _amounts(channel: Channel) -> Floats:
    """The readings in the file's order, or the rises of a running total. NaN for a fault."""
    values = channel.group.values[:, channel.position]
    values = np.where(np.isfinite(values), values, np.nan)
    order = np.argsort(channel.group.clock_s, kind="stable")
    if looks_cumulative(values[order]):
        values[order] = np.diff(values[order], append=np.nan)
    return values


def _readings(file: TimeTable) -> list[Channel]:
    channels = [c for c in file.channels if not words.NOT_A_READING.search(words.fold(c.heading))]
    channels = [c for c in channels if np.isfinite(c.group.values[:, c.position]).any()]
    channels = [c for c in channels if c.unit] or channels
    channels = [c for c in channels if "dc" not in words.fold(c.heading).split("_")] or channels
    channels = [c for c in channels if not _repeats_others(c)] or channels
    if not channels:
        hint = suggest("", file.headings)
        raise InputError(
            f"{file.label} has no column of power or energy. Name it with --load. {hint}"
        )
    return channels


def _repeats_others(channel: Channel) -> bool:
    """A total is the sum of other columns, and self-consumption is a part of them."""
    name = words.without_unit(channel.name)
    return bool(words.TOTAL.fullmatch(name) or words.SELF_CONSUMED.search(words.fold(name)))


def _owner(name: str) -> str:
    """The member in a series' name: `h1` in "h1_load (kW)", and nobody in "Exported to Grid"."""
    name = words.without_unit(name)
    if not words.role_of(name):
        return name
    name = words.OBIS.sub(lambda code: "" if code[2] == "0" else f"T{code[2]}", name)
    return words.without_role(" ".join(_FILLER.sub("", name).replace("()", "").split()))


def _with_registers_joined(series: Sequence[Owned], label: str) -> list[Owned]:
    """Tariff registers and phases are parts of one reading, unless their sum stands beside them."""
    joined = list(series)
    for role in dict.fromkeys(s.role for s in series):
        own = [s for s in series if s.role == role]
        parts = [s for s in own if _REGISTER.fullmatch(s.owner)]
        whole = next((s.channel for s in own if not s.owner), None)
        if not parts or (role is None and (len(parts) > 3 or len(own) > len(parts) + bool(whole))):
            continue  # L1 to L9, or T1 beside Ann, are names
        if whole is None:
            joined = [s._replace(owner="") if s in parts else s for s in joined]
        elif _is_sum(whole, [s.channel for s in parts]):
            joined = [s for s in joined if s not in parts]
        else:
            raise InputError(
                f"{label}: {title_of(whole)!r} may or may not include "
                f"{listing([title_of(s.channel) for s in parts])}. {_CHOOSE}"
            )
    return joined


def _is_sum(whole: Channel, parts: Sequence[Channel]) -> bool:
    total, *others = (np.nansum(_amounts(channel)) for channel in (whole, *parts))
    return bool(np.isclose(total, sum(others), rtol=0.02))


def _of_one_member(series: list[Owned]) -> list[Owned]:
    """Join what looks like several members, and is one site's flows."""
    owners, roles = {s.owner for s in series}, [s.role for s in series]
    if len(owners) > 1 and None not in roles and len(set(roles)) == len(roles):
        return [s._replace(owner="") for s in series]
    if "" not in owners:
        return series
    # Then "Battery" is one more thing about this member, and "Home" is its load.
    homes = [s for s in series if not s.role and s.owner.casefold() in ("home", "house")]
    own = [s for s in series if not s.owner]
    return own + [Owned("", "load", s.channel) for s in homes if "load" not in roles]


def _check_load_is_found(kept: Sequence[Owned], every: Sequence[Owned], label: str) -> None:
    """Beside PV or export, a column that runs at night may be the load under an unknown word."""
    if any(s.role not in ("pv", "export") for s in kept):
        return
    for channel in (s.channel for s in every if s.role not in ("pv", "export")):
        if not words.BATTERY.search(words.fold(channel.name)) and not is_dark_at_night(channel):
            raise InputError(f"{label}: {title_of(channel)!r} may be the load. {_CHOOSE}")


def _may_be_one_member(series: Sequence[Owned]) -> bool:
    """Members' columns are headed alike and run alike. One meter's columns do neither."""
    if len(series) > _MOST_OF_ONE_METER or len({s.owner for s in series}) < 2:
        return False
    unexplained = [s for s in series if s.role is None]
    if len(unexplained) == len(series):
        channels = [s.channel for s in series]
        pairs = itertools.combinations(channels, 2)
        return len({*map(is_dark_at_night, channels)}) > 1 or any(_take_turns(*p) for p in pairs)
    if unexplained:
        return not {s.owner for s in unexplained} & {s.owner for s in series if s.role}
    wordings = {
        (s.role, words.fold(words.without_unit(s.channel.name).replace(s.owner, "")))
        for s in series
    }
    consumers = {s.owner for s in series if s.role in ("load", "import")}
    stray = bool(consumers) and any(s.role == "export" and s.owner not in consumers for s in series)
    return stray or len(wordings) > len({s.role for s in series})


def _take_turns(first: Channel, second: Channel) -> bool:
    if first.group is not second.group:
        return False
    one, other = _amounts(first) > 0, _amounts(second) > 0
    return bool(one.any() and other.any() and not (one & other).any())


def _is_needed(role: str | None, own: set[str | None]) -> bool:
    """What crosses the meter matters only where load or PV is not measured itself."""
    if role == "export":
        return not {"load", "pv"} <= own
    return role not in (None, "import") or "load" not in own
