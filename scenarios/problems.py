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
            hint = suggest(str(place[-1]), _keys_at(section, place[:-1]))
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
            rule = rule.replace("List should", "must").replace(" after validation", "")
            yield dotted, f"{dotted} is {repr(item['input'])[:80]}, but {rule}."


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
