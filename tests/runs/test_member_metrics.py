"""Metrics that give a value for each member."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from gridpact.runs import PolicyError, run
from gridpact.runs.results.member_metrics import is_member_column
from gridpact.scenarios import InputError
from support.disk import content
from support.scenarios import inline, run_interrupted

HOMES = {"a": {"load": 1}, "b": {"load": 2}, "c": {"load": 6}}
NAN = np.nan


def with_metrics(**metrics):
    return inline(HOMES, {"time.days": 2, "metrics": metrics})


def patchy(day):
    return {"c": None, "b": 4 if day.day else NAN, "a": 1 + day.day}


def test_values_reach_each_table_as_their_means():
    scenario = with_metrics(top=lambda day: day.load_kw.max(axis=1), patchy=patchy)
    result = run(scenario, out="out")
    assert_array_equal(result.table("member_days")["patchy"], [1, NAN, NAN, 2, 4, NAN])
    assert_array_equal(result.members[["top", "patchy"]].T, [[1, 2, 6], [1.5, 4, NAN]])
    assert_array_equal(result.days[["top", "patchy"]].T, [[3, 3], [1, 3]])
    assert result.summary["metrics"] == {"top": 3, "patchy": 2}
    run_interrupted(scenario, 1)
    assert content("broken").items() <= content("out").items()


@pytest.mark.parametrize(
    "value",
    [
        [True, None, 3],
        np.array([1, np.inf, 3]),
        np.ma.array([1, 2, 3], mask=[0, 1, 0]),
        pd.Series({"c": 3, "a": 1, "b": None}),
        pd.Series([1, None, 3], dtype="Int64"),
    ],
)
def test_other_forms_of_an_array(value):
    assert_array_equal(run(with_metrics(m=lambda day: value)).members["m"], [1, NAN, 3])


@pytest.mark.parametrize(
    ("value", "fault"),
    [
        (np.ones(2), r"shape \(2,\) for 3 members"),
        ({"a": 1, "b": 2}, "no value for 'c'"),
        ({"a": 1, "b": 2, "C": 3}, "'C', who is no member. Did you mean 'c'"),
        (["1", 2, 3], "str for 'a'"),
        ("abc", "returned str"),
    ],
)
def test_an_unusable_value_is_named(value, fault):
    with pytest.raises(PolicyError, match=f"Metric 'm' on 2025-06-02.*{fault}"):
        run(with_metrics(m=lambda day: value))


@pytest.mark.parametrize("values", [(1.0, [1, 2, 3]), ([1, 2, 3], None)])
@pytest.mark.parametrize("play", [run, lambda scenario: run_interrupted(scenario, 1)])
def test_a_metric_keeps_its_kind_also_when_a_run_goes_on(values, play):
    with pytest.raises(PolicyError, match=r"2025-06-03.*same kind on every day"):
        play(with_metrics(m=lambda day: values[day.day]))


@pytest.mark.parametrize("name", ["payment", "battery_kwh", "rebate", "x_shortfall_kwh"])
def test_only_one_number_may_be_named_like_a_members_column(name):
    with pytest.raises(InputError, match=f"metrics.{name} .*Rename it"):
        run(with_metrics(**{name: lambda day: [1, 2, 3]}))
    result = run_interrupted(with_metrics(**{name: lambda day: 7}), 1)
    assert result.summary["metrics"] == {name: 7}
    assert result.members["payment"].tolist() == pytest.approx([14.4, 28.8, 86.4])


def test_every_column_of_the_members_tables_is_known():
    stores = {"ev_kwh": 9, "ev_kw": 3, "heat_pump_kw": 2, "heat": 1}
    result = run(inline({"a": {"load": 1} | stores}))
    columns = [*result.members, *result.table("member_days")]
    assert [name for name in columns if not is_member_column(name)] == []
