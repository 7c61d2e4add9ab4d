"""A new charge is one class, which every scheduler then bills and answers."""

from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np
import pytest

from gridpact.market.charges.base import Charge
from gridpact.market.charges.tariff import Tariff
from gridpact.market.clearing.choice import Setting
from gridpact.market.clearing.optimum import Conic, PriceClearing
from support.coalitions import members_from, random_coalition


@dataclass(frozen=True)
class Levy(Charge):
    per_kwh: float

    def hourly(self, readings):
        return self.per_kwh * readings.bought_kw

    def marginal_prices(self):
        return 0.0, self.per_kwh


@dataclass(frozen=True)
class Penalty(Charge):
    """On the square of import, which no single price expresses."""

    weight: float

    def hourly(self, readings):
        return self.weight * np.maximum(readings.net_kw, 0) ** 2

    def conic(self, imported_kw, exported_kw):
        return self.weight * cp.sum_squares(imported_kw)


@pytest.mark.parametrize("conic", [False, True])
def test_a_charge_on_each_kwh_acts_as_a_higher_price(conic):
    members, tariff = random_coalition(3)
    charged = replace(tariff, further=(Levy(0.07),))
    scheduler = Setting(conic=conic).optimum(members, charged)
    assert isinstance(scheduler, Conic if conic else PriceClearing)
    dearer = PriceClearing().schedule(members, Tariff(tariff.price + 0.07, tariff.feed_in))
    assert scheduler.schedule(members, charged).cost == pytest.approx(dearer.cost, abs=1e-5)


def test_a_charge_with_no_marginal_price_takes_the_conic_path():
    # 2 kWh are needed in the second of two hours. A battery halves the peak for 0.001 of wear each.
    keys = {"battery_kw": 5, "battery_kwh": 10, "charge_efficiency": 1, "discharge_efficiency": 1}
    keys |= {"soc_min": 0.2, "load_min": 1, "load_max": 1, "wear": 0.001}
    tariff = Tariff(np.full(2, 0.3), np.zeros(2), (Penalty(1.0),))
    members = members_from([[0, 2]], [[0, 0]], tariff.price, **keys)
    scheduler = Setting().optimum(members, tariff)
    assert not scheduler.by_price
    assert scheduler.schedule(members, tariff).cost == pytest.approx(0.6 + 2 + 0.002, abs=1e-5)
