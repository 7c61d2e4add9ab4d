"""Random coalitions of a given size, and every member's marginal cost in them.

c(S ∪ k) − c(S ∖ k) is close to f_k(μ_S), the member's own cost at the coalition's internal price:
no lower if k is outside S, and no higher if it is inside. So one clearing gives a stand-in for
everyone's marginal cost at once. The gap shrinks as S outgrows the member.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gridpact.market.arrays import Floats, Ints
from gridpact.market.coalitions import Coalitions
from gridpact.market.game import Oracle
from gridpact.market.members import Members
from gridpact.market.replies import costs_at

_SOLVED_BELOW = 5
"""True marginals are solved in coalitions of fewer than this many of the member's own size."""
_AUDITS = 4
_ALL_SOLVED_BELOW = 30
_CANDIDATES = 12
_BLOCK_CLEARINGS = 400


@dataclass(frozen=True)
class Stratum:
    """Coalitions of `low` to `high` − 1 members, in which those at `solved` get true marginals."""

    low: int
    high: int
    solved: Ints
    others: Ints

    @property
    def block(self) -> int:
        """The coalitions that make up one draw. A draw that solves thousands can afford few."""
        return int(np.clip(_BLOCK_CLEARINGS // (1 + len(self.solved)), 1, 8))

    @property
    def audits(self) -> int:
        return min(_AUDITS, len(self.others))

    @property
    def clearings(self) -> int:
        """Of one draw."""
        return self.block * (1 + len(self.solved) + self.audits)

    @property
    def work(self) -> float:
        """Of one draw, in replies. It is counted and not timed, so that results repeat."""
        members = len(self.solved) + len(self.others)
        return 2 * self.block * members + 2 * self.clearings * (self.low + self.high + 20)


@dataclass(frozen=True)
class Draws:
    """`marginals` (draws, n), and how far the stand-in fell short for each of `checked`."""

    marginals: Floats
    checked: Ints
    gaps: Floats


def stratify(members: Members) -> list[Stratum]:
    """Cut the sizes from 1 to n into strata that double."""
    size_kwh, count = members.devices["size_kwh"], len(members)
    edges = [1, 2, 4, 8, *(15 * 2**i for i in range(count.bit_length()))]
    limit = _SOLVED_BELOW * np.maximum(size_kwh / size_kwh.mean(), 1.0)
    strata = []
    for low, high in itertools.pairwise([*(edge for edge in edges if edge < count), count + 1]):
        solved = (low < _SOLVED_BELOW) | (np.sqrt(low * high) < limit) | (count < _ALL_SOLVED_BELOW)
        strata.append(Stratum(low, high, np.flatnonzero(solved), np.flatnonzero(~solved)))
    return strata


def draw(seed: int, oracle: Oracle, job: tuple[Stratum, range]) -> Draws:
    """Make the stratum's draws with the numbers in the range."""
    stratum, numbers = job
    rng, members = np.random.default_rng([seed, stratum.low, numbers.start]), oracle.members
    coalitions = Coalitions.from_table(_spread_out(members, stratum, len(numbers), rng))
    costs, count = oracle(coalitions), len(coalitions)
    marginals = costs_at(members, costs.prices)

    # A gap grows with the square of a member's size. Errors that are summed fall fastest when
    # audits go by the gap to the power 2/3.
    odds = np.cumsum(members.devices["size_kwh"][stratum.others] ** (4 / 3) + 1e-300)
    picks = rng.random((count, stratum.audits)) * odds.max(initial=0.0)
    audited = stratum.others[np.searchsorted(odds, picks)]
    checked = np.hstack([np.tile(stratum.solved, (count, 1)), audited])
    rows = np.repeat(np.arange(count), checked.shape[1])
    neighbours, inside = coalitions.take(rows).toggled(checked.ravel())
    true = (oracle(neighbours).values - costs.values[rows]) * (1 - 2 * inside)
    gaps = true - marginals[rows, checked.ravel()]
    marginals[:, stratum.solved] = true.reshape(count, -1)[:, : len(stratum.solved)]
    return Draws(marginals.reshape(len(numbers), stratum.block, -1).mean(1), checked.ravel(), gaps)


def _spread_out(
    members: Members, stratum: Stratum, draws: int, rng: np.random.Generator
) -> NDArray[np.bool_]:
    """Random coalitions, such that those of one draw range from sunny to shaded.

    Marginal costs depend most on whether a coalition has a surplus by day. Ranking candidates by
    that and taking every so many favours no coalition, and cuts the variance several times over.
    """
    base_kw, pv_kw = members.demand["base_kw"], members.demand["pv_kw"]
    need, load = (base_kw - pv_kw) @ members.pv_total_kw, base_kw.sum(axis=1) + 1e-12
    candidates = _CANDIDATES if stratum.block > 1 else 1
    keys = rng.random((draws, stratum.block * candidates, len(members)))
    sizes = rng.integers(stratum.low, stratum.high, (*keys.shape[:2], 1))
    inside = keys <= np.take_along_axis(np.sort(keys), sizes - 1, axis=2)
    ranked = np.argsort((inside @ need) / (inside @ load), kind="stable")
    picks = candidates * np.arange(stratum.block) + rng.integers(
        candidates, size=(draws, stratum.block)
    )
    chosen = np.take_along_axis(ranked, picks, axis=1)
    return inside[np.arange(draws)[:, None], chosen].reshape(-1, len(members))
