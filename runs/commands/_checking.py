"""Everything that can be said about a scenario without running it, or any code of the user's."""

import copy
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from pydantic import ValidationError

from gridpact.agents.policies.catalogue import (
    ADOPTION,
    COORDINATOR,
    MEMBER,
    MEMBERSHIP,
    OPERATOR,
    RULE,
    Kind,
    choices_in,
    runs_users_code,
)
from gridpact.scenarios.building.measured import open_profiles
from gridpact.scenarios.building.series import Reader
from gridpact.scenarios.checks.plausibility import plausibility_warnings
from gridpact.scenarios.loading import UncheckedScenario, read_unchecked
from gridpact.scenarios.plugins import SAVED, python_file
from gridpact.scenarios.problems import Problems
from gridpact.scenarios.reading.faults import inspect
from gridpact.scenarios.reading.names import match_names
from gridpact.scenarios.roster import merge_members, own_or_default
from gridpact.scenarios.scenario import Scenario
from gridpact.scenarios.schema.settings import Settings


@dataclass(frozen=True)
class Checked:
    """`problems` would stop a run, and `warnings` would not. `code` is what a run would execute."""

    scenario: Scenario | None
    problems: list[str]
    warnings: list[str]
    notes: list[str]
    code: list[str]


def check(source: str, overrides: Mapping[str, Any]) -> Checked:
    unchecked, problems = read_unchecked(source, overrides), Problems()
    with problems.collect():
        unchecked.settings()
    if (settings := _valid_settings(unchecked)) is None:
        return Checked(None, problems.found, [], unchecked.notes, [])
    reader, scenario = Reader(settings, unchecked.inputs, unchecked.notes), None
    with problems.collect():
        scenario = Scenario(settings, unchecked.inputs, unchecked.label, reader)
    choices = choices_in(scenario) if scenario else list(_choices_named(settings))
    for kind, name, parameters in choices:
        with problems.collect():
            kind.check_name(name, unchecked.label)
            # A saved policy with parameters is refused before it is loaded.
            if scenario and (name in kind.built_in or (parameters and name.endswith(SAVED))):
                kind.build(name, parameters, scenario)
    if scenario and scenario.sharing.pooled and not (problems.found or runs_users_code(scenario)):
        from gridpact.agents.model import Microgrid  # Mesa takes a second to import

        with problems.collect():
            Microgrid(scenario)  # its agents refuse policies that would act on pooled batteries
    warnings = [text for text in _warnings(reader, scenario) if text not in problems.found]
    names = [*(name for _, name, _ in choices), *settings.metrics.values()]
    names += [device.model for device in settings.devices.values()]
    code = [python_file(name) or name for name in names if ":" in str(name) or python_file(name)]
    code = list(dict.fromkeys(code))
    return Checked(scenario, problems.found, list(dict.fromkeys(warnings)), reader.notes, code)


def _valid_settings(unchecked: UncheckedScenario) -> Settings | None:
    """The settings without the keys that are wrong, so that the rest can be checked too."""
    document = copy.deepcopy(unchecked.document)
    try:
        return Settings.model_validate(document)
    except ValidationError as error:
        for item in reversed(error.errors()):
            _remove(document, [part for part in item["loc"] if not str(part).startswith("<")])
    try:
        return Settings.model_validate(document)
    except ValidationError:
        return None


def _remove(holder: Any, place: list[str | int]) -> None:
    for part in place[:-1]:
        try:
            holder = holder[part]
        except (LookupError, TypeError):
            return
    if isinstance(holder, dict):
        holder.pop(place[-1], None)


def _choices_named(settings: Settings) -> Iterator[tuple[Kind[Any], Any, Mapping[str, Any]]]:
    """The policies that the scenario file itself names, for when its members cannot be read."""
    shares = settings.population.policies if settings.population else {}
    for name in (settings.defaults.policy, *(m.policy for m in settings.members), *shares):
        yield MEMBER, name, {}
    yield COORDINATOR, settings.coordinator.policy, {}
    yield OPERATOR, settings.operator.policy, {}
    yield RULE, settings.allocation.rule, {}
    if settings.membership:
        yield MEMBERSHIP, settings.membership.policy, {}
    if settings.adoption:
        yield ADOPTION, settings.adoption.policy, {}


def _warnings(reader: Reader, scenario: Scenario | None) -> Iterator[str]:
    """Faults on any day of the files, and readings that look wrong."""
    settings, installed_kw = reader.settings, {}
    if scenario and (not settings.population or settings.population.add):
        members = merge_members(open_profiles(reader, Problems())[1], settings.members, "")
        own = {m.name: own_or_default(m, settings.defaults, "pv_kw") for m in members}
        series = (c.name for block in reader.used if block.kind == "pv" for c in block.channels)
        matched = match_names(scenario.member_names, series)
        installed_kw = {
            theirs: own.get(ours, settings.defaults.pv_kw) or 0.0
            for ours, theirs in matched.items()
        }
    for block in reader.used:
        for fault in inspect(block).faults:
            yield f"Outside the days simulated: {fault}" if scenario else fault
        yield from plausibility_warnings(block, installed_kw)
