"""Tables in which each row is one section of the scenario, such as a member or an edge."""

import difflib
import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar, cast, get_args

from pydantic import ValidationError

from gridpact.market.errors import InputError
from gridpact.scenarios.inputs import Source
from gridpact.scenarios.overrides import parse_value
from gridpact.scenarios.problems import Problems, explain, listing, suggest
from gridpact.scenarios.reading import words
from gridpact.scenarios.reading.cache import by_content
from gridpact.scenarios.reading.data_columns import DATA, content_of, typed
from gridpact.scenarios.reading.layout import MOST_TITLE_ROWS
from gridpact.scenarios.reading.numbers import is_number, read_numbers
from gridpact.scenarios.reading.options import Options
from gridpact.scenarios.reading.quantities import divisor, split_cell, split_heading
from gridpact.scenarios.reading.stamps import parse_times
from gridpact.scenarios.reading.table import Table, filled, join_cells, read_table, trimmed
from gridpact.scenarios.schema.fields import Clock, Section
from gridpact.scenarios.schema.members import NO_COLUMNS

Record = TypeVar("Record", bound=Section)
Headings = Mapping[str, re.Pattern[str] | None]
"""Keys, each with any other headings that mean it."""

_MOST_PROBLEMS = 50
_SYNONYMS = {"source": "from", "target": "to", "member": "name", "member_name": "name"}
_SPREADSHEET_EPOCH = re.compile(r"^(1899-12-3[01]|1900-01-01|1904-01-01)[ T]")
_NO_NAME = re.compile(r"-?|[(\[].*|units?|text", re.I)


def numeric_keys(section: type[Section]) -> tuple[str, ...]:
    """The keys of `section` that take one number."""
    kinds = {
        name: {f.annotation, *get_args(f.annotation)} for name, f in section.model_fields.items()
    }
    return tuple(name for name, kind in kinds.items() if float in kind)


def clock_keys(section: type[Section]) -> tuple[str, ...]:
    """The keys of `section` that may take a time of day."""
    fields = section.model_fields
    return tuple(name for name, field in fields.items() if Clock in get_args(field.annotation))


def read_records(
    source: Source, section: type[Record], what: str, options: Options, most: int
) -> tuple[Sequence[Record], Sequence[str]]:
    """One record for each of up to `most` rows, and notes. An empty cell leaves its key unset."""
    records, notes = _read(source, section, what, options, most)
    return cast(Sequence[Record], records), notes


@by_content
def _read(
    source: Source, section: type[Section], what: str, options: Options, most: int
) -> tuple[Sequence[Section], Sequence[str]]:
    notes, problems = list[str](), Problems()
    table, rows = read_rows(source, section, what, options, most, problems, notes)
    records, seen = [], dict[str, int]()
    for index, row in enumerate(rows):
        if "name" in row and (first := seen.setdefault(row["name"], index)) != index:
            problems.add(
                f"{table.place(index)} lists {row['name']!r} twice, first on {table.line(first)}. "
                "Rename or remove one."
            )
        try:
            records.append(section.model_validate(row))
        except ValidationError as error:
            for _, sentence in explain(error, section):
                problems.add(f"{table.place(index)}: {sentence}")
        if len(problems.found) > _MOST_PROBLEMS:
            break
    problems.raise_any()
    return tuple(records), tuple(notes)


def read_rows(
    source: Source,
    section: type[Section],
    what: str,
    options: Options,
    most: int,
    problems: Problems,
    notes: list[str],
    other_headings: Headings | None = None,
) -> tuple[Table, list[dict[str, Any]]]:
    """The body of a table, and each row's filled cells by key, with numbers in the key's unit.

    `other_headings` gives further spellings of the keys. It is meant for a log that another
    program wrote, so any column that is no key is then unused, even if it holds numbers.
    """
    table = read_table(source, options, notes)
    if len(table) > most + MOST_TITLE_ROWS:
        raise InputError(
            f"{table.label} has {len(table):,} rows, and the limit is {most:,}. Use part of it."
        )
    fields = {field.alias or name: field for name, field in section.model_fields.items()}
    known = {name: (other_headings or {}).get(name) for name in fields if name not in NO_COLUMNS}
    required = [name for name in known if fields[name].is_required()]
    if "data" in fields:
        known[DATA] = None
    table = _without_footer(_find_body(table, known, required), notes)
    keys = _keys_of_columns(table, known, what, problems, notes)
    for name in (name for name in required if name not in keys.values()):
        raise InputError(*problems.found, f"{table.label} has no column {name!r}. Add one.")
    for index in table.overlong()[:3]:
        raise InputError(*problems.found, table.slipped(index))
    return table, _typed_rows(table, keys, section, options, problems, notes)


