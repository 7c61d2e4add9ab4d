"""The geometry of a proof's cells, against SciPy."""

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.spatial import ConvexHull

from gridpact.market.proof.cells import Cells
from gridpact.market.proof.mixture import best_mixture


@pytest.mark.parametrize(("prices", "most_corners"), [(2, 99), (3, 99), (4, 99), (4, 1)])
def test_halves_fill_their_cell_and_keep_linear_values(prices, most_corners):
    rng = np.random.default_rng(prices)
    cells = Cells.covering(np.zeros(prices), rng.uniform(1, 2, prices), most_corners)
    line, root = rng.normal(size=prices), rng.normal(size=(prices, prices))
    cells.at_corners["value"] = cells.corners @ line
    whole = ConvexHull(cells.corners[0]).volume
    for _ in range(7):
        cells = cells.halved(cells.corners @ root @ root.T)
    parts = [own[used] for own, used in zip(cells.corners, cells.used, strict=True)]
    assert sum(ConvexHull(each, qhull_options="QJ").volume for each in parts) == pytest.approx(
        whole
    )
    np.testing.assert_allclose(cells["value"], cells.corners @ line, atol=1e-12)


def test_the_best_mixture_is_that_of_a_linear_programme():
    bounds = np.random.default_rng(0).normal(size=(40, 4, 8))
    for own, mixed in zip(bounds, best_mixture(bounds), strict=True):
        limits = [(0, 1)] * 4 + [(None, None)]
        rows = np.column_stack([own.T, -np.ones(8)])
        best = linprog([0, 0, 0, 0, 1], rows, np.zeros(8), [[1, 1, 1, 1, 0]], [1], limits)
        assert mixed.max() == pytest.approx(best.fun, abs=1e-9)
