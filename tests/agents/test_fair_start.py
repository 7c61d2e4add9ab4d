"""Policies that build on the coordinated schedule, or answer the internal price."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from gridpact.agents import Optimal, Plan, Policy
from gridpact.market.clearing.bidding import Bidders, Bidding
from gridpact.market.clearing.optimum import PriceClearing
from gridpact.market.clearing.replies import decisions_in, reply_to
from gridpact.market.devices.base import LOAD, Decisions
from gridpact.runs import run
from support.coalitions import random_coalition
from support.invariants import assert_energy_balances, assert_money_adds_up, by_member
from support.scenarios import inline, run_street


class Unchanged(Optimal):
    def adjust(self, view, plan):
        return plan


class Bidder(Optimal):
    uses_internal_price = True

    def plan(self, view):
        return super().plan(view)


@pytest.mark.parametrize("policy", [Unchanged, Bidder])
@pytest.mark.parametrize("hours", [0, 24])
def test_a_policy_that_changes_nothing_costs_what_the_optimum_does(policy, hours):
    keys = {"time.days": 2, "time.lookahead_hours": hours}
    result, optimum = run_street(keys | {"defaults.policy": policy}), run_street(keys)
    assert result.converged and not any("coordination" in note for note in result.notes)
    for column in ("cost_allocated", "cost_alone"):
        assert_allclose(result.members[column], optimum.members[column], atol=1e-6)


def test_the_others_are_scheduled_again_around_an_adjustment():
    class NoBattery(Optimal):
        def adjust(self, view, plan):
            return replace(plan, battery_kw=0.0)

    result, optimum = run_street({"members.h0.policy": NoBattery}), run_street()
    assert_energy_balances(result)
    assert_money_adds_up(result)
    charge, before = by_member(result, "charge_kw"), by_member(optimum, "charge_kw")
    assert not charge["h0"].any() and np.abs(charge["h1"] - before["h1"]).max() > 0.1
    assert_allclose(by_member(result, "load_kw")["h0"], by_member(optimum, "load_kw")["h0"], 1e-6)


def reply_of(kind, members, rng):
    """A reply that is continuous and falls with the price."""
    base, skew = members.load.base_kw, rng.normal(size=(24, 24))
    centre, level = rng.uniform(0.1, 0.4, base.shape), rng.uniform(0.6, 1.4)

    def load(kw):
        return members.unplanned() | Decisions({LOAD: kw})

    return {
        "steep": lambda price: load(base * (1 - 0.9 * np.tanh((price - centre) / 1e-3))),
        "kinked": lambda price: load(base * np.clip(1 + 200 * (centre - price), 0, 3)),
        "skew": lambda price: load(base + (0.25 - price) @ (np.eye(24) + skew - skew.T) + 9),
        "root": lambda price: load(base * (1 - np.cbrt(price - centre))),
        "biased": lambda price: decisions_in(reply_to(members, level * price + 0.02), members),
    }[kind]


@settings(max_examples=40)
@given(
    st.integers(0, 10**6),
    st.sampled_from(["steep", "kinked", "skew", "root", "biased"]),
    st.integers(1, 4),
)
def test_clearing_converges_for_any_reply_that_is_continuous_and_falls(seed, kind, count):
    members, tariff = random_coalition(
        seed, 4, pv_scale=5 if kind == "skew" else 1, elasticity=np.nan
    )
    bidders = Bidders(
        np.arange(count), lambda own: reply_of(kind, own, np.random.default_rng(seed))
    )
    assert Bidding(PriceClearing(), bidders).schedule(members, tariff).converged


class Line(Policy):
    uses_internal_price = True

    def plan(self, view):
        return Plan(4 - 10 * view.price)


class Root(Line):
    def plan(self, view):
        return Plan(2 - 4 * np.sign(view.price - 0.2) * np.abs(view.price - 0.2) ** 0.5)


@pytest.mark.parametrize("policy", [Line, Root])
def test_dual_pays_the_price_at_which_a_reply_cleared(policy):
    homes = {"a": {"load": 4, "load_min": 0}, "b": {"load": 0, "pv": 2}}
    result = run(inline(homes, {"members.a.policy": policy, "allocation.rule": "dual"}))
    assert result.converged
    assert_allclose(result.schedule["internal_price"], 0.2, atol=1e-5)
    assert_allclose(result.members["payment"], [9.6, -9.6], atol=1e-3)
