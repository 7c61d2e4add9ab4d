"""How the operator sets its prices."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from gridpact.market.arrays import Floats, Ints
from gridpact.market.leader import Score
from gridpact.market.search import Field, Rounds, search
from gridpact.market.swarm import swarm


@dataclass(frozen=True)
class OperatorView:
    """What the operator knows before a round. Arrays have a value for each price that it sets."""

    day: int
    round: int  # the policy's own offers so far today
    names: tuple[str, ...]
    slot: Ints  # for each interval, the price that applies
    initial: Floats
    low: Floats
    high: Floats
    last: tuple[Score, ...]  # the last round's tariffs; at first, the initial tariff
    best: Score | None  # among the policy's own offers
    rng: np.random.Generator
    _field: Field = field(repr=False)


class OperatorPolicy(ABC):
    """The operator's behaviour. `operator.parameters` are passed to `__init__`."""

    searches = True
    """If True, the best offer stands and is checked for deviations. If False, the last stands."""
    wants_slope = False
    """Whether scores should carry gradients, where the coalition can give them."""

    @abstractmethod
    def offer(self, view: OperatorView) -> ArrayLike | None:
        """This round's prices, or rows of them, or None to stop. They are cut to their limits."""

    def learn(self, outcome: Score) -> None:  # noqa: B027
        """Take in the tariff that stood. This is called once a day."""


class Fixed(OperatorPolicy):
    """Keeps the initial tariff."""

    searches = False

    def offer(self, view: OperatorView) -> None:
        return None


class _Searcher(OperatorPolicy):
    """Plays a search that is written as a generator of rounds."""

    _playing: Rounds[Score]

    @abstractmethod
    def _start(self, view: OperatorView) -> Rounds[Score]: ...

    def offer(self, view: OperatorView) -> Floats | None:
        if view.round == 0:
            self._playing = self._start(view)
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
        if not effort > 0:
            raise ValueError("effort must be above 0")
        self.effort = effort

    def _start(self, view: OperatorView) -> Rounds[Score]:
        return search(view._field, self.effort)


class Awpso(_Searcher):
    """The paper's adaptive-weight particle swarm."""

    def __init__(self, particles: int = 50, rounds: int = 100, patience: int = 15) -> None:
        if not all(isinstance(n, int) and n > 0 for n in (particles, rounds, patience)):
            raise ValueError("particles, rounds and patience must be whole numbers above 0")
        self.particles, self.rounds, self.patience = particles, rounds, patience

    def _start(self, view: OperatorView) -> Rounds[Score]:
        return swarm(view._field, self.particles, self.rounds, self.patience)
