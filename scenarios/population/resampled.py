"""A population made from measured members.

Each new member is one of them, scaled, and with its load taken from a nearby week so that copies
of one home do not move in step. PV is always the day's own, since all share the weather.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gridpact.market.arrays import Floats, Ints
from gridpact.market.errors import InputError
from gridpact.scenarios.needs import GatheredNeeds, Part
from gridpact.scenarios.population.draws import Draws
from gridpact.scenarios.population.equipment import battery_keys, owners, with_behaviour
from gridpact.scenarios.problems import listing
from gridpact.scenarios.roster import Roster
from gridpact.scenarios.schema.population import Population
from gridpact.scenarios.timeline import Timeline

_WEEKS_AWAY = (-3, -2, -1, 1, 2, 3)
_MOST_NAMED = 10
_SCALED = ("battery_kw", "battery_kwh", "heat_pump_kw", "heat_store_kwh")


@dataclass(frozen=True)
class ResampledProfiles:
    """A day's base load and PV of every copy."""

    weeks: list[tuple[Timeline, Roster]]  # the run's own days come first
    week: Ints
    donor: Ints
    load_scale: Floats
    pv_donor: Ints
    pv_scale: Floats

    def __call__(self, day: int) -> tuple[Floats, Floats]:
        timeline, own = self.weeks[0]
        today, loads = timeline.window(day), [own.profiles(day)[0]]
        for other, roster in self.weeks[1:]:
            try:
                loads.append(today.by_clock(roster.profiles(day)[0], other.window(day)))
            except InputError:
                if day < 0:
                    raise
                loads.append(loads[0])  # after the run, a later week ends before the data does
        return (
            self.load_scale[:, None] * np.array(loads)[self.week, self.donor],
            self.pv_scale[:, None] * own.profiles(day)[1][self.pv_donor],
        )

    def with_pv(self, rows: Ints, pv_kw: Floats) -> "ResampledProfiles":
        """The same, with the PV at `rows` scaled to `pv_kw`. The scale is NaN if there is none."""
        theirs, scale = self.weeks[0][1].keys["pv_kw"][self.pv_donor[rows]], self.pv_scale.copy()
        lacking = np.where(pv_kw > 0, np.nan, 0.0)
        scale[rows] = np.divide(pv_kw, theirs, out=lacking, where=theirs > 0)
        return replace(self, pv_scale=scale)


def resampled_roster(
    population: Population,
    seed: int,
    timeline: Timeline,
    measured: Roster,
    measured_on: Callable[[Timeline], Roster | None],
    notes: list[str],
) -> Roster:
    """`measured_on` gives the same members on other days, or None if the files lack them."""
    unused = {"mix", "annual_kwh", "pv_size", "year_days"} | (
        set() if population.heat_pump_share else {"weather"}
    )
    for key in sorted(population.model_fields_set & unused):
        raise InputError(
            f"population.{key} has no effect when the scenario's own members are resampled. "
            "Remove it, or set population.add = true to add them to a generated population."
        )
    windows = [timeline.window(7 * weeks, timeline.days) for weeks in _WEEKS_AWAY]
    weeks = [(timeline, measured), *((w, r) for w in windows if (r := measured_on(w)))]
    draws, count = Draws(seed, population.size), len(measured.names)
    if len(weeks) == 1 and population.size > count:
        notes.append("The profiles hold no other week, so copies of a member differ only in size.")
    donor = (count * draws.even("kind")).astype(np.int64)
    scale = draws.factor("load", population.load_spread)
    keys = {key: values[donor] for key, values in measured.keys.items()}
    keys |= {key: scale * keys[key] for key in _SCALED}
    mean_kw = scale * measured.mean_load_kw[donor]
    if population.battery_share is not None:
        owns, had = owners(draws, population.battery_share, 0), keys["battery_kwh"] > 0
        for key, drawn in battery_keys(population, draws, mean_kw).items():
            keys[key] = np.where(had, keys[key], drawn) * owns
    pv_donor, pv_scale = _pv_donors(population, draws, measured, donor, scale)
    keys["pv_kw"] = pv_scale * measured.keys["pv_kw"][pv_donor]

    week = (len(weeks) * draws.uniform("week")).astype(np.int64)
    roster = Roster(
        names=tuple(f"{measured.names[d]}_{k + 1}" for k, d in enumerate(donor.tolist())),
        keys=keys,
        policies=[measured.policies[d] for d in donor.tolist()],
        coalitions=[measured.coalitions[d] for d in donor.tolist()],
        profiles=ResampledProfiles(weeks, week, donor, scale, pv_donor, pv_scale),
        mean_load_kw=mean_kw,
        kinds=[measured.names[d] for d in donor.tolist()],
        drawn=population.size,
        needs=GatheredNeeds(keys, [Part(measured.needs, np.arange(len(donor)), donor, scale)]),
        data=[measured.data[d] for d in donor.tolist()],
    )
    notes.append(_resampling_note(measured.names, donor))
    return with_behaviour(roster, population, draws)


def _resampling_note(names: Sequence[str], donor: Ints) -> str:
    copies = np.bincount(donor, minlength=len(names))
    copied = np.flatnonzero(copies).tolist()
    counts = [f"{copies[k]:,} of {names[k]!r}" for k in copied[:_MOST_NAMED]]
    if rest := copied[_MOST_NAMED:]:
        counts.append(f"and {copies[rest].sum():,} of {len(rest):,} other member(s)")
    unused = [name for name, count in zip(names, copies, strict=True) if not count]
    return (
        "The scenario's own members are resampled, so [population] generates none and replaces "
        f"them with scaled copies: {', '.join(counts)}. "
        + (f"There is no copy of {listing(unused)}. " if unused else "")
        + "To add them as they are to a generated population instead, set population.add = true."
    )


def _pv_donors(
    population: Population, draws: Draws, measured: Roster, donor: Ints, scale: Floats
) -> tuple[Ints, Floats]:
    """Whose PV each member takes, and at what scale. A new owner borrows another's profile."""
    if population.pv_share is None:
        return donor, scale
    owns, sunny = owners(draws, population.pv_share, 0), np.flatnonzero(measured.keys["pv_kw"] > 0)
    if not len(sunny):
        if owns.any():
            raise InputError(
                "population.pv_share needs a measured member with PV. Set profiles.pv."
            )
        return donor, 0 * scale
    borrowed = sunny[(len(sunny) * draws.uniform("pv donor")).astype(np.int64)]
    pv_donor, mean_kw = np.where(np.isin(donor, sunny), donor, borrowed), measured.mean_load_kw
    ratio = np.divide(
        mean_kw[donor], mean_kw[pv_donor], out=1 + 0 * scale, where=mean_kw[pv_donor] > 0
    )
    return pv_donor, owns * scale * ratio
