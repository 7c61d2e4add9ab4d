"""The keys of a battery or a generator that members own together."""

from gridpact.scenarios.devices.battery import BatteryKeys
from gridpact.scenarios.devices.connection import ConnectionKeys
from gridpact.scenarios.devices.kinds import PvKeys
from gridpact.scenarios.schema.fields import Name, Series, key


class AssetKeys(ConnectionKeys, BatteryKeys, PvKeys):
    """The member keys that an asset takes too, from its own table or else from `[defaults]`."""


class Asset(AssetKeys):
    """A battery, PV or both, with a meter of its own. It takes their member keys too."""

    name: Name = key(..., "The asset's name in results.")
    pv: Series | None = key(
        None, "Its PV output. With a `[population]`, `pv_kw` alone may stand for it.", "kW"
    )
    shares: dict[Name, float] = key(
        {}, "Each owner's share by name, which sum to 1. By default, all members own it equally."
    )
    capital_cost: float = key(0.0, "What it cost to build.", "money", ge=0)
    lifetime_years: float | None = key(
        None, "Over which `capital_cost` is paid off, in equal daily amounts.", "years", gt=0
    )
    discount_rate: float = key(0.0, "The interest on that, such as 0.05.", "a year", ge=0, lt=1)

    @property
    def daily_capital(self) -> float:
        """The annuity of `capital_cost`, over the days of a year."""
        rate, years = self.discount_rate, self.lifetime_years or 1.0
        factor = rate / (1 - (1 + rate) ** -years) if rate > 1e-9 else 1 / years
        return float(self.capital_cost * factor / 365)
