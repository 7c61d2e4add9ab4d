"""Shapley values of thousands, each with its error.

φ_k is the mean of c(S ∪ k) − c(S ∖ k) over coalitions S whose size is uniform on 0…n, as it is
when q is uniform and each member is admitted with probability q. Sizes are cut into strata, and
draws go where they cut the error most. Where stand-ins replace true marginal costs, a few are
audited in every draw. That measures their bias, which is taken out, and whatever doubt remains
about it is part of the stated error.
"""

from functools import partial

import numpy as np

from gridpact.market.arrays import Floats, Ints
from gridpact.market.game import CostGame
from gridpact.market.marginals import Draws, Stratum, draw, stratify
from gridpact.market.sampling import Estimate, Goal, Moments

_FIRST_DRAWS = 8
_PRIOR_AUDITS = 5
"""How many of a member's own audits weigh as much as what everyone's audits predict for it."""
_DOUBT = 0.7
"""The standard error of that prediction, as a share of it."""
_JOB_WORK = 60_000


class _Evidence:
    """All that the draws of one stratum have shown."""

    def __init__(self, stratum: Stratum, count: int) -> None:
        self.stratum, self.weight = stratum, (stratum.high - stratum.low) / (count + 1)
        self.savings = Moments(count)
        self.checks, self.gaps, self.sizes, self.squares = np.zeros((4, count))

    def add(self, draws: Draws, cost_alone: Floats) -> None:
        self.savings.add(cost_alone - draws.marginals)
        total = partial(np.bincount, draws.checked, minlength=len(cost_alone))
        self.checks += total()
        self.gaps += total(draws.gaps)
        self.sizes += total(np.abs(draws.gaps))
        self.squares += total(draws.gaps**2)

    def bias(self, usual_gap: Floats) -> tuple[Floats, Floats]:
        """The mean gap of each member who has stand-ins here, and its variance.

        Few of thousands are ever audited, so each one's own audits are blended with a prediction:
        its `usual_gap` in smaller coalitions, shrunk as much as the audited members' have.
        """
        others = self.stratum.others
        checks, usual = self.checks[others], usual_gap[others]
        scale = usual / max(float(checks @ usual), 1e-300)
        predicted, weight = scale * self.gaps[others].sum(), checks + _PRIOR_AUDITS
        mean = (self.gaps[others] + _PRIOR_AUDITS * predicted) / weight
        doubt = (_DOUBT * predicted) ** 2 + scale**2 * self.squares[others].sum()
        return mean, (self.squares[others] + _PRIOR_AUDITS**2 * doubt) / weight**2


def by_price(game: CostGame, goal: Goal) -> Estimate:
    count = len(game)
    if game.saving <= game.noise:  # nobody can lose by joining, so nobody gains either
        return Estimate(game.cost_alone - game.saving / count, np.zeros(count))
    strata = [_Evidence(stratum, count) for stratum in stratify(game.members)]
    clearings = np.array([evidence.stratum.clearings for evidence in strata])
    wanted = np.full(len(strata), np.clip(goal.budget // clearings.sum(), 2, _FIRST_DRAWS))
    enough = max(goal.error * game.saving, game.noise)
    while True:
        _draw_up_to(game, goal.seed, strata, wanted)
        saving, variances = _combine(strata, game.saving)
        error = np.sqrt((variances / wanted[:, None]).sum(axis=0))
        reached, left = bool(error.sum() <= enough), goal.budget - int(clearings @ wanted)
        more = _allot(strata, variances, wanted, enough)
        more = (more * min(1.0, max(left, 0) / max(int(clearings @ more), 1))).astype(np.int64)
        if reached or not more.any():
            return Estimate(game.cost_alone - saving, error, reached)
        wanted = wanted + more


def _draw_up_to(game: CostGame, seed: int, strata: list[_Evidence], wanted: Ints) -> None:
    jobs = []
    for evidence, stop in zip(strata, wanted.tolist(), strict=True):
        batch, start = 1 + int(_JOB_WORK / evidence.stratum.work), evidence.savings.count
        jobs += [(evidence, range(i, min(i + batch, stop))) for i in range(start, stop, batch)]
    results = game.map(partial(draw, seed), [(e.stratum, numbers) for e, numbers in jobs])
    for (evidence, _), draws in zip(jobs, results, strict=True):
        evidence.add(draws, game.cost_alone)
        done = sum(each.savings.count for each in strata)
        game.progress("Estimating Shapley values", done, int(wanted.sum()))


def _combine(strata: list[_Evidence], total: float) -> tuple[Floats, Floats]:
    """Each member's saving, rescaled to `total`, and its variance for one draw of each stratum."""
    count = len(strata[0].checks)
    (saving, usual_gap), doubts = np.zeros((2, count)), np.zeros((len(strata), count))
    for evidence, doubt in zip(strata, doubts, strict=True):
        solved, others = evidence.stratum.solved, evidence.stratum.others
        usual_gap[solved] = evidence.sizes[solved] / evidence.checks[solved]
        gap, doubt[others] = evidence.bias(usual_gap)
        saving += evidence.weight * evidence.savings.mean
        saving[others] -= evidence.weight * gap
    saving = np.maximum(saving, 0.0)
    share = saving / saving.sum() if saving.any() else np.full(count, 1 / count)
    variances = [
        evidence.weight**2 * (evidence.savings.variance(share) + evidence.savings.count * doubt)
        for evidence, doubt in zip(strata, doubts, strict=True)
    ]
    return total * share, np.array(variances)


def _allot(strata: list[_Evidence], variances: Floats, drawn: Ints, enough: float) -> Ints:
    """Further draws for each stratum, where they cut the summed error most for their work."""
    work, counts = np.array([evidence.stratum.work for evidence in strata]), drawn.astype(float)
    while (counts < 4 * drawn).all():  # look at the variances again before going further
        error = np.sqrt((variances / counts[:, None]).sum(axis=0))
        if error.sum() <= 0.95 * enough:
            break
        best = (variances @ (1 / np.maximum(error, 1e-300)) / (counts**2 * work)).argmax()
        counts[best] = np.ceil(1.1 * counts[best])
    return (counts - drawn).astype(np.int64)
