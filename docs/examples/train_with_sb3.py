"""One home learns to run its battery and load, by PPO. Needs the extra `sb3`.

    python train_with_sb3.py [STEPS]

It trains on four weeks of June, and is saved as home.policy. A scenario then names that file, and
the home is compared with two built-in policies on two weeks of July.
"""

import sys

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from gridpact.agents import save_policy
from gridpact.agents.rl import learned_policy, member_env
from gridpact.runs import run
from gridpact.scenarios import load_scenario

HOME, FILE = "home_1", "home.policy"
STREET = {
    "population.size": 3,
    "population.mix": {},
    "defaults.policy": "passive",
    "operator.policy": "fixed",
    "allocation.rule": "dual",
    "allocation.stability": False,
    "allocation.list_coalitions": False,
    f"members.{HOME}.pv_kw": 4,
    f"members.{HOME}.battery_kw": 3,
    f"members.{HOME}.battery_kwh": 10,
}
JUNE = {"time.start": "2025-06-02", "time.days": 28}
JULY = {"time.start": "2025-07-07", "time.days": 14}


def train(env, steps):
    """A function from an observation to an action. Observations mix units, so they are scaled."""
    scaled = VecNormalize(DummyVecEnv([lambda: env]))
    model = PPO(
        "MlpPolicy",
        scaled,
        learning_rate=1e-3,
        n_steps=768,
        batch_size=128,
        gae_lambda=0.9,
        policy_kwargs={"log_std_init": -1.0},
        seed=0,
        device="cpu",
    )
    network = model.learn(steps).policy
    mean, spread = scaled.obs_rms.mean, np.sqrt(scaled.obs_rms.var + scaled.epsilon)
    limit = scaled.clip_obs

    def choose(observation):  # all that this refers to is saved, so it leaves out the environment
        seen = np.clip((observation - mean) / spread, -limit, limit)
        return network.predict(seen, deterministic=True)[0]

    return choose


def gain_in_july(policy):
    scenario = load_scenario("town", STREET | JULY | {f"members.{HOME}.policy": policy})
    return run(scenario, workers=1, report=False).members.set_index("name").loc[HOME, "gain"]


def main(steps=20_000):
    torch.set_num_threads(1)  # the network is too small to gain from more
    env = member_env(load_scenario("town", STREET | JUNE), HOME)
    check_env(env)
    save_policy(learned_policy(train(env, steps), env.devices), FILE, overwrite=True)
    print(f"The gain of {HOME} over 14 days that it was not trained on:")
    for policy in ("passive", "self-consumption", FILE):
        print(f"  {policy:<18}{gain_in_july(policy):6.2f} USD")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:2]))
