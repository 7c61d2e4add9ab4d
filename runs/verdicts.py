"""A summary's findings in plain sentences, for the terminal and the report alike."""

from collections.abc import Mapping
from typing import Any


def rationality(summary: Mapping[str, Any]) -> str:
    split = summary["allocation"]
    method = " (estimated)" if split["estimated"] else ""
    overall = "costs no more" if split["overall_rational"] else "COSTS MORE"
    each = "no member is" if split["individually_rational"] else "SOME MEMBERS ARE"
    if summary["days"] > 1 and not (split["overall_rational"] and split["individually_rational"]):
        each = f"on some days {each}" if split["overall_rational"] else each
        overall = overall if split["overall_rational"] else f"on some days {overall}"
    return (
        f"Split by {split['rule']}{method}. Sharing {overall} than standing alone, "
        f"and {each} worse off for it{' before fees' if split['fees'] else ''}."
    )


def fees(summary: Mapping[str, Any]) -> str | None:
    split = summary["allocation"]
    if not split["fees"]:
        return None
    return (
        f"Membership fees of {split['fees']:,.2f} come on top. After them, "
        f"{split['worse_off_after_fees']:,} of {summary['members']:,} members are worse off "
        "than alone."
    )


def stability(summary: Mapping[str, Any]) -> str | None:
    if (found := summary["allocation"]["stability"]) is None:
        return None
    split = "The split" if summary["forecast"] == "perfect" else "The split of the planned cost"
    if found["in_core"]:
        return f"{split} is in the core: no group would gain by leaving."
    if found["in_core"] is None:
        return "A search found no group that would gain by leaving, which does not prove the core."
    group = found["group"]
    who = ", ".join(group) if len(group) <= 6 else f"a group of {len(group):,}"
    how = "the most of any group" if found["method"] == "exact" else "the most that a search found"
    when = f" on {found['date']}" if summary["days"] > 1 else ""
    gain = f"{found['gain']:.3g}"
    return f"{split} is not in the core: {who} would gain {gain} by leaving{when}, {how}."


def uncertainty(summary: Mapping[str, Any]) -> str | None:
    if (risk := summary["uncertainty"]) is None:
        return None
    return (
        f"Over the PV scenarios the bill runs from {risk['lowest_bill']:,.2f} to "
        f"{risk['highest_bill']:,.2f}, and planning on their mean understates it by "
        f"{risk['understated_by']:z,.2f}. Over all the draws that is "
        f"{risk['sampled_understated_by']:z,.2f}, and the bill's standard deviation is "
        f"{risk['sampled_bill_std']:,.2f}."
    )
