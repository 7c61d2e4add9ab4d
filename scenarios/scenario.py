"""A scenario that has been read and checked, and the days that it describes."""

import copy
import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gridpact.market.arrays import Floats, Ints
from gridpact.market.clearing.choice import Setting
from gridpact.market.clearing.lookahead import Lookahead
from gridpact.market.devices.base import BATTERY
from gridpact.market.devices.own_kind import OwnDevices
from gridpact.market.errors import InputError
from gridpact.market.members import Members
from gridpact.market.network.lines import Lines
from gridpact.market.pricing.leader import Terms
from gridpact.market.schedule import Sharing
from gridpact.scenarios.assets import Assets
from gridpact.scenarios.building.assets import read_assets
from gridpact.scenarios.building.emissions import read_emissions
from gridpact.scenarios.building.forecasts import Forecaster
from gridpact.scenarios.building.graphs import build_lines
from gridpact.scenarios.building.measured import choose_timeline, open_profiles
from gridpact.scenarios.building.offers import read_offers
from gridpact.scenarios.building.prices import check_tariff, read_prices
from gridpact.scenarios.building.series import Reader
from gridpact.scenarios.building.uncertainty import (
    PvScenarios,
)
from gridpact.scenarios.building.window import Later, check_leaks, ends_early, later_hours
from gridpact.scenarios.checks.charges import charge_remarks, price_faults
from gridpact.scenarios.checks.consistency import check_consistency, remarks
from gridpact.scenarios.declarations import Declarations, as_declared
from gridpact.scenarios.devices.conditions import Conditions
from gridpact.scenarios.devices.kinds import lay_out_members
from gridpact.scenarios.devices.own import build_device, check_own_devices, lay_out_own
from gridpact.scenarios.inputs import Inputs
from gridpact.scenarios.offers import Offers, Purchases
from gridpact.scenarios.plugins import python_file
from gridpact.scenarios.population.assembly import assemble_roster
from gridpact.scenarios.problems import Problems
from gridpact.scenarios.schema.coalition import Graph
from gridpact.scenarios.schema.members import ALONE
from gridpact.scenarios.schema.settings import Settings
from gridpact.scenarios.timeline import Timeline


@dataclass(frozen=True)
class Day:
    """One day's game, on plain arrays. Plans are made for `members`, and settled on `actual`.

    Both have a row for each of the meters of `Assets`, and `pv_scenarios` one for each site.
    """

    index: int
    date: dt.date
    times: pd.DatetimeIndex
    hour: Floats
    band: Ints
    members: Members
    actual: Members  # the same object if the forecast is perfect
    terms: Terms
    pv_scenarios: PvScenarios | None
    lookahead: Lookahead | None = None
    declaring: frozenset[int] = frozenset()  # the members who are planned for as they declared
    undeclared: "Day | None" = None

    @property
    def truth(self) -> "Day":
        """The same day as it would have been planned if nobody had declared anything."""
        return self.undeclared or self


