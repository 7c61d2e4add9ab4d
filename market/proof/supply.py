"""Lower estimates of the operator's cost that are linear in the members' import and export.

For any price m on the balance of power, and any prices on the generators' ramps, each source can
choose its own cheapest output. What that costs is k(m), and the operator's cost is at least
k(m) + Δ·m·N for every net load N. This holds whatever the prices are, so the dispatch only has to
suggest good ones. With one coalition, import and export may each have their own m.
"""

from typing import NamedTuple

import numpy as np

from gridpact.market.arrays import Floats
from gridpact.market.pricing.dispatch import Dispatcher, Supply

_DISPATCHED = 0.06
"""The share of tariffs for which generators are dispatched. The others reuse those estimates."""
_FEWEST_DISPATCHED, _MOST_KEPT = 6, 2000


class Estimates(NamedTuple):
    """The cost is at least `constant` + Δ·(`on_import`·import − `on_export`·export)."""

    constant: Floats  # (V,)
    on_import: Floats  # (V, T)
    on_export: Floats

    def at(self, imported_kw: Floats, exported_kw: Floats, step_h: float) -> Floats:
        """Its value for the loads (V, ..., T) that belong to each estimate."""
        inner = (slice(None), *[None] * (imported_kw.ndim - 2))
        rates = self.on_import[inner] * imported_kw - self.on_export[inner] * exported_kw
        return self.constant[inner] + step_h * rates.sum(axis=-1)


