"""The tariff and the operator's assets, checked and laid over the intervals of the run."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridpact.market.arrays import Floats, Ints
from gridpact.market.errors import InputError
from gridpact.market.pricing.dispatch import Generator, Supply
from gridpact.market.pricing.guarantee import GUARANTEES
from gridpact.market.pricing.leader import Pricing, Terms
from gridpact.market.pricing.posted import PostedPrices, nearest_allowed
from gridpact.scenarios.building import retail
from gridpact.scenarios.building.bands import bands_over, check_bands, clock, varies_by_day
from gridpact.scenarios.building.charges import (
    charges_over,
    lowest_price,
    sharing_key,
    sharing_rate,
)
from gridpact.scenarios.building.series import Reader
from gridpact.scenarios.inputs import Inputs
from gridpact.scenarios.problems import Problems
from gridpact.scenarios.schema.fields import Series
from gridpact.scenarios.schema.prices import Band, Operator
from gridpact.scenarios.schema.settings import Settings
from gridpact.scenarios.timeline import Timeline


@dataclass(frozen=True)
class Prices:
    """Each array has a value for every interval of the run."""

    settings: Settings
    timeline: Timeline
    band: Ints
    feed_in: Floats
    grid_price: Floats
    export_price: Floats
    customers_kw: Floats
    pv_kw: Floats
    scale: float  # on the operator's assets
    inputs: Inputs
    label: str
    billed: Floats  # the initial tariff, with any price series
    sharing_rate: Floats  # the fee or the incentive

    @cached_property
    def lowest_price(self) -> Floats:
        """The feed-in, with any incentive."""
        return lowest_price(self.settings, self.feed_in, self.sharing_rate)

    @property
    def reprice_days(self) -> int:
        """A price series brings new prices on every day."""
        daily = retail.follows_series(self.settings.tariff)
        return 1 if daily else self.settings.operator.reprice_days

    @property
    def looks_over_period(self) -> bool:
        """Whether tariffs are judged on all of their days. A fixed one needs no judging."""
        return (
            self.settings.operator.foresight == "period"
            and self.settings.operator.policy != "fixed"
        )

    def ahead(self, day: int) -> tuple[Ints, Floats, Floats, Floats]:
        """Each interval's band, feed-in, initial price and sharing rate, even after the run.

        Raises `InputError` if the bands or a file lack that day, or the feed-in exceeds a price.
        """
        if day < self.timeline.days:
            span = self.timeline.span(day)
            return self.band[span], self.feed_in[span], self.billed[span], self.sharing_rate[span]
        today, problems = self.timeline.window(day), Problems()
        band = bands_over(today, self.settings.tariff, self.label)
        series = _PriceSeries(Reader(self.settings, self.inputs), today, band, self.label, problems)
        feed_in, rate = series.by_band("feed_in"), series.sharing_rate()
        billed = series.billed(feed_in, rate)
        problems.raise_any()
        return band, feed_in, billed, rate

    def usual(self, band: Ints) -> Floats:
        """The `price` of each of these bands, at which members want their base load."""
        return np.array([each.price for each in self.settings.tariff.bands])[band]

    def terms(self, day: int) -> Terms:
        span, operator = self.timeline.span(day), self.settings.operator
        supply = Supply(
            [
                Generator(**unit.model_dump(exclude={"emissions"}, exclude_none=True)).scaled(
                    self.scale
                )
                for unit in operator.generators
            ],
            self.grid_price[span],
            np.minimum(self.export_price[span], self.grid_price[span]),
            np.inf if operator.tie_line_kw is None else self.scale * operator.tie_line_kw,
            self.scale * self.customers_kw[span],
            self.scale * self.pv_kw[span],
            self.timeline.step_h,
        )
        pricing = self.pricing(day)
        guarantee = GUARANTEES[operator.guarantee]
        charges = charges_over(self.settings, self.sharing_rate[span], self.timeline.step_h)
        feed_in, posted = self.feed_in[span], self._posted(span)
        weight, fixed_cost = operator.peak_weight, operator.fixed_cost
        return Terms(supply, pricing, feed_in, guarantee, weight, charges, posted, fixed_cost)

    def _posted(self, span: slice) -> PostedPrices | None:
        if not retail.follows_series(self.settings.tariff):
            return None
        billed, usual = self.billed[span], self.usual(self.band[span])
        return PostedPrices(billed, nearest_allowed(billed, self.lowest_price[span]), usual)

    def initial_by_band(self, days: int) -> dict[str, float]:
        """Each band's initial price. A series gives its mean on the last of `days` that has it."""
        tariff, found = self.settings.tariff, {}
        for i, band in enumerate(tariff.bands):
            if not retail.series_of(tariff, band):
                found[band.name] = band.price
                continue
            for span in map(self.timeline.span, reversed(range(days))):
                if len(own := self.billed[span][self.band[span] == i]):
                    found[band.name] = _mean(own)
                    break
        return found

    @cached_property
    def names(self) -> list[str]:
        """Every price that the operator sets on any day. Days differ in bands and clock changes."""
        every_day = (self.pricing(d).names for d in range(self.timeline.days))
        return list(dict.fromkeys(itertools.chain.from_iterable(every_day)))

    def bands_on(self, day: int) -> Ints:
        """The positions among the tariff's bands of those that have a price on `day`."""
        if varies_by_day(self.settings.tariff):
            return np.unique(self.band[self.timeline.span(day)])
        return np.arange(len(self.settings.tariff.bands))

    def pricing(self, day: int) -> Pricing:
        """The prices that can be set on `day`. Its `band` counts within `bands_on(day)`."""
        span, present = self.timeline.span(day), self.bands_on(day)
        bands = [self.settings.tariff.bands[i] for i in present]
        band = present.searchsorted(self.band[span])
        if self.settings.operator.pricing == "bands":
            names, slot, owner = [b.name for b in bands], band, np.arange(len(bands))
        else:
            names = interval_names(self.timeline.clock_minutes[span])
            slot, owner = np.arange(len(band)), band
        low = np.zeros(len(names))
        np.maximum.at(low, slot, self.lowest_price[span])
        caps = [_cap(b, self.grid_price[span][band == i]) for i, b in enumerate(bands)]
        initial = self.usual(present[owner])
        if retail.follows_series(self.settings.tariff):
            for k in np.unique(slot):
                initial[k] = _mean(self.billed[span][slot == k])
        return Pricing(tuple(names), slot, initial, low, np.array(caps)[owner], owner)

    def capped_bands(self) -> list[str]:
        """The bands whose cap is below their initial price, on the first day that has them."""
        capped: dict[int, bool] = {}
        for day in range(self.timeline.days):
            if not capped.keys() >= set(present := self.bands_on(day).tolist()):
                pricing = self.pricing(day)
                below = pricing.band[pricing.high < pricing.initial]
                capped = {i: k in below for k, i in enumerate(present)} | capped
        return [band.name for i, band in enumerate(self.settings.tariff.bands) if capped.get(i)]

    def check_box(self, label: str) -> None:
        """Refuse a band in which an operator that searches could charge no price."""
        incentive = "" if self.settings.sharing.incentive is None else " with the incentive"
        for day in range(self.timeline.days):
            pricing = self.pricing(day)
            for i in np.flatnonzero(pricing.low > pricing.high):
                band = self.settings.tariff.bands[self.bands_on(day)[pricing.band[i]]]
                source = "max_price" if band.max_price is not None else "mean grid_price"
                raise InputError(
                    f"{label}: band {band.name!r} has no allowed price on "
                    f"{self.timeline.date(day)}. It may not go below {pricing.low[i]:.4g} (the "
                    f"feed-in{incentive}, or zero) nor above {pricing.high[i]:.4g} (its {source}). "
                    "Give it a higher max_price."
                )


