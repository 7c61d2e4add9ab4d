"""The keys of a generated population."""

from typing import Annotated, Any, Literal

from pydantic import Discriminator, Field, Tag

from gridpact.scenarios.limits import MOST_MEMBERS
from gridpact.scenarios.schema.fields import Name, Path, PolicyName, Section, key

Kind = Literal["home", "office", "residential", "hotel", "commercial", "restaurant"]
Share = Annotated[float, Field(ge=0, le=1)]
AllOrNames = Annotated[
    Annotated[bool, Tag("<all>")] | Annotated[list[Name], Tag("<names>")],
    Discriminator(lambda value: "<names>" if isinstance(value, list) else "<all>"),
]


class Population(Section):
    """Generated members. The scenario's own members are resampled, unless `add` names them.

    Each table of shares may sum to less than 1, and the rest then takes the default.
    """

    size: int = key(..., "How many members.", ge=1, le=MOST_MEMBERS)
    add: AllOrNames = key(
        False,
        "The scenario's own members that join the population as they are, on top of `size`: "
        "`true` for all, or a list of names. Any others are resampled.",
    )
    mix: dict[Kind, Share] = key(
        {},
        "Shares of `office`, `residential` (a block of flats), `hotel`, `commercial` and "
        "`restaurant`. The default is `home`.",
    )
    annual_kwh: dict[Kind, Annotated[float, Field(gt=0)]] = key(
        {}, "The median consumption of each kind, where it should differ from the usual.", "kWh"
    )
    load_spread: float = key(0.4, "Standard deviation of the logarithm of consumption.", ge=0, le=2)
    pv_share: Share | None = key(None, "Who owns PV: by default 0.5, or as measured.", "share")
    pv_size: float = key(0.7, "Median PV yield over own consumption, in a year.", "share", ge=0)
    battery_share: Share | None = key(
        None, "Who owns a battery, PV owners first: by default 0.3, or as measured.", "share"
    )
    battery_size: float = key(0.45, "Median capacity over own daily consumption.", "share", ge=0)
    battery_hours: float = key(2.0, "Capacity over power.", "h", gt=0)
    ev_share: Share | None = key(None, "Who owns a car: by default 0, or as measured.", "share")
    heat_pump_share: Share | None = key(
        None, "Who owns a heat pump: by default 0, or as measured.", "share"
    )
    size_spread: float = key(
        0.3, "Standard deviation of the logarithm of PV and battery sizes.", ge=0, le=2
    )
    policies: dict[PolicyName, Share] = key(
        {}, "Shares of policies. The default is `defaults.policy`."
    )
    parameters: dict[PolicyName, dict[str, Any]] = key({}, "Arguments for each of `policies`.")
    coalitions: dict[Name, Share] = key(
        {}, 'Shares of coalitions, or of "none". The default is `defaults.coalition`.'
    )
    weather: Path | None = key(
        None, "An EPW or TMY3 file. By default, pvlib's typical year for Greensboro, USA."
    )
    year_days: int | None = key(
        None,
        "Shortens the year: its weather is cut into this many parts, and a typical day stands for "
        "each. "
        "`[adoption]` then counts them as a year.",
        "days",
        ge=1,
        le=365,
    )
