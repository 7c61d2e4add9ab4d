"""Generated cars, whose trips vary by member and by day.

docs/populations.md says which of the constants are assumptions, and where the others come from.
"""

from dataclasses import dataclass, replace

import numpy as np

from gridpact.market.arrays import Floats, Ints
from gridpact.scenarios.building.driving import TRIP_KEYS, DailyTrips, trips_from_keys
from gridpact.scenarios.needs import Part
from gridpact.scenarios.population.draws import Draws
from gridpact.scenarios.population.equipment import deal_out, with_part
from gridpact.scenarios.roster import Roster
from gridpact.scenarios.schema.members import MemberKeys
from gridpact.scenarios.timeline import Timeline

_CAPACITY_KWH = (35.0, 85.0)
_SMALL_KWH, _CHARGERS_KW = 45.0, (3.7, 7.4, 11.0)
_KM_A_YEAR, _KWH_PER_KM = 14_500, 0.18
_MEMBER_SPREAD, _DAY_SPREAD = 0.4, 0.5
_LONGEST_TRIP = 0.4
"""The most that a trip takes, as a share of the capacity. The rest is charged on the way."""
_EARLIEST_H, _LATEST_H = 5.0, 22.0


@dataclass(frozen=True)
class _Routine:
    """A kind of day: the chance of a trip, and the mean and spread of its start and length."""

    chance: float
    leaves_h: tuple[float, float]
    lasts_h: tuple[float, float]


_WEEKDAY, _WEEKEND = _Routine(0.85, (7.5, 0.7), (9.5, 1.2)), _Routine(0.65, (11, 1.5), (4.5, 1.5))
_TRIPS_A_YEAR = 365 * (5 * _WEEKDAY.chance + 2 * _WEEKEND.chance) / 7


@dataclass(frozen=True)
class _DrawnTrips:
    draws: Draws
    rows: Ints
    capacity_kwh: Floats
    timeline: Timeline

    def __call__(self, day: int) -> dict[str, Floats]:
        date = self.timeline.date(day)
        routine = _WEEKEND if date.weekday() >= 5 else _WEEKDAY
        habit, today = (self.draws.normal(p, 3)[self.rows].T for p in ("trips", f"trip {date}"))
        leaves_h = routine.leaves_h[0] + routine.leaves_h[1] * (habit[0] + today[0] / 2)
        leaves_h = np.clip(leaves_h, _EARLIEST_H, _LATEST_H - 1)
        lasts_h = routine.lasts_h[0] + routine.lasts_h[1] * (habit[1] + today[1])
        returns_h = np.clip(leaves_h + lasts_h, leaves_h + 1, _LATEST_H)
        spread = _MEMBER_SPREAD * habit[2] + _DAY_SPREAD * today[2]
        factor = np.exp(spread - (_MEMBER_SPREAD**2 + _DAY_SPREAD**2) / 2)  # its mean is 1
        kwh = factor * _KM_A_YEAR * _KWH_PER_KM / _TRIPS_A_YEAR
        kwh = np.minimum(kwh, _LONGEST_TRIP * self.capacity_kwh)
        drives = self.draws.uniform(f"drives {date}")[self.rows] < routine.chance
        leaves_h[~drives] = np.nan
        return DailyTrips(leaves_h, returns_h, drives * kwh, self.timeline)(day)


def with_cars(
    roster: Roster, share: float, defaults: MemberKeys, draws: Draws, timeline: Timeline
) -> Roster:
    """Give cars to `share` of the members. An owner who has one already keeps it."""
    size, charger = draws.uniform("car size", 2).T
    capacity_kwh = np.round(np.interp(size, (0, 1), _CAPACITY_KWH))
    charger_kw = np.array(_CHARGERS_KW)[(charger < 0.5).astype(int) + (capacity_kwh > _SMALL_KWH)]
    sizes = {"ev_kwh": capacity_kwh, "ev_kw": charger_kw}
    keys, new = deal_out(roster, draws.even("car") < share, sizes, defaults, TRIP_KEYS)
    roster = replace(roster, keys=keys)
    if defaults.model_fields_set & set(TRIP_KEYS):
        return with_part(roster, trips_from_keys(roster, new, timeline))
    return with_part(roster, drawn_trips(roster, new, draws, timeline))


def drawn_trips(roster: Roster, rows: Ints, draws: Draws, timeline: Timeline) -> Part:
    """The needs of the cars at `rows`. A member's trips do not depend on who else has a car."""
    return Part(_DrawnTrips(draws, rows, roster.keys["ev_kwh"][rows], timeline), rows)
