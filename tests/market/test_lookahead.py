"""The day's game with stores that know their worth, against the whole window in cvxpy."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from gridpact.market.charges.tariff import Tariff
from gridpact.market.clearing.optimum import Conic, PriceClearing
from gridpact.market.clearing.ordered import Ordered
from gridpact.market.clearing.slopes import CARRIED, STORED
from gridpact.market.coalitions import Coalitions
from gridpact.market.schedule import Sharing, schedule_of
from support.reference import LeanProblem
from support.stores import random_stores

FAST = PriceClearing()


def valued(members, tariff, ahead, scheduler=FAST):
    planned = scheduler.schedule(ahead.window, ahead.tariff(tariff))
    return ahead.valued(members, planned), planned


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.integers(1, 6), st.sampled_from([1, 7, 24, 60]))
def test_the_day_alone_has_the_windows_optimum(seed, count, later):
    members, tariff, ahead = random_stores(seed, count, later=later)
    members, planned = valued(members, tariff, ahead)
    day = FAST.schedule(members, tariff)
    assert planned.fallbacks == day.fallbacks == 0
    for name, power_kw in day.decisions.power_kw.items():
        assert_allclose(power_kw, planned.decisions[name][:, :24], atol=2e-3)
    assert_allclose(planned.decisions["shift"][:, :24].sum(axis=1), 0, atol=1e-9)
    assert schedule_of(members, tariff, day.decisions).cost == pytest.approx(day.cost, abs=1e-7)


@pytest.mark.parametrize(("seed", "later"), [(0, 24), (1, 5), (2, 40), (3, 24)])
def test_savings_are_those_of_trading_at_the_later_prices(seed, later):
    members, tariff, ahead = random_stores(seed, 3, later=later)
    members, planned = valued(members, tariff, ahead)
    prices, groups = planned.internal_price[0, 24:], Coalitions.from_masks(np.arange(1, 8), 3)
    trading = Tariff(np.append(tariff.price, prices), np.append(tariff.floor, prices))
    expected = np.array([LeanProblem(ahead.window.take(g)).solve(trading) for g in groups])
    for scheduler in (FAST, Conic(Sharing(), 0.3)):
        costs = scheduler.costs(members, tariff, groups).values
        savings = [groups.sums(each[[0, 1, 3]]) - each for each in (costs, expected)]
        assert_allclose(*savings, atol=2e-4)
    assert savings[0][-1] > 0.01


def test_a_store_that_leaks_as_much_as_is_allowed_stays_exact():
    leaky = {"heat_pump_kw": 3, "heat_store_kwh": 20, "heat_store_loss": 0.99}
    members, tariff, ahead = random_stores(5, 2, later=25, self_discharge=0.99, **leaky)
    members, planned = valued(members, tariff, ahead)
    conic = Conic(Sharing(), 0.3)
    assert planned.cost == pytest.approx(
        conic.schedule(ahead.window, planned.tariff).cost, abs=1e-5
    )
    assert FAST.schedule(members, tariff).cost == pytest.approx(
        conic.schedule(members, tariff).cost, abs=1e-5
    )


@pytest.mark.parametrize("sharing", [Sharing(battery_export=False), Sharing(pooled=True)])
@pytest.mark.parametrize(("seed", "losses"), [(0, 0.0), (1, 0.2), (2, [0.0, 0.1, 0.3])])
def test_limits_on_discharge_leave_the_schedule_unchanged_too(sharing, seed, losses):
    sizes = {"battery_kw": 4, "self_discharge": losses}
    members, tariff, ahead = random_stores(seed, later=24, pooled=sharing.pooled, **sizes)
    members, planned = valued(members, tariff, ahead, Conic(sharing, 0.3))
    day = Conic(sharing, 0.3).schedule(members, tariff)
    assert_allclose(day.total_kw, planned.total_kw[:, :24], atol=2e-2)


@pytest.mark.parametrize("seed", range(6))
def test_slopes_of_the_days_own_money_match_finite_differences(seed):
    members, tariff, ahead = random_stores(seed, 4, later=24)
    direction = np.random.default_rng(0).normal(size=24)

    def day(step):
        moved = replace(tariff, price=tariff.price + step * direction)
        return ahead.first_day(FAST.schedule(ahead.window, ahead.tariff(moved)), members, moved)

    up, middle, down = day(1e-7), day(0), day(-1e-7)
    expected = (up.meter_kw - down.meter_kw)[0] / 2e-7
    assert_allclose(
        middle.slopes[:STORED] @ direction, expected, atol=5e-3 * np.abs(expected).max()
    )
    gradient = np.maximum(middle.meter_kw[0], 0) + middle.slopes[CARRIED]
    assert gradient @ direction == pytest.approx((up.cost - down.cost) / 2e-7, rel=5e-3, abs=0.02)


@pytest.mark.parametrize("pooled", [False, True])
def test_the_ordered_rule_counts_what_it_leaves_in_store(pooled):
    members, tariff, ahead = random_stores(1, 4, later=24, pooled=pooled, battery_kw=3)
    members, _ = valued(members, tariff, ahead, Conic(Sharing(pooled), 0.3))
    rule, groups = Ordered(Sharing(pooled)), Coalitions.from_masks(np.arange(1, 16), 4)
    one_by_one = [rule.schedule(members.take(group), tariff).cost for group in groups]
    assert_allclose(rule.costs(members, tariff, groups).values, one_by_one, atol=1e-9)
