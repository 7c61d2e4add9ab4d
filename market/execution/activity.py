"""Keeping a record of which code of the user's is running, where another process can read it.

A process that crashes or hangs cannot say what it was doing. So each call of users' code is first
written to a small file that is mapped into memory, which takes no system call.
"""

import itertools
import mmap
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar

from gridpact.market.execution.sentinel import RECORD

Returned = TypeVar("Returned")

_RECORD_BYTES = 1024
_NOTHING = b"\0"
_serial_numbers = itertools.count()
_calls: list[bytes] = []
"""The calls that are under way, with the innermost last. A rule may call a policy, for example."""
_record = mmap.mmap(-1, _RECORD_BYTES)


def call_as(who: str, function: Callable[..., Returned], *arguments: Any) -> Returned:
    """Call `function`, and record meanwhile that the code described as `who` is running."""
    entry = f"{next(_serial_numbers)} {who}".encode(errors="replace")[: _RECORD_BYTES - 1] + b"\0"
    _calls.append(entry)
    try:
        _record[: len(entry)] = entry
        return function(*arguments)
    finally:
        _calls.remove(entry)
        outer = (_calls[-1:] or [_NOTHING])[0]
        _record[: len(outer)] = outer


class CallsInTurn:
    """`call_as` for functions that are called very often, one after the other."""

    def __init__(self, whos: Iterable[str], functions: Iterable[Callable[[Any], Any]]) -> None:
        entries = (who.encode(errors="replace")[: _RECORD_BYTES - 32] + b"\0" for who in whos)
        self._each = list(zip(entries, functions, strict=True))

    def __call__(self, arguments: Iterable[Any], results: list[Any]) -> None:
        """Append what each returns to `results`, whose length thus tells which one raised."""
        call_as("", self._loop, arguments, results)

    def _loop(self, arguments: Iterable[Any], results: list[Any]) -> None:
        own, last, record = _calls[-1], len(_calls) - 1, _record
        serial, append = own[:-1], results.append
        try:
            for (who, function), argument in zip(self._each, arguments, strict=True):
                entry = _calls[last] = serial + who
                record[: len(entry)] = entry
                append(function(argument))
        finally:
            _calls[last] = own


def current_call() -> str:
    """The innermost call as a serial number and a description, or "" if there is none."""
    return (_calls[-1:] or [_NOTHING])[0][:-1].decode(errors="replace")


def create_record(folder: Path) -> None:
    """Write an empty record. Its bytes are real, since mapping a hole can fail on a full disk."""
    (folder / RECORD).write_bytes(bytes(_RECORD_BYTES))


def publish_in(folder: Path | None) -> None:
    """Keep this process's record in the file that `create_record` made, or else in memory only."""
    global _record
    if folder is None:
        _record = mmap.mmap(-1, _RECORD_BYTES)
        return
    with (folder / RECORD).open("r+b") as file:
        _record = mmap.mmap(file.fileno(), _RECORD_BYTES)


def _forget_parent() -> None:
    _calls.clear()
    publish_in(None)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_parent)
