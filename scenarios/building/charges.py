"""The charges that come on top of the operator's prices."""

from collections.abc import Callable, Sequence

import numpy as np

from gridpact.market.arrays import Floats
from gridpact.market.charges.base import Charge
from gridpact.market.charges.demand import DemandCharge
from gridpact.market.charges.sharing import SharingFee, SharingIncentive
from gridpact.scenarios.schema.fields import Series
from gridpact.scenarios.schema.settings import Settings


def sharing_key(settings: Settings) -> str | None:
    """The key of the charge on shared energy, if the scenario has one."""
    given = (name for name in ("fee", "incentive") if getattr(settings.sharing, name) is not None)
    return next((f"sharing.{name}" for name in given), None)


def sharing_rate(settings: Settings, read: Callable[[Series, str], Floats]) -> Floats:
    """The fee or the incentive in each interval, which is 0 if there is neither."""
    key = sharing_key(settings) or ""
    return read(getattr(settings.sharing, key.removeprefix("sharing."), 0.0), key)


def lowest_price(settings: Settings, feed_in: Floats, rate: Floats) -> Floats:
    """Below this price of import, members would gain by buying power only to pass it on."""
    return feed_in if settings.sharing.incentive is None else feed_in + rate


def charges_over(
    settings: Settings, rate: Floats, step_h: float, midnights: Sequence[int] = ()
) -> tuple[Charge, ...]:
    """The charges over the intervals of `rate`, in which later days start at `midnights`.

    If the last of those days is cut short, it bears that share of a day's demand charge.
    """
    charges: list[Charge] = []
    if settings.sharing.fee is not None:
        charges.append(SharingFee(rate))
    elif settings.sharing.incentive is not None:
        charges.append(SharingIncentive(0.0 - rate))
    if per_kw := settings.tariff.demand_charge:
        edges, days = (0, *midnights, len(rate)), np.ones(len(midnights) + 1)
        if midnights:
            days[-1] = min(step_h * (edges[-1] - edges[-2]) / 24, 1.0)
        charges.append(DemandCharge(per_kw * days, edges, step_h))
    return tuple(charges)
