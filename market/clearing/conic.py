"""The reference path: the coalition's problem as the model states it, in cvxpy."""

from typing import Any

import cvxpy as cp
import numpy as np

from gridpact.market.arrays import Floats
from gridpact.market.charges.tariff import Tariff
from gridpact.market.clearing.limits import breach_price
from gridpact.market.devices.base import STORE_PRICE, Decisions
from gridpact.market.devices.conic_model import ConicModel, solve_accurately
from gridpact.market.members import Members
from gridpact.market.network.lines import Lines
from gridpact.market.schedule import Sharing


class ConicProblem:
    """One coalition's problem, built once and solved for any number of tariffs.

    With `lines`, each member has a meter of its own. Without, all are billed as one.
    """

    def __init__(
        self,
        members: Members,
        sharing: Sharing,
        unit_price: float,
        lines: Lines | None,
        tariff: Tariff,
    ) -> None:
        self._members, self._curtails = members, members.forced_export(tariff.export_price)
        hours = members.step_h * members.intervals
        self._model = model = ConicModel(float(members.size_kwh.mean()) / hours or 1.0, unit_price)
        # Without a cap, buying and selling at once is free wherever the two prices are equal.
        most = members.pv_total_kw + sum(each.most_given_kw for each in members.devices.values())
        self._most = most = 2 + most / model.unit_kw
        received = 0.0 if lines is None else self._add_lines(lines, most, sharing.pooled)
        self._forms = [device.conic(model) for device in members.devices.values()]
        draw, pv_kw = sum(form.power for form in self._forms), members.pv_kw
        self._outlet: Any = None
        if not sharing.separable:
            self._outlet = (draw if sharing.pooled else cp.sum(draw, axis=0)) >= 0
            model.constraints.append(self._outlet)
        if lines is None and tariff.sharing is None:
            draw, pv_kw = cp.sum(draw, axis=0, keepdims=True), members.pv_total_kw[None]
        net = draw - received - pv_kw / model.unit_kw
        if self._curtails.any():
            share = cp.Variable(net.shape, bounds=[0, 1])
            net = net + cp.multiply(self._curtails * pv_kw / model.unit_kw, share)

        self._cap, self._floor, self._fee = (cp.Parameter(members.intervals) for _ in range(3))
        self._taking: Any = None
        if tariff.sharing is not None:
            net = self._add_fee(net)
        bought, sold = cp.Variable(net.shape, nonneg=True), cp.Variable(net.shape, nonneg=True)
        bill = cp.sum(bought @ self._cap - sold @ self._floor)
        for charge in tariff.unpriced:
            bill += charge.conic(model.unit_kw * bought, model.unit_kw * sold) / model.unit_cost
        self._add_limits(bought, sold, tariff)
        self._balance = net == bought - sold
        self._problem = cp.Problem(
            cp.Minimize(bill + model.cost), [*model.constraints, self._balance, sold <= most[None]]
        )

    def serves(self, members: Members, tariff: Tariff) -> bool:
        """Whether this is the problem of `members`, and can be solved for `tariff`."""
        same = self._members.same_as(members)
        return same and np.array_equal(self._curtails, members.forced_export(tariff.export_price))

    def solve(self, tariff: Tariff, once: bool) -> tuple[Decisions, Floats]:
        """The cheapest decisions, and each meter's internal price.

        With `once`, no time is spent preparing for further tariffs.
        """
        unit, own = self._model.unit_price, self._members.connections
        # Where curtailing has no variable, all that is left over is PV, and is worth the floor.
        floor = np.where(self._curtails, tariff.export_price, tariff.floor)
        fee = np.where(self._curtails, tariff.wedge, tariff.fee)
        cap = np.maximum(tariff.import_price - fee, floor)
        self._cap.value, self._floor.value, self._fee.value = np.array([cap, floor, fee]) / unit
        solve_accurately(self._problem, f"a coalition of {len(self._members)}", once)
        if np.isfinite(own.export_kw.sum()):
            floor = np.where(self._curtails, -np.inf, 0.0)
        if tariff.unpriced or np.isfinite(own.import_kw.sum()):
            cap = cap + np.inf
        seen = prices = np.clip(unit * self._balance.dual_value, floor, cap)
        decisions = Decisions.union(form.solution() for form in self._forms)
        if self._taking is not None:
            seen = seen + np.minimum(unit * self._taking.dual_value, fee)
        if self._outlet is not None:
            seen = seen - unit * self._outlet.dual_value
        if seen is not prices:
            decisions |= Decisions({}, {STORE_PRICE: np.broadcast_to(seen, self._members.shape)})
        return decisions, prices

    def _add_fee(self, net: Any) -> Any:
        """Charge each meter the fee on what it takes, and return the sum of their `net` loads.

        The coalition's import pays that much less, so that only shared energy bears it.
        """
        taken, model = cp.Variable(net.shape, nonneg=True), self._model
        self._taking = taken >= net
        model.constraints += [self._taking, taken <= net + self._most[None]]
        model.cost += cp.sum(taken @ self._fee)
        return cp.sum(net, axis=0, keepdims=True)

    def _add_limits(self, bought: Any, sold: Any, tariff: Tariff) -> None:
        """What is left over beyond the export limit earns nothing, as long as it is PV."""
        model, own = self._model, self._members.connections
        penalty = breach_price(tariff) / model.unit_price
        if np.isfinite(limit_kw := own.import_kw.sum()):
            model.cost += penalty * cp.sum(cp.pos(bought - limit_kw / model.unit_kw))
        if np.isfinite(limit_kw := own.export_kw.sum()):
            beyond = cp.Variable(sold.shape, nonneg=True)
            most = self._most[None]
            model.constraints += [beyond >= sold - limit_kw / model.unit_kw, beyond <= most]
            price = cp.multiply(1.0 * ~self._curtails, self._floor) + penalty * self._curtails
            model.cost += cp.sum(beyond @ price)

    def _add_lines(self, lines: Lines, most: Floats, pooled: bool) -> Any:
        """Return what the lines bring to each meter. Pooled batteries share their capacity."""
        model, members = self._model, self._members
        stored_kw = pooled * members.battery.stores["capacity_kwh"].sum() / members.step_h
        room = np.minimum(lines.capacity_kw[:, None], model.unit_kw * most + stored_kw)
        shares = [cp.Variable(room.shape, nonneg=True) for _ in range(4 if pooled else 2)]
        sent = [cp.multiply(room / model.unit_kw, share) for share in shares]
        forward, backward = lines.gains()
        model.constraints += [sum(shares) <= 1] if pooled else [share <= 1 for share in shares]
        if pooled:
            model.pooled_in = forward @ sent[2] + backward @ sent[3]
        return forward @ sent[0] + backward @ sent[1]
