"""What a policy is shown in one interval of the real day, and what it answers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from numpy.typing import ArrayLike

from gridpact.agents.policies.shown import Battery
from gridpact.agents.policies.views import View


@dataclass(frozen=True, slots=True)
class Action:
    """What a member's devices do in one interval, in kW. A part that is None follows the plan.

    A member gives numbers, and a coordinator arrays (members,). An action is cut only to what is
    physically possible now. A store keeps its floors, but need not be refilled by midnight.

    Attributes
    ----------
    load_kw : float or None
        Consumption. Any shifted load follows the plan, and comes on top.
    battery_kw : float or None
        Positive when charging, and negative when discharging.
    ev_kw, heat_pump_kw : float or None
        The car's charging, and the heat pump's electric power.
    """

    load_kw: Any = None
    battery_kw: Any = None
    ev_kw: Any = None
    heat_pump_kw: Any = None


class Source(Protocol):
    """One interval for everyone. `values[name][place]` is a figure of whoever is at that place."""

    interval: int
    hour: float
    step_h: float
    price: float
    feed_in: float
    values: Any

    def total(self, place: Any, values: ArrayLike) -> Any: ...


class Moment:
    """One interval of the day as it really is. Nothing in it can be written to.

    A member sees numbers. A coordinator sees an array (members,) of whatever belongs to a member,
    in the order of `view.names`.

    Examples
    --------
    >>> from gridpact.agents import Action, Plan, Policy, check_policy
    >>> class Inverter(Policy):
    ...     def plan(self, view):
    ...         return Plan(view.base_load_kw)
    ...
    ...     def act(self, now):
    ...         return Action(now.base_load_kw, battery_kw=now.pv_kw - now.base_load_kw)
    >>> check_policy(Inverter)
    """

    __slots__ = ("_place", "_replan", "_source", "_view")

    def __init__(
        self,
        source: Source,
        place: Any,
        view: Callable[[], View],
        replan: Callable[..., Action] | None = None,
    ) -> None:
        self._source, self._place, self._view, self._replan = source, place, view, replan

    @property
    def interval(self) -> int:
        """Intervals since the day began, from 0."""
        return self._source.interval

    @property
    def hour(self) -> float:
        """The clock at the start of the interval, such as 14.5."""
        return self._source.hour

    @property
    def step_h(self) -> float:
        """The length of an interval in hours."""
        return self._source.step_h

    @property
    def price(self) -> float:
        """What a kWh costs to import now, in money per kWh."""
        return self._source.price

    @property
    def feed_in(self) -> float:
        """What a kWh earns when exported now, in money per kWh."""
        return self._source.feed_in

    @property
    def view(self) -> View:
        """The day as it was planned: the whole tariff, the forecasts, the history and the rest."""
        return self._view()

    @property
    def base_load_kw(self) -> Any:
        """What the member would really consume now, if it paid no heed to the price."""
        return self._source.values["base_load_kw"][self._place]

    @property
    def pv_kw(self) -> Any:
        """What its PV really generates now."""
        return self._source.values["pv_kw"][self._place]

    @property
    def other_kw(self) -> Any:
        """What the plan adds to the load now, by shifting and by all devices but the battery."""
        return self._source.values["other_kw"][self._place]

    @property
    def stored_kwh(self) -> Any:
        """What its battery holds as the interval begins."""
        return self._source.values["battery_kwh"][self._place]

    @property
    def ev_stored_kwh(self) -> Any:
        """What its car holds as the interval begins."""
        return self._source.values["ev_kwh"][self._place]

    @property
    def heat_stored_kwh(self) -> Any:
        """The heat in its store as the interval begins."""
        return self._source.values["heat_pump_kwh"][self._place]

    @property
    def battery(self) -> Battery:
        """The battery's sizes. Its `stored_kwh` is the present level."""
        values, place = self._source.values, self._place
        return Battery(*[column[place] for column in values["battery"]])

    @property
    def planned(self) -> Action:
        """What the plan does now. Its load keeps the planned ratio to the real base load."""
        return self._action("planned")

    @property
    def least(self) -> Action:
        """The lowest power that each device can take now. A store that can give has less than 0."""
        return self._action("least")

    @property
    def most(self) -> Action:
        """The highest power that each device can take now."""
        return self._action("most")

    @property
    def spare_kw(self) -> Any:
        """What the battery can give now, if its planned charging is still to refill it in time."""
        return self._source.values["spare_kw"][self._place]

    @property
    def last_net_kw(self) -> Any:
        """The net load of the member's whole coalition in the interval before. At first, 0."""
        return self._source.values["last_net_kw"][self._place]

    @property
    def as_planned(self) -> Any:
        """Whether the member's day has so far been exactly as it was forecast and planned."""
        return self._source.values["as_planned"][self._place]

    def total(self, values: ArrayLike) -> Any:
        """For a coordinator: each member's sum (members,) of `values` over its coalition."""
        return self._source.total(self._place, values)

    def replan(
        self, base_load_kw: ArrayLike | None = None, pv_kw: ArrayLike | None = None
    ) -> Action:
        """For a coordinator: what the cheapest rest of the day does now, from where stores stand.

        The arguments (members, intervals) replace the forecasts of the later intervals.
        """
        if self._replan is None:
            raise ValueError("only a coordinator can plan again")
        return self._replan(base_load_kw, pv_kw)

    def _action(self, name: str) -> Action:
        place, (load, battery, car, heat) = self._place, self._source.values[name]
        return Action(load[place], battery[place], car[place], heat[place])
