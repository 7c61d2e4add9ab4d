"""Assets, charges, limits and keys that cannot go with another setting, or deserve a remark."""

from collections.abc import Iterator

import numpy as np

from gridpact.market.network.lines import Lines
from gridpact.scenarios.assets import Assets
from gridpact.scenarios.building.charges import sharing_key
from gridpact.scenarios.building.prices import Prices
from gridpact.scenarios.roster import Roster, named
from gridpact.scenarios.schema.settings import Settings

_LIMITS = ("export_limit_kw", "import_limit_kw")
_SLOW_UNDER_KEYS = 100


def charges_in_use(settings: Settings, sites: Roster) -> list[str]:
    """The keys that make a coalition's bill more than a price on its import and its export."""
    keys = [*_by_meter(settings), *["tariff.demand_charge"] * bool(settings.tariff.demand_charge)]
    return keys + [key for key in _LIMITS if not np.isnan(sites.keys[key]).all()]


def charge_faults(
    settings: Settings, members: Roster, sites: Roster, lines: Lines | None
) -> Iterator[str]:
    sharing, used = settings.sharing, charges_in_use(settings, sites)
    if sharing.fee is not None and sharing.incentive is not None:
        yield (
            "sharing.fee and sharing.incentive are both set, but shared energy is either left off "
            "the operator's bill or on it. Keep one. A fee can be taken off the incentive."
        )
    if settings.assets and lines is not None:
        yield (
            "[[assets]] have no place in [network], since a group takes its share of an asset "
            "along whichever lines it holds. List the asset as a member with load = 0, or remove "
            "[network]."
        )
    if used and lines is not None and lines.limited.any():
        yield (
            f"{used[0]} needs a coalition that is billed as one, but on a network with capacities "
            "or losses each member is billed by itself. Remove it, or those."
        )
    if sharing.mode == "pooled" and (by_meter := _by_meter(settings)):
        yield (
            f"{by_meter[0]} counts what passes each meter, and sharing.mode = 'pooled' moves "
            "stored energy past the meters. Set sharing.mode = 'bus'."
        )
    if settings.coordinator.policy == "ordered" and "import_limit_kw" in used:
        yield (
            "coordinator.policy = 'ordered' follows the balance of load and PV, and cannot heed "
            "import_limit_kw. Remove the limit, or choose another policy."
        )
    if sharing.keys == "static":
        yield from _key_faults(members, sites)


def price_faults(settings: Settings, sites: Roster, prices: Prices) -> Iterator[str]:
    """Prices that cannot go with another setting.

    Where curtailing spare PV beats sharing it, that would raise a peak which is charged for.
    """
    if settings.adoption and (raised := prices.billed < prices.lowest_price - 1e-12).any():
        yield (
            f"at {prices.timeline.times[raised.argmax()]:%Y-%m-%d %H:%M} the price is negative or "
            "below the feed-in, so plans are made on another price than is billed. The paybacks "
            "of [adoption] cannot be judged on such days. Raise tariff.margin, or remove it."
        )
    on_peak = {"tariff.demand_charge", "import_limit_kw"} & {*charges_in_use(settings, sites)}
    if not (key := sharing_key(settings)) or not on_peak:
        return
    price = np.maximum(prices.billed, 0) * (settings.operator.policy == "fixed")
    worth = price - prices.sharing_rate if key == "sharing.fee" else prices.lowest_price
    for t in np.flatnonzero((prices.feed_in < 0) & (worth < 0))[:1]:
        yield (
            f"at {prices.timeline.times[t]:%Y-%m-%d %H:%M} the feed-in is negative, and under "
            f"{key} a meter may gain more by curtailing its PV than by sharing it. That cannot be "
            f"planned together with {min(on_peak)}. Raise the feed-in to 0, or remove either key."
        )


def charge_remarks(settings: Settings, members: Roster, assets: Assets) -> Iterator[str]:
    sites, static = assets.sites, settings.sharing.keys == "static"
    for key in _LIMITS:
        if (lacking := np.isnan(sites.keys[key])).any() and not lacking.all():
            yield (
                f"There is no {key} for {named(sites, lacking)}, so a coalition that holds any of "
                f"them has no limit at all. Set defaults.{key} to give everyone one."
            )
    if not static and not np.isnan(members.keys["allocation_key"]).all():
        yield 'allocation_key has no effect, since sharing.keys is not "static".'
    stores = (sites.keys["battery_kwh"] > 0) & (sites.keys["allocation_key"] == 0)
    if static and stores.any():
        yield (
            f"allocation_key is 0 for {named(sites, stores)}, so all that its battery takes from "
            "the others is billed as import."
        )
    if static and settings.allocation.rule == "shapley" and assets.members > _SLOW_UNDER_KEYS:
        yield (
            "Under static keys, the Shapley estimate must solve every marginal cost, which is slow "
            "for this many members. allocation.rule = 'mid-market' bills each by its keys at once."
        )


def _by_meter(settings: Settings) -> list[str]:
    keys = [key] if (key := sharing_key(settings)) else []
    return keys + ["sharing.keys = 'static'"] * (settings.sharing.keys == "static")


def _key_faults(members: Roster, sites: Roster) -> Iterator[str]:
    lacking = np.isnan(members.keys["allocation_key"]) & members.consumes
    if lacking.any() and not lacking[members.consumes].all():
        yield (
            f"some members have an allocation_key, and {named(members, lacking)} not. Give every "
            "member one, which may be 0, or none for equal keys."
        )
    elif not sites.keys["allocation_key"].any():
        yield "every allocation_key is 0, so nothing could be shared. Raise one."
