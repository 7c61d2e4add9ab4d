"""Who is connected to whom, and which groups can therefore share."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from gridpact.market.arrays import Floats, Ints
from gridpact.market.coalitions import Coalitions
from gridpact.market.jit import kernel


class Neighbours(NamedTuple):
    """Member k's neighbours are `other[start[k]:start[k + 1]]`."""

    start: Ints
    other: Ints
    limited: NDArray[np.bool_]


@dataclass(frozen=True)
class Pieces:
    """The connected `parts` of a batch of coalitions. Part i came from coalition `owner[i]`."""

    parts: Coalitions
    owner: Ints
    limited: NDArray[np.bool_]  # whether any line within the part has a capacity or a loss


@dataclass(frozen=True)
class Lines:
    """Lines among `size` members. Each can send `capacity_kw` either way, less its `loss`."""

    size: int
    tail: Ints
    head: Ints
    capacity_kw: Floats
    loss: Floats
    ids: Ints  # each line's position in the scenario

    def __len__(self) -> int:
        return len(self.tail)

    def among(self, chosen: Ints) -> "Lines":
        """The usable lines between the members `chosen`, who are numbered anew in that order."""
        position = np.full(self.size, -1)
        position[chosen] = np.arange(len(chosen))
        tail, head = position[self.tail], position[self.head]
        kept = (tail >= 0) & (head >= 0) & (self.capacity_kw > 0)
        return Lines(
            len(chosen),
            tail[kept],
            head[kept],
            self.capacity_kw[kept],
            self.loss[kept],
            self.ids[kept],
        )

    @cached_property
    def limited(self) -> NDArray[np.bool_]:
        return np.isfinite(self.capacity_kw) | (self.loss > 0)

    def gains(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """What each member gains (size, lines) from a kW sent to the head, and to the tail."""
        columns, shape = np.tile(np.arange(len(self)), 2), (self.size, len(self))
        values = np.concatenate([-np.ones(len(self)), 1 - self.loss])
        forward, backward = (
            sparse.csr_array((values, (np.concatenate(ends), columns)), shape=shape)
            for ends in ((self.tail, self.head), (self.head, self.tail))
        )
        return forward, backward

    def inflow_kw(self, line_kw: Floats) -> Floats:
        """What each member receives less what it sends. `line_kw` is positive towards the head."""
        forward, backward = self.gains()
        return np.asarray(forward @ np.maximum(line_kw, 0) + backward @ np.maximum(-line_kw, 0))

    def split(self, coalitions: Coalitions) -> Pieces:
        """Break each coalition into the groups that its own lines connect."""
        room = len(coalitions.positions)
        positions, offsets = np.zeros(room, np.int64), np.zeros(room + 1, np.int64)
        owner, limited = np.zeros(room, np.int64), np.zeros(room, np.bool_)
        waiting = np.zeros(self.size, np.int64)
        found = (positions, offsets, owner, limited)
        count = _split(self.neighbours, coalitions.positions, coalitions.offsets, waiting, *found)
        part = np.repeat(np.arange(count), np.diff(offsets[: count + 1]))
        parts = Coalitions(positions[np.lexsort((positions, part))], offsets[: count + 1])
        return Pieces(parts, owner[:count], limited[:count])

    def masks(self) -> Ints:
        """Each member's neighbours, as a bit mask."""
        masks = np.zeros(self.size, np.int64)
        np.bitwise_or.at(masks, self.tail, 1 << self.head)
        np.bitwise_or.at(masks, self.head, 1 << self.tail)
        return masks

    @cached_property
    def neighbours(self) -> Neighbours:
        ends = np.concatenate([self.tail, self.head])
        order = np.argsort(ends, kind="stable")
        start = np.searchsorted(ends[order], np.arange(self.size + 1))
        other = np.concatenate([self.head, self.tail])[order]
        return Neighbours(start, other, np.tile(self.limited, 2)[order])


@kernel
def _split(
    neighbours: Neighbours,
    members: Ints,
    bounds: Ints,
    state: Ints,
    positions: Ints,
    offsets: Ints,
    owner: Ints,
    limited: NDArray[np.bool_],
) -> int:
    """Search breadth first. `state` is 2i + 1 for a member of coalition i, and 2i + 2 once met."""
    count = filled = 0
    for i in range(len(bounds) - 1):
        chosen = members[bounds[i] : bounds[i + 1]]
        for k in chosen:
            state[k] = 2 * i + 1
        for first in chosen:
            if state[first] != 2 * i + 1:
                continue
            positions[filled], state[first] = first, 2 * i + 2
            visit, filled = filled, filled + 1
            while visit < filled:
                k, visit = positions[visit], visit + 1
                for j in range(neighbours.start[k], neighbours.start[k + 1]):
                    other = neighbours.other[j]
                    if state[other] == 2 * i + 1:
                        positions[filled], state[other] = other, 2 * i + 2
                        filled += 1
                    limited[count] |= state[other] == 2 * i + 2 and neighbours.limited[j]
            owner[count], offsets[count + 1] = i, filled
            count += 1
    return count
