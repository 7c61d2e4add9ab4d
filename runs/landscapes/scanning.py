"""Trying a grid of tariffs around the one that the operator chose."""

import numbers
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from threadpoolctl import threadpool_limits

from gridpact.market.arrays import Floats
from gridpact.market.errors import InputError
from gridpact.market.execution.parallel import Progress, available_cores, silent
from gridpact.market.pricing.leader import Pricing
from gridpact.runs.landscapes.grid import Grid, Setting, figures_of
from gridpact.runs.landscapes.result import Landscape
from gridpact.runs.results.folder import SUMMARY
from gridpact.runs.results.result import Result, load_result
from gridpact.runs.runner import check_workers
from gridpact.scenarios import Scenario, load_scenario
from gridpact.scenarios.problems import listing, suggest
from gridpact.scenarios.saving import UNSAVED

if TYPE_CHECKING:
    from gridpact.agents.model import Microgrid

_MOST_POINTS = 501


def landscape(
    source: Scenario | Result | str | os.PathLike[str],
    prices: Sequence[str],
    *,
    points: int = 41,
    ranges: Mapping[str, tuple[float, float]] | None = None,
    workers: int | None = None,
    progress: Progress = silent,
) -> Landscape:
    """Work out the operator's objective over two prices, with all others at the optimum.

    It is the objective by which the run's first tariff is judged: that of the first day, or under
    `operator.foresight = "period"` of the first period.

    Parameters
    ----------
    source : Scenario, Result, str or path
        A scenario, whose optimum is searched for first, or a result, whose tariff is taken as it
        stands. A name or a path may be that of either.
    prices : (str, str)
        The names of the prices along the horizontal and the vertical axis. They are those of
        bands, or with a price for each interval, those in `result.rounds` after `price_`.
    points : int, default 41
        How many even steps each axis has, counting both ends. The optimum's price is added.
    ranges : dict, optional
        For either name, its lowest and highest price in money per kWh. By default, its limits.
    workers : int, optional
        The cores to use, by default all of them. They never change a result.
    progress : callable
        Called with a task, how much of it is done, and its total if that is known.

    Returns
    -------
    Landscape
        Its `table` has the numbers, and `plot` draws them.

    Raises
    ------
    InputError
        If `prices` are not two that the operator can set, or a range is outside their limits.

    Examples
    --------
    >>> from gridpact.runs import landscape
    >>> found = landscape("paper", ("flat", "peak"), points=9)
    >>> best = found.table.query("feasible").nlargest(1, "objective")
    >>> round(best["price_peak"].item(), 3), round(found.optimum["peak"], 3)
    (1.405, 1.405)
    >>> found.save_plot("paper.png").name
    'paper.png'
    """
    from gridpact.agents.model import Microgrid  # Mesa takes a second to import

    check_workers(workers)
    if not (isinstance(points, numbers.Integral) and 2 <= points <= _MOST_POINTS):
        raise InputError(f"points is {points!r}, but must be from 2 to {_MOST_POINTS}.")
    scenario, result = _open(source)
    model = Microgrid(scenario, workers=workers or available_cores())
    model._context.progress = progress
    with threadpool_limits(1):  # as in a run, so that the digits are the same
        model._negotiate()
        pricing = model._operator.period.pricing
        spans = _spans(model, prices, ranges or {})
        chosen = _chosen(model, result)
        axes = {name: _axis(*span, points, chosen[name]) for name, span in spans.items()}
        (first, across), (second, up) = axes.items()
        tariffs = np.tile(np.maximum(list(chosen.values()), pricing.low), (len(across), 1))
        tariffs[:, pricing.names.index(first)] = across
        rows: list[Floats] = []
        for price in up:
            tariffs[:, pricing.names.index(second)] = price
            rows += map(figures_of, model.try_tariffs(tariffs))
            progress("Trying the grid", len(rows), len(across) * len(up))
    return Landscape(Grid(_setting(model, chosen), axes, rows))


