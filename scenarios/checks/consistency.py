"""Keys that are each valid, but contradict one another or deserve a remark."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from gridpact.market.errors import InputError
from gridpact.market.network.lines import Lines
from gridpact.scenarios.building.charges import sharing_key
from gridpact.scenarios.building.prices import Prices
from gridpact.scenarios.checks.charges import charge_faults, charges_in_use
from gridpact.scenarios.checks.stores import store_remarks, store_rules
from gridpact.scenarios.limits import MOST_EXACT, MOST_LISTED, MOST_NUCLEOLUS
from gridpact.scenarios.problems import listing
from gridpact.scenarios.roster import Roster, named
from gridpact.scenarios.schema.members import ALONE
from gridpact.scenarios.schema.settings import Settings


def check_consistency(
    settings: Settings, roster: Roster, sites: Roster, lines: Lines | None, label: str
) -> None:
    """`sites` are the members of `roster`, and any assets."""
    faults = [
        *_member_faults(sites),
        *charge_faults(settings, roster, sites, lines),
        *_spelling_faults(settings, roster.coalitions),
        *_split_faults(settings, roster.coalitions),
    ]
    if settings.uncertainty and settings.uncertainty.scenarios > settings.uncertainty.samples:
        faults.append("uncertainty.scenarios is above uncertainty.samples. Draw more samples.")
    if faults:
        raise InputError(*(f"{label}: {fault}" for fault in faults))


def check_coalitions(settings: Settings, coalitions: Sequence[str], label: str) -> None:
    """Refuse members' coalitions that were set during a run, if the scenario's would be refused."""
    if faults := [*_spelling_faults(settings, coalitions), *_split_faults(settings, coalitions)]:
        raise InputError(*(f"{label}: {fault}" for fault in faults))


def check_bidding(
    settings: Settings, sites: Roster, lines: Lines | None, label: str, policy: str
) -> None:
    """Refuse a policy that asks for the internal price, where no single price settles the day."""
    obstacle = obstacle_to_one_price(settings) or next(iter(charges_in_use(settings, sites)), None)
    if lines is not None and lines.limited.any():
        obstacle = "a network with capacities or losses"
    if obstacle:
        raise InputError(
            f"{label}: policy {policy!r} asks for the internal price, which does not settle "
            f"everything under {obstacle}. Let it plan on the tariff, or change that setting."
        )


def obstacle_to_one_price(settings: Settings) -> str | None:
    """The setting under which members do not simply answer an internal price, if there is one."""
    if settings.coordinator.policy not in ("optimal", "replanning"):
        return "a coordinator.policy other than 'optimal' or 'replanning'"
    if settings.sharing.mode == "pooled":
        return "sharing.mode = 'pooled'"
    if settings.sharing.keys == "static":
        return "sharing.keys = 'static'"
    return None if settings.sharing.battery_export else "sharing.battery_export = false"


def _member_faults(roster: Roster) -> Iterator[str]:
    keys = roster.keys
    rules = store_rules(keys) | {
        "shift_share is above load_min, so load could turn negative. Lower shift_share": (
            keys["shift_share"] > keys["load_min"]
        ),
    }
    for rule, broken in rules.items():
        if broken.any():
            yield f"for {named(roster, broken)}, {rule}."


def _spelling_faults(settings: Settings, coalitions: Sequence[str]) -> Iterator[str]:
    spelt = {ALONE: ALONE}
    empty = settings.membership.coalitions if settings.membership else []
    for name in dict.fromkeys([*coalitions, *empty]):
        if (first := spelt.setdefault(name.casefold(), name)) == name:
            continue
        if first == ALONE:
            yield f"a coalition is named {name!r}. Write {ALONE!r} to stand alone, or rename it."
        else:
            yield f"the coalitions {first!r} and {name!r} differ only in case. Spell them alike."


def _split_faults(settings: Settings, coalitions: Sequence[str]) -> Iterator[str]:
    split, sizes = settings.allocation, Counter(c for c in coalitions if c != ALONE)
    may_move = settings.membership is not None and settings.time.days > 1
    size = len(coalitions) if may_move else max(sizes.values(), default=0)
    coalition = f"a coalition {'may grow to' if may_move else 'has'} {size:,} members"
    if split.rule == "shapley" and min(size, split.exact_up_to) > MOST_EXACT:
        yield (
            f"{coalition}, and exact Shapley values stop at {MOST_EXACT}, since each member "
            f"doubles the work. Set allocation.exact_up_to to {MOST_EXACT} or less, and larger "
            "coalitions are estimated, with an error for each member."
        )
    if split.rule in ("nucleolus", "least-core") and size > MOST_NUCLEOLUS:
        yield (
            f"{coalition}, and the {split.rule} stops at {MOST_NUCLEOLUS}. allocation.rule = "
            "'dual' is also in the core, at any size."
        )
    if split.list_coalitions and size > MOST_LISTED:
        yield f"{coalition}, and allocation.list_coalitions stops at {MOST_LISTED}. Remove it."
    if split.rule == "dual" and (obstacle := obstacle_to_one_price(settings)):
        yield (
            f"allocation.rule = 'dual' charges each member at the internal price, which does not "
            f"settle everything under {obstacle}. Choose another rule."
        )


def remarks(settings: Settings, roster: Roster, prices: Prices) -> Iterator[str]:
    keys, terms = roster.keys, prices.terms(0)
    yield from store_remarks(roster, float(terms.usual_price.mean()))
    if (moving := settings.membership) and moving.policy != "experience":
        for idle in sorted(moving.model_fields_set & {"inertia", "memory_days", "exploration"}):
            yield f"membership.{idle} has no effect, since it is for the policy 'experience'."
    if settings.operator.budget and not settings.operator.target_gap:
        yield "operator.budget has no effect, since there is no operator.target_gap to prove."
    dearest = max(band.price for band in settings.tariff.bands)
    series = {"grid_price": prices.grid_price, "export_price": prices.export_price}
    rate = {key: prices.sharing_rate} if (key := sharing_key(settings)) else {}
    for key, values in (series | {"price_series": prices.billed} | rate).items():
        if (mean := np.abs(values).mean()) > 5 * dearest:
            yield (
                f"{key} averages {mean:.4g}, far above every band's price. Beside a file's name, "
                "scale = 0.001 turns a price per MWh into one per kWh, and 0.01 does so for cents. "
                "A scale replaces the unit in the heading."
            )
    if settings.operator.policy != "fixed" and (bands := listing(prices.capped_bands())):
        yield (
            f"When it sets prices, the operator must charge less than the initial one in {bands}, "
            "where max_price (by default the mean grid_price) is below it."
        )
    if settings.uncertainty or settings.forecast.method == "noise":
        peak_kw = roster.profiles(0)[1].max(axis=1)
        as_given = np.arange(len(peak_kw)) >= roster.drawn
        if np.any(capped := (peak_kw > 0) & (keys["pv_kw"] <= peak_kw) & as_given):
            yield (
                f"pv_kw is missing or no higher than the peak of PV for {named(roster, capped)}, "
                "so errors around that peak can only lower it. Set pv_kw to the installed power."
            )
    if prices.timeline.step_minutes != 60 and keys["pv_kw"].any():
        yield from _independent_errors(settings, prices.timeline.step_minutes)


def _independent_errors(settings: Settings, step_minutes: int) -> Iterator[str]:
    """The paper's error is hourly, and independent errors at a finer step cancel more."""
    noise = settings.forecast if settings.forecast.method == "noise" else None
    for name, table in (("uncertainty", settings.uncertainty), ("forecast", noise)):
        if table is not None and not table.correlation_hours:
            yield (
                f"The PV errors of [{name}] are independent between intervals, so the risk depends "
                f"on the step: at {step_minutes} minutes, the error in a day's PV is about "
                f"{(step_minutes / 60) ** 0.5:.0%} of that at 60. Set {name}.correlation_hours, "
                "to 2 for example, for a risk that does not depend on it."
            )
