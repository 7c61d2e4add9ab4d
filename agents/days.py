"""Laying out the days that the agents work on: today, its baseline, and the rest of a period."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from gridpact.agents.acting.members import declarations
from gridpact.agents.context import Context, Foresight
from gridpact.agents.coordinator import Coordinator
from gridpact.agents.prosumer import Prosumer
from gridpact.market.arrays import Floats
from gridpact.market.pricing.period import Period, PeriodDay
from gridpact.market.schedule import Schedule, join_schedules
from gridpact.scenarios.building.periods import judged_days, pricing_over
from gridpact.scenarios.scenario import Day, Scenario


class Left(NamedTuple):
    """What a day leaves to the next. These are the fields of a `DayResult`."""

    devices: Mapping[str, Floats] | None = None
    generation_kw: Floats | None = None
    owned_kwh: Floats | None = None

    @staticmethod
    def by(schedule: Schedule, scenario: Scenario, generation_kw: Floats | None = None) -> "Left":
        columns, assets = schedule.members.columns(schedule.decisions), scenario.assets
        own = {name: values[: assets.members] for name, values in columns.items()}
        return Left(own, generation_kw, assets.by_owner(columns["stored_kwh"][:, -1]))


def lay_out(context: Context, prosumers: Sequence[Prosumer], index: int, left: Left) -> Day:
    """Day `index` as it is forecast today, and as the members declare it."""
    build = partial(context.scenario.day, index, *left, today=context.days_done)
    day = build()
    if told := declarations(context, prosumers, day):
        return replace(build(declared=told), actual=day.actual, undeclared=day)
    return day


def foresee_period(
    context: Context, prosumers: Sequence[Prosumer], coordinators: Sequence[Coordinator], left: Left
) -> Foresight:
    """The days on which today's tariff is judged. Each coordinator gets ready to answer for them.

    Every later day is laid out from where the day before it would end under the initial tariff.
    """
    scenario, today = context.scenario, context.day
    judged, days = judged_days(scenario.prices, today.index, len(today.members)), [today]
    for run in judged.runs:
        for index in run[run.start == today.index :]:
            if index > run.start:
                parts = [coordinator.baseline_of_last_day() for coordinator in coordinators]
                rows = [coordinator.rows for coordinator in coordinators]
                start = Left.by(join_schedules(days[-1].members, rows, parts), scenario)
            else:
                start = left._replace(generation_kw=None)
            days.append(lay_out(context, prosumers, index, start))
            for coordinator in coordinators:
                coordinator.look_at(days[-1], continues=index > run.start)
    pricing, places, keys = pricing_over(scenario.prices, [day.index for day in days])
    last = {run[-1] for run in judged.runs}
    each = [
        PeriodDay(day.terms, place, weight, day.index in last and day.lookahead is not None)
        for day, place, weight in zip(days, places, judged.weights, strict=True)
    ]
    note = ""
    if judged.sampled:
        note = (
            f"The tariff stands for {judged.days} days, and was judged on {len(days)} of them, in "
            f"{len(judged.runs)} stretch(es). Its guarantee and any proof are about those alone, "
            "so another tariff may earn more over all days."
        )
    return Foresight(Period(pricing, each), days, keys, note)
