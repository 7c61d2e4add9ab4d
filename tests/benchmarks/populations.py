"""A year of generated loads beside the reference data. This prints the table in the docs."""

from benchmarks.measuring import Figure
from support.paths import SHARED
from support.realism import MEASURES, measured_homes, reference_buildings, shape_of, year_of


def measure():
    if not SHARED.is_dir():
        return
    buildings = reference_buildings(SHARED)
    references = {"home": measured_homes(SHARED)} | {kind: buildings[[kind]] for kind in buildings}
    for kind, real in references.items():
        pairs = zip(MEASURES, shape_of(year_of(kind, 13)), shape_of(real), strict=True)
        for name, ours, theirs in list(pairs)[: None if real.shape[1] > 1 else 3]:
            yield Figure(f"{kind}, {name}", ours, f"reference {theirs:.2f}")
