"""The keys that say what equipment members may buy during a run."""

from typing import Any

from gridpact.scenarios.schema.fields import PER_KWH, Clock, Name, PolicyName, Section, Series, key


class OfferKeys(Section):
    """What every offer has."""

    price: float = key(..., "What the whole device costs on the first day.", "money", ge=0)
    price_fall: float = key(0.0, "By how much that price falls.", "share a year", ge=0, lt=1)
    lifetime_years: float = key(
        ..., "Over which the price is paid off, in equal daily amounts.", "years", ge=0.01
    )
    discount_rate: float = key(0.0, "The interest on that, such as 0.05.", "a year", ge=0, lt=1)
    payback_years: float | None = key(
        None, "The longest payback that members accept. By default, the lifetime.", "years", gt=0
    )
    members: list[Name] | None = key(None, "Who may buy. By default, all who have no such device.")


class PvOffer(OfferKeys):
    """PV on offer."""

    pv_kw: float = key(..., "Its size.", "kW", gt=0)
    output: Series | None = key(
        None, "What 1 kW of it yields. By default, a generated member's own roof decides.", "kW/kW"
    )


class BatteryOffer(OfferKeys):
    """A battery on offer. Its efficiencies, limits and wear are the buyer's member keys."""

    battery_kwh: float = key(..., "Its capacity.", "kWh", gt=0)
    battery_kw: float = key(..., "Most that it charges or discharges.", "kW", gt=0)


class CarOffer(OfferKeys):
    """An electric car on offer. Its `price` is what it costs more than a car that burns fuel."""

    ev_kwh: float = key(..., "Capacity of its battery.", "kWh", gt=0)
    ev_kw: float = key(..., "Most that it charges.", "kW", gt=0)
    fuel_cost: float = key(..., "The fuel that a kWh of driving displaces.", PER_KWH, ge=0)
    ev_leaves: Clock | None = key(None, "In place of the buyer's key.")
    ev_returns: Clock | None = key(None, "In place of the buyer's key.")
    ev_trip_kwh: float | None = key(None, "In place of the buyer's key.", "kWh", gt=0)


class HeatPumpOffer(OfferKeys):
    """A heat pump on offer. Its `price` is what it costs more than a boiler."""

    heat_pump_kw: float = key(..., "Most electric power that it takes.", "kW", gt=0)
    heat_store_kwh: float = key(0.0, "Heat that can be stored.", "thermal kWh", ge=0)
    fuel_cost: float = key(..., "The fuel that a kWh of heat displaces.", PER_KWH, ge=0)
    heat: Series | None = key(
        None, "Every buyer's heat demand. By default, each has its own.", "thermal kW"
    )


class Adoption(Section):
    """Members buy equipment during the run. Without this table, they keep what they have."""

    every_days: int = key(365, "The time between reviews, at which members may buy.", "days", ge=1)
    warm_up_days: int = key(0, "No review comes before this many days have passed.", "days", ge=0)
    memory_days: int | None = key(
        None, "The past days by which members judge. By default, a year.", "days", ge=1, le=1100
    )
    policy: PolicyName = key("payback", "Who buys what.")
    parameters: dict[str, Any] = key({}, "Arguments for the policy.")
    pv: PvOffer | None = None
    battery: BatteryOffer | None = None
    ev: CarOffer | None = None
    heat_pump: HeatPumpOffer | None = None
