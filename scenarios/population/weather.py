"""A year of weather, and what pvlib makes of it for roofs that face different ways."""

import datetime as dt
import io
import itertools
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from gridpact.market.arrays import Floats
from gridpact.market.errors import InputError
from gridpact.scenarios.inputs import Source

ROOFS = tuple(itertools.product((15, 30, 40), (-70, -35, -10, 10, 35, 70)))
"""Each roof's tilt, and its turn from the equator, in degrees."""
_BUNDLED = "723170TYA.CSV"
_LOSSES = 0.14
_POWER_PER_DEGREE = -0.004


@dataclass(frozen=True)
class Weather:
    """365 days of 24 hours, in local standard time."""

    temperature_c: Floats  # (365, 24)
    pv_per_kw: Floats  # (roofs, 365, 24)

    @staticmethod
    def day_of(date: dt.date) -> int:
        """Any year is laid over this one, and 29 February repeats the 28th."""
        day = 28 if (date.month, date.day) == (2, 29) else date.day
        return dt.date(2001, date.month, day).timetuple().tm_yday - 1


@lru_cache(maxsize=4)
def load_weather(source: Source | None) -> Weather:
    import pvlib  # slow to import

    if source is None:
        source = Source(_BUNDLED, (Path(pvlib.__file__).parent / "data" / _BUNDLED).read_bytes())
    hours, site = _read(source)
    sun = pvlib.solarposition.get_solarposition(hours.index, site["latitude"], site["longitude"])
    facing, yields = 180 if site["latitude"] >= 0 else 0, []
    for tilt, turn in ROOFS:
        light = pvlib.irradiance.get_total_irradiance(
            tilt,
            (facing + turn) % 360,
            *(sun[name].to_numpy() for name in ("apparent_zenith", "azimuth")),
            *(hours[name].to_numpy() for name in ("dni", "ghi", "dhi")),
        )["poa_global"]
        cell_c = pvlib.temperature.faiman(light, hours["temp_air"].to_numpy())
        power = pvlib.pvsystem.pvwatts_dc(light, cell_c, 1.0, _POWER_PER_DEGREE)
        yields.append(np.clip((1 - _LOSSES) * power, 0.0, 1.0))
    return Weather(hours["temp_air"].to_numpy().reshape(365, 24), np.reshape(yields, (-1, 365, 24)))


def _read(source: Source) -> tuple[Any, dict[str, Any]]:
    """The hours of a year, each stamped at its middle, and the site."""
    import pandas as pd
    from pvlib import iotools

    text = source.data.decode("utf-8-sig", errors="replace")
    try:
        if text.startswith("LOCATION"):
            hours, site = iotools.read_epw(io.StringIO(text, newline=None))
        else:
            hours, site = iotools.read_tmy3(io.StringIO(text, newline=None), map_variables=True)
        hours = hours[["ghi", "dni", "dhi", "temp_air"]].astype(float)
    except (ValueError, KeyError, IndexError, TypeError, AttributeError) as error:
        raise InputError(
            f"{source.label} cannot be read as weather ({error}). Give an EPW or a TMY3 file."
        ) from None
    if len(hours) == 366 * 24:
        hours = hours.iloc[np.r_[: 59 * 24, 60 * 24 : 366 * 24]]
    if len(hours) != 365 * 24:
        raise InputError(
            f"{source.label} has {len(hours):,} rows. Give a whole year of hours from 1 January."
        )
    usable = hours[["ghi", "dni", "dhi"]].apply(lambda light: light.between(0, 2000)).all(axis=1)
    usable &= hours["temp_air"].between(-90, 70)
    if not usable.all():
        raise InputError(
            f"{source.label}: the sunlight or temperature of hour {usable.argmin() + 1} of the "
            "year is missing or impossible. Fill it in, or use another file."
        )
    zone = dt.timezone(dt.timedelta(hours=site["TZ"]))
    return hours.set_axis(pd.date_range("2001-01-01 00:30", periods=8760, freq="h", tz=zone)), site
