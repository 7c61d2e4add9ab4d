"""Refusing a plan that passes a limit on import or export, and noting a real day that does."""

import numpy as np

from gridpact.market.charges.breaches import breaches_kw, worst_breach
from gridpact.market.errors import InfeasibleError
from gridpact.market.schedule import Schedule
from gridpact.scenarios.problems import listing
from gridpact.scenarios.scenario import Day, Scenario


def require_within_limits(
    schedule: Schedule, scenario: Scenario, day: Day, what_if_alone: bool = False
) -> None:
    """The cheapest schedule passes a limit only where no other would keep it."""
    if (breach := worst_breach(schedule.metering)) is None:
        return
    owners = np.unique(schedule.members.owner_ids[breach.rows]).tolist()
    who = listing([scenario.member_names[k] for k in owners], 5)
    if (later := breach.interval - len(day.times)) < 0:
        when = f"at {day.times[breach.interval]:%Y-%m-%d %H:%M}"
    else:
        when = f"{later * schedule.members.step_h:g} hours after the end of {day.date}"
    cause = "Its load, its stores and any plan that its policy fixes allow no less."
    if len(owners) > 1:
        cause = "Their loads, their stores and any plans that their policies fix allow no less."
    remedy = f"Raise {breach.key}"
    if (method := scenario.settings.forecast.method) != "perfect":
        cause += f" That is on the forecast ({method!r}), which may differ from the real day."
    if what_if_alone:
        cause += " Its coalition could, but the cost alone is needed to split the saving."
    if what_if_alone and day.index and day.lookahead is not None:
        cause += " Alone, it starts from what the coalition left in its stores the day before."
        remedy += ", or set time.lookahead_hours = 0 so that stores end each day as they began"
    raise InfeasibleError(
        f"{scenario.label}: {when}, {who}{' alone' * what_if_alone} cannot keep to an "
        f"{breach.key} of {breach.limit_kw:.4g}, and would pass it by {breach.kw:.4g} kW. {cause} "
        f"{remedy}."
    )


def breach_kwh(schedule: Schedule) -> float:
    return schedule.members.step_h * float(np.abs(breaches_kw(schedule.metering)).sum())


def breach_notes(schedule: Schedule) -> list[str]:
    """A day that differs from its plan may pass a limit that the plan kept."""
    if (breach := worst_breach(schedule.metering)) is None:
        return []
    return [
        f"Since the day differed from its plan, members passed their {breach.key}. The column "
        "breach_kwh of days.csv says by how much, and no cost is counted for it."
    ]