def time_of_day(cell: str) -> str | None:
    """`08:00:00` for 8:00, 8 AM or a workbook's time. None if the cell is not surely a time.

    A number with decimals is none, since 0.5 may be noon and 8.30 may be half past eight. Nor is
    1, which is how a spreadsheet holds 24:00.
    """
    cell = _SPREADSHEET_EPOCH.sub("", cell)
    if is_number(cell) and (not cell.isdigit() or cell == "1"):
        return None
    time = parse_times([cell])
    if math.isnan(seconds := time.clock_s[0]) or not math.isnan(time.offset_s[0]):
        return None
    return f"{seconds // 3600:02.0f}:{seconds // 60 % 60:02.0f}:{seconds % 60:02.0f}"


def _key_for(heading: str, known: Headings) -> str | None:
    """`Battery (kWh)` is `battery_kwh`, and `pv_kw [kW]` is `pv_kw`."""
    if heading.casefold().startswith("parameters.") and "parameters" in known:
        return "parameters." + heading.partition(".")[2]
    if DATA in known and heading.casefold().startswith(DATA):
        return DATA + name if (name := heading[len(DATA) :].strip()) else None
    folded = [words.fold(text) for text in (heading, split_heading(heading)[0])]
    spellings = [_SYNONYMS.get(name, name.replace("_kwp", "_kw")) for name in folded]
    if unit := words.as_unit(split_heading(heading)[1].removesuffix("p")):
        spellings.append(spellings[1] + ("_kw" if unit in words.KW_PER_UNIT else "_kwh"))
    spellings += [
        key for key, other in known.items() if other and any(map(other.fullmatch, folded))
    ]
    return next((key for key in spellings if key in known and key != "parameters"), None)


