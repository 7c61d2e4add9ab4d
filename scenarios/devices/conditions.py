"""What a kind of device is told when it lays out a day."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from gridpact.market.arrays import Floats, Ints

DAILY_CAPITAL = "daily_capital"
"""The key, for parts of assets, of what their capital costs a day."""


@dataclass(frozen=True)
class Conditions:
    """n members over T intervals: one day, or a window that starts with it."""

    keys: Mapping[str, Floats]  # each (n,), with NaN for a key that was not given
    profiles: Mapping[str, Floats]  # each (n, T): "load", "pv", and those of `Roster.needs`
    initial_price: Floats  # (T,)
    step_h: float
    pooled: bool = False
    yesterday: Mapping[str, Floats] = field(default_factory=dict)
    """The last value (n,) of each column of the schedule, on the day before if there was one.

    It is NaN for a store that is new today.
    """
    ended_yesterday: bool = False  # whether yesterday's plan had to refill its stores by midnight
    midnights: tuple[int, ...] = ()  # the intervals at which later days start
    owner_ids: Ints | None = None  # (n,), if some rows are owners' parts of assets
    keyed: bool = False  # whether static keys divide the surplus
    on_offer: frozenset[str] = frozenset()  # devices that have columns before anyone owns one

    @property
    def intervals(self) -> int:
        return len(self.initial_price)

    @property
    def mean_price(self) -> float:
        """Of the first day."""
        return float(self.initial_price[: (*self.midnights, None)[0]].mean())

    def column(self, key: str) -> Floats:
        """A key with the shape (n, 1), to combine with profiles."""
        return self.keys[key][:, None]

    def retention(self, loss: Floats) -> Floats:
        """The share of a level that is left after one interval, if `loss` of it goes in a day."""
        return np.asarray((1 - loss) ** (self.step_h / 24))

    def start_kwh(self, column: str, first: Floats, high: Floats) -> Floats:
        """The level that a store's `column` ended yesterday with, or on its first day `first`."""
        if (last := self.yesterday.get(column)) is None:
            return first
        return np.where(np.isnan(last), first, np.clip(last, 0.0, high))
