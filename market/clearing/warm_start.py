"""Starting a clearing from the prices of coalitions that differ from it by one member.

`guess.py` treats all batteries as one, which cannot be done for cars that are away at different
times. With such stores, the median of some neighbours' prices saves more than half of the rounds.
Neighbours come only from the same batch, which is cut by counting, so results still repeat.
"""

from typing import NamedTuple

import numpy as np

from gridpact.market.arrays import Floats, Ints
from gridpact.market.coalitions import Coalitions
from gridpact.market.execution.jit import kernel
from gridpact.market.members import Members

_MOST_NEIGHBOURS = 7


class Hints(NamedTuple):
    """Either array is empty if it has nothing to offer."""

    earlier: Ints  # for each member of each coalition, an earlier coalition that lacks only it
    prices: Floats  # (m, T), a neighbour's price for each coalition
    found: Floats  # scratch space


NO_HINTS = Hints(np.zeros(0, np.int64), np.zeros((0, 0)), np.zeros(0))


def hints_for(members: Members, coalitions: Coalitions) -> Hints:
    earlier, prices = np.zeros(0, np.int64), np.zeros((0, members.intervals))
    if coalitions.near_prices is not None:
        prices = coalitions.near_prices
    elif len(members.stores) > 1 and len(coalitions) > 1:
        earlier = coalitions.earlier_neighbours()
    return Hints(earlier, prices, np.zeros(_MOST_NEIGHBOURS))


@kernel
def start_near(hints: Hints, i: int, offsets: Ints, solved: Floats, price: Floats) -> bool:
    """Set `price` for coalition i, given the prices `solved` so far. Say if there was any hint."""
    if len(hints.prices):
        for t in range(len(price)):
            price[t] = hints.prices[i, t]
        return True
    count, found = 0, hints.found
    for t in range(len(price) if len(hints.earlier) else 0):
        count = 0
        for other in hints.earlier[offsets[i] : offsets[i + 1]]:
            if other >= 0 and count < len(found):
                place, count = count, count + 1
                while place and found[place - 1] > solved[other, t]:
                    found[place], place = found[place - 1], place - 1
                found[place] = solved[other, t]
        if count:
            price[t] = found[count // 2]
    return count > 0
