"""What members tell their coordinator, where it differs from the truth."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import ValidationError

from gridpact.market.execution.guard import CodeGuard
from gridpact.scenarios.checks.stores import store_rules
from gridpact.scenarios.devices.conditions import Conditions
from gridpact.scenarios.devices.connection import ConnectionKeys
from gridpact.scenarios.devices.kinds import DeviceKeys
from gridpact.scenarios.problems import explain, suggest
from gridpact.scenarios.roster import NUMERIC_KEYS

Declarations = Mapping[int, Mapping[str, Any]]
"""By a member's position: the numbers for some of its keys, and the arrays for some profiles."""

_FORECASTS = {"base_load_kw": "load", "pv_kw": "pv", "heat_kw": "heat", "driving_kw": "drive"}
_OTHER_NAMES = {"load": "base_load_kw", "load_kw": "base_load_kw", "pv": "pv_kw", "heat": "heat_kw"}
_NEEDS = {"heat_kw": "heat_pump_kw", "driving_kw": "ev_kwh"}
_KNOWN = {*ConnectionKeys.model_fields, "cop", "ev_trip_kwh"}
"""These are in a contract, or are laid out in profiles."""
_KEYS = [name for name in NUMERIC_KEYS if name not in _KNOWN and name not in _FORECASTS]


def checked_declaration(
    told: object, truth: Mapping[str, float], intervals: int, guard: CodeGuard
) -> dict[str, Any]:
    """What a policy's `declare` returned, for a member whose real keys are `truth`."""
    if told is None:
        return {}
    if not isinstance(told, Mapping):
        raise guard.error(f"{type(told).__name__} from declare", "Return a dictionary, or None")
    keys, profiles = {}, {}
    for given, value in told.items():
        name = _OTHER_NAMES.get(given, given)
        if name in _FORECASTS:
            values = guard.numbers(value, f"a declared {name}", (intervals,))
            if values.min() < 0:
                raise guard.error(f"a declared {name} of {values.min():g}", "Declare at least 0")
            if name not in _NEEDS or truth[_NEEDS[name]] > 0:
                profiles[_FORECASTS[name]] = values
        elif name not in _KEYS:
            hint = suggest(str(name), [*_KEYS, *_FORECASTS])
            raise guard.error(f"{name!r}, which cannot be declared", hint.rstrip("."))
        elif isinstance(value, bool):
            raise guard.error(f"a declared {name} of {value}", "Declare a number")
        else:
            keys[name] = float(value) if isinstance(value, numbers.Real) else value
    _check_keys(keys, truth, guard)
    keys = {name: math.nan if value is None else value for name, value in keys.items()}
    same = (n for n, value in keys.items() if np.array_equal(value, truth[n], equal_nan=True))
    return {name: keys[name] for name in sorted(keys.keys() - set(same))} | profiles


def as_declared(day: Conditions, declared: Declarations) -> Conditions:
    keys, profiles = dict(day.keys), dict(day.profiles)
    for name in {name for own in declared.values() for name in own}:
        table = profiles if name in _FORECASTS.values() else keys
        table[name] = table[name].copy()
        for position, own in declared.items():
            if name in own:
                table[name][position] = own[name]
    return replace(day, keys=keys, profiles=profiles)


def _check_keys(keys: Mapping[str, Any], truth: Mapping[str, float], guard: CodeGuard) -> None:
    try:
        DeviceKeys.model_validate(keys)
    except ValidationError as error:
        fault = next(iter(explain(error, DeviceKeys)))[1]
        raise guard.error("a declaration that no scenario could hold", fault.rstrip(".")) from None
    told = {name: np.array([value], float) for name, value in {**truth, **keys}.items()}
    faults = [rule for rule, broken in store_rules(told).items() if broken.any()]
    if told["shift_share"] > told["load_min"]:
        faults.append("shift_share is above load_min. Lower shift_share")
    for size in _NEEDS.values():
        if (told[size] > 0) != (truth[size] > 0):
            fault = f"{size} would add or remove a device, which anyone can see. Keep it so"
            faults.insert(0, fault)
    for fault in faults:
        cause, _, remedy = fault.rpartition(". ")
        raise guard.error(f"a declaration in which {cause}", remedy)
