"""How a coalition's cost is split. The built-in rules know a `Game` only as users do."""

from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from gridpact.agents.settlement.game import Game, Shares
from gridpact.market.allocation.shapley import shapley_values
from gridpact.market.arrays import Floats
from gridpact.market.errors import InputError
from gridpact.scenarios.problems import listing


class Rule(ABC):
    """A way of splitting the cost. `allocation.parameters` are passed to `__init__`.

    Examples
    --------
    >>> from gridpact.agents import Rule
    >>> class EqualSavings(Rule):
    ...     def split(self, game):
    ...         saving = game.cost_alone.sum() - game.total_cost
    ...         return game.cost_alone - saving / len(game.names)
    """

    @abstractmethod
    def split(self, game: Game) -> ArrayLike | Shares:
        """Each member's share (members,) of `game.total_cost`, or `Shares` with their errors."""


class Shapley(Rule):
    """Each member's mean marginal cost over all orders of joining. Estimated for many members."""

    def split(self, game: Game) -> Floats | Shares:
        if len(game.names) <= game.exact_up_to:
            return shapley_values(game.every_cost())
        return game.estimate_shapley()


class Dual(Rule):
    """Each member trades at the internal price. This is in the core, and costs nothing to find."""

    def split(self, game: Game) -> Floats:
        """This is Owen's (1975) allocation by dual prices. A line's two ends share its rent."""
        price = game.internal_price
        assert price is not None, "scenarios refuse this rule where there is none"
        shares = game.own_cost + game.step_h * (price * game.net_kw).sum(axis=1) - game.line_rent
        shares += game.surcharge
        # What is left is the clearing's gap, which is within its tolerance wherever it converged.
        return shares + _in_proportion(game.total_cost - shares.sum(), game.size_kwh)


class Nucleolus(Rule):
    """Makes the least content group as content as it can be. For up to 16 members."""

    def split(self, game: Game) -> Floats:
        from gridpact.market.allocation.nucleolus import nucleolus  # scipy.optimize is slow to load

        return nucleolus(game.every_cost(), game.tolerance)


class LeastCore(Rule):
    """Of the splits that best suit the least content group, the most equal. Up to 16 members."""

    def split(self, game: Game) -> Floats:
        from gridpact.market.allocation.least_core import most_equal_least_core

        return most_equal_least_core(game.every_cost(), game.tolerance)


class NashBargaining(Rule):
    """Maximises the weighted product of savings, so that members save in proportion to weights.

    `weights` is "shared" for the net energy that each gives or takes, "load" for what each
    consumes, or a table with every member's weight by name.
    """

    def __init__(self, weights: str | Mapping[str, float] = "shared") -> None:
        valid = weights in ("shared", "load")
        if isinstance(weights, Mapping):
            valid = all(isinstance(w, int | float) and 0 < w < np.inf for w in weights.values())
        if not valid:
            raise ValueError('weights must be "shared", "load", or a table of numbers above 0')
        self.weights = weights

    def split(self, game: Game) -> Floats | Shares:
        if isinstance(self.weights, str):
            power_kw = game.received_kw if self.weights == "shared" else game.load_kw
            weights = np.round(np.abs(power_kw).sum(axis=1), 6)
            if weights.any() or game.cost_alone.sum() - game.total_cost <= game.tolerance:
                return _share_saving(game, weights)
            note = f"every {self.weights!r} weight of nash is 0, so all members save the same."
            return Shares(_share_saving(game, weights), note=note)
        if lacking := [name for name in game.names if name not in self.weights]:
            raise InputError(
                f"allocation.parameters.weights lacks {listing(lacking)}. Name every member."
            )
        return _share_saving(game, np.array([self.weights[name] for name in game.names], float))


class Equal(Rule):
    """Every member saves the same amount."""

    def split(self, game: Game) -> Floats:
        return _share_saving(game, np.ones(len(game.names)))


class Proportional(Rule):
    """Members save in proportion to the size of their cost alone."""

    def split(self, game: Game) -> Floats:
        return _share_saving(game, np.abs(game.cost_alone))


class MidMarket(Rule):
    """Shared power is paid for halfway between the price and the feed-in, less any fee."""

    def split(self, game: Game) -> Floats:
        """The rest is traded at the tariff. The two ends of a line pay half of its loss each."""
        midway = np.mean(game.shared_worth, axis=0)
        sharing = game.step_h * (game.received_kw + game.loss_kw) @ midway
        return game.own_cost + sharing + game.own_bill


def _share_saving(game: Game, weights: Floats) -> Floats:
    return game.cost_alone - _in_proportion(game.cost_alone.sum() - game.total_cost, weights)


def _in_proportion(amount: float, weights: Floats) -> Floats:
    weights = weights + 1e-300
    return np.asarray(amount * (weights / weights.sum()))
