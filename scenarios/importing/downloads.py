"""From the tables of one download to its members' series, by the user's word or by their own."""

import re
import shlex
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import PurePath

import numpy as np

from gridpact.market.errors import InputError
from gridpact.scenarios.importing import picking, questions, vocabulary
from gridpact.scenarios.importing.idle import with_idle_zeros
from gridpact.scenarios.importing.mapping import FileEntry, SeriesEntry
from gridpact.scenarios.importing.meaning import (
    INWARD,
    Doubt,
    Use,
    gauges,
    kind_of_unnamed,
    meaning_of,
    outsiders,
)
from gridpact.scenarios.importing.series import SURNAME, Series, candidates
from gridpact.scenarios.problems import listing
from gridpact.scenarios.reading import shapes, words
from gridpact.scenarios.reading.options import Options
from gridpact.scenarios.reading.sampling import ChannelBlock, bundles
from gridpact.scenarios.reading.tracks import looks_cumulative, timed_readings

_JOULES, _WH_PER_JOULE = re.compile(r"[(\[]([kMG]?)J[)\]]"), 1 / 3600
_CONTRADICTIONS = (("load", "sun"), ("export", "load"))
"""A role, and a daily course that it should not have."""


@dataclass(frozen=True, eq=False)
class MeterSeries:
    """One series in use. `role` is "load", "pv", "import", "export" or "net"."""

    path: str
    series: Series
    member: str
    role: str
    unit: str
    cumulative: bool
    scale: float | None
    block: ChannelBlock


@dataclass
class Download:
    entry: FileEntry
    series: Sequence[Series]
    name: str = ""  # of its member, if it has only one
    stated: set[Series] = field(default_factory=set)  # whose roles the user gave
    streams: list[MeterSeries] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def interpret_download(entry: FileEntry, every: Sequence[Series], options: Options) -> Download:
    """Raises a `Question` if neither `entry` nor the file leaves its meaning beyond doubt."""
    lines = picking.chosen_by_mapping(entry, every)
    uses = list(lines) or picking.chosen_by_options(entry, every)
    download = Download(entry, every, stated={use.series for use in uses})
    uses = uses if entry.series is not None else _completed(download, uses)
    several = len({use.owner for use in uses}) > 1
    if several and entry.name and not lines:
        raise InputError(
            f"{entry.path} holds several members, so it takes no --name. Remove it, or name one "
            "member's columns with --load and --pv."
        )
    if not (uses := [use for use in uses if use.series.has_readings]):  # as a home with no PV
        raise InputError(f"{entry.path} has no reading in the columns chosen. Choose others.")
    stem = words.without_role(PurePath(entry.path).stem)
    download.name = entry.name or stem or _only_owner(uses[0].series, download) or "home"
    members: dict[str, list[MeterSeries]] = {}
    for use in uses:
        member = use.owner if use.owner and (several or lines) else download.name
        stream = _stream(download, use, member, lines.get(use), options)
        members.setdefault(member, []).append(stream)
    for streams in members.values():
        blocks = with_idle_zeros([(stream.role, stream.block) for stream in streams])
        download.streams += [replace(s, block=b) for s, b in zip(streams, blocks, strict=True)]
    _tell_unused(download)
    return download


def _only_owner(series: Series, download: Download) -> str:
    """What a file called load.csv names its one member by."""
    wording = vocabulary.wording_of(name := series.channel.name)
    if series in download.stated and not series.channel.key:
        return ""
    return wording.owner if wording.role else words.without_unit(name)


