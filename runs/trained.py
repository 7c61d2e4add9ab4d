"""The policies of a finished run, with all that they had learnt by its end."""

import os
from typing import TYPE_CHECKING, Any, Literal, get_args

from gridpact.market.errors import SCENARIO_FAULTS, InputError
from gridpact.market.execution.parallel import Progress, silent
from gridpact.runs.results.journal import Journal
from gridpact.runs.results.result import Result, load_result
from gridpact.runs.runner import check_workers, recall
from gridpact.scenarios import Scenario
from gridpact.scenarios.lengthening import with_days

if TYPE_CHECKING:
    from gridpact.agents.model import Microgrid
    from gridpact.agents.prosumer import Prosumer

Role = Literal["member", "coordinator", "operator", "membership"]
_REWORDED = {
    "extend(folder, days, ": "trained_policies(folder, ",
    "gridpact.runs.extend": "gridpact.runs.trained_policies",
    "Start again with --overwrite.": "Run the scenario again, into another folder.",
}
"""The checks are those of extending and resuming, whose advice does not fit here."""


def trained_policies(
    result: Result | str | os.PathLike[str],
    role: Role = "member",
    *,
    scenario: Scenario | None = None,
    workers: int | None = None,
    progress: Progress = silent,
    prosumer_class: "type[Prosumer] | None" = None,
) -> dict[str, Any]:
    """Rebuild the policies of a finished run, as they stood after learning from its last day.

    A result holds no policy's state. New policies are therefore shown the stored days, and the last
    day is played again to prove that they end where the run did. If any policy of yours has `act`,
    all days are played again. This runs the scenario's Python files, and writes nothing.

    Parameters
    ----------
    result : Result, str or path
        What `run` or `load_result` returned, or the folder of a result.
    role : {"member", "coordinator", "operator", "membership"}, default "member"
        Whose policies to return.
    scenario : Scenario, optional
        The scenario of the run. It is needed only if that had classes or functions that were
        passed from Python, which the folder does not hold.
    workers : int, optional
        The cores to use, by default all of them. They never change a result.
    progress : callable
        Called with a task, how much of it is done, and its total if that is known.
    prosumer_class : type, optional
        The subclass of `Prosumer` that the run had, if any.

    Returns
    -------
    dict
        Each policy under the name of its member, or of its coalition on the last day. That of the
        operator or of membership is under the name of its role. Pass one to `save_policy`.

    Raises
    ------
    GridpactError
        If the run stopped early, another version wrote it, or a day no longer comes out the same.

    Examples
    --------
    >>> from gridpact.runs import run, trained_policies
    >>> from gridpact.scenarios import load_scenario
    >>> small = {"population.size": 3, "time.days": 5, "operator.policy": "fixed"}
    >>> result = run(load_scenario("town", small | {"defaults.policy": "learning"}))
    >>> [int(policy.tries.sum()) for policy in trained_policies(result).values()]
    [5, 5, 5]
    """
    from gridpact.runs.results import extendable

    if role not in get_args(Role):
        raise InputError(f"role is {role!r}, but must be one of {', '.join(get_args(Role))}.")
    if not isinstance(result, Result | str | os.PathLike):
        raise InputError("trained_policies takes the result of one run, or the path of its folder.")
    if not isinstance(scenario, Scenario | None):
        raise InputError(f"scenario is {scenario!r}. Pass what load_scenario returned.")
    check_workers(workers)
    result = result if isinstance(result, Result) else load_result(result)
    folder, summary = result._folder, result.summary
    try:
        extendable.check_summary(summary, prosumer_class, days := summary.get("days", 0))
        scenario = extendable.scenario_of(folder, summary, scenario)
        scenario = scenario if scenario.timeline.days == days else with_days(scenario, days)
        extendable.check_tables(folder, scenario, days)
        journal = Journal(folder, scenario, False, False, prosumer_class)
        return _policies_of(recall(journal, folder, workers, None, progress), role)
    except SCENARIO_FAULTS as error:
        text = str(error)
        for old, new in _REWORDED.items():
            text = text.replace(old, new)
        raise type(error)(f"The policies of {folder} cannot be rebuilt. {text}") from error


def _policies_of(model: "Microgrid", role: Role) -> dict[str, Any]:
    if role == "member":
        return {each.name: each.policy for each in model.prosumers}
    if role == "coordinator":
        return {each.name: each.policy for each in model._active}
    agent = model._operator if role == "operator" else model._membership
    return {} if agent is None else {role: agent.policy}
