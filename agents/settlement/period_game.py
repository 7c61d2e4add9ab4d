"""The games of many days as one, so that any rule can split the cost of a whole period."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gridpact.agents.settlement.game import Game, Shares
from gridpact.market.arrays import Floats, read_only


def _summed(name: str) -> Any:
    return cached_property(lambda self: sum(getattr(game, name) for game in self._days()))


def _joined(name: str) -> Any:
    return cached_property(
        lambda self: np.concatenate([getattr(game, name) for game in self._days()], axis=-1)
    )


class PeriodGame(Game):
    """Money is summed over the `days`, and intervals follow each other.

    Members cost `alone` by themselves. With `every`, that gives the cost of each group by bit mask.
    """

    _days: Callable[[], Iterable[Game]]
    _alone: Floats | None
    _every: Floats | None

    def __init__(
        self,
        days: Callable[[], Iterable[Game]],
        exact_up_to: int,
        alone: Floats | None = None,
        every: Floats | None = None,
    ) -> None:
        first = next(iter(days()))
        self.__dict__.update(vars(first), _days=days, _alone=alone, _every=every)
        self.__dict__["_exact_up_to"] = exact_up_to if every is None else len(self.names)

    total_cost, own_cost = _summed("total_cost"), _summed("own_cost")
    line_rent, surcharge = _summed("line_rent"), _summed("surcharge")
    own_bill, size_kwh, tolerance = _summed("own_bill"), _summed("size_kwh"), _summed("tolerance")
    load_kw, net_kw, loss_kw = _joined("load_kw"), _joined("net_kw"), _joined("loss_kw")
    received_kw, internal_price = _joined("received_kw"), _joined("internal_price")
    price, feed_in, shared_worth = _joined("price"), _joined("feed_in"), _joined("shared_worth")
    _with_shares = _summed("cost_alone")

    @property
    def cost_alone(self) -> Floats:
        return read_only(self._with_shares if self._alone is None else self._alone)

    def bill(self, net_kw: ArrayLike) -> Floats:
        rest, bills = np.asarray(net_kw, float), []
        for game in self._days():
            own, rest = np.split(rest, [len(game.price)], axis=-1)
            bills.append(game.bill(own))
        return np.sum(bills, axis=0)

    def costs(self, groups: Iterable[Sequence[int]]) -> Floats:
        everyone = np.arange(len(self.names))
        chosen = [np.unique(everyone[np.array(list(group), np.int64)]) for group in groups]
        if self._every is not None:
            return self._every[[int((1 << group).sum()) for group in chosen]]
        costs = np.sum([game.costs(each.tolist() for each in chosen) for game in self._days()], 0)
        pairs = zip(chosen, costs, strict=True)
        return np.array([self.cost_alone[own[0]] if len(own) == 1 else c for own, c in pairs])

    def every_cost(self) -> Floats:
        costs = np.array(
            sum(g.every_cost() for g in self._days()) if self._every is None else self._every
        )
        costs[1 << np.arange(len(self.names))], costs[-1] = self.cost_alone, self.total_cost
        return read_only(costs)

    def estimate_shapley(self) -> Shares:
        """The Shapley value is linear, so the days' add up, and so does a change in costs alone."""
        each, count = [game.estimate_shapley() for game in self._days()], len(self.names)
        change = self.cost_alone - self._with_shares
        values = sum(np.asarray(day.values) for day in each) + (change - change.mean()) / (
            count - 1
        )
        error = np.sqrt(sum(np.square(day.std_error) for day in each))
        return Shares(values, error, next((day.note for day in each if day.note), ""))
