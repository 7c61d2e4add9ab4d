"""Which of its optional methods a policy has."""

import inspect
from functools import lru_cache

_ARGUMENTS = {"act": 1, "declare": 1, "adjust": 2}


@lru_cache(maxsize=256)
def has_hook(kind: type, name: str) -> bool:
    """Whether the policy class `kind` has a method `name` that is not the one of its interface.

    A method that cannot take the hook's arguments is a helper that happens to have its name. A
    built-in `act` goes with the built-in `plan`, and not with a subclass's own.
    """
    owner, planner = (next(c for c in kind.__mro__ if n in vars(c)) for n in (name, "plan"))
    if is_built_in(owner):
        return not inspect.isabstract(owner) and is_built_in(planner)
    method = inspect.getattr_static(kind, name)
    try:
        takes = _ARGUMENTS[name] + (not isinstance(method, staticmethod | classmethod))
        inspect.signature(getattr(kind, name)).bind(*[None] * takes)
    except (TypeError, ValueError):
        return False
    return True


def is_built_in(kind: type) -> bool:
    return kind.__module__.startswith("gridpact.agents.policies")
