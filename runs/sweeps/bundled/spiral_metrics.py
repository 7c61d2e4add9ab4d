"""The metrics of the experiment price-spiral. The mean of each is its change over the ten years."""

from gridpact.agents import DayResult

_YEAR_DAYS, _YEARS = 14, 10
_OWNERS = 12
"""The first homes may buy equipment. The others are tenants, who may not."""


def _change(day: DayResult, value: float) -> float | None:
    """Weights with which the mean over the days is the last year's mean less the first's."""
    weight = {0: -2, _YEARS - 1: 2}.get(day.day // _YEAR_DAYS)
    return None if weight is None else weight * float(value)


def kwh_price_rise(day: DayResult) -> float | None:
    """The price of a kWh, which rises alike in all bands."""
    return _change(day, day.price.mean())


def tenant_change(day: DayResult) -> float | None:
    """A tenant's cost a day."""
    return _change(day, day.cost_allocated[_OWNERS:].mean())


def owner_change(day: DayResult) -> float | None:
    """The cost a day of a home that may buy, with the capital cost of whatever it has bought."""
    return _change(day, (day.cost_allocated + day.ownership["capital_cost"])[:_OWNERS].mean())
