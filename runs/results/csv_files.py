"""The CSV form of result tables. Names stay text, for pandas and for spreadsheets."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

_TEXT_COLUMNS = (
    *("name", "from", "to", "band", "members", "kind", "coalition"),
    *("policy", "phase", "method", "notes"),
)
_TIME_COLUMNS = ("time", "date")
_TEXT_IN = {"asset_shares.csv": ("asset",)}
"""Elsewhere these names are free for users' metrics."""
RESERVED_COLUMNS = (*_TEXT_COLUMNS, *_TIME_COLUMNS)
"""A column with one of these names is never read as numbers."""
_MANY_ROWS = 1000
_FORMULA_STARTS = ("=", "+", "-", "@", "'")
_PANDAS = tuple(int(part) for part in pd.__version__.split(".")[:2])
_EXACT_FLOATS = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}
"""Before 3.1, pandas read the last digit of a number wrongly unless asked not to."""


def as_text(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    return f"'{text}" if text.startswith(_FORMULA_STARTS) else text


def append_csv(path: Path, table: pd.DataFrame) -> None:
    """Add rows to `path`, under a header if the file is new."""
    escaped = {
        column: table[column].map({text: as_text(text) for text in table[column].unique()})
        for column in table.columns.intersection(_text_columns(path))
    }
    if len(table) > _MANY_ROWS:
        escaped |= {name: _as_digits(table[name]) for name in table.select_dtypes("float64")}
    with path.open("a", encoding="utf-8", newline="") as file:
        header = file.tell() == 0 and [as_text(str(column)) for column in table.columns]
        table.assign(**escaped).to_csv(file, index=False, header=header, lineterminator="\n")


def _as_digits(column: pd.Series) -> pd.Series:
    """The text that pandas would write, found once for each value. Most columns repeat many."""
    codes, values = pd.factorize(column.to_numpy().view(np.int64))  # which keeps the sign of zero
    text = [repr(value) if value == value else "" for value in values.view(np.float64).tolist()]
    return pd.Series(np.array(text, object)[codes], column.index, object)


def read_csv(path: Path, columns: list[str] | None = None, zone: str | None = None) -> pd.DataFrame:
    """A whole table. Times that carry an offset are given in `zone`."""
    return _typed(pd.read_csv(path, usecols=columns, **_options(path)), path, zone)


class CsvReader:
    """The same, in parts, for a table that may not fit in memory."""

    def __init__(self, path: Path, columns: list[str] | None = None, zone: str | None = None):
        self._reader = pd.read_csv(path, usecols=columns, chunksize=20_000, **_options(path))
        self._path, self._zone = path, zone

    def __enter__(self) -> "CsvReader":
        return self

    def __exit__(self, *_: object) -> None:
        self._reader.close()

    def __iter__(self) -> Iterator[pd.DataFrame]:
        with self:
            yield from (_typed(part, self._path, self._zone) for part in self._reader)

    def take(self, rows: int) -> pd.DataFrame:
        return _typed(self._reader.get_chunk(rows), self._path, self._zone)


def _as_typed(heading: str) -> str:
    """Undo `as_text`. Folders of the first release hold their headings with no such apostrophe."""
    return heading[1:] if as_text(heading[1:]) == heading else heading


def read_header(path: Path) -> list[str]:
    """The names of a table's columns."""
    return [_as_typed(heading) for heading in pd.read_csv(path, nrows=0).columns]


def _options(path: Path) -> dict[str, Any]:
    header = pd.Index(read_header(path))
    return {
        "header": 0,
        "names": list(header),
        "dtype": dict.fromkeys(_text_columns(path) + _TIME_COLUMNS, str),
        "keep_default_na": False,
        "na_values": {column: [""] for column in header.difference(_text_columns(path))},
    } | _EXACT_FLOATS


def _text_columns(path: Path) -> tuple[str, ...]:
    return _TEXT_COLUMNS + _TEXT_IN.get(path.name, ())


def _typed(table: pd.DataFrame, path: Path, zone: str | None) -> pd.DataFrame:
    for column in table.columns.intersection(_text_columns(path)):
        table[column] = table[column].str.removeprefix("'")
    for column in table.columns.intersection(_TIME_COLUMNS):
        zoned = column == "time" and len(table) > 0 and len(table[column].iloc[0]) > 16
        times = pd.to_datetime(table[column], format="ISO8601", utc=zoned)
        table[column] = times.dt.tz_convert(zone or "UTC") if zoned else times
    return table
