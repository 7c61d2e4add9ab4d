"""Retail prices that are given for each interval, and that the operator does not set."""

from dataclasses import dataclass

import numpy as np

from gridpact.market.arrays import Floats


def nearest_allowed(price: Floats, lowest: Floats) -> Floats:
    """Below zero, or the feed-in with any incentive, the members' cost is not convex."""
    return np.maximum(price, np.maximum(lowest, 0.0))


@dataclass(frozen=True)
class PostedPrices:
    """One day's prices, each (T,)."""

    billed: Floats
    planned: Floats  # the nearest allowed ones
    usual: Floats  # those at which members want their base load

    @property
    def raised(self) -> int:
        """The number of intervals that are planned on a higher price than is billed."""
        return int((self.planned > self.billed).sum())
