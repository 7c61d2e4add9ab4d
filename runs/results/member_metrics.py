"""Metrics that give a value for each member, and their columns in the members' tables."""

import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gridpact.agents.policies.guard import Guard
from gridpact.market.arrays import Floats
from gridpact.market.devices.base import SHORTFALL
from gridpact.scenarios.problems import listing, suggest

MEMBER_COLUMNS = (
    *("date", "name", "cost_alone", "cost_allocated", "saving", "payment", "std_error"),
    *("bill_alone", "deviation_charge", "fee", "gain", "energy_kwh", "cuts", "coalition"),
    *("policy", "rebate", "kind", "pv_kw", "battery_kw", "battery_kwh", "ev_kwh", "ev_kw"),
    *("heat_pump_kw", "heat_store_kwh", "declared_cost", "declared_cost_alone"),
)
"""What `member_days.csv` and `members.csv` may hold besides shortfalls and users' metrics."""
REMEDY = (
    "Return one number or None, or a number for each member, as an array (members,) or as a "
    "mapping by name"
)


def is_member_column(name: str) -> bool:
    """Whether gridpact itself may write a column `name` to the members' tables."""
    return name in MEMBER_COLUMNS or name.endswith(SHORTFALL)


def metrics_among(columns: Iterable[str], metrics: Iterable[str]) -> list[str]:
    """Those of `metrics` that give a value for each member, from the columns of `member_days.csv`.

    A metric that gives one number may be named like a column that gridpact writes there.
    """
    stored = set(columns)
    return [name for name in metrics if name in stored and not is_member_column(name)]


def is_one_number(value: Any) -> bool:
    """Whether `value` is a number, or None for no value."""
    return value is None or isinstance(value, numbers.Real | np.bool_)


def finite_or_nan(value: Any) -> float:
    return float(value) if value is not None and math.isfinite(value) else math.nan


def member_values(value: Any, names: Sequence[str], guard: Guard) -> Floats:
    """What a metric returned as an array (members,), with NaN for no value."""
    if isinstance(value, pd.Series):
        by_name = set(value.index) != set(range(len(value)))
        if by_name and not value.index.is_unique:
            raise guard.error("a Series that has a name twice", REMEDY)
        value = value.astype(object).where(value.notna(), None)
        value = value.to_dict() if by_name else value.sort_index().tolist()
    if isinstance(value, Mapping):
        value = _in_order(value, names, guard)
    if not isinstance(value, np.ndarray | list | tuple):
        raise guard.error(type(value).__name__, REMEDY)
    shape = value.shape if isinstance(value, np.ndarray) else (len(value),)
    if shape != (len(names),):
        raise guard.error(f"the shape {shape} for {len(names):,} members", REMEDY)
    if type(value) is np.ndarray and value.dtype.kind in "biuf":
        return np.where(np.isfinite(value), value.astype(float), np.nan)
    values = value.tolist() if isinstance(value, np.ndarray) else value  # a masked value is None
    for name, each in zip(names, values, strict=True):
        if not is_one_number(each):
            what = f"{type(each).__name__} for {name!r}"
            raise guard.error(what, "Give each member one number, or None")
    return np.array([finite_or_nan(each) for each in values])


def _in_order(values: Mapping[Any, Any], names: Sequence[str], guard: Guard) -> list[Any]:
    known = set(names)
    for name in (name for name in values if name not in known):
        hint = suggest(str(name), names)
        raise guard.error(f"a value for {name!r}, who is no member", f"{hint} Use day.names")
    if missing := [name for name in names if name not in values]:
        remedy = "Name every member, with None for one that has no value"
        raise guard.error(f"no value for {listing(missing, 5)}", remedy)
    return [values[name] for name in names]
