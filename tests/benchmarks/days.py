"""Long runs against a tenth of the days. Energy and money must balance on every one."""

import tempfile

from benchmarks.measuring import Figure, weigh_command
from gridpact.runs import load_result
from support.invariants import assert_energy_balances, assert_money_adds_up
from support.paths import SHARED

MIXED = "population.policies={learning=0.2, passive=0.1, price-threshold=0.2, self-consumption=0.2}"
DUAL = "allocation.rule=dual"
"""The Shapley estimate takes ten times as long on some days as on others, hiding any growth."""


def compare(name, scenario, days, *assignments):
    figures = []
    for count in (round(days / 10), days):
        with tempfile.TemporaryDirectory() as out:
            sets = [
                part
                for text in (*assignments, DUAL, f"time.days={count}")
                for part in ("--set", text)
            ]
            seconds, memory = weigh_command("run", scenario, "--out", out, *sets)
            figures.append((seconds, max(memory)))
            result = load_result(out)
            assert len(result.days) == count and result.converged
            assert_energy_balances(result)
            assert_money_adds_up(result)
    for (short, long), what, limit in zip(
        zip(*figures, strict=True), ("s", "MB"), (11, 1.3), strict=True
    ):
        detail = f"{long:.0f} {what} against {short:.0f} {what}"
        yield Figure(
            f"{name}, {days} days against a tenth, {what}", long / short, detail, at_most=limit
        )


def mixed_town():
    return compare(
        "1,000 mixed members", "town", 90, "population.size=1000", MIXED, "operator.foresight=day"
    )


def measure():
    weigh_command("run", "town", "--set", "population.size=30", "--set", MIXED)  # compiles
    if SHARED.is_dir():
        homes = SHARED / "cases/seventeen-homes/scenario.toml"
        yield from compare("17 measured homes", homes, 364, "time.start=2016-08-01")
    yield from mixed_town()
