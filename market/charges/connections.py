"""The terms on which each meter is connected: its limits, and its key in the group's surplus."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridpact.market.arrays import Floats, Ints


@dataclass(frozen=True)
class Connections:
    """Each array has the shape (n,). A group's limit is the sum of its meters', and may be inf."""

    export_kw: Floats
    import_kw: Floats
    key: Floats | None = None  # under static keys, each meter's weight

    @staticmethod
    def unlimited(count: int) -> "Connections":
        return Connections(np.full(count, np.inf), np.full(count, np.inf))

    @cached_property
    def limits_export(self) -> bool:
        return bool(np.isfinite(self.export_kw).any())

    @cached_property
    def limits_import(self) -> bool:
        return bool(np.isfinite(self.import_kw).any())

    @property
    def limited(self) -> bool:
        return self.limits_export or self.limits_import

    def take(self, rows: Ints) -> "Connections":
        key = None if self.key is None else self.key[rows]
        return Connections(self.export_kw[rows], self.import_kw[rows], key)
