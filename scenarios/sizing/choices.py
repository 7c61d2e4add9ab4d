"""The sizes that are to be chosen. Each is a factor on the reference size of part of a site."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gridpact.market.arrays import Floats, Ints
from gridpact.market.errors import InputError
from gridpact.scenarios.devices.conditions import DAILY_CAPITAL
from gridpact.scenarios.problems import listing, suggest
from gridpact.scenarios.scenario import Scenario
from gridpact.scenarios.schema.assets import Asset
from gridpact.scenarios.schema.sizing import OwnBattery, OwnPv, daily_annuity

PARTS = PV, POWER, CAPACITY, CONNECTION = "pv_kw", "battery_kw", "battery_kwh", "connection"
LIMITS = ("export_limit_kw", "import_limit_kw")
SLOTS = 3
"""The most choices that one site has."""
_MOST_CHOICES = 600


class Choice(NamedTuple):
    """A factor of at most `limit` on the `parts` of a `site`. At 1 they cost `capital`."""

    site: int
    parts: tuple[str, ...]
    capital: float
    annuity: float  # a day, for each unit of capital
    limit: float
    limit_key: str


@dataclass(frozen=True)
class Choices:
    """The choices in `each`, and every site's `keys` where all of their factors are 1."""

    each: list[Choice]
    keys: Mapping[str, Floats]

    def __len__(self) -> int:
        return len(self.each)

    @cached_property
    def capital(self) -> Floats:
        return np.array([choice.capital for choice in self.each])

    @cached_property
    def daily(self) -> Floats:
        return self.capital * [choice.annuity for choice in self.each]

    @cached_property
    def limits(self) -> Floats:
        return np.array([choice.limit for choice in self.each])

    @cached_property
    def site(self) -> Ints:
        return np.array([choice.site for choice in self.each])

    @cached_property
    def slots(self) -> tuple[Ints, Ints]:
        """Each site's choices (sites, SLOTS) or −1, and the slot of each of its `PARTS` or −1."""
        count = len(self.keys[PV])
        numbers, parts = np.full((count, SLOTS), -1), np.full((count, len(PARTS)), -1)
        for number, choice in enumerate(self.each):
            slot = int((numbers[choice.site] >= 0).sum())
            numbers[choice.site, slot] = number
            parts[choice.site, [PARTS.index(part) for part in choice.parts]] = slot
        return numbers, parts

    @cached_property
    def needs(self) -> Floats:
        """The least factor on power (choices, choices) for each unit of one on capacity.

        A battery must be able to make up its leak and reach `soc_end` within the shortest day. A
        run excuses one that cannot, which the search would otherwise take for a saving.
        """
        needs, keys = np.zeros((len(self), len(self))), self.keys
        for power, (choice, after) in enumerate(itertools.pairwise(self.each)):
            if after.parts == (CAPACITY,):
                start, kept = keys["soc_start"][k := choice.site], 1 - keys["self_discharge"][k]
                end = np.fmax(keys["soc_end"][k], start)
                share = (end - start - np.log(kept) * end) / (kept * keys["charge_efficiency"][k])
                needs[power, power + 1] = share / 22 * keys[CAPACITY][k] / keys[POWER][k]
        return needs

    def factors(self, chosen: Floats) -> dict[str, Floats]:
        """The factor (sites,) on each of `PARTS`, for the `chosen` ones (choices,)."""
        numbers, parts = self.slots
        own = np.column_stack([np.append(chosen, 1.0)[numbers], np.ones(len(numbers))])
        return dict(zip(PARTS, np.take_along_axis(own, parts, axis=1).T, strict=True))

    def tidied(self, chosen: Floats) -> Floats:
        """A battery with no power has no capacity either, and the reverse."""
        factors = self.factors(chosen)
        none = factors[POWER] * factors[CAPACITY] == 0
        stores = [bool({POWER, CAPACITY} & {*choice.parts}) for choice in self.each]
        return np.where(none[self.site] & stores, 0.0, chosen)


