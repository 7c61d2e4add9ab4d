"""Gathering the plans of members who make their own, as cheaply as each policy allows."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import cloudpickle
import numpy as np

from gridpact.agents.policies.guard import Guard
from gridpact.agents.policies.member import Policy, built_in_rule, rule_key
from gridpact.agents.policies.plans import Plan, plan_of
from gridpact.agents.policies.views import Calendar, Situation, View
from gridpact.market.arrays import Floats, Ints
from gridpact.market.charges.tariff import Tariff
from gridpact.market.devices.base import Decisions
from gridpact.market.errors import PolicyError
from gridpact.market.execution.parallel import Workers
from gridpact.market.members import Members

_WORTH_SENDING_S = 0.05
_WORTH_STARTING_S = 1.0
"""Processes take a while to start, so policies go there only once they have cost this much."""


@dataclass(frozen=True)
class BoundPolicy:
    """A policy with one day's situation. It needs no model, so it can go to another process."""

    policy: Policy
    situation: Situation
    guard: Guard

    def propose(self, price: Floats, feed_in: Floats) -> Floats:
        """The plan (devices, ..., T), checked but not yet cut to what is possible."""
        plan = self.guard.call(self.policy.plan, View(price, feed_in, self.situation))
        return self.guard.plan(plan, self.situation.members, self.situation.single)

    def adjust(self, price: Floats, feed_in: Floats, offered: Plan) -> Floats:
        """The same for what it makes of a coordinated plan."""
        plan = self.guard.call(self.policy.adjust, View(price, feed_in, self.situation), offered)
        return self.guard.plan(plan, self.situation.members, single=True)

    def on(self, members: Members, row: int) -> "BoundPolicy":
        """The same, if that row of `members` is its member with the worth of the later hours."""
        if self.situation.lookahead is None:
            return self
        valued = replace(self.situation, members=members.take([row]), valued=True)
        return replace(self, situation=valued)


def bids_of(policies: Mapping[int, BoundPolicy], members: Members) -> Callable[[Floats], Decisions]:
    """What `members` would do at an internal price, from their policies by id."""
    bound = [policies[k].on(members, row) for row, k in enumerate(members.ids.tolist())]

    def plans(price: Floats) -> Decisions:
        return members.cut(np.stack([each.propose(price, price) for each in bound], 1), True)[0]

    return plans


def adjusted(
    policies: Mapping[int, BoundPolicy], members: Members, tariff: Tariff, offered: Decisions
) -> Floats:
    """What `members` want (devices, n, T) in place of the plans that they are `offered`."""
    wishes = [
        policies[k].adjust(tariff.price, tariff.feed_in, plan_of(offered.power_kw, row))
        for row, k in enumerate(members.ids.tolist())
    ]
    return np.stack(wishes, axis=1)


class PolicyExecutor:
    """Runs users' policies, in other processes once they prove costly. That changes no result."""

    def __init__(self, workers: Workers) -> None:
        self._workers, self._seconds, self._plans = workers, 0.0, 0

    def propose(self, policies: Sequence[BoundPolicy], tariffs: Sequence[Tariff]) -> Floats:
        """Every policy's plan for every tariff (tariffs, devices, policies, T)."""
        expected = len(policies) * len(tariffs) * self._seconds / max(self._plans, 1)
        costly = expected > _WORTH_SENDING_S and self._seconds + expected > _WORTH_STARTING_S
        if self._workers.count > 1 and costly and (packed := _pack(policies)):
            return self._in_processes(packed, tariffs)
        start = time.perf_counter()
        plans = _propose(policies, tariffs)
        self._seconds += time.perf_counter() - start
        self._plans += len(policies) * len(tariffs)
        return plans

    def _in_processes(self, packed: list[bytes], tariffs: Sequence[Tariff]) -> Floats:
        count = self._workers.count
        if len(packed) >= count:
            jobs = [(packed[part], tariffs) for part in _parts(len(packed), 2 * count)]
        else:
            jobs = [(packed, tariffs[part]) for part in _parts(len(tariffs), 2 * count)]
        plans = list(self._workers.map(_unpack_and_propose, jobs, compiled=False))
        return np.concatenate(plans, axis=2 if len(packed) >= count else 0)


