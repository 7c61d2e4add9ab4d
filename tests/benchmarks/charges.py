"""Shared assets, fees, demand charges and limits against cvxpy + ECOS, and a town with a fee."""

from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.clearing import against_ecos, homes
from benchmarks.measuring import Figure, timed
from gridpact.runs import run
from gridpact.scenarios import load_scenario
from support.charges import charged
from support.coalitions import members_from
from support.reference import ChargedProblem

COUNT = 14
CHARGES = {
    "a demand charge": ({"demand": [0.45]}, 300),
    "limits": ({"export": 0.5, "imports": 2.5}, 300),
    "a fee": ({"fee": np.full(24, 0.06)}, 30),
}


def with_assets():
    """Everyone owns an equal share of a battery and of a roof. cvxpy gets each as one meter."""
    own, tariff = homes(COUNT)
    battery, roof_kw = own.battery.stores, 4 * own.pv_kw.mean(axis=0)

    def meters(players, shares):
        none, rows = 0 * shares, len(players) + 2 * len(shares)
        base_kw = np.zeros((rows, 24))
        base_kw[: len(players)] = own.load.base_kw[players]
        pv_kw = np.vstack([own.pv_kw[players], np.outer([*none, *shares], roof_kw)])
        keys = {
            "battery_kw": [*battery["rated_kw"][players], *(20 * shares), *none],
            "battery_kwh": [*battery["capacity_kwh"][players], *(50 * shares), *none],
            "wear": [*battery["wear"][players], *(0.004 / shares), *(none + 1)],
        }
        return members_from(base_kw, pv_kw, tariff.price, **keys)

    everyone = np.arange(COUNT)
    parts = replace(meters(everyone, np.full(COUNT, 1 / COUNT)), owner_ids=np.tile(everyone, 3))
    return parts, tariff, None, lambda players: meters(players, np.array([len(players) / COUNT]))


def town_with_a_fee():
    def seconds(fee):
        scenario = load_scenario("town", {"population.size": 1000, "sharing.fee": fee})
        return min(timed(lambda: run(scenario, report=False))[0] for _ in range(2))

    plain, charged = seconds(None), seconds(0.03)
    detail = f"{charged:.1f} s against {plain:.1f} s"
    return Figure("town of 1,000, time with a fee", charged / plain, detail, at_most=20)


def measure():
    name = f"all coalitions of {COUNT} with"
    yield from against_ecos(f"{name} two assets", *with_assets(), at_least=300)
    for what, (terms, target) in CHARGES.items():
        given = {key: terms[key] for key in ("fee", "demand") if key in terms}
        members, tariff = charged(*homes(COUNT), **terms)
        baseline = partial(ChargedProblem, **given)
        yield from against_ecos(f"{name} {what}", members, tariff, baseline, at_least=target)
    yield town_with_a_fee()
