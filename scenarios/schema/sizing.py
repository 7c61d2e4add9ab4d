"""The keys that let `gridpact size` choose the members' own PV and batteries."""

from gridpact.scenarios.schema.fields import Name, Section, key


def daily_annuity(discount_rate: float, years: float) -> float:
    """What each unit of capital costs a day, if it is paid off in equal amounts."""
    if discount_rate <= 1e-9:
        return 1 / years / 365
    return float(discount_rate / (1 - (1 + discount_rate) ** -years) / 365)


class OwnPv(Section):
    """PV behind the members' own meters."""

    members: list[Name] | None = key(None, "Whose to size. By default, everyone's.")
    capital_cost_per_kw: float = key(..., "The price of its power.", "money/kW", gt=0)
    lifetime_years: float = key(..., "Over which it is paid off.", "years", gt=0)
    discount_rate: float = key(0.0, "The interest on that, such as 0.05.", "a year", ge=0, lt=1)
    max_kw: float | None = key(None, "The most for each member. By default, any.", "kW", ge=0)


class OwnBattery(OwnPv):
    """Batteries behind the members' own meters. It also takes every key of `[sizing.pv]`."""

    capital_cost_per_kwh: float = key(..., "The price of its capacity.", "money/kWh", gt=0)
    max_kwh: float | None = key(None, "The most for each member. By default, any.", "kWh", ge=0)


class Sizing(Section):
    """Holds `[sizing.pv]` and `[sizing.battery]`, for `gridpact size`. A run ignores them."""

    pv: OwnPv | None = None
    battery: OwnBattery | None = None
