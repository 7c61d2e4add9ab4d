"""The leader: it offers tariffs, round by round, and judges each by the reply to it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import mesa

from gridpact.agents.guard import Guard
from gridpact.agents.messages import Message, NetLoad, Party, TariffOffer
from gridpact.agents.operator_policies import OperatorPolicy, OperatorView
from gridpact.market.arrays import Floats, frozen
from gridpact.market.errors import InfeasibleError
from gridpact.market.leader import Leader, Response, Score
from gridpact.market.search import Field, Rounds, best_of, look_for_deviation
from gridpact.scenarios.chance import generator

if TYPE_CHECKING:
    from gridpact.agents.model import Microgrid

MOST_ROUNDS = 5000
_MOST_CHECKS = 4


@dataclass(frozen=True)
class Round:
    """One round: who chose its tariffs, how many there were, and the tariff ahead after it."""

    phase: str  # "initial", "policy" or "check"
    tariffs: int
    leading: Score


class Operator(mesa.Agent):
    """Sets the prices. `leading` is the tariff that would stand if the day's rounds ended now."""

    role = "operator"
    model: "Microgrid"

    def __init__(self, model: "Microgrid", policy: OperatorPolicy, policy_name: str) -> None:
        super().__init__(model)
        self.name, self.policy, self.policy_name = "operator", policy, policy_name
        self._inbox: list[NetLoad] = []

    def begin_day(self) -> None:
        self.terms = self.model.day.terms
        self.rounds: list[Round] = []
        self.notes: list[str] = []
        self.converged = self.decided = False
        self._best: Score | None = None
        self._phase = "initial"
        self._play = self._play_day()
        self._offer = next(self._play)

    @property
    def leading(self) -> Score:
        return self.rounds[-1].leading

    def receive(self, sender: Party, message: Message) -> None:
        assert isinstance(message, NetLoad)
        self._inbox.append(message)

    def step(self) -> None:
        """Offer this round's tariffs, score the replies, and choose the next round's."""
        responses = self._ask(self._offer)
        if self._phase == "initial":
            self.leader = Leader(self.terms, responses[0])
        scores = [self.leader.score(*pair) for pair in zip(self._offer, responses, strict=True)]
        if self._phase != "initial":
            self._best = best_of(scores if self._best is None else [self._best, *scores])
        leading = self._best if self.policy.searches and self._best else scores[-1]
        self.rounds.append(Round(self._phase, len(scores), leading))
        try:
            self._offer = self._play.send(scores)
        except StopIteration:
            self.decided = True

    def learn(self) -> None:
        self._guard().call(self.policy.learn, self.leading)

    def _ask(self, offer: Floats) -> list[Response]:
        wants_slope = self._phase == "check" or self.policy.wants_slope
        message = TariffOffer(offer[:, self.terms.pricing.slot], self.terms.feed_in, wants_slope)
        self._inbox = []
        self.model.post.send(self, self.model.coordinator, message)
        return [_response(reply) for reply in self._inbox]

    def _play_day(self) -> Rounds[None]:
        scores = yield frozen([self.terms.pricing.initial])
        self._phase = "policy"
        self.converged = yield from self._follow_policy(scores)
        if self.policy.searches and self._best is not None:
            self._phase = "check"
            self.converged &= yield from self._check()
            if not self.leading.feasible and self.leading.served:
                raise InfeasibleError(
                    f"On {self.model.day.date} no tariff within the price limits is feasible. At "
                    f"the nearest, {self.leader.explain(self.leading)}."
                )

    def _follow_policy(self, scores: Sequence[Score]) -> Rounds[bool]:
        """Make the policy's offers. Return whether it stopped of its own accord."""
        pricing, field = self.terms.pricing, self._field("offer")
        initial, low, high = map(frozen, (pricing.initial, pricing.low, pricing.high))
        guard, day = self._guard(), self.model.day.index
        for count in range(MOST_ROUNDS):
            view = OperatorView(
                day,
                count,
                pricing.names,
                pricing.slot,
                initial,
                low,
                high,
                tuple(scores),
                self._best,
                field.rng,
                field,
            )
            if (offer := guard.call(self.policy.offer, view)) is None:
                return True
            scores = yield frozen(field.clip(guard.rows(offer, "prices", len(pricing.names))))
        self.notes.append(f"The operator's policy had not stopped after {MOST_ROUNDS} rounds.")
        return False

    def _check(self) -> Rounds[bool]:
        """Look for a deviation that pays, and adopt it. Return whether none is left."""
        field = self._field("check")
        for _ in range(_MOST_CHECKS):
            before = self.leading
            yield from look_for_deviation(field, before)
            if not field.pays(self.leading, before):
                return True
            reached = f"{before.objective:.6g}" if before.feasible else "no feasible tariff"
            self.notes.append(
                f"The check for deviations raised the objective from {reached}, where policy "
                f"{self.policy_name!r} had left it, to {self.leading.objective:.6g}. "
                "The better tariff stands, and was checked in turn."
            )
        self.notes.append("Every check found a better tariff, so this one may not be the best.")
        return False

    def _field(self, purpose: str) -> Field:
        rng = generator(self.model.setup.settings.seed, purpose, self.model.day.index)
        return Field(self.terms.pricing, self.leader.money, rng)

    def _guard(self) -> Guard:
        return Guard(f"Policy {self.policy_name!r} of the operator on {self.model.day.date}")


def _response(reply: NetLoad) -> Response:
    assert reply.import_kw is not None and reply.surplus_pv_kw is not None
    return Response(reply.net_kw, reply.import_kw, reply.surplus_pv_kw, reply.cost, reply.slopes)
