"""A load that follows the price between two limits, at a logarithmic cost in comfort."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from gridpact.market.arrays import Floats, Ints, Records, float_fields, take_rows
from gridpact.market.devices.base import LOAD, SHIFT, ConicForm, Decisions, DeviceKind
from gridpact.market.devices.conic_model import ConicModel
from gridpact.market.execution.jit import kernel

DEMAND = np.dtype(
    float_fields(
        "base_kw",
        "low_kw",
        "high_kw",
        "offset_kw",  # a, in discomfort = κ·ln((a + base)/(a + load))
        "weight",  # κ
        "discomfort_low",  # at low_kw
        "discomfort_high",  # at high_kw
        "discomfort_free",  # between them it is this plus κ·ln(price), which saves a logarithm
    )
)
"""One member's load in one interval."""
_NODES = ((1e-3, 1), (0.02, 2), (0.15, 3), (0.3, 4), (0.5, 6))
"""Up to each spread of the logarithm's argument, this many nodes give it to about 1e-9."""


@dataclass(frozen=True)
class Load(DeviceKind):
    """Every member's load. `demand` has the shape (n, T)."""

    demand: Records

    @staticmethod
    def build(
        step_h: float, base_kw: Floats, limits_kw: tuple[Floats, Floats], a: Floats, kappa: Floats
    ) -> "Load":
        """A load l between `limits_kw`, whose hourly discomfort is κ·ln((a + base)/(a + l))."""
        demand = np.zeros(base_kw.shape, DEMAND)
        demand["base_kw"], demand["offset_kw"] = base_kw, a
        demand["weight"] = np.where(base_kw > 0, kappa, 0.0)
        demand["low_kw"], demand["high_kw"] = limits_kw
        demand["discomfort_low"] = _discomfort(demand, demand["low_kw"])
        demand["discomfort_high"] = _discomfort(demand, demand["high_kw"])
        divisor = np.where(kappa > 0, kappa, 1.0)
        demand["discomfort_free"] = demand["weight"] * np.log((a + base_kw) / divisor)
        return Load(LOAD, step_h, demand)

    @property
    def base_kw(self) -> Floats:
        return self.demand["base_kw"]

    @property
    def flexible(self) -> Any:
        return (self.demand["high_kw"] > self.demand["low_kw"]).any(axis=1)

    @property
    def size_kwh(self) -> Floats:
        return self.step_h * self.base_kw.sum(axis=1)

    @property
    def most_given_kw(self) -> Floats:
        return np.maximum(-self.demand["low_kw"], 0).sum(axis=0)

    def unplanned(self) -> Decisions:
        return Decisions({LOAD: self.base_kw})

    def cut(self, wanted_kw: Floats) -> Decisions:
        return Decisions({LOAD: np.clip(wanted_kw, self.demand["low_kw"], self.demand["high_kw"])})

    def carry_out(self, plan: Decisions, expected: Self) -> Decisions:
        """Load keeps its planned ratio to the base load."""
        ratio = np.ones(self.demand.shape)
        np.divide(plan[LOAD], expected.base_kw, out=ratio, where=expected.base_kw > 0)
        return self.cut(ratio * self.base_kw)

    def cost(self, decisions: Decisions) -> Floats:
        return self.step_h * self.discomfort(decisions[LOAD]).sum(axis=1)

    def discomfort(self, load_kw: Floats) -> Floats:
        """The hourly cost (n, T) of consuming `load_kw`."""
        return _discomfort(self.demand, load_kw)

    def columns(self, decisions: Decisions) -> dict[str, Floats]:
        return {"load_kw": decisions[LOAD] + decisions[SHIFT], "base_load_kw": self.base_kw}

    def without(self, rows: Ints) -> Self:
        return self.fixed(rows, np.zeros((len(rows), self.demand.shape[1])))

    def fixed(self, rows: Ints, load_kw: Floats) -> Self:
        """The same loads, with those at `rows` held at `load_kw`, which may be negative."""
        demand = take_rows(self.demand, np.arange(len(self.demand)))
        held = np.zeros(load_kw.shape, DEMAND)
        held["base_kw"] = held["low_kw"] = held["high_kw"] = load_kw
        held["offset_kw"] = 1 - load_kw
        demand.view(np.float64)[rows] = held.view(np.float64)
        return replace(self, demand=demand)

    def conic(self, model: ConicModel) -> ConicForm:
        import cvxpy as cp

        room = self.demand["high_kw"] - self.demand["low_kw"]
        share, extra = model.shares(room, 0.0)
        if share is not None:
            cells = self.demand[room > 0]
            # Up to a constant, discomfort is −weight·ln(1 + spread·v), with v from −1 to 1.
            spread = room[room > 0] / (2 * cells["offset_kw"] + cells["low_kw"] + cells["high_kw"])
            weight = cells["weight"] / model.unit_cost
            flat, v = spread <= _NODES[-1][0], 2 * share - 1
            if flat.any():
                _add_flat_logarithm(model, weight[flat], spread[flat], v[flat])
            if not flat.all():
                model.cost -= weight[~flat] @ cp.log(1 + cp.multiply(spread[~flat], v[~flat]))
        power = self.demand["low_kw"] / model.unit_kw + extra
        return ConicForm(power, lambda: self.cut(model.unit_kw * power.value))


