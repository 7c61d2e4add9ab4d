"""Shapley values from random orders of arrival, each paired with its reverse.

This asks for nothing but costs, so it serves every coalition that has no single internal price.
"""

import time
from functools import partial

import numpy as np

from gridpact.market.arrays import Floats, Ints
from gridpact.market.coalitions import Coalitions
from gridpact.market.game import CostGame, Oracle
from gridpact.market.parallel import foretell
from gridpact.market.sampling import Estimate, Goal, Moments

_FIRST_PAIRS = 12
_BATCH = 1_000_000
"""Member positions that one batch of coalitions may list."""


def by_permutations(game: CostGame, goal: Goal) -> Estimate:
    count, moments = len(game), Moments(len(game))
    affordable = max(goal.budget // (2 * count), 2)
    enough, wanted = max(goal.error * abs(game.saving), game.noise), min(_FIRST_PAIRS, affordable)
    work, start = partial(_pair, goal.seed, game.together.cost), time.perf_counter()
    while True:
        for draw in game.map(work, range(moments.count, wanted)):
            moments.add((game.cost_alone - draw)[None])
            game.progress("Sampling orders of arrival", moments.count, wanted)
        error = np.sqrt(moments.variance() / moments.count)
        if error.sum() <= enough or moments.count >= affordable:
            return Estimate(game.cost_alone - moments.mean, error, bool(error.sum() <= enough))
        needed = min(int(1.1 * moments.count * (error.sum() / enough) ** 2) + 1, affordable)
        if moments.count <= _FIRST_PAIRS:
            foretell("Estimating Shapley values", (time.perf_counter() - start) * needed / wanted)
        wanted = min(needed, 8 * moments.count)


def _pair(seed: int, total: float, oracle: Oracle, index: int) -> Floats:
    order = np.random.default_rng([seed, index]).permutation(len(oracle.members))
    return (_marginals(oracle, order, total) + _marginals(oracle, order[::-1], total)) / 2


def _marginals(oracle: Oracle, order: Ints, total: float) -> Floats:
    """What each member adds as it arrives. They sum to `total` exactly."""
    arrival, sizes = np.argsort(order), np.arange(1, len(order))
    batches = np.array_split(sizes, 1 + len(order) ** 2 // _BATCH)
    costs = [oracle(Coalitions.from_table(arrival < batch[:, None])).values for batch in batches]
    return np.diff(np.concatenate([[0.0], *costs, [total]]))[arrival]
