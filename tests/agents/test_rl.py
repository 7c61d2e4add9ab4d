import runpy

import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import parallel_api_test, parallel_seed_test

from gridpact.agents import OperatorPolicy, save_policy
from gridpact.agents.rl import learned_policy, member_env, operator_env, parallel_env
from gridpact.runs import PolicyError, run
from gridpact.scenarios import InputError, load_scenario
from support.paths import ROOT
from support.scenarios import write_street
from support.two_homes import CAR_KW, two_homes


@pytest.fixture
def scenario():
    return load_scenario(write_street(), {"time.days": 3, "forecast.method": "noise"})


@pytest.mark.filterwarnings("error::UserWarning")
def test_pettingzoos_own_tests(scenario):
    parallel_api_test(parallel_env(scenario), num_cycles=10)
    parallel_seed_test(lambda: parallel_env(scenario, ["h0", "h2"]))


def test_the_seed_governs_the_forecast(scenario):
    env = parallel_env(scenario)
    first, again, other = (env.reset(seed)[0]["h0"] for seed in (1, 1, 2))
    assert env.observation_space("h0").contains(first)
    assert (first == again).all() and (first != other).any()


@pytest.mark.parametrize("hours", [0, 24])
def test_doing_nothing_is_the_policy_passive(hours):
    path, days = write_street(), {"time.days": 2, "operator.policy": "marginal-cost"}
    days["time.lookahead_hours"] = hours
    expected = run(load_scenario(path, days | {"members.h0.policy": "passive"})).table(
        "member_days"
    )
    env = parallel_env(load_scenario(path, days), ["h0"])
    env.reset()
    rewards = [env.step({"h0": np.zeros((2, 24))})[1]["h0"] for _ in range(2)]
    assert rewards == pytest.approx(expected.query("name == 'h0'")["gain"].tolist())
    assert env.agents == []


def test_the_last_observation_has_the_charge_that_the_last_action_left():
    def first_step(days):
        env = parallel_env(load_scenario(write_street(), {"time.days": days}), ["h0"])
        before = env.reset(seed=0)[0]["h0"]
        return before, env.step({"h0": np.ones((2, 24))})[0]["h0"]

    (before, last), (_, next_day) = first_step(1), first_step(2)
    assert last[-3] == next_day[-3] == pytest.approx(8) and before[-3] == pytest.approx(1.6)
    assert (last[:-3] == before[:-3]).all()


def test_a_bad_action_is_named(scenario):
    env = parallel_env(scenario, ["h1"])
    env.reset()
    with pytest.raises(PolicyError, match=r"'h1' on 2025-06-02.*\(2, 24\)"):
        env.step({"h1": np.zeros(24)})


def spaces(env):
    name = env.possible_agents[0]
    return env.action_space(name).shape, env.observation_space(name).shape


def test_only_cars_and_heat_pumps_widen_the_spaces():
    ahead = load_scenario(write_street(), {"time.lookahead_hours": 24})
    assert spaces(parallel_env(ahead)) == ((2, 24), (99,))
    assert spaces(parallel_env(two_homes())) == ((4, 24), (99 + 2 * 123,))
    assert spaces(parallel_env(two_homes(), devices=["heat_pump"])) == ((3, 24), (99 + 123,))
    assert spaces(parallel_env(two_homes(), devices=[])) == ((2, 24), (99,))
    with pytest.raises(InputError, match=r"only \['ev', 'heat_pump'\]"):
        parallel_env(two_homes(), devices=["pond"])


@pytest.mark.filterwarnings("error::UserWarning")
def test_pettingzoos_own_tests_with_devices_and_look_ahead():
    homes = two_homes({"time.days": 2, "time.lookahead_hours": 24})
    parallel_api_test(parallel_env(homes), num_cycles=4)


def test_a_member_observes_its_car_and_its_heat_pump():
    seen = parallel_env(two_homes({"defaults.soc_min": 0.1})).reset()[0]
    car, pump = seen["driver"][99:222], seen["cold"][222:]
    away = np.array([0] * 8 + [1] * 10 + [0] * 6)
    floor = [4] * 7 + [32] + [4] * 15 + [20]
    assert car == pytest.approx([*4 * (1 - away), *[0] * 24, *[1] * 24, *away, *floor, 20, 40, 4])
    assert pump == pytest.approx([*np.repeat([1, 0, 3, 3, 0], 24), 0, 0, 1])


