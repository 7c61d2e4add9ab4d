"""Tables that spare themselves a date and a time on every row, rewritten to have both."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gridpact.scenarios.reading.stamps import kind_of, parse_times, without_bare_ranges
from gridpact.scenarios.reading.table import Table, clean, join_cells

_HOUR_ENDING = re.compile(r"(?:he|hour[ _]?ending)[ _]?(0?[1-9]|1\d|2[0-4])(?::00)?", re.I)
_DATES_WITHIN = 6


def stamps_across(header: Sequence[str]) -> list[int]:
    """The columns that are headed by a time, if the table is laid out so."""
    if len(header) < 13 or not kind_of(_as_time(header[len(header) // 2])):
        return []
    cells = without_bare_ranges([_as_time(cell) for cell in header])
    return [column for column, cell in enumerate(cells) if kind_of(cell)]


def one_reading_a_row(table: Table) -> Table:
    """Unfold a table that has a column for each time, and a row for each day or member."""
    if not (across := stamps_across(table.header)):
        return table
    times = list(without_bare_ranges([_as_time(table.header[column]) for column in across]))
    clock_s = parse_times(times).clock_s
    if clock_s[-1] == 0 < clock_s[0]:
        times[-1] = "24:00"
    records = []
    for row in table.split(table.records):
        row += [""] * (len(table.header) - len(row))
        front = row[: across[0]]
        records += [
            join_cells([*front, time, row[column]], table.delimiter)
            for time, column in zip(times, across, strict=True)
        ]
    names = [name or "name" for name in table.header[: across[0]]]
    lines = np.repeat(table.lines, len(across))
    return replace(table, records=records, lines=lines, header=[*names, "time", "value"])


def _as_time(heading: str) -> str:
    """HE01, the hour ending at one, starts at 00:00."""
    found = _HOUR_ENDING.fullmatch(heading)
    return f"{int(found[1]) - 1:02}:00" if found else heading


def with_every_date(table: Table, start: int, top: Sequence[Sequence[str]]) -> Table | None:
    """Copy dates down, if the rows `top`, from `start` on, have one only where a day begins."""
    if len(top) < 3:
        return None
    kinds = [
        [kind_of(cell) if cell else "empty" for cell in row[:_DATES_WITHIN]] for row in top[:3]
    ]
    columns = list(zip(*kinds, strict=False))
    dates = [k for k, own in enumerate(columns) if own[0] in ("date", "stamp")]
    dates = [k for k in dates if columns[k][1:] == ("empty", "empty")]
    if not dates or ("time",) * 3 not in columns:
        return None
    dated, timed = dates[0], columns.index(("time",) * 3)
    records, date = list(table.records), ""
    for index, row in enumerate(table.split(table.records[start:]), start):
        if len(row) > max(dated, timed) and kind_of(clean(row[timed])) == "time":
            date = row[dated] = clean(row[dated]) or date
            records[index] = join_cells(row, table.delimiter)
    return replace(table, records=records)
