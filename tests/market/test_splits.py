"""The nucleolus, the estimators of Shapley values, and the search for a group that would leave."""

import json

import coopgame
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from gridpact.market import marginals
from gridpact.market.coalitions import Coalitions
from gridpact.market.errors import InfeasibleError
from gridpact.market.estimate import by_price
from gridpact.market.nucleolus import nucleolus
from gridpact.market.permutations import by_permutations
from gridpact.market.sampling import Goal
from gridpact.market.shapley import shapley_values
from gridpact.market.splits import at_internal_price
from gridpact.market.stability import stability
from support.coalitions import CORNERS, game_of, game_on, random_coalition

RNG = np.random.default_rng


def gains(costs, shares):
    return Coalitions.from_masks(np.arange(len(costs)), len(shares)).sums(shares) - costs


def test_the_nucleolus_of_known_games(shared):
    games = json.loads((shared / "data" / "known_games.json").read_text())
    for game in games:
        sign = 1 if game["kind"] == "cost" else -1
        costs = sign * np.array(game["values"], float)
        if game["nucleolus"] is None:
            with pytest.raises(InfeasibleError, match="no nucleolus"):
                nucleolus(costs)
        else:
            assert_allclose(
                sign * nucleolus(costs), game["nucleolus"], atol=1e-6, err_msg=game["name"]
            )


@pytest.mark.parametrize("seed", range(6))
def test_the_nucleolus_agrees_with_an_independent_library(seed):
    members, tariff = random_coalition(seed, 5)
    costs = game_of(members, tariff).every_cost
    if seed % 2:  # whole numbers make for many ties
        sizes = Coalitions.from_masks(np.arange(32), 5).sums(np.ones(5))
        costs = -np.floor(RNG(seed).random(32) * 3 + sizes) * (sizes > 1)
    expected = coopgame.nucleolus(coopgame.Game((-costs[1:]).tolist()))["allocation"]
    assert_allclose(-nucleolus(costs), expected, atol=1e-5)


def test_the_nucleolus_of_many_members_is_in_the_core():
    game = game_of(*random_coalition(1, 13))
    shares = nucleolus(game.every_cost, game.noise)
    assert shares.sum() == pytest.approx(game.together.cost)
    assert gains(game.every_cost, shares).max() <= game.noise


@given(st.integers(0, 10**6), st.sampled_from(list(CORNERS)))
def test_the_dual_split_adds_up_and_is_in_the_core(seed, corner):
    game = game_of(*random_coalition(seed, 6, **CORNERS[corner]))
    shares = at_internal_price(game.together, None)
    searched = stability(game, shares, RNG(0))
    assert (searched.exact, searched.in_core) == (False, True)
    assert shares.sum() == pytest.approx(game.together.cost)
    assert gains(game.every_cost, shares).max() <= game.noise


@pytest.mark.parametrize("seed", range(4))
def test_the_search_finds_the_group_that_gains_most(seed):
    game = game_of(*random_coalition(seed, 11))
    shares = game.cost_alone - game.saving / 11
    searched = stability(game, shares, RNG(0))
    every_gain = gains(game.every_cost, shares)
    exact = stability(game, shares, RNG(0))
    assert exact.exact and not searched.exact and exact.in_core is searched.in_core is False
    assert exact.gain == pytest.approx(every_gain.max())
    assert (1 << exact.group).sum() == every_gain.argmax()
    assert searched.gain == pytest.approx(every_gain[(1 << searched.group).sum()], abs=1e-6)
    assert searched.gain >= 0.95 * exact.gain


def assert_honest(estimates, truth, saving, slack=0.0):
    errors = np.array([np.abs(each.values - truth) for each in estimates])
    stated = np.hypot([each.std_error for each in estimates], slack)
    assert_allclose([each.values.sum() for each in estimates], truth.sum(), rtol=1e-12)
    assert errors.sum(axis=1).mean() < 0.02 * saving
    assert (errors <= 2 * stated).mean() >= 0.88 and (errors <= 0.5 * stated).mean() < 0.7


def test_the_estimate_on_seventeen_homes(shared):
    game = game_on(shared / "cases/seventeen-homes/scenario.toml")
    estimates = [by_price(game, Goal(0.01, 10**7, seed)) for seed in range(8)]
    assert_honest(estimates, shapley_values(game.every_cost), game.saving)


def test_stand_ins_are_corrected_and_their_error_is_stated(monkeypatch):
    game = game_on("town", {"population.size": 45})
    estimates = [by_price(game, Goal(0.015, 10**7, seed)) for seed in range(6)]
    assert any(len(stratum.others) for stratum in marginals.stratify(game.members))
    monkeypatch.setattr(marginals, "_ALL_SOLVED_BELOW", 100)
    truth = by_price(game, Goal(0.006, 10**7, 99))
    assert_honest(estimates, truth.values, game.saving, truth.std_error)


def test_permutations_converge_to_the_exact_values():
    game = game_of(*random_coalition(2, 8))
    estimates = [by_permutations(game, Goal(0.02, 10**7, seed)) for seed in range(5)]
    assert_honest(estimates, shapley_values(game.every_cost), game.saving)


@pytest.mark.parametrize("method", [by_price, by_permutations])
def test_a_budget_ends_the_estimate_and_says_so(method):
    game = game_of(*random_coalition(2, 12))
    estimate = method(game, Goal(1e-5, 2000, 0))
    assert not estimate.reached and 1000 < game.tally.solved <= 2100


@pytest.mark.parametrize("method", [by_price, by_permutations])
def test_with_nothing_to_save_the_estimate_is_the_cost_alone(method):
    game = game_of(*random_coalition(2, 8, **CORNERS["feed-in equals price"]))
    estimate = method(game, Goal(0.01, 10**7, 0))
    assert estimate.reached
    assert_allclose(estimate.values, game.cost_alone, atol=1e-7)
