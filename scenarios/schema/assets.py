"""The keys of a battery or a generator that members own together."""

from gridpact.scenarios.devices.battery import BatteryKeys
from gridpact.scenarios.devices.connection import ConnectionKeys
from gridpact.scenarios.devices.kinds import PvKeys
from gridpact.scenarios.schema.fields import Name, Series, key
from gridpact.scenarios.schema.sizing import daily_annuity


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
    capital_cost_per_kw: float | None = key(
        None,
        "The price of its battery's power. With `capital_cost_per_kwh`, it adds to `capital_cost`, "
        "and power and capacity are sized apart.",
        "money/kW",
        gt=0,
    )
    capital_cost_per_kwh: float | None = key(None, "The price of its capacity.", "money/kWh", gt=0)
    max_scale: float | None = key(None, "In sizing, the most times its given size.", ge=0)
    max_pv_kw: float | None = key(None, "In sizing, the most `pv_kw`.", "kW", ge=0)
    max_battery_kw: float | None = key(None, "In sizing, the most `battery_kw`.", "kW", ge=0)
    max_battery_kwh: float | None = key(None, "In sizing, the most `battery_kwh`.", "kWh", ge=0)

    @property
    def annuity(self) -> float:
        """What each unit of its capital costs a day."""
        return daily_annuity(self.discount_rate, self.lifetime_years or 1.0)

    def capital(self, battery_kw: float, battery_kwh: float) -> float:
        per_kw, per_kwh = self.capital_cost_per_kw or 0.0, self.capital_cost_per_kwh or 0.0
        return self.capital_cost + per_kw * battery_kw + per_kwh * battery_kwh
