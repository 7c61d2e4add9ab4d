"""A sweep's findings in words and rounded numbers, for the terminal and the report alike."""

import math
import re

import pandas as pd

from gridpact.runs.sweeps.plan import point_label, value_text
from gridpact.runs.sweeps.reader import SweepReader
from gridpact.runs.sweeps.rows import OK, PENDING
from gridpact.runs.verdicts import count

NOISE = 1e-7
"""Less than this is the rounding of the solvers."""
_INITIAL_PRICE = re.compile(r"tariff\.bands(\..+\.price)?")
_HEADLINES = (
    "equilibrium.bill",
    "allocation.saving",
    "equilibrium.coalition_cost",
    "equilibrium.energy_kwh",
    "equilibrium.operator_profit",
    "equilibrium.peak_valley_kw",
)
_HELD, _REACHED = "guarantee_check.held", "optimality.reached"
_CHARGES = (
    "equilibrium.sharing_fee",
    "equilibrium.sharing_incentive",
    "equilibrium.demand_charge",
    "equilibrium.keys_cost",
    "equilibrium.shared_kwh",
    "equilibrium.curtailed_kwh",
    "equilibrium.breach_kwh",
)
"""Headlines too, in a sweep where they are not zero throughout."""


def leading_figures(sweep: SweepReader) -> list[str]:
    """Those that the experiment asks for, the users' metrics, and the usual headlines."""
    metrics = [name for name in sweep.figures if name.startswith(("metrics.", "result.metrics."))]
    known = (name for name in _CHARGES if name in sweep.figures)
    charges = [name for name in known if (sweep.means(name)["mean"].abs() > NOISE).any()]
    if {"equilibrium.sharing_fee", "equilibrium.sharing_incentive"} & {*charges}:
        charges.insert(0, "equilibrium.operator_revenue")
    held = [_HELD] * ("operator.guarantee" in sweep.label_keys)
    wanted = dict.fromkeys([*sweep.manifest["figures"], *metrics, *_HEADLINES, *charges, *held])
    return [name for name in wanted if name in sweep.figures and sweep.means(name)["runs"].any()]


def value_labels(sweep: SweepReader, key: str) -> list[str]:
    """The value of `key` at each point, with no more digits than tell them apart."""
    full = [value_text(point[key]) if key in point else "(not set)" for point in sweep.points]
    values = (point.get(key) for point in sweep.points)
    short = [f"{x:.6g}" if isinstance(x, float) else t for x, t in zip(values, full, strict=True)]
    return short if len(set(short)) == len(set(full)) else full


def varied_keys(sweep: SweepReader) -> list[str]:
    """The keys that label the points, and take more than one value."""
    return [key for key in sweep.label_keys if len(set(value_labels(sweep, key))) > 1]


def ok_counts(sweep: SweepReader) -> list[str]:
    ok = (sweep.statuses["status"] == OK).to_numpy().reshape(len(sweep.points), -1)
    return [str(runs) for runs in ok.sum(axis=1)]


def estimates(table: pd.DataFrame, sign: str = "") -> list[str]:
    """Each mean, with half the width of its interval to two digits."""
    return [
        _estimate(mean, high - mean, sign)
        for mean, high in zip(table["mean"], table["high"], strict=True)
    ]


def _estimate(mean: float, half: float, sign: str) -> str:
    if math.isnan(mean):
        return "none"
    if half > NOISE * max(abs(mean), 1):
        digits = max(1 - math.floor(math.log10(half)), 0)
        return f"{mean:{sign}z,.{digits}f} ± {half:,.{digits}f}"
    text = "0"
    if abs(mean) > NOISE:
        text = f"{mean:{sign},.{max(3 - math.floor(math.log10(abs(mean))), 0)}f}"
    return text if math.isnan(half) else f"{text} ± 0"


def reading_guide(sweep: SweepReader) -> str:
    """How to read the figures."""
    text = f"Figures are means over {len(sweep.seeds):,} seeds, ± their 95% confidence interval."
    if len(sweep.seeds) == 1:
        text = "There is one seed, so no figure has a confidence interval."
    if any(_INITIAL_PRICE.fullmatch(key) for key in varied_keys(sweep)):
        text += (
            " Unless `preference` is set, the initial price also sets how much members value "
            "their load. At different initial prices, compare bills and not costs with discomfort."
        )
    return text if sweep.ok else f"{text} Runs that are not ok are left out, which can bias a mean."


def promises(sweep: SweepReader) -> str:
    """In how many of the runs that are ok the tariff was proved, and the guarantee held."""

    def total(figure: str) -> tuple[int, int]:
        if figure not in sweep.figures:
            return 0, 0
        means = sweep.means(figure)
        return round((means["mean"] * means["runs"]).sum()), int(means["runs"].sum())

    (proved, asked), (held, promised), sentences = total(_REACHED), total(_HELD), []
    if asked:
        sentences.append(
            f"The tariff was proved to within operator.target_gap in {proved:,} of "
            f"{count(asked, 'run')} that asked for it."
        )
    elif total("tariffs_tried")[0] > 2 * total("days")[0]:  # a fixed tariff takes two a day
        sentences.append("No tariff is proved to be the best.")
    if promised:
        sentences.append(f"The guarantee held in {held:,} of {count(promised, 'run')} with one.")
    return " ".join(sentences)


def failure_messages(sweep: SweepReader) -> list[str]:
    """A sentence for each reason why runs are not ok, with the first run that it applies to."""
    results = sweep.statuses
    sentences = []
    bad = results[~results["status"].isin([OK, PENDING])]
    for (status, reason), runs in bad.groupby(["status", "reason"], sort=False):
        point, seed = divmod(runs.index[0], len(sweep.seeds))
        first = point_label(sweep.points[point] | {"seed": sweep.seeds[seed]})
        others = f" and in {len(runs) - 1:,} more" if len(runs) > 1 else ""
        sentences.append(f"{status.capitalize()} at {first}{others}: {reason}")
    return sentences
