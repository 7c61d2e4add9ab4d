"""A meter's connection to the grid."""

import numpy as np

from gridpact.market.charges.connections import Connections
from gridpact.scenarios.devices.conditions import Conditions
from gridpact.scenarios.schema.fields import Section, key


class ConnectionKeys(Section):
    """The terms on which a meter is connected."""

    export_limit_kw: float | None = key(
        None,
        "What it adds to its coalition's limit on export. PV beyond that is curtailed. By default "
        "there is no limit, for the whole coalition.",
        "kW",
        ge=0,
    )
    import_limit_kw: float | None = key(None, "The same for import.", "kW", ge=0)
    allocation_key: float | None = key(
        None,
        "Under static `sharing.keys`, its weight in its coalition's surplus. By default, 1 for a "
        "member that has any load, and otherwise 0.",
        ge=0,
    )


def connect(day: Conditions) -> Connections:
    limits = (day.keys[name] for name in ("export_limit_kw", "import_limit_kw"))
    export_kw, import_kw = (np.where(np.isnan(kw), np.inf, kw) for kw in limits)
    return Connections(export_kw, import_kw, day.keys["allocation_key"] if day.keyed else None)
