"""Whole runs of `town`, from the command to the report, at two sizes."""

from benchmarks.measuring import Figure, weigh_command


def measure():
    weigh_command("run", "town", "--set", "population.size=30")  # compiles
    (small, _), (large, memory) = (
        weigh_command("run", "town", "--set", f"population.size={size}") for size in (1000, 10_000)
    )
    detail = f"{large:.0f} s against {small:.0f} s"
    yield Figure("10,000 members against 1,000, time", large / small, detail, at_most=20)
    yield Figure("10,000 members, peak MB", max(memory), at_most=2000)
