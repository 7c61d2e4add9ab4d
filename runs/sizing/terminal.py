"""What `gridpact size` prints."""

import pandas as pd

from gridpact.runs.sizing.result import Sizing
from gridpact.runs.terminal import console, plain_table

_MOST_ROWS = 20
_SIZES = {"pv_kw": "PV, kW", "battery_kw": "Battery, kW", "battery_kwh": "Battery, kWh"}
_MONEY = {
    "investment": "Invests",
    "net_present_value": "Net present\nvalue",
    "payback_years": "Payback,\nyears",
    "yearly_gain": "Yearly gain from\nbuying together",
}


def print_sizing(found: Sizing) -> None:
    summary, out = found.summary, console()
    money, yearly = f" {summary['currency']}".rstrip(), 365 / summary["days"]
    sizes = found.sizes.assign(name=found.sizes["name"] + found.sizes["at_limit"].map(_limit))
    _print(sizes, "Best sizes", {k: v for k, v in _SIZES.items() if sizes[k].notna().any()})
    if not summary["investment"]:
        out.print("Nothing pays for itself, so nothing is built.")
    else:
        out.print(
            f"Investing {summary['investment']:,.2f}{money} returns "
            f"{summary['yearly_return']:,.2f} a year. It pays back in "
            f"{summary['payback_years']:.1f} years, and its net present "
            f"value is {summary['net_present_value']:,.2f}{money}.",
            markup=False,
        )
    out.print(
        f"Buying and sharing together costs {yearly * summary['gain_from_buying_together']:z,.2f}"
        f"{money} a year less than if each member bought for itself and stood alone.",
        markup=False,
    )
    members = found.members.assign(yearly_gain=yearly * found.members["gain_from_buying_together"])
    _print(members, f"Split by {summary['rule']}", _MONEY)
    if found.coalitions is not None:
        best = found.coalitions.loc[found.coalitions["gain_from_leaving"].idxmax()]
        leaving = (
            f"{best['members']} would gain {yearly * best['gain_from_leaving']:,.2f}{money} a year"
        )
        verdict = "No group would gain" if summary["in_core"] else leaving
        out.print(f"{verdict} by leaving and choosing sizes of its own.", markup=False)
    for note in summary["notes"]:
        console(stderr=True).print(f"Warning: {note}", markup=False)


def _limit(reached: bool) -> str:
    return " (at its limit)" * reached


def _print(rows: pd.DataFrame, title: str, columns: dict[str, str]) -> None:
    from rich.text import Text

    table = plain_table(title, *columns.values())
    for name, *values in rows[["name", *columns]].head(_MOST_ROWS).itertuples(index=False):
        table.add_row(Text(name), *("" if pd.isna(v) else f"{v + 0.0:z,.2f}" for v in values))
    if len(rows) > _MOST_ROWS:
        table.add_row(f"and {len(rows) - _MOST_ROWS:,} more")
    console().print(table)
