"""Members' itemised statements, from Python and from the command."""

import datetime as dt
import re

import pytest

from gridpact.runs import load_result, run
from gridpact.runs.statement_text import OWN_COSTS, PAYMENT
from gridpact.scenarios import InputError
from support.command import gridpact
from support.paths import ROOT
from support.scenarios import at, inline, run_street

STORED = ROOT / "tests/fixtures/result-2-assets"


def lines_of(text):
    return {label: float(x) for label, x in re.findall(r"(?m)^ *(\S.*?) {2,}(-?[\d.]+)$", text)}


def test_a_statement_worked_by_hand():
    # Alone, a buys 5.5 kWh and pays the fee on 2.5. Together they save 5.5 · (0.2 − 0.05).
    roof = {"name": "roof", "pv": at(12, 10), "shares": {"a": 0.25, "b": 0.75}}
    roof |= {"capital_cost": 7300, "lifetime_years": 10}
    keys = {"assets": [roof], "sharing.fee": 0.05, "membership.fee": 0.1}
    run(inline({"a": {"load": at(12, 8)}, "b": {"load": at(12, 2)}}, keys), out="out", report=False)
    finished = gridpact("statement", "out", "a")
    assert finished.status == 0 and "Its 25% of roof" in finished.out
    assert lines_of(finished.out) == pytest.approx(
        {
            "Received from others": 8,
            "Generated (kWh)": 2.5,
            "Capital cost (money)": 0.5,
            "Fee on shared energy": 0.4,
            "Transfer under the rule": 0.9625,
            "Payment": 1.3625,
            "Share of the assets' capital costs": 0.5,
            "Cost with sharing": 1.8625,
            "Cost alone": 2.275,
            "Saving": 0.4125,
            "Membership fee, paid on top": 0.1,
            "Saving after that fee": 0.3125,
        },
        abs=0.00501,
    )


def test_items_add_up_and_days_add_up_to_the_run():
    result = load_result(STORED)
    for name, totals in result.members.set_index("name").iterrows():
        whole = result.statement(name)
        days = [result.statement(name, day) for day in ("2025-06-02", dt.date(2025, 6, 3))]
        amounts = whole.amounts
        assert (whole.first, whole.last) == (days[0].last, days[1].first)
        assert list(days[0].amounts + days[1].amounts) == pytest.approx(list(amounts))
        assert amounts[list(PAYMENT)].sum() == pytest.approx(totals["payment"])
        assert amounts[["payment", *OWN_COSTS]].sum() == pytest.approx(totals["cost_allocated"])
        assert whole.assets.loc["store", "share"] == {"ash": 0.25, "elm": 0.75}[name]
        assert whole.assets["bill"].sum() == pytest.approx(amounts["asset_bill"])
    assert set(result._tables) == {"members"}  # no daily table was read whole


def test_one_who_owns_nothing_and_names_that_look_like_something_else():
    homes = {"=1": {"load": 1.0}, "007": {"load": 2.0}}
    roof = {"name": "2025", "pv": at(12, 1), "shares": {"007": 1}}
    result = run(inline(homes, {"assets": [roof]}), out="out", report=False)
    assert result.statement("=1").assets.empty
    assert list(result.statement("007").assets.index) == ["2025"]
    assert "% of" not in gridpact("statement", "out", "=1").out


def test_a_plain_run_mentions_only_what_it_has():
    keys = {"time.days": 2, "forecast.method": "yesterday", "allocation.exact_up_to": 0}
    result = run_street(keys, count=6, out="out", report=False)
    text = gridpact("statement", "out", "h0").out
    assert "from 2025-06-02 to 2025-06-03" in text and "differences from the forecast" in text
    assert not re.search("asset|[Ff]ee|ncentive|Demand", text)
    assert result.statement("h0").amounts["std_error"] == pytest.approx(
        result.members["std_error"][0]
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([STORED, "asj"], "no member 'asj'. Did you mean 'ash'?"),
        ([STORED, "store"], "'store' is a shared asset"),
        ([STORED, "ash", "--date", "2025-06-04"], "from 2025-06-02 to 2025-06-03"),
        ([STORED, "ash", "--date", "3 June"], "Write it as in 2025-06-02"),
        ([ROOT / "tests/fixtures/result-1", "h0"], "Run its scenario.toml again"),
    ],
)
def test_what_has_no_statement_is_refused(arguments, message):
    finished = gridpact("statement", *arguments)
    assert finished.status == 2 and message in finished.err


def test_a_table_that_lacks_the_member_is_refused(tmp_path):
    result = run(inline({"a": {"load": 1.0}}), out="out", report=False)
    path = tmp_path / "out/statements.csv"
    path.write_text(path.read_text().splitlines()[0] + "\n")
    with pytest.raises(InputError, match="lack rows for 'a'"):
        result.statement("a")
