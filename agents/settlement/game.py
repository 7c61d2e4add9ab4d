"""One coalition's day as a rule sees it, and what a rule returns."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from gridpact.market.allocation.estimate import estimate_shapley
from gridpact.market.allocation.game import CostGame
from gridpact.market.allocation.price_rules import (
    line_rents,
    received_and_lost,
    shared_worth,
    surcharges,
)
from gridpact.market.allocation.sampling import Goal
from gridpact.market.arrays import Floats, frozen, read_only
from gridpact.market.charges.statements import Statements
from gridpact.market.coalitions import Coalitions
from gridpact.market.devices.base import LOAD, SHIFT
from gridpact.market.errors import InputError
from gridpact.market.network.lines import Lines
from gridpact.market.schedule import Schedule
from gridpact.scenarios.limits import MOST_EXACT


@dataclass(frozen=True)
class Shares:
    """What a rule may return in place of a plain array, to say how sure it is.

    Attributes
    ----------
    values : array (members,)
        Each member's share of `Game.total_cost`, in money.
    std_error : array (members,) or float
        The standard error of each share. Results give it in the column `std_error`.
    note : str
        A sentence for the run's notes, if there is anything to say.
    """

    values: ArrayLike
    std_error: ArrayLike = 0.0
    note: str = ""


@dataclass(frozen=True)
class Game:
    """One coalition's day, as a rule sees it. Costs are in money for the day, as planned.

    Attributes
    ----------
    names : tuple of str
        The coalition's members. Arrays have a value or a row for each, in this order, which
        includes its parts of any shared assets.
    """

    names: tuple[str, ...]
    _costs: CostGame = field(repr=False)
    _schedule: Schedule = field(repr=False)  # with members' own plans told apart
    _lines: Lines | None = field(repr=False)
    _exact_up_to: int = field(repr=False)
    _goal: Goal = field(repr=False)

    @property
    def total_cost(self) -> float:
        """The coalition's cost, which the shares must sum to."""
        return self._costs.together.cost

    @property
    def cost_alone(self) -> Floats:
        """What each member (members,) would bear behind a meter of its own."""
        return frozen(self._costs.cost_alone)

    @property
    def own_cost(self) -> Floats:
        """Wear and discomfort (members,) in the coalition's schedule. A share less this is paid."""
        return self._by_member(self._schedule.own_cost)

    @property
    def load_kw(self) -> Floats:
        """Each member's load (members, intervals), with any shift."""
        return self._by_member(self._schedule.decisions[LOAD] + self._schedule.decisions[SHIFT])

    @property
    def net_kw(self) -> Floats:
        """Each member's consumption less its generation (members, intervals)."""
        return self._by_member(self._schedule.net_kw)

    @property
    def received_kw(self) -> Floats:
        """What each member (members, intervals) receives from the others, less what it sends."""
        return self._by_member(self._shared[0])

    @property
    def loss_kw(self) -> Floats:
        """Half of what each member's lines lose (members, intervals)."""
        return self._by_member(self._shared[1])

    @property
    def price(self) -> Floats:
        """The operator's price (intervals,), in money per kWh."""
        return frozen(self._costs.tariff.price)

    @property
    def feed_in(self) -> Floats:
        """What the operator pays for export (intervals,), in money per kWh."""
        return frozen(self._costs.tariff.feed_in)

    @property
    def internal_price(self) -> Floats | None:
        """What a kWh is worth at each member (members, intervals), or None if nothing says.

        Under a fee or an incentive, it is the worth of one that is given.
        """
        prices = self._schedule.internal_price
        return None if prices is None else frozen(prices[self._schedule.meter[: len(self._costs)]])

    @property
    def line_rent(self) -> Floats:
        """Half (members,) of what each member's lines earn between the prices at their ends."""
        return self._by_member(line_rents(self._schedule, self._lines))

    @property
    def surcharge(self) -> Floats:
        """What each member (members,) owes beside its net load at the internal price.

        That is any fee on what its meters take, less the worth of its limits to the coalition.
        """
        return self._by_member(surcharges(self._schedule))

    @property
    def own_bill(self) -> Floats:
        """Each member's part (members,) of the bill on its statement, with shared power unpaid."""
        return self._by_member(Statements(self._schedule.metering).bills)

    @property
    def shared_worth(self) -> tuple[Floats, Floats]:
        """What a shared kWh (intervals,) adds to its sender's `own_bill`, and saves its receiver.

        Both gain by trading it at any price between the two.
        """
        low, high = shared_worth(self._costs.tariff)
        return frozen(low), frozen(high)

    @property
    def size_kwh(self) -> Floats:
        """The energy (members,) that each member's load, PV and stores could move in the day."""
        return self._by_member(self._schedule.members.size_kwh)

    @property
    def step_h(self) -> float:
        """The length of an interval in hours."""
        return self._schedule.members.step_h

    @property
    def tolerance(self) -> float:
        """Differences in cost below this, in money, are the solvers' rounding."""
        return self._costs.noise

    @property
    def exact_up_to(self) -> int:
        """The most members for which the scenario wants every group solved."""
        return self._exact_up_to

    def bill(self, net_kw: ArrayLike) -> Floats:
        """What a meter would pay for each row of `net_kw` (..., intervals)."""
        return self._costs.tariff.bill(np.asarray(net_kw, float), self.step_h)

    def costs(self, groups: Iterable[Sequence[int]]) -> Floats:
        """The cost (groups,) of each group of members, who are given by their places in `names`."""
        everyone = np.arange(len(self.names))
        chosen = [np.unique(everyone[np.array(list(group), np.int64)]) for group in groups]
        return self._costs.costs(Coalitions.from_lists(chosen)).values

    def every_cost(self) -> Floats:
        """The cost of all 2ⁿ groups, indexed by bit mask. The first member is the lowest bit."""
        if len(self.names) > MOST_EXACT:
            raise InputError(
                f"A rule asked for every group of {len(self.names)} members, and the limit is "
                f"{MOST_EXACT}. Ask for some of them with Game.costs."
            )
        return read_only(self._costs.every_cost)

    def estimate_shapley(self) -> Shares:
        """Sampled Shapley values, to `allocation.target_error` and within `allocation.budget`."""
        found, goal, note = estimate_shapley(self._costs, self._goal), self._goal, ""
        if not found.reached:
            reached = found.std_error.sum() / max(abs(self._costs.saving), 1e-300)
            note = (
                f"The Shapley estimate used up its budget of {goal.budget:,} coalitions with "
                f"errors that sum to {reached:.1%} of the savings, above the target of "
                f"{goal.error:.1%}. Raise allocation.budget."
            )
        return Shares(found.values, found.std_error, note)

    def _by_member(self, values: Floats) -> Floats:
        return frozen(self._costs.costs.by_player(values))

    @cached_property
    def _shared(self) -> tuple[Floats, Floats]:
        return received_and_lost(self._schedule, self._lines)
