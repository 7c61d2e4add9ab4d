"""Saving a policy with all that it has learnt, for use in another run.

The file is one line of text, which gives the format and the Python that wrote it, and then a
pickle. A class from a script, a notebook or a scenario's own file is saved with its code.
"""

import os
import sys
from pathlib import Path
from typing import Any

import cloudpickle

from gridpact.market.errors import InputError, PolicyError, describe
from gridpact.market.execution.activity import call_as
from gridpact.scenarios.inputs import Source, read_source
from gridpact.scenarios.plugins import SAVED

_START, _FORMAT = b"gridpact policy", 1
_PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"
_HOLDS_CODE = b"_make_function"


def save_policy(policy: Any, path: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
    """Write a policy as it stands. A scenario can then name the file as its `policy`.

    Parameters
    ----------
    policy : Policy, CoordinatorPolicy, OperatorPolicy or MembershipPolicy
        An instance, such as `prosumer.policy` after some days.
    path : str or path
        The file, whose name must end in `.policy`.
    overwrite : bool, default False
        Whether to replace a file that is already there.

    Returns
    -------
    pathlib.Path
        The file.

    Examples
    --------
    >>> from gridpact.agents import Optimal, load_policy, save_policy
    >>> type(load_policy(save_policy(Optimal(), "mine.policy"))).__name__
    'Optimal'
    """
    file = Path(path).expanduser()
    if isinstance(policy, type) or not hasattr(policy, "learn"):
        raise InputError(
            f"{policy!r} is not an instance of a policy. Pass one that has been built."
        )
    if file.suffix != SAVED:
        raise InputError(f"{file} must end in {SAVED}, by which scenarios know it. Rename it.")
    try:
        content = cloudpickle.dumps(policy)
    except Exception as error:
        raise PolicyError(
            f"{type(policy).__name__} cannot be saved: {describe(error)}. Hold no file or lock."
        ) from error
    try:
        with file.open("wb" if overwrite else "xb") as target:
            target.write(_START + f" {_FORMAT} {_PYTHON}\n".encode() + content)
    except FileExistsError:
        raise InputError(f"{file} exists. Choose another name, or pass overwrite=True.") from None
    except OSError as error:
        raise InputError(f"{file} cannot be written: {error.strerror}. Check the path.") from None
    return file


def load_policy(path: str | os.PathLike[str]) -> Any:
    """Read what `save_policy` wrote. Like a Python file, it runs code, so load only what you trust.

    Parameters
    ----------
    path : str or path
        The file.
    """
    return unpack_policy(read_source(Path(path).expanduser(), str(path)))


def unpack_policy(source: Source) -> Any:
    """A new instance from the content of such a file."""
    heading, _, content = source.data.partition(b"\n")
    words = heading.removeprefix(_START).decode(errors="replace").split()
    if not heading.startswith(_START) or len(words) != 2:
        raise InputError(f"{source.label} is not a saved policy. Write it with save_policy.")
    if words[0] != str(_FORMAT):
        raise InputError(f"{source.label} was saved by a later release. Upgrade gridpact.")
    if words[1] != _PYTHON and _HOLDS_CODE in content:
        raise InputError(
            f"{source.label} holds code of Python {words[1]}, and this is {_PYTHON}. Load it "
            "there, or put its class in an installed module before you save it."
        )
    try:
        return call_as(f"The loading of {source.label!r}", cloudpickle.loads, content)
    except Exception as error:
        raise InputError(
            f"{source.label} could not be loaded: {describe(error)}. Install what it needs, or "
            "save it again."
        ) from error
