"""How the operator judges a tariff by the members' answer to it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from gridpact.market.arrays import Floats, Ints
from gridpact.market.charges.base import Charge
from gridpact.market.charges.tariff import Tariff
from gridpact.market.clearing.slopes import BILL, CARRIED, STORED, THIRD_PARTY
from gridpact.market.pricing.dispatch import Dispatch, Dispatcher, Supply
from gridpact.market.pricing.guarantee import Guarantee
from gridpact.market.pricing.named import price_array
from gridpact.market.pricing.posted import PostedPrices
from gridpact.market.pricing.reply import SLACK, Reply


class Answer(Protocol):
    """All that the operator learns of the members, summed over their meters."""

    @property
    def net_kw(self) -> Floats: ...
    @property
    def cost(self) -> float: ...
    @property
    def bill(self) -> Any: ...
    @property
    def import_kw(self) -> Any: ...
    @property
    def surplus_pv_kw(self) -> Any: ...
    @property
    def slopes(self) -> Any: ...
    @property
    def third_party(self) -> Any: ...
    @property
    def stored_kwh(self) -> Any: ...


@dataclass(frozen=True)
class Pricing:
    """The prices that the operator sets. Interval t is charged price number `slot[t]`."""

    names: tuple[str, ...]
    slot: Ints
    initial: Floats
    low: Floats
    high: Floats
    band: Ints  # the band that each price belongs to

    @cached_property
    def spread(self) -> Floats:
        """The matrix (T, prices) that turns prices into a tariff."""
        return np.eye(len(self.names))[self.slot]


@dataclass(frozen=True)
class Terms:
    """What the operator faces and wants on one day. `charges` come on top of its prices.

    If prices are `posted`, they stand whatever is offered, and `pricing` holds their means.
    """

    supply: Supply
    pricing: Pricing
    feed_in: Floats
    guarantee: Guarantee
    peak_weight: float
    charges: tuple[Charge, ...] = ()
    posted: PostedPrices | None = None
    fixed_cost: float = 0.0

    def by_interval(self, prices: Floats) -> Floats:
        """The price (..., T) that members plan on, for each row of `prices`."""
        if self.posted is None:
            return prices[..., self.pricing.slot]
        return np.tile(self.posted.planned, (*prices.shape[:-1], 1))

    def tariff(self, prices: Floats) -> Tariff:
        return Tariff(self.by_interval(prices), self.feed_in, self.charges)

    def billed(self, planned: Tariff) -> Tariff:
        """The tariff on the bill, if plans were made on the tariff `planned`."""
        if self.posted is None or not self.posted.raised:
            return planned
        return replace(planned, price=self.posted.billed, planned=planned)

    @property
    def usual_price(self) -> Floats:
        """The price (T,) that sets members' preferences and default wear."""
        return self.initial_tariff.price if self.posted is None else self.posted.usual

    @cached_property
    def initial_tariff(self) -> Tariff:
        return self.tariff(self.pricing.initial)

    def profit(self, revenue: float, supply_cost: float) -> float:
        """Beside `revenue`, its own customers pay the initial prices. The fixed cost comes off."""
        price = self.billed(self.initial_tariff).price
        customers = self.supply.step_h * float(price @ self.supply.customers_kw)
        return revenue + customers - supply_cost - self.fixed_cost


