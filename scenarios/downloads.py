"""Understanding a download from a meter or a PV portal: whose readings it holds, and of what."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import PurePath

import numpy as np

from gridpact.market.errors import InputError
from gridpact.scenarios.names import loosely
from gridpact.scenarios.problems import listing, suggest
from gridpact.scenarios.reading import words
from gridpact.scenarios.reading.channels import Channel, TimeTable
from gridpact.scenarios.reading.options import Options
from gridpact.scenarios.reading.sampling import Bundle, bundles
from gridpact.scenarios.reading.tracks import looks_cumulative, track_of

_FILLER = re.compile(
    r"\b(energy|energie|power|grid|to|from|total|ac|dc|system|array|active|electricity)\b", re.I
)
_REGISTER = re.compile(rf"(t|l|tarif+|phase|rate)[ _]?\d|{words.TARIFF_PERIOD.pattern}", re.I)
_DARK_HOURS = 5

_Series = tuple[str, str | None, Channel]
"""A series after its member and its role, as far as those are known."""


@dataclass(frozen=True)
class Choices:
    """What the user has said about the content. Anything left out is for the file to tell."""

    load: Sequence[str] = ()
    pv: Sequence[str] = ()
    kind: str | None = None
    unit: str | None = None
    cumulative: bool | None = None
    net: bool = False


@dataclass(frozen=True)
class Stream:
    """One series of a file. `role` is "load", "pv", "import", "export" or "net"."""

    member: str
    role: str
    unit: str
    cumulative: bool
    bundle: Bundle


@dataclass
class Download:
    file: TimeTable
    streams: list[Stream] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def understand(file: TimeTable, name: str | None, choices: Choices, options: Options) -> Download:
    """`name` is that of the file's member, if it has only one."""
    download, stem = Download(file), PurePath(file.label).stem
    chosen = _chosen(file, choices) or _by_their_words(file)
    whole_file = None
    several = len({owner for owner, _, _ in chosen}) > 1
    if several and name:
        raise InputError(f"{file.label} holds several members, so it takes no --name. Remove it.")
    for owner, role, channel in chosen:
        if choices.net:
            role = "net"
        elif role is None or (role == "export" and len(chosen) == 1):
            whole_file = whole_file or _kind(download, [c for _, _, c in chosen], choices, options)
            role = whole_file
        member = owner if several and owner else name or words.without_role(stem) or owner or "home"
        download.streams.append(_stream(download, member, role, channel, choices, options))
    used = {channel for _, _, channel in chosen}
    if unused := list(dict.fromkeys(_title(c) for c in file.channels if c not in used)):
        download.notes.append(f"Unused: {listing(unused)}. --load and --pv choose other columns.")
    return download


def names_in(file: TimeTable) -> set[str]:
    """Every name by which --load and --pv may pick a series."""
    return {name for channel in file.channels for name in _spellings(channel)}


def _spellings(channel: Channel) -> set[str]:
    return {loosely(name) for name in (channel.heading, channel.name, _title(channel))}


def _title(channel: Channel) -> str:
    return f"{channel.key}: {channel.heading}" if channel.key else channel.heading


def _chosen(file: TimeTable, choices: Choices) -> list[_Series]:
    """The series that --load and --pv name. Those of one member and kind are added up."""
    found: list[_Series] = []
    for role, names in (("load", choices.load), ("pv", choices.pv)):
        for wanted in map(loosely, names):
            for channel in (c for c in file.channels if wanted in _spellings(c)):
                by_heading = wanted == loosely(channel.heading)
                found.append(((channel.key or "") if by_heading else "", role, channel))
    return found


def _by_their_words(file: TimeTable) -> list[_Series]:
    """Each useful series, with its member and its role as far as its name tells."""
    channels = [c for c in file.channels if not words.NOT_A_READING.search(words.fold(c.heading))]
    channels = [c for c in channels if np.isfinite(c.group.values[:, c.position]).any()]
    channels = [c for c in channels if c.unit] or channels
    channels = [c for c in channels if "dc" not in words.fold(c.heading).split("_")] or channels
    channels = [c for c in channels if not _is_total(c)] or channels
    if not channels:
        hint = suggest("", file.headings)
        raise InputError(
            f"{file.label} has no column of power or energy. Name it with --load. {hint}"
        )
    found: dict[tuple[str, str | None], Channel] = {}
    for channel in channels:
        role = words.role_of(channel.key or "") or words.role_of(channel.heading)
        if found.setdefault((owner := _owner(channel.name), role), channel) is not channel:
            raise InputError(
                f"{file.label}: {_title(found[owner, role])!r} and {_title(channel)!r} may both "
                "be the readings. Name the right one with --load or --pv; several are added up."
            )
    series = _of_one_member([(owner, role, channel) for (owner, role), channel in found.items()])
    roles: dict[str, set[str | None]] = {}
    for owner, role, _ in series:
        roles.setdefault(owner, set()).add(role)
    return [(owner, role, c) for owner, role, c in series if _is_needed(role, roles[owner])]