def _completed(download: Download, named: list[Use]) -> list[Use]:
    """The series that options name, and those that their headings leave no doubt about."""
    entry, every = download.entry, download.series
    ignored = {s for wanted in entry.ignore for s, _ in picking.named(wanted, every)}
    for each in (s for s in every if s.is_namesake and entry.kind and not named):
        each.take_as_name()
    likely = candidates([s for s in every if s not in download.stated and s not in ignored])
    if entry.net and not named:
        named = [Use(s, s.key or s.wording.owner, "net") for s in likely if s.wording.role == "net"]
    try:
        uses = named + _other_side(named, likely) if named else _by_their_words(download, likely)
    except Doubt as doubt:
        raise questions.about_meaning(entry.path, doubt, likely, every) from None
    if entry.net:
        uses = [u._replace(role="net") if u.role == "load" or len(uses) == 1 else u for u in uses]
    questions.check_signs(uses, entry, bool(named or entry.net))
    sides, used = {use.role in INWARD for use in uses}, {use.series for use in uses}
    lost = [s for s in likely if s not in used and s.course != "none" and not entry.net]
    if named:  # only what may be the side that is missing
        lost = [s for s in lost if (s.course != "sun") not in sides and not s.wording.qualified]
    else:  # only what --kind has passed over
        lost = [s for s in lost if entry.kind and len(sides) < 2 and not s.wording.role]
    if (len(used) > 1 or entry.kind) and not (named or any(s.wording.role for s in used)):
        surnames = [s for s in every if s.is_namesake or SURNAME.fullmatch(s.member)]
        lost += [s for s in surnames if s.has_readings and s not in used]
        download.warnings += _doubtful_members(uses, surnames, bool(entry.kind))
    download.warnings += [
        f"The rows of {s.key!r} are marked as gas. If they are no electricity, pass --ignore "
        f"{shlex.quote(s.key)}."
        for s, _, _ in uses
        if s.key and "gas" in map(str.lower, s.channel.said)
    ][:3]
    if titles := [s.title for s in lost if s not in ignored]:
        download.warnings.append(
            f"{listing(titles)} may hold energy that is not counted above. If so, name every "
            "column that counts with --load and --pv, or give it a role in mapping.toml."
        )
    return uses


def _doubtful_members(uses: Sequence[Use], surnames: Sequence[Series], vouched: bool) -> list[str]:
    """A warning for each member that is named or sized unlike the others."""
    members = [use.series for use in uses]
    unlike = [] if vouched else [*(use.series for use in outsiders(uses)), *gauges(members)]
    return [
        f"{s.title!r} was taken for a member. If it is none, pass --ignore {shlex.quote(s.member)}."
        for s in dict.fromkeys([*(s for s in surnames if s in members), *unlike])
    ]


def _other_side(named: Sequence[Use], likely: Sequence[Series]) -> list[Use]:
    """Naming the PV leaves the load to its heading, and the other way round."""
    sides, owners = {use.role in INWARD for use in named}, {use.owner for use in named}
    worded = [s for s in likely if s.wording.role and not s.wording.qualified]
    others = {s.wording.owner for s in worded if (s.wording.role in INWARD) in sides} - {""}
    others -= {use.series.wording.owner for use in named}
    rest = [
        s
        for s in worded
        if (s.wording.role in INWARD) not in sides and s.wording.owner not in others
    ]
    with suppress(Doubt):
        found = meaning_of(rest, True) if rest else []
        if len(owners) == 1 and all(not use.owner or use.series.wording.part for use in found):
            return [use._replace(owner=named[0].owner) for use in found]
        return [use for use in found if use.owner in owners]
    return []


def _by_their_words(download: Download, likely: Sequence[Series]) -> list[Use]:
    entry = download.entry
    if not likely:
        raise Doubt("no column seems to hold electric power or energy")
    uses = meaning_of(likely, bool(entry.kind))
    if len(uses) == 1 and (uses[0].role, uses[0].series.course) in _CONTRADICTIONS:
        uses = [uses[0]._replace(role=None)]  # some portals head every download alike
    if not (unnamed := [use.series for use in uses if not use.role]):
        return uses
    kind: str | None = "load" if entry.net else entry.kind
    if not kind:
        kind, why = kind_of_unnamed(unnamed, PurePath(entry.path).stem)
        other = "pv" if kind in INWARD else "load"
        download.notes.append(f"Taken as {kind}, since {why}. If it is not, pass --kind {other}.")
    return [use._replace(role=use.role or kind) for use in uses]


