"""Tables in which each row is one section of the scenario, such as a member or an edge."""

from typing import Any, TypeVar, get_args

from pydantic import ValidationError

from gridpact.market.errors import InputError
from gridpact.scenarios.fields import Section
from gridpact.scenarios.inputs import Source
from gridpact.scenarios.overrides import parse_value
from gridpact.scenarios.problems import Problems, explain, suggest
from gridpact.scenarios.tables import Table, read_table

Record = TypeVar("Record", bound=Section)


def numeric_keys(section: type[Section]) -> tuple[str, ...]:
    """The keys of `section` that take one number."""
    kinds = {
        name: {f.annotation, *get_args(f.annotation)} for name, f in section.model_fields.items()
    }
    return tuple(name for name, kind in kinds.items() if float in kind)


def read_records(source: Source, section: type[Record], what: str) -> list[Record]:
    """One record for each row. An empty cell leaves its key unset."""
    table, problems = read_table(source), Problems()
    fields = {field.alias or name: field for name, field in section.model_fields.items()}
    known = [name for name in fields if name not in ("load", "pv", "parameters")]
    for column in table.cells.columns:
        if column not in known and not (
            "parameters" in fields and column.startswith("parameters.")
        ):
            problems.add(
                f"{table.label}: {column!r} is not a key of {what}. {suggest(column, known)}"
            )
    problems.raise_any()
    for name in (name for name in known if fields[name].is_required() and name not in table.cells):
        raise InputError(f"{table.label} has no column {name!r}. Add one.")
    records = []
    for line, row in zip(table.cells.index, _typed_rows(table, numeric_keys(section)), strict=True):
        try:
            records.append(section.model_validate(row))
        except ValidationError as error:
            for _, sentence in explain(error, section):
                problems.add(f"{table.label}, line {line}: {sentence}")
    problems.raise_any()
    return records


def _typed_rows(table: Table, numeric: tuple[str, ...]) -> list[dict[str, Any]]:
    rows: list[dict[str, Any]] = [{} for _ in range(len(table.cells))]
    for column in table.cells.columns:
        cells = table.cells[column]
        values = table.numbers(column).tolist() if column in numeric else cells
        for row, cell, value in zip(rows, cells, values, strict=True):
            if cell and column.startswith("parameters."):
                row.setdefault("parameters", {})[column.partition(".")[2]] = parse_value(cell)
            elif cell:
                row[column] = value
    return rows
