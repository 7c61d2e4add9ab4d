"""A member: it answers prices with the net load that its policy plans."""

from collections import deque
from functools import cached_property
from typing import TYPE_CHECKING

import mesa
import numpy as np

from gridpact.agents.guard import Guard
from gridpact.agents.member_policies import Optimal, Policy
from gridpact.agents.messages import Message, NetLoad, Party, PriceSignal
from gridpact.agents.views import Outcome, Situation, View
from gridpact.market.arrays import frozen
from gridpact.market.posted import cut_to_limits
from gridpact.market.replies import REPLY
from gridpact.market.schedule import Decisions, own_costs

if TYPE_CHECKING:
    from gridpact.agents.model import Microgrid

REMEMBERED_DAYS = 28


class Prosumer(mesa.Agent):
    """One member. `outcome` is how its last settled day went."""

    role = "prosumer"
    model: "Microgrid"

    def __init__(self, model: "Microgrid", position: int, policy: Policy, policy_name: str) -> None:
        super().__init__(model)
        self.name = model.setup.member_names[position]
        self.policy, self.policy_name = policy, policy_name
        self.position = position
        self._history: deque[Outcome] = deque(maxlen=REMEMBERED_DAYS)

    @property
    def outcome(self) -> Outcome | None:
        return self._history[-1] if self._history else None

    def receive(self, sender: Party, message: Message) -> None:
        assert isinstance(message, PriceSignal)
        member = self._situation.member
        if message.internal and isinstance(self.policy, Optimal):
            replies = self.policy._reply(member, message.price)
            row, cost = replies.rows[0], replies.own_cost[0]
        else:
            plan, _ = cut_to_limits(
                member, self.propose(message), self.model.setup.sharing.separable
            )
            row, cost = np.zeros(member.intervals, REPLY), own_costs(member, plan)[0]
            row["load_kw"], row["shift_kw"] = plan.load_kw[0], plan.shift_kw[0]
            row["battery_kw"] = plan.battery_kw[0]
            row["net_kw"] = plan.draw_kw[0] - member.demand["pv_kw"][0]
        self.model.post.send(self, sender, NetLoad(row["net_kw"], float(cost), detail=row))

    def propose(self, signal: PriceSignal) -> Decisions:
        """The policy's plan for `signal`, checked but not yet cut to what is possible."""
        guard, view = self._guard(), View(signal.price, signal.feed_in, self._situation)
        return guard.decisions(guard.call(self.policy.plan, view), signal.price.shape)

    def learn(self, outcome: Outcome) -> None:
        """End the day."""
        self._history.append(outcome)
        self._guard().call(self.policy.learn, outcome)
        self.__dict__.pop("_situation", None)

    @cached_property
    def _situation(self) -> Situation:
        day = self.model.day
        return Situation(
            self.name,
            day.index,
            day.date,
            frozen(day.hour),
            tuple(self._history),
            self.model.setup.settings.seed,
            day.members.take([self.position]),
        )

    def _guard(self) -> Guard:
        return Guard(
            f"Policy {self.policy_name!r} of member {self.name!r} on {self.model.day.date}"
        )
