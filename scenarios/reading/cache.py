"""Parsing each file once, however often a sweep or a population asks for it."""

import threading
from collections.abc import Callable, Hashable
from functools import wraps
from typing import Any, Concatenate, ParamSpec, TypeVar

from gridpact.scenarios.inputs import Source

Rest = ParamSpec("Rest")
Parsed = TypeVar("Parsed")

_MOST_BYTES = 200_000_000
_LEAST_BYTES = 20_000
"""What a tiny file is charged, which bounds their number."""
_ALWAYS_KEPT = 4

_kept: dict[Hashable, tuple[Any, int]] = {}
_lock = threading.RLock()


def by_content(
    parse: Callable[Concatenate[Source, Rest], Parsed],
) -> Callable[Concatenate[Source, Rest], Parsed]:
    """Keep what `parse` made of the files used last. Callers must not change it."""

    @wraps(parse)
    def cached(source: Source, /, *rest: Rest.args, **named: Rest.kwargs) -> Parsed:
        key = (parse, source, rest, tuple(named.items()))
        with _lock:
            if key in _kept:
                _kept[key] = _kept.pop(key)
            else:
                _kept[key] = parse(source, *rest, **named), max(len(source.data), _LEAST_BYTES)
                _make_room()
            return _kept[key][0]

    return cached


def _make_room() -> None:
    held = sum(size for _, size in _kept.values())
    while held > _MOST_BYTES and len(_kept) > _ALWAYS_KEPT:
        held -= _kept.pop(next(iter(_kept)))[1]
