"""Charges on energy: a price for import, and a payment for export."""

from dataclasses import dataclass

from gridpact.market.arrays import Floats
from gridpact.market.charges.base import Charge, Readings


@dataclass(frozen=True)
class ImportPrice(Charge):
    """The group pays `price` (T,) for each kWh that it buys."""

    price: Floats

    name, basis = "energy_bought", "bought_kw"

    def hourly(self, readings: Readings) -> Floats:
        return self.price * readings.bought_kw

    def marginal_prices(self) -> tuple[float, Floats]:
        return 0.0, self.price


@dataclass(frozen=True)
class FeedIn(Charge):
    """The group is paid `price` (T,) for each kWh that it sells. The price may be negative."""

    price: Floats

    name, basis = "energy_sold", "sold_kw"

    def hourly(self, readings: Readings) -> Floats:
        return -self.price * readings.sold_kw

    def marginal_prices(self) -> tuple[Floats, float]:
        return self.price, 0.0
