"""Members whose load and PV are given, in files or in the scenario."""

import datetime as dt
import difflib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from gridpact.market.arrays import Floats
from gridpact.market.errors import InputError
from gridpact.scenarios.fields import File
from gridpact.scenarios.inputs import Inputs
from gridpact.scenarios.problems import Problems, listing, suggest
from gridpact.scenarios.records import read_records
from gridpact.scenarios.roster import (
    Roster,
    member_keys,
    merge_members,
    own_or_default,
    policy_of,
)
from gridpact.scenarios.schema import Settings
from gridpact.scenarios.schema.members import Member
from gridpact.scenarios.series import TimeTable, read_time_table, resolve
from gridpact.scenarios.timeline import DAY_MINUTES, Timeline

_ANY_DAY = dt.date(2025, 6, 2)
"""The date of a scenario that has no file to take one from, and names none."""


@dataclass(frozen=True)
class _Profiles:
    base_kw: Floats
    pv_kw: Floats
    timeline: Timeline
    read: Callable[[Timeline], Roster]

    def __call__(self, day: int) -> tuple[Floats, Floats]:
        if day < 0:
            return self.read(self.timeline.window(day)).profiles(0)
        span = self.timeline.span(day)
        return self.base_kw[:, span], self.pv_kw[:, span]


def choose_timeline(settings: Settings, inputs: Inputs, label: str) -> Timeline:
    """The days and step that `[time]` asks for, and otherwise those of the load."""
    start, step = settings.time.start, settings.time.step_minutes
    if load := _table(settings.profiles.load, "profiles.load", inputs):
        start, step = start or load.first_whole_day, step or load.step_minutes
    elif lengths := [len(m.load) for m in settings.members if isinstance(m.load, list)]:
        step = step or (DAY_MINUTES // max(lengths) if max(lengths) % 24 == 0 else 60)
    step = step or 60
    if DAY_MINUTES % step or not 5 <= step <= 60:
        raise InputError(
            f"{label}: the step is {step} minutes, but must lie from 5 to 60 and divide a day. "
            "Set time.step_minutes, to 15 or 60 for example."
        )
    return Timeline(start or _ANY_DAY, settings.time.days, step, settings.time.timezone)


def measured_roster(
    settings: Settings, inputs: Inputs, timeline: Timeline, label: str, notes: list[str]
) -> Roster:
    files, problems = settings.profiles, Problems()
    load = _table(files.load, "profiles.load", inputs)
    pv, rows = None, []
    with problems.collect():
        pv = _table(files.pv, "profiles.pv", inputs)
    with problems.collect():
        if files.members:
            rows = read_records(
                inputs.get(files.members.path, "profiles.members"), Member, "a member"
            )
    problems.raise_any()
    members = merge_members(rows, settings.members, label)
    if not members and load:
        members = [Member(name=column) for column in load.columns]
    if not members:
        raise InputError(f"{label} has no members. Set profiles.load, or list [[members]].")

    curves = {}
    for kind, table in (("load", load), ("pv", pv)):
        with problems.collect():
            curves[kind] = _curves(kind, members, table, inputs, timeline, notes)
    problems.raise_any()
    keys = member_keys(members, settings.defaults)
    keys["pv_kw"] = np.where(np.isnan(keys["pv_kw"]), curves["pv"].max(axis=1), keys["pv_kw"])
    again = partial(measured_roster, settings, inputs, label=label, notes=[])
    return Roster(
        tuple(member.name for member in members),
        keys,
        [policy_of(member, settings.defaults) for member in members],
        [own_or_default(member, settings.defaults, "coalition") for member in members],
        _Profiles(curves["load"], curves["pv"], timeline, again),
        curves["load"].mean(axis=1),
    )


def _table(file: File | None, key: str, inputs: Inputs) -> TimeTable | None:
    return None if file is None else read_time_table(inputs.get(file.path, key))


def _curves(
    kind: str,
    members: Sequence[Member],
    table: TimeTable | None,
    inputs: Inputs,
    timeline: Timeline,
    notes: list[str],
) -> Floats:
    """Every member's load or PV, from its own key if it has one and else from `table`."""
    curves = np.zeros((len(members), len(timeline.times)))
    columns = set(table.columns if table else [])
    in_table, lacking = [], []
    for k, member in enumerate(members):
        if (own := getattr(member, kind)) is not None:
            curves[k] = resolve(own, f"members.{member.name}.{kind}", inputs, timeline, False)
        elif member.name in columns:
            in_table.append(k)
        else:
            lacking.append(member)
    spare = sorted(columns - {member.name for member in members})
    _check_lacking(kind, lacking, table, spare, notes)
    if table:
        curves[in_table] = table.values([members[k].name for k in in_table], timeline)
        if spare:
            notes.append(f"{table.label}: no member is named {listing(spare)}, so that is unused.")
    return curves


def _check_lacking(
    kind: str,
    lacking: Sequence[Member],
    table: TimeTable | None,
    spare: list[str],
    notes: list[str],
) -> None:
    if not lacking:
        return
    names = [member.name for member in lacking]
    if kind == "load":
        if table is None:
            raise InputError(f"There is no load for {listing(names)}. Set profiles.load.")
        hint = suggest(names[0], spare or table.columns)
        raise InputError(f"{table.label} has no column for {listing(names)}. {hint}")
    for column in spare:
        if table and (
            near := difflib.get_close_matches(column.lower(), map(str.lower, names), 1, 0.9)
        ):
            raise InputError(
                f"{table.label}: no member is named {column!r}, while {near[0]!r} has no PV. "
                "Rename the column, or remove it."
            )
    if owners := [member.name for member in lacking if member.pv_kw]:
        notes.append(f"There is no PV profile for {listing(owners)}, so pv_kw yields nothing.")
