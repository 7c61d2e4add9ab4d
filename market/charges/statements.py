"""Each meter's own part of its group's bill, charge by charge."""

from functools import cached_property

import numpy as np

from gridpact.market.arrays import Floats, sum_by
from gridpact.market.charges.base import Charge, Readings
from gridpact.market.charges.metering import Metering


class Statements:
    """Divides each charge among a group's meters, in proportion to the reading that it falls on.

    A charge on shared energy therefore falls on the meters that receive it, and one on demand on
    those that draw power at the group's peak.
    """

    def __init__(self, metering: Metering) -> None:
        self._metering, self._group = metering, metering.group

    @cached_property
    def readings(self) -> Readings:
        """Of each meter (n, T). Its `shared_kw` is what it receives."""
        metering, sharing = self._metering, self._metering.tariff.sharing
        lone = np.bincount(self._group)[self._group, None] == 1  # lines may bring it power
        net_kw = np.where(lone, metering.meter_kw[self._group], metering.net_kw)
        billed = net_kw - metering.received_kw * (sharing is None or sharing.netted)
        shared = np.maximum(metering.received_kw, 0)
        return Readings(net_kw, np.maximum(billed, 0), np.maximum(-billed, 0), shared)

    @property
    def bills(self) -> Floats:
        """Each meter's part (n,) of all charges."""
        return np.sum(list(self.items().values()), axis=0)

    def hourly(self, charge: Charge) -> Floats:
        """Each meter's part (n, T) of what `charge` comes to an hour."""
        basis = np.maximum(getattr(self.readings, charge.basis), 0) + 1e-200
        each = charge.hourly(self._metering.readings) / sum_by(self._group, basis)
        return basis * each[self._group]

    def items(self) -> dict[str, Floats]:
        """What each meter (n,) pays of each charge in the day, by the charge's name."""
        items: dict[str, Floats] = {}
        for charge in self._metering.tariff.charges:
            paid = self._metering.step_h * self.hourly(charge).sum(axis=1)
            items[charge.name] = items.get(charge.name, 0.0) + paid
        return items
