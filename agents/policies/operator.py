"""How the operator sets its prices. The built-in policies know the view only as users do."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from gridpact.agents.policies.outcomes import OperatorOutcome
from gridpact.market.arrays import Floats, Ints
from gridpact.market.pricing.leader import Pricing
from gridpact.market.pricing.named import price_array
from gridpact.market.pricing.reply import Reply
from gridpact.market.pricing.search import Rounds, SearchSpace, search
from gridpact.market.pricing.swarm import swarm

RECOVERED = 1e-7
"""A profit counts as zero up to this share of what a day's trade is worth."""


@dataclass(frozen=True)
class OperatorView:
    """What the operator knows before a round. Prices are in money per kWh.

    Every array of prices can also be read by name, as in `view.initial["night"]`.

    Attributes
    ----------
    day : int
        Days since the run began, from 0.
    round : int
        How many offers the policy has made today.
    """

    day: int
    round: int
    _space: SearchSpace = field(repr=False)
    _last: Sequence[Reply] = field(repr=False)
    _best: Reply | None = field(repr=False)

    @property
    def names(self) -> tuple[str, ...]:
        """The name of each price that the operator sets today: its band, or its time of day."""
        return self._space.pricing.names

    @property
    def slot(self) -> Ints:
        """For each interval (intervals,), the position of the price that applies."""
        return self._space.pricing.slot.copy()

    @property
    def band(self) -> Ints:
        """For each price (prices,), the position of its band among the bands that apply today."""
        return self._space.pricing.band.copy()

    @property
    def initial(self) -> Floats:
        """The initial tariff (prices,)."""
        return price_array(self.names, self._space.pricing.initial)

    @property
    def low(self) -> Floats:
        """The least (prices,) that may be charged. A lower offer is raised to it."""
        return price_array(self.names, self._space.pricing.low)

    @property
    def high(self) -> Floats:
        """The most (prices,) that may be charged. A higher offer is cut to it."""
        return price_array(self.names, self._space.pricing.high)

    @property
    def peak_weight(self) -> float:
        """The money that the objective gives up for each kW between peak and valley."""
        return self._space.peak_weight

    @property
    def money_scale(self) -> float:
        """About what a day's trade is worth, in money, against which to judge small gains."""
        return self._space.money_scale

    @property
    def rng(self) -> np.random.Generator:
        """The policy's own random generator for the day."""
        return self._space.rng

    @property
    def last(self) -> tuple[Reply, ...]:
        """The replies to the last round's tariffs. At first, the reply to the initial tariff."""
        return tuple(self._last)

    @property
    def best(self) -> Reply | None:
        """The best reply to the policy's own offers today, or None before the first."""
        return self._best


class OperatorPolicy(ABC):
    """The operator's behaviour. `operator.parameters` are passed to `__init__`.

    Attributes
    ----------
    searches : bool
        If False, its last offer stands. If True, its best does, after a check for deviations.
    wants_slope : bool
        Whether replies should carry gradients, where the members can give them.
    max_rounds : int
        A day on which it has not stopped after this many offers has not converged.

    Examples
    --------
    >>> from gridpact.agents import OperatorPolicy
    >>> class Discount(OperatorPolicy):
    ...     def offer(self, view):
    ...         return 0.9 * view.initial if view.round == 0 else None
    """

    searches = False
    wants_slope = False
    max_rounds = 500

    @abstractmethod
    def offer(self, view: OperatorView) -> ArrayLike | None:
        """This round's prices (prices,) in money per kWh, or rows of them, or None to stop.

        A mapping by name will do too, and any price that it leaves out is the initial one. They are
        cut to their limits. The policy may keep state within a day, but only `learn` may carry
        it into the next.
        """

    def learn(self, outcome: OperatorOutcome) -> None:  # noqa: B027
        """Take in how the day went. This is called once a day."""


class Fixed(OperatorPolicy):
    """Keeps the initial tariff."""

    def offer(self, view: OperatorView) -> None:
        return None