def _tell_unused(download: Download) -> None:
    used = {stream.series for stream in download.streams}
    columns = {(s.table, s.channel.column) for s in used}
    titles = {
        s.channel.heading if s.key and (s.table, s.channel.column) not in columns else s.title: 0
        for s in download.series
        if s not in used and s.has_readings
    }
    if titles:
        download.notes.append(f"Unused: {listing(list(titles))}.")
    if empty := [s.name for s in download.series if not (s.has_readings or s.key)]:
        download.notes.append(f"Empty, and so unused: {listing(empty)}.")
    battery = [title for title in titles if vocabulary.says(vocabulary.BATTERY, title)]
    roles = {stream.role for stream in download.streams}
    if battery and "load" not in roles:
        download.warnings.append(
            f"{download.entry.path} shows a battery in {listing(battery)}, but no load of its own. "
            "A load taken from the grid's meter has the battery's charging and discharging inside "
            "it, so a battery in members.csv would count twice. Download the consumption too."
        )
    direct = [title for title in titles if vocabulary.says(vocabulary.SELF_CONSUMED, title)]
    if direct and not ("pv" in roles and roles & {*INWARD}):
        download.warnings.append(
            f"{listing(direct)} is solar power that was used on the spot, and is not counted "
            "above. It is a part of both load and PV. To count it, list the file twice in "
            'mapping.toml: with the role "load" for it and any import, and then with "pv" for it '
            "and any export."
        )
    if len(used) > len({(stream.member, stream.role) for stream in download.streams}):
        download.notes.append("Series of one kind were added up, as the parts of one reading.")


def _stream(
    download: Download, use: Use, member: str, line: SeriesEntry | None, options: Options
) -> MeterSeries:
    entry, (series, _, role) = download.entry, use
    file, channel = series.file, series.channel
    own_unit, cumulative, scale = (line.unit, line.cumulative, line.scale) if line else (None,) * 3
    if not (own_unit or channel.unit) and (joules := _JOULES.search(channel.heading)):
        own_unit, scale = "Wh", scale or _WH_PER_JOULE * 1000 ** " kMG".index(joules[1] or " ")
        download.notes.append(f"{channel.name!r} is in joules, and was converted.")
    listed = own_unit or (line.default_unit if line else None)
    unit = own_unit or channel.unit or entry.unit or listed
    if listed and channel.unit not in (None, listed):
        download.warnings.append(
            f"{file.label} gives {channel.unit} for {channel.name!r}, and the mapping file "
            f"{listed}. It was read in {unit}. To change that, set its `unit` in mapping.toml."
        )
    track = timed_readings(file, channel.group, options)
    values = track.values[:, channel.position]
    values = values[np.isfinite(values)]
    if cumulative is None and (cumulative := entry.cumulative) is None:
        # A register that stands still is a total too, if one beside it is.
        idle = np.diff(values).min(initial=0) >= 0 and values.min(initial=1) > 0
        beside = idle and any(map(looks_cumulative, track.values.T[:20]))
        cumulative = unit not in words.KW_PER_UNIT and (looks_cumulative(values) or beside)
        if not cumulative and unit in words.KWH_PER_UNIT and shapes.restarts_daily(channel):
            raise questions.about_restarts(series)
    if cumulative and (own_unit or channel.unit) in words.KW_PER_UNIT:
        raise InputError(
            f"{file.label}: {channel.name!r} is in {unit}, and power has no running total. Remove "
            "--cumulative, or correct its unit in the mapping file."
        )
    if unit is None or (cumulative and unit in words.KW_PER_UNIT):
        beside = (s for s in download.series if s.channel.unit and s.has_readings)
        raise questions.about_unit(series, bool(cumulative), any(beside) and not unit)
    if entry.unit not in (None, unit):
        download.notes.append(f"The file gives {unit}, so --unit {entry.unit} does not apply.")
    if scale is None and role not in INWARD and values.min(initial=0) < 0 >= values.max(initial=0):
        scale = -1.0
        download.notes.append(f"{channel.name!r} is never positive, so its sign was turned.")
    kind = {"net": "signed", "pv": "pv", "export": "pv"}.get(str(role), "load")
    factor, cumulative = 1.0 if scale is None else scale, bool(cumulative)
    [(_, block)] = bundles(file, [channel], [unit], kind, options, factor, cumulative)
    return MeterSeries(entry.path, series, member, str(role), unit, cumulative, scale, block)