class SupplyBound:
    """Estimates that are tight at given loads. The members are `one_meter` if billed as one."""

    def __init__(self, supply: Supply, one_meter: bool) -> None:
        self._supply, self._one_meter = supply, one_meter
        self._dispatcher, self._own_kw = Dispatcher(supply), supply.customers_kw - supply.pv_kw
        units, self._range = supply.generators, supply.output_range()
        self._square, self._linear, self._ramp_kw = (
            np.array([getattr(unit, key) for unit in units]).reshape(-1, 1)
            for key in ("cost_quadratic", "cost_linear", "ramp_kw_per_h")
        )
        steepest = np.abs(self._linear) + 2 * self._square * self._range[1]
        self.dearest = float(
            np.abs([*supply.grid_price, *supply.export_price, *steepest.flat]).max()
        )
        self._known: Estimates | None = None
        self._at_zero = self._balancing_prices(np.zeros((1, len(units), len(self._own_kw))))

    def near(self, imported_kw: Floats, exported_kw: Floats, shortage_price: Floats) -> Estimates:
        """For V loads, the most promising first. Unserved load costs its price (V,)."""
        if self._supply.generators:
            return self._from_dispatches(imported_kw, exported_kw, shortage_price)
        price = self._trade_prices(imported_kw - exported_kw, exported_kw, shortage_price)
        return self._estimates(price, np.zeros((len(price), 0, price.shape[1] - 1)))

    def _trade_prices(self, net_kw: Floats, exported_kw: Floats, shortage_price: Floats) -> Floats:
        supply, load_kw = self._supply, net_kw + self._own_kw
        limit, spillable = supply.tie_line_kw, exported_kw + supply.pv_kw
        price = np.where(load_kw > 0, supply.grid_price, supply.export_price)
        price = np.where(load_kw < -limit, np.minimum(price, 0.0), price)
        excess = 1.0 * (load_kw > limit) - (load_kw + spillable < -limit)
        # At a negative price, spilling raises the exchange until it is zero or fills the tie line.
        wanted = np.where(supply.grid_price < 0, limit, 0.0)
        spills = (price < 0) & (load_kw < wanted) & (load_kw + spillable > wanted)
        price = (
            np.where((price < 0) & (load_kw + spillable > 0), supply.grid_price, price) * ~spills
        )
        return np.asarray(price + shortage_price[:, None] * excess)

    def _from_dispatches(
        self, imported_kw: Floats, exported_kw: Floats, shortage_price: Floats
    ) -> Estimates:
        supply, net_kw = self._supply, imported_kw - exported_kw
        beyond = (net_kw + self._own_kw > supply.tie_line_kw + self._range[1].sum(axis=0)).any(
            axis=1
        )
        fresh = beyond | (np.arange(len(net_kw)) < _FEWEST_DISPATCHED + _DISPATCHED * len(net_kw))
        served = [self._dispatcher.serve(net_kw[i], exported_kw[i]) for i in np.flatnonzero(fresh)]
        ok, extra = np.array([each.served for each in served]), shortage_price[fresh, None]
        price = np.array([each.marginal_cost for each in served])
        price += extra * np.array([each.unserved_gradient for each in served])
        ramps = np.array([each.ramp_prices for each in served])
        largest = np.abs(ramps).max(axis=(1, 2), initial=1e-300)
        ramps *= np.where(ok, 1.0, np.minimum(extra[:, 0] / largest, 1.0))[:, None, None]
        own = self._estimates(price, ramps)
        usable = Estimates(*(values[ok | (self._known is None)] for values in own))
        parts = zip(usable, self._known or usable, strict=True)
        known = self._known = Estimates(*(np.concatenate(pair)[:_MOST_KEPT] for pair in parts))
        rates = imported_kw @ known.on_import.T - exported_kw @ known.on_export.T
        best = (known.constant + supply.step_h * rates).argmax(axis=1)
        found = Estimates(*(values[best] for values in known))
        for values, new in zip(found, own, strict=True):
            values[fresh] = new
        return found

    def _estimates(self, price: Floats, ramps: Floats) -> Estimates:
        """From the prices (V, T) of power, and those (V, generators, T − 1) of rising output."""
        supply = self._supply
        padded = np.pad(ramps, ((0, 0), (0, 0), (1, 1)))
        extra = padded[..., :-1] - padded[..., 1:]
        rents = np.abs(ramps) * np.where(ramps != 0, supply.step_h * self._ramp_kw, 0.0)
        high = low = price
        if self._one_meter:
            below, above = self._balancing_prices(extra) if ramps.any() else self._at_zero
            high, low = np.maximum(price, above), np.minimum(price, below)
        if np.isinf(supply.tie_line_kw):
            high, low = (np.clip(m, supply.export_price, supply.grid_price) for m in (high, low))
        hourly = np.minimum(self._least_cost(high, extra), self._least_cost(low, extra))
        fixed = len(self._own_kw) * sum(unit.cost_fixed for unit in supply.generators)
        constant = supply.step_h * (hourly.sum(axis=1) + fixed - rents.sum(axis=(1, 2)))
        return Estimates(constant, high, np.maximum(low, 0.0))  # export may be spilled

    def _least_cost(self, price: Floats, extra: Floats) -> Floats:
        """k(m) for each interval (V, T), if generators pay `extra` (V, generators, T) for a kWh."""
        supply, power = self._supply, self._output(price, extra)
        cost = (power * (self._square * power + self._linear + extra - price[:, None])).sum(axis=1)
        if np.isfinite(limit := supply.tie_line_kw):
            margins = (supply.grid_price - price, price - supply.export_price)
            cost += limit * (np.minimum(margins[0], 0) + np.minimum(margins[1], 0))
        return np.asarray(cost + price * self._own_kw + np.minimum(price, 0) * supply.pv_kw)

    def _output(self, price: Floats, extra: Floats) -> Floats:
        margin = price[:, None] - self._linear - extra
        return np.clip(margin / np.maximum(2 * self._square, 1e-200), *self._range)

    def _balancing_prices(self, extra: Floats) -> tuple[Floats, Floats]:
        """The lowest and the highest price (V, T) at which the operator's own load is just met."""
        supply, limit = self._supply, min(self._supply.tie_line_kw, 1e15)
        side = np.repeat([-1e-12, 1e-12], len(extra))[:, None]
        extra, price = np.concatenate([extra, extra]), np.zeros((len(side), len(self._own_kw)))
        for step in 2 * self.dearest * 0.5 ** np.arange(30):
            traded = limit * (1.0 * (price > supply.grid_price) - (price < supply.export_price))
            offered = self._output(price, extra).sum(axis=1) + traded - (price < 0) * supply.pv_kw
            price += np.where(offered > self._own_kw + side, -step, step)
        below, above = np.split(price, 2)
        return below, above
