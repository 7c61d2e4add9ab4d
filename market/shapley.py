"""Exact Shapley values, from the cost of every sub-coalition."""

import math
from functools import partial

import numpy as np

from gridpact.market.arrays import Floats
from gridpact.market.coalitions import Coalitions
from gridpact.market.follower import Follower
from gridpact.market.jit import kernel
from gridpact.market.members import Members
from gridpact.market.parallel import Progress, Workers, silent
from gridpact.market.schedule import Tariff


def all_costs(
    follower: Follower,
    members: Members,
    tariff: Tariff,
    workers: Workers,
    progress: Progress = silent,
) -> tuple[Floats, int]:
    """The cost of all 2ⁿ coalitions, indexed by bit mask, and how many fell back."""
    total = 1 << len(members)
    size = 2048 if follower.compiled else 64
    chunks = [range(start, min(start + size, total)) for start in range(0, total, size)]
    job = partial(_chunk_costs, follower, members, tariff)
    results = workers.map(job, chunks, follower.compiled) if len(chunks) > 2 else map(job, chunks)
    costs, fallbacks = np.empty(total), 0
    for chunk, (values, fell_back) in zip(chunks, results, strict=True):
        costs[chunk.start : chunk.stop] = values
        fallbacks += fell_back
        progress("Costing every sub-coalition", chunk.stop, total)
    return costs, fallbacks


def _chunk_costs(
    follower: Follower, members: Members, tariff: Tariff, masks: range
) -> tuple[Floats, int]:
    coalitions = Coalitions.from_masks(np.arange(masks.start, masks.stop), len(members))
    costs = follower.costs(members, tariff, coalitions)
    return costs.values, costs.fallbacks


def shapley_values(costs: Floats) -> Floats:
    """Each player's mean marginal cost over all orders of arrival. `costs` is indexed by mask."""
    count = len(costs).bit_length() - 1
    marginals = np.zeros((count, count))
    _sum_marginals(np.ascontiguousarray(costs, dtype=np.float64), marginals)
    weights = [1 / (count * math.comb(count - 1, size)) for size in range(count)]
    return (np.array(weights)[:, None] * marginals).sum(axis=0)


@kernel
def _sum_marginals(costs: Floats, marginals: Floats) -> None:
    """Add to `marginals[s, k]` what player k adds to each coalition of s others."""
    count = len(marginals)
    for mask in range(1, len(costs)):
        others = -1
        for k in range(count):
            others += mask >> k & 1
        for k in range(count):  # a player outside the mask adds exactly 0
            marginals[others, k] += costs[mask] - costs[mask & ~(1 << k)]
