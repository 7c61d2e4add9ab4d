"""Turning what is wrong with an input into one paragraph."""

import difflib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from gridpact.market.errors import InputError

_MOST_SHOWN = 10


class Problems:
    """Collects every problem that independent checks find, to be raised together."""

    def __init__(self) -> None:
        self.found: list[str] = []
        self._seen: set[str] = set()

    def add(self, problem: str) -> None:
        if problem not in self._seen:
            self._seen.add(problem)
            self.found.append(problem)

    @contextmanager
    def collect(self) -> Iterator[None]:
        """Note an `InputError` from the block, and carry on after it."""
        try:
            yield
        except InputError as error:
            for problem in error.problems:
                self.add(problem)

    def raise_any(self) -> None:
        if self.found:
            raise InputError(*self.found)


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest of `known`, or lists them if none is near."""
    known = list(known)
    folded = {name.casefold(): name for name in known}
    if near := difflib.get_close_matches(word.casefold(), folded, n=1):
        return f"Did you mean {folded[near[0]]!r}?"
    return f"Choose from {listing(known, 30)}."


def listing(names: Sequence[str], most: int = _MOST_SHOWN) -> str:
    shown = ", ".join(repr(name) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"


def explain(error: ValidationError, section: type[BaseModel]) -> Iterator[tuple[str, str]]:
    """Yield the dotted key and the sentence of each of pydantic's complaints."""
    for item in error.errors():
        place = [part for part in item["loc"] if not str(part).startswith("<")]
        dotted = ".".join(map(str, place))
        if item["type"] == "extra_forbidden":
            hint = _where_instead(section, place)
            yield dotted, f"{dotted} is not a known key. {hint}"
        elif place and place[-1] == "[key]":
            dotted = dotted.removesuffix(".[key]")
            yield dotted, f"{dotted} is not a known key. {item['msg'].replace('Input', 'It')}."
        elif item["type"] == "missing":
            yield dotted, f"{dotted} is required. Add it."
        elif item["type"] == "model_type":
            yield dotted, f"{dotted} is {item['input']!r}, but must be a table of keys."
        else:
            rule = item["msg"].removeprefix("Value error, ").replace("Input should", "must")
            if item["type"].startswith("less_than") and min(item["ctx"].values()) == 1:
                rule += ". It is a share, so 5% is 0.05"
            if item["type"] == "int_type" and isinstance(item["input"], float):
                rule += ". Write it with digits alone, as in 10000"
            if item["type"] == "float_type" and str(item["input"]).endswith("%"):
                rule += ". Write a share, such as 0.001 for 0.1%"
            rule = rule.replace("List should", "must").replace(" after validation", "")
            yield dotted, f"{dotted} is {repr(item['input'])[:80]}, but {rule}."


def _where_instead(section: type[BaseModel], place: Sequence[str | int]) -> str:
    """Help with a key that is unknown at its `place`, and may be known at another."""
    name, known = str(place[-1]), _keys_at(section, place[:-1])
    tables = [key for key, field in section.model_fields.items() if section_in(field.annotation)]
    if homes := [f"{table}.{name}" for table in tables if name in _keys_at(section, [table])]:
        return f"{suggest(name, known)} There is a key {listing(homes)}."
    hint, table = suggest(name, known), ".".join(map(str, place[:-1]))
    if table and "parameters" in known and not difflib.get_close_matches(name, known):
        hint += f" A policy's or a rule's own keys go in {table}.parameters."
    return hint


def _keys_at(section: type[BaseModel], place: Sequence[str | int]) -> list[str]:
    for part in place:
        if part in section.model_fields:
            section = section_in(section.model_fields[str(part)].annotation) or section
    return [field.alias or name for name, field in section.model_fields.items()]


def section_in(annotation: Any) -> type[BaseModel] | None:
    """The table that a key holds, looking inside lists and unions."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(section_in, get_args(annotation))), None)
