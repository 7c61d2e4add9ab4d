"""Where a time series stands in its file: the header, the remarks around it, and the times."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gridpact.market.arrays import Floats, Ints
from gridpact.market.errors import InputError
from gridpact.scenarios.reading import words
from gridpact.scenarios.reading.nem12 import from_nem12, is_nem12
from gridpact.scenarios.reading.numbers import is_number
from gridpact.scenarios.reading.options import Options
from gridpact.scenarios.reading.stamps import (
    DAY_S,
    Stamps,
    kind_of,
    parse_stamps,
    parse_times,
    without_bare_ranges,
)
from gridpact.scenarios.reading.table import Table, clean, filled, trimmed
from gridpact.scenarios.reading.unfolding import (
    PERIODS_A_DAY,
    one_reading_a_row,
    stamps_across,
    with_every_date,
)

MOST_TITLE_ROWS = 200
ANY_YEAR = 2025
_TIME_COLUMNS_WITHIN = 12
"""How far from either edge of a wide table its times may stand."""


@dataclass(frozen=True)
class Text:
    """A column of text, with each distinct cell held once."""

    codes: Ints
    distinct: Sequence[str]


@dataclass(frozen=True)
class Times:
    """The stamp of every row, and what the headings say about it."""

    stamps: Stamps
    columns: Sequence[int]  # all that hold times, and so no readings
    marks: str | None = None  # "start" or "end"
    length_s: Floats | None = None
    has_year: bool = True
    heading: str = ""  # of the columns that gave the stamps
    zone: str | None = None
    midnight_s: Floats | None = None  # of each row's day, if hours or periods are numbered


def read_texts(table: Table, columns: Sequence[int]) -> dict[int, Text]:
    cells, texts = np.concatenate(list(table.blocks(columns))), {}
    for column, raw in zip(columns, cells.T, strict=True):
        codes, distinct = pd.factorize(raw)
        merged, cleaned = pd.factorize(np.array([clean(cell) for cell in distinct], dtype=object))
        texts[column] = Text(merged[codes], cleaned.tolist())
    return texts


def find_body(table: Table) -> tuple[Table, list[list[str]]]:
    """The rows from the first reading on, under their header, and the titles above it."""
    table = from_nem12(table) if is_nem12(table) else table
    top = [table.row(k) for k in range(min(len(table), 4))]
    for index in range(min(len(table) - 1, MOST_TITLE_ROWS)):
        top += [table.row(k) for k in range(len(top), min(len(table), index + 8))]
        start = index + 1 + words.is_units_row(top[index + 1])
        if dated := with_every_date(table, start, top[start : start + 3]):
            return find_body(dated)
        if _heads(top[index], top[start : start + 6]):
            header = top[index]
            if start > index + 1:
                units = top[index + 1] + [""] * len(header)
                header = [_with_unit(name, unit) for name, unit in zip(header, units, strict=False)]
            return one_reading_a_row(table.under(trimmed(header), start)), top[:index]
    if any(map(kind_of, top[0])) and len(top) > 1 and any(map(kind_of, top[1])):
        raise InputError(
            f"{table.place(0)}: the readings start with no header. Add a row that names the "
            "columns, such as time,home."
        )
    raise InputError(
        f"{table.label} has no column of dates and times under a header; its last row begins "
        f"{table.records[-1][:40]!r}. Give each row a time such as 2025-06-02 14:00, and separate "
        "cells with commas, semicolons or tabs."
    )


def _with_unit(name: str, unit: str) -> str:
    return f"{name} ({unit.strip('()[]')})" if name and unit.strip("-") else name


def _heads(row: list[str], below: list[list[str]]) -> bool:
    """Whether `row` is the header of the time series whose first rows are `below`."""
    if not below or not filled(row) or 2 * len(trimmed(row)) < filled(below[0]) or len(row) < 2:
        return False
    if stamps_across(row):
        return True
    if {"month", "day"} <= _parts(row).keys():
        return sum(map(is_number, below[0])) > 3
    for column in _near_edges(len(row)):
        cells = [other[column] if column < len(other) else "" for other in below]
        dated = [kind_of(cell) in ("date", "stamp") for cell in cells]
        if says_time := words.TIME.search(words.fold(row[column])):
            dated = [d or (is_number(c) and len(c) > 4) for d, c in zip(dated, cells, strict=True)]
        if kind_of(row[column]) or sum(dated) <= len(dated) / 2:
            continue
        # A first row with a broken time still has numbers, as a second header has not.
        numbers = [c for c in below[0] if is_number(c)]
        broken = says_time and numbers and dated[1:2] == [True]
        has_readings = any(is_number(cell) for other in below for cell in other)
        if (dated[0] or broken) and (has_readings or (says_time and all(dated))):
            return True
    return False


def _near_edges(width: int) -> list[int]:
    return [k for k in range(width) if min(k, width - 1 - k) < _TIME_COLUMNS_WITHIN]


def _parts(header: Sequence[str]) -> dict[str, int]:
    """The columns that hold the year, the month and so on."""
    found: dict[str, int] = {}
    for column in _near_edges(len(header)):
        name = re.sub(
            r"_(ending|beginning|of_day|utc|local|number)|^settlement_?",
            "",
            words.fold(header[column]),
        )
        for part, spellings in words.PARTS.items():
            if spellings.fullmatch(name) and name.isalpha():
                found.setdefault(part, column)
    return found


def sample_rows(table: Table) -> list[list[str]]:
    """Rows from all over the body, padded to its width."""
    width = len(table.header)
    count = 30 if width < 1000 else 6
    chosen = np.unique(np.linspace(0, len(table) - 1, count).astype(int))
    return [(table.row(k) + [""] * width)[:width] for k in chosen]


def read_times(table: Table, options: Options, notes: list[str]) -> Times:
    rows = sample_rows(table)
    kinds, parts = _time_columns(table.header, rows), _parts(table.header)
    parts = {part: k for part, k in parts.items() if any(row[k].isdigit() for row in rows)}
    dated = [column for column, kind in kinds.items() if kind != "time"]
    if not dated and not {"month", "day"} <= parts.keys():
        raise InputError(
            f"{table.label} has no column of dates. Give each row a time such as 2025-06-02 14:00."
        )
    columns = sorted({*kinds, *parts.values()})
    texts = read_texts(table, columns)
    timed = [column for column in kinds if kinds[column] == "time"]
    if not dated:
        times = Times(_from_parts(texts, parts, table.label, options), columns)
        times = replace(times, has_year="year" in parts)
        return _with_time_of_day(times, table, texts, timed, parts)

    dated.sort(key=lambda k: (-(len(texts[k].distinct) > 1), _side(table, k) == "end", k))
    dated.sort(key=lambda k: (_is_bookkeeping(table.header[k]), kinds[k] == "date"))
    first = _stamps(texts[dated[0]], table, options, notes)
    times = Times(first, columns, _side(table, dated[0]), heading=table.header[dated[0]])
    if not np.any(first.clock_s % DAY_S > 0):
        return _with_time_of_day(times, table, texts, timed, parts)
    if ends := [k for k in dated[1:] if _side(table, k) == "end" and kinds[k] != "date"]:
        last = _stamps(texts[ends[0]], table, options, [])
        length_s = last.clock_s - first.clock_s - np.nan_to_num(last.offset_s - first.offset_s)
        return replace(times, marks="start", length_s=length_s)
    return times


def _time_columns(header: Sequence[str], rows: Sequence[Sequence[str]]) -> dict[int, str]:
    kinds = {}
    for column in _near_edges(len(header)):
        cells = without_bare_ranges([row[column] for row in rows])
        found = [kind for kind in map(kind_of, cells) if kind]
        serial = sum(is_number(cell) and len(cell) > 4 for cell in cells) > len(rows) / 2
        if len(found) > len(rows) / 3:
            kinds[column] = "stamp" if "stamp" in found else found[0]
        elif words.TIME.search(words.fold(header[column])) and serial:
            kinds[column] = "number"
    if {"stamp", "date"} & {*kinds.values()}:  # then "Time house (kW)" is a reading
        return {column: kind for column, kind in kinds.items() if kind != "number"}
    return kinds


def _is_bookkeeping(heading: str) -> bool:
    return bool(words.BOOKKEEPING.search(words.fold(heading)))


def _side(table: Table, column: int) -> str | None:
    name = words.fold(words.spaced(table.header[column]))
    return "start" if words.START.search(name) else "end" if words.END.search(name) else None


def _spread(stamps: Stamps, text: Text) -> Stamps:
    return Stamps(stamps.clock_s[text.codes], stamps.offset_s[text.codes])


def _stamps(text: Text, table: Table, options: Options, notes: list[str]) -> Stamps:
    cells = without_bare_ranges(text.distinct)
    return _spread(parse_stamps(cells, table.label, options, notes, numbers=True), text)


def _numbers(text: Text) -> Floats:
    cells = pd.Series(text.distinct, dtype=object)
    return pd.to_numeric(cells, errors="coerce").to_numpy(float)[text.codes]


def _from_parts(
    texts: dict[int, Text], parts: dict[str, int], label: str, options: Options
) -> Stamps:
    month, day = (_numbers(texts[parts[part]]) for part in ("month", "day"))
    year = _numbers(texts[parts["year"]]) if "year" in parts else options.year or ANY_YEAR
    codes, numbers = pd.factorize(np.nan_to_num(10_000 * year + 100 * month + day))
    stamps = parse_stamps([f"{number:.0f}" for number in numbers], label, options, [])
    return _spread(stamps, Text(codes, ()))


def _with_time_of_day(
    times: Times, table: Table, texts: dict[int, Text], timed: list[int], parts: dict[str, int]
) -> Times:
    """Add to dates the time that stands in another column, or in several."""
    date_s = times.stamps.clock_s
    timed = sorted(timed, key=lambda column: _side(table, column) == "end")
    headings = [table.header[column] for column in timed[:1] or parts.values()]
    times = replace(times, heading=" ".join([*headings, times.heading]))
    if timed:
        clocks = [
            _spread(parse_times(without_bare_ranges(texts[k].distinct)), texts[k]) for k in timed
        ]
        stamps = Stamps(date_s + clocks[0].clock_s, clocks[0].offset_s)
        if len(timed) > 1 and _side(table, timed[-1]) == "end":
            length_s = (clocks[-1].clock_s - clocks[0].clock_s) % DAY_S
            return replace(times, stamps=stamps, marks="start", length_s=length_s)
        return replace(times, stamps=stamps, marks=_side(table, timed[0]))
    if "hour" in parts and "minute" in parts:
        hour, minute = (_numbers(texts[parts[part]]) for part in ("hour", "minute"))
        clock_s = date_s + np.where((hour >= 0) & (hour <= 24), 3600 * hour + 60 * minute, np.nan)
        marks = _side(table, parts["hour"])
        return replace(times, stamps=replace(times.stamps, clock_s=clock_s), marks=marks)
    if (column := parts.get("hour", parts.get("period"))) is None:
        return times
    return _numbered(times, _numbers(texts[column]), "hour" in parts, _side(table, column))


def _numbered(times: Times, number: Floats, hours: bool, marks: str | None) -> Times:
    """Hours or periods that are numbered through the day, from 0 or 1. A day may have 25 hours."""
    count = 24 if hours else min(PERIODS_A_DAY, key=lambda count: abs(count - np.nanmax(number)))
    from_one = 0 not in number and (not hours or 24 in number or (1 in number and 23 in number))
    number = np.where((number >= 0) & (number - from_one < count * 25 / 24), number, np.nan)
    if hours:
        marks = "end" if from_one else marks
    else:
        number, marks = number - from_one, "start"
    midnight_s = times.stamps.clock_s
    stamps = replace(times.stamps, clock_s=midnight_s + number * DAY_S / count)
    return replace(times, stamps=stamps, marks=marks, midnight_s=midnight_s)