def choices_of(scenario: Scenario) -> Choices:
    sites, settings = scenario.assets.sites, scenario.settings
    keys = {name: values.copy() for name, values in sites.keys.items()}
    keys[DAILY_CAPITAL], each = np.zeros(len(sites.names)), list[Choice]()
    for site, asset in enumerate(settings.assets, scenario.assets.members):
        each += _of_asset(asset, site, {name: float(keys[name][site]) for name in PARTS[:3]})
    if settings.sizing is not None and (pv := settings.sizing.pv) is not None:
        rows = [k for k in _owners(scenario, pv, "pv") if keys[PV][k] > 0]
        each += [_own(k, PV, keys[PV][k], pv, "pv") for k in rows]
    if settings.sizing is not None and (battery := settings.sizing.battery) is not None:
        for k in _owners(scenario, battery, "battery"):
            keys[POWER][k] = keys[CAPACITY][k] = 1.0
            each += [_own(k, part, 1.0, battery, "battery") for part in (POWER, CAPACITY)]
    if not each:
        raise InputError(
            f"{scenario.label}: there is nothing to size. Give an asset a capital_cost and "
            "lifetime_years, or add [sizing.battery] or [sizing.pv] for at least one member. PV "
            "is sized only where it has a profile and a pv_kw above 0, which are then scaled."
        )
    if len(each) > _MOST_CHOICES:
        raise InputError(
            f"{scenario.label}: there are {len(each):,} sizes to choose, and the limit is "
            f"{_MOST_CHOICES}. Name fewer in sizing.pv.members or sizing.battery.members."
        )
    return Choices(each, keys)


def _of_asset(asset: Asset, site: int, sizes: Mapping[str, float]) -> Iterator[Choice]:
    def choice(parts: tuple[str, ...], capital: float) -> Choice:
        limits = {
            f"max_{part}": most / sizes[part]
            for part in parts
            if sizes.get(part) and (most := getattr(asset, f"max_{part}")) is not None
        }
        if asset.max_scale is not None:
            limits["max_scale"] = asset.max_scale
        key = next(f"max_{part}" for part in parts if sizes.get(part))
        limit = min(limits.values(), default=np.inf)
        return Choice(site, parts, capital, asset.annuity, limit, f"assets.{asset.name}.{key}")

    if asset.capital_cost_per_kw and asset.capital_cost_per_kwh:
        connection = () if asset.capital_cost else (CONNECTION,)
        yield choice((POWER, *connection), asset.capital_cost_per_kw * sizes[POWER])
        yield choice((CAPACITY,), asset.capital_cost_per_kwh * sizes[CAPACITY])
        if asset.capital_cost:
            yield choice((PV, CONNECTION), asset.capital_cost)
    elif asset.capital_cost and any(sizes.values()):
        yield choice(PARTS, asset.capital_cost)


def _own(member: int, part: str, size: float, offer: OwnPv, table: str) -> Choice:
    price, most, key = offer.capital_cost_per_kw, offer.max_kw, "max_kw"
    if part == CAPACITY and isinstance(offer, OwnBattery):
        price, most, key = offer.capital_cost_per_kwh, offer.max_kwh, "max_kwh"
    annuity = daily_annuity(offer.discount_rate, offer.lifetime_years)
    limit = np.inf if most is None else most / size
    return Choice(member, (part,), price * size, annuity, limit, f"sizing.{table}.{key}")


def _owners(scenario: Scenario, offer: OwnPv, table: str) -> list[int]:
    names = scenario.member_names
    if unknown := [name for name in offer.members or () if name not in names]:
        raise InputError(
            f"{scenario.label}: sizing.{table}.members names {listing(unknown)}, who is not a "
            f"member. {suggest(unknown[0], names)}"
        )
    return [k for k, name in enumerate(names) if offer.members is None or name in offer.members]
