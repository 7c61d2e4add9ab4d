"""Writing a scenario, with its files, so that it runs again from that folder alone."""

import datetime as dt
from collections.abc import Mapping
from typing import Any

import tomli_w
from pydantic import BaseModel

from gridpact.scenarios.plugins import python_file
from gridpact.scenarios.scenario import Scenario
from gridpact.scenarios.schema.fields import File

UNSAVED = " was passed from Python, so this folder does not hold its code."
"""How a result's note on each of `unsaved_classes` ends."""


def scenario_files(scenario: Scenario) -> dict[str, bytes]:
    """The content of `scenario.toml` and of each input, by path within the folder."""
    stored = scenario.inputs.stored_names()
    document = _plain(document_of(scenario.settings), stored)
    document.setdefault("time", {})["start"] = scenario.timeline.start
    files = {stored[name]: source.data for name, source in scenario.inputs.sources.items()}
    return {"scenario.toml": tomli_w.dumps(document).encode(), **files}


def document_of(value: Any) -> Any:
    """Settings as the tables that they were read from, with only the keys that were given."""
    if isinstance(value, BaseModel):
        fields = type(value).model_fields
        given = [key for key in fields if key in value.model_fields_set]
        value = {fields[key].alias or key: getattr(value, key) for key in given}
    if isinstance(value, Mapping):
        return {key: document_of(item) for key, item in value.items()}
    return [document_of(item) for item in value] if isinstance(value, list) else value


def unsaved_classes(scenario: Scenario) -> list[str]:
    """The classes that were passed from Python, whose code a result folder cannot hold."""
    return [_class_name(name) for name in scenario.class_names() if callable(name)]


def _class_name(value: Any) -> str:
    return f"{value.__module__}:{getattr(value, '__qualname__', type(value).__qualname__)}"


def _plain(value: Any, stored: Mapping[str, str]) -> Any:
    if isinstance(value, Mapping):
        items = ((key, item) for key, item in value.items() if item is not None)
        return {str(_plain(key, stored)): _plain(item, stored) for key, item in items}
    if isinstance(value, list):
        return [_plain(item, stored) for item in value]
    if isinstance(value, File):
        return stored.get(value.path, value.path)
    if callable(value):
        return _class_name(value)
    if (file := python_file(value)) in stored:
        return stored[str(file)] + value.removeprefix(file)
    return value if isinstance(value, str | int | float | dt.date) else repr(value)
