"""Environments for reinforcement learning: PettingZoo for members, and Gymnasium for one agent."""

from collections.abc import Sequence
from typing import Literal

try:
    import gymnasium
    import pettingzoo
except ImportError as error:
    raise ImportError(
        "gridpact.agents.rl needs PettingZoo. Install gridpact's extra `rl`."
    ) from error

from gridpact.agents.policies.member import Policy
from gridpact.agents.rl.daily import DailyEnvironment
from gridpact.agents.rl.intervals import Chooser, IntervalEnvironment, Learned
from gridpact.agents.rl.members import chosen_devices
from gridpact.agents.rl.operator import OperatorEnvironment
from gridpact.agents.rl.single import SingleMember
from gridpact.market.errors import InputError
from gridpact.scenarios.scenario import Scenario

__all__ = ["learned_policy", "member_env", "operator_env", "parallel_env"]


def parallel_env(
    scenario: Scenario,
    members: Sequence[str] | None = None,
    devices: Sequence[str] | None = None,
    step: Literal["day", "interval"] = "day",
) -> pettingzoo.ParallelEnv:
    """The days of `scenario` as an episode. `members` act, and the others keep their policies.

    An action lies from −1 to 1. It has a part for battery power, one that moves load from its
    lowest through base to its highest, and one for each of `devices`. Over a day, a member's
    rewards add up to its `Outcome.gain`. The manual's page on learning lists the observations.

    Parameters
    ----------
    scenario : Scenario
        What to simulate.
    members : sequence of str, optional
        The members who act. By default, all of them.
    devices : sequence of {"ev", "heat_pump"}, optional
        What they control besides load and battery. By default, those of the two that anyone in the
        scenario owns, in that order. The environment's attribute `devices` lists them.
    step : {"day", "interval"}, default "day"
        With "day", a member plans on forecasts, and an action has the shape (parts, intervals). All
        days must then have the same number of intervals. With "interval", it acts on what happens,
        and an action has the shape (parts,).

    Examples
    --------
    >>> from gridpact.agents.rl import parallel_env
    >>> from gridpact.scenarios import load_scenario
    >>> env = parallel_env(load_scenario("paper", {"operator.policy": "fixed"}), ["office"])
    >>> observations, infos = env.reset(seed=0)
    >>> observations["office"].shape
    (99,)
    """
    _require_loaded(scenario)
    if step not in ("day", "interval"):
        raise InputError(f'step is {step!r}, but must be "day" or "interval".')
    names = list(scenario.member_names if members is None else members)
    kind = DailyEnvironment if step == "day" else IntervalEnvironment
    return kind(scenario, names, chosen_devices(scenario, devices))


def member_env(
    scenario: Scenario,
    member: str,
    devices: Sequence[str] | None = None,
    step: Literal["day", "interval"] = "interval",
) -> gymnasium.Env:
    """The same for one member, as a Gymnasium environment whose actions are flat vectors.

    Parameters
    ----------
    scenario : Scenario
        What to simulate.
    member : str
        The member who acts.
    devices : sequence of {"ev", "heat_pump"}, optional
        As for `parallel_env`.
    step : {"interval", "day"}, default "interval"
        As for `parallel_env`.

    Examples
    --------
    >>> from gridpact.agents.rl import member_env
    >>> from gridpact.scenarios import load_scenario
    >>> env = member_env(load_scenario("paper", {"operator.policy": "fixed"}), "office")
    >>> observation, info = env.reset(seed=0)
    >>> observation, reward, terminated, truncated, info = env.step([0.0, 0.0])
    """
    return SingleMember(parallel_env(scenario, [member], devices, step), member)


def operator_env(scenario: Scenario, penalty: float = 10.0) -> gymnasium.Env:
    """A Gymnasium environment in which the operator learns. One step sets one tariff.

    An action (prices,) from −1 to 1 puts each price between its lowest and its highest, and the
    tariff stands for `operator.reprice_days`. The observation has the members' net load at the
    initial tariff, the grid price and the feed-in, an interval each. The reward is the operator's
    objective over those days, less `penalty` times the money by which the guarantee fails.

    Parameters
    ----------
    scenario : Scenario
        What to simulate. Its `operator.policy` is not used.
    penalty : float, default 10
        What each unit of money beyond the guarantee costs the operator.

    Examples
    --------
    >>> from gridpact.agents.rl import operator_env
    >>> from gridpact.scenarios import load_scenario
    >>> env = operator_env(load_scenario("paper", {"allocation.rule": "dual"}))
    >>> observation, info = env.reset(seed=0)
    >>> env.action_space.shape
    (3,)
    """
    _require_loaded(scenario)
    return OperatorEnvironment(scenario, penalty)


def learned_policy(choose: Chooser, devices: Sequence[str] = ()) -> Policy:
    """A member's policy that acts in any run as an agent of the interval environments does.

    Parameters
    ----------
    choose : callable
        From an observation to an action, such as a trained network.
    devices : sequence of {"ev", "heat_pump"}
        The environment's `devices`.

    Returns
    -------
    Policy
        Give it to a prosumer, or to `save_policy` for use in a scenario.
    """
    return Learned(choose, tuple(devices))


def _require_loaded(scenario: object) -> None:
    if not isinstance(scenario, Scenario):
        raise InputError(f"scenario is {scenario!r}. Pass what load_scenario returned.")
