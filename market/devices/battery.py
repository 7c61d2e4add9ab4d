"""Stationary batteries, which are the only stores that can be pooled."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from gridpact.market.arrays import Floats
from gridpact.market.devices.base import BATTERY, ConicForm, Decisions
from gridpact.market.devices.conic_model import ConicModel
from gridpact.market.devices.store import Store
from gridpact.market.devices.store_conic import ConicLevels, ConicPower

POOLED = "pooled_kw"
"""The detail that holds the stored energy which each battery receives from the others."""
_STORED_VALUE = "stored_value"
_TOLL = 1e-7
"""A charge on moving stored energy, in units of the mean price, so that none moves for nothing."""


@dataclass(frozen=True)
class Batteries(Store):
    """Every member's battery. If they are `pooled`, stored energy may move between them."""

    pooled: bool = False
    may_fall_short: bool = False  # on any day, so that every day has the same columns
    pooled_value: Floats | None = None  # (n,), of each kWh at midnight, in place of `worth`

    def columns(self, decisions: Decisions) -> dict[str, Floats]:
        power_kw = decisions[BATTERY]
        columns = {"charge_kw": np.maximum(power_kw, 0), "discharge_kw": np.maximum(-power_kw, 0)}
        columns["stored_kwh"] = self.levels(decisions)
        if self.pooled:
            columns[POOLED] = decisions.details.get(POOLED, np.zeros(power_kw.shape))
        return columns | self._shortfall_column() if self.may_fall_short else columns

    def carry_out(self, plan: Decisions, expected: Self) -> Decisions:
        """A battery keeps to its plan, unless that was made for another than the real one."""
        power_kw = plan[BATTERY]
        other = (self.stores != expected.stores) | (self.terms != expected.terms).any(axis=1)
        if other.any() and not self.pooled:
            power_kw = np.where(other[:, None], self.cut(power_kw)[BATTERY], power_kw)
        return Decisions(
            {BATTERY: power_kw}, {k: v for k, v in plan.details.items() if k == POOLED}
        )

    def with_pooled_value(self, planned: Decisions) -> Self:
        """Pooled energy has no owner, so each kWh of it counts at what the last one is worth."""
        if not self.pooled:
            return self
        value = np.maximum(planned.details[_STORED_VALUE][:, self.intervals - 1], 0.0)
        return replace(self, pooled_value=value)

    def later_cost_at(self, level_kwh: Floats) -> Floats:
        if self.pooled_value is None:
            return super().later_cost_at(level_kwh)
        return -self.pooled_value * level_kwh

    @property
    def _is_valued(self) -> bool:
        return self.worth is not None or self.pooled_value is not None

    def conic(self, model: ConicModel) -> ConicForm:
        if not self.pooled:
            return super().conic(model)
        import cvxpy as cp

        power, holds = ConicPower(model, self, self.stores["rated_kw"] > 0), self._holds
        store, inflow, moved, rows = self, power.inflow, None, np.arange(len(self.stores))
        if model.pooled_in is not None:
            inflow = inflow + model.pooled_in
        elif len(set(self.stores["retention"][holds])) > 1:  # it matters where the energy is kept
            moved = cp.Variable(inflow.shape)
            model.constraints.append(cp.sum(moved, axis=0) == 0)
            model.cost += _TOLL * cp.sum(cp.abs(moved))
            inflow = inflow + moved
        else:
            store, inflow = self._as_one(), cp.sum(inflow, axis=0, keepdims=True)
            rows = 0 * rows
        levels = ConicLevels(model, store, inflow) if holds.any() else None
        if levels is not None and store.pooled_value is not None:
            levels.add_value(store.pooled_value)

        def solution() -> Decisions:
            own = Decisions({BATTERY: power.solution()})
            details = {_STORED_VALUE: levels.values()[rows] if levels else 0 * own[BATTERY]}
            if moved is not None:
                details[POOLED] = model.unit_kw * (moved.value - moved.value.mean(axis=0))
            elif model.pooled_in is None:  # on lines, the network's routing finds the transfers
                details[POOLED] = self._least_transfers(own)
            return Decisions(own.power_kw, details)

        return ConicForm(power.net, solution)

    @property
    def _holds(self) -> Any:
        return self.stores["capacity_kwh"] > 0

    def _inflow_kw(self, decisions: Decisions) -> Floats:
        return super()._inflow_kw(decisions) + decisions.details.get(POOLED, 0.0)

    def _as_one(self) -> Self:
        """Pooled batteries that leak alike are one store, whose bounds are the sums of theirs."""
        one = self.take(self._holds.argmax(keepdims=True))
        for key in ("start_kwh", "end_kwh"):
            one.stores[key] = self.stores[key].sum()
        for key in ("low_kwh", "high_kwh"):
            one.terms[key] = self.terms[key].sum(axis=0)
        return one

    def _least_transfers(self, decisions: Decisions) -> Floats:
        """What each battery (n, T) receives from the others, where no line limits it.

        Only the total level affects the cost. Energy therefore stays where it is until a battery
        would pass a bound, and the others then make up the difference in proportion to their room.
        """
        (low, high), own = self.bounds_kwh, self.levels(decisions)
        received, retention = np.zeros((len(own), self.intervals + 1)), self.stores["retention"]
        for t in range(self.intervals):
            level = np.clip(own[:, t] + retention * received[:, t], low[:, t], high[:, t])
            lacking = level.sum() - own[:, t].sum()
            room = level - low[:, t] if lacking > 0 else high[:, t] - level
            room = room if room.any() else high[:, t]  # all that is lacking then is rounding
            received[:, t + 1] = level - lacking * room / (room.sum() or 1.0) - own[:, t]
        return (received[:, 1:] - retention[:, None] * received[:, :-1]) / self.step_h
