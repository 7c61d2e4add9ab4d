"""Finding the code that a scenario names as "file.py:Class" or "package.module:Class"."""

import hashlib
import importlib
import sys
from functools import reduce
from types import ModuleType
from typing import Any

import cloudpickle

from gridpact.market.errors import InputError, PolicyError, describe
from gridpact.market.execution.activity import call_as
from gridpact.scenarios.inputs import Inputs, Source
from gridpact.scenarios.problems import suggest

SAVED = ".policy"
"""The ending of a file that holds a policy with its state."""
_MOVED = {"gridpact.agents.member_policies": "gridpact.agents.policies.member"}
"""A stored scenario names a class that was passed from Python by the module that held it then."""


def python_file(name: object) -> str | None:
    """The file in "file.py:Class" or of a saved policy, or None for any other name."""
    if isinstance(name, str) and name.endswith(SAVED):
        return name
    path = name.rpartition(":")[0] if isinstance(name, str) else ""
    return path if path.endswith(".py") else None


def find_object(name: str, key: str, inputs: Inputs) -> Any:
    """Import what `name` points to. This runs the user's code."""
    place, _, attribute = name.rpartition(":")
    place = _MOVED.get(place, place)
    if place == "__main__" and not hasattr(sys.modules[place], attribute):
        raise InputError(
            f"{key} is {attribute!r}, which was passed from a script or a notebook, so its code is "
            'not here. Pass it again from Python, or put it in a file and name "file.py:Class".'
        )
    who = f"The import of {name!r} ({key})"
    try:
        if python_file(name):
            module = call_as(who, _run, inputs.get(place, key))
        else:
            module = call_as(who, importlib.import_module, place)
    except (InputError, PolicyError):
        raise
    except (Exception, SystemExit) as error:
        raise InputError(
            f"{key} = {name!r} could not be loaded: {describe(error)}. Correct its name or code."
        ) from error
    try:
        return reduce(getattr, attribute.split("."), module)
    except AttributeError:
        defined = [item for item, value in vars(module).items() if callable(value)]
        hint = suggest(attribute, defined) if defined else "It has no class or function."
        raise InputError(f"{key}: {place} does not define {attribute!r}. {hint}") from None


def _run(source: Source) -> ModuleType:
    """Run a file once for each content, under a name that can shadow no other module."""
    name = f"gridpact_user_{hashlib.sha256(source.data).hexdigest()[:16]}"
    if name not in sys.modules:
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = source.label
        try:
            exec(compile(source.text(), source.label, "exec"), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
        cloudpickle.register_pickle_by_value(module)  # workers need not have the file
    return sys.modules[name]
