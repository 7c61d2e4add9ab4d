"""The errors that gridpact raises on purpose. Each message gives a cause and a remedy."""


class GridpactError(Exception):
    """The base of every error that gridpact raises on purpose."""


class InputError(GridpactError):
    """A scenario, a file or an argument is wrong."""


class InfeasibleError(GridpactError):
    """The input is well formed, but no schedule or tariff meets its constraints."""


class SolverError(GridpactError):
    """A problem that has a solution was not solved to the accuracy required."""
