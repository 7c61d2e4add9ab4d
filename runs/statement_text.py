"""The lines of a member's statement, for the terminal and the report alike."""

from collections.abc import Iterator

import pandas as pd

from gridpact.runs.results.member_statement import Statement

ENERGY = {
    "bought_kwh": "Bought from the operator",
    "sold_kwh": "Sold to the operator",
    "received_kwh": "Received from others",
    "sent_kwh": "Sent to others",
}
PAYMENT = {
    "energy_bought": "Energy bought",
    "energy_sold": "Energy sold",
    "sharing_fee": "Fee on shared energy",
    "sharing_incentive": "Incentive on shared energy",
    "demand_charge": "Demand charge",
    "asset_bill": "Share of the assets' bills",
    "transfer": "Transfer under the rule",
}
"""These sum to the payment."""
OWN_COSTS = {
    "own_cost": "Wear, discomfort and PV costs",
    "asset_running_cost": "Share of the assets' running costs",
    "asset_capital_cost": "Share of the assets' capital costs",
}
"""With the payment, these sum to the allocated cost."""
TRANSFER = (
    "The transfer is what a member pays the others, or is paid by them if it is negative. It "
    "settles the shared energy, and brings the member's cost to its share under the rule."
)
NEGATIVE_OWN_COST = (
    "Wear, discomfort and PV costs are negative where a gain outweighs them. That gain is the "
    "comfort of consuming more than the base load while energy is cheap, or a subsidy on PV."
)
_TOTALS = {"payment": "Payment", "cost_allocated": "Cost with sharing"}
_NOISE = 1e-6
_WIDTH = 36


def _shown(amounts: pd.Series, labels: dict[str, str]) -> dict[str, str]:
    """The `labels` of the amounts that are not zero."""
    return {key: label for key, label in labels.items() if abs(amounts.get(key, 0)) > _NOISE}


def account_labels(money: str) -> dict[str, str]:
    """The lines of an owner's account of an asset."""
    return {
        "generated_kwh": "Generated (kWh)",
        "start_kwh": "Stored at the start (kWh)",
        "charged_kwh": "Charged (kWh)",
        "discharged_kwh": "Discharged (kWh)",
        "end_kwh": "Stored at the end (kWh)",
        "bill": f"Bill ({money})",
        "running_cost": f"Running cost ({money})",
        "capital_cost": f"Capital cost ({money})",
    }


def statement_text(statement: Statement) -> str:
    first, last = statement.first, statement.last
    when = f"on {first}" if first == last else f"from {first} to {last}"
    blocks = [
        [f"Statement for {statement.name} {when}"],
        _block("Energy at its own meter (kWh)", statement.amounts, ENERGY),
        *(_asset(statement, name) for name in statement.assets.index),
        _money(statement),
        list(_remarks(statement.amounts)),
    ]
    return "\n\n".join("\n".join(lines) for lines in blocks if lines)


def _asset(statement: Statement, name: str) -> list[str]:
    account, labels = statement.assets.loc[name], account_labels(statement.currency or "money")
    heading = f"Its {100 * account['share']:.4g}% of {name}"
    return _block(heading, account, labels) or [f"{heading} was idle."]


def _money(statement: Statement) -> list[str]:
    amounts, unit = statement.amounts, f" ({statement.currency})" if statement.currency else ""
    lines = [f"Money{unit}, positive where the member pays"]
    for items, total in ((PAYMENT, "payment"), (OWN_COSTS, "cost_allocated")):
        lines += [_line(f"  {text}", amounts[key]) for key, text in _shown(amounts, items).items()]
        lines.append(_line(_TOTALS[total], amounts[total]))
    lines += ["", _line("Cost alone", amounts["cost_alone"]), _line("Saving", amounts["saving"])]
    if amounts["fee"]:
        lines.append(_line("  Membership fee, paid on top", amounts["fee"]))
        lines.append(_line("Saving after that fee", amounts["saving"] - amounts["fee"]))
    return lines


def _remarks(amounts: pd.Series) -> Iterator[str]:
    if abs(amounts["transfer"]) > _NOISE:
        yield TRANSFER
    if amounts["own_cost"] < -_NOISE:
        yield NEGATIVE_OWN_COST
    if abs(charge := amounts["deviation_charge"]) >= 0.005:
        yield f"Of the payment, {charge:,.2f} is due to differences from the forecast."
    if amounts["sharing_incentive"]:
        yield "Under an incentive, energy received or sent also counts as bought or sold."
    if error := amounts["std_error"]:
        yield f"The member's share is an estimate, with a standard error of {error:.2g}."


def _block(heading: str, amounts: pd.Series, labels: dict[str, str]) -> list[str]:
    lines = [_line(f"  {label}", amounts[key]) for key, label in _shown(amounts, labels).items()]
    return [heading, *lines] if lines else []


def _line(label: str, value: float) -> str:
    return f"{label:<{_WIDTH}} {value:>z12,.2f}"
