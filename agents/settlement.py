"""Closing a day: the final schedules, the operator's dispatch, and who pays what."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridpact.market.arrays import Floats
from gridpact.market.dispatch import Dispatch
from gridpact.market.errors import InfeasibleError
from gridpact.market.leader import Leader
from gridpact.market.schedule import Schedule
from gridpact.scenarios.scenario import Day


@dataclass(frozen=True)
class Case:
    """One way for the day to go: everyone's `schedule` under the operator's `prices`."""

    prices: Floats
    schedule: Schedule
    leader: Leader

    @cached_property
    def net_kw(self) -> Floats:
        """The net load (T,) of all meters together."""
        return self.schedule.meter_kw.sum(axis=0)

    @cached_property
    def dispatch(self) -> Dispatch:
        return self.leader.dispatcher.serve(self.net_kw, self.schedule.surplus_pv_kw)


@dataclass(frozen=True)
class Shares:
    """Each member's part in the day's cost. Every array has shape (n,)."""

    cost_alone: Floats
    cost_allocated: Floats
    payment: Floats
    std_error: Floats

    @property
    def saving(self) -> Floats:
        return self.cost_alone - self.cost_allocated


def unserved_message(day: Day, dispatch: Dispatch) -> str:
    """Say where the operator first fails to balance a load, by how much, and what would help."""
    t = int(np.abs(dispatch.unserved_kw).argmax())
    supply, gap = day.terms.supply, dispatch.unserved_kw[t]
    when = f"{day.times[t]:%Y-%m-%d %H:%M}"
    if gap < 0:
        return (
            f"at {when}, {-gap:.4g} kW that is not surplus PV has nowhere to go. Raise "
            "operator.tie_line_kw, lower a generator's min_kw, or let it ramp faster."
        )
    most = supply.tie_line_kw + sum(unit.max_kw for unit in supply.generators)
    cause = f"the tie line and generators give at most {most:.4g} kW"
    if dispatch.load_kw[t] <= most:
        cause = f"the generators' ramps leave it {gap:.4g} kW short"
    return (
        f"at {when} the load is {dispatch.load_kw[t]:.4g} kW, but {cause}. Raise "
        "operator.tie_line_kw, or a generator's max_kw or ramp_kw_per_h."
    )


def require_served(day: Day, case: Case, searched: bool, label: str) -> None:
    if not case.dispatch.served:
        tariff = "any tariff that it tried" if searched else "its tariff"
        raise InfeasibleError(
            f"{label}: the operator cannot serve the load at {tariff}: "
            + unserved_message(day, case.dispatch)
        )
