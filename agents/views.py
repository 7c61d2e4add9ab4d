"""What a member's policy is shown, what it proposes, and what it is told afterwards."""

import datetime as dt
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from gridpact.market.arrays import Floats, frozen
from gridpact.market.members import Members
from gridpact.scenarios.chance import generator


@dataclass(frozen=True)
class Plan:
    """A day's proposal, with a value for each interval or one number for all of them.

    `battery_kw` is positive when charging. `shift_kw` adds to `load_kw`, and sums to zero.
    """

    load_kw: ArrayLike
    battery_kw: ArrayLike = 0.0
    shift_kw: ArrayLike = 0.0


@dataclass(frozen=True)
class Battery:
    """A member's battery at the start of the day. It must end the day at `end_kwh` or above."""

    power_kw: float
    capacity_kwh: float
    floor_kwh: float
    stored_kwh: float
    end_kwh: float
    charge_efficiency: float
    discharge_efficiency: float


@dataclass(frozen=True)
class Outcome:
    """How a day went for one member. `cost` is its `payment` plus its wear and discomfort."""

    day: int
    cost: float
    cost_alone: float
    payment: float
    saving: float
    cuts: int


@dataclass(frozen=True)
class Situation:
    """All of a view that stays the same from one price to the next."""

    name: str
    day: int
    date: dt.date
    hour: Floats
    history: tuple[Outcome, ...]
    seed: int
    member: Members

    @cached_property
    def curves(self) -> dict[str, Floats]:
        names = ("base_kw", "pv_kw", "low_kw", "high_kw", "shift_limit_kw")
        return {name: frozen(self.member.demand[name][0]) for name in names}

    @cached_property
    def battery(self) -> Battery:
        names = ["battery_kw", "capacity_kwh", "floor_kwh", "start_kwh", "end_kwh"]
        names += ["charge_efficiency", "discharge_efficiency"]
        return Battery(*self.member.devices[names][0].tolist())


@dataclass(frozen=True)
class View:
    """What a member knows when it plans. Nothing in it can be written to.

    Arrays have a value for each interval of the day, and load and PV are forecasts.
    """

    price: Floats
    feed_in: Floats
    _situation: Situation = field(repr=False)

    @property
    def name(self) -> str:
        return self._situation.name

    @property
    def day(self) -> int:
        """Days since the run began, from 0."""
        return self._situation.day

    @property
    def date(self) -> dt.date:
        return self._situation.date

    @property
    def hour(self) -> Floats:
        """The clock at the start of each interval, such as 14.5."""
        return self._situation.hour

    @property
    def step_h(self) -> float:
        return self._situation.member.step_h

    @property
    def base_load_kw(self) -> Floats:
        return self._situation.curves["base_kw"]

    @property
    def pv_kw(self) -> Floats:
        return self._situation.curves["pv_kw"]

    @property
    def load_min_kw(self) -> Floats:
        return self._situation.curves["low_kw"]

    @property
    def load_max_kw(self) -> Floats:
        return self._situation.curves["high_kw"]

    @property
    def shift_limit_kw(self) -> Floats:
        return self._situation.curves["shift_limit_kw"]

    @property
    def battery(self) -> Battery:
        return self._situation.battery

    @property
    def history(self) -> tuple[Outcome, ...]:
        """The member's latest days, oldest first."""
        return self._situation.history

    @cached_property
    def rng(self) -> np.random.Generator:
        """Gives the same numbers for every price of one day, and others on the next."""
        situation = self._situation
        return generator(situation.seed, "plan", situation.name, situation.day)
