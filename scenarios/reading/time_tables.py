"""From a file to its tables of time series."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from gridpact.market.arrays import Floats, Ints
from gridpact.market.errors import InputError
from gridpact.scenarios.inputs import Source
from gridpact.scenarios.limits import check_members, check_readings
from gridpact.scenarios.problems import listing
from gridpact.scenarios.reading import words
from gridpact.scenarios.reading.cache import by_content
from gridpact.scenarios.reading.channels import Channel, Grid, TimeTable, channels_of
from gridpact.scenarios.reading.columns import (
    blank_missing,
    check_formulas,
    has_digits,
    sort_columns,
    zero_idle_registers,
)
from gridpact.scenarios.reading.keys import find_keys
from gridpact.scenarios.reading.layout import Text, find_body, read_texts
from gridpact.scenarios.reading.nem12 import from_nem12, is_nem12
from gridpact.scenarios.reading.numbers import UNREADABLE, read_numbers
from gridpact.scenarios.reading.options import Options, Question
from gridpact.scenarios.reading.parts import (
    Part,
    adds_nothing,
    caption_of,
    stacked_tables,
    tables_abreast,
    tables_across,
    with_dates_in_front,
)
from gridpact.scenarios.reading.table import Table, read_table
from gridpact.scenarios.reading.times import read_times, time_columns
from gridpact.scenarios.reading.unfolding import Across, find_across
from gridpact.scenarios.reading.zones import on_stated_clock


def read_time_table(source: Source, options: Options) -> TimeTable:
    """The file as one table."""
    return _read(source, _for_parsing(options), False)[0]


def read_time_tables(source: Source, options: Options) -> Sequence[TimeTable]:
    """Each table of a file that may have several, one under or beside another."""
    return _read(source, _for_parsing(options), True)


def _for_parsing(options: Options) -> Options:
    parsing = replace(options, stamps=None, timezone=None, run_zone=None)
    return replace(parsing, gaps=None, duplicates=None, negatives=None)


@by_content
def _read(source: Source, options: Options, apart: bool) -> Sequence[TimeTable]:
    notes, warnings = list[str](), list[str]()
    table = read_table(source, options, notes)
    if is_nem12(table):
        table = from_nem12(table, notes, warnings)
        file = _time_table(table, [], options, notes)
        return [replace(file, marks="start", warnings=warnings, is_nem12=True)]
    body, titles = find_body(table, options, notes)

    def read(parts: Sequence[Part]) -> list[TimeTable]:
        return [_time_table(part, above, options, [*notes]) for part, above in parts]

    try:
        across = tables_across(body) if apart else [body]
        whole = read([(own, titles) for part in across for own in tables_abreast(part)])
    except InputError:
        if not apart or len(stacked := stacked_tables(table, body, titles, options)) < 2:
            raise
        return _captioned(read(stacked), stacked)
    if not apart:
        with suppress(Question):  # about a table of totals at the end, say, which is not read
            if whole[0].interrupted:
                _check_same_columns(stacked_tables(table, body, titles, options))
        return [_side_by_side(body, whole)]
    stacked = stacked_tables(table, body, titles, options) if whole[0].interrupted else []
    if _are_several(stacked, body, whole[0]):
        return _captioned(read(stacked), stacked)
    return whole


def _captioned(files: Sequence[TimeTable], parts: Sequence[Part]) -> list[TimeTable]:
    return [replace(f, caption=caption_of(own)) for f, (_, own) in zip(files, parts, strict=True)]


def _are_several(stacked: Sequence[Part], body: Table, whole: TimeTable) -> bool:
    """Whether `stacked` tables are more than the pages of `whole`."""
    if any(list(part.header) != list(body.header) for part, _ in stacked):
        return True
    if len(stacked) < 2:
        return False
    # A table that names its members needs no title to say whose it is.
    names = {words.without_unit(channel.name) for channel in whole.channels}
    names_members = sum(not words.names_a_measure(name) for name in names) > 1
    first, *others = (titles for _, titles in stacked)
    units = {words.unit_in_remarks(own) for own in others} - {None, words.unit_in_remarks(first)}
    retitled = not names_members and not all(adds_nothing(own, first) for own in others)
    return bool(units) or retitled or _contradicts_itself(whole)


def _check_same_columns(stacked: Sequence[Part]) -> None:
    """Read as one table, blocks must not change their columns' order or unit."""
    for (one, above), (other, titles) in pairwise(stacked):
        names = [sorted(map(words.without_unit, part.header)) for part in (one, other)]
        same_unit = words.unit_in_remarks(titles) in (None, words.unit_in_remarks(above))
        if names[0] == names[1] and not (list(one.header) == list(other.header) and same_unit):
            raise InputError(
                f"{other.place(0)}: another table starts here, in another unit or order of "
                "columns. Run gridpact import on the file, and use its profiles."
            )


def _side_by_side(body: Table, files: Sequence[TimeTable]) -> TimeTable:
    """Tables that stand beside one another as one, in which each series keeps its own times."""
    if len(files) == 1:
        return files[0]
    channels, strays, slipped = list[Channel](), list[int](), set[int]()
    for file in files:
        rows = np.searchsorted(body.lines, file.table.lines)
        groups = {c.group: replace(c.group, rows=rows[c.group.rows]) for c in file.channels}
        channels += [replace(channel, group=groups[channel.group]) for channel in file.channels]
        strays += rows[list(file.strays)].tolist()
        slipped |= {*rows[list(file.slipped)].tolist()}
    return replace(
        files[0], table=body, channels=channels, strays=strays, slipped=frozenset(slipped)
    )


