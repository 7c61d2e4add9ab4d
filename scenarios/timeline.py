"""The intervals that a scenario simulates."""

import datetime as dt
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from gridpact.market.arrays import Floats, Ints

DAY_MINUTES = 24 * 60


@dataclass(frozen=True)
class Timeline:
    """Whole days from midnight on `start`, cut into equal intervals."""

    start: dt.date
    days: int
    step_minutes: int

    @property
    def step_h(self) -> float:
        return self.step_minutes / 60

    @cached_property
    def times(self) -> pd.DatetimeIndex:
        """The start of every interval of the run."""
        count = self.days * DAY_MINUTES // self.step_minutes
        return pd.date_range(self.start, periods=count, freq=f"{self.step_minutes}min")

    @cached_property
    def clock_minutes(self) -> Ints:
        """What the clock shows at the start of every interval, in minutes after midnight."""
        return np.asarray(60 * self.times.hour + self.times.minute, dtype=np.int64)

    def date(self, day: int) -> dt.date:
        return self.start + dt.timedelta(days=day)

    def span(self, day: int) -> slice:
        """Where a day lies among the intervals of the run."""
        count = DAY_MINUTES // self.step_minutes
        return slice(day * count, (day + 1) * count)

    def repeat(self, pattern: Floats) -> Floats:
        """Lay values that span one day evenly over every day of the run."""
        one_day = resample(pattern, DAY_MINUTES // self.step_minutes)
        return one_day[self.clock_minutes // self.step_minutes]


def resample(values: Floats, count: int) -> Floats:
    """Cut the span of `values` (..., m) into `count` equal parts, and keep the mean of each."""
    size = values.shape[-1]
    if count % size == 0:
        return np.repeat(values, count // size, axis=-1)
    common = np.lcm(size, count)
    fine = np.repeat(values, common // size, axis=-1)
    return fine.reshape(*values.shape[:-1], count, -1).mean(axis=-1)