def _open(source: Scenario | Result | str | os.PathLike[str]) -> tuple[Scenario, Result | None]:
    if isinstance(source, Scenario):
        return source, None
    if not isinstance(source, Result | str | os.PathLike):
        raise InputError("landscape takes a scenario, the result of one run, or a path to either.")
    if not isinstance(source, Result):
        if not (Path(source).expanduser() / SUMMARY).is_file():
            return load_scenario(source), None
        source = load_result(source)
    if "prosumer_class" in source.summary or any(note.endswith(UNSAVED) for note in source.notes):
        raise InputError(
            "This result does not hold the code of classes that were passed from Python, so its "
            "members' replies cannot be worked out again. For policies, pass the scenario instead."
        )
    return load_scenario(source._folder), source


def _spans(
    model: "Microgrid", names: Sequence[str], ranges: Mapping[str, tuple[float, float]]
) -> dict[str, tuple[float, float]]:
    """The lowest and the highest price on each axis."""
    pricing = model._operator.period.pricing
    if model._operator.terms.posted is not None:
        raise InputError(
            "This tariff follows a series of prices, so the operator has none to vary. Give each "
            "band one price."
        )
    if len(pricing.names) < 2:
        raise InputError(
            f"A landscape needs two prices, and this tariff has only {listing(pricing.names)}. Add "
            'a band, or set operator.pricing = "intervals".'
        )
    names = [names] if isinstance(names, str) else list(names)
    if len(names) != 2 or names[0] == names[1]:
        raise InputError(f"Name two different prices out of {listing(pricing.names, 30)}.")
    for name in names:
        if name not in pricing.names:
            hint = suggest(str(name), pricing.names)
            raise InputError(f"The operator sets no price {name!r} on {model.date}. {hint}")
    for name in ranges.keys() - set(names):
        raise InputError(f"There is a range for {name!r}, but the axes are {listing(names)}.")
    if not model._operator.searched:  # max_price does not bind a tariff that is fixed
        pricing = replace(pricing, high=np.maximum(pricing.high, pricing.initial))
    return {name: _span(pricing, name, ranges.get(name)) for name in names}


def _span(pricing: Pricing, name: str, asked: tuple[float, float] | None) -> tuple[float, float]:
    low, high = (float(ends[pricing.names.index(name)]) for ends in (pricing.low, pricing.high))
    if low >= high:
        raise InputError(
            f"The price {name!r} cannot move from {low:g}. Raise its max_price, or name another."
        )
    if asked is None:
        return low, high
    if not (np.shape(asked) == (2,) and low <= asked[0] < asked[1] <= high):
        raise InputError(
            f"The range of {name!r} is {asked}, but must be two rising prices within its limits "
            f"of {low:g} and {high:g}."
        )
    return asked


def _axis(low: float, high: float, points: int, chosen: float) -> Floats:
    """The optimum lies on the grid, since even steps may miss a narrow peak."""
    steps = np.linspace(low, high, points)
    if not low <= chosen <= high:
        return steps
    return np.union1d(steps[np.abs(steps - chosen) > 1e-9 * (high - low)], [chosen])


def _chosen(model: "Microgrid", result: Result | None) -> dict[str, float]:
    """The first tariff. It is searched for, unless the result's days hold all of its prices."""
    operator = model._operator
    names = operator.period.pricing.names
    if result is not None:
        days = result.days.head(model._context.scenario.prices.reprice_days)
        stored = days.reindex(columns=[f"price_{name}" for name in names]).bfill().iloc[0]
        if stored.notna().all():
            return dict(zip(names, stored.tolist(), strict=True))
    while not operator.decided:
        model._negotiate()
    return dict(zip(names, map(float, operator.rounds[-1].judged.prices), strict=True))


def _setting(model: "Microgrid", chosen: Mapping[str, float]) -> Setting:
    scenario, operator = model._context.scenario, model._operator
    return Setting(
        name=scenario.name,
        currency=scenario.settings.currency,
        date=model.date,
        days=round(sum(day.weight for day in operator.period.days)),
        guarantee=operator.terms.guarantee.name,
        weighs_peak=bool(operator.terms.peak_weight),
        searched=operator.searched,
        initial=dict(zip(chosen, operator.period.pricing.initial.tolist(), strict=True)),
        chosen=chosen,
    )