def _contradicts_itself(file: TimeTable) -> bool:
    """Whether many times have two different readings, which a change of clock does not explain."""
    for group in dict.fromkeys(channel.group for channel in file.channels):
        rows = pd.DataFrame(group.values[:, :20]).assign(at=group.clock_s).drop_duplicates()
        if rows["at"].duplicated().mean() > 0.02:
            return True
    return False


def _time_table(
    table: Table, titles: Sequence[Sequence[str]], options: Options, notes: list[str]
) -> TimeTable:
    check_members(len(table.header) - 1, f"{table.label} has", "columns")
    check_readings(len(table) * (len(table.header) - 1), f"{table.label} has")
    if across := find_across(table):
        table = with_dates_in_front(table, across.columns)
        across = find_across(table) or across
        names = dict(zip(across.columns, across.labels, strict=True)) if across.numbered else {}
        header = [f"period {names[k]}" if k in names else n for k, n in enumerate(table.header)]
        table = replace(table, header=[name or "name" for name in header])
    grid = _across(table, across, options, notes) if across else _down(table, options, notes)
    timed, values, texts = grid.timed, grid.values, grid.texts
    footers = [table.row(k) for k in range(timed[-1] + 1, len(table))[:100]]
    around = [*titles, *footers]
    remarks = " ".join(cell for row in around for cell in row if cell)
    if len(slipped := table.overlong()) > len(timed) / 2:
        raise InputError(table.slipped(slipped[0]))
    values[slipped] = UNREADABLE
    check_formulas(table, texts, timed)
    blank_missing(table, texts, values, notes)
    zones = [texts.pop(k) for k in list(texts) if words.ZONE.search(words.fold(table.header[k]))]
    if grid.counts is not None:  # from each row of the table to each time of the calendar
        starts, rows = np.unique(grid.firsts, return_index=True)
        rows = np.repeat(rows, np.diff(starts, append=len(grid.times.stamps.clock_s)))
        zones = [Text(text.codes[rows], text.distinct) for text in zones]
    times = on_stated_clock(grid.times, remarks, zones, table.label, notes)
    if not across:
        zero_idle_registers(list(grid.headings.values()), values)
    instants = times.stamps.clock_s + np.nan_to_num(times.stamps.offset_s)
    keys = find_keys(table, texts, instants[grid.firsts], timed)
    if keys is None and (unused := [table.header[k] for k in texts if has_digits(texts[k])]):
        notes.append(f"{table.label}: {listing(unused)} holds text, not readings, and is unused.")
    channels = channels_of(table, replace(grid, times=times), keys, around, options)
    strays = np.setdiff1d(np.arange(timed[-1]), timed, assume_unique=True).tolist()
    strays += [k for k in range(timed[-1] + 1, len(table))[:1] if table.records[k][0].isdigit()]
    strays = [k for k in strays if np.isfinite(values[k]).any()]
    said = times.marks, times.year, times.zone or table.zone
    broken = len(timed) < len(table)
    return TimeTable(table, channels, *said, remarks, notes, strays, frozenset(slipped), broken)


def _timed_rows(clock_s: Floats, label: str) -> Ints:
    if len(timed := np.flatnonzero(~np.isnan(clock_s))) < 2:
        raise InputError(f"{label} needs at least two rows with a date and a time.")
    return timed


def _down(table: Table, options: Options, notes: list[str]) -> Grid:
    """A table with a time on each row."""
    times = read_times(table, options, notes)
    timed = _timed_rows(times.stamps.clock_s, table.label)
    numeric, textual = sort_columns(table, times, timed)
    values = read_numbers(table, numeric, options, notes)
    headings = {column: table.header[column] for column in numeric}
    return Grid(times, timed, values, headings, read_texts(table, textual), np.arange(len(table)))


def _across(table: Table, across: Across, options: Options, notes: list[str]) -> Grid:
    """A table with a column for each time. The times of a day are read once for all its rows."""
    front = replace(table, header=table.header[: across.columns[0]])
    kinds, parts = time_columns(front, replace(options, header_row=None))
    dating = sorted({*kinds, *parts.values()})
    texts = read_texts(table, range(len(front.header)))
    values = read_numbers(table, across.columns, options, notes)
    counts = across.counts(values)
    zones = [k for k in texts if words.ZONE.search(words.fold(table.header[k]))]
    days = pd.DataFrame({k: texts[k].codes for k in (*dating, *zones)} | {-1: counts})
    day = days.groupby(list(days), sort=False).ngroup().to_numpy()
    examples = np.unique(day, return_index=True)[1]
    times = read_times(across.calendar(table, dating, examples, counts[examples]), options, notes)
    _timed_rows(times.stamps.clock_s, table.label)
    firsts = (np.cumsum(counts[examples]) - counts[examples])[day]
    timed = np.flatnonzero(~np.isnan(times.stamps.clock_s[firsts]))
    texts = {column: text for column, text in texts.items() if column not in dating}
    headings = {across.columns[0]: across.heading}
    return Grid(times, timed, values, headings, texts, firsts, counts, across.columns)
