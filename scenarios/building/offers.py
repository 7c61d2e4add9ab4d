"""Reading `[adoption]`: who may buy each device, and the series that it would bring them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gridpact.market.arrays import Floats
from gridpact.market.devices.base import BATTERY, CAR, HEAT_PUMP
from gridpact.market.errors import InputError
from gridpact.scenarios.building.days import SeriesByDay
from gridpact.scenarios.building.driving import trips_from_keys
from gridpact.scenarios.building.heat import measured_heat
from gridpact.scenarios.building.series import Reader
from gridpact.scenarios.building.window import check_leaks
from gridpact.scenarios.checks.stores import store_rules
from gridpact.scenarios.inputs import Inputs
from gridpact.scenarios.needs import GatheredNeeds, Needs, Part, no_needs
from gridpact.scenarios.offers import DAYS_A_YEAR, LABELS, PV, SIZES, Offer, Offers, sizes_owned
from gridpact.scenarios.population.cars import drawn_trips
from gridpact.scenarios.population.draws import Draws
from gridpact.scenarios.population.heating import drawn_heat
from gridpact.scenarios.population.synthetic import SyntheticProfiles, weather_of
from gridpact.scenarios.problems import Problems, suggest
from gridpact.scenarios.reading.clock import Flags
from gridpact.scenarios.roster import Roster, first_profiles, named
from gridpact.scenarios.schema.adoption import HeatPumpOffer, OfferKeys, PvOffer
from gridpact.scenarios.schema.fields import Series, clock_hours
from gridpact.scenarios.schema.members import Member
from gridpact.scenarios.schema.settings import Settings
from gridpact.scenarios.timeline import Timeline

_MOST_PER_KW = 1.5


def read_offers(
    reader: Reader, members: Roster, sites: Roster, timeline: Timeline, label: str
) -> Offers:
    """The scenario's offers. One that nobody could take up is left out, with a note."""
    settings, problems = reader.settings, Problems()
    listed = {d: terms for d in SIZES if (terms := getattr(settings.adoption, d)) is not None}
    if not listed:
        raise InputError(
            f"{label}: [adoption] offers nothing. Add [adoption.pv], [adoption.battery], "
            "[adoption.ev] or [adoption.heat_pump], or remove it."
        )
    found = {}
    for device, terms in listed.items():
        with problems.collect():
            building = _Building(reader, members, timeline, f"{label}: adoption.{device}")
            if offer := building.offer(device, terms):
                found[device] = offer
            else:
                why = "its members are none" if terms.members == [] else "all who may buy have one"
                reader.note([f"adoption.{device} has no effect, since {why}."])
    problems.raise_any()
    year_days = (settings.population and settings.population.year_days) or DAYS_A_YEAR
    reader.note(_remarks(settings, year_days))
    return Offers(found, members, sites, timeline, year_days)


