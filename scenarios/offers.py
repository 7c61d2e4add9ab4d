"""The equipment on offer, and what the members are like once some of them have bought it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from gridpact.market.arrays import Floats, Ints
from gridpact.market.devices.base import BATTERY, CAR, HEAT_PUMP
from gridpact.scenarios.needs import Needs
from gridpact.scenarios.reading.clock import Flags
from gridpact.scenarios.roster import Roster
from gridpact.scenarios.schema.adoption import OfferKeys
from gridpact.scenarios.schema.sizing import daily_annuity
from gridpact.scenarios.timeline import Timeline

PV = "pv"
SIZES = {PV: "pv_kw", BATTERY: "battery_kwh", CAR: "ev_kwh", HEAT_PUMP: "heat_pump_kw"}
"""Each device that can be on offer, and the member key that gives its size."""
LABELS = {PV: "PV", BATTERY: "battery", CAR: "car", HEAT_PUMP: "heat pump"}
MONEY = ("investment", "capital_cost", "fuel_saved")
"""The columns of the ownership table beside the sizes."""
DAYS_A_YEAR = 365
_NEEDS = {CAR: ("away", "drive", "leaving"), HEAT_PUMP: ("heat", "cop")}

Purchases = Mapping[str, Mapping[int, int]]
"""For each device, the first day on which each buyer has it, by the buyer's position."""


def sizes_owned(keys: Mapping[str, Floats]) -> dict[str, Floats]:
    """The size (n,) of each device. A battery without power counts as none."""
    sizes = {device: keys[key] for device, key in SIZES.items()}
    return sizes | {BATTERY: sizes[BATTERY] * (keys["battery_kw"] > 0)}


@dataclass(frozen=True)
class Offer:
    """One device, as each of the n members would have it."""

    terms: OfferKeys
    open_to: Flags  # (n,), who may buy it
    keys: Mapping[str, float]  # the member keys that it sets
    profiles: Needs  # a day's "pv", or what `Roster.needs` gives for it, each (n, T)
    fuel_cost: float = 0.0  # for each kWh that is taken out of its store


@dataclass(frozen=True)
class Offers:
    """All that is on offer, to members who start as the first rows of `sites`."""

    by_device: Mapping[str, Offer]
    members: Roster
    sites: Roster
    timeline: Timeline
    year_days: int  # the simulated days that stand for a year

    def price(self, device: str, day: int) -> float:
        """What a member pays who has the device from `day` on."""
        terms = self.by_device[device].terms
        return float(terms.price * (1 - terms.price_fall) ** (day / self.year_days))

    def equipped(self, roster: Roster, buyers: Mapping[str, Ints]) -> Roster:
        """`members` or `sites`, once the `buyers` of each device have it."""
        buyers = {device: rows for device, rows in buyers.items() if len(rows)}
        keys = dict(roster.keys)
        for device, rows in buyers.items():
            for name, value in self.by_device[device].keys.items():
                keys[name] = keys[name].copy()
                keys[name][rows] = value
        own = _Equipped(self, roster, buyers)
        profiles = own.profiles if PV in buyers else roster.profiles
        return replace(roster, keys=keys, profiles=profiles, needs=own.needs)

    def ownership(
        self, keys: Mapping[str, Floats], bought: Purchases, day: int, columns: Mapping[str, Floats]
    ) -> dict[str, Floats]:
        """The ownership table's columns (n,) on a `day`, from its `columns` of the schedule."""
        investment, capital, fuel = np.zeros((3, len(self.members.names)))
        for device, offer in self.by_device.items():
            annuity = daily_annuity(offer.terms.discount_rate, offer.terms.lifetime_years)
            for k, since in bought.get(device, {}).items():
                price = self.price(device, since)
                investment[k] += price * (since == day)
                capital[k] += price * annuity
                if offer.fuel_cost:
                    used_kwh = self.timeline.step_h * columns[f"{device}_used_kw"][k].sum()
                    fuel[k] += offer.fuel_cost * used_kwh
        sizes = {SIZES[device]: size for device, size in sizes_owned(keys).items()}
        return sizes | dict(zip(MONEY, (investment, capital, fuel), strict=True))


@dataclass(frozen=True)
class _Equipped:
    offers: Offers
    before: Roster
    buyers: Mapping[str, Ints]

    def profiles(self, day: int) -> tuple[Floats, Floats]:
        (base_kw, pv_kw), rows = self.before.profiles(day), self.buyers[PV]
        pv_kw = pv_kw.copy()
        pv_kw[rows] += self.offers.by_device[PV].profiles(day)[PV][rows]
        return base_kw, pv_kw

    def needs(self, day: int) -> dict[str, Floats]:
        """A device on offer has its arrays before anyone buys it, so days are laid out alike."""
        found, cop = dict(self.before.needs(day)), self.before.keys["cop"][:, None]
        for device in (device for device in _NEEDS if device in self.offers.by_device):
            intervals, rows = self.offers.timeline.window(day).intervals, self.buyers.get(device)
            theirs = {} if rows is None else self.offers.by_device[device].profiles(day)
            for name in _NEEDS[device]:
                unset = np.repeat(cop if name == "cop" else 0 * cop, intervals, axis=1)
                found[name] = np.array(found.get(name, unset))
                if theirs:
                    found[name][rows] = theirs[name][rows]
        return found
