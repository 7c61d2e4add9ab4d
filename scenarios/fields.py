"""The kinds of value that scenario keys take."""

import datetime as dt
import zoneinfo
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Discriminator, Field, Tag

PER_KWH = "money/kWh"


class Section(BaseModel):
    """A table of the scenario. Unknown keys are errors, and text is never taken for a number."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


def key(default: Any, description: str, unit: str = "", **limits: Any) -> Any:
    """Declare a key. Pass `...` as the default of one that is required."""
    return Field(default, description=description, json_schema_extra={"unit": unit}, **limits)


@dataclass(frozen=True)
class File:
    """The name of an input file, as the scenario gives it."""

    path: str


def _as_file(value: Any) -> Any:
    if isinstance(value, File):
        return value
    if isinstance(value, str) or hasattr(value, "__fspath__"):
        return File(str(value))
    raise ValueError("must be the path of a file, in quotes")


def _as_date(value: Any) -> Any:
    if isinstance(value, str):
        try:
            value = dt.datetime.fromisoformat(value)
        except ValueError:
            raise ValueError("must be a date such as 2025-06-02") from None
    if isinstance(value, dt.datetime):
        if value.time() != dt.time():
            raise ValueError("must be a date with no time of day, since days start at midnight")
        value = value.date()
    if isinstance(value, dt.date) and not 1900 <= value.year <= 2200:
        raise ValueError("must lie between the years 1900 and 2200")
    return value


def _as_name(value: Any) -> Any:
    if isinstance(value, int) and not isinstance(value, bool):
        return str(value)
    if isinstance(value, str) and not (value.strip() and value.isprintable()):
        raise ValueError("must not be empty or hold control characters")
    return value.strip() if isinstance(value, str) else value


def _as_zone(value: Any) -> Any:
    known = {name.casefold(): name for name in zoneinfo.available_timezones()}
    if str(value).casefold() not in known:
        raise ValueError('must be the name of a time zone, such as "Europe/Vienna" or "UTC"')
    return known[str(value).casefold()]


def _as_policy(value: Any) -> Any:
    if not isinstance(value, str) and not callable(value):
        raise ValueError('must be a name, "file.py:Class", "package.module:Class" or a class')
    return value


Path = Annotated[File, BeforeValidator(_as_file)]
Date = Annotated[dt.date, BeforeValidator(_as_date)]
Name = Annotated[str, BeforeValidator(_as_name)]
Zone = Annotated[str, BeforeValidator(_as_zone)]
PolicyName = Annotated[Any, BeforeValidator(_as_policy)]


class Column(Section):
    """A time series in a file."""

    file: Path = key(..., "A table of interval starts and values.")
    column: str | None = key(None, "The column to use, if the file has several.")
    scale: float = key(1.0, "A factor on every value, such as 0.001 for prices per MWh.")


def _as_series(value: Any) -> Any:
    return {"file": value} if isinstance(value, str) or hasattr(value, "__fspath__") else value


def _series_form(value: Any) -> str:
    if isinstance(value, dict | Column):
        return "<file>"
    return "<list>" if isinstance(value, list) else "<number>"


Series = Annotated[
    Annotated[float, Tag("<number>")]
    | Annotated[list[float], Field(min_length=1), Tag("<list>")]
    | Annotated[Column, Tag("<file>")],
    Discriminator(_series_form),
    BeforeValidator(_as_series),
]
"""One number, a list that spans every day evenly, or a column of a file."""
