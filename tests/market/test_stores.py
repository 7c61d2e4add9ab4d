"""Batteries, cars and heat pumps on the fast path, against cvxpy and by hand."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from gridpact.market.charges.tariff import Tariff
from gridpact.market.clearing.optimum import Conic, PriceClearing
from gridpact.market.schedule import Sharing, schedule_of
from support.reference import LeanProblem
from support.stores import random_stores

FAST, seeds = PriceClearing(), st.integers(0, 10**6)


def stake(members, tariff):
    return members.size_kwh.sum() * tariff.price.mean()


def assert_within_limits(members, decisions, slack=1e-7):
    for store in members.stores:
        power_kw, (low, high) = decisions[store.name], store.bounds_kwh
        assert (power_kw <= store.term("up_kw") + slack).all()
        assert (-power_kw <= store.term("down_kw") + slack).all()
        level = store.stores["start_kwh"]
        for t, kw in enumerate(power_kw.T):
            gain, keep, out_kw = (store.term(name)[:, t] for name in ("gain", "keep", "out_kw"))
            inflow = np.where(kw > 0, gain * kw, kw / keep) - out_kw
            level = store.stores["retention"] * level + members.step_h * inflow
            assert (level >= low[:, t] - slack).all() and (level <= high[:, t] + slack).all()
        assert_allclose(level, store.levels(decisions)[:, -1], atol=1e-9)


@pytest.mark.parametrize(
    ("seed", "minutes"), [*enumerate([60] * 8), *enumerate([30, 20, 15, 10, 5], 20)]
)
def test_fast_and_conic_paths_agree_on_random_devices(seed, minutes):
    members, tariff, _ = random_stores(seed, 1 + seed % 4, 1440 // minutes)
    fast, conic = FAST.schedule(members, tariff), Conic(Sharing(), 0.3).schedule(members, tariff)
    assert fast.fallbacks == 0
    assert fast.cost == pytest.approx(conic.cost, abs=1e-7 * stake(members, tariff))
    assert_allclose(fast.meter_kw, conic.meter_kw, atol=3e-2)
    assert_within_limits(members, conic.decisions, 1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_they_agree_with_the_equations_written_out_plainly(seed):
    members, tariff, _ = random_stores(seed, 4)
    expected = LeanProblem(members).solve(tariff)
    assert FAST.schedule(members, tariff).cost == pytest.approx(expected, abs=1e-4)


@settings(max_examples=60)
@given(seeds, st.integers(1, 8), st.sampled_from([23, 24, 25, 96]))
def test_every_way_of_planning_keeps_the_limits(seed, count, intervals):
    members, tariff, _ = random_stores(seed, count, intervals)
    schedule = FAST.schedule(members, tariff)
    wanted = np.random.default_rng(seed).normal(0, 5, (len(members.devices), *members.shape))
    assert schedule.fallbacks == 0
    for decisions in (schedule.decisions, members.unplanned(), members.cut(wanted, True)[0]):
        assert_within_limits(members, decisions)
        assert schedule_of(members, tariff, decisions).cost >= schedule.cost - 1e-7
    assert schedule_of(members, tariff, schedule.decisions).cost == pytest.approx(schedule.cost)
    best = np.array(list(schedule.decisions.power_kw.values()))
    assert not members.cut(best, True)[1].any()


@pytest.mark.parametrize("seed", range(3))
def test_slopes_match_finite_differences(seed):
    members, tariff, _ = random_stores(seed, 4)
    direction = np.random.default_rng(0).normal(size=24)

    def net_kw(step):
        moved = Tariff(tariff.price + step * direction, tariff.feed_in)
        return FAST.schedule(members, moved).meter_kw[0]

    expected = (net_kw(1e-7) - net_kw(-1e-7)) / 2e-7
    slopes = FAST.schedule(members, tariff).slopes[:24]
    assert_allclose(slopes @ direction, expected, atol=5e-3 * np.abs(expected).max())


@pytest.mark.parametrize("losses", [0.2, [0.0, 0.2, 0.5]])
def test_pooled_batteries_that_leak_keep_their_limits_and_lose_nothing_else(losses):
    sizes = {"battery_kw": 3, "self_discharge": losses}
    members, tariff, _ = random_stores(3, pooled=True, **sizes)
    schedule = Conic(Sharing(pooled=True), 0.3).schedule(members, tariff)
    (low, high), level = members.battery.bounds_kwh, members.battery.levels(schedule.decisions)
    assert (level >= low - 1e-5).all() and (level <= high + 1e-5).all()
    moved = schedule.decisions.details["pooled_kw"]
    assert np.abs(moved).max() > 0.1
    assert_allclose(moved.sum(axis=0), 0, atol=1e-6)
