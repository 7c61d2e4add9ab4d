"""A scenario that has been read and checked, and the days that it describes."""

import datetime as dt
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from gridpact.market.arrays import Floats, Ints
from gridpact.market.leader import Terms
from gridpact.market.members import LEAST_WEAR, Members, build_members, wear_unit
from gridpact.market.schedule import Sharing
from gridpact.scenarios.inputs import Inputs
from gridpact.scenarios.measured import choose_timeline, measured_roster
from gridpact.scenarios.plugins import python_file
from gridpact.scenarios.prices import read_prices
from gridpact.scenarios.problems import Problems
from gridpact.scenarios.roster import check_keys, named
from gridpact.scenarios.schema import Settings


@dataclass(frozen=True)
class Day:
    """One day's game, on plain arrays."""

    index: int
    date: dt.date
    times: pd.DatetimeIndex
    band: Ints
    members: Members
    terms: Terms

    @cached_property
    def hour(self) -> Floats:
        return np.asarray(self.times.hour + self.times.minute / 60, dtype=float)


class Scenario:
    """What is to be simulated. Make one with `load_scenario`.

    `name`, `settings` (every key, as attributes), `member_names` and `notes` are for reading.
    """

    def __init__(self, settings: Settings, inputs: Inputs, label: str) -> None:
        self.settings, self.label, self.inputs = settings, label, inputs
        self.name = settings.name or label
        self.notes: list[str] = []
        self.sharing = Sharing(settings.sharing.mode == "pooled", settings.sharing.battery_export)
        self.timeline = choose_timeline(settings, inputs, label)
        problems = Problems()
        with problems.collect():
            self.roster = measured_roster(settings, inputs, self.timeline, label, self.notes)
            check_keys(self.roster, label)
        with problems.collect():
            self.prices = read_prices(settings, inputs, self.timeline, label)
            if settings.operator.policy != "fixed":
                self.prices.check_box(label)
        for name in self.class_names():
            if file := python_file(name):
                with problems.collect():
                    inputs.get(file, f"{label}: {name!r}")
        problems.raise_any()
        self._note_batteries()

    def __repr__(self) -> str:
        return f"<Scenario {self.name!r}: {len(self.member_names)} members>"

    @property
    def member_names(self) -> tuple[str, ...]:
        return self.roster.names

    def class_names(self) -> list[str | type]:
        """Every policy and rule in use, as the scenario names it."""
        settings = self.settings
        names = [settings.operator.policy, settings.coordinator.policy, settings.allocation.rule]
        members = self.roster.policies if hasattr(self, "roster") else []
        return list(dict.fromkeys([*names, *(choice.name for choice in members)]))

    def day(self, index: int) -> Day:
        timeline, terms = self.timeline, self.prices.terms(index)
        base_kw, pv_kw = self.roster.profiles(index)
        initial = terms.tariff(terms.pricing.initial).price
        members = build_members(base_kw, pv_kw, self.roster.keys, initial, timeline.step_h)
        span = timeline.span(index)
        return Day(
            index,
            timeline.date(index),
            timeline.times[span],
            self.prices.band[span],
            members,
            terms,
        )

    def _note_batteries(self) -> None:
        keys, terms = self.roster.keys, self.prices.terms(0)
        has_power = keys["battery_kw"] > 0
        unit = wear_unit(keys["battery_kw"], terms.tariff(terms.pricing.initial).price)
        if np.any(raised := has_power & (keys["wear"] < LEAST_WEAR * unit)):
            self.notes.append(
                f"wear was raised to {LEAST_WEAR:g} times the mean price over battery_kw for "
                f"{named(self.roster, raised)}, so that the reply to a price is unique."
            )
        if np.any(half := has_power != (keys["battery_kwh"] > 0)):
            self.notes.append(
                f"A battery needs both battery_kw and battery_kwh, and one of them is 0 for "
                f"{named(self.roster, half)}."
            )
