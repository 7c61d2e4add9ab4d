"""Generated heat pumps, whose demand and COP follow the weather.

The COP is When2Heat's curve for air-source heat pumps (Ruhnau et al. 2019, Scientific Data,
doi:10.1038/s41597-019-0199-y). docs/populations.md lists the assumptions that go with it.
"""

from dataclasses import dataclass, replace

import numpy as np

from gridpact.market.arrays import Floats, Ints
from gridpact.scenarios.needs import Part
from gridpact.scenarios.population.draws import Draws
from gridpact.scenarios.population.equipment import deal_out, with_part
from gridpact.scenarios.population.weather import Weather
from gridpact.scenarios.roster import Roster
from gridpact.scenarios.schema.members import MemberKeys
from gridpact.scenarios.timeline import Timeline

_BASE_C = 15.0
_SPACE_PER_DEGREE, _WATER = 0.25, 0.3
"""Thermal kW for each kW of mean base load: per degree below the base, and the mean hot water."""
_BUILDING_SPREAD, _WATER_BY_DAY = 0.25, 0.3
_WATER_BY_HOUR = np.repeat([0.25, 2.0, 0.75, 1.75, 0.5], [6, 3, 9, 4, 2])
_WATER_BY_HOUR /= _WATER_BY_HOUR.mean()
_MARGIN, _STORE_H = 1.1, 2.0

_COP_CURVE, _IN_THE_FIELD = (6.0801, -0.0941, 0.0005), 0.85
_LIFT_K = (15.0, 94.0)
"""The curve is not used below the first, and would rise again above the second."""
_RADIATOR_AT_ZERO_C, _WATER_C = 40.0, 50.0


def air_source_cop(outside_c: Floats, supply_c: Floats | float) -> Floats:
    """The heat per kWh of electricity, when heating water to `supply_c` from the outside air."""
    lift = np.clip(supply_c - outside_c, *_LIFT_K)
    return np.asarray(_IN_THE_FIELD * np.polynomial.polynomial.polyval(lift, _COP_CURVE), float)


@dataclass(frozen=True)
class _Buildings:
    space_kw_per_degree: Floats
    water_kw: Floats
    fixed_cop: float | None

    def demand(self, outside_c: Floats, water: Floats) -> tuple[Floats, Floats]:
        """Heat and COP (n, T), where `water` is the use of hot water against its mean."""
        space_kw = self.space_kw_per_degree[:, None] * np.maximum(_BASE_C - outside_c, 0)
        water_kw = self.water_kw[:, None] * water
        heat_kw, water_cop = space_kw + water_kw, air_source_cop(outside_c, _WATER_C)
        if self.fixed_cop is not None:
            return heat_kw, np.full(heat_kw.shape, self.fixed_cop)
        space_cop = air_source_cop(outside_c, _RADIATOR_AT_ZERO_C - outside_c)
        share = np.divide(space_kw, heat_kw, out=np.zeros(heat_kw.shape), where=heat_kw > 0)
        return heat_kw, 1 / (share / space_cop + (1 - share) / water_cop)


@dataclass(frozen=True)
class _DrawnHeat:
    buildings: _Buildings
    rows: Ints
    draws: Draws
    weather: Weather
    timeline: Timeline

    def __call__(self, day: int) -> dict[str, Floats]:
        today = self.timeline.window(day)
        days, hours, shares = self.weather.hours_of(today)
        use = 1 + _WATER_BY_DAY * (2 * self.draws.uniform(f"hot water {today.start}", 1) - 1)
        late_h = (4 * self.draws.uniform("hot water")).astype(np.int64) - 1
        patterns = today.repeat(_WATER_BY_HOUR[(np.arange(24) - late_h[:, None]) % 24])
        outside_c = self.weather.temperature_c[days, hours] @ shares
        heat_kw, cop = self.buildings.demand(outside_c, use * patterns)
        return {"heat": heat_kw[self.rows], "cop": cop[self.rows]}


def with_heat_pumps(
    roster: Roster,
    share: float,
    defaults: MemberKeys,
    draws: Draws,
    timeline: Timeline,
    weather: Weather,
) -> Roster:
    """Give heat pumps to `share` of the members. An owner who has one already keeps it.

    Each pump meets the coldest hour of the weather together with the highest use of hot water.
    """
    buildings = _buildings(roster, defaults, draws)
    most_water = np.array([(1 + _WATER_BY_DAY) * _WATER_BY_HOUR.max()])
    heat_kw, cop = buildings.demand(np.array([weather.temperature_c.min()]), most_water)
    sizes = {
        "heat_pump_kw": _MARGIN * (heat_kw / cop)[:, 0],
        "heat_store_kwh": _STORE_H * heat_kw[:, 0],
    }
    keys, new = deal_out(roster, draws.even("heat pump") < share, sizes, defaults)
    part = Part(_DrawnHeat(buildings, new, draws, weather, timeline), new)
    return with_part(replace(roster, keys=keys), part)


def drawn_heat(
    roster: Roster,
    rows: Ints,
    defaults: MemberKeys,
    draws: Draws,
    timeline: Timeline,
    weather: Weather,
) -> Part:
    """The needs that the members at `rows` would have had, had they been dealt a heat pump."""
    buildings = _buildings(roster, defaults, draws)
    return Part(_DrawnHeat(buildings, rows, draws, weather, timeline), rows)


def _buildings(roster: Roster, defaults: MemberKeys, draws: Draws) -> _Buildings:
    return _Buildings(
        _SPACE_PER_DEGREE * roster.mean_load_kw * draws.factor("building", _BUILDING_SPREAD),
        _WATER * roster.mean_load_kw,
        defaults.cop if "cop" in defaults.model_fields_set else None,
    )
