"""The cells into which a proof cuts the price box. Each is the convex hull of its corners.

Stores swing from one band to another where two prices pass each other, so the members' cost bends
sharply across such a tie and hardly along it. A cell is therefore cut in whichever direction the
cost bends most, and grows thin across a tie while it stays long along it. With many prices a box
has too many corners, and the cells are simplices that are cut through one edge.
"""

import itertools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gridpact.market.arrays import Floats, Ints

_MOST_BOXED = 6
_FACES = 48


@dataclass(frozen=True)
class Cells:
    """C polytopes with up to K corners. One with fewer repeats its first, which is then unused."""

    dimensions: int  # the prices that are not fixed
    corners: Floats  # (C, K, prices)
    used: Any  # (C, K)
    faces: Any  # (C, K, faces), on which each corner lies. It is all true for a simplex.
    at_corners: dict[str, Floats]  # each (C, K, ...), and taken as linear along an edge
    of_cell: dict[str, Floats]  # each (C,)

    @staticmethod
    def covering(low: Floats, high: Floats, most_corners: float) -> "Cells":
        """One cell that holds every tariff from `low` to `high`. A simplex holds others too."""
        steps = np.diag(high - low)[high > low]
        if 1 < len(steps) <= _MOST_BOXED and 2 ** len(steps) <= most_corners:
            bits = np.array(list(itertools.product((False, True), repeat=len(steps))))
            faces = np.pad(np.hstack([bits, ~bits]), ((0, 0), (0, _FACES - 2 * len(steps))))
            corners = low + bits @ steps
        else:
            corners = low + np.vstack([0 * low, len(steps) * steps])
            faces = np.ones((len(corners), 1), bool)
        used = np.ones((1, len(corners)), bool)
        return Cells(len(steps), corners[None], used, faces[None], {}, {})

    def __len__(self) -> int:
        return len(self.corners)

    def __getitem__(self, name: str) -> Floats:
        return self.of_cell[name] if name in self.of_cell else self.at_corners[name]

    def mean(self, values: Floats) -> Floats:
        """Of `values` (C, K, ...) over each cell's corners."""
        weights = self.used / self.used.sum(axis=1, keepdims=True)
        return np.asarray(np.einsum("ck,ck...->c...", weights, values))

    def take(self, rows: Any) -> "Cells":
        cells = self._map(lambda values: values[rows])
        width = cells.used.sum(axis=1).max(initial=1)
        of_cell = {name: values[rows] for name, values in self.of_cell.items()}
        return replace(cells._map(lambda values: values[:, :width]), of_cell=of_cell)

    def join(self, other: "Cells") -> "Cells":
        width = max(self.used.shape[1], other.used.shape[1])
        first, second = self._widened(width), other._widened(width)
        return Cells(
            self.dimensions,
            np.concatenate([first.corners, second.corners]),
            np.concatenate([first.used, second.used]),
            np.concatenate([first.faces, second.faces]),
            {name: np.concatenate([first[name], second[name]]) for name in self.at_corners},
            {name: np.concatenate([first[name], second[name]]) for name in self.of_cell},
        )

    def bends(self, slopes: Floats) -> Floats:
        """For each two corners (C, K, K), the step between them times the change in `slopes`."""
        products = (slopes - slopes[:, :1]) @ (self.corners - self.corners[:, :1]).swapaxes(1, 2)
        own = np.diagonal(products, axis1=1, axis2=2)
        return np.abs(own[:, None] + own[:, :, None] - products - products.swapaxes(1, 2))

    def middle(self, slopes: Floats) -> Floats:
        """Weights (C, K) of about the point from which the farthest corner is nearest."""
        weights, bends = self.used / self.used.sum(axis=1, keepdims=True), self.bends(slopes)
        for step in range(4, 20):
            farthest = np.einsum("cjk,ck->cj", bends, weights).argmax(axis=1)
            weights *= 1 - 1 / step
            weights[np.arange(len(self)), farthest] += 1 / step
        return np.asarray(weights)

    def halved(self, slopes: Floats) -> "Cells":
        """Cut each across its principal axis, with lengths as `bends` measures them."""
        rows, width = np.arange(len(self)), self.used.shape[1]
        first, second = np.divmod(self.bends(slopes).reshape(len(self), -1).argmax(axis=1), width)
        if self.faces.shape[2] == 1:
            side = 1.0 * (np.arange(width) == first[:, None]) - (
                np.arange(width) == second[:, None]
            )
        else:
            spread = self.used[:, :, None] * (slopes - self.mean(slopes)[:, None])
            offset = self.corners - self.mean(self.corners)[:, None]
            side = np.einsum("ckp,cp->ck", offset, slopes[rows, first] - slopes[rows, second])
            for _ in range(8):
                side /= np.abs(side).max(axis=1, keepdims=True) + 1e-300
                side = np.einsum("ckp,cp->ck", offset, np.einsum("ck,ckp->cp", side, spread))
            # A little off the middle, so that the cut meets no corner of a regular cell.
            side -= (0.5003 * side.max(axis=1) + 0.4997 * side.min(axis=1))[:, None]
        return self._below(side).join(self._below(-side))

    def _below(self, side: Floats) -> "Cells":
        """The part of each cell in which a linear function, given at the corners, is at most 0."""
        count, faces = len(self), self.faces.astype(np.float32)
        dimensions = self.dimensions if self.faces.shape[2] > 1 else 0
        edges = faces @ faces.swapaxes(1, 2) >= dimensions - 1
        edges &= (self.used & (side < 0))[:, :, None] & (self.used & (side > 0))[:, None]
        edges |= np.eye(side.shape[1], dtype=bool) & (self.used & (side <= 0))[:, None]
        cell, tail, head = np.nonzero(edges)
        share = side[cell, tail] / np.where(
            tail == head, np.inf, side[cell, tail] - side[cell, head]
        )
        sizes = np.bincount(cell, minlength=count)
        used = np.arange(sizes.max()) < sizes[:, None]
        place: Ints = (sizes.cumsum() - sizes)[:, None] + used * np.arange(sizes.max())

        def between(values: Floats) -> Floats:
            part = share.reshape(-1, *[1] * (values.ndim - 2))
            return np.asarray(values[cell, tail] + part * (values[cell, head] - values[cell, tail]))

        on = self.faces[cell, tail] & self.faces[cell, head]
        on[np.arange(len(on)), self.faces.any(axis=1).argmin(axis=1)[cell]] |= side[cell, head] >= 0
        at_corners = {name: between(values)[place] for name, values in self.at_corners.items()}
        corners = between(self.corners)[place]
        return Cells(self.dimensions, corners, used, on[place], at_corners, self.of_cell)

    def _widened(self, width: int) -> "Cells":
        if (known := self.used.shape[1]) == width:
            return self
        place = np.arange(width) * (np.arange(width) < known)
        cells = self._map(lambda values: values[:, place])
        return replace(cells, used=cells.used & (np.arange(width) < known))

    def _map(self, change: Any) -> "Cells":
        at_corners = {name: change(values) for name, values in self.at_corners.items()}
        shape = (change(self.corners), change(self.used), change(self.faces))
        return Cells(self.dimensions, *shape, at_corners, self.of_cell)