def _remarks(settings: Settings, year_days: int) -> Iterator[str]:
    adoption = settings.adoption
    assert adoption is not None
    if settings.sharing.keys == "static" or settings.coordinator.policy == "ordered":
        yield (
            "No internal price settles the day under static keys or an 'ordered' coordinator, so "
            "members judge equipment at the tariff, as if they stood alone."
        )
    every = adoption.every_days
    first = every * max(1, -(-adoption.warm_up_days // every))
    if first >= settings.time.days:
        yield (
            f"Nobody can buy anything, since the first review comes after {first:,} days. Lower "
            "adoption.every_days or adoption.warm_up_days, or raise time.days."
        )
    elif (seen := min(first, adoption.memory_days or year_days)) < year_days:
        yield (
            f"At the first review, members take the savings of {seen} day(s) for those of a whole "
            "year, so the season sways what they buy. To judge by whole years, set "
            f"adoption.warm_up_days = {year_days} and leave out adoption.memory_days."
        )


@dataclass(frozen=True)
class _Building:
    """Builds one offer. `place` starts each of its errors."""

    reader: Reader
    members: Roster
    timeline: Timeline
    place: str

    def offer(self, device: str, terms: OfferKeys) -> Offer | None:
        if not (
            open_to := self._chosen(terms) & ~(sizes_owned(self.members.keys)[device] > 0)
        ).any():
            return None
        keys = {
            name: clock_hours(value) if isinstance(value, str) else value
            for name, value in terms
            if name in self.members.keys and value is not None
        }
        theirs = {n: np.where(open_to, value, self.members.keys[n]) for n, value in keys.items()}
        buyers = replace(self.members, keys={**self.members.keys, **theirs})
        self._check(device, terms, buyers, open_to)
        profiles: Needs = no_needs
        if isinstance(terms, PvOffer):
            profiles = self._pv(terms, open_to)
        elif isinstance(terms, HeatPumpOffer):
            profiles = GatheredNeeds(buyers.keys, list(self._heat(terms, buyers, open_to)))
        elif device == CAR:
            profiles = GatheredNeeds(buyers.keys, list(self._trips(buyers, open_to)))
        return Offer(terms, open_to, keys, profiles, getattr(terms, "fuel_cost", 0.0))

    def _chosen(self, terms: OfferKeys) -> Flags:
        names = self.members.names
        for name in sorted(set(terms.members or ()) - set(names)):
            raise InputError(
                f"{self.place}.members names {name!r}, who is not a member. {suggest(name, names)}"
            )
        return np.isin(names, names if terms.members is None else terms.members)

    def _check(self, device: str, terms: OfferKeys, buyers: Roster, open_to: Flags) -> None:
        settings = self.reader.settings
        if (terms.payback_years or 0) > terms.lifetime_years:
            raise InputError(
                f"{self.place}.payback_years is above its lifetime_years, so members would buy "
                "what never pays back. Lower it."
            )
        for rule, broken in store_rules(buyers.keys).items():
            if (broken := broken & open_to).any():
                raise InputError(f"{self.place}: if {named(buyers, broken)} bought it, {rule}.")
        if device in (BATTERY, HEAT_PUMP):
            check_leaks(buyers, settings.time.lookahead_hours, self.place)
        gives = device == CAR and buyers.keys["ev_discharge_kw"][open_to].any()
        if (device == BATTERY or gives) and not settings.sharing.battery_export:
            raise InputError(
                f"{self.place}: the payback of a {LABELS[device]} cannot be judged under "
                "sharing.battery_export = false, since it would count on exports that are "
                "forbidden. Remove that key, or the offer."
            )

    def _lacking(self, lacking: Flags, what: str, remedy: str) -> None:
        if lacking.any():
            raise InputError(
                f"{self.place} is open to {named(self.members, lacking)}, for whom there is no "
                f"{what}. {remedy}, or leave them out of the offer's members."
            )

    @property
    def _drawn(self) -> Flags:
        return np.arange(len(self.members.names)) < self.members.drawn

    @property
    def _draws(self) -> Draws:
        return Draws(self.reader.settings.seed, self.members.drawn)

    def _pv(self, terms: PvOffer, open_to: Flags) -> Needs:
        if terms.output is None:
            roofs = first_profiles(self.members)
            known = self._drawn & isinstance(roofs, SyntheticProfiles)
            self._lacking(open_to & ~known, "generated roof", "Give the offer an output for 1 kW")
            assert isinstance(roofs, SyntheticProfiles)
            sized = replace(roofs, pv_kw=np.full(self.members.drawn, terms.pv_kw))
            return partial(_roof_output, sized, len(open_to))
        read = partial(_output, terms.output, self.reader.settings, self.reader.inputs)
        per_kw = self.reader.resolve(terms.output, "adoption.pv.output", self.timeline, "pv")[None]
        if per_kw.max() > _MOST_PER_KW:
            raise InputError(
                f"{self.place}.output reaches {per_kw.max():g}, but is what 1 kW of PV yields. "
                "Divide it by the size of the PV that it was measured on, or set its scale."
            )
        series = SeriesByDay((per_kw, per_kw), self.timeline, read)
        return partial(_given_output, series, np.where(open_to, terms.pv_kw, 0.0))

    def _trips(self, buyers: Roster, open_to: Flags) -> Iterator[Part]:
        stated = open_to & ~np.isnan(buyers.keys["ev_leaves"])
        lacking = open_to & np.where(stated, buyers.keys["ev_trip_kwh"] == 0, ~self._drawn)
        self._lacking(lacking, "daily trip", "Give the offer ev_leaves, ev_returns and ev_trip_kwh")
        yield trips_from_keys(buyers, np.flatnonzero(stated), self.timeline)
        yield drawn_trips(buyers, np.flatnonzero(open_to & ~stated), self._draws, self.timeline)

    def _heat(self, terms: HeatPumpOffer, buyers: Roster, open_to: Flags) -> Iterator[Part]:
        settings, remedy = self.reader.settings, "Give the offer a heat series"
        population, drawn = settings.population, open_to & self._drawn & (terms.heat is None)
        if population is not None and drawn.any():
            copies = not isinstance(first_profiles(buyers), SyntheticProfiles)
            self._lacking(
                drawn & (copies and not population.heat_pump_share), "heat demand", remedy
            )
            own = replace(buyers, mean_load_kw=buyers.mean_load_kw[: buyers.drawn])
            weather, rows = (
                weather_of(population, self.reader, self.timeline),
                np.flatnonzero(drawn),
            )
            yield drawn_heat(own, rows, settings.defaults, self._draws, self.timeline, weather)
        if not (listed := open_to & ~drawn).any():
            return
        inline = {member.name: member.heat for member in settings.members}
        demands = [inline.get(name) if terms.heat is None else terms.heat for name in buyers.names]
        unknown = np.array([demand is None for demand in demands]) & (not settings.profiles.heat)
        self._lacking(listed & unknown, "heat demand", f"{remedy}, set profiles.heat")
        entries = [
            Member(name=name, cop=float(cop)).model_copy(
                update={"heat": demand, "heat_pump_kw": terms.heat_pump_kw * bool(buys)}
            )
            for name, cop, demand, buys in zip(
                buyers.names, buyers.keys["cop"], demands, listed, strict=True
            )
        ]
        again = Reader(settings, self.reader.inputs)
        try:
            yield from measured_heat(entries, again, self.timeline)
        except InputError as error:
            raise InputError(*(f"{self.place}: {each}" for each in error.problems)) from None
        self.reader.note(note for note in again.notes if not note.endswith("is unused."))


def _roof_output(roofs: SyntheticProfiles, members: int, day: int) -> dict[str, Floats]:
    pv_kw = roofs.pv(day)
    return {PV: np.pad(pv_kw, ((0, members - len(pv_kw)), (0, 0)))}


def _given_output(per_kw: SeriesByDay, size_kw: Floats, day: int) -> dict[str, Floats]:
    return {PV: size_kw[:, None] * per_kw(day)[0]}


def _output(
    series: Series, settings: Settings, inputs: Inputs, days: Timeline
) -> tuple[Floats, Floats]:
    per_kw = Reader(settings, inputs).resolve(series, "adoption.pv.output", days, "pv")[None]
    return per_kw, per_kw
