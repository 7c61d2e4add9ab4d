"""The columns `data.NAME` of the members table. Each holds numbers, booleans or text throughout."""

import math
import re
from collections.abc import Sequence
from typing import Any, Literal

from gridpact.scenarios.reading.numbers import is_missing, is_number, parse_number
from gridpact.scenarios.reading.table import Table

DATA = "data."
"""What the heading of such a column starts with."""

Content = Literal["numbers", "booleans", "text"]

_BOOLEANS = dict.fromkeys(("true", "wahr", "vrai", "verdadero", "vero", "waar"), True)
_BOOLEANS |= dict.fromkeys(("false", "falsch", "faux", "falso", "onwaar"), False)
"""As spreadsheets write them in several languages."""
_FAILED_NUMBER = re.compile(r"\([\d.,]+\)|[\d.,]+-|#[A-Z/0]+[!?]|[-+]?inf(inity)?", re.I)
"""An account's negative or a formula's error. Among numbers it is a fault, and not text."""
_CODE = re.compile(r"0\d+|\d{16,}")
"""Digits that a number would not keep, such as a postcode or the number of a meter."""


def content_of(table: Table, column: int, cells: Sequence[str], notes: list[str]) -> Content:
    """What the `cells` of a column hold. Words such as "n/a" do not make numbers text."""
    filled = {cell for cell in cells if cell and not is_missing(cell)}
    if not filled or any(map(_CODE.fullmatch, filled)):
        return "text"
    booleans = {cell for cell in filled if cell.casefold() in _BOOLEANS}
    numbers = set(filter(_is_quantity, filled))
    if numbers and all(map(_FAILED_NUMBER.fullmatch, filled - numbers)):
        return "numbers"
    if booleans == filled and not any(cell and is_missing(cell) for cell in cells):
        return "booleans"
    if usual := numbers or booleans:
        index = next(k for k, cell in enumerate(cells) if cell and cell not in usual)
        notes.append(
            f"{table.place(index, column)}: {cells[index]!r} is "
            f"{'not a number' if numbers else 'neither true nor false'}, so the whole column is "
            "read as text. Correct it if that is not meant."
        )
    return "text"


def typed(values: Sequence[Any], content: Content) -> list[Any]:
    """A column's values, where None is an empty cell. Numbers are `int` if all are whole."""
    if content == "booleans":
        return [value and _BOOLEANS[value.casefold()] for value in values]
    if content == "numbers" and all(v is None or v.is_integer() for v in values):
        return [None if value is None else int(value) for value in values]
    return list(values)


def _is_quantity(cell: str) -> bool:
    """A date such as 12.03.2024 has the characters of a number, but is none under either mark."""
    cell = cell.removesuffix("%").strip()
    readings = (parse_number(cell, mark) for mark in ("point", "comma"))
    return is_number(cell) and any(map(math.isfinite, readings))