@dataclass(frozen=True)
class _PriceSeries:
    """Reads series over `timeline`. One that cannot be read adds to `problems`, and gives zeros."""

    reader: Reader
    timeline: Timeline
    band: Ints
    label: str
    problems: Problems

    def read(self, value: Series, key: str, kind: str = "signed") -> Floats:
        with self.problems.collect():
            return self.reader.resolve(value, key, self.timeline, kind)
        return np.zeros(len(self.band))

    def by_band(self, key: str) -> Floats:
        tariff = self.reader.settings.tariff
        shared = getattr(tariff, key)
        values = np.zeros(len(self.band)) if shared is None else self.read(shared, f"tariff.{key}")
        for i, entry in enumerate(tariff.bands):
            place = f"tariff.bands.{entry.name}.{key}"
            if (own := getattr(entry, key)) is not None:
                values = np.where(self.band == i, self.read(own, place), values)
            elif shared is None:
                remedy = f"Add it, or set tariff.{key}."
                self.problems.add(f"{self.label}: {place} is required. {remedy}")
        return values

    def sharing_rate(self) -> Floats:
        rate = sharing_rate(settings := self.reader.settings, self.read)
        for t in np.flatnonzero(rate < 0)[:1]:
            self.problems.add(
                f"{self.label}: {sharing_key(settings)} is {rate[t]:g} at "
                f"{self.timeline.times[t]:%Y-%m-%d %H:%M}, but must not be negative. sharing.fee "
                "is what sharing costs, and sharing.incentive what it earns."
            )
        return rate

    def billed(self, feed_in: Floats, rate: Floats) -> Floats:
        """The initial price of each interval, checked against the feed-in and any incentive."""
        settings = self.reader.settings
        lowest = lowest_price(settings, feed_in, rate)
        what = "feed_in" + " plus sharing.incentive" * (settings.sharing.incentive is not None)
        prices = retail.billed_prices(settings.tariff, self.band, lowest, self.read)
        if not self.problems.found:  # or a series that could not be read would count as zeros
            where = (settings.tariff, self.timeline, self.band)
            for fault in retail.low_price_faults(*where, prices, lowest, what):
                self.problems.add(f"{self.label}: {fault}")
        self._check_lowest(lowest, what)
        return prices

    def _check_lowest(self, lowest: Floats, what: str) -> None:
        tariff = self.reader.settings.tariff
        for i, band in enumerate(tariff.bands):
            above = np.flatnonzero((self.band == i) & (lowest > band.price + 1e-12))
            if band.price >= 0 and len(above) and not retail.series_of(tariff, band):
                self.problems.add(
                    f"{self.label}: in band {band.name!r}, {what} is {lowest[above[0]]:g} at "
                    f"{self.timeline.times[above[0]]:%Y-%m-%d %H:%M}, above the price of "
                    f"{band.price:g}. Members would gain by buying power to sell it back. "
                    f"Lower {what} or raise the price."
                )


