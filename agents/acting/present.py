"""One interval's figures for all members, which are worked out only when a policy reads them."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gridpact.market.arrays import Floats, Ints, read_only, sum_by
from gridpact.market.charges.tariff import Tariff
from gridpact.market.devices.base import BATTERY, CAR, HEAT_PUMP, LOAD
from gridpact.market.operation.course import Course

ACTED = (LOAD, BATTERY, CAR, HEAT_PUMP)
"""The devices of an `Action`, in its order."""
_SIZES = ("rated_kw", "capacity_kwh", "floor_kwh")


class _Lazy(dict[str, Any]):
    def __init__(self, find: Callable[[str], Any]) -> None:
        self._find = find

    def __missing__(self, name: str) -> Any:
        found = self[name] = self._find(name)
        return found


class Present:
    """The interval that `course` has reached, in which member k shares with its `pool[k]`.

    It keeps what it was shown, so a `Moment` that a policy holds on to stays true. The members at
    `decided` have already acted, and can do nothing else.
    """

    def __init__(
        self,
        course: Course,
        tariff: Tariff,
        hour: Floats,
        pool: Ints,
        as_planned: Any,
        decided: Ints | None = None,
    ) -> None:
        t, members = course.t, course.members
        self.interval, self.hour, self.step_h = t, float(hour[t]), members.step_h
        self.price, self.feed_in = float(tariff.price[t]), float(tariff.feed_in[t])
        self._course, self._pool, none = course, pool, np.zeros(len(members))
        planned = {name: kw[:, t].copy() for name, kw in course.power_kw.items()}
        self._known: dict[str, Any] = {
            "base_load_kw": members.load.base_kw[:, t],
            "pv_kw": members.pv_kw[:, t],
            "other_kw": sum((kw for n, kw in planned.items() if n not in (LOAD, BATTERY)), none),
            "planned": [planned.get(name, none) for name in ACTED],
            "spare_kw": course.spare_kw(),
            "as_planned": as_planned,
        }
        for side, name in enumerate(("least", "most")):
            ranges = course.ranges
            self._known[name] = [ranges[n][side].copy() if n in ranges else none for n in ACTED]
        self._known |= {f"{name}_kwh": course.levels_kwh.get(name, none) for name in ACTED[1:]}
        if decided is not None:
            self._known["spare_kw"][decided] = 0.0
            for name in ("least", "most"):
                for limit, own in zip(self._known[name], self._known["planned"], strict=True):
                    limit[decided] = own[decided]
        self.values = _Lazy(self._array)

    @property
    def by_member(self) -> "Present":
        """The same with lists of Python's own numbers, which one member reads far faster."""
        twin = object.__new__(Present)
        twin.__dict__.update(self.__dict__)
        twin.values = _Lazy(lambda name: np.asarray(self.values[name]).tolist())
        return twin

    @property
    def showed_coalition(self) -> bool:
        """Whether any policy has looked beyond its own member."""
        return "last_net_kw" in self.values

    def total(self, place: Any, values: ArrayLike) -> Any:
        if np.ndim(place) == 0:
            return values
        _, pool = np.unique(self._pool[place], return_inverse=True)
        return np.bincount(pool, np.broadcast_to(np.asarray(values, float), pool.shape))[pool]

    def _array(self, name: str) -> Any:
        if name == "last_net_kw":
            t, course = self.interval - 1, self._course
            net_kw = (course.draw_kw(t) - course.members.pv_kw[:, t]) * (t >= 0)
            return sum_by(self._pool, net_kw)[self._pool]
        if name == "battery":
            stores, terms = self._course.members.battery.stores, self._course.members.battery.terms
            level = (self._known["battery_kwh"], stores["end_kwh"])
            rates = (terms["gain"][:, 0], terms["keep"][:, 0], stores["retention"])
            return [*(stores[key] for key in _SIZES), *level, *rates]
        found = self._known[name]
        return found if isinstance(found, list) else read_only(found)
