"""All the days of a scenario, laid out for any meters at any sizes."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridpact.market.arrays import Floats, Ints
from gridpact.market.charges.tariff import Tariff
from gridpact.market.members import Members
from gridpact.scenarios.building.charges import charges_over
from gridpact.scenarios.devices.conditions import DAILY_CAPITAL, Conditions
from gridpact.scenarios.devices.kinds import lay_out_members
from gridpact.scenarios.scenario import Scenario
from gridpact.scenarios.sizing.choices import CAPACITY, LIMITS, PARTS, POWER, Choices

_WEEK, _MOST_INTERVALS = 7, 200
_MOST_KEPT = 20_000_000
"""The site-intervals up to which profiles are read only once."""


class Stretch(NamedTuple):
    """Consecutive days that are planned as one. Without look-ahead, it is a single day."""

    profiles: Mapping[str, Floats]
    usual_price: Floats
    tariff: Tariff
    midnights: tuple[int, ...]


@dataclass(frozen=True)
class Meters:
    """Meter k is the `share[k]` of `site[k]`, with the factors `sizes[k]` in its slots."""

    site: Ints
    share: Floats
    sizes: Floats  # (meters, SLOTS)
    owner_ids: Ints | None = None


class Horizon:
    """The days of `scenario` at its initial tariff, as they really happen."""

    def __init__(self, scenario: Scenario, choices: Choices) -> None:
        self._scenario, self._choices, timeline = scenario, choices, scenario.timeline
        self.length = 1
        if scenario.settings.time.lookahead_hours:
            self.length = int(np.clip(_MOST_INTERVALS * timeline.step_h // 24, 2, _WEEK))
        self.starts = range(0, timeline.days, self.length)
        small = len(scenario.assets.sites.names) * timeline.intervals <= _MOST_KEPT
        self._kept = list(map(self._stretch, self.starts)) if small else None

    def __iter__(self) -> Iterator[Stretch]:
        return iter(self._kept or map(self._stretch, self.starts))

    def lay_out(self, stretch: Stretch, meters: Meters, before: Mapping[str, Floats]) -> Members:
        """The `meters`, after a stretch whose columns ended as in `before`."""
        choices, site, days = self._choices, meters.site, 1 + len(stretch.midnights)
        numbers, parts = (each[site] for each in choices.slots)
        own = np.column_stack([meters.sizes, np.ones(len(site))])
        *sizes, connection = meters.share * np.take_along_axis(own, parts, axis=1).T
        keys = {name: values[site] for name, values in choices.keys.items()}
        for name, factor in zip(
            (*PARTS[:3], *LIMITS), (*sizes, connection, connection), strict=True
        ):
            keys[name] = keys[name] * factor
        power = sizes[PARTS.index(POWER)]
        keys["wear"] /= np.where((site >= self._scenario.assets.members) & (power > 0), power, 1.0)
        daily = np.append(choices.daily, 0.0)[numbers] * meters.sizes
        keys[DAILY_CAPITAL] = days * meters.share * daily.sum(axis=1)
        profiles = {name: values[site] for name, values in stretch.profiles.items()}
        profiles["pv"] = sizes[0][:, None] * profiles["pv"]
        day = Conditions(
            keys,
            profiles,
            stretch.usual_price,
            self._scenario.timeline.step_h,
            yesterday=before,
            ended_yesterday=bool(before),
            midnights=stretch.midnights,
            owner_ids=meters.owner_ids,
        )
        return lay_out_members(day)

    def capacity(self, meters: Meters) -> Floats:
        """The factor on each meter's battery capacity."""
        slot = self._choices.slots[1][meters.site, PARTS.index(CAPACITY)]
        return np.where(slot < 0, 1.0, meters.sizes[np.arange(len(slot)), slot])

    def _stretch(self, first: int) -> Stretch:
        scenario, sites = self._scenario, self._scenario.assets.sites
        days = range(first, min(first + self.length, scenario.timeline.days))
        each = [
            dict(zip(("load", "pv"), sites.profiles(d), strict=True), **sites.needs(d))
            for d in days
        ]
        terms = [scenario.prices.terms(day) for day in days]
        tariffs = [own.initial_tariff for own in terms]
        midnights = tuple(np.cumsum([len(own.price) for own in tariffs[:-1]], dtype=int).tolist())
        tariff = tariffs[0]
        if midnights:
            rate = np.concatenate([scenario.prices.ahead(day)[3] for day in days])
            tariff = Tariff(
                np.concatenate([own.price for own in tariffs]),
                np.concatenate([own.feed_in for own in tariffs]),
                charges_over(scenario.settings, rate, scenario.timeline.step_h, midnights),
            )
        profiles = {name: np.hstack([day[name] for day in each]) for name in each[0]}
        return Stretch(profiles, np.concatenate([t.usual_price for t in terms]), tariff, midnights)
