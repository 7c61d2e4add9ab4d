"""How members decide to buy equipment. The built-in policy knows the view only as users do."""

import datetime as dt
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridpact.agents.policies.outcomes import DayResult


@dataclass(frozen=True)
class Quote:
    """One device, as it is offered to one member at a review.

    Attributes
    ----------
    size : float
        In kW for PV and a heat pump, and in kWh for a battery and a car.
    price : float
        What it costs now, in money.
    saving : float
        What it would have saved, in money a year: 365 times the mean over the remembered days.
        Wear and displaced fuel are counted, and its price is not.
    lifetime_years, horizon_years : float
        The offer's `lifetime_years` and `payback_years`.
    neighbour_share : float
        The share of the member's neighbours who own such a device, or 0 if it has no neighbours.
    """

    size: float
    price: float
    saving: float
    lifetime_years: float
    horizon_years: float
    neighbour_share: float

    @property
    def payback_years(self) -> float:
        """The price over the saving, without interest. It is infinite if nothing is saved."""
        return self.price / self.saving if self.saving > 0 else math.inf


@dataclass(frozen=True)
class AdoptionView:
    """What one member knows at a review.

    Attributes
    ----------
    name : str
        The member's name.
    day, date
        The first day on which it would have what it buys, counted from 0, and its date.
    quotes : mapping
        A `Quote` for each device that it may buy: "pv", "battery", "ev" or "heat_pump".
    owns : frozenset of str
        The devices that it has.
    days_seen : int
        The number of past days on which the savings rest.
    data : mapping
        The member's own `data` from the scenario.
    rng : numpy.random.Generator
        This member's own random generator for this review.
    """

    name: str
    day: int
    date: dt.date
    quotes: Mapping[str, Quote]
    owns: frozenset[str]
    days_seen: int
    data: Mapping[str, Any]
    rng: np.random.Generator


class AdoptionPolicy(ABC):
    """Decides what members buy. `adoption.parameters` are passed to `__init__`.

    One instance serves all members. They decide at the same time, so none sees what another buys
    at the same review.

    Examples
    --------
    >>> from gridpact.agents import AdoptionPolicy
    >>> class Impatient(AdoptionPolicy):
    ...     def choose(self, view):
    ...         return [name for name, quote in view.quotes.items() if quote.payback_years < 5]
    """

    @abstractmethod
    def choose(self, view: AdoptionView) -> Sequence[str]:
        """The devices among `view.quotes` that the member buys. Draw only from `view.rng`."""

    def learn(self, day: DayResult) -> None:  # noqa: B027
        """Take in how everyone's day went. This is called once a day, before any review."""


class Payback(AdoptionPolicy):
    """Buys a device that pays back in time, and is likelier to if neighbours own one.

    A member looks at a device with the probability `chance + peer_effect * neighbour_share`, as in
    the Bass model of diffusion. Of those that it looks at, it buys only the quickest to pay back,
    because each saving was worked out as if it bought nothing else.
    """

    def __init__(self, chance: float = 0.2, peer_effect: float = 0.5) -> None:
        if not (0 <= chance <= 1 and 0 <= peer_effect < math.inf):
            raise ValueError("chance must be from 0 to 1, and peer_effect at least 0")
        self.chance, self.peer_effect = chance, peer_effect

    def choose(self, view: AdoptionView) -> list[str]:
        draw = view.rng.random()
        paybacks = {
            device: quote.payback_years
            for device, quote in view.quotes.items()
            if quote.payback_years <= quote.horizon_years
            and draw < self.chance + self.peer_effect * quote.neighbour_share
        }
        return sorted(paybacks, key=paybacks.__getitem__)[:1]
