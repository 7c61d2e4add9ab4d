"""What acting within the day adds to a run, for built-in policies and for a user's own."""

import timeit
from contextlib import ExitStack
from types import SimpleNamespace
from unittest import mock

from benchmarks.measuring import Figure, timed
from gridpact.agents import Action, Plan, Policy
from gridpact.runs import run
from gridpact.scenarios import load_scenario

MEMBERS = 1000
TOWN = {
    "population.size": MEMBERS,
    "population.battery_share": 1.0,
    "forecast.method": "yesterday",  # on a day that goes as forecast, no built-in policy need act
    # A search, a Shapley estimate or a test of the core would add to both sides and hide the ratio.
    "operator.policy": "fixed",
    "allocation.rule": "equal",
    "allocation.stability": False,
}
RULES = {
    "defaults.policy": "self-consumption",
    "population.policies": {"price-threshold": 0.33, "learning": 0.33},
}


class Planned(Policy):
    uses_price = False

    def plan(self, view):
        return Plan(view.base_load_kw, view.feasible(view.pv_kw - view.base_load_kw))


class Inverter(Planned):
    def act(self, now):
        return Action(battery_kw=now.pv_kw - now.base_load_kw)


class Watcher(Planned):
    """It reads the coalition's load, so its day alone differs and has to be acted out too."""

    def act(self, now):
        return Action(battery_kw=now.pv_kw - now.base_load_kw - 0.001 * now.last_net_kw)


def play(keys, days):
    """The seconds of a whole run on one core, and the members' cost."""
    scenario = load_scenario("town", TOWN | keys | {"time.days": days})
    seconds, result = timed(lambda: run(scenario, workers=1, report=False))
    return seconds, result.summary["equilibrium"]["coalition_cost"]


def built_in(name, keys, days):
    play(keys | {"population.size": 30}, 2)  # compiles
    acting, acted_cost = play(keys, days)
    with ExitStack() as off:
        off.enter_context(mock.patch("gridpact.agents.model.member_actors", lambda *_: []))
        off.enter_context(mock.patch("gridpact.agents.model.Coordinator.actor", lambda *_: None))
        planned, planned_cost = play(keys, days)
    assert abs(acted_cost / planned_cost - 1) > 1e-4, "acting changed nothing"
    detail = f"{acting:.1f} s against {planned:.1f} s"
    return Figure(f"{name}, {days} days against planned", acting / planned, detail, at_most=2)


def users_act(days, repeats):
    """The fastest of several runs with and without `act`, which take turns."""
    kinds = (Planned, Inverter, Watcher)
    times = [[play({"defaults.policy": kind}, days)[0] for kind in kinds] for _ in range(repeats)]
    planned, *acting = map(min, zip(*times, strict=True))
    now = SimpleNamespace(pv_kw=2.0, base_load_kw=0.5, last_net_kw=100.0)
    for kind, seconds in zip(kinds[1:], acting, strict=True):
        timer = timeit.Timer("act(now)", globals={"act": kind().act, "now": now})
        bare = min(timer.repeat(5, 100_000)) / 100_000
        added = (seconds - planned) / (MEMBERS * 24 * days)
        detail = f"{1e6 * added:.2f} µs against {1e6 * bare:.2f} µs"
        name = f"the act of {kind.__name__} against a bare call"
        yield Figure(name, added / bare, detail, at_most=20)


def measure(days=365, repeats=3):
    yield built_in("1,000 members on built-in acting policies", RULES, days)
    yield built_in("1,000 members under ordered", {"coordinator.policy": "ordered"}, min(days, 30))
    yield from users_act(min(days, 7), repeats)
