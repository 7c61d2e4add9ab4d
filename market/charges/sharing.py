"""Charges on the energy that one meter of a group gives while another takes it.

Either of them drives a wedge between what a meter pays for a kWh inside the group, and what another
earns for it. Each meter then has a net load of its own, and the group's total no longer says all.
"""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

from gridpact.market.arrays import Floats
from gridpact.market.charges.base import Charge, Readings

_ROUNDING = 1e-12


@dataclass(frozen=True)
class SharingCharge(Charge):
    """A third party collects `rate` (T,) for each shared kWh, or pays it if that is negative."""

    rate: Floats

    basis, to_operator = "shared_kw", False
    netted = True
    """Whether shared energy leaves the operator's bill."""

    def hourly(self, readings: Readings) -> Floats:
        return self.rate * readings.shared_kw

    def marginal_prices(self) -> tuple[float, float]:
        return 0.0, 0.0

    @abstractmethod
    def wedge(self, spread: Floats) -> Floats:
        """What a shared kWh costs the group (T,), if import costs `spread` more than export."""

    @abstractmethod
    def shares(self, spread: Floats) -> Any:
        """The intervals in which energy is shared. In the others, each meter is on its own."""


@dataclass(frozen=True)
class SharingFee(SharingCharge):
    """Shared energy is not billed by the operator, but pays a fee."""

    name = "sharing_fee"

    def wedge(self, spread: Floats) -> Floats:
        return self.rate

    def shares(self, spread: Floats) -> Any:
        return (self.rate < spread - _ROUNDING) | (self.rate == 0)


@dataclass(frozen=True)
class SharingIncentive(SharingCharge):
    """Each meter pays its own bill, and shared energy earns an incentive of −`rate`."""

    name, netted = "sharing_incentive", False

    def wedge(self, spread: Floats) -> Floats:
        return spread + self.rate

    def shares(self, spread: Floats) -> Any:
        return self.rate < 0
