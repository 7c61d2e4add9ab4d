"""Random coalitions under random charges and limits."""

from dataclasses import replace

import numpy as np

from gridpact.market.charges.connections import Connections
from gridpact.market.charges.demand import DemandCharge
from gridpact.market.charges.sharing import SharingFee, SharingIncentive
from support.coalitions import CORNERS, random_coalition
from support.stores import random_stores

KINDS = ("fee", "incentive", "demand", "export", "import")


def charged(members, tariff, fee=None, incentive=None, demand=None, export=np.inf, imports=np.inf):
    """`members` with these limits, and `tariff` with these charges."""
    ones, edges, further = np.ones(members.intervals), members.shift.day_edges, []
    further += [] if fee is None else [SharingFee(fee * ones)]
    further += [] if incentive is None else [SharingIncentive(-incentive * ones)]
    if demand is not None:
        further.append(DemandCharge(demand * np.ones(len(edges) - 1), edges, members.step_h))
    limits = Connections(*(kw * np.ones(len(members)) for kw in (export, imports)))
    return replace(members, connections=limits), replace(tariff, further=tuple(further))


def random_terms(rng, members, tariff, kinds):
    """The arguments of `charged`. An import limit is tight, and may be out of reach."""
    spread, terms = tariff.price - tariff.feed_in, {}
    varying = rng.choice([0, 0.5, 1, 1, 2], len(spread)) if rng.random() < 0.3 else 1.0
    if "fee" in kinds:
        terms["fee"] = rng.choice([0.002, 0.03, 0.08, 0.2]) * varying * np.ones(len(spread))
    elif "incentive" in kinds:
        terms["incentive"] = np.minimum(rng.choice([0.02, 0.1]) * varying, spread)
    if "demand" in kinds:
        days = len(members.shift.day_edges) - 1
        terms["demand"] = rng.choice([0.02, 0.45, 5.0]) * rng.uniform(0.5, 1, days)
    if "export" in kinds:
        terms["export"] = rng.choice([0.0, 0.5, 2.0]) * rng.random(len(members))
    if "import" in kinds:
        unplanned = members.unplanned().draw_kw - members.pv_kw
        terms["imports"] = rng.uniform(0.5, 1.1) * np.maximum(unplanned.sum(axis=0).max(), 0)
        terms["imports"] /= len(members)
    return terms


def random_charged(seed, kinds, count=4):
    """Members, their tariff and its terms. Seeds take turns at corners, stores and windows."""
    rng = np.random.default_rng([seed, 14])
    if seed % 3 == 0:
        corner = list(CORNERS.values())[seed // 3 % len(CORNERS)]
        members, tariff = random_coalition(seed, count, **corner)
    else:
        members, tariff, ahead = random_stores(seed, count, later=(seed % 3 - 1) * 30)
        if ahead is not None:
            members, tariff = ahead.window, ahead.tariff(tariff)
    terms = random_terms(rng, members, tariff, kinds)
    return *charged(members, tariff, **terms), terms
