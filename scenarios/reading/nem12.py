"""NEM12, the format in which Australian meters' readings are handed out, as a row for each day.

It follows AEMO's Meter Data File Format. A record 200 describes a stream of a connection (an NMI).
Each record 300 under it holds one day, and records 400 give the quality of that day's intervals.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gridpact.market.errors import InputError
from gridpact.scenarios.reading import words
from gridpact.scenarios.reading.numbers import parse_number
from gridpact.scenarios.reading.table import Table, join_cells, trimmed
from gridpact.scenarios.timeline import DAY_MINUTES

_FLOWS = {"E": "import", "B": "export", "D": "import", "A": "export"}
"""By the first letter of a stream's suffix. The others are reactive or check readings."""
_AVERAGE_OF = {"D": "E", "A": "B"}
"""These average a meter and its check meter, and count only where the meter's own are absent."""
_QUALITY = re.compile(r"[AEFNSV](\d\d)?")
_MARKET_TIME = "+10:00"


@dataclass(frozen=True)
class _Stream:
    nmi: str
    suffix: str
    configuration: str  # the suffixes that the connection has
    unit: str
    minutes: int

    @property
    def name(self) -> str:
        return f"{self.nmi} {_FLOWS[self.suffix[0]]} T{self.suffix[1:]}"


@dataclass
class _Day:
    stream: _Stream
    date: str
    values: str  # with commas between them
    updated: str
    index: int


def is_nem12(table: Table) -> bool:
    records = {table.cell(k, 0) for k in range(min(len(table), 5))}
    if table.cell(0, 0) == "100" and table.cell(0, 1).upper() == "NEM13":
        raise InputError(
            f"{table.label} is NEM13, which has one reading for each bill. Ask for the interval "
            "data, in NEM12."
        )
    return {"200", "300"} <= records


def from_nem12(table: Table, notes: list[str], warnings: list[str]) -> Table:
    """A table with a column for each time of day, at the finest step of any stream."""
    days = _latest(list(_days(table, warnings)), table, notes)
    letters = {(day.stream.nmi, day.stream.suffix[0]) for day in days}
    days = [d for d in days if (d.stream.nmi, _AVERAGE_OF.get(d.stream.suffix[0])) not in letters]
    if not any(day.values.strip(",") for day in days):
        fault = f"{table.label} has no day of readings in a stream of import (E) or export (B)."
        raise InputError(*warnings[:1], f"{fault} Download the file again.")
    days += _idle_days(days, table.label, notes)
    days.sort(key=lambda day: (day.index, day.date))
    minutes = math.gcd(*{day.stream.minutes for day in days})
    units = {day.stream.name: day.stream.unit for day in reversed(days)}
    records = []
    for day in days:
        name = day.stream.name
        front = join_cells([name, f"stream {day.stream.suffix}", units[name], day.date], ",")
        records.append(f"{front},{_converted(day, minutes, units[name])}")
    starts = (divmod(minute, 60) for minute in range(0, DAY_MINUTES, minutes))
    times = (f"{hour:02}:{minute:02}{_MARKET_TIME}" for hour, minute in starts)
    header = ["name", "stream", "unit", "date", *times]
    lines = table.lines[np.array([day.index for day in days])]
    return replace(table, records=records, lines=lines, delimiter=",", header=header)


def _days(table: Table, warnings: list[str]) -> Iterator[_Day]:
    """Null intervals are left empty, and so is a day whose records do not fit its stream."""
    stream, day, faults = None, None, []
    for index, raw in enumerate(table.split(table.records)):
        row = [cell.strip() for cell in raw]
        if row[0] == "200":
            stream, day = _stream(row, table.place(index)), None
        elif row[0] == "300" and stream and len(row) > 1:
            count = DAY_MINUTES // stream.minutes
            values, after = _values(row[2:], count)
            if len(values) != count:
                faults.append(
                    f"{table.place(index)}: this NEM12 record has {len(values)} values, but a day "
                    f"of {stream.minutes}-minute intervals has {count}"
                )
            if len(values) != count or after[0][:1] == "N":
                values = [""] * count
            date = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", row[1])
            text = ",".join(cell.replace(",", ".") for cell in values)
            yield (day := _Day(stream, date, text, after[3], index))
        elif row[0] == "400" and day:
            values, (first, last, quality) = day.values.split(","), [*row, "", "", ""][1:4]
            if not (first.isdigit() and last.isdigit() and 0 < int(first) <= int(last)) or (
                int(last) > len(values)
            ):
                faults.append(f"{table.place(index)}: the day has no intervals {first} to {last}")
                day.values = "," * (len(values) - 1)
            elif quality[:1] == "N":
                values[int(first) - 1 : int(last)] = [""] * (int(last) - int(first) + 1)
                day.values = ",".join(values)
    more = f", as do those of {len(faults) - 1:,} more such records" if len(faults) > 1 else ""
    warnings += [f"{fault}. The day counts as a gap{more}." for fault in faults[:1]]


