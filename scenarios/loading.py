"""From a file or a bundled name to a `Scenario`."""

import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from gridpact.market.errors import InputError
from gridpact.scenarios.inputs import Inputs, read_source
from gridpact.scenarios.overrides import apply_overrides
from gridpact.scenarios.problems import explain, listing
from gridpact.scenarios.scenario import Scenario
from gridpact.scenarios.schema import Settings

BUNDLED = Path(__file__).parent / "bundled"


def load_scenario(
    source: str | os.PathLike[str] = "paper", overrides: Mapping[str, Any] | None = None
) -> Scenario:
    """Read and check a scenario.

    `source` is a TOML file, a folder that holds `scenario.toml`, or a bundled name. `overrides`
    maps dotted keys to values, as in `{"operator.guarantee": "welfare"}`; None removes a key.
    Raises `InputError`, which lists every problem found.
    """
    path, overrides = _locate(source), overrides or {}
    label = str(source) if path.is_relative_to(BUNDLED) else str(path)
    text = read_source(path, label).text()
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{label} is not valid TOML: {error}. Correct that line.") from None
    document.setdefault(
        "name", path.resolve().parent.name if path.stem == "scenario" else path.stem
    )
    settings = _validate(apply_overrides(document, overrides), label, text, overrides)
    return Scenario(settings, Inputs(path.parent, _file_names(overrides)), label)


def bundled_names() -> list[str]:
    return sorted(path.parent.name for path in BUNDLED.glob("*/scenario.toml"))


def _locate(source: str | os.PathLike[str]) -> Path:
    path = Path(source).expanduser()
    if path.is_file():
        return path
    if isinstance(source, str) and source in bundled_names():
        return BUNDLED / source / "scenario.toml"
    if (path / "scenario.toml").is_file():
        return path / "scenario.toml"
    raise InputError(
        f"There is no scenario file {source}. Give the path of a TOML file, or one of the bundled "
        f"names: {listing(bundled_names())}."
    )


def _validate(
    document: Mapping[str, Any], label: str, text: str, overrides: Mapping[str, Any]
) -> Settings:
    try:
        return Settings.model_validate(document)
    except ValidationError as error:
        problems = [
            f"{label}{_place(key, text, overrides)}: {sentence}"
            for key, sentence in explain(error, Settings)
        ]
        raise InputError(*problems) from None


def _place(key: str, text: str, overrides: Mapping[str, Any]) -> str:
    """Say where `key` was set, if that is certain."""
    last = key.rpartition(".")[2]
    if any(last in name.split(".") for name in overrides):
        return ", as overridden"
    pattern = re.compile(rf"\s*(\[+([\w.]*\.)?{re.escape(last)}\]|{re.escape(last)}\s*=)")
    lines = [number for number, line in enumerate(text.splitlines(), 1) if pattern.match(line)]
    return f", line {lines[0]}" if len(lines) == 1 else ""


def _file_names(value: Any) -> set[str]:
    """Every text among the overrides that could name a file."""
    if isinstance(value, Mapping):
        value = [*value, *value.values()]
    if isinstance(value, list | tuple):
        return set().union(*map(_file_names, value))
    if not isinstance(value, str | os.PathLike):
        return set()
    return {str(value), str(value).rpartition(":")[0]}