class Planner:
    """Today's plans of `members`, whose `policies` plan on the tariff, worked out in batches.

    `bound(row)` gives a member's policy with its situation. Members who follow the same built-in
    rule are planned in one call.
    """

    def __init__(
        self,
        policies: Sequence[Policy],
        bound: Callable[[int], BoundPolicy],
        members: Members,
        calendar: Calendar,
        may_export: bool,
        executor: PolicyExecutor,
    ) -> None:
        self.members, self._may_export, self._executor = members, may_export, executor
        alike: dict[object, list[int]] = {}
        for row, policy in enumerate(policies):
            rule = built_in_rule(policy)
            key = rule_key(rule) if rule else bool(policy.uses_price)
            alike.setdefault(key, []).append(row)
        self._steady, self._moving = alike.pop(False, []), alike.pop(True, [])
        self._bound = {row: bound(row) for row in (*self._steady, *self._moving)}
        self._blocks = []
        for rows in alike.values():
            rule, situation = (
                built_in_rule(policies[rows[0]]),
                Situation(calendar, members.take(rows), [], False),
            )
            assert rule is not None
            self._blocks.append((rows, BoundPolicy(rule, situation, bound(rows[0]).guard)))
        self._standing: Floats | None = None
        self.smooth = not self._moving
        """Whether a small change of price leaves the plans as they are, nearly everywhere."""
        self.minds_price = bool(self._moving) or any(b.policy.uses_price for _, b in self._blocks)

    def ask(self, tariffs: Sequence[Tariff]) -> Floats:
        """Run users' code for each of `tariffs`. Pass each row on to `plans`."""
        if self._standing is None:
            self._standing = self.block_proposals(tariffs[0])
            self._standing[:, self._steady] = self._own(self._steady, tariffs[:1])[0]
        return self._own(self._moving, tariffs)

    def plans(self, tariff: Tariff, asked: Floats) -> tuple[Decisions, Ints]:
        """Everyone's plan as it can be carried out, and how many intervals of each were cut."""
        assert self._standing is not None
        wanted = self._standing.copy()
        wanted[:, self._moving] = asked
        for rows, block in self._blocks:
            if block.policy.uses_price:
                wanted[:, rows] = block.propose(tariff.price, tariff.feed_in)
        return self.members.cut(wanted, self._may_export)

    def block_proposals(self, tariff: Tariff) -> Floats:
        """The plans (devices, n, T) of the members on built-in rules, with 0 for the others."""
        wanted = np.zeros((len(self.members.devices), *self.members.shape))
        for rows, block in self._blocks:
            wanted[:, rows] = block.propose(tariff.price, tariff.feed_in)
        return wanted

    def check_repeatable(self, tariff: Tariff) -> None:
        """A policy that answers one price in two ways would make every figure meaningless."""
        if not (rows := [*self._steady, *self._moving]):
            return
        moving = self.ask([tariff])[0]
        assert self._standing is not None
        first = np.concatenate([self._standing[:, self._steady], moving], axis=1)
        same = np.isclose(self._own(rows, [tariff])[0], first, 0, 1e-9, equal_nan=True)
        if (differs := ~same.all(axis=(0, 2))).any():
            bound = self._bound[rows[differs.argmax()]]
            remedy = "Draw from view.rng, and change state only in learn"
            if not bound.policy.uses_price:
                remedy += "; if it reads the price, leave uses_price True"
            raise PolicyError(f"{bound.guard.who} gave two different plans for one day. {remedy}.")

    def _own(self, rows: list[int], tariffs: Sequence[Tariff]) -> Floats:
        if not rows:
            return np.zeros((len(tariffs), len(self.members.devices), 0, self.members.intervals))
        return self._executor.propose([self._bound[row] for row in rows], tariffs)


def _propose(policies: Sequence[BoundPolicy], tariffs: Sequence[Tariff]) -> Floats:
    plans = [
        [each.propose(tariff.price, tariff.feed_in) for each in policies] for tariff in tariffs
    ]
    return np.swapaxes(plans, 1, 2)


def _pack(policies: Sequence[BoundPolicy]) -> list[bytes] | None:
    """None if a policy holds something that cannot be copied, and so must stay here."""
    try:
        return [cloudpickle.dumps(policy) for policy in policies]
    except Exception:
        return None


def _unpack_and_propose(job: tuple[list[bytes], Sequence[Tariff]]) -> Floats:
    return _propose([cloudpickle.loads(packed) for packed in job[0]], job[1])


def _parts(count: int, most: int) -> list[slice]:
    size = -(-count // most)
    return [slice(start, start + size) for start in range(0, count, size)]
