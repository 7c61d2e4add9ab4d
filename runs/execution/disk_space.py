"""How much disk a run's result will take, from the rows that its tables will have."""

import logging
import shutil
from collections import Counter
from pathlib import Path

from gridpact.scenarios.scenario import Scenario
from gridpact.scenarios.schema.members import ALONE

_ROW_BYTES = {
    "schedule": 130,
    "flows": 30,
    "lines": 65,
    "member_days": 290,
    "asset_shares": 110,
    "ownership": 65,
    "dispatch": 300,
    "coalitions": 40,
    "pv_scenarios": 30,
}
"""The usual length of a row, without the names in it.

`dispatch` stands for both such tables, and `member_days` for `statements` too.
"""
_DAY_BYTES, _FIXED_BYTES = 4_000, 1_000_000
_LISTED_BY_DEFAULT, _MOST_LISTED = 12, 20
_FLOWS_A_MEMBER = 0.7
_LARGE_BYTES = 10**9


def estimate_bytes(scenario: Scenario) -> float:
    """The size of the result with its report, to within a factor of about two.

    The log of `--trace` is not counted.
    """
    settings, names = scenario.settings, scenario.assets.sites.names
    name = sum(len(each.encode()) + 1 for each in names) / len(names)
    interval = _ROW_BYTES["dispatch"] + len(names) * (_ROW_BYTES["schedule"] + name)
    sizes = Counter(each for each in scenario.roster.coalitions if each != ALONE).values()
    interval += _FLOWS_A_MEMBER * sum(sizes) * (_ROW_BYTES["flows"] + 2 * name)
    if scenario.lines is not None:
        interval += len(scenario.lines) * (_ROW_BYTES["lines"] + 2 * name)
    if settings.uncertainty is not None:
        curves = settings.uncertainty.scenarios * len(names)
        interval += curves * (_ROW_BYTES["pv_scenarios"] + name)
    day = _DAY_BYTES + len(names) * (_ROW_BYTES["member_days"] + name)
    day += len(scenario.assets.parts[0]) * (_ROW_BYTES["asset_shares"] + 2 * name)
    day += bool(settings.adoption) * len(names) * (_ROW_BYTES["ownership"] + name)
    day += interval * 1440 / scenario.timeline.step_minutes
    listed = {None: _LISTED_BY_DEFAULT, True: _MOST_LISTED, False: 0}
    for size in sizes:
        if size <= listed[settings.allocation.list_coalitions]:
            day += 2**size * (_ROW_BYTES["coalitions"] + size * name / 2)
    inputs = sum(len(source.data) for source in scenario.inputs.sources.values())
    return _FIXED_BYTES + inputs + scenario.timeline.days * day


def size_text(size: float) -> str:
    """A number of bytes in the largest unit that suits it."""
    units = (("TB", 1e12), ("GB", 1e9), ("MB", 1e6))
    unit, scale = next((each for each in units if size >= each[1]), units[-1])
    return f"{size / scale:,.{0 if size >= 10 * scale else 1}f} {unit}"


def announce_size(scenario: Scenario, folder: Path, days_stored: int) -> None:
    """Warn of a result that is large, or for whose remaining days the disk seems too full."""
    size, free = estimate_bytes(scenario), shutil.disk_usage(folder).free
    short = size * (1 - days_stored / scenario.timeline.days) > free
    if short or size > _LARGE_BYTES:
        logging.getLogger("gridpact").warning(
            "The result will take about %s, and the disk of %s has %s free.%s",
            size_text(size),
            folder,
            size_text(free),
            " Make room, or the run will stop when the disk is full." if short else "",
        )
