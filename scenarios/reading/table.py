"""Rows of text cells, from CSV, TSV or xlsx.

A row is kept as one string and split when it is needed, since a string for each cell would take
ten times the size of the file.
"""

import csv
import io
import re
import statistics
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gridpact.market.arrays import Ints
from gridpact.market.errors import InputError
from gridpact.scenarios.inputs import Source
from gridpact.scenarios.reading.options import Options
from gridpact.scenarios.reading.text import decode
from gridpact.scenarios.reading.workbook import sheet_rows

Cells = np.ndarray[Any, np.dtype[np.object_]]

_DELIMITERS = "\t;|,"
_BLOCK_CELLS = 200_000
_NOT_TABLES = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook",
    b"%PDF": "a PDF document",
    b"\x1f\x8b": "a compressed archive",
    b"PAR1": "a Parquet file",
    b"<?xml": "XML",
    b"<!DOCTYPE": "a web page",
    b"<html": "a web page",
}
_FILLED = re.compile(r'[^\s,;|"\0]')
_AS_TEXT = re.compile(r"""="(.*)"|'([-=+@'].*)""")
"""The two ways of keeping a spreadsheet from evaluating a cell."""


@dataclass(frozen=True)
class Table:
    """The rows that are not empty, each with its line in the file."""

    label: str
    records: Sequence[str]
    lines: Ints
    delimiter: str
    workbook: bool = False
    header: Sequence[str] = ()

    def __len__(self) -> int:
        return len(self.records)

    def row(self, index: int) -> list[str]:
        return [clean(cell) for cell in next(self.split([self.records[index]]))]

    def cell(self, index: int, column: int) -> str:
        cells = next(self.split([self.records[index]]))
        return clean(cells[column]) if column < len(cells) else ""

    def line(self, index: int | np.integer) -> str:
        return f"{'row' if self.workbook else 'line'} {self.lines[index]}"

    def place(self, index: int, column: int | None = None) -> str:
        place = f"{self.label}, {self.line(index)}"
        return place if column is None else f"{place}, column {self.header[column]!r}"

    def under(self, header: Sequence[str], start: int, stop: int | None = None) -> "Table":
        """The rows from `start` to `stop`, with their columns named."""
        rows = slice(start, stop)
        return replace(self, records=self.records[rows], lines=self.lines[rows], header=header)

    def split(self, records: Iterable[str]) -> Iterator[list[str]]:
        for record in records:
            if '"' in record:
                yield _split_quoted(record, self.delimiter)
            else:
                yield record.split(self.delimiter)

    def blocks(self, columns: Sequence[int]) -> Iterator[Cells]:
        """The untrimmed cells of `columns`, some rows at a time. A short row is padded."""
        width = len(self.header)
        size = max(_BLOCK_CELLS // width, 1)
        for start in range(0, len(self), size):
            cells: list[str] = []
            for row in self.split(self.records[start : start + size]):
                cells += row if len(row) == width else (row + [""] * width)[:width]
            yield np.array(cells, dtype=object).reshape(-1, width)[:, list(columns)]

    def overlong(self) -> list[int]:
        """The rows with something beyond the header, whose cells have therefore slipped."""
        width = len(self.header)
        return [
            index
            for index, record in enumerate(self.records)
            if record.count(self.delimiter) >= width and any(self.row(index)[width:])
        ]

    def slipped(self, index: int) -> str:
        return (
            f"{self.place(index)}: {len(self.row(index))} cells stand under a header of "
            f"{len(self.header)}. Put quotes round a cell that holds {self.delimiter!r}, or "
            "remove the extra cell."
        )


def clean(cell: str) -> str:
    cell = cell.strip()
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell.replace("\xa0", " ")).strip("\ufeff\u200b ")
    if cell[:1] in "='" and (quoted := _AS_TEXT.fullmatch(cell)):
        return quoted[1] or quoted[2] or ""
    return cell


def filled(row: Sequence[str]) -> int:
    return len(row) - row.count("")


def trimmed(header: Sequence[str]) -> list[str]:
    """Without the unnamed columns that trailing separators make."""
    return list(header[: max((k + 1 for k, cell in enumerate(header) if cell), default=1)])


def join_cells(cells: Sequence[str], delimiter: str) -> str:
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerow(cells)
    return text.getvalue().removesuffix("\r\n")


def read_table(source: Source, options: Options, notes: list[str]) -> Table:
    for start, kind in _NOT_TABLES.items():
        if source.data.startswith(start):
            raise InputError(f"{source.label} is {kind}. Save or download it as CSV or xlsx.")
    if workbook := source.data.startswith(b"PK\x03\x04"):
        records = [join_cells(row, "\t") for row in sheet_rows(source, options, notes)]
    else:
        remedy = f"Save it as UTF-8, or name its encoding: {options.setting('encoding', 'cp1251')}."
        text, remarks = decode(source.data, source.label, options.encoding, remedy)
        records = text.replace("\0", "").split("\n")
        notes += remarks
    kept = [k for k, record in enumerate(records) if _FILLED.search(record) and record[:3] != "```"]
    if len(kept) < 2:
        raise InputError(f"{source.label} holds no data. It needs a header and at least one row.")
    delimiter = "\t" if workbook else _find_delimiter([records[k] for k in kept])
    if not workbook:
        kept = _join_broken_cells(records, kept, delimiter, source.label)
    return Table(source.label, [records[k] for k in kept], np.array(kept) + 1, delimiter, workbook)


def _split_quoted(record: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([record], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:  # a cell too long to be data
        return record.split(delimiter)


def _find_delimiter(records: Sequence[str]) -> str:
    """The one that cuts most rows alike. Commas come last, as they may be decimal ones."""
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', records[0]):
        return declared[1]
    sample, alike, usual = records[:: len(records) // 40 + 1], {}, {}
    for delimiter in _DELIMITERS:
        widths = [len(_split_quoted(r, delimiter)) for r in sample if delimiter in r]
        widths = [width for width in widths if width > 1]
        alike[delimiter], usual[delimiter] = len(widths), statistics.mode(widths or [1])
    # Decimal commas cut a row no finer than its bars do, so these bars are within cells.
    if usual["|"] < usual[","] and alike[","] >= alike["|"]:
        alike["|"] = 0
    most = max(alike.values())
    return next(d for d in _DELIMITERS if alike[d] >= 0.7 * most) if most else ","


def _join_broken_cells(
    records: list[str], kept: list[int], delimiter: str, label: str
) -> list[int]:
    """Make one record of the lines over which a quoted cell runs, and return those that remain."""
    opens = re.compile(rf'(?:^|{re.escape(delimiter)}) *"(?:[^"]|"")*+$')
    remaining, end = [], -1
    for k in kept:
        if k <= end:
            continue
        remaining.append(k)
        end = k
        while records[k].count('"') % 2 and opens.search(records[k]):
            end += 1
            if end == len(records) or end > k + 20:
                raise InputError(
                    f"{label}, line {k + 1}: a quotation mark is never closed. Close or remove it."
                )
            records[k] += " " + records[end]
    return remaining
