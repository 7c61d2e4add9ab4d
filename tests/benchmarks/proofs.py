"""The gaps that proofs reach within a million clearings, and what one adds to `paper`."""

import json

from benchmarks.measuring import Figure, timed
from gridpact.runs import run
from gridpact.scenarios import load_scenario
from support.paths import SHARED

CASES = SHARED / "cases"
GAPS = {"none": 0.001, "bill": 0.01, "welfare": 0.01}
QUICK_SPLIT = {"allocation.rule": "equal", "allocation.stability": False}


def proved(source, keys):
    scenario = load_scenario(source, QUICK_SPLIT | keys)
    seconds, result = timed(lambda: run(scenario, report=False))
    found = result.summary["optimality"]
    return found, f"{found['clearings']:,} clearings, {seconds:.1f} s"


def gaps():
    sources = {"town of 50": ("town", {"population.size": 50})}
    if CASES.is_dir():
        sources |= {name: (CASES / name, {}) for name in ("five-buildings", "seventeen-homes")}
    for name, (source, keys) in sources.items():
        for guarantee, gap in GAPS.items():
            asked = {"operator.guarantee": guarantee, "operator.target_gap": gap}
            found, detail = proved(source, keys | asked)
            yield Figure(f"gap of {name} under {guarantee}", found["gap"], detail, at_most=gap)


def needles(seeds=3):
    for case in sorted(CASES.glob("needle-*")):
        expected = json.loads((case / "expected.json").read_text("utf-8"))
        runs = [proved(case, {"operator.target_gap": 0.01, "seed": k}) for k in range(seeds)]
        short = expected["best_objective"] - min(found["objective"] for found, _ in runs)
        detail = f"gap {max(found['gap'] for found, _ in runs):.0%}, {runs[0][1]}"
        name = f"{case.name}, most short of its best over {seeds} seeds, as a share of the bill"
        yield Figure(name, short / expected["initial_bill"], detail, at_most=0.002)


def paper():
    unproved = {"operator.target_gap": None}
    times = [
        [
            timed(lambda k=keys: run(load_scenario("paper", k), report=False))[0]
            for keys in ({}, unproved)
        ]
        for _ in range(4)
    ]
    with_proof, without = map(min, zip(*times, strict=True))
    detail = f"{with_proof:.2f} s against {without:.2f} s, {proved('paper', {})[1]}"
    return Figure("paper with its proof against without", with_proof / without, detail, at_most=1.5)


def measure():
    yield paper()
    yield from gaps()
    yield from needles()
