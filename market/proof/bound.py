"""An upper bound on the operator's objective over a cell of tariffs, from clearings alone.

Let c(p) be the members' least cost at the prices p, and x their reply. Since x is cheapest, its
cost less c(p) is zero, and any multiple 1/ε of that may be taken off the objective F:

    F(p, x)  ≤  [ c(p) − h(p) ] / ε,      h(p) = min over all x of [ cost(p, x) − ε·F(p, x) ]

With a linear lower estimate of the operator's cost, h is a clearing at *blended* prices. Both c and
h are concave in p. So c lies below its tangent at the cell's centre, h lies above any mean
of its values at the corners, and the bound is highest at a corner. A guarantee is added to F
with a multiplier. The floor that generators put under prices is left out, which keeps it valid.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gridpact.market.arrays import Floats, Ints
from gridpact.market.charges.tariff import Tariff
from gridpact.market.clearing.lookahead import Lookahead
from gridpact.market.execution.parallel import Workers
from gridpact.market.pricing.leader import Terms
from gridpact.market.pricing.period import Handover
from gridpact.market.proof.followers import Blends, Follower, Responses, joint_response
from gridpact.market.proof.peak import towards_peak
from gridpact.market.proof.supply import Estimates, SupplyBound

_TIE = 2e-12


class Centres(NamedTuple):
    """What is known of a day at the centres of C cells."""

    price: Floats  # (C, window)
    reply: Responses
    supply: Estimates
    objective: Floats  # with the lower estimate of the operator's cost
    figure: Floats  # what the guarantee is about


class Corners(NamedTuple):
    """What is known of a day at their corners, each (C, corners)."""

    bound: Floats  # on the objective less the multiplier times the figure
    tangent: Floats  # above the members' least cost
    objective: Floats  # at the blended reply, as a guide
    figure: Floats
    sold_kwh: Floats  # (C, corners, prices)
    peak: Floats  # (C, corners, T), the weights to try next
    gain: (
        Floats  # (C,), what the blend adds to the objective at the centre, which is the last corner
    )


@dataclass(frozen=True)
class DayBound:
    """One day of the period. Its interval t is charged the period's price number `slot[t]`."""

    terms: Terms
    slot: Ints
    lookahead: Lookahead | None
    followers: Sequence[Follower]
    workers: Workers
    handover: Handover | None = None

    @property
    def tilts(self) -> bool:
        """Whether blends can weigh the day against later hours, and price stored energy."""
        return self.lookahead is not None and not any(each.slow for each in self.followers)

    @cached_property
    def supply(self) -> SupplyBound:
        one = sum(each.meters or len(each.groups) for each in self.followers) == 1
        return SupplyBound(self.terms.supply, one)

    def centres(self, prices: Floats, shortage_price: Floats) -> Centres:
        price, ones = self._window(prices), np.ones(len(prices))
        blends = Blends(
            price,
            0 * price + self._floor,
            self._fee(price),
            np.outer(ones, self._demand),
            ones,
            0 * ones,
        )
        reply = joint_response(self.followers, blends, self.workers)
        day = np.s_[:, : len(self.slot)]
        supply = self.supply.near(reply.imported_kw[day], reply.exported_kw[day], shortage_price)
        objective, figure = self._figures(price, reply, supply, self._billed_apart(price))
        objective -= self.terms.peak_weight * np.ptp(self._load_kw(reply), axis=-1)
        if self.handover is not None:
            gained, lost = self.handover.charges(price[day].min(axis=1), reply.stored_kwh)
            objective, figure = objective - gained, figure + lost
        return Centres(price, reply, supply, objective, figure)

    def corners(
        self,
        prices: Floats,
        used: Any,
        centres: Centres,
        blend: Floats,
        multiplier: Floats,
        peak: Floats | None,
    ) -> Corners:
        """For cells with corners `prices` (C, corners, prices), each with its ε and multiplier.

        A corner that is not `used` repeats the first. Each has its own weights on the `peak`.
        """
        true, at_centre = self._window(prices), centres.price[:, None]
        # Where a later price is raised to its lowest, the centre's branch is a linear estimate.
        expected, raised = self._expected(prices), at_centre <= self._lowest
        price = np.where(self._today | ~raised, expected, self._lowest)
        apart = self._billed_apart(price).max(axis=1, keepdims=True)
        level = self._level_prices(
            price[..., : len(self.slot)].min(axis=(1, 2)), centres, multiplier
        )
        on_cost = multiplier * (self.terms.guarantee.figure == "coalition_cost")
        weight = 1 + blend * on_cost
        peak = np.zeros((1, 1, len(self.slot))) if peak is None else peak
        toll, supply = self.terms.peak_weight * peak, centres.supply
        rates = [each[:, None] + toll / self._step_h for each in supply[1:]]
        blends, lost = self._blends(price, apart, rates, blend, multiplier, weight, level)
        flat = joint_response(self.followers, blends.part(used.ravel()), self.workers)
        place = used.cumsum().reshape(used.shape) - 1
        reply = Responses(*(values[np.where(used, place, place[:, :1])] for values in flat))

        reference = 0.0 if self.handover is None else self.handover.stored_kwh
        least = weight[:, None] * (reply.low - lost) - (blend * level * reference)[:, None]
        tangent = self._tangent(true, centres)
        constant = self.terms.profit(0.0, 0.0) - centres.supply.constant
        bound = (tangent - least) / blend[:, None] + constant[:, None] - toll @ self._own_kw
        objective, figure = self._figures(price, reply, centres.supply, apart)
        load_kw = self._load_kw(reply)
        objective -= (toll * load_kw).sum(axis=2)
        unmoved = self._figures(centres.price, centres.reply, centres.supply, apart[:, 0])
        shifted = Responses(*(values[:, -1] for values in reply))
        moved = self._figures(centres.price, shifted, centres.supply, apart[:, 0])
        gain = moved[0] - unmoved[0] - level * (shifted.stored_kwh - centres.reply.stored_kwh)
        moved_kw = load_kw[:, -1] - self._load_kw(centres.reply)
        gain -= (toll[:, -1] * moved_kw).sum(axis=1)
        if self.terms.peak_weight:
            peak = towards_peak(peak, load_kw, np.abs(moved_kw).max(axis=1))
        if self.lookahead is None and self.terms.guarantee.figure == "coalition_cost":
            figure = tangent
        else:
            gain -= multiplier * (moved[1] - unmoved[1])
        if self.handover is not None:
            gained, less = self.handover.charges(
                price[..., : len(self.slot)].min(axis=2), reply.stored_kwh
            )
            objective, figure = objective - gained, figure + less
        bought = reply.imported_kw + apart * reply.overlap_kw
        sold_kwh = self._step_h * bought @ (self._follows[:, None] == np.arange(prices.shape[2]))
        return Corners(bound, tangent, objective, figure, sold_kwh, peak, gain)

    def _blends(
        self,
        price: Floats,
        apart: Floats,
        rates: Sequence[Floats],
        blend: Floats,
        multiplier: Floats,
        weight: Floats,
        level: Floats,
    ) -> tuple[Blends, Floats]:
        """The prices of cost − ε·(objective − multiplier·figure), over the day's own `weight`.

        Where they would not be convex they are raised, and the most that this adds is returned.
        """
        count, size, _ = price.shape
        later = ((0, 0), (0, 0), (0, len(self._today) - len(self.slot)))
        on_import, on_export = (np.pad(values, later) for values in rates)
        kept, taken = (1 + blend * multiplier) / weight, blend / weight
        own = np.where(self._today, kept[:, None, None], 1.0)
        operator = self._today * taken[:, None, None]
        buy = own * price - operator * (price - on_import)
        sell = own * self._floor - operator * (self._floor - on_export)
        sell = np.maximum(sell, 0.0) * (self._tariff.export_price >= 0) + 0 * buy
        fee = own * self._fee(price) - operator * apart * (price - self._sold_apart)
        fee = np.minimum(fee, np.maximum(buy - sell, 0.0))
        lacking = np.maximum(sell - buy, 0.0) + np.maximum(-fee, 0.0)
        lacking *= lacking > 1e-15 * self._tariff.unit_price
        lost = self._step_h * (lacking * np.where(lacking > 0, self._most_kw, 0.0)).sum(axis=2)
        demand = self._demand * np.where(np.arange(len(self._demand)), 1.0, (kept - taken)[:, None])
        rows = (demand, 1 / weight, level * taken)
        arrays = (np.maximum(buy, sell), sell, np.maximum(fee, 0.0))
        flat = (values.reshape(count * size, -1) for values in arrays)
        return Blends(*flat, *(np.repeat(values, size, axis=0) for values in rows)), lost

    def _tangent(self, price: Floats, centres: Centres) -> Floats:
        """What the centre's reply would cost at `price` (C, corners, window)."""
        reply, sharing = centres.reply, self._tariff.sharing
        follows = self._billed_apart(centres.price) if sharing is not None else 0.0
        rates = reply.imported_kw + follows * reply.overlap_kw
        change = ((price - centres.price[:, None]) * rates[:, None]).sum(axis=2)
        return np.asarray(reply.high[:, None] + self._step_h * change)

    def _figures(
        self, price: Floats, reply: Responses, supply: Estimates, apart: Floats
    ) -> tuple[Floats, Floats]:
        """The objective, and the guarantee's figure, with no regard to stored energy."""
        day, step_h = np.s_[..., : len(self.slot)], self._step_h
        traded = price * reply.imported_kw - self._floor * reply.exported_kw
        both = step_h * traded[day].sum(axis=-1) + self._demand[0] * reply.peak_kw
        bill, revenue = (
            both + step_h * (rate * reply.overlap_kw)[day].sum(axis=-1)
            for rate in (self._fee(price), apart * (price - self._sold_apart))
        )
        cost = supply.at(reply.imported_kw[day], reply.exported_kw[day], step_h)
        members = reply.low if self.lookahead is None else bill + reply.own_cost
        return revenue - cost + self.terms.profit(0.0, 0.0), self.terms.guarantee.measure(
            bill, members
        )

    def _load_kw(self, reply: Responses) -> Floats:
        return (reply.imported_kw - reply.exported_kw)[..., : len(self.slot)] + self._own_kw

    @cached_property
    def _own_kw(self) -> Floats:
        return self.terms.supply.customers_kw - self.terms.supply.pv_kw

    def _level_prices(self, lowest_price: Floats, centres: Centres, multiplier: Floats) -> Floats:
        """What objective − multiplier·figure loses at least, for each kWh more that is in store."""
        if self.handover is None or not self.tilts:
            return 0 * multiplier
        fuller = centres.reply.stored_kwh > self.handover.stored_kwh
        margin = np.maximum(lowest_price - self.handover.lowest_cost, 0.0)
        return np.where(fuller, margin, -np.maximum(multiplier, 0.0) * lowest_price)

    def _fee(self, price: Floats) -> Floats:
        """What a kWh costs the members (..., window) if one meter gives it to another."""
        if (sharing := self._tariff.sharing) is None:
            return 0 * price
        return np.minimum(sharing.wedge(price - self._tariff.export_price), price - self._floor)

    def _billed_apart(self, price: Floats) -> Floats:
        """1 where the operator bills such a kWh."""
        if (sharing := self._tariff.sharing) is None:
            return 0 * price
        idle = (sharing.rate > 0) & (price - self._floor <= sharing.rate + _TIE)
        return np.asarray(idle | (not sharing.netted), float)

    @cached_property
    def _sold_apart(self) -> Floats:
        """What the operator then pays (window,) for it, which is nothing if it is curtailed."""
        sharing, feed_in = self._tariff.sharing, self._tariff.export_price
        if sharing is None or sharing.netted:
            return self._floor
        return np.where(feed_in - sharing.rate >= 0, feed_in, self._floor)

    def _expected(self, prices: Floats) -> Floats:
        return np.where(self._follows < 0, self._tariff.price, prices[..., self._follows])

    def _window(self, prices: Floats) -> Floats:
        return np.maximum(self._expected(prices), self._lowest)

    @cached_property
    def _follows(self) -> Ints:
        """The period's price that each interval of the window follows, or −1."""
        if self.lookahead is None:
            return self.slot
        later = self.lookahead.follows
        return np.append(self.slot, np.where(later < 0, -1, self.slot[later]))

    @cached_property
    def _lowest(self) -> Floats:
        later = () if self.lookahead is None else self.lookahead.lowest_price
        return np.append(np.zeros(len(self.slot)), later)

    @cached_property
    def _today(self) -> Any:
        return np.arange(len(self._follows)) < len(self.slot)

    @cached_property
    def _demand(self) -> Floats:
        return np.zeros(1) if self._tariff.demand is None else self._tariff.demand.per_kw

    @cached_property
    def _most_kw(self) -> Floats:
        return np.sum([each.most_kw for each in self.followers], axis=0)

    @property
    def _tariff(self) -> Tariff:
        return self.followers[0].tariff

    @property
    def _floor(self) -> Floats:
        return self._tariff.floor

    @property
    def _step_h(self) -> float:
        return self.terms.supply.step_h