def _stream(row: list[str], place: str) -> _Stream | None:
    if len(row) > 4 and row[4][:1].upper() not in _FLOWS:
        return None
    if len(row) < 9 or not row[8].isdecimal() or int(row[8]) not in (1, 5, 10, 15, 30, 60):
        raise InputError(
            f"{place}: this NEM12 record gives no interval length in its ninth cell. Download the "
            "file again."
        )
    return _Stream(row[1], row[4].upper(), row[2].upper(), row[7], int(row[8]))


def _values(cells: list[str], count: int) -> tuple[list[str], list[str]]:
    """A record's values, and its fields from the quality flag on. Some portals write no flag."""
    if len(cells) > count and _QUALITY.fullmatch(cells[count]):
        end = count
    else:
        flags = (k for k, cell in enumerate(cells) if _QUALITY.fullmatch(cell))
        unflagged = [cell if len(cell) != 14 or not cell.isdigit() else "" for cell in cells]
        end = next(flags, len(trimmed(unflagged)))
    return cells[:end], [*cells[end:], "", "", "", ""]


def _latest(days: list[_Day], table: Table, notes: list[str]) -> list[_Day]:
    """A day that is sent again replaces the one that was updated earlier."""
    newest: dict[tuple[str, str, str], str] = {}
    for day in days:
        key = (day.stream.nmi, day.stream.suffix, day.date)
        newest[key] = max(newest.get(key, ""), day.updated)
    kept = [d for d in days if d.updated == newest[d.stream.nmi, d.stream.suffix, d.date]]
    if replaced := len(days) - len(kept):
        notes.append(f"{table.label}: {replaced:,} day(s) were replaced by a later update.")
    return kept


def _idle_days(days: list[_Day], label: str, notes: list[str]) -> list[_Day]:
    """Zeros for a stream on the days on which its connection was metered without it.

    Those lie before its first day or after its last, or their configuration leaves it out.
    """
    streams: dict[str, dict[str, _Day]] = {}
    metered: dict[str, dict[str, _Day]] = {}
    for day in days:
        streams.setdefault(day.stream.name, {})[day.date] = day
        if _FLOWS[day.stream.suffix[0]] == "import":
            metered.setdefault(day.stream.nmi, {})[day.date] = day
    added = []
    for own in streams.values():
        first, last = min(own), max(own)
        stream = own[first].stream
        zeros = ",".join("0" * (DAY_MINUTES // stream.minutes))
        idle = [
            replace(day, stream=stream, values=zeros)
            for date, day in metered.get(stream.nmi, {}).items()
            if date not in own
            and not (first < date < last and stream.suffix in day.stream.configuration)
        ]
        if idle:
            notes.append(
                f"{label}: {stream.nmi} is metered without its stream {stream.suffix} on "
                f"{len(idle):,} day(s) from {idle[0].date}, so that stream counts as 0 then."
            )
        added += idle
    return added


def _converted(day: _Day, minutes: int, unit: str) -> str:
    """The day's values at a step of `minutes`, and in `unit`."""
    parts = day.stream.minutes // minutes
    if parts == 1 and day.stream.unit == unit:
        return day.values
    sizes = words.KW_PER_UNIT | words.KWH_PER_UNIT
    own, wanted = (words.as_unit(text) or "kWh" for text in (day.stream.unit, unit))
    hours = day.stream.minutes / 60 if own in words.KWH_PER_UNIT else 1
    factor = sizes[own] / hours / sizes[wanted]
    factor *= minutes / 60 if wanted in words.KWH_PER_UNIT else 1
    values = ((cell, parse_number(cell, "point")) for cell in day.values.split(","))
    cells = (f"{value * factor:.15g}" if math.isfinite(value) else cell for cell, value in values)
    return ",".join(cell for cell in cells for _ in range(parts))
