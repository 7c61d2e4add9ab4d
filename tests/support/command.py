"""Running the `gridpact` command."""

import io
import sys
from contextlib import redirect_stderr, redirect_stdout
from typing import NamedTuple
from unittest import mock

from gridpact.runs.cli import main

COMMAND = [sys.executable, "-m", "gridpact.runs"]
"""For tests that need a process of their own."""


class Finished(NamedTuple):
    status: int
    out: str
    err: str


def gridpact(*arguments):
    """Run the command in this process, which saves importing everything again."""
    out, err, status = io.StringIO(), io.StringIO(), 0
    argv = ["gridpact", *map(str, arguments)]
    with mock.patch.object(sys, "argv", argv), redirect_stdout(out), redirect_stderr(err):
        try:
            main()
        except SystemExit as end:
            status = end.code or 0
    if isinstance(status, str):
        return Finished(1, out.getvalue(), err.getvalue() + status)
    return Finished(status, out.getvalue(), err.getvalue())
