"""Who the members are, what each is like, and what each consumes and generates."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import ValidationError

from gridpact.market.arrays import Floats
from gridpact.market.errors import InputError
from gridpact.scenarios.inputs import Source
from gridpact.scenarios.overrides import parse_value
from gridpact.scenarios.problems import Problems, explain, listing, suggest
from gridpact.scenarios.schema import Member, MemberKeys
from gridpact.scenarios.tables import Table, read_table

NUMERIC_KEYS = tuple(key for key in MemberKeys.model_fields if key not in ("policy", "parameters"))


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
    profiles: Callable[[int], tuple[Floats, Floats]]
    """A day's base load and PV, each (n, T)."""


def read_member_table(source: Source) -> list[Member]:
    """One member for each row. An empty cell leaves its key unset."""
    table = read_table(source)
    problems, known = Problems(), ["name", *NUMERIC_KEYS, "policy"]
    for column in table.cells.columns:
        if column not in known and not column.startswith("parameters."):
            problems.add(f"{table.label}: {column!r} is not a member key. {suggest(column, known)}")
    problems.raise_any()
    if "name" not in table.cells:
        raise InputError(f"{table.label} has no column 'name'. Add one that names each member.")
    members = []
    for line, row in zip(table.cells.index, _typed_rows(table), strict=True):
        try:
            members.append(Member.model_validate(row))
        except ValidationError as error:
            for _, sentence in explain(error, Member):
                problems.add(f"{table.label}, line {line}: {sentence}")
    problems.raise_any()
    return members


def _typed_rows(table: Table) -> list[dict[str, Any]]:
    rows: list[dict[str, Any]] = [{} for _ in range(len(table.cells))]
    for column in table.cells.columns:
        cells = table.cells[column]
        values = table.numbers(column).tolist() if column in NUMERIC_KEYS else cells
        for row, cell, value in zip(rows, cells, values, strict=True):
            if cell and column.startswith("parameters."):
                row.setdefault("parameters", {})[column.partition(".")[2]] = parse_value(cell)
            elif cell:
                row[column] = value
    return rows


def merge_members(table: Sequence[Member], inline: Sequence[Member], label: str) -> list[Member]:
    """The table's members and then the inline ones. An inline key overrides the table's."""
    for members, place in ((table, "The members table"), (inline, f"{label}: [[members]]")):
        seen: set[str] = set()
        for member in members:
            if member.name in seen:
                raise InputError(f"{place} lists {member.name!r} twice. Rename or remove one.")
            seen.add(member.name)
    merged = {member.name: member for member in table}
    for member in inline:
        given = {key: getattr(member, key) for key in member.model_fields_set}
        merged[member.name] = merged.get(member.name, member).model_copy(update=given)
    return list(merged.values())


def member_keys(members: Sequence[MemberKeys], defaults: MemberKeys) -> dict[str, Floats]:
    """Every numeric key of every member, falling back on `defaults`."""
    return {
        key: np.array(
            [getattr(m if key in m.model_fields_set else defaults, key) for m in members], float
        )
        for key in NUMERIC_KEYS
    }


def policy_of(member: MemberKeys, defaults: MemberKeys) -> PolicyChoice:
    """The default parameters go with the default policy, and with no other."""
    if "policy" in member.model_fields_set and member.policy != defaults.policy:
        return PolicyChoice(member.policy, member.parameters)
    return PolicyChoice(defaults.policy, defaults.parameters | member.parameters)


def check_keys(roster: Roster, label: str) -> None:
    """Refuse keys that contradict each other."""
    keys, problems = roster.keys, Problems()
    rules = {
        "soc_start is below soc_min, so the battery starts out of bounds. Raise soc_start": (
            (keys["soc_start"] < keys["soc_min"]) & (keys["battery_kwh"] > 0)
        ),
        "shift_share is above load_min, so load could turn negative. Lower shift_share": (
            keys["shift_share"] > keys["load_min"]
        ),
    }
    for rule, broken in rules.items():
        if broken.any():
            problems.add(f"{label}: for {named(roster, broken)}, {rule}.")
    problems.raise_any()


def named(roster: Roster, chosen: Any) -> str:
    return listing([roster.names[k] for k in np.flatnonzero(chosen)], 5)
