import itertools
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose

from gridpact.runs import run
from gridpact.scenarios import InputError, load_scenario
from support.invariants import assert_energy_balances, assert_money_adds_up, assert_same, by_member
from support.scenarios import inline, run_street, write_street

LINE = {"a": {"load": 0, "pv": 4}, "b": {"load": 1}, "c": {"load": 2}}


def cost(result):
    return result.summary["equilibrium"]["coalition_cost"]


@pytest.mark.parametrize(("limits", "slack"), [({}, 1e-9), ({"capacity_kw": 1000}, 1e-5)])
def test_a_complete_graph_reproduces_the_default(limits, slack):
    networked, default = run_street({"network": {"kind": "complete"} | limits}), run_street()
    assert_allclose(
        networked.members["cost_allocated"], default.members["cost_allocated"], atol=slack
    )


@pytest.mark.parametrize("network", [{"edges": []}, {"kind": "ring", "capacity_kw": 0}])
def test_no_usable_edge_reproduces_members_alone(network):
    result = run_street({"network": network})
    assert_allclose(result.members["cost_allocated"], run_street().members["cost_alone"], atol=1e-9)
    assert result.flows.number_of_edges() == 0


def test_more_capacity_and_less_loss_never_cost_more():
    split = {"allocation.rule": "dual"}
    costs = [
        cost(run_street(split | {"network": {"kind": "radial", "capacity_kw": kw, "loss": loss}}))
        for kw, loss in ((0, 0.1), (0.2, 0.1), (0.6, 0.1), (3, 0.1), (3, 0.01), (30, 0))
    ]
    assert (np.diff(costs) < 1e-6).all() and costs[-1] < costs[1] < costs[0]


def test_a_line_of_three_by_hand():
    # a sends 2 kW and exports 2. b uses 1 and passes 1 on, of which 0.9 reach c, who buys 1.1.
    edges = [{"from": "a", "to": "b", "capacity_kw": 2}, {"from": "b", "to": "c", "loss": 0.1}]
    result = run(inline(LINE, {"network.edges": edges}))
    assert cost(result) == pytest.approx(24 * (1.1 * 0.3 - 2 * 0.1))
    first_hour = result.table("lines").head(2)
    assert_allclose(
        first_hour[["kw", "loss_kw", "loading"]], [[2, 0, 1], [1, 0.1, np.nan]], atol=1e-7
    )
    assert_allclose(by_member(result, "internal_price").iloc[0], [0.1, 0.27, 0.3], atol=1e-6)
    # Without b, a and c cannot share: a and b save 0.2 an hour, and all three 0.37.
    assert_allclose(result.members["saving"] / 24, 0.17 / 3 + np.array([0.1, 0.1, 0]), atol=1e-7)


def test_the_dual_split_shares_a_full_lines_rent():
    edges = [{"from": "a", "to": "b", "capacity_kw": 2}, ["b", "c"]]
    result = run(inline(LINE, {"network.edges": edges, "allocation.rule": "dual"}))
    assert_allclose(result.members["saving"] / 24, [0.2, 0.2, 0], atol=1e-6)
    assert result.summary["allocation"]["stability"]["in_core"]


def test_values_are_myersons():
    whole = run_street(count=5).coalitions.set_index("mask")["cost"]
    graph = nx.Graph([(0, 1), (1, 2), (3, 4), (1, 3)])
    result = run_street({"network.edges": nx.relabel_nodes(graph, "h{}".format)}, 5)

    def restricted(members):
        parts = nx.connected_components(graph.subgraph(members))
        return sum(whole[sum(1 << k for k in part)] for part in parts)

    marginals = [
        np.diff([restricted(order[:size]) for size in range(6)])[np.argsort(order)]
        for order in itertools.permutations(range(5))
    ]
    assert_allclose(result.members["cost_allocated"], np.mean(marginals, axis=0), atol=1e-6)


@pytest.mark.parametrize(
    "overrides",
    [
        {"network": {"kind": "small-world", "neighbours": 2, "rewire": 0.5}},
        {"network": {"kind": "ring", "capacity_kw": 0.5, "loss": 0.05}},
        {"network": {"kind": "radial", "loss": 0.05}, "coordinator.policy": "ordered"},
        {
            "network.edges": [["h0", "h1"], {"from": "h2", "to": "h3", "loss": 0.2}],
            "tariff.feed_in": -0.1,
        },
    ],
)
def test_power_balances_at_every_node(overrides):
    result = run_street(overrides | {"allocation.rule": "mid-market"}, 5)
    lines, names = result.table("lines"), result.members["name"]
    arriving = {
        "to": lines["kw"] - lines["loss_kw"] * (lines["kw"] > 0),
        "from": -lines["kw"] - lines["loss_kw"] * (lines["kw"] < 0),
    }
    received = sum(
        kw.groupby([lines["time"], lines[end]]).sum().unstack().reindex(columns=names).fillna(0)
        for end, kw in arriving.items()
    )
    assert_allclose(received, by_member(result, "received_kw"), atol=1e-8)
    traded, dispatch = by_member(result, "net_kw").to_numpy() - received.to_numpy(), result.dispatch
    bill = (
        np.maximum(traded, 0).T @ dispatch["price"] + np.minimum(traded, 0).T @ dispatch["feed_in"]
    )
    assert bill.sum() == pytest.approx(result.summary["equilibrium"]["bill"], abs=1e-6)
    assert not (lines["loading"] > 1).any() and lines["kw"].any()
    assert_energy_balances(result)
    assert_money_adds_up(result)


def test_every_way_of_giving_edges_is_the_same_and_is_saved():
    graph = nx.Graph([("h0", "h1", {"capacity_kw": 0.5}), ("h1", "h2")])
    nx.write_graphml(graph, "edges.graphml")
    Path("edges.csv").write_text("from,to,capacity_kw\nh0,h1,0.5\nh1,h2,\n")
    first = run_street({"network.edges": graph}, 3, out="first", report=False)
    for edges in ("edges.graphml", "edges.csv"):
        assert_same(run_street({"network.edges": edges}, 3), first)
    assert_same(run("first/scenario.toml"), first)


@pytest.mark.parametrize(
    ("network", "fault"),
    [
        ({"edges": [["h0", "hh1"]]}, "no member 'hh1'.*'h1'"),
        ({"edges": [["h0", "h0"]]}, "itself"),
        ({"edges": [["h0", "h1"], ["h1", "h0"]]}, "twice"),
        ({"edges": [["h0", "h1"]], "kind": "ring"}, "both set"),
        ({"loss": 0.1}, "names no graph"),
        ({"kind": "ring", "loss": 1.0}, "less than 1"),
    ],
)
def test_a_faulty_network_is_named(network, fault):
    with pytest.raises(InputError, match=fault):
        load_scenario(write_street(), {"network": network})
