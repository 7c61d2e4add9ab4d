"""Time series in files, and the part of them that a run needs."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gridpact.market.arrays import Floats
from gridpact.market.errors import InputError
from gridpact.scenarios.fields import Column, Series
from gridpact.scenarios.inputs import Inputs, Source
from gridpact.scenarios.problems import listing, suggest
from gridpact.scenarios.tables import Table, read_table
from gridpact.scenarios.timeline import DAY_MINUTES, Timeline, resample


@dataclass(frozen=True)
class TimeTable:
    """A wide table: the start of each interval, then a column for each series."""

    table: Table
    times: pd.DatetimeIndex
    step_minutes: int

    @property
    def label(self) -> str:
        return self.table.label

    @property
    def columns(self) -> list[str]:
        return list(self.table.cells.columns[1:])

    @property
    def first_whole_day(self) -> dt.date:
        return self.times.min().ceil("D").date()

    def values(self, columns: Sequence[str], timeline: Timeline, signed: bool = False) -> Floats:
        """The mean of each of `columns` over every interval of `timeline`."""
        needed = Timeline(timeline.start, timeline.days, self.step_minutes).times
        rows = self.times.get_indexer(needed)
        if (rows < 0).any():
            raise InputError(
                f"{self.label} has no row for {needed[rows.argmin()]:%Y-%m-%d %H:%M}. It runs from "
                f"{self.times.min():%Y-%m-%d %H:%M} to {self.times.max():%Y-%m-%d %H:%M} in steps "
                f"of {self.step_minutes} minutes. Add the row, or change time.start or time.days."
            )
        window = Table(self.label, self.table.cells.iloc[rows])
        values = np.array([window.numbers(column) for column in columns]).reshape(-1, len(rows))
        wrong = np.isnan(values) if signed else ~(values >= 0)
        if wrong.any():
            column, row = np.argwhere(wrong)[0]
            fault = "empty" if np.isnan(values[column, row]) else "negative"
            place = window.place(window.cells.index[row], columns[column])
            raise InputError(f"{place}: the reading is {fault}. Correct it, or choose another day.")
        return resample(values, len(timeline.times))


def read_time_table(source: Source) -> TimeTable:
    table = read_table(source)
    stamps = table.cells.iloc[:, 0]
    if table.cells.shape[1] < 2 or len(stamps) < 2:
        raise InputError(f"{source.label} needs a column of times, one of values, and two rows.")
    times = pd.DatetimeIndex([_parse_time(table, line, text) for line, text in stamps.items()])
    if times.has_duplicates:
        line = stamps.index[times.duplicated().argmax()]
        raise InputError(f"{source.label}, line {line}: {stamps[line]} occurs twice. Keep one.")
    step = times.sort_values().diff().min() / pd.Timedelta(minutes=1)
    if step != round(step) or DAY_MINUTES % step:
        raise InputError(
            f"{source.label} has rows {step:g} minutes apart, which does not divide a day. "
            "Resample it, to 15 or 60 minutes for example."
        )
    return TimeTable(table, times, round(step))


def _parse_time(table: Table, line: int, text: str) -> dt.datetime:
    try:
        return dt.datetime.fromisoformat(text).replace(tzinfo=None)
    except ValueError:
        place = table.place(line, table.cells.columns[0])
        raise InputError(f"{place}: {text!r} is not a time such as 2025-06-02T14:00.") from None


def resolve(series: Series, key: str, inputs: Inputs, timeline: Timeline, signed: bool) -> Floats:
    """The value of the scenario key `key` in every interval of the run."""
    if isinstance(series, Column):
        table = read_time_table(inputs.get(series.file.path, key))
        values = series.scale * table.values([_column(table, series, key)], timeline, signed)[0]
    else:
        pattern = np.atleast_1d(np.array(series, dtype=float))
        if DAY_MINUTES % len(pattern):
            raise InputError(
                f"{key} lists {len(pattern)} values, which do not divide a day evenly. "
                "Give one for each hour or each interval."
            )
        values = timeline.repeat(pattern)
    if not signed and values.min() < 0:
        raise InputError(f"{key} holds {values.min():g}, but must not be negative.")
    return values


def _column(table: TimeTable, series: Column, key: str) -> str:
    if series.column is None:
        if len(table.columns) > 1:
            raise InputError(
                f"{table.label} has the columns {listing(table.columns)}. Choose one with "
                f'{key} = {{file = "{table.label}", column = "{table.columns[0]}"}}.'
            )
        return table.columns[0]
    if series.column not in table.columns:
        hint = suggest(series.column, table.columns)
        raise InputError(f"{key}: {table.label} has no column {series.column!r}. {hint}")
    return series.column
