"""Names for the array types that pass between layers."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Records: TypeAlias = NDArray[Any]
"""A structured array. Kernels read its fields as attributes, Python code by name."""
Record: TypeAlias = Any


def frozen(values: ArrayLike) -> Floats:
    """Copy `values` into an array of floats that cannot be written to."""
    array = np.array(values, dtype=np.float64)
    array.flags.writeable = False
    return array


def read_only(array: Floats) -> Floats:
    """A view of `array` that cannot be written to."""
    view = array.view()
    view.flags.writeable = False
    return view


def tidy(values: Floats) -> Floats:
    """Drop the digits that are rounding noise, and the sign of zero."""
    return np.round(values, 10) + 0.0


def float_fields(*names: str) -> list[tuple[str, str]]:
    """Describe the float fields of a structured dtype."""
    return [(name, "f8") for name in names]
