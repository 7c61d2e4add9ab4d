"""The errors that gridpact raises on purpose. Each message gives a cause and a remedy."""

from typing import Any

_MOST_SHOWN = 8


class GridpactError(Exception):
    """The base of every error that gridpact raises on purpose."""

    result: Any = None
    """The days that a run had finished before this stopped it, if there were any."""


class InputError(GridpactError):
    """A scenario, a file or an argument is wrong. `problems` lists each fault that was found."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        more = len(self.problems) - _MOST_SHOWN
        return " ".join(self.problems[:_MOST_SHOWN]) + (f" And {more} more." if more > 0 else "")


class InfeasibleError(GridpactError):
    """The input is well formed, but no schedule or tariff meets its constraints."""


class SolverError(GridpactError):
    """A problem that has a solution was not solved to the accuracy required."""


class PolicyError(GridpactError):
    """A policy or a rule raised an exception, or returned something unusable."""
