"""Readings that are valid, but unlikely to be true."""

from collections.abc import Iterator, Mapping

import numpy as np

from gridpact.market.arrays import Floats
from gridpact.scenarios.prices import Prices
from gridpact.scenarios.reading.clock import Flags, times_at
from gridpact.scenarios.reading.sampling import Bundle
from gridpact.scenarios.reading.tracks import looks_cumulative

_MOST_NAMED = 12
_DEAD_KW, _DEAD_SHARE = 1e-3, 0.08
_LARGE_KW = 150
"""A mean load that few buildings reach, and that any home does when it is given in W."""
_LEAST_YIELD_KWH_PER_KW = 600
_YEAR_H = 8760


def doubts(bundle: Bundle, installed_kw: Mapping[str, float]) -> Iterator[str]:
    """Warnings about a whole file's load or PV. `installed_kw` is by the series' names."""
    if bundle.kind == "signed":
        return
    if bundle.track.step_s > 3600:
        yield (
            f"{bundle.file.label} has a reading only every {bundle.track.step_s / 3600:g} hours, "
            "so its profile is flat in between. Use hourly or finer readings if there are any."
        )
    kw = bundle.usable()
    known = np.isfinite(kw)
    kw[~known] = 0
    hours = (bundle.track.ends - bundle.track.starts) / 3600
    covered_h = np.maximum(hours @ known, 1e-9)
    mean_kw = hours @ kw / covered_h
    rising = np.array([looks_cumulative(kw[known[:, k], k]) for k in range(kw.shape[1])])
    if rising.any():
        yield (
            f"{_who(bundle, rising)} never falls, like a meter's running total. If it is one, set "
            "cumulative = true beside the file's name."
        )
    if bundle.kind == "pv":
        yield from _pv_doubts(bundle, kw, mean_kw, covered_h, installed_kw)
        return
    dead_h = hours @ (known & (kw < _DEAD_KW))
    if (dead := dead_h > _DEAD_SHARE * covered_h).any():
        yield (
            f"{_who(bundle, dead, dead_h, '{:,.0f} hours')} is under 1 W for long, as from a dead "
            "meter. Leave such members out, or choose days on which the meter works."
        )
    stated = any(channel.unit for channel in bundle.channels) or (bundle.factors != 1).any()
    large = (mean_kw > _LARGE_KW) & ~rising
    if not stated and (large.mean() > 0.5 or (large & (mean_kw > 100 * np.median(mean_kw))).any()):
        yield (
            f"{_who(bundle, large, mean_kw, 'mean {:,.0f} kW')} is very large. If it is in W and "
            f"not kW, set {bundle.options.setting('unit', 'W')}."
        )


def _pv_doubts(
    bundle: Bundle, kw: Floats, mean_kw: Floats, covered_h: Floats, sizes: Mapping[str, float]
) -> Iterator[str]:
    track, peak_kw = bundle.track, kw.max(axis=0)
    clock = times_at(track.starts, bundle.options.run_zone).hour
    night = np.asarray((clock >= 23) | (clock < 3)) & (track.ends - track.starts <= 3600)
    night_kw = kw[night].max(axis=0, initial=0)
    if (lit := night_kw > np.maximum(0.05 * peak_kw, 0.02)).any():
        yield (
            f"{_who(bundle, lit, night_kw, '{:.3g} kW')} is not zero around midnight. Check the "
            "file's time zone, and that load and PV are not swapped."
        )
    size_kw = np.array([sizes.get(channel.name, np.nan) for channel in bundle.channels])
    size_kw[size_kw == 0] = np.nan
    if (above := peak_kw > 1.5 * size_kw).any():
        yield (
            f"{_who(bundle, above, peak_kw, '{:,.4g} kW')} peaks far above pv_kw. Correct it, or "
            f"if the file is in W and not kW, set {bundle.options.setting('unit', 'W')}."
        )
    yearly = _YEAR_H * mean_kw / size_kw
    if (weak := (covered_h > 0.8 * _YEAR_H) & (yearly < _LEAST_YIELD_KWH_PER_KW)).any():
        yield (
            f"{_who(bundle, weak, yearly, '{:.0f} kWh per kW')} yields little in a year, as from a "
            "dead meter or inverter. Check it, or pv_kw."
        )


def price_doubts(prices: Prices) -> Iterator[str]:
    dearest = max(band.price for band in prices.settings.tariff.bands)
    if (mean := np.abs(prices.grid_price).mean()) > 20 * dearest:
        yield (
            f"grid_price averages {mean:.4g}, far above every band's price. If it is per MWh, set "
            "scale = 0.001 beside the file's name."
        )


def _who(bundle: Bundle, chosen: Flags, figures: Floats | None = None, form: str = "") -> str:
    places = np.flatnonzero(chosen).tolist()
    names = ", ".join(
        repr(bundle.channels[k].name) + ("" if figures is None else f" ({form.format(figures[k])})")
        for k in places[:_MOST_NAMED]
    )
    more = f" and {len(places) - _MOST_NAMED:,} more" if len(places) > _MOST_NAMED else ""
    return f"{bundle.file.label}: the {'PV' if bundle.kind == 'pv' else 'load'} of {names}{more}"
