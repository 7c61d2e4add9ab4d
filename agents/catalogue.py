"""The built-in policies and rules, and building whichever one a scenario names."""

import inspect
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from gridpact.agents.coordinator_policies import CoordinatorPolicy, OptimalCoordinator
from gridpact.agents.member_policies import Optimal, Policy
from gridpact.agents.operator_policies import Awpso, Fixed, OperatorPolicy, Search
from gridpact.agents.rules import Rule, Shapley
from gridpact.market.errors import InputError
from gridpact.scenarios.plugins import describe, find_class
from gridpact.scenarios.problems import suggest
from gridpact.scenarios.scenario import Scenario

Base = TypeVar("Base")


@dataclass(frozen=True)
class Kind(Generic[Base]):
    """One of the things that users can replace."""

    key: str
    base: Any
    built_in: Mapping[str, type[Base]]

    def find(self, name: str | type, scenario: Scenario) -> type[Base]:
        key = f"{scenario.label}: {self.key}"
        found: Any = name
        if isinstance(name, str):
            if name in self.built_in:
                return self.built_in[name]
            if ":" not in name:
                raise InputError(
                    f"{key} is {name!r}, which is not known. {suggest(name, self.built_in)} "
                    'Name one of your own as "file.py:Class".'
                )
            found = find_class(name, key, scenario.inputs)
        if not (isinstance(found, type) and issubclass(found, self.base)):
            raise InputError(
                f"{key} is {name!r}, which must be a subclass of "
                f"gridpact.agents.{self.base.__name__}."
            )
        return found

    def build(self, name: str | type, parameters: Mapping[str, Any], scenario: Scenario) -> Base:
        found = self.find(name, scenario)
        try:
            return found(**deepcopy(dict(parameters)))
        except Exception as error:
            takes = ", ".join(inspect.signature(found).parameters) or "no parameters"
            raise InputError(
                f"{scenario.label}: {self.key} {label_of(name)!r} could not be built from the "
                f"parameters {dict(parameters)}: {describe(error)}. It takes {takes}."
            ) from error


def label_of(name: str | type) -> str:
    """What results and messages call a policy."""
    return name.rpartition(":")[2] if isinstance(name, str) else name.__name__


MEMBER: Kind[Policy] = Kind("policy", Policy, {"optimal": Optimal})
COORDINATOR: Kind[CoordinatorPolicy] = Kind(
    "coordinator.policy", CoordinatorPolicy, {"optimal": OptimalCoordinator}
)
OPERATOR: Kind[OperatorPolicy] = Kind(
    "operator.policy", OperatorPolicy, {"search": Search, "awpso": Awpso, "fixed": Fixed}
)
RULE: Kind[Rule] = Kind("allocation.rule", Rule, {"shapley": Shapley})