def _find_body(table: Table, known: Headings, required: Sequence[str]) -> Table:
    """The header is the row that names most keys, and failing that the first wide one."""
    top = [table.row(k) for k in range(min(len(table), MOST_TITLE_ROWS))]
    named = [{_key_for(cell, known) for cell in row[:100]} - {None} for row in top]
    usual = sorted(map(filled, top))[len(top) // 2]
    ranks = [
        (set(required) <= keys, len(keys), filled(row) >= usual)
        for keys, row in zip(named, top, strict=True)
    ]
    at = ranks.index(max(ranks))
    header, start = trimmed(top[at]), at + 1
    units = top[start] if start < len(top) else []
    names = [
        cell for cell, name in zip(units, header, strict=False) if words.fold(name) in required
    ]
    if words.is_units_row(units) and all(_NO_NAME.fullmatch(name) for name in names):
        start += 1
        header = [
            _with_unit(name, unit.strip("()[]"))
            for name, unit in zip(header, units + [""] * len(header), strict=False)
        ]
    if start == len(table):
        raise InputError(f"{table.label} holds no data. It needs a header and at least one row.")
    return table.under(header, start)


def _with_unit(heading: str, unit: str) -> str:
    said = not unit.strip("-–") or split_heading(heading)[1].casefold() == unit.casefold()
    return heading if said or not heading or "." in heading else f"{heading} ({unit})"


def _without_footer(table: Table, notes: list[str]) -> Table:
    """Drop totals, and remarks that stand alone on their rows, from the end."""
    end = len(table)
    while end > 1 and len(table.header) > 1:
        row = table.row(end - 1)
        first = next(filter(None, row), "")
        remark = filled(row) == 1 and re.search(r"^#|[:©]|(\s\S+){3}", first)
        if not (remark or words.TOTAL.fullmatch(first)):
            break
        end -= 1
    if end < len(table):
        first = next(filter(None, table.row(end)), "")
        notes.append(f"{table.place(end)}: {first!r} was taken for a footer, and is unused.")
    return table.under(table.header, 0, end)


def _keys_of_columns(
    table: Table, known: Headings, what: str, problems: Problems, notes: list[str]
) -> dict[int, str]:
    """A column of text that resembles no key is a remark. One of numbers may be meant to count."""
    keys, unused, spelt = {}, [], [key for key in known if key != DATA]

    def keeping(heading: str) -> str:
        name = DATA + (heading if heading.casefold() != DATA else "NAME")
        return f" To keep it for your policies, name it {name!r}." if DATA in known else ""

    rows = [table.row(k) for k in range(min(len(table), 50))]
    for column, heading in enumerate(table.header):
        if key := _key_for(heading, known):
            keys[column] = key
        elif heading and not heading.startswith(("#", "Unnamed")):
            cells = [row[column] for row in rows if column < len(row) and row[column]]
            near = difflib.get_close_matches(words.fold(heading), spelt, 1, 0.7)
            if not any(known.values()) and (near or (cells and all(map(is_number, cells)))):
                problems.add(
                    f"{table.label}: {heading!r} is not a key of {what}. "
                    f"{suggest(words.fold(heading), spelt)} A remark's column starts with #."
                    + keeping(heading)
                )
            else:
                unused.append(heading)
    for key in (key for key, count in Counter(keys.values()).items() if count > 1):
        problems.add(f"{table.label} has two columns named {key!r}. Remove one.")
    if unused:
        fault = f"{table.label}: {listing(unused)} is no key of {what}"
        notes.append(f"{fault}, so it is unused.{keeping(unused[0])}")
    return keys


def _typed_rows(
    table: Table,
    keys: Mapping[int, str],
    section: type[Section],
    options: Options,
    problems: Problems,
    notes: list[str],
) -> list[dict[str, Any]]:
    numeric = [column for column, key in keys.items() if key in numeric_keys(section)]
    clocks = [column for column, key in keys.items() if key in clock_keys(section)]
    cells = [(table.row(k) + [""] * len(table.header)) for k in range(len(table))]
    units = {k: _unit_of(keys[k], section) for k in numeric}
    usual = {k: _heading_divisor(table, k, units[k], problems, notes) for k in numeric}
    contents = {
        column: content_of(table, column, [row[column] for row in cells], notes)
        for column, key in keys.items()
        if key.startswith(DATA)
    }
    for column in (column for column, content in contents.items() if content == "numbers"):
        numeric.append(column)  # one decimal mark serves the whole table
        units[column], usual[column] = "", 1
    plain = [[_without_unit(row[k], units[k], usual[k]) for k in numeric] for row in cells]
    bare = [join_cells([text for text, _ in row], table.delimiter) for row in plain]
    numbers = replace(table, records=bare, header=[table.header[k] for k in numeric] or [""])
    values = read_numbers(numbers, range(len(numeric)), options, notes).tolist()
    rows = []
    for index, own in enumerate(cells):
        row: dict[str, Any] = {key: own[column] for column, key in keys.items() if own[column]}
        for column, value, (_, parts) in zip(numeric, values[index], plain[index], strict=True):
            if math.isfinite(value):
                row[keys[column]] = value / parts
            elif row.pop(keys[column], None) and len(problems.found) < _MOST_PROBLEMS:
                required = (
                    column not in contents and section.model_fields[keys[column]].is_required()
                )
                problems.add(
                    f"{table.place(index, column)}: {own[column]!r} is not a number. Write it as "
                    f"in 1.5{'' if required else ', or leave the cell empty for the default'}."
                )
        for column in (column for column in clocks if row.pop(keys[column], None)):
            if time := time_of_day(own[column]):
                row[keys[column]] = time
            elif len(problems.found) < _MOST_PROBLEMS:
                problems.add(f"{table.place(index, column)}: {_no_time(own[column])}")
        for key in [key for key in row if key.startswith("parameters.")]:
            value = re.sub(r"^(-?\d+),(\d+)$", r"\1.\2", row.pop(key))
            if percent := re.fullmatch(r"(-?\d+(?:\.\d+)?) ?%", value):
                value = str(float(percent[1]) / 100)
            value = value.lower() if value.lower() in ("true", "false") else value
            row.setdefault("parameters", {})[key.partition(".")[2]] = parse_value(value)
        rows.append(row)
    for column, content in contents.items():
        found = typed([row.pop(keys[column], None) for row in rows], content)
        for row, datum in zip(rows, found, strict=True):
            if datum is not None:
                row.setdefault("data", {})[keys[column].removeprefix(DATA)] = datum
    return rows


def _no_time(cell: str) -> str:
    if is_number(cell):
        return (
            f"{cell!r} may be hours or a spreadsheet's fraction of a day. Write it as in 08:00, or "
            "format the cell as a time."
        )
    return f"{cell!r} is not a time of day. Write it as in 08:00, or leave the cell empty."


def _unit_of(key: str, section: type[Section]) -> str:
    return cast(dict[str, str], section.model_fields[key].json_schema_extra)["unit"]


def _heading_divisor(
    table: Table, column: int, unit: str, problems: Problems, notes: list[str]
) -> float:
    """What turns the numbers under a heading into `unit`, which is that of its key."""
    heading, wanted = table.header[column], unit or "share"
    written = split_heading(heading)[1]
    found = divisor(written, unit)
    if found is None:
        problems.add(
            f"{table.label}: the unit {written!r} in {heading!r} cannot be converted to {wanted}. "
            "Give the numbers in that unit, and remove the other from the heading."
        )
    elif found != 1:
        notes.append(f"{table.label}: {heading!r} was converted, so 1 there is {1 / found:g}.")
    return found or 1


def _without_unit(cell: str, unit: str, usual: float) -> tuple[str, float]:
    """The number in `5 kWh` or `10%`, and its divisor. A cell's own unit goes first."""
    number, written = split_cell(cell)
    own = divisor(written, unit) if written.strip("-–") else None
    return (number, own) if own else (cell, usual)
