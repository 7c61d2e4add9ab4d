"""A tariff, and what a coalition does under it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridpact.market.arrays import Floats, Ints
from gridpact.market.members import Members, discomfort


@dataclass(frozen=True)
class Tariff:
    """The price of imports and the payment for exports, each of shape (T,)."""

    price: Floats
    feed_in: Floats

    @cached_property
    def floor(self) -> Floats:
        """What an export is worth. PV is curtailed sooner than sold at a negative price."""
        return np.maximum(self.feed_in, 0.0)

    def marginal(self, net_kw: Floats) -> Floats:
        """The price that applies to each entry of `net_kw` (..., T)."""
        return np.where(net_kw > 0, self.price, self.floor)

    def bill(self, net_kw: Floats, step_h: float) -> Floats:
        """The bill of each row of `net_kw` (..., T)."""
        return step_h * (self.marginal(net_kw) * net_kw).sum(axis=-1)

    def curtailed(self, net_kw: Floats, pv_kw: Floats) -> Floats:
        """The PV switched off behind a meter whose net load would otherwise be `net_kw`."""
        return np.where(self.feed_in < 0, np.clip(-net_kw, 0.0, pv_kw), 0.0)


@dataclass(frozen=True)
class Sharing:
    """What members may do with each other's batteries."""

    pooled: bool = False
    battery_export: bool = True

    @property
    def separable(self) -> bool:
        """Whether the meter alone couples the members, as price clearing requires."""
        return self.battery_export and not self.pooled


@dataclass(frozen=True)
class Decisions:
    """What members do, each of shape (n, T). `battery_kw` is charge minus discharge."""

    load_kw: Floats  # without the shift
    shift_kw: Floats
    battery_kw: Floats

    @property
    def draw_kw(self) -> Floats:
        """Net load before PV."""
        return self.load_kw + self.shift_kw + self.battery_kw

    def put(self, rows: Sequence[int] | Ints, source: "Decisions") -> None:
        """Overwrite the members at `rows` with the members of `source`."""
        self.load_kw[rows] = source.load_kw
        self.shift_kw[rows] = source.shift_kw
        self.battery_kw[rows] = source.battery_kw


@dataclass(frozen=True)
class Schedule:
    """The decisions of members behind one meter, and what they cost."""

    members: Members
    tariff: Tariff
    decisions: Decisions
    own_cost: Floats  # (n,)
    total_kw: Floats  # (T,), the summed net load before any curtailment
    internal_price: Floats | None = None  # μ, where there is one
    give: Floats | None = None  # (T, T), −∂N/∂μ, where members answer to μ alone
    fell_back: bool = False

    @property
    def bill(self) -> float:
        return float(self.tariff.bill(self.total_kw, self.members.step_h))

    @property
    def cost(self) -> float:
        return self.bill + float(self.own_cost.sum())

    @cached_property
    def curtailed_kw(self) -> Floats:
        return self.tariff.curtailed(self.total_kw, self.members.pv_total_kw)

    @property
    def meter_kw(self) -> Floats:
        """The net load that the operator sees."""
        return self.total_kw + self.curtailed_kw

    @property
    def surplus_pv_kw(self) -> Floats:
        """The part of the export that is PV, which the operator may spill."""
        return np.clip(-self.meter_kw, 0.0, self.members.pv_total_kw - self.curtailed_kw)

    def slope(self) -> Floats | None:
        """The derivative (T, T) of `meter_kw` by the tariff's prices, if it is known.

        Where the coalition imports, μ follows the tariff. Where it balances, μ moves so that it
        stays balanced, which leaves a Schur complement of the give.
        """
        if self.give is None or self.internal_price is None:
            return None
        noise = 1e-7 * self.members.devices["size_kwh"].sum() / 24
        importing = self.total_kw > noise
        balanced = np.abs(self.total_kw) <= noise
        balanced &= (self.internal_price > self.tariff.floor) & (self.give.diagonal() > 0)
        response = self.give * importing
        if balanced.any():
            inner = self.give[np.ix_(balanced, balanced)]
            inner[np.diag_indices_from(inner)] += 1e-10 * inner.max()
            response -= self.give[:, balanced] @ np.linalg.solve(inner, response[balanced])
        response[(self.curtailed_kw > 0) & (self.meter_kw >= 0)] = 0.0
        return -response


def own_costs(members: Members, decisions: Decisions) -> Floats:
    """Each member's wear, shifting cost, discomfort and fixed cost, straight from the model."""
    devices, power = members.devices[:, None], np.abs(decisions.battery_kw)
    hourly = (
        devices["wear"] * power**2
        + devices["wear_per_kwh"] * power
        + devices["shift_cost"] * decisions.shift_kw**2
        + discomfort(members.demand, decisions.load_kw)
    )
    return members.step_h * hourly.sum(axis=1) + members.devices["fixed_cost"]


def schedule_of(
    members: Members, tariff: Tariff, decisions: Decisions, internal_price: Floats | None = None
) -> Schedule:
    """Cost decisions that were made elsewhere."""
    total_kw = decisions.draw_kw.sum(axis=0) - members.pv_total_kw
    costs = own_costs(members, decisions)
    return Schedule(members, tariff, decisions, costs, total_kw, internal_price)


def stored_kwh(members: Members, battery_kw: Floats) -> Floats:
    """Each battery's level (n, T) at the end of each interval."""
    devices = members.devices[:, None]
    factor = np.where(
        battery_kw > 0, devices["charge_efficiency"], 1 / devices["discharge_efficiency"]
    )
    return devices["start_kwh"] + members.step_h * np.cumsum(factor * battery_kw, axis=1)


def pooled_kwh(members: Members, battery_kw: Floats) -> Floats:
    """Each battery's level when energy moves freely between them.

    Only the total matters then. It is spread so that all batteries are the same share of the way
    from their day's-end target to full, or to empty.
    """
    devices = members.devices[:, None]
    target = devices["end_kwh"]
    excess = stored_kwh(members, battery_kw).sum(axis=0) - target.sum()
    room = np.where(excess > 0, devices["capacity_kwh"] - target, target - devices["floor_kwh"])
    return target + excess * room / np.maximum(room.sum(axis=0), 1e-300)
