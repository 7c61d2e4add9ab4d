"""What a policy may look up beside its devices: its neighbours, and its own data and series.

None of it is worked out until a policy asks, or is sent to another process.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from types import MappingProxyType
from typing import Any

import numpy as np

from gridpact.agents.policies.shown import Neighbour
from gridpact.market.arrays import Floats, Ints


class Surroundings:
    """Those of a member who has no neighbours, and no data."""

    def neighbours(self) -> tuple[Neighbour, ...]:
        return ()

    def data(self, ids: Ints) -> Sequence[Mapping[str, Any]]:
        return [{}] * len(ids)

    def series(self, ids: Ints) -> Mapping[str, Floats]:
        """Each series (members, T)."""
        return {}

    def lacking(self, kind: str, name: str) -> Any:
        """Called for a name that the member's `data` or `series` does not have."""
        where = "[profiles.series]" if kind == "series" else f"a column data.{name} of its table"
        raise KeyError(f"the member has no {kind} named {name!r}, which {where} would give it")

    def shown(self, kind: str, values: Mapping[str, Any]) -> Mapping[str, Any]:
        return MappingProxyType(_Table(values, partial(self.lacking, kind)))


class _Table(dict[str, Any]):
    def __init__(self, values: Mapping[str, Any], lacking: Callable[[str], Any]) -> None:
        super().__init__(values)
        self._lacking = lacking

    def __missing__(self, name: str) -> Any:
        return self._lacking(name)


@dataclass(frozen=True)
class _Known(Surroundings):
    """The same for the members `ids`, which are in rising order."""

    ids: Ints
    near: tuple[Neighbour, ...]
    tables: Sequence[Mapping[str, Any]]
    curves: Mapping[str, Floats]

    def neighbours(self) -> tuple[Neighbour, ...]:
        return self.near

    def data(self, ids: Ints) -> Sequence[Mapping[str, Any]]:
        return [self.tables[row] for row in self.ids.searchsorted(ids).tolist()]

    def series(self, ids: Ints) -> Mapping[str, Floats]:
        return {name: values[self.ids.searchsorted(ids)] for name, values in self.curves.items()}


@dataclass(frozen=True)
class LookedUp(Surroundings):
    """Those of the members `ids`, from functions that reach into the model."""

    ids: Ints
    near: Callable[[], tuple[Neighbour, ...]]
    tables: Sequence[Mapping[str, Any]]  # of all members
    curves: Callable[[], Mapping[str, Floats]]  # of all members

    def neighbours(self) -> tuple[Neighbour, ...]:
        return self.near()

    def data(self, ids: Ints) -> Sequence[Mapping[str, Any]]:
        return [self.tables[k] for k in ids.tolist()]

    def series(self, ids: Ints) -> Mapping[str, Floats]:
        return {name: values[ids] for name, values in self.curves().items()}

    def __reduce__(self) -> tuple[Any, ...]:
        ids = np.unique(self.ids)
        return _Known, (ids, self.near(), [dict(own) for own in self.data(ids)], self.series(ids))
