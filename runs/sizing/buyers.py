"""The best sizes for groups of members, each of which buys and shares by itself."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gridpact.market.arrays import Floats, Ints, sum_by
from gridpact.market.charges.breaches import worst_breach
from gridpact.market.clearing.optimum import PriceClearing
from gridpact.market.coalitions import Coalitions
from gridpact.market.errors import InfeasibleError, InputError
from gridpact.market.execution.parallel import Progress, Workers
from gridpact.market.members import Members
from gridpact.market.schedule import Schedule
from gridpact.market.sizing.level_method import LevelMethod
from gridpact.market.sizing.row_costs import costs_at_own_price
from gridpact.scenarios.problems import listing
from gridpact.scenarios.scenario import Scenario
from gridpact.scenarios.sizing.choices import PV, Choices
from gridpact.scenarios.sizing.horizon import Horizon, Meters

_NUDGE = 1e-4
_GROUPS_AT_ONCE, _MOST_STEPS = 64, 400


class Bought(NamedTuple):
    """For each group: its `factors` (groups, choices) on its share, and its cost over all days."""

    factors: Floats
    cost: Floats
    gap: Floats  # by how much other sizes might be cheaper
    converged: bool


@dataclass(frozen=True)
class Buyers:
    """A group holds its members' shares of each asset, and of the limits on that asset's size."""

    scenario: Scenario
    choices: Choices
    horizon: Horizon
    workers: Workers
    progress: Progress

    def best(self, groups: Sequence[Ints], task: str) -> Bought:
        if len(groups) == 1:
            return self._best(groups, lambda _, step, __: self.progress(task, step, None))
        jobs = [groups[k : k + _GROUPS_AT_ONCE] for k in range(0, len(groups), _GROUPS_AT_ONCE)]
        parts = []
        for part in self.workers.map(lambda job: self._best(job, lambda *_: None), jobs, True):
            parts.append(part)
            self.progress(task, len(parts), len(jobs))
        factors, cost, gap = (np.concatenate([part[i] for part in parts]) for i in range(3))
        return Bought(factors, cost, gap, all(part.converged for part in parts))

    def costs(self, groups: Sequence[Ints], factors: Floats, strict: bool = True) -> Floats:
        """The cost of each group at its `factors`. One that passes a limit is an error, or NaN."""
        meters, group = self._meters(groups, factors)
        costs = np.zeros(len(groups))
        for _, schedule in self.schedules(meters, group):
            costs += schedule.bills + np.bincount(group, schedule.own_cost)
            if (breach := worst_breach(schedule.metering)) is None:
                continue
            if strict:
                names = [self.scenario.member_names[k] for k in groups[group[breach.rows[0]]]]
                raise InfeasibleError(
                    f"{self.scenario.label}: {listing(names, 5)} cannot keep to an {breach.key} of "
                    f"{breach.limit_kw:.4g}. Sizing compares with building nothing and with buying "
                    f"alone, so those must keep it too. Raise {breach.key}."
                )
            costs[(schedule.meter_kw > schedule.metering.limits_kw[1] + 1e-5).any(axis=1)] = np.nan
        return costs

    def schedules(
        self, meters: Meters, group: Ints, copied: Ints | None = None
    ) -> Iterator[tuple[Members, Schedule]]:
        """Each stretch's meters, and the schedule of the first of them in their groups.

        Those after them are at other sizes, and start where the meters that they `copied` do.
        """
        rows, groups, before = (
            np.arange(len(group)),
            Coalitions.from_labels(group),
            dict[str, Floats](),
        )
        source = rows if copied is None else np.append(rows, copied)
        capacity = self.horizon.capacity(meters)
        fuller = capacity / np.where(capacity[source] > 0, capacity[source], 1.0)
        for stretch in self.horizon:
            members = self.horizon.lay_out(stretch, meters, before)
            own = members if copied is None else members.take(rows)
            yield members, (schedule := PriceClearing().apart(own, stretch.tariff, groups))
            before = {n: kw[source, -1] for n, kw in own.columns(schedule.decisions).items()}
            before["stored_kwh"] *= fuller

    def _best(self, groups: Sequence[Ints], progress: Progress) -> Bought:
        """The search measures each size by what it costs a day, over the group's money at stake."""
        choices, days = self.choices, self.scenario.timeline.days
        daily = np.array([self._shares(group)[choices.site] for group in groups]) * choices.daily
        free = (daily > 0) & (choices.limits > 0)
        free &= ~(~free @ (choices.needs > 0))  # no capacity where there can be no power
        stake = np.array([self._stakes[group].sum() for group in groups])
        stake = np.maximum(stake, 1e-3 * daily.sum(axis=1)) + 1e-12
        unit = stake[:, None] / np.where(free, daily, 1.0)
        searches = [
            LevelMethod(
                choices.limits[f] / u[f], 1 / u[f], choices.needs[np.ix_(f, f)] * u[f] / u[f, None]
            )
            for u, f in zip(unit, free, strict=True)
        ]
        factors = np.zeros(daily.shape)
        for step in range(_MOST_STEPS):
            if not (going := [i for i, each in enumerate(searches) if each.point is not None]):
                break
            for i in going:
                factors[i, free[i]] = searches[i].point * unit[i, free[i]]
            costs, slopes = self.costs_and_slopes([groups[i] for i in going], factors[going])
            for i, cost, slope in zip(going, costs, slopes, strict=True):
                searches[i].tell(
                    cost / stake[i] / days, (slope * unit[i])[free[i]] / stake[i] / days
                )
                self._require_finite(np.flatnonzero(free[i])[searches[i].endless])
            progress("", step + 1, None)
        for i, search in enumerate(searches):
            factors[i, free[i]] = search.best * unit[i, free[i]]
            at_limit = factors[i] > (1 - 1e-9) * choices.limits
            factors[i] = choices.tidied(np.where(at_limit, choices.limits, factors[i]))
        cost, lowest = self.costs(groups, factors), stake * days * [s.lowest for s in searches]
        gap = np.where(free.any(axis=1), np.maximum(cost - lowest, 0.0), 0.0)
        converged = all(search.converged for search in searches)
        return Bought(factors, cost, gap, converged)

    def costs_and_slopes(self, groups: Sequence[Ints], factors: Floats) -> tuple[Floats, Floats]:
        """Each slope is a central difference in one meter's cost, at the internal price."""
        meters, group = self._meters(groups, factors)
        numbers = self.choices.slots[0][meters.site]
        rows, slots = np.nonzero((numbers >= 0) & (meters.sizes > 0))
        copied, step = np.tile(rows, 2), _NUDGE * meters.sizes[rows, slots]
        source = np.append(np.arange(len(group)), copied)
        sizes = meters.sizes[source]
        sizes[len(group) + np.arange(len(copied)), np.tile(slots, 2)] += np.append(step, -step)
        every, costs = (
            Meters(meters.site[source], meters.share[source], sizes),
            np.zeros(len(source)),
        )
        for members, schedule in self.schedules(every, group, copied):
            assert schedule.internal_price is not None
            costs += costs_at_own_price(
                members, schedule.tariff, group[source], schedule.internal_price
            )
        own, larger, smaller = np.split(costs, [len(group), len(group) + len(rows)])
        slopes = np.zeros(factors.shape)
        slopes[group[rows], numbers[rows, slots]] = (larger - smaller) / (2 * step)
        return sum_by(group, own), slopes

    def _meters(self, groups: Sequence[Ints], factors: Floats) -> tuple[Meters, Ints]:
        """A meter for each member, and one for the group's whole share of each asset."""
        shares = np.array([self._shares(group) for group in groups])
        group, site = np.nonzero(shares)
        sizes = np.column_stack([factors, np.ones(len(groups))])
        sizes = sizes[group[:, None], self.choices.slots[0][site]]
        return Meters(site, shares[group, site], sizes), group

    def of_owners(self, factors: Floats) -> Meters:
        """All members, and each one's part of each asset, as in a run."""
        assets = self.scenario.assets
        sizes = np.append(factors, 1.0)[self.choices.slots[0][assets.site]]
        return Meters(assets.site, assets.share, sizes, assets.owner_ids)

    def _shares(self, group: Ints) -> Floats:
        """The `group`'s share (sites,) of each member and asset."""
        assets = self.scenario.assets
        own = np.bincount(group, minlength=assets.members)
        return np.append(own, assets.shares[group].sum(axis=0))

    @cached_property
    def _stakes(self) -> Floats:
        """About what each member trades in a day."""
        roster, price = self.scenario.roster, np.mean([s.usual_price.mean() for s in self.horizon])
        other_kw = roster.keys["heat_pump_kw"] + roster.keys["pv_kw"] + roster.keys["ev_kwh"] / 10
        return np.asarray(24 * price * (roster.mean_load_kw + 0.1 * other_kw))

    def _require_finite(self, endless: Ints) -> None:
        for choice in (self.choices.each[k] for k in endless[:1]):
            name = self.scenario.assets.sites.names[choice.site]
            what = "PV" if PV in choice.parts else "battery"
            own = f"the {what} of " * (choice.site < self.scenario.assets.members)
            raise InputError(
                f"{self.scenario.label}: {own}{name!r} has no best size, since selling to the "
                f"operator alone pays for any more of it. Set a limit with {choice.limit_key}."
            )
