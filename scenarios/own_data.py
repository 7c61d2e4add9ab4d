"""The data and series that users attach to members, which only their own code reads."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridpact.market.arrays import Floats, Ints
from gridpact.market.errors import InputError
from gridpact.scenarios.timeline import Timeline

OwnSeries = Callable[[int], Mapping[str, Floats]]
"""Gives a day's series by name, each (members, intervals)."""


class MemberData(Mapping[str, Any]):
    """A member's data by name. It is read-only, since many members may share it."""

    __slots__ = ("_values",)

    def __init__(self, values: Mapping[str, Any]) -> None:
        self._values = dict(values)

    def __getitem__(self, name: str) -> Any:
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __repr__(self) -> str:
        return repr(self._values)

    def __reduce__(self) -> tuple[Any, ...]:
        return MemberData, (self._values,)


@dataclass(frozen=True)
class SharedCurves:
    """One series. Member k has row `rows[k]` of `curves`, which span the whole run."""

    curves: Floats
    rows: Ints

    def during(self, span: slice) -> Floats:
        """A read-only array (members, intervals)."""
        values = self.curves[:, span] if len(self.curves) == 1 else self.curves[self.rows, span]
        return np.broadcast_to(values, (len(self.rows), values.shape[1]))


@dataclass(frozen=True)
class SeriesOfRun:
    """Every series by name. Call it with a day of the run."""

    series: Mapping[str, SharedCurves]
    timeline: Timeline

    def __call__(self, day: int) -> dict[str, Floats]:
        if not 0 <= day < self.timeline.days:
            raise InputError(
                f"Series of your own are read for the days of the run, and "
                f"{self.timeline.date(day)} is none. Ask for a day from 0 to "
                f"{self.timeline.days - 1}."
            )
        return {name: each.during(self.timeline.span(day)) for name, each in self.series.items()}


def no_series(day: int) -> dict[str, Floats]:
    """The series of a scenario that has none."""
    return {}
