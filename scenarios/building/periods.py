"""The days on which the operator judges a tariff, and the prices that it sets for them."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from gridpact.market.arrays import Ints
from gridpact.market.pricing.leader import Pricing
from gridpact.scenarios.building.prices import Prices

_MOST_DAYS, _WEEK = 28, 7
_MOST_HELD = 6_000_000
"""The member-intervals of all judged days, which are in memory at once."""


class Judged(NamedTuple):
    """Runs of consecutive days. Each day stands for its `weights` of the period's `days`."""

    runs: list[range]
    days: int
    weights: list[float]

    @property
    def sampled(self) -> bool:
        return len(self.weights) < self.days


def judged_days(prices: Prices, first: int, meters: int) -> Judged:
    """All days from `first` until prices are next set, or else weeks spread evenly among them.

    A day stands for those with the same bands, and one is added for any bands that the weeks miss.
    """
    days = min(prices.reprice_days, prices.timeline.days - first)
    most = int(np.clip(_MOST_HELD * prices.timeline.step_h / (24 * meters), 1, _MOST_DAYS))
    if days <= most:
        return Judged([range(first, first + days)], days, [1.0] * days)
    length = min(most, _WEEK)
    starts = first + np.arange(most // length) * days // (most // length)
    runs = [range(start, start + length) for start in starts.tolist()]
    kinds = {day: prices.bands_on(day).tobytes() for day in range(first, first + days)}
    judged, every = Counter(kinds[day] for run in runs for day in run), Counter(kinds.values())
    for day, kind in kinds.items():
        if kind not in judged:
            runs, judged[kind] = [*runs, range(day, day + 1)], 1
    weights = [every[kinds[day]] / judged[kinds[day]] for run in runs for day in run]
    return Judged(runs, days, weights)


def pricing_over(
    prices: Prices, days: list[int]
) -> tuple[Pricing, list[Ints], list[tuple[int, str]]]:
    """The prices of all `days`, each day's places among them, and the band and name of each.

    A price has the limits of the first day on which it applies.
    """
    found: dict[tuple[int, str], tuple[float, float, float]] = {}
    places, slots = [], []
    for day in days:
        own = prices.pricing(day)
        keys = list(zip(prices.bands_on(day)[own.band].tolist(), own.names, strict=True))
        for key, *values in zip(keys, own.initial, own.low, own.high, strict=True):
            found.setdefault(key, (values[0], values[1], values[2]))
        number = {key: i for i, key in enumerate(found)}
        places.append(np.array([number[key] for key in keys]))
        slots.append(places[-1][own.slot])
    names, bands = list[str](), prices.settings.tariff.bands
    for band, name in found:
        names.append(f"{name} {bands[band].name}" if name in names else name)
    initial, low, high = np.array(list(found.values())).T.copy()
    numbers = np.unique([band for band, _ in found], return_inverse=True)[1]
    return (
        Pricing(tuple(names), np.concatenate(slots), initial, low, high, numbers),
        places,
        list(found),
    )