def _cap(band: Band, grid_price: Floats) -> float:
    if band.max_price is not None:
        return band.max_price
    return _mean(grid_price) if len(grid_price) else band.price


def _mean(prices: Floats) -> float:
    """Rounded, or the mean of equal prices could differ from them in the last digit."""
    return float(f"{prices.mean():.14g}")


def interval_names(clock_minutes: Ints) -> list[str]:
    """Each interval's start on the clock. An hour that the clock repeats is told apart."""
    names: list[str] = []
    for minute in clock_minutes:
        names.append(clock(minute) + (" again" if clock(minute) in names else ""))
    return names


def check_tariff(settings: Settings, label: str, problems: Problems) -> None:
    """Add the faults that show without any file or date."""
    _check_names_and_sizes(settings, label, problems)
    for fault in retail.series_faults(settings):
        problems.add(f"{label}: {fault}")
    with problems.collect():
        check_bands(settings.tariff, label)
    for band in (band for band in settings.tariff.bands if band.price < 0):
        problems.add(
            f"{label}: band {band.name!r} has the negative price {band.price:g}. Members "
            "would be paid to burn energy in their batteries, which the model leaves out. "
            "Use 0 or more; grid_price and feed_in may be negative."
        )
    if all(band.price == 0 for band in settings.tariff.bands):
        problems.add(f"{label}: every band's price is 0, so load has no value. Raise a price.")


def read_prices(reader: Reader, timeline: Timeline, label: str, scale: float) -> Prices:
    settings, problems = reader.settings, Problems()
    tariff, operator = settings.tariff, settings.operator
    check_tariff(settings, label, problems)
    band = np.full(timeline.intervals, -1)
    with problems.collect():
        band = bands_over(timeline, tariff, label)
    series = _PriceSeries(reader, timeline, band, label, problems)
    feed_in, export, rate = series.by_band("feed_in"), operator.export_price, series.sharing_rate()
    prices = Prices(
        settings,
        timeline,
        band,
        feed_in,
        series.by_band("grid_price"),
        feed_in if export is None else series.read(export, "operator.export_price"),
        series.read(operator.load, "operator.load", "load"),
        series.read(operator.pv, "operator.pv", "pv"),
        scale,
        reader.inputs,
        label,
        series.billed(feed_in, rate),
        rate,
    )
    problems.raise_any()
    return prices


def _check_names_and_sizes(settings: Settings, label: str, problems: Problems) -> None:
    operator: Operator = settings.operator
    for key, entries in (
        ("tariff.bands", settings.tariff.bands),
        ("operator.generators", operator.generators),
    ):
        names = [entry.name for entry in entries]
        for name in {name for name in names if names.count(name) > 1}:
            problems.add(f"{label}: {key} has two entries named {name!r}. Rename one.")
    for unit in operator.generators:
        if unit.min_kw > unit.max_kw:
            problems.add(f"{label}: generator {unit.name!r} has min_kw above max_kw. Lower it.")
