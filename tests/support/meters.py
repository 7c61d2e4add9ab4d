"""Small files of readings, and a scenario that reads them."""

from pathlib import Path

import pandas as pd
import pytest
import tomli_w

from gridpact.scenarios import InputError, load_scenario
from support.scenarios import FLAT

TIMES = pd.date_range("2025-06-13", periods=24, freq="h")
H1 = [0.25 + hour % 5 / 2 for hour in range(24)]
H2 = [1.5 - hour % 3 / 4 for hour in range(24)]


def rows(times=TIMES, form="%Y-%m-%dT%H:%M", **series):
    """A header and rows of text: by default, one day of two homes."""
    series = series or {"h1": H1, "h2": H2}
    cells = zip(times.strftime(form), *series.values(), strict=True)
    return [["time", *series], *([str(cell) for cell in row] for row in cells)]


def text(table, delimiter=","):
    return "".join(delimiter.join(row) + "\n" for row in table)


def write(name, content):
    content = text(content) if isinstance(content, list) else content
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return name


def write_scenario(**files):
    """A scenario whose `load`, `pv` and `members` have the given content."""
    document = {
        "profiles": {key: write(f"{key}.csv", content) for key, content in files.items()},
        "tariff": {"bands": FLAT},
        "operator": {"policy": "fixed"},
    }
    return write("scenario.toml", tomli_w.dumps(document))


def read(load, overrides=None, **files):
    return load_scenario(write_scenario(load=load, **files), overrides)


def load_of(scenario, day=0):
    return dict(zip(scenario.member_names, scenario.roster.profiles(day)[0].tolist(), strict=True))


def refusal(load, overrides=None, **files):
    with pytest.raises(InputError) as caught:
        read(load, overrides, **files)
    return " ".join(caught.value.problems)


def assert_says(message, *parts):
    assert [part for part in parts if part not in message] == [], message
