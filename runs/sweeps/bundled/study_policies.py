"""The policies of the bundled experiments."""

from collections.abc import Callable
from typing import Any

from gridpact.agents import Optimal, View

_LIES: dict[str, Callable[[View], dict[str, Any]]] = {
    "none": lambda view: {},
    # Half the power, and half of the range from 10% to 100%. The level that it starts at is true.
    "half the battery": lambda view: {"battery_kw": view.battery.power_kw / 2, "soc_max": 0.55},
    "more wear": lambda view: {"wear_per_kwh": 0.06},  # three times that of `town`
    "more PV": lambda view: {"pv_kw": 1.5 * view.pv_kw},
    "inflexible load": lambda view: {"load_min": 1.0, "load_max": 1.0},
}


class Misreporting(Optimal):
    """Takes whatever the coalition schedules, and tells its coordinator the same lie every day."""

    def __init__(self, lie: str = "none") -> None:
        if lie not in _LIES:
            raise ValueError(f"lie must be one of {', '.join(map(repr, _LIES))}")
        self.lie = lie

    def declare(self, view: View) -> dict[str, Any]:
        return _LIES[self.lie](view)
