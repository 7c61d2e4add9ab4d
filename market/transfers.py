"""Everything that passes between members in a finished schedule."""

from dataclasses import dataclass

import numpy as np

from gridpact.market.arrays import Floats
from gridpact.market.coalitions import Coalitions
from gridpact.market.flows import Flows, shared_kw, sharing_flows
from gridpact.market.network import Lines
from gridpact.market.routing import free_flows
from gridpact.market.schedule import Schedule

_NOISE_KW = 1e-9


@dataclass(frozen=True)
class Transfers:
    flows: Flows
    received_kw: Floats  # (n, T), less what each member sends
    line_kw: Floats | None  # (lines, T), positive towards the head


def transfers(schedule: Schedule, lines: Lines | None) -> Transfers:
    net_kw = schedule.net_kw
    groups = [rows for rows in Coalitions.from_labels(schedule.meter) if len(rows) > 1]
    if lines is None:
        received, parts = np.zeros(net_kw.shape), [np.zeros((4, 0))]
        for rows in groups:
            flows, received[rows] = sharing_flows(net_kw[rows]), shared_kw(net_kw[rows])
            parts.append(
                np.array([flows.interval, rows[flows.sender], rows[flows.receiver], flows.kw])
            )
        table = np.hstack(parts)
        table = table[:, np.argsort(table[0], kind="stable")]
        interval, sender, receiver = table[:3].astype(np.int64)
        return Transfers(Flows(interval, sender, receiver, table[3]), received, None)

    line_kw = np.zeros((len(lines), net_kw.shape[1]))
    for line, kw in schedule.line_kw.items():
        line_kw[line] = kw
    for rows in groups:
        own = lines.among(rows)
        line_kw[own.ids] = free_flows(own, net_kw[rows])
    interval, used = np.nonzero(np.abs(line_kw.T) > _NOISE_KW)
    kw, ends = line_kw[used, interval], np.array([lines.tail[used], lines.head[used]])
    sender, receiver = np.where(kw > 0, ends, ends[::-1])
    return Transfers(
        Flows(interval, sender, receiver, np.abs(kw)), lines.inflow_kw(line_kw), line_kw
    )
