"""Whether the operator's guarantee held, and what was proved of its tariffs, from `days.csv`."""

from typing import Any

import numpy as np
import pandas as pd

from gridpact.market.pricing.guarantee import GUARANTEES
from gridpact.market.proof.branching import Proof, gap_of
from gridpact.runs.promise_text import proof_verdict
from gridpact.scenarios.scenario import Scenario


def guarantee_check(scenario: Scenario, days: pd.DataFrame) -> dict[str, Any] | None:
    """On how many days, or periods, the guarantee failed on what really happened."""
    guarantee, prices = GUARANTEES[scenario.settings.operator.guarantee], scenario.prices
    if not guarantee.directions:
        return None
    length = prices.reprice_days if prices.looks_over_period else 1
    sums = days.groupby(np.arange(len(days)) // length).sum(numeric_only=True)
    now, before = (sums[prefix + guarantee.figure].to_numpy() for prefix in ("", "baseline_"))
    noise = 1e-6 * np.maximum(np.abs(before), sums["baseline_bill"].abs()) + 1e-9
    failed = int((guarantee.excess(now, before).max(axis=0) > noise).sum())
    return {
        "held": not failed,
        "unit": "period" if length > 1 and len(days) > 1 else "day",
        "failed": failed,
        "of": len(sums),
        "rise": float((now - before).sum()),
    }


def guarantee_notes(scenario: Scenario, check: dict[str, Any] | None) -> list[str]:
    operator, planned = scenario.settings.operator, scenario.settings.forecast.method != "perfect"
    stands = operator.reprice_days > 1 and scenario.timeline.days > 1
    if check is None or check["held"] or not (stands or planned):
        return []
    what = GUARANTEES[operator.guarantee].measure("bill", "cost")
    scope = "It binds only the plan of a day on which prices are set."
    if check["unit"] == "period":
        scope = "It binds only the forecast, the coalitions and the policies of the day on which "
        scope += "prices are set."
    elif stands:
        scope += ' operator.foresight = "period" makes it bind on all days that they stand.'
    return [
        f"The {operator.guarantee!r} guarantee did not hold on {check['failed']} of {check['of']} "
        f"{check['unit']}s, and the members' {what} differs from that at the initial tariff by "
        f"{check['rise']:+,.2f} in all. {scope}"
    ]


def proof_columns(proof: Proof | None) -> dict[str, float]:
    """A day's proof as `days.csv` holds it. A day with no search has none."""
    proof = proof or Proof(np.nan, np.nan)
    return {
        "proof_objective": proof.objective,
        "proof_bound": proof.bound,
        "proof_bill": proof.initial_bill,
        "proof_clearings": proof.clearings,
    }


def optimality(scenario: Scenario, days: pd.DataFrame) -> dict[str, Any] | None:
    """The objectives and bounds of all tariffs that were searched for, added up."""
    if "proof_objective" not in days or not len(proofs := days.dropna(subset="proof_objective")):
        return None
    objective, bound, bill = (
        float(proofs[f"proof_{name}"].sum(skipna=False)) for name in ("objective", "bound", "bill")
    )
    proved, target = bool(np.isfinite(bound)), scenario.settings.operator.target_gap
    gap = gap_of(objective, bound, bill) if proved else None
    each = proofs[["proof_objective", "proof_bound", "proof_bill"]].to_numpy(float)
    gaps = np.array([gap_of(*row) for row in each])
    found = {
        "objective": objective,
        "bound": bound if proved else None,
        "gap": gap,
        "target_gap": target,
        "reached": bool(gap is not None and target is not None and gap <= target),
        "tariffs": len(proofs),
        "unprovable": int(np.isnan(gaps).sum()),
        "over_budget": int((gaps > (target or 0.0)).sum()),
        "clearings": int(proofs["proof_clearings"].sum()),
    }
    return found | {"verdict": proof_verdict(found, scenario)}


def proof_notes(scenario: Scenario, days: pd.DataFrame) -> list[str]:
    """A proof follows a search, so an operator that makes none cannot say why there is none."""
    operator = scenario.settings.operator
    if not operator.target_gap or operator.policy == "fixed" or optimality(scenario, days):
        return []
    return ["No proof of the tariff is possible, since the operator's policy does not search."]
