"""Which of its optional methods a policy has."""

import inspect
from functools import lru_cache

_ARGUMENTS = {"act": ("now",), "declare": ("view",), "adjust": ("view", "plan")}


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
        takes = len(_ARGUMENTS[name]) + (not isinstance(method, staticmethod | classmethod))
        inspect.signature(getattr(kind, name)).bind(*[None] * takes)
    except (TypeError, ValueError):
        return False
    return True


def unused_hooks(kind: type, adjustable: bool = False) -> list[str]:
    """Notes on methods that have the name of a hook, and will never be called."""
    notes, own = [], [c for c in kind.__mro__ if not is_built_in(c)]
    for name, arguments in _ARGUMENTS.items():
        if not any(callable(vars(c).get(name)) for c in own):
            continue
        start = f"The method {name} of {kind.__name__!r} is never called, since"
        if not has_hook(kind, name):
            notes.append(f"{start} it is not written as {name}(self, {', '.join(arguments)}).")
        elif name == "adjust" and not adjustable:
            notes.append(f"{start} only a subclass of Optimal with no plan of its own adjusts.")
    return notes


def is_built_in(kind: type) -> bool:
    return kind.__module__.startswith("gridpact.agents.policies")