class MarginalCost(OperatorPolicy):
    """Prices each band at the marginal cost of the last load, and never foresees the reply."""

    def __init__(self, markup: float = 0.0, damping: float = 0.0) -> None:
        if not (markup > -1 and 0 <= damping < 1):
            raise ValueError("markup must be above -1, and damping from 0 to below 1")
        self.markup, self.damping = markup, damping

    def offer(self, view: OperatorView) -> Floats | None:
        last, slot = view.last[-1], view.slot
        cost = np.bincount(slot, last.marginal_cost) / np.bincount(slot)
        wanted = np.clip((1 + self.markup) * cost, view.low, view.high)
        if np.abs(wanted - last.prices).max() <= 1e-6 * view.high.max():
            return None
        return np.asarray(wanted + self.damping * (last.prices - wanted))


class CostRecovery(OperatorPolicy):
    """Adds one surcharge to every initial price, so that it just covers its costs.

    The surcharge may be negative, and each price stays within its limits. The policy tries `steps`
    even steps upward from the lowest prices, and narrows down on the first at which the profit
    reaches zero. If none does, the step with the least loss stands. It looks only ahead, so what it
    gained or lost on earlier days is not carried forward.
    """

    _surcharge: float
    _settled: bool

    def __init__(self, steps: int = 8) -> None:
        if not (isinstance(steps, int) and 0 < steps <= 400):
            raise ValueError("steps must be a whole number from 1 to 400")
        self.steps = steps

    def offer(self, view: OperatorView) -> Floats | None:
        if view.round == 0:
            self._tried: list[tuple[float, float]] = []
            self._settled = False
        elif self._settled:
            return None
        else:
            last = view.last[-1]
            self._tried.append((self._surcharge, last.operator_profit if last.served else -np.inf))
            if abs(self._tried[-1][1]) <= RECOVERED * view.money_scale:
                return None
        self._surcharge, self._settled = self._next(view)
        return np.clip(np.asarray(view.initial) + self._surcharge, view.low, view.high)

    def _next(self, view: OperatorView) -> tuple[float, bool]:
        """The next surcharge, and whether it is the last."""
        tried, initial = self._tried, np.asarray(view.initial)
        least, most = float(np.min(view.low - initial)), float(np.max(view.high - initial))
        if not (enough := [surcharge for surcharge, profit in tried if profit > 0]):
            if len(tried) <= self.steps:
                return least + (most - least) * len(tried) / self.steps, False
            return max(tried, key=lambda each: each[1])[0], True
        high = min(enough)
        low = max((surcharge for surcharge, _ in tried if surcharge < high), default=high)
        if high - low <= 1e-9 * (most - least):  # the lowest prices do, or the profit jumps here
            return high, True
        (first, before), (second, after) = tried[-2:]
        if np.isfinite(after - before) and after != before and len(tried) < self.steps + 12:
            secant = second - after * (second - first) / (after - before)
            if low < secant < high:
                return secant, False
        return (low + high) / 2, False


class _Searcher(OperatorPolicy):
    """Plays a search that is written as a generator of rounds."""

    searches = True
    max_rounds = 1_000_000
    _playing: Rounds[Reply]

    @abstractmethod
    def _start(self, space: SearchSpace) -> Rounds[Reply]: ...

    def offer(self, view: OperatorView) -> Floats | None:
        if view.round == 0:
            initial, low, high = map(np.asarray, (view.initial, view.low, view.high))
            pricing = Pricing(view.names, view.slot, initial, low, high, view.band)
            space = SearchSpace(pricing, view.money_scale, view.peak_weight, view.rng)
            self._playing = self._start(space)
            return next(self._playing)
        try:
            return self._playing.send(view.last)
        except StopIteration:
            del self._playing
            return None


class Search(_Searcher):
    """Samples the price box, then climbs from many tariffs by the reply's derivative."""

    wants_slope = True

    def __init__(self, effort: float = 1.0) -> None:
        if not 0 < effort <= 1000:
            raise ValueError("effort must be above 0, and at most 1000")
        self.effort = effort

    def _start(self, space: SearchSpace) -> Rounds[Reply]:
        return search(space, self.effort)


class Awpso(_Searcher):
    """The paper's adaptive-weight particle swarm."""

    def __init__(self, particles: int = 50, rounds: int = 100, patience: int = 15) -> None:
        if not all(isinstance(n, int) and n > 0 for n in (particles, rounds, patience)):
            raise ValueError("particles, rounds and patience must be whole numbers above 0")
        self.particles, self.rounds, self.patience = particles, rounds, patience

    def _start(self, space: SearchSpace) -> Rounds[Reply]:
        return swarm(space, self.particles, self.rounds, self.patience)
