"""A unit that a file writes is converted or refused, and never ignored."""

import networkx as nx
import openpyxl
import pandas as pd
import pytest

from support.meters import H1, assert_says, load_of, read, refusal, rows, write

QUARTERS = pd.date_range("2025-06-13", periods=96, freq="15min")


@pytest.mark.parametrize(
    ("heading", "cell", "key", "value"),
    [
        ("soc_min (%)", "0.5", "soc_min", 0.005),
        ("SOC min %", "15", "soc_min", 0.15),
        ("soc_min [%]", "15%", "soc_min", 0.15),
        ("soc_min\n,%", "15", "soc_min", 0.15),
        ("load_max (%)", "130", "load_max", 1.3),
        ("elasticity (%)", "15", "elasticity", 0.15),
        ("elasticity", "15%", "elasticity", 0.15),
        ("elasticity (-)", "0.3", "elasticity", 0.3),
        ("pv_cost (ct)", "8", "pv_cost", 0.08),
        ("pv_cost (¢/kWh)", "8", "pv_cost", 0.08),
        ("pv_cost", "8 ct/kWh", "pv_cost", 0.08),
        ("pv_cost (EUR/MWh)", "80", "pv_cost", 0.08),
        ("pv_cost (€)", "0.08", "pv_cost", 0.08),
        ("battery_kwh (Wh)", "5000", "battery_kwh", 5),
        ("pv_kw\n,W", "5000", "pv_kw", 5),
        ("PV (kWp)", "5 kWp", "pv_kw", 5),
    ],
)
def test_a_unit_in_a_member_table_is_converted(heading, cell, key, value):
    scenario = read(rows(), members=f"name,{heading}\nh1,{cell}\n")
    assert scenario.roster.keys[key][0] == pytest.approx(value)


@pytest.mark.parametrize(
    "heading", ["battery_kwh (Ah)", "battery_kw (kWh)", "pv_kw (%)", "soc_min (kWh)", "wear (ct/a)"]
)
def test_a_unit_of_something_else_is_refused(heading):
    assert_says(refusal(rows(), members=f"name,{heading}\nh1,0.1\n"), heading, "be converted")


def test_a_spreadsheets_percentage_is_divided_once():
    book = openpyxl.Workbook()
    book.active.append(["name", "soc_min (%)", "soc_start (%)"])
    book.active.append(["h1", 0.15, 50])
    book.active["B2"].number_format = "0%"
    book.save("members.xlsx")
    keys = read(rows(), {"profiles.members": "members.xlsx"}).roster.keys
    assert (keys["soc_min"][0], keys["soc_start"][0]) == (0.15, 0.5)


def test_an_edges_loss_in_percent():
    scenario = read(rows(), {"network.edges": write("e.csv", "From,To,Loss (%)\nh1,h2,0.5\n")})
    assert scenario.lines.loss.tolist() == [0.005]
    assert_says(" ".join(scenario.notes), "'Loss (%)' was converted")


def test_no_edge_attribute_is_dropped_in_silence():
    edges = {"network.edges": "e.graphml"}
    nx.write_graphml(nx.Graph([("h1", "h2", {"limit_kw": 1.0})]), "e.graphml")
    assert_says(refusal(rows(), edges), "'limit_kw'", "'capacity_kw'")
    nx.write_graphml(nx.Graph([("h1", "h2", {"length": 1.0})]), "e.graphml")
    assert_says(" ".join(read(rows(), edges).notes), "'length'", "unused")


@pytest.mark.parametrize(
    ("heading", "name", "kw"),
    [
        ("a (kWh/h)", "a", 1),
        ("a Wh per hour", "a", 0.001),
        ("a (kilowatt-hours)", "a", 4),
        ("a in Kilowattstunden", "a", 4),
        ("a watt hours", "a", 0.004),
        ("a [kW·h]", "a", 4),
        ("a (kWh/15min)", "a", 4),
        ("a (Watt)", "a", 0.001),
        ("a in watts", "a", 0.001),
        ("Mr Watts", "Mr Watts", 1),
        ("Flat 5 kWh", "Flat 5", 4),
        ("5 kW roof (kWh)", "5 kW roof", 4),
        ("5 kW roof Wh", "5 kW roof", 0.004),
    ],
)
def test_a_unit_however_it_is_spelled(heading, name, kw):
    assert load_of(read(rows(QUARTERS, **{heading: [1] * 96}))) == {name: [kw] * 96}


@pytest.mark.parametrize(
    "heading", ["a (MJ)", "a (kWh/day)", "a (kW/h)", "a_watts", "a with 10 kWh battery"]
)
def test_an_unclear_unit_is_not_taken_for_kw(heading):
    table = rows(**{heading: H1})
    assert_says(refusal(table), heading, 'unit = "kWh"')
    scenario = read(table, {"profiles.load": {"file": "load.csv", "unit": "kW"}})
    assert list(load_of(scenario).values()) == [H1]


@pytest.mark.parametrize(("load", "pv"), [("a (whole house)", "a"), ("a_load", "a_pv")])
def test_pv_under_a_like_name_is_not_dropped(load, pv):
    assert_says(refusal(rows(**{load: H1}), pv=rows(**{pv: H1})), f"Did you mean {load!r}?")
