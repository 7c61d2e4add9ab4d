"""No feasible tariff may beat a proof's bound, in the whole price box or in any cell of it."""

import itertools
import json

import numpy as np
import pytest

from gridpact.agents import Microgrid, Plan, Policy
from gridpact.agents.proving import day_bounds
from gridpact.market.errors import InfeasibleError
from gridpact.market.proof import branching
from gridpact.market.proof.bounding import CellBounds
from gridpact.runs import run
from gridpact.scenarios import InputError, load_scenario
from support.invariants import assert_same
from support.own_devices import QuickDimmer
from support.scenarios import BANDS, FLAT, inline, run_street


class Idle(Policy):
    uses_price = False

    def plan(self, view):
        return Plan(view.base_load_kw)


ENGINE = {"name": "engine", "max_kw": 4, "cost_quadratic": 0.01, "cost_linear": 0.08}
SLOW = {"name": "slow", "max_kw": 3, "min_kw": 0.3, "ramp_kw_per_h": 0.4, "cost_linear": 0.05}
CHOICES = {
    "operator.guarantee": ["none", "bill", "welfare", "revenue"],
    "operator.generators": [[], [ENGINE], [ENGINE, SLOW]],
    "operator.tie_line_kw": [None, None, 9, 30],
    "operator.peak_weight": [0, 0, 0.3],
    "operator.foresight": ["day", "period"],
    "tariff.feed_in": [0.05, 0.05, 0.0, -0.02],
    "tariff.bands": [
        BANDS,
        BANDS,
        [BANDS[0], BANDS[1] | {"hours": ["08:00-21:00"]}],
        [BANDS[0], BANDS[1] | {"grid_price": -0.03}, BANDS[2]],
    ],
    "tariff.demand_charge": [0, 0, 0, 0.3],
    "time.lookahead_hours": [0, 0, 6, 24],
    "time.days": [1, 1, 2],
    "population.coalitions": [{}, {}, {"none": 0.34, "other": 0.33}],
    "population.policies": [{}, {}, {Idle: 0.34}],
    "population.ev_share": [0, 0, 0.5],
    "population.heat_pump_share": [0, 0, 0.5],
    "defaults.shift_share": [0, 0.1],
    "defaults.export_limit_kw": [None, None, None, 0.5],
    "defaults.import_limit_kw": [None, None, None, 6],
    "assets": [[], [], [{"name": "shared", "battery_kw": 3, "battery_kwh": 6, "pv_kw": 4}]],
    "sharing": [{}, {}, {}, {"fee": 0.03}, {"fee": 0.2}, {"incentive": 0.04}],
}
SMALL = {
    "population.size": 3,
    "population.mix": {},
    "population.battery_share": 0.7,
    "population.pv_share": 0.7,
    "operator.sized_for_kw": None,
    "allocation.rule": "equal",
}


def drawn(seed, more=None):
    """The first random scenario from `seed` that allows a proof, as its model and its bounds."""
    rng = np.random.default_rng(seed)
    while True:
        keys = {key: values[rng.integers(len(values))] for key, values in CHOICES.items()}
        try:
            model = Microgrid(
                load_scenario("town", SMALL | keys | {"seed": seed} | (more or {})), workers=1
            )
            model._negotiate()
        except (InputError, InfeasibleError):
            continue
        operator = model._operator
        days = day_bounds(model._context, operator.leader, operator._coordinators)
        if not isinstance(days, str):
            return model, (operator._space("proof"), operator.leader, days)


def assert_cells_hold(model, parts, seed, depth=30, kept=4):
    """Go down into the cells that hold the most feasible tariffs. Return the slack of the last."""
    rng, bounds, pricing = np.random.default_rng(seed), CellBounds(*parts), parts[0].pricing
    cells, slack = bounds.root(10**6), np.nan
    for _ in range(depth):
        cells = bounds.solved(cells, -np.inf if rng.random() < 0.5 else 0.0)[0]
        weights = rng.exponential(size=(len(cells), 2, cells.used.shape[1])) ** 3
        weights *= cells.used[:, None]
        weights /= weights.sum(axis=2, keepdims=True)
        points = np.clip(weights @ cells.corners, pricing.low, pricing.high)
        replies = model.try_tariffs(np.concatenate(points))
        found = np.reshape([r.objective if r.feasible else -np.inf for r in replies], (-1, 2))
        above = (weights @ cells["bounds"][:, :, None])[..., 0] - found
        assert above.min() >= -1e-9 * parts[1].money_scale
        slack = above.min() if np.isfinite(above.min()) else slack
        order = np.argsort(np.isinf(found).sum(axis=1) + rng.random(len(cells)))
        cells = cells.take(order[:kept])
        cells = cells.halved(bounds.slopes(cells))
    return slack / parts[1].money_scale