def _of_one_member(series: list[_Series]) -> list[_Series]:
    """Join what looks like several members, and is one meter's registers or one site's flows."""
    series = [
        ("" if role and _REGISTER.fullmatch(owner) else owner, role, c) for owner, role, c in series
    ]
    owners, roles = {owner for owner, _, _ in series}, [role for _, role, _ in series]
    if len(owners) > 1 and None not in roles and len(set(roles)) == len(roles):
        return [("", role, channel) for _, role, channel in series]
    if "" not in owners:
        return series
    # Then "Battery" is one more thing about this member, and "Home" is its load.
    own: list[_Series] = [(owner, role, channel) for owner, role, channel in series if not owner]
    homes = [c for owner, role, c in series if not role and owner.casefold() in ("home", "house")]
    return own + [("", "load", channel) for channel in homes if "load" not in roles]


def _is_total(channel: Channel) -> bool:
    return bool(words.TOTAL.fullmatch(words.without_unit(channel.name)))


def _owner(name: str) -> str:
    """The member in a series' name: `h1` in "h1_load (kW)", and nobody in "Exported to Grid"."""
    name = words.without_unit(name)
    if not words.role_of(name):
        return name
    return words.without_role(" ".join(_FILLER.sub("", name).split()))


def _is_needed(role: str | None, own: set[str | None]) -> bool:
    """What crosses the meter matters only where load or PV is not measured itself."""
    if role == "export":
        return not {"load", "pv"} <= own
    return role not in (None, "import") or "load" not in own


def _kind(
    download: Download, channels: Sequence[Channel], choices: Choices, options: Options
) -> str:
    """Whether series whose names do not tell are load or PV."""
    if choices.kind:
        return choices.kind
    file = download.file
    named = words.role_of(PurePath(file.label).stem)
    if named in ("load", "import", "pv"):
        kind, why = "pv" if named == "pv" else "load", "the file's name says so"
    elif all(_is_dark_at_night(file, channel, options) for channel in channels[:5]):
        kind, why = "pv", "it is zero every night"
    else:
        kind, why = "load", "it runs at night too"
    other = "load" if kind == "pv" else "pv"
    download.notes.append(f"Taken as {kind}, since {why}. If it is not, pass --kind {other}.")
    return kind


def _is_dark_at_night(file: TimeTable, channel: Channel, options: Options) -> bool:
    track = track_of(file, channel.group, options)
    values = track.values[:, channel.position]
    if looks_cumulative(values):
        values = np.diff(np.where(np.isfinite(values), values, np.nan), append=np.nan)
    known = np.isfinite(values)
    hours = track.starts[known] // 3600 % 24
    sums = np.bincount(hours, np.abs(values[known]), 24)
    dark = (sums < 0.005 * sums.max()) & (np.bincount(hours, minlength=24) > 0)
    return bool(np.convolve(np.tile(dark, 2), np.ones(_DARK_HOURS)).max() >= _DARK_HOURS)


def _stream(
    download: Download, member: str, role: str, channel: Channel, choices: Choices, options: Options
) -> Stream:
    file, unit = download.file, channel.unit or choices.unit
    track = track_of(file, channel.group, options)
    values = track.values[:, channel.position]
    values = values[np.isfinite(values)]
    cumulative = choices.cumulative
    if cumulative is None:
        # A register that stands still is a total too, if one beside it is.
        idle = np.diff(values).min(initial=0) >= 0 and values.min(initial=1) > 0
        beside = idle and any(map(looks_cumulative, track.values.T[:20]))
        cumulative = unit not in words.KW_PER_UNIT and (looks_cumulative(values) or beside)
    if unit is None or (cumulative and unit in words.KW_PER_UNIT):
        question = (
            "is a running total, in kWh or Wh. Pass --unit kWh or --unit Wh"
            if cumulative
            else "may be mean power or energy per interval. Pass --unit with kW, W, kWh or Wh"
        )
        raise InputError(f"{file.label} does not give its unit: {channel.name!r} {question}.")
    if choices.unit not in (None, unit):
        download.notes.append(f"The file gives {unit}, so --unit {choices.unit} does not apply.")
    sign = 1.0
    if role in ("pv", "export") and values.min(initial=0) < 0 and values.max(initial=0) <= 0:
        sign = -1.0
        download.notes.append(f"{channel.name!r} is never positive, so its sign was turned.")
    kind = {"net": "signed", "pv": "pv", "export": "pv"}.get(role, "load")
    [(_, bundle)] = bundles(file, [channel], [unit], kind, options, sign, cumulative)
    return Stream(member, role, unit, cumulative, bundle)
