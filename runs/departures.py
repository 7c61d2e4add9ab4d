"""Where members' true costs differ from the planned and declared ones that the rule split."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

COLUMNS = {
    "declared_cost": "Declared cost",
    "cost_allocated": "True cost",
    "declared_cost_alone": "Declared, alone",
    "cost_alone": "True, alone",
}
"""The columns of `members.csv` that are shown side by side, with their headings."""
_PLANNING = {"optimal", "passive"}
_ACTING = {"self-consumption", "price-threshold", "learning", "ordered", "replanning"}
"""These follow their plans on a day that goes as forecast."""


def departed(summary: Mapping[str, Any], members: pd.DataFrame) -> pd.DataFrame:
    """The members whose costs differ, from the largest difference down.

    There are none where no policy can declare or act, although a wrong forecast moves costs too.
    """
    policies = {*summary.get("policy_shares", ()), summary["coordinator_policy"]} - _PLANNING
    if summary["forecast"] == "perfect":
        policies -= _ACTING
    if "declared_cost" not in members or not (policies or "prosumer_class" in summary):
        return members.iloc[:0]
    shared = (members["declared_cost"] - members["cost_allocated"]).abs()
    alone = (members["declared_cost_alone"] - members["cost_alone"]).abs()
    gap = shared.clip(lower=alone).sort_values(ascending=False, kind="stable")
    return members.loc[gap.index[gap > 1e-6 * members["cost_alone"].abs().mean() + 1e-12]]


def sentence(summary: Mapping[str, Any], members: pd.DataFrame) -> str | None:
    """The total that the rule split, the true one, and what can have set them apart."""
    if not (count := len(departed(summary, members))):
        return None
    causes = ["a declaration", "acting within the day"]
    causes += ["a wrong forecast"] * (summary["forecast"] != "perfect")
    causes += ["billing below the planned prices"] * bool(members.filter(["rebate"]).any(axis=None))
    declared, true = members["declared_cost"].sum(), members["cost_allocated"].sum()
    return (
        f"The rule split a cost of {declared:z,.2f}, as planned and declared, and the true cost is "
        f"{true:z,.2f}. For {count:,} of {len(members):,} members the two differ, shared or alone, "
        f"through {', '.join(causes[:-1])} or {causes[-1]}. Savings are those of the true costs."
    )
