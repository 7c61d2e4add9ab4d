"""The prices that stand on the days on which the operator sets none."""

from collections.abc import Mapping, Sequence

import numpy as np

from gridpact.market.arrays import Floats
from gridpact.scenarios.building.prices import Prices


class StandingTariff:
    """Each band keeps the prices last set for it, and until there are any, its initial price."""

    def __init__(self, prices: Prices) -> None:
        self._prices = prices
        self._by_band: dict[int, dict[str, float]] = {}

    def record(self, day: int, chosen: Mapping[str, float]) -> None:
        """Take in the prices that were set on `day`, by their names."""
        pricing, present = self._prices.pricing(day), self._prices.bands_on(day)
        self._by_band |= {band: {} for band in present.tolist()}
        for name, band in zip(pricing.names, present[pricing.band].tolist(), strict=True):
            self._by_band[band][name] = chosen[name]

    def replace_all(self, keys: Sequence[tuple[int, str]], prices: Floats) -> None:
        """Take in the prices of a whole period, each with its band and its name."""
        self._by_band = {band: {} for band, _ in keys}
        for (band, name), price in zip(keys, prices.tolist(), strict=True):
            self._by_band[band][name] = price

    def prices_on(self, day: int) -> Floats:
        """The prices of `day`. An hour that the clock added takes the one before's."""
        pricing, present = self._prices.pricing(day), self._prices.bands_on(day)
        held: list[float] = []
        bands = present[pricing.band].tolist()
        for name, band, initial in zip(pricing.names, bands, pricing.initial, strict=True):
            own = self._by_band.get(band, {name: initial})
            held.append(own.get(name, held[-1] if held else next(iter(own.values()), initial)))
        return np.array(held)

    def unset_on(self, day: int) -> list[str]:
        """The names of the bands of `day` for which no price has been set yet."""
        bands = self._prices.settings.tariff.bands
        return [bands[i].name for i in self._prices.bands_on(day) if i not in self._by_band]
