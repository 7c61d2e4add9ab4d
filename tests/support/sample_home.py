"""One home's invented readings over three days, and lines of text that hold them."""

import numpy as np
import pandas as pd

from support.downloads import SUN
from support.meters import H1

HOURS = pd.date_range("2025-06-13", periods=72, freq="h")
LOAD = np.array(H1 * 3) / 2 + np.arange(72) % 7 / 40
PV = np.array(SUN * 3) * np.repeat([1, 0.8, 1.2], 24)
BOUGHT, SOLD = np.maximum(LOAD - PV, 0), np.maximum(PV - LOAD, 0)
ON = np.arange(72) % 5 == 0
GROSS, METERED, NO_PV = [(LOAD, PV)], [(BOUGHT, SOLD)], [(LOAD, None)]


def lines(form, times=HOURS):
    """A line for each hour, from a format with the fields below."""
    found = []
    for k, t in enumerate(times):
        flows = {"load": LOAD, "pv": PV, "buy": BOUGHT, "sell": SOLD, "net": LOAD - PV}
        fields = {name: round(kw[k], 4) for name, kw in flows.items()}
        fields |= {f"{name}_w": round(1000 * kw[k]) for name, kw in flows.items()}
        fields |= {f"{n}_total": round(500 + kw[:k].sum(), 4) for n, kw in flows.items()}
        fields |= {"t": t, "end": t + pd.Timedelta(hours=1), "hour": t.hour + 1, "k": k}
        fields |= {"unix": int(t.timestamp()), "on": int(k % 5 == 0), "volt": 229 + k % 3}
        fields |= {
            "twice": 2 * fields["load"],
            "sun": fields["pv"] or "",
            "own": min(LOAD[k], PV[k]),
            "air": round(14 + 4 * np.sin(k / 4), 1),
        }
        found.append(form.format(**fields) + "\n")
    return "".join(found)


def days(form):
    """A line for each day, whose `load` has a cell for each hour."""
    cells = [",".join(map(str, day)) for day in LOAD.reshape(3, 24)]
    return "".join(
        form.format(k=k, day=HOURS[24 * k].date(), load=load) + "\n" for k, load in enumerate(cells)
    )