class Scenario:
    """What is to be simulated. Make one with `load_scenario`, and do not change it.

    Attributes
    ----------
    name : str
        The title of its results.
    settings
        Every scenario key as an attribute, as in `settings.operator.guarantee`.
    notes : list of str
        What was assumed or adjusted while its files were read.
    """

    assets: Assets

    def __init__(
        self, settings: Settings, inputs: Inputs, label: str, reader: Reader | None = None
    ) -> None:
        self.settings, self.label, self.inputs = settings, label, inputs
        self.name = settings.name or label
        reader = reader or Reader(settings, inputs)
        self.notes = reader.notes
        self.sharing = Sharing(settings.sharing.mode == "pooled", settings.sharing.battery_export)
        self.timeline = _timeline(reader, label)
        self.lines: Lines | None = None
        self.social: Lines | None = None
        self._neighbours: Lines | None = None
        self.offers: Offers | None = None
        self.purchases: Purchases = {}
        problems = Problems()
        with problems.collect():
            self._read_members(reader, problems)
        conic, keyed = settings.coordinator.solver == "conic", settings.sharing.keys == "static"
        self.setting = Setting(self.sharing, self.lines, conic, keyed)
        with problems.collect():
            self.prices = read_prices(reader, self.timeline, label, self._asset_scale())
            if settings.operator.policy != "fixed":
                self.prices.check_box(label)
        with problems.collect():
            self.emissions = read_emissions(reader, self.timeline, label)
        for name in self.class_names():
            if file := python_file(name):
                with problems.collect():
                    inputs.get(file, f"{label}: {'a policy' if file == name else repr(name)}")
        problems.raise_any()
        sites = self.assets.sites
        for fault in price_faults(settings, sites, self.prices):
            raise InputError(f"{label}: {fault}")
        self.notes += remarks(settings, sites, self.prices)
        self.notes += charge_remarks(settings, self.roster, self.assets)
        self._forecaster = Forecaster(sites, self.timeline, settings.forecast)
        if self.offers is not None:
            self._equip({})
        if settings.forecast.method == "yesterday" and self._forecaster.eve is None:
            self.notes.append("The profiles lack the day before the first, so that is foreseen.")
        hours = settings.time.lookahead_hours
        if note := ends_early(self.timeline, hours, self._later(self.timeline.days - 1)):
            self.notes.append(note)

    def __repr__(self) -> str:
        return f"<Scenario {self.name!r}: {len(self.member_names)} members>"

    @property
    def member_names(self) -> tuple[str, ...]:
        """Every member's name, in the order that results use."""
        return self.roster.names

    @cached_property
    def coalition_names(self) -> tuple[str, ...]:
        """The coalitions that exist on the first day, without "none"."""
        empty = self.settings.membership.coalitions if self.settings.membership else []
        return tuple(n for n in dict.fromkeys([*self.roster.coalitions, *empty]) if n != ALONE)

    @cached_property
    def neighbourhood(self) -> Lines:
        """Who sees whom: `[neighbours]`, or the graph of imitation or sharing, or a small world."""
        for lines in (self._neighbours, self.social, self.lines):
            if lines is not None:
                return lines
        reader = Reader(self.settings, self.inputs)
        return build_lines(Graph(), "neighbours", self.member_names, reader, self.label)

    def class_names(self) -> list[Any]:
        """Every policy, rule, device and metric in use, as the scenario names it."""
        settings = self.settings
        names = [settings.operator.policy, settings.coordinator.policy, settings.allocation.rule]
        names += [choice.name for choice in self.roster.policies] if hasattr(self, "roster") else []
        names += list(settings.population.policies) if settings.population else []
        names += [settings.membership.policy] if settings.membership else []
        names += [settings.adoption.policy] if settings.adoption else []
        names += [device.model for device in settings.devices.values()]
        return list(dict.fromkeys([*names, *settings.metrics.values()]))

    def day(
        self,
        index: int,
        devices: Mapping[str, Floats] | None = None,
        generation_kw: Floats | None = None,
        owned_kwh: Floats | None = None,
        declared: Declarations | None = None,
        today: int | None = None,
    ) -> Day:
        """Day `index` as plain arrays, for gridpact's own use.

        The other arguments are those of the day before's `DayResult`. Stores keep their level
        overnight, and generators ramp from where they stood. A day that is laid out as `declared`
        has no `actual` members of its own, nor has one that is forecast on an earlier day `today`.
        """
        timeline, terms, assets = self.timeline, self.prices.terms(index), self.assets
        span, date, hour = timeline.span(index), timeline.date(index), timeline.clock_hours(index)
        if generation_kw is not None:
            terms = replace(terms, supply=replace(terms.supply, before_kw=generation_kw[:, -1]))
        owned_kwh = 0 * assets.shares if owned_kwh is None else owned_kwh
        yesterday = assets.carried_over(devices, owned_kwh) if devices else {}
        yesterday = self._without_new_stores(yesterday, index)
        self._forecaster.forget(index)
        made = index if today is None else today
        happens, seed = self._forecaster.happens(index), self.settings.seed
        expected, draws = self._forecaster.expected(index, happens, made, seed), None
        if (uncertainty := self.settings.uncertainty) is not None:
            pv_kw, names, keys = expected["pv"], assets.sites.names, assets.sites.keys
            draws = PvScenarios(
                pv_kw, keys["pv_kw"], names, uncertainty, seed, str(date), timeline.step_h
            )
            expected = {**expected, "pv": draws.mean_kw}
        expecting = Conditions(
            assets.keys,
            assets.divide(expected),
            terms.usual_price,
            timeline.step_h,
            self.sharing.pooled,
            yesterday,
            ended_yesterday=bool(yesterday) and not self.settings.time.lookahead_hours,
            owner_ids=assets.owner_ids,
            keyed=self.setting.keyed,
            on_offer=frozenset(self.offers.by_device if self.offers else ()),
        )
        expecting = as_declared(expecting, declared) if declared else expecting
        own, later = self._lay_out_own(expecting, date, hour), self._later(index, made)
        window = None if later is None else later.window(expecting, own)
        actual = members = lay_out_members(expecting, own, window)
        if self.settings.forecast.method != "perfect" and not declared and made == index:
            real = replace(expecting, profiles=assets.divide(happens))
            actual = lay_out_members(real, self._lay_out_own(real, date, hour), window)
        ahead = None if later is None or window is None else later.lookahead(members, window)
        times, band = timeline.times[span], self.prices.band[span]
        declaring = frozenset(declared or ())
        return Day(index, date, times, hour, band, members, actual, terms, draws, ahead, declaring)

    def _later(self, index: int, made: int | None = None) -> Later | None:
        hours, seed = self.settings.time.lookahead_hours, self.settings.seed
        later = later_hours(index, hours, self._forecaster, self.prices, seed, made)
        return later and replace(later, profiles=self.assets.divide(later.profiles))

    def _lay_out_own(self, day: Conditions, date: dt.date, hour: Floats) -> list[OwnDevices]:
        kinds = []
        for name, keys in self.settings.devices.items():
            device = build_device(keys, f"{self.label}: devices.{name}", self.inputs)
            chosen = set(self.member_names if keys.members is None else keys.members)
            owners = [member if member in chosen else None for member in self.member_names]
            owners += [None] * len(self.assets.parts[0])
            kinds.append(lay_out_own(name, device, owners, day, date, hour))
        return kinds

    def _reseeded(self, seed: int) -> "Scenario":
        """The same members and files, with another seed for all that happens from day to day."""
        other = copy.copy(self)
        other.settings = self.settings.model_copy(update={"seed": seed})
        return other

    def _with_purchases(self, purchases: Purchases) -> "Scenario":
        """The same scenario, once members have made all these `purchases`."""
        other = copy.copy(self)
        other._equip(purchases)
        return other

    def _equip(self, purchases: Purchases) -> None:
        offers, self.purchases = self.offers, purchases
        assert offers is not None
        buyers = {device: np.array(sorted(own), np.int64) for device, own in purchases.items()}
        self.roster = offers.equipped(offers.members, buyers)
        self.assets = replace(self.assets, sites=offers.equipped(offers.sites, buyers))
        self._forecaster = Forecaster(self.assets.sites, self.timeline, self.settings.forecast)

    def _without_new_stores(self, yesterday: dict[str, Floats], index: int) -> dict[str, Floats]:
        """A store that arrives on day `index` has no level from the day before."""
        for device, buyers in self.purchases.items():
            column = "stored_kwh" if device == BATTERY else f"{device}_stored_kwh"
            if column in yesterday and (new := [k for k, day in buyers.items() if day == index]):
                yesterday[column] = yesterday[column].copy()
                yesterday[column][new] = np.nan
        return yesterday

    def _read_members(self, reader: Reader, problems: Problems) -> None:
        settings, label = self.settings, self.label
        self.roster = assemble_roster(reader, self.timeline, label)
        self.assets = read_assets(reader, self.roster, self.timeline, label)
        graph_inputs = (self.member_names, reader, label)
        with problems.collect():
            if settings.network:
                self.lines = build_lines(settings.network, "network", *graph_inputs)
        with problems.collect():
            if settings.imitation:
                self.social = build_lines(settings.imitation, "imitation", *graph_inputs)
        with problems.collect():
            if settings.neighbours:
                self._neighbours = build_lines(settings.neighbours, "neighbours", *graph_inputs)
        with problems.collect():
            check_own_devices(settings.devices, self.member_names, label)
        with problems.collect():
            check_leaks(self.assets.sites, settings.time.lookahead_hours, label)
        with problems.collect():
            if settings.adoption:
                sites = self.assets.sites
                self.offers = read_offers(reader, self.roster, sites, self.timeline, label)
        check_consistency(settings, self.roster, self.assets.sites, self.lines, label)

    def _asset_scale(self) -> float:
        sized_for = self.settings.operator.sized_for_kw
        if sized_for is None or not hasattr(self, "roster"):
            return 1.0
        return float(self.roster.mean_load_kw.sum()) / sized_for or 1.0


def _timeline(reader: Reader, label: str) -> Timeline:
    """Nothing is built without it, so its failure is told with every fault that shows anyway."""
    problems = Problems()
    with problems.collect():
        return choose_timeline(reader, label)
    open_profiles(reader, problems)
    check_tariff(reader.settings, label, problems)
    raise InputError(*problems.found)
