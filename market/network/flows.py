"""Who supplies whom within a coalition."""

from dataclasses import dataclass

import numpy as np

from gridpact.market.arrays import Floats, Ints

_NOISE_KW = 1e-9


@dataclass(frozen=True)
class Flows:
    """In `interval[i]`, member `sender[i]` supplies member `receiver[i]` with `kw[i]`."""

    interval: Ints
    sender: Ints
    receiver: Ints
    kw: Floats


def sharing_flows(received_kw: Floats) -> Flows:
    """Match those who send with those who receive, in each interval of `received_kw` (n, T).

    Members are paired off in their order, which takes fewer edges than there are members. Other
    pairings would cost the same.
    """
    matches = [_match(column) for column in received_kw.T]
    interval = np.repeat(np.arange(len(matches)), [len(kw) for _, _, kw in matches])
    sender, receiver, kw = (np.concatenate(part) for part in zip(*matches, strict=True))
    return Flows(interval, sender, receiver, kw)


def _match(net_kw: Floats) -> tuple[Ints, Ints, Floats]:
    senders, receivers = np.flatnonzero(net_kw < -_NOISE_KW), np.flatnonzero(net_kw > _NOISE_KW)
    if not len(senders) or not len(receivers):
        return senders[:0], receivers[:0], np.zeros(0)
    sent, received = np.cumsum(-net_kw[senders]), np.cumsum(net_kw[receivers])
    shared = min(sent[-1], received[-1])
    # Lay both sides along [0, 1]. Each stretch between two cuts is one edge.
    sent, received = sent / sent[-1], received / received[-1]
    cuts = np.union1d(sent, received)
    kw = shared * np.diff(cuts, prepend=0.0)
    cuts, kw = cuts[kw > _NOISE_KW], kw[kw > _NOISE_KW]
    return senders[np.searchsorted(sent, cuts)], receivers[np.searchsorted(received, cuts)], kw
