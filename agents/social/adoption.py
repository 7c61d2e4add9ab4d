"""Remembering what equipment would have saved, and asking the adoption policy who buys it."""

from collections import deque
from collections.abc import Collection, Mapping
from types import MappingProxyType

import numpy as np

from gridpact.agents.policies.adoption import AdoptionView, Quote
from gridpact.agents.policies.catalogue import ADOPTION, label_of
from gridpact.agents.policies.guard import Guard
from gridpact.agents.policies.outcomes import DayResult
from gridpact.agents.social.appraisal import daily_savings
from gridpact.market.arrays import Floats, Ints
from gridpact.scenarios.offers import DAYS_A_YEAR, SIZES, sizes_owned
from gridpact.scenarios.problems import listing
from gridpact.scenarios.randomness import generator
from gridpact.scenarios.reading.clock import Flags
from gridpact.scenarios.scenario import Scenario


class Adoption:
    """The scenario's adoption policy, behind a guard. All its state follows from `DayResult`s."""

    def __init__(self, scenario: Scenario) -> None:
        settings, offers = scenario.settings.adoption, scenario.offers
        assert settings is not None and offers is not None
        self._settings, self._offers = settings, offers
        self.policy = ADOPTION.build(settings.policy, settings.parameters, scenario)
        self._memory_days = settings.memory_days or offers.year_days
        self._savings: deque[Mapping[str, Floats]] = deque(maxlen=self._memory_days)
        self._neighbours = scenario.neighbourhood.neighbours

    def after(self, day: DayResult, scenario: Scenario) -> Scenario:
        """The scenario of the next day, in which members have whatever they have just bought."""
        self._guard(f"on {day.date}").call(self.policy.learn, day)
        every, tomorrow = self._settings.every_days, day.day + 1
        review = every * -(-max(tomorrow, self._settings.warm_up_days) // every)
        if review >= scenario.timeline.days or review - day.day > self._memory_days:
            return scenario  # no review will look back on this day
        owned = {device: size > 0 for device, size in sizes_owned(scenario.roster.keys).items()}
        offers = self._offers.by_device
        buyers = {d: np.flatnonzero(offer.open_to & ~owned[d]) for d, offer in offers.items()}
        self._savings.append(daily_savings(scenario, day, offers, buyers))
        return self._review(scenario, review, owned, buyers) if review == tomorrow else scenario

    def _review(
        self, scenario: Scenario, day: int, owned: Mapping[str, Flags], buyers: Mapping[str, Ints]
    ) -> Scenario:
        quotes: dict[int, dict[str, Quote]] = {}
        for device, rows in buyers.items():
            offer, price = self._offers.by_device[device], self._offers.price(device, day)
            saving = DAYS_A_YEAR * sum(each[device] for each in self._savings) / len(self._savings)
            share, years = self._neighbour_share(owned[device]), offer.terms.lifetime_years
            size, horizon = offer.keys[SIZES[device]], offer.terms.payback_years or years
            for k in rows.tolist():
                quote = Quote(size, price, float(np.take(saving, k)), years, horizon, share[k])
                quotes.setdefault(k, {})[device] = quote
        bought = {device: dict(scenario.purchases.get(device, {})) for device in buyers}
        date, seen = scenario.timeline.date(day), len(self._savings)
        for k, own in sorted(quotes.items()):
            name, owns = scenario.member_names[k], frozenset(d for d in owned if owned[d][k])
            rng, data = (
                generator(scenario.settings.seed, "adoption", name, day),
                scenario.roster.data,
            )
            view = AdoptionView(name, day, date, MappingProxyType(own), owns, seen, data[k], rng)
            for device in self._choice(view):
                bought[device][k] = day
        return scenario._with_purchases(bought)

    def _choice(self, view: AdoptionView) -> Collection[str]:
        guard = self._guard(f"for member {view.name!r} on {view.date}")
        chosen: object = guard.call(self.policy.choose, view)
        if not isinstance(chosen, list | tuple | set | frozenset):
            raise guard.error(type(chosen).__name__, "Return a list of devices, which may be empty")
        for device in chosen:
            if not (isinstance(device, str) and device in view.quotes):
                remedy = f"Choose among view.quotes: {listing(list(view.quotes))}"
                raise guard.error(f"{device!r}, which the member cannot buy", remedy)
        return chosen

    def _neighbour_share(self, owns: Flags) -> list[float]:
        degree = np.diff(self._neighbours.start)
        member = np.repeat(np.arange(len(degree)), degree)
        owners = np.bincount(member, owns[self._neighbours.other], len(degree))
        return list((owners / np.maximum(degree, 1)).tolist())

    def _guard(self, when: str) -> Guard:
        return Guard(f"Adoption policy {label_of(self._settings.policy)!r} {when}")
