"""What is simulated: the scenario's keys, its files, and the days that they describe."""

from gridpact.market.errors import GridpactError, InputError
from gridpact.scenarios.loading import load_scenario
from gridpact.scenarios.scenario import Scenario

__all__ = ["GridpactError", "InputError", "Scenario", "load_scenario"]
