"""How a coalition answers a tariff: on the fast path where it can, and the conic one otherwise."""

from abc import ABC, abstractmethod
from dataclasses import replace
from threading import Lock
from typing import TYPE_CHECKING, Any

import numpy as np

from gridpact.market.arrays import Floats
from gridpact.market.clearing import Ask, clear, clear_alone, clear_each, total_give
from gridpact.market.coalitions import Coalitions, Costs
from gridpact.market.members import Members
from gridpact.market.replies import reply_to
from gridpact.market.schedule import Decisions, Schedule, Sharing, Tariff

if TYPE_CHECKING:
    from gridpact.market.conic import ConicProblem


class Follower(ABC):
    """A way of scheduling coalitions. Only `schedule` is needed; the rest may be made faster."""

    compiled = False
    """Whether the work is done in kernels, so that threads share it out and not processes."""

    @abstractmethod
    def schedule(self, members: Members, tariff: Tariff) -> Schedule:
        """What `members` do together."""

    def costs(self, members: Members, tariff: Tariff, coalitions: Coalitions) -> Costs:
        """The cost of each of `coalitions`."""
        values = np.zeros(len(coalitions))
        prices = np.full((len(coalitions), members.intervals), np.nan)
        for index, chosen in enumerate(coalitions):
            if len(chosen):
                schedule = self.schedule(members.take(chosen), tariff)
                values[index] = schedule.cost
                if schedule.internal_price is not None:
                    prices[index] = schedule.internal_price
        return Costs(values, prices)

    def alone(self, members: Members, tariff: Tariff) -> tuple[Decisions, int]:
        """What each member does behind a meter of its own, and how many fell back."""
        decisions = Decisions(*np.zeros((3, len(members), members.intervals)))
        for k in range(len(members)):
            decisions.put([k], self.schedule(members.take([k]), tariff).decisions)
        return decisions, 0


class Conic(Follower):
    """The optimum, from cvxpy. The same members asked again reuse their built problem."""

    def __init__(self, sharing: Sharing, unit_price: float) -> None:
        self._sharing, self._unit_price = sharing, unit_price
        self._built: ConicProblem | None = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_built": None}

    def schedule(self, members: Members, tariff: Tariff) -> Schedule:
        from gridpact.market.conic import ConicProblem  # cvxpy takes a second to import

        built = self._built
        again = built is not None and built.model.members is members
        if built is None or not again:
            built = self._built = ConicProblem(members, self._sharing, self._unit_price)
        schedule = built.solve(tariff, once=not again)
        if self._sharing.separable and schedule.internal_price is not None:
            # The derivative only steers the operator's search; no reported figure rests on it.
            rows = reply_to(members, schedule.internal_price).rows
            return replace(schedule, give=total_give(rows))
        return schedule


class PriceClearing(Follower):
    """The optimum, by clearing an internal price. A clearing that stalls goes to cvxpy."""

    compiled = True

    def schedule(self, members: Members, tariff: Tariff, ask: Ask | None = None) -> Schedule:
        return clear(members, tariff, ask) or _fall_back(members, tariff)

    def costs(self, members: Members, tariff: Tariff, coalitions: Coalitions) -> Costs:
        values, prices = clear_each(members, tariff, coalitions)
        stalled = np.flatnonzero(np.isnan(values))
        for index in stalled:
            schedule = _fall_back(members.take(coalitions[index]), tariff)
            values[index], prices[index] = schedule.cost, schedule.internal_price
        return Costs(values, prices, len(stalled))

    def alone(self, members: Members, tariff: Tariff) -> tuple[Decisions, int]:
        decisions, stalled = clear_alone(members, tariff)
        for k in stalled:
            decisions.put([k], _fall_back(members.take([k]), tariff).decisions)
        return decisions, len(stalled)


def optimal_follower(sharing: Sharing, conic: bool, initial_price: Floats) -> Follower:
    if sharing.separable and not conic:
        return PriceClearing()
    return Conic(sharing, float(initial_price.mean()))


_ONE_AT_A_TIME = Lock()  # cvxpy numbers its objects from an unguarded counter


def _fall_back(members: Members, tariff: Tariff) -> Schedule:
    with _ONE_AT_A_TIME:
        schedule = Conic(Sharing(), float(tariff.price.mean()) or 1.0).schedule(members, tariff)
    return replace(schedule, fell_back=True)