class Leader:
    """Judges tariffs against `baseline`, the members' answer to the initial tariff."""

    def __init__(self, terms: Terms, baseline: Answer) -> None:
        self.terms = terms
        self.dispatcher = Dispatcher(terms.supply)
        self._promised = terms.guarantee.measure(baseline.bill, baseline.cost)
        self.unit_price = float(terms.usual_price.mean())
        self._unit_kw = float(np.abs(baseline.net_kw).mean()) or 1.0
        self.money_scale = 24 * self.unit_price * self._unit_kw
        """The size of a day's trade, against which gains and breaches are judged."""

    def judge(self, prices: Floats, answer: Answer) -> Reply:
        """Serve the members' `answer` to `prices`, and work out what it brings."""
        terms, guarantee = self.terms, self.terms.guarantee
        dispatch = self.dispatcher.serve(answer.net_kw, answer.surplus_pv_kw)
        profit, figure = (
            terms.profit(answer.bill - answer.third_party, dispatch.cost),
            guarantee.measure(answer.bill, answer.cost),
        )
        constraints = np.concatenate(
            [
                [np.abs(dispatch.unserved_kw).sum() / self._unit_kw],
                guarantee.excess(figure, self._promised) / self.money_scale,
                (self._floors(dispatch) - prices) / self.unit_price,
            ]
        )
        sold_kwh = terms.supply.step_h * answer.import_kw @ terms.pricing.spread
        gradient, constraint_gradients = None, None
        if answer.slopes is not None:
            gradient, constraint_gradients = self._gradients(
                answer, sold_kwh, dispatch, constraints
            )
        return Reply(
            price_array(terms.pricing.names, prices),
            answer.net_kw,
            dispatch.marginal_cost,
            answer.bill,
            answer.cost,
            profit,
            profit - terms.peak_weight * float(np.ptp(dispatch.load_kw)),
            bool(constraints.max() <= SLACK),
            gradient,
            constraints,
            constraint_gradients,
            sold_kwh,
            dispatch.load_kw,
        )

    def _floors(self, dispatch: Dispatch) -> Floats:
        """The highest cost of generation in each price's intervals. With none, far below."""
        floors = np.full(len(self.terms.pricing.names), -self.unit_price)
        running = dispatch.generation_kw.any(axis=0)
        np.maximum.at(floors, self.terms.pricing.slot[running], dispatch.average_cost[running])
        return floors

    def _gradients(
        self, answer: Answer, sold_kwh: Floats, dispatch: Dispatch, constraints: Floats
    ) -> tuple[Floats, Floats]:
        """The derivatives of the objective and of each constraint by the prices."""
        terms, net_kw, step_h = self.terms, answer.net_kw, self.terms.supply.step_h
        slopes = answer.slopes @ terms.pricing.spread
        moves, cost_gradient = slopes[:STORED], sold_kwh + slopes[CARRIED]
        bill = sold_kwh + step_h * slopes[BILL]
        # Where all of an export may be spilled, more of it costs nothing.
        spilled = (net_kw < 0) & (answer.surplus_pv_kw >= -net_kw) & (dispatch.marginal_cost < 0)
        gradient = bill - step_h * np.where(spilled, 0.0, dispatch.marginal_cost) @ moves
        gradient -= step_h * slopes[THIRD_PARTY]
        load = dispatch.load_kw
        gradient -= terms.peak_weight * (moves[load.argmax()] - moves[load.argmin()])

        count = moves.shape[1]
        floors = -np.eye(count)
        if constraints[-count:].max() > -0.02:
            floors += self._floor_slopes(answer, moves, dispatch)
        figure = terms.guarantee.measure(bill, cost_gradient)
        return gradient, np.vstack(
            [
                dispatch.unserved_gradient @ moves / self._unit_kw,
                terms.guarantee.excess(figure, 0.0) / self.money_scale,
                floors / self.unit_price,
            ]
        )

    def _floor_slopes(self, answer: Answer, moves: Floats, dispatch: Dispatch) -> Floats:
        """Differences over the dispatch alone, so the coalition is not asked again."""
        step, floors = 1e-5 * self.unit_price, self._floors(dispatch)
        changes = np.transpose(
            [
                self._floors(self.dispatcher.serve(net_kw, answer.surplus_pv_kw)) - floors
                for net_kw in answer.net_kw + step * moves.T
            ]
        )
        jumps = np.abs(changes) > 0.05 * self.unit_price  # a generator started or stopped
        return np.where(jumps, 0.0, changes / step)
