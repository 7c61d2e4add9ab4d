"""How a member plans its day."""

from abc import ABC, abstractmethod

from gridpact.agents.views import Outcome, Plan, View
from gridpact.market.arrays import Floats
from gridpact.market.follower import PriceClearing
from gridpact.market.members import Members
from gridpact.market.replies import Replies, reply_to
from gridpact.market.schedule import Tariff


class Policy(ABC):
    """A member's behaviour. The scenario's `parameters` are passed to `__init__`."""

    uses_price = True
    """Set this to False if `plan` ignores prices, and it is asked only once a day."""

    @abstractmethod
    def plan(self, view: View) -> Plan:
        """Propose a day. This is called for many what-if prices, and must not change state."""

    def learn(self, outcome: Outcome) -> None:  # noqa: B027
        """Take in how the day went. This is called once a day, and may change state."""


class Optimal(Policy):
    """Takes the cheapest schedule, and follows the coalition's internal price."""

    def plan(self, view: View) -> Plan:
        """The member's cheapest day behind a meter of its own, for subclasses to build on."""
        tariff = Tariff(view.price, view.feed_in)
        best = PriceClearing().schedule(view._situation.member, tariff).decisions
        return Plan(best.load_kw[0], best.battery_kw[0], best.shift_kw[0])

    def _reply(self, member: Members, internal_price: Floats) -> Replies:
        """The cheapest day at one price for buying and selling, with its slope."""
        return reply_to(member, internal_price)


def is_optimal(policy: Policy) -> bool:
    """Whether the coalition may schedule this member as part of its optimum."""
    return type(policy).plan is Optimal.plan
