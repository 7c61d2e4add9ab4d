"""How a coalition's cost is split."""

from abc import ABC, abstractmethod

from gridpact.market.arrays import Floats
from gridpact.market.game import CostGame
from gridpact.market.shapley import shapley_values


class Rule(ABC):
    @abstractmethod
    def split(self, game: CostGame) -> Floats:
        """Each member's share of the coalition's cost."""


class Shapley(Rule):
    """Each member's mean marginal cost over all orders of joining."""

    def split(self, game: CostGame) -> Floats:
        return shapley_values(game.every_cost)
