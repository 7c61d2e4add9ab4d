"""The follower: it answers each tariff with its coalition's joint schedule."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import TYPE_CHECKING

import mesa
import numpy as np

from gridpact.agents.coordinator_policies import CoordinatorPolicy
from gridpact.agents.member_policies import is_optimal
from gridpact.agents.messages import Message, NetLoad, Party, PriceSignal, TariffOffer
from gridpact.agents.prosumer import Prosumer
from gridpact.market.arrays import Floats, Ints
from gridpact.market.clearing import decisions_in
from gridpact.market.follower import PriceClearing
from gridpact.market.posted import Lineup, cut_to_limits
from gridpact.market.replies import Replies, reply_to
from gridpact.market.schedule import Decisions, Schedule, Tariff

if TYPE_CHECKING:
    from gridpact.agents.model import Microgrid

_WORTH_THREADS = 5000
"""Member-intervals above which a round's tariffs are shared between threads."""


class Coordinator(mesa.Agent):
    """Schedules the prosumers in `members` behind one meter."""

    role = "coordinator"
    model: "Microgrid"

    def __init__(self, model: "Microgrid", policy: CoordinatorPolicy) -> None:
        super().__init__(model)
        self.name, self.policy = "coordinator", policy
        self._inbox: list[NetLoad] = []

    def begin_day(self, members: Sequence[Prosumer]) -> None:
        day, setup = self.model.day, self.model.setup
        self.members = list(members)
        self._limits = day.members.take([member.position for member in members])
        self._posted = np.flatnonzero([not is_optimal(member.policy) for member in members])
        self._minds_price = any(members[k].policy.uses_price for k in self._posted.tolist())
        self._standing: Lineup | None = None
        initial = day.terms.tariff(day.terms.pricing.initial).price
        conic = setup.settings.coordinator.solver == "conic"
        self.follower = self.policy._follower(setup.sharing, conic, initial)

    def receive(self, sender: Party, message: Message) -> None:
        if isinstance(message, NetLoad):
            self._inbox.append(message)
            return
        assert isinstance(message, TariffOffer)
        tariffs = [Tariff(price, message.feed_in) for price in message.prices]
        answer = partial(self._answer, message.wants_slope)
        alone = self.model.post.traced or self._minds_price or not self.follower.compiled
        answers: Iterable[tuple[NetLoad, int]]
        if alone or self._limits.demand.size < _WORTH_THREADS or self._standing is None:
            answers = map(answer, tariffs)
        else:
            answers = self.model.workers.map(answer, tariffs, compiled=True)
        for reply, fell_back in answers:
            self.model.tally.add(1, fell_back)
            self.model.post.send(self, sender, reply)

    def schedule(self, tariff: Tariff) -> tuple[Lineup, Schedule]:
        """Collect the plans that are fixed by `tariff`, and schedule everyone else around them."""
        lineup = self._standing or self._line_up(tariff)
        if not self._minds_price:
            self._standing = lineup
        if self.model.post.traced and isinstance(self.follower, PriceClearing):
            ask = partial(self._ask, lineup)
            return lineup, self.follower.schedule(lineup.effective, tariff, ask)
        return lineup, self.follower.schedule(lineup.effective, tariff)

    def cuts(self, tariff: Tariff) -> Ints:
        """How many intervals of each member's plan for `tariff` could not be carried out."""
        cuts = np.zeros(len(self.members), np.int64)
        cuts[self._posted] = self._cut(PriceSignal(tariff.price, tariff.feed_in, False))[1]
        return cuts

    def _answer(self, wants_slope: bool, tariff: Tariff) -> tuple[NetLoad, int]:
        _, schedule = self.schedule(tariff)
        # A member who plans on the posted tariff moves with it in a way that nobody can derive.
        slopes = schedule.slopes if wants_slope and not self._minds_price else None
        meters = schedule.meter_kw
        net_kw, import_kw = meters.sum(axis=0), np.maximum(meters, 0).sum(axis=0)
        reply = NetLoad(net_kw, schedule.cost, import_kw, schedule.surplus_pv_kw, slopes)
        return reply, schedule.fallbacks

    def _line_up(self, tariff: Tariff) -> Lineup:
        signal = PriceSignal(tariff.price, tariff.feed_in, internal=False)
        if self.model.post.traced and len(self._posted):
            plans = decisions_in(np.array([r.detail for r in self._poll(self._posted, signal)]))
        else:
            plans, _ = self._cut(signal)
        return Lineup(self._limits, self._posted, plans)

    def _cut(self, signal: PriceSignal) -> tuple[Decisions, Ints]:
        plans = Decisions(*np.zeros((3, len(self._posted), self._limits.intervals)))
        for row, k in enumerate(self._posted):
            plans.put([row], self.members[k].propose(signal))
        may_export = self.model.setup.sharing.separable
        return cut_to_limits(self._limits.take(self._posted), plans, may_export)

    def _ask(self, lineup: Lineup, price: Floats, replies: Replies) -> None:
        """Announce an internal price, and gather one reply from each member who follows it."""
        following = np.setdiff1d(np.arange(len(self.members)), self._posted)
        signal = PriceSignal(price, price, internal=True)
        for k, reply in zip(following, self._poll(following, signal), strict=True):
            replies.rows[k], replies.own_cost[k] = reply.detail, reply.cost
        fixed = reply_to(lineup.effective.take(self._posted), price)
        replies.rows[self._posted], replies.own_cost[self._posted] = fixed.rows, fixed.own_cost

    def _poll(self, chosen: Ints, signal: PriceSignal) -> list[NetLoad]:
        self._inbox = []
        for k in chosen:
            self.model.post.send(self, self.members[k], signal)
        return self._inbox
