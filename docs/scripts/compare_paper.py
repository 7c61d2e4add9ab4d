"""Write docs/paper.md: the paper's Tables 5 to 9 beside the bundled `paper` scenario."""

from pathlib import Path

import jinja2
import numpy as np
import pandas as pd

from gridpact.agents import OperatorPolicy
from gridpact.runs import run
from gridpact.scenarios import load_scenario

HERE = Path(__file__).parent
PROFILES = HERE.parents[1] / "scenarios" / "bundled" / "paper"
LOAD, PV = (pd.read_csv(PROFILES / name, index_col=0) for name in ("load.csv", "pv.csv"))
NAMES = list(LOAD)
PV_KW = pd.read_csv(PROFILES / "members.csv", index_col=0)["pv_kw"]
FIXED = {"operator.policy": "fixed", "allocation.rule": "equal", "allocation.stability": False}

# From the paper. Table 7 lists the prosumers who form a coalition, by their numbers.
TABLE_5 = {
    "Operator's profit (CNY)": ("operator_profit", 771, 935),
    "Members' bill (CNY)": ("bill", 912, 910),
    "Generators' cost (CNY/kWh)": ("generation_cost", 2.2287, 1.485),
    "Peak minus valley (kW)": ("peak_valley_kw", 97.81, 67.4),
    "Deviation of net load (kW)": ("load_std_kw", 32.33, 17.763),
    "Members' cost (CNY)": ("coalition_cost", None, None),
    "Energy consumed (kWh)": ("energy_kwh", None, None),
}
TABLE_6 = {"valley": 0.492, "flat": 0.801, "peak": 1.11}
TABLE_7 = {
    "": 1120.5, "12": 1086.8, "123": 1016.3, "1234": 961.7, "1235": 951,
    "1245": 946.9, "1345": 940.4, "2345": 954.6, "12345": 910,
}  # fmt: skip
TABLE_9 = [(134.97, 110.39), (178.57, 151.53), (181.64, 153.53), (285.96, 236.28), (339.36, 258.27)]


class Holding(OperatorPolicy):
    def __init__(self, prices):
        self.prices = prices

    def offer(self, view):
        return None if view.round else self.prices


def play(overrides=None):
    return run(load_scenario("paper", overrides))


def holding(result):
    prices = list(result.summary["equilibrium"]["prices"].values())
    return FIXED | {"operator.policy": Holding, "operator.parameters.prices": prices}


def blocks(result):
    """The summary's three cases, with the generators' mean cost added."""
    cases = {name: dict(result.summary[name]) for name in ("baseline", "equilibrium", "alone")}
    for name, table in (("baseline", "dispatch_baseline"), ("equilibrium", "dispatch")):
        running = result.table(table).dropna(subset="generation_cost")
        cases[name]["generation_cost"] = np.average(
            running["generation_cost"], weights=running["generation_kw"]
        )
    return cases


def to_the_letter(price):
    """One κ a member: the mean of those at which it wants its base load."""
    overrides = {
        "operator.policy": "awpso",
        "operator.guarantee": "revenue",
        "sharing.mode": "pooled",
    }
    return overrides | {f"members.{n}.preference": (price * (1 + LOAD[n])).mean() for n in NAMES}


def partitions(result):
    for numbers, published in TABLE_7.items():
        alone = {
            f"members.{n}.coalition": "none"
            for k, n in enumerate(NAMES, 1)
            if str(k) not in numbers
        }
        yield numbers, published, play(holding(result) | alone).summary["equilibrium"]


def variants():
    """The saving on the bill at the initial tariff, for other PV, wear and loads."""
    by_night = LOAD.assign(
        office=np.roll(LOAD["office"], 12), commercial=np.roll(LOAD["commercial"], 12)
    )
    turn = np.arange(24)[:, None] * 5 // 24 == np.arange(5)
    in_turns = pd.DataFrame(turn * (LOAD.sum().to_numpy() / turn.sum(axis=0)), columns=NAMES)
    shapes = {
        "as reconstructed": LOAD,
        "office and shop by night": by_night,
        "one at a time": in_turns,
    }
    for shape, load in shapes.items():
        for wear in (0.2, 0.002):
            yield shape, wear, [saving_with(load, wear, factor) for factor in (1, 2, 3, 4)]


def saving_with(load, wear, factor):
    overrides = FIXED | {"defaults.wear": wear, "uncertainty": None, "operator.tie_line_kw": None}
    for name in NAMES:
        own = {
            "load": load[name].to_numpy(),
            "pv": factor * PV[name].to_numpy(),
            "pv_kw": factor * PV_KW[name],
        }
        overrides |= {f"members.{name}.{key}": value for key, value in own.items()}
    summary = play(overrides).summary
    return summary["alone"]["bill"] - summary["equilibrium"]["bill"], summary["alone"]["bill"]


def bounds(initial):
    """At the initial tariff: the saving, and the most it could be with these loads and with any."""
    summary, dispatch = initial.summary, initial.dispatch
    in_full = {
        f"tariff.bands.{band}.feed_in": p for band, p in summary["baseline"]["prices"].items()
    }
    alone, margin = (
        summary["alone"]["coalition_cost"],
        (dispatch["price"] - dispatch["feed_in"]).to_numpy(),
    )
    return {
        "alone": alone,
        "saving": alone - summary["equilibrium"]["coalition_cost"],
        "these_loads": alone - play(FIXED | in_full).summary["equilibrium"]["coalition_cost"],
        "pv_kwh": PV.to_numpy().sum(),
        "pv_margin": PV.sum(axis=1).to_numpy() @ margin,
        "largest_battery_kw": initial.schedule[["charge_kw", "discharge_kw"]].max(axis=None),
    }


def main():
    ours, initial = play(), play(FIXED)
    letter = play(to_the_letter(initial.dispatch["price"].to_numpy()))
    assert ours.converged and letter.converged
    guarantees = {
        g: play({"operator.guarantee": g}) for g in ("none", "bill", "revenue", "welfare")
    }
    environment = jinja2.Environment(
        trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    environment.filters["n"] = lambda x, digits=1: "" if x is None else f"{x:z,.{digits}f}"
    environment.filters["pc"] = lambda x, digits=1: f"{x:z.{digits}%}"
    page = environment.from_string((HERE / "paper.md.jinja").read_text("utf-8")).render(
        table_5=TABLE_5,
        table_6=TABLE_6,
        table_9=list(
            zip(TABLE_9, ours.members.itertuples(), letter.members.itertuples(), strict=True)
        ),
        ours=blocks(ours),
        letter=blocks(letter),
        split=ours.summary["allocation"],
        partitions=list(partitions(ours)),
        bounds=bounds(initial),
        variants=list(variants()),
        guarantees={name: result.summary["equilibrium"] for name, result in guarantees.items()},
        light_wear=blocks(play({"defaults.wear": 0.002})),
        ordered=play(holding(ours) | {"coordinator.policy": "ordered"}).summary,
    )
    (HERE.parent / "paper.md").write_text(page + "\n", "utf-8")


if __name__ == "__main__":
    main()
