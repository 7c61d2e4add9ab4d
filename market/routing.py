"""The power on each line, once every member's net load is known."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from gridpact.market.arrays import Floats
from gridpact.market.errors import SolverError
from gridpact.market.flows import shared_kw
from gridpact.market.members import Members
from gridpact.market.network import Lines
from gridpact.market.schedule import Decisions, Schedule, Tariff, schedule_of

_TOLL = 1e-6
"""A charge on each line, in units of the highest price, so that power takes no needless way."""


def routed_schedule(
    members: Members, tariff: Tariff, decisions: Decisions, lines: Lines
) -> Schedule:
    """Cost `decisions` with a meter for each member, and the cheapest use of `lines`."""
    apart = schedule_of(members, tariff, decisions, np.arange(len(members)))
    line_kw = _cheapest_flows(lines, apart.total_kw, tariff)
    total_kw = apart.total_kw - lines.inflow_kw(line_kw)
    return replace(
        apart, total_kw=total_kw, line_kw=dict(zip(lines.ids.tolist(), line_kw, strict=True))
    )


def _cheapest_flows(lines: Lines, net_kw: Floats, tariff: Tariff) -> Floats:
    """A linear programme over sending forward, sending back, buying and selling."""
    from scipy.optimize import linprog  # slow to import

    size, intervals = net_kw.shape
    unit_kw, unit_price = float(np.abs(net_kw).max()) or 1.0, float(tariff.price.max()) or 1.0
    nodes = sparse.eye(size)
    balance = sparse.kron(sparse.hstack([*lines.gains(), nodes, -nodes]), sparse.eye(intervals))
    prices = [np.tile(price / unit_price, size) for price in (tariff.price, -tariff.floor)]
    most = np.concatenate([lines.capacity_kw, lines.capacity_kw, np.full(2 * size, np.inf)])
    result = linprog(
        np.concatenate([np.full(2 * len(lines) * intervals, _TOLL), *prices]),
        A_eq=balance,
        b_eq=net_kw.ravel() / unit_kw,
        bounds=np.column_stack([np.zeros(len(most)), most / unit_kw]).repeat(intervals, axis=0),
        options={"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-9},
    )
    if not result.success:
        raise SolverError(
            f"The flows on the network were not solved ({result.message}). Check the units of "
            "its capacities against those of the profiles."
        )
    forward, backward = result.x[: 2 * len(lines) * intervals].reshape(2, len(lines), intervals)
    limit = lines.capacity_kw[:, None]
    return np.clip(unit_kw * (forward - backward), -limit, limit)


def free_flows(lines: Lines, net_kw: Floats) -> Floats:
    """Flows (lines, T) within a connected group that has no limits and no losses.

    Any route costs the same, so power divides as it would among equal wires.
    """
    from scipy.sparse.linalg import splu

    incidence = lines.gains()[0][1:]
    potential = splu(sparse.csc_array(incidence @ incidence.T)).solve(shared_kw(net_kw)[1:])
    return np.asarray(incidence.T @ potential)
