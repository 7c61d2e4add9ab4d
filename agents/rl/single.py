"""One member of a parallel environment, as a Gymnasium environment."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box
from pettingzoo import ParallelEnv

from gridpact.agents.rl.members import LARGEST


class SingleMember(gymnasium.Env):
    """Actions and observations are flat vectors of 32-bit floats, as most libraries want them."""

    def __init__(self, parallel: ParallelEnv, member: str) -> None:
        self._parallel, self._member, self.devices = parallel, member, parallel.devices
        self._shape = parallel.action_space(member).shape
        self.action_space = Box(-1, 1, (int(np.prod(self._shape)),), np.float32)
        seen = parallel.observation_space(member).shape
        self.observation_space = Box(-LARGEST, LARGEST, seen, np.float32)

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        observations, infos = self._parallel.reset(seed, options)
        return observations[self._member].astype(np.float32), infos[self._member]

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        if np.shape(action) == self.action_space.shape:
            action = np.reshape(action, self._shape)
        seen, reward, ended, cut, info = (
            part[self._member] for part in self._parallel.step({self._member: action})
        )
        return seen.astype(np.float32), reward, ended, cut, info
