"""The operator's search for its best tariff, and the check that no deviation pays.

A search is a generator. Each value that it yields is one round's offer, a tariff to a row, and it
is sent their scores in return. It never meets the coalition itself.
"""

import itertools
from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from gridpact.market.arrays import Floats
from gridpact.market.climb import Climber
from gridpact.market.leader import Pricing, Score

Found = TypeVar("Found")
Rounds = Generator[Floats, Sequence[Score], Found]

WORTHWHILE_GAIN = 1e-3
"""A deviation pays if it raises the objective by more than this share of it."""


@dataclass(frozen=True)
class Field:
    """Where a search takes place: the price box, the size of a day's trade, and its chance."""

    pricing: Pricing
    money: float
    rng: np.random.Generator

    @property
    def width(self) -> Floats:
        return self.pricing.high - self.pricing.low

    @property
    def bands(self) -> int:
        return int(self.pricing.band.max()) + 1

    def clip(self, prices: Floats) -> Floats:
        return np.clip(prices, self.pricing.low, self.pricing.high)

    def pays(self, deviation: Score, incumbent: Score) -> bool:
        if not deviation.feasible or not incumbent.feasible:
            return deviation.feasible
        threshold = WORTHWHILE_GAIN * max(abs(incumbent.objective), 1e-4 * self.money)
        return deviation.objective - incumbent.objective > threshold


def best_of(scores: Sequence[Score]) -> Score:
    """The best score, and the earliest of equals."""
    best = scores[0]
    for score in scores[1:]:
        if score.beats(best):
            best = score
    return best


def search(field: Field, effort: float = 1.0, hint: Floats | None = None) -> Rounds[Score]:
    """Sample the box and its corners, then climb from the best tariffs that lie apart."""
    known = [field.pricing.initial] + ([] if hint is None else [hint])
    size = max(field.bands, 2) * effort
    points = [field.clip(np.array(known)), _corners(field), _sample(field, round(40 * size))]
    scores = yield np.concatenate(points)
    return (yield from _climb_from(field, scores, starts=max(round(5 * size), 1)))


def look_for_deviation(field: Field, incumbent: Score) -> Rounds[Score]:
    """Search afresh, around `incumbent` and across the whole box. Return the best tariff seen."""
    size = max(field.bands, 2)
    count = len(incumbent.prices)
    directions = np.concatenate([np.eye(count), -np.eye(count), field.rng.normal(size=(4, count))])
    around = [incumbent.prices + r * field.width * directions for r in (0.002, 0.02, 0.1)]
    nearby = np.unique(field.clip(np.concatenate([[incumbent.prices], *around])), axis=0)
    scores = yield np.concatenate([nearby, _sample(field, 24 * size)])
    return (yield from _climb_from(field, scores, starts=3 * size))


def _climb_from(field: Field, scores: Sequence[Score], starts: int) -> Rounds[Score]:
    """Climb roughly from many tariffs at once, and then precisely from the best that came of it."""
    count = len(field.pricing.names)
    chosen = _apart(field, scores, starts)
    rough = yield from _climb(field, chosen, stride=0.15, precision=1e-4, steps=14 + 2 * count)
    best = best_of([*scores, *rough])
    chosen = [best, *(s for s in _apart(field, rough, 2) if s is not best)][:2]
    fine = yield from _climb(field, chosen, stride=0.02, precision=1e-6, steps=10 + 5 * count)
    return best_of([best, *fine])


def _climb(
    field: Field, starts: Sequence[Score], stride: float, precision: float, steps: int
) -> Rounds[list[Score]]:
    """Move all climbers a step a round. Return the best tariff that each one tried."""
    low, high = field.pricing.low, field.pricing.high
    starts = yield from _with_gradients(field, starts)
    climbers = [Climber(start, low, high, field.money, stride, precision) for start in starts]
    bests, active = list(starts), list(range(len(starts)))
    for _ in range(steps):
        proposals = {i: p for i in active if (p := climbers[i].propose()) is not None}
        active = list(proposals)
        if not active:
            break
        scores = yield np.array(list(proposals.values()))
        for i, score in zip(active, (yield from _with_gradients(field, scores)), strict=True):
            climbers[i].accept(score)
            bests[i] = best_of([bests[i], score])
    # A climber that ended a hair outside its constraints is still the better place to go on from.
    return [*bests, *(climber.centre for climber in climbers)]


def _with_gradients(field: Field, scores: Sequence[Score]) -> Rounds[list[Score]]:
    """Where the coalition gave no derivative, spend a round on finite differences."""
    scores = list(scores)
    lacking = [i for i, score in enumerate(scores) if score.gradient is None]
    if not lacking:
        return scores
    prices = np.array([scores[i].prices for i in lacking])
    count = prices.shape[1]
    steps = 2e-4 * field.width * np.where(prices > field.pricing.low + field.width / 2, -1, 1)
    nudged = yield (prices[:, None] + steps[:, None] * np.eye(count)).reshape(-1, count)
    for row, i in enumerate(lacking):
        score, others = scores[i], nudged[row * count : (row + 1) * count]
        step = np.where(steps[row] == 0, np.inf, steps[row])
        scores[i] = replace(
            score,
            gradient=np.array([other.objective - score.objective for other in others]) / step,
            limit_gradients=np.transpose([other.limits - score.limits for other in others]) / step,
        )
    return scores


def _apart(field: Field, scores: Sequence[Score], count: int) -> list[Score]:
    """The most promising scores, leaving out any that lies close to a better one."""
    ranked = sorted(scores, key=lambda score: score.breach - score.objective / field.money)
    spacing = 0.7 * count ** (-1 / field.bands) if count > 2 else 0.02
    scale = np.where(field.width > 0, field.width, 1.0)
    chosen: list[Score] = []
    for score in ranked:
        if all(np.abs((score.prices - c.prices) / scale).max() > spacing for c in chosen):
            chosen.append(score)
            if len(chosen) == count:
                break
    return chosen


def _sample(field: Field, count: int) -> Floats:
    """Tariffs spread evenly over the box. The prices of one band move together."""
    from scipy.stats import qmc  # slow to import

    shares = qmc.Halton(field.bands, rng=field.rng).random(count)
    # Optima often lie on the faces of the box, so some of the sample is pushed onto them.
    shares = np.clip(1.2 * shares - 0.1, 0.0, 1.0)
    return field.clip(field.pricing.low + field.width * shares[:, field.pricing.band])


def _corners(field: Field) -> Floats:
    if field.bands > 4:
        return np.array([field.pricing.low, field.pricing.high])
    corners = np.array(list(itertools.product([False, True], repeat=field.bands)))
    return np.where(corners[:, field.pricing.band], field.pricing.high, field.pricing.low)
