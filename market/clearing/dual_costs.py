"""Each member's cost at a given internal price.

At a coalition's own price these sum to its cost. At any other they sum to no more, so they also
bound the cost of every group, and estimate what a member adds to a large one.
"""

import numpy as np

from gridpact.market.arrays import Floats, Ints
from gridpact.market.charges.tariff import Tariff
from gridpact.market.clearing.batch import COST_ACCURACY
from gridpact.market.clearing.limits import limit_rents
from gridpact.market.clearing.meters import answer_by_meter, meters_for
from gridpact.market.clearing.replies import Replies, answer, empty_replies
from gridpact.market.execution.jit import kernel
from gridpact.market.members import Fleet, Members


def costs_at(members: Members, tariff: Tariff, prices: Floats) -> Floats:
    """f_k(μ) (m, n): each member's whole cost if it trades at each of `prices` (m, T).

    It pays any fee on what it takes, and is credited with the worth of its limits. A price below
    zero counts as zero.
    """
    costs, everyone = np.empty((len(prices), len(members))), np.arange(len(members))
    prices, replies = np.ascontiguousarray(np.maximum(prices, 0.0)), empty_replies(members)
    if (meters := meters_for(members, tariff)) is None:
        _fill_costs(members.fleet, everyone, prices, replies, costs)
    else:
        for i, price in enumerate(prices):
            answer_by_meter(members.fleet, everyone, price, replies, meters, COST_ACCURACY, False)
            costs[i] = meters.cost
    if members.connections.limited:
        costs -= limit_rents(members, tariff, prices[:, None])
    return costs


@kernel
def _fill_costs(
    fleet: Fleet, chosen: Ints, prices: Floats, replies: Replies, costs: Floats
) -> None:
    for i in range(len(prices)):
        answer(fleet, chosen, prices[i], replies)
        for k in chosen:
            costs[i, k] = replies.own_cost[k]
            for t in range(prices.shape[1]):
                costs[i, k] += fleet.step_h * prices[i, t] * replies.rows[k, t].net_kw
