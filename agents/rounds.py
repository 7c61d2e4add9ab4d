"""The record of how the operator came to a day's tariff."""

from collections.abc import Sequence
from dataclasses import dataclass

from gridpact.market.pricing.dispatch import Dispatcher
from gridpact.market.pricing.reply import Reply
from gridpact.market.proof.branching import Proof


@dataclass(frozen=True)
class Round:
    """One round: who chose its tariffs, how many there were, and the tariff ahead after it."""

    phase: str  # "initial", "policy", "check", "proof" or "held"
    tariffs: int
    judged: Reply  # over all days on which it was judged

    @property
    def leading(self) -> Reply:
        """The part of that which is about today."""
        return self.judged._first_day or self.judged


@dataclass(frozen=True)
class PriceDecision:
    """The operator's `rounds`, of which the last one's leading tariff stands."""

    rounds: Sequence[Round]
    dispatcher: Dispatcher
    searched: bool = False
    converged: bool = True
    notes: Sequence[str] = ()
    proof: Proof | None = None