def _discomfort(demand: Records, load_kw: Floats) -> Floats:
    """The hourly cost of consuming `load_kw` in place of the base load."""
    return -demand["weight"] * np.log1p(
        (load_kw - demand["base_kw"]) / (demand["offset_kw"] + demand["base_kw"])
    )


def _add_flat_logarithm(model: ConicModel, weight: Floats, spread: Floats, v: Any) -> None:
    """Exponential cones fail where the logarithm is nearly straight, as at a dead meter.

    −ln(1 + u) = −u + ∫₀¹ t·u²/(1 + t·u) dt, and Gauss's rule makes that second-order cones.
    """
    import cvxpy as cp

    model.cost -= (weight * spread) @ v
    rules = [np.array(np.polynomial.legendre.leggauss(count)) for _, count in _NODES]
    chosen = [rules[i] for i in np.searchsorted([limit for limit, _ in _NODES], spread)]
    cell = np.repeat(np.arange(len(spread)), [rule.shape[1] for rule in chosen])
    node, width = np.hstack(chosen)
    t, ratio, v = (node + 1) / 2, cp.Variable(len(cell)), v[cell]
    below = 1 + cp.multiply(t * spread[cell], v)
    model.constraints.append(cp.SOC(ratio + below, cp.vstack([2 * v, ratio - below])))
    model.cost += (width / 2 * t * (weight * spread**2)[cell]) @ ratio


@kernel
def reply_load(demand: Records, pv_kw: Floats, quotes: Records, reply: Records) -> float:
    """Start `reply` with the load l = clip(κ/μ − a), and return the summed discomfort.

    This is the first-order condition, and equation (19) of Li, Su, Li and Zhang (2024).
    """
    total = 0.0
    for t in range(len(demand)):
        now, quote = demand[t], quotes[t]
        wanted = now.weight * quote.inverse
        load = wanted - now.offset_kw
        slope, discomfort = wanted * quote.inverse, now.discomfort_free + now.weight * quote.log
        if now.weight == 0 and quote.price == 0:  # indifferent, so the habit stands
            load, slope, discomfort = min(max(now.base_kw, now.low_kw), now.high_kw), 0.0, 0.0
        elif load <= now.low_kw or now.high_kw <= now.low_kw:
            load, slope, discomfort = now.low_kw, 0.0, now.discomfort_low
        elif load >= now.high_kw:
            load, slope, discomfort = now.high_kw, 0.0, now.discomfort_high
        reply[t].load_kw = load
        reply[t].net_kw = load - pv_kw[t]
        reply[t].sensitivity = slope
        total += discomfort
    return total
