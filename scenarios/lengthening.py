"""The same scenario with more days, and whether its first days stay what they were."""

import copy
import math
from collections.abc import Iterator

import numpy as np

from gridpact.market.errors import InputError
from gridpact.scenarios.limits import MOST_DAYS
from gridpact.scenarios.scenario import Scenario


def with_days(scenario: Scenario, days: int) -> Scenario:
    """`scenario` with `time.days` set. Raises `InputError` if its data or its keys forbid that."""
    if days > MOST_DAYS:
        raise InputError(f"That is above the limit of {MOST_DAYS:,} days.")
    settings, inputs = scenario.settings, copy.copy(scenario.inputs)
    inputs.sources = dict(inputs.sources)
    time = settings.time.model_copy(update={"days": days})
    return Scenario(settings.model_copy(update={"time": time}), inputs, scenario.label)


def changed_by_length(short: Scenario, long: Scenario, reads_pv_kw: bool) -> str | None:
    """Why the days of `short` are not the first days of `long`, or None if they are.

    `reads_pv_kw` tells of code that may use that key, besides the errors of PV forecasts.
    """
    settings, before, after = short.settings, short.assets.sites.keys, long.assets.sites.keys
    if short.timeline.days == 1:
        return "a run of one day tests the stability of the split more thoroughly"
    if short.prices.looks_over_period and short.timeline.days % short.prices.reprice_days:
        return "the last tariff was judged only on the days that the run then had"
    if short.prices.scale != long.prices.scale:
        return "operator.sized_for_kw follows the members' mean load over the whole run"
    reads_pv_kw = reads_pv_kw or bool(settings.uncertainty) or settings.forecast.method == "noise"
    reads_pv_kw = reads_pv_kw or settings.adoption is not None
    for key in before:
        if np.array_equal(before[key], after[key], equal_nan=True):
            continue
        if key != "pv_kw":
            return f"{key} follows the members' mean load over the whole run"
        if reads_pv_kw:
            return "pv_kw is not given, and so is the peak of PV over the whole run"
    ahead = math.ceil(settings.time.lookahead_hours / 23)  # the shortest day has 23 hours
    for day in range(-(settings.forecast.method == "yesterday"), short.timeline.days + ahead):
        ours, theirs = (list(_inputs_on(each, day)) for each in (short, long))
        if len(ours) != len(theirs) or not all(map(np.array_equal, ours, theirs)):
            if settings.population:
                return "resampled members depend on the weeks of data that cover the whole run"
            return f"the data for {short.timeline.date(day)} depends on the length of the run"
    return None


def _inputs_on(scenario: Scenario, day: int) -> Iterator[np.ndarray]:
    """The profiles and prices that plans can see of `day`, as far as the data holds them."""
    sites = scenario.assets.sites
    try:
        yield from sites.profiles(day)
        yield from sites.needs(day).values()
        if day >= 0:
            yield from scenario.prices.ahead(day)
    except InputError:
        return
