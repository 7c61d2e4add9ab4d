"""The cost game of one coalition at one tariff, which a rule splits."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridpact.market.arrays import Floats
from gridpact.market.coalitions import Coalitions, Costs
from gridpact.market.follower import Follower
from gridpact.market.parallel import Progress, Workers
from gridpact.market.schedule import Schedule
from gridpact.market.shapley import all_costs


@dataclass
class Tally:
    """How many coalitions were solved, and how many of them fell back to the conic path."""

    solved: int = 0
    fallbacks: int = 0

    def add(self, solved: int, fallbacks: int) -> None:
        self.solved += solved
        self.fallbacks += fallbacks


class CostGame:
    """The members of `together`, and the cost of any group of them. Work is done on demand."""

    def __init__(
        self,
        follower: Follower,
        together: Schedule,
        workers: Workers,
        progress: Progress,
        tally: Tally,
    ) -> None:
        self.follower, self.together = follower, together
        self.members, self.tariff = together.members, together.tariff
        self.workers, self.progress, self.tally = workers, progress, tally

    def __len__(self) -> int:
        return len(self.members)

    @cached_property
    def alone(self) -> Schedule:
        alone = self.follower.apart(self.members, self.tariff, Coalitions.singletons(len(self)))
        self.tally.add(len(self), alone.fallbacks)
        return alone

    @cached_property
    def cost_alone(self) -> Floats:
        return self.alone.bills + self.alone.own_cost

    @cached_property
    def noise(self) -> float:
        """Differences in cost below this are within the solvers' tolerance."""
        return 1e-8 * float(self.members.devices["size_kwh"].sum() * self.tariff.price.mean())

    @cached_property
    def every_cost(self) -> Floats:
        """The cost of all 2ⁿ coalitions, indexed by bit mask."""
        costs, fallbacks = all_costs(
            self.follower, self.members, self.tariff, self.workers, self.progress
        )
        self.tally.add(len(costs) - 1, fallbacks)
        # The same numbers as are reported, so that shares add up to the last digit.
        costs[1 << np.arange(len(self))] = self.cost_alone
        costs[-1] = self.together.cost
        return costs

    @property
    def knows_every_cost(self) -> bool:
        return "every_cost" in self.__dict__

    def costs(self, coalitions: Coalitions) -> Costs:
        costs = self.follower.costs(self.members, self.tariff, coalitions)
        self.tally.add(len(coalitions), costs.fallbacks)
        return costs
