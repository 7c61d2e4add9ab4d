"""Shared assets, and how each is divided into its owners' parts.

Users and results know *sites*: the members, and then each asset as a whole. The market knows
*meters*: the members, and then each owner's part of each asset. `market/ownership.py` says why.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridpact.market.arrays import Floats, Ints, sum_by
from gridpact.scenarios.devices.conditions import DAILY_CAPITAL
from gridpact.scenarios.roster import Roster

_SIZES = ("battery_kw", "battery_kwh", "pv_kw", DAILY_CAPITAL)
_CONNECTION = ("export_limit_kw", "import_limit_kw", "allocation_key")


@dataclass(frozen=True)
class Assets:
    """The `sites` of a scenario, and each member's `shares` (members, assets). It may have none."""

    sites: Roster
    shares: Floats

    @property
    def members(self) -> int:
        return len(self.shares)

    @property
    def names(self) -> tuple[str, ...]:
        return self.sites.names[self.members :]

    @cached_property
    def parts(self) -> tuple[Ints, Ints]:
        """The owner and the asset of each part, in the order of their meters."""
        asset, owner = np.nonzero(self.shares.T)
        return owner, asset

    @cached_property
    def site(self) -> Ints:
        """Of each meter."""
        return np.append(np.arange(self.members), self.members + self.parts[1])

    @cached_property
    def share(self) -> Floats:
        """Each meter's share of its site."""
        return np.append(np.ones(self.members), self.shares[self.parts])

    @cached_property
    def owner_ids(self) -> Ints:
        """Of each meter."""
        return np.append(np.arange(self.members), self.parts[0])

    @cached_property
    def meter_names(self) -> tuple[str, ...]:
        names, pairs = self.sites.names, zip(*self.parts, strict=True)
        return (*names[: self.members], *(f"{self.names[a]} ({names[k]})" for k, a in pairs))

    @cached_property
    def keys(self) -> Mapping[str, Floats]:
        """Each meter's member keys. A part wears as the whole asset would at its own size."""
        if not self.names:
            return self.sites.keys
        keys = {name: values[self.site] for name, values in self.sites.keys.items()}
        scaled = {name: self.share * keys[name] for name in (*_SIZES, *_CONNECTION)}
        return keys | scaled | {"wear": keys["wear"] / self.share}

    def divide(self, profiles: Mapping[str, Floats]) -> Mapping[str, Floats]:
        """Profiles with a row for each meter, from those with one for each site."""
        if not self.names:
            return profiles
        each = {name: values[self.site] for name, values in profiles.items()}
        return each | {"pv": self.share[:, None] * each["pv"]}

    def by_site(self, values: Floats) -> Floats:
        """Add up `values` (meters, ...) for each site."""
        if not self.names:
            return values
        own, parts = values[: self.members], values[self.members :]
        return np.concatenate([own, sum_by(self.parts[1], parts)])

    def by_owner(self, values: Floats) -> Floats:
        """The `values` (meters,) of the parts, laid out as `shares` is."""
        table = np.zeros(self.shares.shape)
        table[self.parts] = values[self.members :]
        return table

    def carried_over(self, devices: Mapping[str, Floats], owned_kwh: Floats) -> dict[str, Floats]:
        """Each meter's last value of each column, from a day's result."""
        last = {name: values[:, -1] for name, values in devices.items()}
        if not self.names:
            return last
        parts = {name: np.zeros(len(self.parts[0])) for name in last}
        parts["stored_kwh"] = owned_kwh[self.parts]
        return {name: np.append(values, parts[name]) for name, values in last.items()}
