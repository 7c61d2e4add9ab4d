"""Homes learn when to run their batteries, by the cross-entropy method. Needs the extra `rl`.

Each home picks a battery power for each band of the tariff. It trains on a few days in June, and
is then judged on a week in July against doing nothing, which is the policy `passive`.
"""

import numpy as np

from gridpact.agents.rl import parallel_env
from gridpact.scenarios import load_scenario

SETTINGS = {
    "population.size": 3,
    "population.mix": None,
    "population.battery_share": 1.0,
    "operator.policy": "fixed",
    "allocation.rule": "dual",
    "allocation.stability": False,
}


def episode(env, powers):
    """Each home's reward, when `powers` (homes, bands) go from the cheapest band to the dearest."""
    seen, _ = env.reset(seed=0)
    total = np.zeros(len(env.agents))
    while env.agents:
        actions = {}
        for name, own in zip(env.agents, powers, strict=True):
            _, band = np.unique(seen[name][:24], return_inverse=True)
            actions[name] = np.array([own[band], np.zeros(24)])
        seen, rewards, *_ = env.step(actions)
        total += list(rewards.values())
    return total


def learn(env, rng, generations=6, trials=12, kept=4):
    mean, spread = np.zeros((3, 3)), np.full((3, 3), 0.25)
    for _ in range(generations):
        tried = rng.normal(mean, spread, (trials, 3, 3))
        rewards = np.array([episode(env, powers) for powers in tried])
        best = np.take_along_axis(tried, np.argsort(-rewards, axis=0)[:kept, :, None], axis=0)
        mean, spread = best.mean(axis=0), best.std(axis=0) + 0.02
    return mean


def main():
    june = parallel_env(load_scenario("town", SETTINGS | {"time.days": 3}))
    july = parallel_env(
        load_scenario("town", SETTINGS | {"time.days": 7, "time.start": "2025-07-07"})
    )
    powers = learn(june, np.random.default_rng(0))
    advantage = episode(july, powers) - episode(july, 0 * powers)
    print("Gain over passive in a week that was not trained on:", advantage.round(2))
    return advantage


if __name__ == "__main__":
    main()
