"""Setting a scenario's keys from outside its file."""

import copy
import re
import tomllib
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from gridpact.market.errors import InputError
from gridpact.scenarios.problems import suggest

_QUOTED = r""""(?:[^"\\]|\\.)*"|'[^']*'"""
_KEY_PART = re.compile(r"""(?:^|\.)(?:"([^"]*)"(?=\.|$)|([^.]*(?:\.py:\w+)?))""")


def parse_assignment(text: str) -> tuple[str, Any]:
    """Split KEY=VALUE, where VALUE is TOML or a bare word."""
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--set {text!r} is not KEY=VALUE. Write, for example, --set seed=2.")
    return key.strip(), parse_value(value)


def parse_variation(text: str) -> tuple[str, list[Any]]:
    """Split KEY=A,B,C. A comma within brackets, braces or quotes belongs to its value."""
    key, equals, listed = text.partition("=")
    cuts, depth = [-1], 0
    for mark in re.finditer(rf"{_QUOTED}|[][{{}},]", listed):
        depth += (mark[0] in ("[", "{")) - (mark[0] in ("]", "}"))
        if mark[0] == "," and depth == 0:
            cuts.append(mark.start())
    values = [listed[start + 1 : end] for start, end in pairwise([*cuts, len(listed)])]
    if not (equals and key.strip() and all(map(str.strip, values))):
        raise InputError(
            f"--vary {text!r} is not KEY=A,B,C with a value between all commas. Write, for "
            "example, --vary tariff.feed_in=0.05,0.1."
        )
    return key.strip(), [parse_value(value) for value in values]


def split_key(key: str) -> list[str]:
    """The parts of a dotted key. One that holds a dot, unless as in file.py:Class, is quoted."""
    return [quoted or bare for quoted, bare in _KEY_PART.findall(key)]


def parse_value(text: str) -> Any:
    text = text.strip()
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        if text[:1] in ("[", "{", '"', "'"):
            raise InputError(
                f"The value {text} is not valid TOML. Close its brackets and quote its text, as "
                'in ["08:00-16:00"] or {file = "prices.csv"}.'
            ) from None
        return text


def apply_overrides(document: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of `document` with each dotted key set, or removed where its value is None.

    An entry of a list is picked by its `name` or by its position from 0. Beside a population, a
    member that is not listed gets an entry, which changes the generated member of that name.
    """
    changed = copy.deepcopy(dict(document))
    generates = "population" in changed or any(
        split_key(key)[0] == "population" for key in overrides
    )
    for key, value in overrides.items():
        *path, last = split_key(key)
        holder: Any = changed
        for depth, part in enumerate(path):
            if isinstance(holder, list):
                holder = holder[_position(holder, part, key, changed, generates)]
            else:
                empty: Any = [] if (depth, part) in ((0, "members"), (1, "generators")) else {}
                holder = holder.setdefault(part, empty)
            if not isinstance(holder, dict | list):
                place = ".".join(path[: depth + 1])
                raise InputError(f"Cannot set {key}: {place} is one value. Set {place} itself.")
        slot: Any = _position(holder, last, key, changed) if isinstance(holder, list) else last
        if value is not None:
            holder[slot] = plain_value(value)
        elif isinstance(holder, list) or slot in holder:
            del holder[slot]
    return changed


def _position(
    entries: list[Any], part: str, key: str, document: Mapping[str, Any], generates: bool = False
) -> int:
    names = [str(entry.get("name")) if isinstance(entry, dict) else "" for entry in entries]
    if part in names:
        return names.index(part)
    if entries is document.get("members") and "members" in document.get("profiles", {}):
        entries.append({"name": part})  # it joins the table's row of that name
        return len(entries) - 1
    if part.isdecimal() and int(part) < len(entries):
        return int(part)
    if generates and entries is document.get("members") and not part.isdecimal():
        # Unmarked, an entry that is named like a column of the load would become the only donor.
        entries.append({"name": part, "generated": True})
        return len(entries) - 1
    hint = suggest(part, names) if any(names) else f"The list has {len(entries)} entries."
    raise InputError(f"Cannot set {key}: the scenario lists no {part!r} there. {hint}")


def plain_value(value: Any) -> Any:
    """Copy a value, with NumPy's numbers and arrays as Python's."""
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [plain_value(item) for item in value]
    if isinstance(value, Mapping):
        return {key: plain_value(item) for key, item in value.items()}
    return value
