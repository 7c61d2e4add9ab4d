"""The coalition's problem in as few lines of cvxpy as will state it.

It shares nothing with the product's conic path, and is the baseline of the benchmarks.
"""

import contextlib
import warnings

import cvxpy as cp
import numpy as np


class LeanProblem:
    """Only the variables that the members need. With `reusable`, prices are parameters."""

    def __init__(self, members, reusable=True):
        self.reusable, self.step_h = reusable, members.step_h
        demand, devices = members.demand, members.devices
        self.rules, self.own = [], 0
        self.net = (demand["low_kw"] - demand["pv_kw"]).sum(axis=0)
        self.constant = devices["fixed_cost"].sum()
        self._add_load(demand)
        if (shifts := devices["shift_share"] > 0).any():
            self._add_shift(demand[shifts], devices[shifts, None])
        if (owns := devices["battery_kw"] > 0).any():
            self._add_batteries(devices[owns, None], members.intervals)
        if reusable:
            self.margin = cp.Parameter(members.intervals, nonneg=True)
            self.floor = cp.Parameter(members.intervals)
            self.problem = self._problem(self.margin, self.floor)

    def solve(self, tariff):
        """The coalition's cost, or None if ECOS gives up."""
        if self.reusable:
            self.margin.value, self.floor.value = tariff.price - tariff.floor, tariff.floor
        else:
            self.problem = self._problem(tariff.price - tariff.floor, tariff.floor)
        with warnings.catch_warnings(), contextlib.suppress(cp.SolverError):
            warnings.simplefilter("ignore")
            self.problem.solve(solver="ECOS")
            return self.step_h * self.problem.value + self.constant
        return None

    def _problem(self, margin, floor):
        return cp.Problem(
            cp.Minimize(margin @ cp.pos(self.net) + floor @ self.net + self.own), self.rules
        )

    def _add_load(self, demand):
        room = demand["high_kw"] - demand["low_kw"]
        if room.any():
            share = cp.Variable(room.shape, bounds=[0, 1])
            size = demand["offset_kw"] + demand["base_kw"]
            inside = (demand["offset_kw"] + demand["low_kw"]) / size + cp.multiply(
                room / size, share
            )
            self.own -= cp.sum(cp.multiply(demand["weight"], cp.log(inside)))
            self.net = self.net + cp.sum(cp.multiply(room, share), axis=0)

    def _add_shift(self, demand, devices):
        shift = cp.Variable(demand.shape)
        self.rules += [cp.abs(shift) <= demand["shift_limit_kw"], cp.sum(shift, axis=1) == 0]
        self.own += cp.sum_squares(cp.multiply(np.sqrt(devices["shift_cost"]), shift))
        self.net = self.net + cp.sum(shift, axis=0)

    def _add_batteries(self, devices, intervals):
        charge, discharge = (cp.Variable((len(devices), intervals), nonneg=True) for _ in range(2))
        stored = cp.multiply(devices["charge_efficiency"], charge)
        stored -= cp.multiply(1 / devices["discharge_efficiency"], discharge)
        level = devices["start_kwh"] + self.step_h * cp.cumsum(stored, axis=1)
        self.rules += [charge <= devices["battery_kw"], discharge <= devices["battery_kw"]]
        self.rules += [level >= devices["floor_kwh"], level <= devices["capacity_kwh"]]
        self.rules.append(level[:, -1:] >= devices["end_kwh"])
        self.own += cp.sum_squares(cp.multiply(np.sqrt(devices["wear"]), charge + discharge))
        if devices["wear_per_kwh"].any():
            self.own += cp.sum(cp.multiply(devices["wear_per_kwh"], charge + discharge))
        self.net = self.net + cp.sum(charge - discharge, axis=0)
