"""Cars and heat pumps against cvxpy + ECOS, and what looking ahead costs."""

from benchmarks.clearing import against_ecos
from benchmarks.measuring import Figure, timed
from gridpact.runs import run
from gridpact.scenarios import load_scenario
from support.stores import random_stores

ALL_THREE = {"battery_kw": 4, "ev_kwh": 60, "ev_kw": 7.4, "heat_pump_kw": 3, "heat_store_kwh": 12}
RUNS = {
    "town": {},
    "town for 14 days, dual": {
        "time.days": 14,
        "allocation.rule": "dual",
        "operator.foresight": "day",
    },
    "town of 16, exact": {"population.size": 16, "operator.policy": "fixed"},
    "town of 2,000": {"population.size": 2000},
    "town with cars and heat": {"population.ev_share": 0.5, "population.heat_pump_share": 0.5},
}


def looking_ahead(name, overrides):
    """Whole runs in one process that has started up, and with no report, flatter it least."""

    def seconds(hours):
        scenario = load_scenario("town", overrides | {"time.lookahead_hours": hours})
        return min(timed(lambda: run(scenario, report=False))[0] for _ in range(2))

    plain, ahead = seconds(0), seconds(24)
    detail = f"{ahead:.2f} s against {plain:.2f} s"
    return Figure(f"{name}, time with 24 hours of look-ahead", ahead / plain, detail, at_most=3)


def measure():
    members, tariff, _ = random_stores(1, 14, **ALL_THREE)
    yield from against_ecos("all coalitions of 14 with three stores", members, tariff, at_least=500)
    for name, overrides in RUNS.items():
        yield looking_ahead(name, overrides)
