"""The keys that say what members know, and how they change from day to day."""

from typing import Any, Literal

from gridpact.scenarios.limits import MOST_SAMPLES
from gridpact.scenarios.schema.coalition import Graph
from gridpact.scenarios.schema.fields import Name, PolicyName, Section, key

_IN_TIME = (
    "Its correlation falls to 1/e over this time. At 0, every interval has an error of its own, "
    "so the risk shrinks with the step."
)


class Uncertainty(Section):
    """Draws of PV around its forecast. Without this table, the forecast is taken as certain."""

    samples: int = key(1000, "Days drawn.", ge=1, le=MOST_SAMPLES)
    scenarios: int = key(5, "Typical days that the draws are reduced to.", ge=1, le=100)
    correlation: float = key(0.0, "Between any two members' errors in one interval.", ge=0, le=1)
    correlation_hours: float = key(0.0, f"How long an error lasts. {_IN_TIME}", "h", ge=0, le=1000)


class Forecast(Section):
    """What plans are made on. They are settled on the profiles."""

    method: Literal["perfect", "yesterday", "noise"] = key(
        "perfect", "The profiles themselves, the day before, or PV with the paper's error added."
    )
    correlation: float = key(0.0, "For `noise`: between any two members' errors.", ge=0, le=1)
    correlation_hours: float = key(
        0.0, f"For `noise`: how long an error lasts. {_IN_TIME}", "h", ge=0, le=1000
    )


class Membership(Section):
    """Members join, leave and switch coalitions. Without this table, they stay where they are."""

    fee: float = key(0.0, "What a member of a coalition pays besides its share.", "money/day", ge=0)
    inertia: float = key(0.9, "Chance of not reconsidering after a day.", ge=0, le=1)
    memory_days: float = key(7.0, "How long a day's saving is remembered.", "days", ge=1)
    exploration: float = key(0.0, "Chance that one who reconsiders picks at random.", ge=0, le=1)
    coalitions: list[Name] = key([], "Coalitions that exist although nobody starts in them.")
    policy: PolicyName = key(
        "experience", "Who moves where. The keys above, but for `fee`, are for `experience` alone."
    )
    parameters: dict[str, Any] = key({}, "Arguments for the policy.")


class Neighbours(Graph):
    """Whom `view.neighbours` shows. By default, the graph of `[imitation]` or of `[network]`."""


class Imitation(Graph):
    """Members copy the policy of a better-off neighbour. The graph defaults to a small world."""

    rate: float = key(0.1, "Chance of looking at one neighbour after a day.", ge=0, le=1)
    memory_days: float = key(7.0, "How long a day's gain is remembered.", "days", ge=1)
