"""Reading a scenario's `[[assets]]`, and adding them to its members as further sites."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from gridpact.market.arrays import Floats
from gridpact.market.errors import InputError
from gridpact.scenarios.assets import Assets
from gridpact.scenarios.building.days import SeriesByDay
from gridpact.scenarios.building.series import Reader
from gridpact.scenarios.devices.conditions import DAILY_CAPITAL
from gridpact.scenarios.inputs import Inputs
from gridpact.scenarios.population.synthetic import weather_of
from gridpact.scenarios.problems import Problems, listing, suggest
from gridpact.scenarios.roster import Roster, joined, member_keys, own_or_default
from gridpact.scenarios.schema.assets import Asset, AssetKeys
from gridpact.scenarios.schema.members import MemberKeys
from gridpact.scenarios.schema.settings import Settings
from gridpact.scenarios.timeline import Timeline

_ROUNDED_SHARES = 0.005
"""Shares that miss 1 by less than this were rounded, as thirds are."""
_LEAST_SHARE = 1e-9


def read_assets(reader: Reader, members: Roster, timeline: Timeline, label: str) -> Assets:
    settings, problems = reader.settings, Problems()
    listed, count = settings.assets, len(members.names)
    shares = np.zeros((count, len(listed)))
    for fault in _name_faults(listed, members.names):
        problems.add(f"{label}: {fault}")
    for column, asset in zip(shares.T, listed, strict=True):
        with problems.collect():
            column[:] = _shares(asset, members.names, reader, label)
    sites = members
    if listed:
        with problems.collect():
            own = _roster(reader, timeline)
            for fault in _size_faults(settings, own):
                problems.add(f"{label}: {fault}")
            reader.note(_inherited(listed, own))
            unowned = replace(members, keys={**members.keys, DAILY_CAPITAL: np.zeros(count)})
            sites = joined(unowned, own)
    problems.raise_any()
    return Assets(_with_default_keys(sites), shares)


def _roster(reader: Reader, timeline: Timeline) -> Roster:
    """Each asset as a member with no load, and none of the devices that only members have."""
    settings, plain = reader.settings, MemberKeys()
    taken = (
        {key: own_or_default(asset, settings.defaults, key) for key in AssetKeys.model_fields}
        | {"allocation_key": asset.allocation_key}  # a default would offer a roof its own output
        for asset in settings.assets
    )
    keys = member_keys([plain.model_copy(update=given) for given in taken], plain)
    curves = _curves(reader, timeline)
    rated = ~np.isnan(keys["pv_kw"]) & [a.pv is not None or bool(a.pv_kw) for a in settings.assets]
    keys["pv_kw"] = np.where(rated, keys["pv_kw"], curves[1].max(axis=1))
    sized = zip(settings.assets, keys["battery_kw"], keys["battery_kwh"], strict=True)
    keys[DAILY_CAPITAL] = np.array([a.annuity * a.capital(kw, kwh) for a, kw, kwh in sized])
    profiles = SeriesByDay(curves, timeline, partial(_on_other_days, settings, reader.inputs))
    names = tuple(asset.name for asset in settings.assets)
    return Roster(names, keys, [], [], profiles, np.zeros(len(names)))


def _curves(reader: Reader, timeline: Timeline) -> tuple[Floats, Floats]:
    assets, problems = reader.settings.assets, Problems()
    pv_kw = np.zeros((len(assets), timeline.intervals))
    population = reader.settings.population
    for row, asset in zip(pv_kw, assets, strict=True):
        with problems.collect():
            if asset.pv is not None:
                row[:] = reader.resolve(asset.pv, f"assets.{asset.name}.pv", timeline, "pv")
            elif asset.pv_kw and population is not None:
                weather = weather_of(population, reader, timeline)
                row[:] = asset.pv_kw * weather.good_roof(timeline)
                reader.note([f"{weather.label} gives the PV output of {asset.name!r}."])
    problems.raise_any()
    return 0 * pv_kw, pv_kw


def _on_other_days(settings: Settings, inputs: Inputs, timeline: Timeline) -> tuple[Floats, Floats]:
    return _curves(Reader(settings, inputs), timeline)


def _shares(asset: Asset, names: Sequence[str], reader: Reader, label: str) -> Floats:
    if "shares" not in asset.model_fields_set:
        return np.full(len(names), 1 / len(names))
    key, position = f"assets.{asset.name}.shares", {name: k for k, name in enumerate(names)}
    shares = np.zeros(len(names))
    for name, share in asset.shares.items():
        if name not in position:
            raise InputError(
                f"{label}: {key} names {name!r}, who is not a member. {suggest(name, names)}"
            )
        if share and share < _LEAST_SHARE:
            raise InputError(f"{label}: {key}.{name} is {share:g}. Give a share from 0 to 1.")
        shares[position[name]] = share
    if abs((total := shares.sum()) - 1) >= _ROUNDED_SHARES:
        raise InputError(
            f"{label}: {key} sum to {total:.6g}, but the members must own all of the asset. Give "
            "shares that sum to 1, such as 0.25 for a quarter."
        )
    if abs(total - 1) > 1e-9:
        reader.note([f"{key} sum to {total:.6g}, and were scaled to sum to 1."])
    return np.asarray(shares / total)


def _name_faults(assets: Sequence[Asset], members: Sequence[str]) -> Iterator[str]:
    taken = {name.casefold() for name in members} if assets else set()
    for asset in assets:
        if asset.name.casefold() in taken:
            yield f"the asset {asset.name!r} is named like a member or another asset. Rename it."
        taken.add(asset.name.casefold())


def _size_faults(settings: Settings, roster: Roster) -> Iterator[str]:
    assets, keys = settings.assets, roster.keys
    for asset, kw, kwh in zip(assets, keys["battery_kw"], keys["battery_kwh"], strict=True):
        if asset.pv is None and asset.pv_kw and settings.population is None:
            yield (
                f"assets.{asset.name}.pv_kw is set, but only a [population] has weather "
                "from which its output could follow. Give the asset a pv series, or remove pv_kw."
            )
        elif asset.pv is None and not asset.pv_kw and not kw * kwh:
            yield (
                f"the asset {asset.name!r} is neither a battery nor PV. Give it both battery_kw "
                "and battery_kwh, or a pv series."
            )
        prices = (asset.capital_cost_per_kw, asset.capital_cost_per_kwh)
        if any(prices) and not (all(prices) and kw * kwh):
            yield (
                f"assets.{asset.name} prices a battery by its size. That needs "
                "capital_cost_per_kw, capital_cost_per_kwh, battery_kw and battery_kwh. Give all "
                "four."
            )
        if asset.capital(kw, kwh) and asset.lifetime_years is None:
            yield f"assets.{asset.name}.capital_cost needs lifetime_years beside it. Add that."


def _inherited(assets: Sequence[Asset], roster: Roster) -> Iterator[str]:
    sized = zip(assets, roster.keys["battery_kwh"], strict=True)
    if names := [a.name for a, kwh in sized if kwh and "battery_kwh" not in a.model_fields_set]:
        yield (
            f"The asset {listing(names)} takes a battery from [defaults], as a member does. If it "
            "has none, give it battery_kw = 0 and battery_kwh = 0."
        )
    for key in ("export_limit_kw", "import_limit_kw"):
        limited = zip(assets, ~np.isnan(roster.keys[key]), strict=True)
        if names := [a.name for a, has in limited if has and key not in a.model_fields_set]:
            yield (
                f"The asset {listing(names)} takes {key} from [defaults], which raises the "
                "coalition's limit. If it has no connection of its own, give it a limit of 0."
            )


def _with_default_keys(sites: Roster) -> Roster:
    """Fill in `allocation_key`: 1 for all who consume if nobody has one, and otherwise 0."""
    key = sites.keys["allocation_key"]
    default = 1.0 * sites.consumes * np.isnan(key[sites.consumes]).all()
    filled = np.where(np.isnan(key), default, key)
    return replace(sites, keys={**sites.keys, "allocation_key": filled})
