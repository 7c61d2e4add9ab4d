"""A retail price that follows a series, such as a spot price plus a margin."""

from collections.abc import Callable, Iterator

import numpy as np

from gridpact.market.arrays import Floats, Ints
from gridpact.market.pricing.posted import nearest_allowed
from gridpact.scenarios.schema.fields import Column, Series
from gridpact.scenarios.schema.prices import Band, Tariff
from gridpact.scenarios.schema.settings import Settings
from gridpact.scenarios.timeline import Timeline

_ROUNDING = 1e-12
"""A sum that misses the feed-in by less than this, in money per kWh, was meant to equal it."""


def series_of(tariff: Tariff, band: Band) -> tuple[Series, str] | None:
    """The series that `band` follows, and its key, if there is one."""
    if band.price_series is not None:
        return band.price_series, f"tariff.bands.{band.name}.price_series"
    return None if tariff.price_series is None else (tariff.price_series, "tariff.price_series")


def follows_series(tariff: Tariff) -> bool:
    return any(series_of(tariff, band) for band in tariff.bands)


def series_faults(settings: Settings) -> Iterator[str]:
    """What is wrong with the keys of a price series, without reading any file."""
    tariff = settings.tariff
    idle = [
        f"tariff.bands.{band.name}.margin"
        for band in tariff.bands
        if band.margin is not None and not series_of(tariff, band)
    ]
    if not follows_series(tariff):
        idle += ["tariff.margin"] * bool(tariff.margin)
    elif settings.operator.policy != "fixed":
        yield (
            "a price_series gives the price of each interval, which leaves the operator none to "
            'set. Set operator.policy = "fixed", or remove price_series.'
        )
    for key in idle:
        yield f"{key} is added to a price_series, and there is none. Add one, or remove the margin."


def billed_prices(
    tariff: Tariff, band: Ints, lowest: Floats, read: Callable[[Series, str], Floats]
) -> Floats:
    """Each interval's price: its band's series plus the margin, or else its band's `price`."""
    prices = np.array([each.price for each in tariff.bands])[band]
    values: dict[str, Floats] = {}
    for i, each in enumerate(tariff.bands):
        if found := series_of(tariff, each):
            series, key = found
            if key not in values:
                values[key] = read(series, key)
            margin = tariff.margin if each.margin is None else each.margin
            prices = np.where(band == i, values[key] + margin, prices)
    allowed = nearest_allowed(prices, lowest)
    return np.where(allowed - prices < _ROUNDING, allowed, prices)


def low_price_faults(
    tariff: Tariff, timeline: Timeline, band: Ints, prices: Floats, lowest: Floats, what: str
) -> Iterator[str]:
    """The first price of a series on which no plan can be made, unless the scenario allows it.

    `what` names the keys that `lowest` comes from.
    """
    follows = np.array([bool(series_of(tariff, each)) for each in tariff.bands])[band]
    low = np.flatnonzero(follows & (prices < nearest_allowed(prices, lowest)))
    if tariff.plan_on_allowed_prices or not len(low):
        return
    first = low[0]
    series, key = series_of(tariff, tariff.bands[band[first]]) or (0.0, "")
    file = f" ({series.file.path})" if isinstance(series, Column) else ""
    cause = "which is negative. Members would be paid to burn energy in their batteries"
    if prices[first] >= 0:
        cause = (
            f"below the {what} of {lowest[first]:g}. Members would gain by buying power to sell "
            "it back"
        )
    yield (
        f"{key}{file} with its margin is {prices[first]:g} at "
        f"{timeline.times[first]:%Y-%m-%d %H:%M}, {cause}. The price is too low in {len(low):,} of "
        f"{len(prices):,} intervals. Raise the margin, or set tariff.plan_on_allowed_prices = true "
        "to plan on the nearest allowed prices and bill on the true ones."
    )