def first_day(action, overrides=None, **options):
    env = parallel_env(two_homes(overrides), ["driver"], **options)
    env.reset()
    env.step({"driver": action})
    return env._model.last_day


def test_a_car_follows_its_row_and_still_leaves_charged():
    action = np.zeros((4, 24))
    action[2, 0], action[2, 12], action[2, 23] = 0.5, 1, -0.5  # at noon it is away
    day = first_day(action, {"members.driver.ev_discharge_kw": 2})
    assert day.devices["ev_kw"][0] == pytest.approx([2, 0, 0, 0, 0, 2, 4, 4, *[0] * 15, -1])
    assert not day.cuts.any()


def test_a_heat_pump_follows_its_row():
    sizes = {"heat_pump_kw": 2, "heat_store_kwh": 12, "heat": 3}
    env = parallel_env(two_homes({f"members.cold.{k}": v for k, v in sizes.items()}), ["cold"])
    env.reset()
    action = np.zeros((4, 24))
    action[3] = [1, 0, *[0.5] * 22]
    seen = env.step({"cold": action})[0]["cold"]
    devices = env._model.last_day.devices
    assert devices["heat_pump_stored_kwh"][1] == pytest.approx([9, *[6] * 23])
    assert devices["pond_kw"][1] == pytest.approx(0.5)
    assert seen[-3:] == pytest.approx([6, 12, 2])


def test_devices_that_are_left_out_run_unplanned():
    assert first_day(np.zeros((2, 24)), devices=[]).devices["ev_kw"][0] == pytest.approx(CAR_KW)
    with pytest.raises(PolicyError, match=r"\(4, 24\).*devices=\[\]"):
        first_day(np.zeros((2, 24)))


def test_the_example_learns_to_beat_passive():
    advantage = runpy.run_path(str(ROOT / "docs/examples/learn_battery.py"))["main"]()
    assert (advantage > 1).all()


@pytest.mark.filterwarnings("error::UserWarning")
def test_the_libraries_checkers_pass(scenario):
    parallel_api_test(parallel_env(scenario, step="interval"), num_cycles=80)
    parallel_seed_test(lambda: parallel_env(scenario, ["h0", "h2"], step="interval"))
    for env in (
        member_env(scenario, "h0"),
        member_env(scenario, "h0", step="day"),
        operator_env(scenario),
    ):
        check_env(env, skip_render_check=True)


def test_a_days_rewards_add_up_to_the_gain_of_the_same_policy_in_a_run():
    def choose(seen):
        return np.array([(seen[7] - seen[6]) / 3, -0.5 * (seen[2] > 0.4)])

    keys = {"time.days": 2, "forecast.method": "yesterday", "operator.policy": "marginal-cost"}
    env = member_env(load_scenario(write_street(), keys), "h0")
    seen, rewards, over = env.reset(seed=0)[0], [], False
    while not over:
        seen, reward, _, over, _ = env.step(choose(seen))
        rewards.append(reward)
    save_policy(learned_policy(choose), "street/agent.policy")
    result = run(load_scenario(write_street(), keys | {"members.h0.policy": "agent.policy"}))
    gains = result.table("member_days").query("name == 'h0'")["gain"]
    assert np.reshape(rewards, (2, 24)).sum(axis=1) == pytest.approx(gains.tolist())
    assert np.count_nonzero(rewards) > 24
    assert seen[10] == pytest.approx(result.schedule.query("name == 'h0'")["stored_kwh"].iloc[-1])


def test_the_operator_is_paid_its_profit_less_a_penalty_for_as_long_as_a_tariff_stands():
    keys = {"time.days": 3, "operator.reprice_days": 2}
    env = operator_env(load_scenario(write_street(), keys), penalty=2)
    env.reset(seed=0)
    steps = [env.step(np.ones(3)) for _ in range(2)]

    class Dearest(OperatorPolicy):
        def offer(self, view):
            return None if view.round else view.high

    days = run(load_scenario(write_street(), keys | {"operator.policy": Dearest})).days
    daily = days["operator_profit"] - 2 * (days["bill"] - days["baseline_bill"]).clip(lower=0)
    assert [step[1] for step in steps] == pytest.approx([daily[:2].sum(), daily[2]])
    assert [step[3] for step in steps] == [False, True] and steps[0][4]["guarantee_breach"] > 0
