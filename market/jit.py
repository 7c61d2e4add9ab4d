"""How kernels are compiled and cached."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])


@cache
def _source_digest() -> str:
    sources = (path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    return hashlib.sha256(b"".join(s for s in sources if b"@kernel" in s)).hexdigest()[:8]


def kernel(function: Function) -> Function:
    """Compile a function that allocates nothing, releases the GIL and is cached on disk.

    Reference counting is off: its atomic updates on shared arrays would make threads queue.
    """
    # Numba checks only a function's own file for changes, so a cached caller would keep an old
    # callee. The cache is keyed on the name, which here covers every file that holds a kernel.
    function.__qualname__ += f"_{_source_digest()}"
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no folder can be written to, so every process compiles anew
        return cast(Function, numba.njit(**options)(function))


@contextmanager
def on_first_compile(announce: Callable[[], None]) -> Iterator[None]:
    """Call `announce` once if a kernel has to be compiled, and never if all are cached."""

    class Listener(event.Listener):
        announced = False

        def on_start(self, _: event.Event) -> None:
            if not self.announced:
                self.announced = True
                announce()

        def on_end(self, _: event.Event) -> None:
            """Nothing is said when compilation ends."""

    with event.install_listener("numba:compile", Listener()):
        yield
