"""Calling users' code, so that whatever goes wrong is reported as theirs, with who and when."""

import errno
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NoReturn, TypeVar

import numpy as np

from gridpact.market.arrays import Floats
from gridpact.market.errors import GridpactError, PolicyError, describe
from gridpact.market.execution.activity import call_as

Returned = TypeVar("Returned")

_OUT_OF_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.ENOMEM)


def call_named(
    who: str, owner: object, function: Callable[..., Returned], *arguments: Any
) -> Returned:
    """Call `function`. Unless its `owner` is built in, a crash or a hang will name `who`."""
    if str(getattr(owner, "__module__", "")).startswith("gridpact."):
        return function(*arguments)
    return call_as(who, function, *arguments)


@dataclass(frozen=True)
class CodeGuard:
    """`who` reads as in "Policy 'Idle' of member 'h1' on 2025-06-02"."""

    who: str

    def call(self, method: Callable[..., Returned], *arguments: object) -> Returned:
        """Return `method(*arguments)`, or raise an error that says whose code failed."""
        try:
            return call_named(self.who, getattr(method, "__self__", method), method, *arguments)
        except (Exception, SystemExit) as error:
            self.fail(error)

    def fail(self, error: BaseException) -> NoReturn:
        """Raise what the user is told of an `error` in this code."""
        if isinstance(error, GridpactError):
            raise error
        if isinstance(error, MemoryError) or (
            isinstance(error, OSError) and error.errno in _OUT_OF_ROOM
        ):  # this may pass, so it is no PolicyError, which would end the run for good
            raise GridpactError(
                f"{self.who} ran out of memory or disk: {describe(error)}. Free some."
            ) from error
        text = str(error)
        wrote = any(s in text for s in ("read-only", "cannot assign to field", "no setter"))
        remedy = "Its view is read-only, so work on a copy." if wrote else "Correct its code."
        raise PolicyError(f"{self.who} raised {describe(error)}. {remedy}") from error

    def numbers(self, value: Any, what: str, shape: tuple[int, ...]) -> Floats:
        """`value` as finite numbers of `shape`. One number stands for all of them."""
        usual = type(value) is np.ndarray and value.dtype == float and value.shape == shape
        if usual and np.isfinite(value).all():
            return value.copy()
        try:
            if value is None or np.iscomplexobj(value):
                raise TypeError
            array = np.array(value, dtype=float)
        except (TypeError, ValueError):
            raise self.error(f"{what} that is not an array of numbers", "Return one") from None
        if array.shape not in (shape, ()):
            remedy = f"Return the shape {shape}" if shape else "Return one number"
            raise self.error(f"{what} of shape {array.shape}", remedy)
        if not np.isfinite(array).all():
            position = int(np.isfinite(array).argmin())
            found = f"{what} with {array.flat[position]} at position {position}"
            raise self.error(found.replace(" nan ", " NaN "), "Return finite numbers")
        return array if array.shape else np.full(shape, array)

    def rows(self, value: Any, what: str, width: int) -> Floats:
        """`value` as one or more rows of `width` numbers."""
        shape = np.array(value, dtype=object).shape
        several = len(shape) == 2 and shape[0] > 0
        return np.atleast_2d(self.numbers(value, what, (shape[0], width) if several else (width,)))

    def error(self, returned: str, remedy: str) -> PolicyError:
        return PolicyError(f"{self.who} returned {returned}. {remedy}{'.' * (remedy[-1] != '?')}")
