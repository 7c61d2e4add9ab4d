"""The metrics of the bundled experiments."""

from collections import Counter

from gridpact.agents import DayResult

_LIAR = "home_1"
_SETTLING_DAYS = 5
"""Everyone starts in one coalition, so the first days say little about who stays in it."""


def peak_ratio(day: DayResult) -> float | None:
    """The day's peak of net load, over that of the same homes at base load with no batteries.

    The first day has none. Its batteries have had no evening in which to begin the night's charge.
    """
    if day.day == 0:
        return None
    passive_kw = (day.base_load_kw - day.pv_kw).sum(axis=0)
    return float(day.net_kw.sum(axis=0).max() / passive_kw.max())


def liar_saving(day: DayResult) -> float:
    """Its true cost alone less its true cost. No lie changes the first of these."""
    return float(day.saving[day.names.index(_LIAR)])


def others_saving(day: DayResult) -> float:
    """The same for all other members together."""
    return float(day.saving.sum()) - liar_saving(day)


def largest_coalition(day: DayResult) -> float | None:
    """How many members it has. One who stands alone counts as a coalition of one."""
    sizes = Counter(name for name in day.coalition if name != "none")
    return max(sizes.values(), default=1) if day.day >= _SETTLING_DAYS else None


def member_saving(day: DayResult) -> float | None:
    """The mean saving before fees."""
    return float(day.saving.mean()) if day.day >= _SETTLING_DAYS else None
