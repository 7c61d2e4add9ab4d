"""How the coordinator schedules its members."""

from abc import ABC, abstractmethod

from gridpact.market.arrays import Floats
from gridpact.market.follower import Follower, optimal_follower
from gridpact.market.schedule import Sharing


class CoordinatorPolicy(ABC):
    """The coordinator's behaviour. `coordinator.parameters` are passed to `__init__`."""

    @abstractmethod
    def _follower(self, sharing: Sharing, conic: bool, initial_price: Floats) -> Follower: ...


class OptimalCoordinator(CoordinatorPolicy):
    """Finds the coalition's cheapest joint schedule."""

    def _follower(self, sharing: Sharing, conic: bool, initial_price: Floats) -> Follower:
        return optimal_follower(sharing, conic, initial_price)
