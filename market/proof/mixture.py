"""Several bounds on one cell give a better one, as a weighted mean of them."""

import numpy as np

from gridpact.market.arrays import Floats


def best_mixture(bounds: Floats) -> Floats:
    """For each cell, the mean of several `bounds` (cells, bounds, corners) whose highest is lowest.

    The weights solve a matrix game, by the simplex method on all cells at once. Any weights give a
    valid bound, so nothing rests on how well it is solved.
    """
    count, rows, corners = bounds.shape
    least = bounds.min(axis=(1, 2), keepdims=True)
    span = np.ptp(bounds, axis=(1, 2), keepdims=True) + 1e-300
    table = np.zeros((count, corners + 1, rows + corners + 1))
    table[:, :-1, :rows] = 1 + ((bounds - least) / span).swapaxes(1, 2)
    table[:, :-1, rows:-1], table[:, :-1, -1], table[:, -1, :rows] = np.eye(corners), 1.0, -1.0
    basis = np.tile(rows + np.arange(corners), (count, 1))
    for _ in range(3 * rows):
        if not len(cells := np.flatnonzero(table[:, -1, :-1].min(axis=1) < -1e-12)):
            break
        enters = table[cells, -1, :-1].argmin(axis=1)
        column = table[cells, :, enters]
        room = (np.abs(table[cells, :-1, -1]) + 1e-14) / np.maximum(column[:, :-1], 1e-200)
        leaves = room.argmin(axis=1)
        pivot = table[cells, leaves] / column[np.arange(len(cells)), leaves, None]
        table[cells] -= column[:, :, None] * pivot[:, None]
        table[cells, leaves], basis[cells, leaves] = pivot, enters
    weights = np.zeros((count, rows + corners))
    np.put_along_axis(weights, basis, np.nan_to_num(table[:, :-1, -1]).clip(0, 1), axis=1)
    weights = weights[:, :rows] + 1e-300
    return np.asarray(np.einsum("cb,cbk->ck", weights / weights.sum(axis=1, keepdims=True), bounds))
