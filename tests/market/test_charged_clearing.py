"""Fees, incentives, demand charges and limits on the fast path, against cvxpy and differences."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import comb

from gridpact.market.allocation.estimate import estimate_shapley
from gridpact.market.allocation.sampling import Goal
from gridpact.market.allocation.shapley import shapley_values
from gridpact.market.charges.breaches import worst_breach
from gridpact.market.clearing.batch import clear_each
from gridpact.market.clearing.dual_costs import costs_at
from gridpact.market.clearing.optimum import Conic, PriceClearing
from gridpact.market.clearing.ordered import Ordered
from gridpact.market.clearing.scheduler import Scheduler
from gridpact.market.clearing.slopes import BILL, CARRIED, STORED, THIRD_PARTY
from gridpact.market.coalitions import Coalitions
from gridpact.market.devices.base import BATTERY, Decisions
from gridpact.market.schedule import Sharing
from support.charges import charged, random_charged
from support.coalitions import game_of, members_from, random_coalition
from support.reference import ChargedProblem
from support.stores import random_stores

FAST = PriceClearing()
MIXES = [
    ("fee",),
    ("incentive",),
    ("demand",),
    ("export",),
    ("import",),
    ("demand", "export", "import"),
    ("fee", "demand", "export", "import"),
]
TERMS = {
    "fee": {"fee": 0.05},
    "fee above some spreads": {"fee": 0.25},
    "incentive": {"incentive": 0.06},
    "demand": {"demand": 0.5},
    "limits": {"export": 0.3, "imports": 3.0},
    "all": {"fee": 0.04, "demand": 0.3, "export": 0.3, "imports": 3.0},
}


def stake(members):
    return 0.3 * members.size_kwh.sum() + 1e-9


def reference(members, tariff, terms):
    given = {key: terms.get(key) for key in ("fee", "incentive", "demand")}
    return ChargedProblem(members, **given).solve(tariff)


def is_refused(tariff, kinds):
    """Scenarios refuse a peak that is charged for, where curtailing beats sharing."""
    return {"demand", "import"} & {*kinds} and (tariff.wedge > tariff.price).any()


@pytest.mark.parametrize("kinds", MIXES, ids="+".join)
def test_both_paths_agree_with_the_reference(kinds):
    compared = 0
    for seed in range(9):
        members, tariff, terms = random_charged(seed, kinds, 2 + seed % 3)
        if is_refused(tariff, kinds) or (expected := reference(members, tariff, terms)) is None:
            continue
        for scheduler in (FAST, Conic(Sharing(), 0.3)):
            found = scheduler.schedule(members, tariff)
            assert (worst_breach(found.metering) is not None) == np.isinf(expected)
            if np.isfinite(expected):
                assert found.cost == pytest.approx(expected, abs=2e-6 * stake(members))
                assert not found.fallbacks
                compared += 1
    assert compared >= 10


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.sampled_from(MIXES))
def test_members_costs_at_the_price_sum_to_the_cost_and_bound_every_group(seed, kinds):
    members, tariff, _ = random_charged(3 * seed + seed % 2, kinds)
    whole, noise = FAST.schedule(members, tariff), 1e-7 * stake(members)
    if is_refused(tariff, kinds) or worst_breach(whole.metering):
        return
    each = costs_at(members, tariff, whole.internal_price)[0]
    assert each.sum() == pytest.approx(whole.cost, abs=noise)
    groups = Coalitions.from_masks(np.arange(1, 16), 4)
    assert not (clear_each(members, tariff, groups)[0] < groups.sums(each) - noise).any()


@pytest.mark.parametrize("later", [0, 24])
@pytest.mark.parametrize("name", TERMS)
def test_slopes_match_finite_differences(name, later):
    members, tariff, ahead = random_stores(4, 5, later=later, ev_kw=3)
    tariff = replace(tariff, feed_in=0 * tariff.feed_in + 0.06)
    members, tariff = charged(members, tariff, **TERMS[name])
    if ahead is not None:
        window, whole = charged(ahead.window, ahead.tariff(tariff), **TERMS[name])
        ahead = replace(ahead, window=window, charges=whole.further)
    direction = np.random.default_rng(0).normal(size=24)

    def day(step):
        moved = replace(tariff, price=tariff.price + step * direction)
        if ahead is None:
            return FAST.schedule(members, moved)
        return ahead.first_day(FAST.schedule(ahead.window, ahead.tariff(moved)), members, moved)

    def figures(schedule):
        stored = members.stored_kwh(members.last_levels(schedule.decisions))
        money = [stored, schedule.cost, schedule.bills.sum(), schedule.metering.third_party]
        return np.append(schedule.meter_kw[0], money)

    middle, expected = day(0), (figures(day(1e-7)) - figures(day(-1e-7))) / 2e-7
    slopes, direct = middle.slopes @ direction, middle.metering.readings.bought_kw[0] @ direction
    slopes[[BILL, CARRIED]] += direct
    assert worst_breach(middle.metering) is None and np.abs(expected[:STORED]).max() > 1
    assert_allclose(slopes[:STORED], expected[:STORED], atol=5e-3 * np.abs(expected[:STORED]).max())
    assert_allclose(slopes[STORED:], expected[STORED:], rtol=5e-3, atol=0.03)
    assert abs(slopes[THIRD_PARTY]) > 0.1 or name != "fee"


@pytest.mark.parametrize("name", TERMS)
@pytest.mark.parametrize("feed_in_share", [0.4, -0.3])
def test_fixed_plans_that_feed_in_are_billed_as_the_reference_bills_them(name, feed_in_share):
    members, tariff = random_coalition(
        5, 3, feed_in_share=feed_in_share, battery_kw=3, battery_kwh=9
    )
    terms = TERMS[name] | ({"imports": 5.0, "export": 0.9} if "export" in TERMS[name] else {})
    members, tariff = charged(members, tariff, **terms)
    first = members.take([0])
    selling = first.battery.cut(np.where(np.arange(24) // 4 % 2, -2.0, 2.0)[None])
    members = members.holding(
        np.array([0]), first.unplanned() | Decisions({BATTERY: selling[BATTERY]})
    )
    expected = reference(
        members, tariff, terms | ({"demand": [terms["demand"]]} if "demand" in terms else {})
    )
    assert FAST.schedule(members, tariff).cost == pytest.approx(expected, abs=2e-6 * stake(members))
    costs = FAST.costs(members, tariff, Coalitions.whole(3))
    assert costs.values[0] == pytest.approx(expected, abs=2e-6 * stake(members))


@pytest.mark.parametrize("terms", [{"fee": 0.05}, {"demand": 0.5}, {"export": 0.3}])
def test_the_ordered_rule_costs_a_batch_as_it_costs_each(terms):
    members, tariff = charged(*random_coalition(2), **terms)
    ordered, groups = Ordered(Sharing()), Coalitions.from_masks(np.arange(16), 4)
    expected = Scheduler.costs(ordered, members, tariff, groups).values
    assert_allclose(ordered.costs(members, tariff, groups).values, expected, atol=1e-9)


@pytest.mark.parametrize("name", ["fee", "demand", "limits", "one has no limit"])
def test_the_estimate_is_honest_where_prices_stand_in_for_marginals(name):
    """Two kinds of member, 16 of each, so that the exact values need only 17² coalitions."""
    price, kinds = np.repeat([0.2, 0.3, 0.5, 0.3], 6), np.repeat([0, 1], 16)
    load = np.array([np.linspace(0.4, 1.5, 24), np.linspace(1.3, 0.5, 24)])[kinds]
    pv = np.outer(kinds, 3.1 * np.sin(np.linspace(-1.5, 4.6, 24)).clip(0))
    sizes = {"battery_kw": 1.0 * kinds, "battery_kwh": 2.0 * kinds, "elasticity": 0.3}
    terms = TERMS.get(name) or {"export": np.where(np.arange(32) == 0, np.inf, 0.1)}
    members, tariff = members_from(load, pv, price, **sizes), random_coalition(0)[1]
    game = game_of(
        *charged(members, replace(tariff, price=price, feed_in=0 * price + 0.08), **terms)
    )
    found = estimate_shapley(game, Goal(0.02, 10**6, 1))
    exact = _exact_by_kind(game, [[0], range(1, 16), range(16, 32)])
    assert (np.abs(found.values - exact) <= 3.5 * found.std_error + game.noise).all()
    assert found.std_error.sum() <= 0.02 * game.saving


def _exact_by_kind(game, kinds):
    """Shapley values, where the members within each of `kinds` are alike."""
    kinds, count = [list(kind) for kind in kinds], len(game)
    sizes = list(product(*(range(len(kind) + 1) for kind in kinds)))
    groups = [[k for kind, n in zip(kinds, each, strict=True) for k in kind[:n]] for each in sizes]
    cost = dict(zip(sizes, game.costs(Coalitions.from_lists(groups)).values, strict=True))
    values = np.zeros(count)
    for j, kind in enumerate(kinds):
        others, step = (
            [len(k) - (i == j) for i, k in enumerate(kinds)],
            np.eye(len(kinds), dtype=int)[j],
        )
        for each in (each for each in sizes if each[j] < len(kind)):
            weight = np.prod(comb(others, each)) / (count * comb(count - 1, sum(each)))
            values[kind] += weight * (cost[tuple(each + step)] - cost[each])
    return values


def test_the_exact_values_by_kind_are_shapley_values():
    members, tariff = random_coalition(1, 2)
    game = game_of(
        replace(members.take([0, 0, 1]), ids=np.arange(3), owner_ids=np.arange(3)), tariff
    )
    assert_allclose(_exact_by_kind(game, [[0, 1], [2]]), shapley_values(game.every_cost), atol=1e-6)
