"""What agents say to each other, and the post that carries it.

Operator ── TariffOffer ──▶ Coordinator ── PriceSignal ──▶ Prosumers
         ◀─── NetLoad ─────             ◀─── NetLoad ─────
"""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Protocol

import numpy as np

from gridpact.market.arrays import Floats, Records


@dataclass(frozen=True)
class Message:
    """A message cannot be changed once made, and neither can its arrays."""

    def __post_init__(self) -> None:
        for field in fields(self):
            if isinstance(value := getattr(self, field.name), np.ndarray):
                copy = value.copy()
                copy.flags.writeable = False
                object.__setattr__(self, field.name, copy)


@dataclass(frozen=True)
class TariffOffer(Message):
    """Tariffs to reply to, one to a row of `prices` (tariffs, T)."""

    prices: Floats
    feed_in: Floats
    wants_slope: bool


@dataclass(frozen=True)
class PriceSignal(Message):
    """A price to plan for: the posted tariff, or the internal price at which both are equal."""

    price: Floats
    feed_in: Floats
    internal: bool


@dataclass(frozen=True)
class NetLoad(Message):
    """The reply to one price or tariff.

    From a coordinator, `cost` is its members' whole cost, `import_kw` is what their meters take
    in, `surplus_pv_kw` is the part of their export that is PV, and `slopes` (2, T, T) holds the
    derivatives of import and of export by the prices. From a prosumer, `cost` leaves out the
    bill, and `detail` holds its plan and that plan's slope.
    """

    net_kw: Floats
    cost: float
    import_kw: Floats | None = None
    surplus_pv_kw: Floats | None = None
    slopes: Floats | None = None
    detail: Records | None = None


class Party(Protocol):
    name: str
    role: str

    def receive(self, sender: "Party", message: Message) -> None: ...


Listener = Callable[[Party, Party, Message], None]


class Post:
    """Delivers each message at once, and shows it to the listener if there is one."""

    def __init__(self, listener: Listener | None = None) -> None:
        self._listener = listener

    @property
    def traced(self) -> bool:
        """Whether each message must really be sent, so that none may be answered in a batch."""
        return self._listener is not None

    def send(self, sender: Party, recipient: Party, message: Message) -> None:
        if self._listener is not None:
            self._listener(sender, recipient, message)
        recipient.receive(sender, message)