@pytest.mark.parametrize("seed", [*range(8), *range(9, 16)])
def test_no_tariff_in_a_cell_beats_its_bound(seed):
    assert_cells_hold(*drawn(seed), seed)


@pytest.mark.parametrize(
    "keys", [{"devices": {"dimmer": {"model": QuickDimmer}}}, {"sharing": {"mode": "pooled"}}]
)
def test_nor_does_one_off_the_fast_path(keys):
    plain = {"assets": [], "time.days": 1, "time.lookahead_hours": 0, "population.policies": {}}
    assert_cells_hold(*drawn(1, keys | plain), 1, depth=3, kept=1)


def test_the_bound_closes_in_on_the_objective():
    plain = {"operator.guarantee": "none", "operator.peak_weight": 0, "operator.generators": []}
    assert assert_cells_hold(*drawn(2, plain), 2, depth=36) < 2e-3


@pytest.mark.parametrize("seed", range(102, 107))
def test_no_tariff_on_a_grid_beats_a_proof_that_never_searched(seed, monkeypatch):
    def stays(self, best, worthwhile):
        return best
        yield

    monkeypatch.setattr(branching.BranchAndBound, "_climb", stays)
    model, parts = drawn(seed)
    pricing = parts[0].pricing
    axes = np.linspace(pricing.low, pricing.high, round(600 ** (1 / len(pricing.low)))).T
    replies = model.try_tariffs([pricing.initial, *itertools.product(*axes)])
    if not (feasible := [reply for reply in replies if reply.feasible]):
        pytest.skip("no tariff of this grid is feasible")
    poorest = min(feasible, key=lambda reply: reply.objective)
    with pytest.raises(StopIteration) as end:
        next(branching.BranchAndBound(*parts).prove(poorest, 1e-3, 6000, lambda *_: None))
    assert end.value.value.bound >= max(reply.objective for reply in feasible)
    assert end.value.value.clearings <= 6000


SEARCH = {"operator.policy": "search", "operator.target_gap": 0.001, "time.days": 1}


def test_a_proof_agrees_with_a_tariff_worked_by_hand():
    # A fixed load pays the highest price that is allowed: 24 × 2 × (0.5 − 0.2).
    keys = SEARCH | {"operator.guarantee": "none"}
    found = run(inline({"a": {"load": 2}}, keys, [FLAT[0] | {"max_price": 0.5}])).summary
    assert found["optimality"]["objective"] == pytest.approx(14.4)
    assert 14.4 - 1e-9 <= found["optimality"]["bound"] <= 14.4 * 1.001


def test_a_proof_is_the_same_for_any_number_of_workers():
    keys = SEARCH | {"operator.budget": 8000, "allocation.rule": "dual"}
    one, two = (run_street(keys, count=40, workers=n, report=False) for n in (1, 2))
    assert_same(one, two)
    assert one.summary["optimality"] == two.summary["optimality"]
    assert 0 < one.summary["optimality"]["clearings"] <= 8000


@pytest.mark.parametrize(
    "keys",
    [
        {"members.h0.policy": "price-threshold"},
        {"coordinator.policy": "ordered"},
        {"sharing.keys": "static"},
        {"operator.budget": 2},
    ],
)
def test_where_no_proof_is_possible_a_note_says_why(keys):
    result = run_street(SEARCH | keys, count=2, report=False)
    assert result.summary["optimality"]["bound"] is None
    assert any(note.startswith("No proof") for note in result.notes)


@pytest.mark.parametrize("name", ["needle-a", "needle-b"])
def test_a_proof_finds_the_needle(name, shared):
    expected = json.loads((shared / "cases" / name / "expected.json").read_text("utf-8"))
    keys = {"operator.target_gap": 0.01, "operator.budget": 150_000, "seed": 3}
    found = run(load_scenario(shared / "cases" / name, keys), report=False).summary["optimality"]
    assert found["objective"] >= expected["best_objective"] - 0.002 * expected["initial_bill"]
    assert found["bound"] >= expected["best_objective"]
