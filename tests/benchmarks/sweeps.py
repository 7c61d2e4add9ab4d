"""A sweep on two workers against one, and its memory over a thousand runs."""

import resource

import numpy as np

from benchmarks.measuring import Figure, weigh_command


def sweep(runs, workers, *assignments):
    """Seconds, CPU seconds and samples of MB, for the whole command and its workers."""
    arguments = ["sweep", "town", "--vary", "population.battery_share=0.2,0.6", "--no-report"]
    arguments += ["--seeds", runs // 2, "--workers", workers, "--set", "allocation.rule=dual"]
    arguments += [word for assignment in assignments for word in ("--set", assignment)]
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    seconds, samples = weigh_command(*arguments)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return seconds, sum(after[:2]) - sum(before[:2]), samples


def measure(searches=64, small_runs=1000):
    sweep(2, 1, "population.size=5")  # compiles whatever is not cached
    (one, cpu, _), (two, both, _) = (sweep(searches, n, "population.size=100") for n in (1, 2))
    detail = f"{searches} runs in {two:.1f} s and {one:.1f} s, with start-up"
    detail += f"; {both:.0f} and {cpu:.0f} CPU seconds"
    yield Figure("two workers against one", one / two, detail, at_least=1.7)
    yield Figure("cores busy with one worker", cpu / one, at_most=1.15)

    seconds, _, samples = sweep(small_runs, 2, "population.size=8", "operator.policy=fixed")
    tenths = [np.median(part) for part in np.array_split(samples, 10)]
    early, late = tenths[2], tenths[8]
    name = f"memory late in {small_runs:,} runs against early"
    yield Figure(name, late / early, f"{late:.0f} MB and {early:.0f} MB", at_most=1.05)
    yield Figure("small runs a second on two workers", small_runs / seconds)
