"""A settled day with a row for each site: the members, and then the shared assets."""

import numpy as np

from gridpact.agents.policies.outcomes import DayResult
from gridpact.market.arrays import Floats


def site_names(day: DayResult) -> tuple[str, ...]:
    return (*day.names, *day.asset_names)


def site_columns(day: DayResult) -> dict[str, Floats]:
    """The columns of the schedule, each (sites, intervals)."""
    own = {"pv_kw": day.pv_kw, "net_kw": day.net_kw, **day.devices}
    if not day.asset_names:
        return own
    return {name: np.vstack([values, day.assets[name]]) for name, values in own.items()}
