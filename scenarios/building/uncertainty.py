"""PV that misses its forecast: the paper's equations (1) to (3), and typical days by k-means."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from gridpact.market.arrays import Floats, Ints
from gridpact.scenarios.randomness import generator
from gridpact.scenarios.schema.behaviour import Uncertainty

_RESTARTS = 8


def with_error(pv_kw: Floats, installed_kw: Floats | float, error: Floats) -> Floats:
    """Add `error`, in standard deviations. PV stays within its size, and at 0 by night."""
    deviation = np.where(pv_kw > 0, pv_kw / 5 + installed_kw / 50, 0.0)
    return np.clip(pv_kw + deviation * error, 0.0, np.maximum(installed_kw, pv_kw))


def correlated(common: Floats, own: Floats, correlation: float) -> Floats:
    """Mix two standard normal draws, so that any two results have that correlation."""
    return np.asarray(np.sqrt(correlation) * common + np.sqrt(1 - correlation) * own)


def correlated_in_time(independent: Floats, step_h: float, correlation_hours: float) -> Floats:
    """Turn independent standard normal draws (..., T) into errors that last.

    The results are the means, over each interval, of an Ornstein–Uhlenbeck process whose
    correlation falls to 1/e in `correlation_hours`. The process is scaled so that its mean over an
    hour has variance 1, as the paper's hourly error does. The error in the energy of any span
    therefore has the same distribution at every step. At 0 hours the draws stay as they are.
    """
    if not correlation_hours:
        return independent
    return independent @ _cholesky_factor(independent.shape[-1], step_h, correlation_hours).T


@lru_cache(maxsize=8)
def _cholesky_factor(intervals: int, step_h: float, correlation_hours: float) -> Floats:
    """The lower factor of the covariance between the process's means over equal intervals."""
    step, hour = np.array([step_h, 1.0]) / max(correlation_hours, 1e-6)
    lag = np.abs(np.subtract.outer(np.arange(intervals), np.arange(intervals)))
    covariance = (np.expm1(-step) / step) ** 2 * np.exp(-step * np.maximum(lag - 1, 0))
    np.fill_diagonal(covariance, _variance_of_mean(step))
    return np.linalg.cholesky(covariance / _variance_of_mean(hour))


def _variance_of_mean(length: float) -> float:
    """The variance of a unit process's mean over `length` correlation times."""
    return float(2 * (length + np.expm1(-length)) / length**2)


@dataclass(frozen=True)
class PvScenarios:
    """A day's draws of every member's PV around `forecast_kw` (n, T).

    Draws are made again whenever they are needed, since those of 10,000 members would fill the
    memory. They are clustered by the members' total PV, which is what moves the bill.
    """

    forecast_kw: Floats
    installed_kw: Floats
    names: Sequence[str]
    settings: Uncertainty
    seed: int
    date: str
    step_h: float = 1.0

    def total_draws(self, members: Ints, shares: Floats | None = None) -> Floats:
        """The summed PV (samples, T) of `members` in every draw, or of these `shares` of it."""
        shares = np.ones(len(members)) if shares is None else shares
        if len(members) == len(self.names) and (shares == 1).all():
            return self._everyone
        return self._sum_draws(members, shares)

    def each_draw(self, samples: slice) -> Floats:
        """Everyone's PV (samples, n, T) in some of the draws."""
        pv_kw = np.zeros((len(range(self.settings.samples)[samples]), *self.forecast_kw.shape))
        for k in np.flatnonzero(self.forecast_kw.any(axis=1)).tolist():
            pv_kw[:, k, self._lit] = self._draws(k)[samples]
        return pv_kw

    @property
    def probability(self) -> Floats:
        """Of each scenario, from the one with least PV to the one with most."""
        return np.asarray(np.bincount(self._labels) / self.settings.samples)

    @cached_property
    def pv_kw(self) -> Floats:
        """Each scenario's PV (scenarios, n, T): the mean of its draws."""
        weights = np.eye(len(self.probability))[self._labels].T
        weights /= weights.sum(axis=1, keepdims=True)
        pv_kw = np.zeros((len(weights), *self.forecast_kw.shape))
        for k in np.flatnonzero(self.forecast_kw.any(axis=1)).tolist():
            pv_kw[:, k, self._lit] = weights @ self._draws(k)
        return pv_kw

    @property
    def mean_kw(self) -> Floats:
        """What plans are made on."""
        return np.tensordot(self.probability, self.pv_kw, axes=1)

    @cached_property
    def _lit(self) -> Ints:
        return np.flatnonzero(self.forecast_kw.any(axis=0))

    @cached_property
    def _common(self) -> Floats:
        return self._normal("common")

    @cached_property
    def _everyone(self) -> Floats:
        return self._sum_draws(np.arange(len(self.names)), np.ones(len(self.names)))

    def _normal(self, *whose: str) -> Floats:
        shape = (self.settings.samples, self.forecast_kw.shape[1])
        draws = generator(self.seed, "pv", self.date, *whose).standard_normal(shape)
        return correlated_in_time(draws, self.step_h, self.settings.correlation_hours)[:, self._lit]

    def _draws(self, k: int) -> Floats:
        own = self._normal("member", self.names[k])
        error = correlated(self._common, own, self.settings.correlation)
        return with_error(self.forecast_kw[k, self._lit], self.installed_kw[k], error)

    def _sum_draws(self, members: Ints, shares: Floats) -> Floats:
        total = np.zeros((self.settings.samples, self.forecast_kw.shape[1]))
        for i in np.flatnonzero(self.forecast_kw[members].any(axis=1)).tolist():
            total[:, self._lit] += shares[i] * self._draws(int(members[i]))
        return total

    @cached_property
    def _labels(self) -> Ints:
        from scipy.cluster.vq import kmeans, vq

        days = self._everyone
        count = min(self.settings.scenarios, len(np.unique(days, axis=0)))
        scaled = days / (days.std(axis=0).max() or 1.0)
        rng = generator(self.seed, "k-means", self.date)
        centres, _ = kmeans(scaled, count, iter=_RESTARTS, rng=rng)
        labels, _ = vq(scaled, centres[np.argsort(centres.sum(axis=1))])
        return np.unique(labels, return_inverse=True)[1]
