"""What the course of a file's series tells of it, whatever its name."""

from collections.abc import Sequence

import numpy as np

from gridpact.market.arrays import Floats
from gridpact.scenarios.reading.channels import Channel
from gridpact.scenarios.reading.stamps import DAY_S
from gridpact.scenarios.reading.tracks import looks_cumulative
from gridpact.scenarios.reading.words import KW_PER_UNIT, KWH_PER_UNIT, SUMMARY, fold

_DARK_HOURS = 5
_NIGHT, _NOON = [23, 0, 1, 2], [11, 12]


def amounts(channel: Channel) -> Floats:
    """The readings in the file's order, or the rises of a running total. NaN for a fault."""
    values = np.where(np.isfinite(channel.values), channel.values, np.nan)
    order = np.argsort(channel.group.clock_s, kind="stable")
    if looks_cumulative(values[order]):
        values[order] = np.diff(values[order], append=np.nan)
    return values


def _is_running_total(channel: Channel) -> bool:
    return looks_cumulative(channel.values[np.argsort(channel.group.clock_s, kind="stable")])


def daily_course(channel: Channel) -> str:
    """How a series runs: as the "sun", a "shifted sun" on a distant clock, a "device" or a "load".

    It is "none" if it is always zero. An hour is dark if nine in ten readings are next to nothing.
    """
    values, clock_s = np.abs(np.nan_to_num(amounts(channel))), channel.group.clock_s
    if not values.any():
        return "none"
    live = np.isin(clock_s // DAY_S, clock_s[values > 0] // DAY_S)
    values, hours = values[live], clock_s[live] // 3600 % 24
    lit = values > 0.005 * np.quantile(values[values > 0], 0.8, method="lower")
    counts = np.bincount(hours, minlength=24)
    dark = (np.bincount(hours, lit, 24) <= 0.1 * counts) & ((counts > 0).sum() > 6)
    if np.convolve(np.tile(dark, 2), np.ones(_DARK_HOURS)).max() >= _DARK_HOURS:
        if dark[_NIGHT].sum() > 2 and not dark[_NOON].all():
            return "sun"
        if (channel.group.offset_s == 0).all() or not dark[_NOON].any():
            return "shifted sun"  # and not a solar home's import, which is off at noon
    read = values[np.isfinite(channel.values[live])]
    is_switched = (read == 0).mean() > 0.65 or set(read[:200]) == {0, 1}
    return "device" if is_switched or is_steady(read) else "load"


def is_steady(values: Floats) -> bool:
    """Whether readings are large and hardly change, as a voltage or a meter's number does."""
    read = values[np.isfinite(values)]
    return bool(len(read) and read.std() < 0.02 * read.mean() and read.mean() > 45)


def counts_rows_or_time(channel: Channel) -> bool:
    values, clock_s = np.nan_to_num(channel.values[:50], posinf=-1), channel.group.clock_s[:50]
    is_time = any((np.abs(values / unit - clock_s) < DAY_S).all() for unit in (1, 1e3, 1e9))
    return is_time or bool(len(values) > 9 and values[0] <= 1 and (np.diff(values) == 1).all())


def size_and_swing(channel: Channel) -> tuple[float, float]:
    """The mean reading, and the mean change to the next as a share of that."""
    values = amounts(channel)[:5000]
    values = values[np.isfinite(values)]
    size = float(np.abs(values).sum()) / max(len(values), 1)
    return size, float(np.abs(np.diff(values)).mean()) / size if size and values[1:].size else 0


def is_rough(channel: Channel) -> bool:
    """Whether its steps change as those of a noisy meter do, and not as the weather's."""
    values = amounts(channel)[:5000]
    steps = np.diff(values[np.isfinite(values)])
    return bool(np.abs(np.diff(steps)).sum() > 1.4 * np.abs(steps).sum())


def restarts_daily(channel: Channel) -> bool:
    """Whether readings rise through each day, and fall only once in it."""
    order = np.argsort(channel.group.clock_s, kind="stable")
    steps = np.diff(channel.values[order])
    rises, falls = (steps > 0).sum(), (steps < 0).sum()
    return bool(1 < falls <= np.ptp(channel.group.clock_s) / DAY_S + 1 and rises > 5 * falls)


def is_sum(whole: Channel, parts: Sequence[Channel]) -> bool:
    """By their energy, or as they are written: a register's total may stand still for long."""
    ways = ([np.nansum(read(c)) for c in (whole, *parts)] for read in (amounts, lambda c: c.values))
    return any(np.isclose(total, sum(others), rtol=0.02) for total, *others in ways)


def take_turns(*pair: Channel) -> bool:
    """Whether two series hardly ever run at once, though each does while the other is read."""
    one, other = (channel.group.clock_s[np.abs(amounts(channel)) > 0] for channel in pair)
    if not (len(one) and len(other) and one.min() < other.max() and other.min() < one.max()):
        return False
    return bool(np.isin(one, other).sum() <= 0.05 * min(len(one), len(other)))


def repeats(copy: Channel, original: Channel) -> bool:
    """Whether `copy` is the same reading again: as power, as a total, or at a coarser step."""
    if copy.group is not original.group or original.unit not in KWH_PER_UNIT or not copy.unit:
        return False
    kwh, own = amounts(original) * KWH_PER_UNIT[original.unit], amounts(copy)
    read = np.flatnonzero(np.isfinite(own))
    if copy.unit in KW_PER_UNIT:
        step_h = np.median(np.abs(np.diff(copy.group.clock_s))) / 3600
        own = own * KW_PER_UNIT[copy.unit] * step_h
    elif _is_running_total(copy):
        if _is_running_total(original):
            return False
        own = own * KWH_PER_UNIT[copy.unit]
    elif 2 < len(read) < 0.6 * np.isfinite(kwh).sum():
        kwh, own = np.add.reduceat(np.nan_to_num(kwh), read), own[read] * KWH_PER_UNIT[copy.unit]
    else:
        return False
    # The rise of a total may be booked a row before or after the power that made it.
    apart = min(np.nansum(np.abs(np.roll(kwh, rows) - own)) for rows in (0, 1, -1))
    return bool(apart < 0.05 * np.nansum(kwh))


def stops_during_generation(load: Floats, made: Floats) -> bool:
    """Whether `load` stops while `made` is high, as import does and consumption never."""
    known = np.flatnonzero(np.isfinite(load) & np.isfinite(made))
    known = known[:: 7 if len(known) > 10_000 else 1]  # enough for a median, at all times of day
    load, made = load[known], np.abs(made[known])
    if not (made > 0).any() or not (made == 0).any():
        return False
    high = made >= np.quantile(made[made > 0], 0.8)
    return bool(np.median(load[high]) < 0.01 * np.median(load[made == 0]))


def summaries(channels: Sequence[Channel]) -> list[Channel]:
    """The series whose name says that they sum or average the others, and whose readings do."""
    named = [c for c in channels if SUMMARY.search(fold(c.name))]
    others = [c for c in channels if c not in named] if 0 < len(named) < 10 else []
    if len(others) < 2:
        return []
    kwh = {c: np.nansum(amounts(c)) for c in (*named, *others)}
    total = sum(kwh[c] for c in others)
    return [c for c in named if np.isclose(kwh[c], [total, total / len(others)], 0.005).any()]


def sum_among(channels: Sequence[Channel]) -> Channel | None:
    """A series that is the sum of the others or includes several of them, whatever its name."""
    if len(channels) < 3 or len({channel.group for channel in channels}) > 1:
        return None
    values = channels[0].group.values[:2000, [channel.position for channel in channels]]
    values = values[np.isfinite(values).all(axis=1)]
    largest = int(values.sum(axis=0).argmax())
    whole, others = values[:, largest], np.delete(values, largest, axis=1)
    others = others[:, others.any(axis=0)]
    if others.shape[1] < 2 or len(np.unique(whole)) < 3:
        return None
    fits = np.allclose(whole, others.sum(axis=1), 0.005) or _includes_some(whole, others)
    return channels[largest] if fits else None


def _includes_some(whole: Floats, others: Floats) -> bool:
    """Whether `whole` follows each step of two or more `others` one for one, by least squares."""
    steps, wanted = np.diff(others, axis=0), np.diff(whole)
    if len(steps) < 4 * steps.shape[1] or np.linalg.matrix_rank(steps) < steps.shape[1]:
        return False
    weights = (inverse := np.linalg.pinv(steps)) @ wanted
    errors = np.linalg.norm(inverse, axis=1) * np.std(wanted - steps @ weights)
    inside = (np.abs(weights - 1) < 0.02 + 3 * errors) & (errors < 0.15)
    return bool(inside.sum() > 1 and (1.01 * whole >= others[:, inside].sum(axis=1)).all())
