"""The series in a file, wide or long, each with its name, its unit and its stamps as written."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from gridpact.market.arrays import Floats, Ints
from gridpact.market.errors import InputError
from gridpact.scenarios.inputs import Source
from gridpact.scenarios.limits import check_members, check_readings
from gridpact.scenarios.problems import listing
from gridpact.scenarios.reading import words
from gridpact.scenarios.reading.cache import by_content
from gridpact.scenarios.reading.keys import find_keys
from gridpact.scenarios.reading.layout import (
    Text,
    Times,
    find_body,
    read_texts,
    read_times,
    sample_rows,
)
from gridpact.scenarios.reading.numbers import UNREADABLE, is_missing, is_number, read_numbers
from gridpact.scenarios.reading.options import Options
from gridpact.scenarios.reading.table import Table, read_table
from gridpact.scenarios.reading.zones import on_stated_clock

_MOST_TEXT_COLUMNS = 30


@dataclass(frozen=True, eq=False)
class Group:
    """Series that have the same stamps, in the order of the file."""

    clock_s: Ints
    offset_s: Floats
    length_s: Floats | None
    midnight_s: Ints | None  # of each stamp's day, if the file numbers its hours or periods
    values: Floats  # (stamps, series)
    rows: Ints  # of the table, for each of `values`
    placed: dict[Any, Any] = field(default_factory=dict)  # what `tracks` has made of it


@dataclass(frozen=True, eq=False)
class Channel:
    """One series. In a long table, `key` is the name on its rows."""

    key: str | None
    heading: str
    unit: str | None
    column: int
    group: Group
    position: int

    @property
    def name(self) -> str:
        return self.key or self.heading


@dataclass(frozen=True, eq=False)
class TimeTable:
    table: Table
    channels: Sequence[Channel]
    marks: str | None  # whether the headings put stamps at an interval's "start" or "end"
    has_year: bool
    zone: str | None  # if the file names one
    remarks: str  # the titles and footers
    notes: Sequence[str]
    strays: Sequence[int]  # rows among the readings that have no time
    slipped: frozenset[int]

    @property
    def label(self) -> str:
        return self.table.label

    @cached_property
    def headings(self) -> dict[str, list[Channel]]:
        found: dict[str, list[Channel]] = {}
        for channel in self.channels:
            found.setdefault(channel.heading, []).append(channel)
        return found


def read_time_table(source: Source, options: Options) -> TimeTable:
    parsing = replace(options, stamps=None, timezone=None, run_zone=None)
    return _read(source, replace(parsing, gaps=None, duplicates=None, negatives=None))


@by_content
def _read(source: Source, options: Options) -> TimeTable:
    notes: list[str] = []
    table, titles = find_body(read_table(source, options, notes))
    check_members(len(table.header) - 1, f"{source.label} has", "columns")
    check_readings(len(table) * (len(table.header) - 1), f"{source.label} has")
    times = read_times(table, options, notes)
    timed = np.flatnonzero(~np.isnan(times.stamps.clock_s))
    if len(timed) < 2:
        raise InputError(f"{source.label} needs at least two rows with a date and a time.")
    footers = [table.row(k) for k in range(timed[-1] + 1, len(table))[:100]]
    remarks = " ".join(cell for row in titles + footers for cell in row if cell)

    numeric, textual = _sort_columns(table, times, timed)
    values, slipped = read_numbers(table, numeric, options, notes), table.overlong()
    if len(slipped) > len(timed) / 2:
        raise InputError(table.slipped(slipped[0]))
    values[slipped] = UNREADABLE
    texts = read_texts(table, textual) if textual else {}
    _check_formulas(table, texts, timed)
    _blank_missing(table, texts, values, notes)
    headed = {table.header[k]: text for k, text in texts.items()}
    times = on_stated_clock(times, remarks, headed, source.label, notes)
    texts = {k: texts[k] for k in texts if not words.ZONE.search(words.fold(table.header[k]))}
    units = {k: _heading_unit(table.header[k], titles + footers) for k in numeric}
    if not any(units.values()):
        units = dict.fromkeys(numeric, words.unit_in_remarks(titles + footers))
    keys = find_keys(
        table, texts, times.stamps.clock_s + np.nan_to_num(times.stamps.offset_s), timed
    )
    if keys is None and (unused := [table.header[k] for k in texts if _has_digits(texts[k])]):
        notes.append(f"{source.label}: {listing(unused)} holds text, not readings, and is unused.")
    channels = _channels(table, times, timed, values, units, keys, _unit_column(texts))
    strays = np.setdiff1d(np.arange(timed[-1]), timed).tolist()
    strays += [k for k in range(timed[-1] + 1, len(table))[:1] if table.records[k][0].isdigit()]
    strays = [k for k in strays if np.isfinite(values[k]).any()]
    said = times.marks, times.has_year, times.zone
    return TimeTable(table, channels, *said, remarks, notes, strays, frozenset(slipped))


def _check_formulas(table: Table, texts: dict[int, Text], timed: Ints) -> None:
    for column, text in texts.items():
        if table.workbook and re.match(r"=.*[A-Z]\$?\d", text.distinct[text.codes[timed[-1]]]):
            raise InputError(
                f"{table.place(timed[-1], column)} holds a formula whose value was not saved. "
                "Open the workbook in a spreadsheet program, and save it again."
            )


def _blank_missing(table: Table, texts: dict[int, Text], values: Floats, notes: list[str]) -> None:
    """A 0 on a row whose status is "Missing" is no reading."""
    for column, text in texts.items():
        if not words.STATUS.search(words.fold(table.header[column])):
            continue
        says = np.array([bool(words.NO_READING.search(words.fold(c))) for c in text.distinct])
        rows = np.flatnonzero(says[text.codes])
        rows = rows[(values[rows] == 0).any(axis=1)]
        values[rows] = np.where(values[rows] == 0, np.nan, values[rows])
        for first in rows[:1]:
            notes.append(
                f"{table.place(first, column)} says {table.cell(first, column)!r}, so the 0 there "
                f"counts as a gap. There are {len(rows):,} such rows."
            )


def _has_digits(text: Text) -> bool:
    return len(text.distinct) > 2 and sum(c[:1].isdigit() for c in text.distinct[:20]) > 2


def _sort_columns(table: Table, times: Times, timed: Ints) -> tuple[list[int], list[int]]:
    """The columns of readings, and those of text."""
    body = table.under(table.header, timed[0], timed[-1] + 1)
    rows = sample_rows(body)
    repeats = len(np.unique(times.stamps.clock_s[timed])) < 0.75 * len(timed)
    unfolded = table.lines[0] == table.lines[1]
    numeric, textual = [], []
    for column, heading in enumerate(table.header):
        cells = [row[column] for row in rows if not is_missing(row[column])]
        if column in times.columns or not (heading or cells):
            continue
        if not heading and any(map(is_number, cells)):
            if column:  # the first may count the rows
                raise InputError(
                    f"{table.label}: column {column + 1} has numbers but no name. Name it."
                )
            continue
        if (
            (unfolded and column < len(table.header) - 1)
            or _names_rows(heading, cells, repeats)
            or (cells and not any(map(is_number, cells)))
        ):
            textual.append(column)
        elif cells or not words.is_no_reading(heading):
            numeric.append(column)
    if not numeric:
        first = next((k for k in textual if table.cell(timed[0], k)[:1].isdigit()), None)
        example = "" if first is None else f", only text such as {table.cell(timed[0], first)!r}"
        raise InputError(
            f"{table.label} has no column of numbers under a name{example}. Give each series a "
            "heading, and write its readings as in 1.5, with the unit in the heading."
        )
    for name, count in Counter(table.header[k] for k in numeric).items():
        if count > 1:
            raise InputError(f"{table.label} has two columns named {name!r}. Rename one.")
    return numeric, textual[:_MOST_TEXT_COLUMNS]


def _names_rows(heading: str, cells: Sequence[str], repeats: bool) -> bool:
    """A column "home" of whole numbers names the rows only if each time has several."""
    if not cells or not all(map(str.isdigit, cells)):
        return False
    if len(cells[0]) > 10 or (
        len(cells[0]) > 6 and len(set(cells)) == 1 and not words.unit_of(heading)
    ):
        return True  # the number of a meter or an account
    name = words.fold(heading)
    if words.IDENTIFIER.fullmatch(name):
        return True
    explicit = re.search(r"(name|id|no|number|code|ean|mpan|nmi)$", name)
    return bool(words.NAME.fullmatch(name) and (repeats or explicit))


def _heading_unit(heading: str, remarks: Sequence[Sequence[str]]) -> str | None:
    """The unit in a heading, or in a legend such as "P: PV system power (W)"."""
    legends = (" ".join(row) for row in remarks if row[0].startswith(f"{heading}:"))
    return words.unit_of(heading) or words.unit_of(next(legends, ""))


def _unit_column(texts: dict[int, Text]) -> Text | None:
    for text in texts.values():
        if any(map(words.as_unit, text.distinct[:20])) and len(text.distinct) < 20:
            return text
    return None


def _channels(
    table: Table,
    times: Times,
    timed: Ints,
    values: Floats,
    units: dict[int, str | None],
    keys: Text | None,
    unit_column: Text | None,
) -> list[Channel]:
    clock_s, offset_s = times.stamps.clock_s, times.stamps.offset_s
    alike: dict[bytes, list[Ints]] = {}
    for rows in _rows_by_key(table, keys, timed):
        alike.setdefault(clock_s[rows].tobytes() + offset_s[rows].tobytes(), []).append(rows)
    channels = []
    for members in alike.values():
        first, rows = members[0], np.array(members).T
        group = Group(
            clock_s[first].astype(np.int64),
            offset_s[first],
            None if times.length_s is None else times.length_s[first],
            None if times.midnight_s is None else times.midnight_s[first].astype(np.int64),
            values if len(first) == len(values) else values[rows].reshape(len(first), -1),
            np.broadcast_to(rows[..., None], (*rows.shape, len(units))).reshape(len(first), -1),
        )
        for k, own in enumerate(members):
            key = None if keys is None else keys.distinct[keys.codes[own[0]]]
            stated = _unit_of_rows(table, unit_column, own) or words.unit_of(key or "")
            channels += [
                Channel(key, table.header[column], unit or stated, column, group, position)
                for position, (column, unit) in enumerate(units.items(), k * len(units))
            ]
    return sorted(channels, key=lambda channel: channel.group.rows[0, channel.position])


def _rows_by_key(table: Table, keys: Text | None, timed: Ints) -> list[Ints]:
    if keys is None:
        return [timed]
    check_members(len(keys.distinct), f"{table.label} has", "names")
    ordered = timed[np.argsort(keys.codes[timed], kind="stable")]
    return np.split(ordered, np.flatnonzero(np.diff(keys.codes[ordered])) + 1)


def _unit_of_rows(table: Table, units: Text | None, rows: Ints) -> str | None:
    if units is None:
        return None
    found = {units.distinct[code].casefold() for code in np.unique(units.codes[rows])} - {""}
    if len(found) > 1:
        raise InputError(
            f"{table.label} mixes the units {listing(sorted(found))} in one series. Convert them "
            "to one, or split the file."
        )
    return words.as_unit(found.pop()) if found else None
