"""The interface that every term of a bill implements."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from gridpact.market.arrays import Floats


class Readings(NamedTuple):
    """What some groups of meters show once PV has been curtailed, each (..., T) in kW."""

    net_kw: Floats  # of the group as a whole
    bought_kw: Floats  # from the operator
    sold_kw: Floats  # to the operator
    shared_kw: Floats

    @staticmethod
    def of_one_meter(net_kw: Floats) -> "Readings":
        """Each row of `net_kw` stands alone, and shares nothing."""
        bought, sold = np.maximum(net_kw, 0.0), np.maximum(-net_kw, 0.0)
        return Readings(net_kw, bought, sold, np.zeros(net_kw.shape))


class Charge(ABC):
    """One term of a group's bill, which must be convex in its meters' net loads."""

    name = "other"
    """Its column in statements."""
    basis = "net_kw"
    """The reading in proportion to which statements divide it among a group's meters."""
    to_operator = True
    """Whether the operator collects it, and not a third party."""
    by_interval = True
    """Whether its part in each interval depends on that interval alone."""

    @abstractmethod
    def hourly(self, readings: Readings) -> Floats:
        """What the charge comes to an hour, in each interval (..., T)."""

    def marginal_prices(self) -> tuple[Floats | float, Floats | float] | None:
        """What it adds (T,) to the worth of a kWh exported, and to the cost of one imported.

        The internal price lies between the sums of these over all charges. A charge that is more
        than a price on each side of each interval returns None, and implements `conic` instead.
        """
        return None

    def conic(self, imported_kw: Any, exported_kw: Any) -> Any:
        """The sum of `hourly` over cvxpy expressions (groups, T), neither of which is negative.

        This serves a charge with no `marginal_prices`, which must not depend on the prices that
        the operator sets: a problem is built once, and solved for many of those.
        """
        raise NotImplementedError(f"{type(self).__name__} needs marginal_prices or conic.")
