"""The keys that say who the members are."""

import math
from typing import Annotated, Any

from pydantic import BeforeValidator

from gridpact.scenarios.devices.kinds import DeviceKeys
from gridpact.scenarios.schema.fields import (
    Name,
    PolicyName,
    ProfilePath,
    Section,
    Series,
    TablePath,
    key,
)

ALONE = "none"
"""The `coalition` of a member that is in none."""
OWN_SERIES = ("load", "pv", "heat")
"""The keys of `Member` that take a series, and so cannot stand in the members table."""
NO_COLUMNS = (*OWN_SERIES, "series", "generated", "data")
"""The keys of `Member` that no column of the table is named after. `data` has `data.NAME`."""


def _as_datum(value: Any) -> Any:
    if isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value)):
        return value
    raise ValueError("must be a finite number, true, false or text in quotes")


Datum = Annotated[Any, BeforeValidator(_as_datum)]


class Profiles(Section):
    """The files that describe the members."""

    load: ProfilePath | None = key(
        None, "Base load: times, then a column a member, or a row for each time and member.", "kW"
    )
    pv: ProfilePath | None = key(None, "PV output, laid out alike. No column means no PV.", "kW")
    heat: ProfilePath | None = key(
        None, "Heat demand, laid out alike. Every heat pump needs one.", "thermal kW"
    )
    cop: ProfilePath | None = key(
        None, "The COP over time, in place of the key `cop`: a column a member, or one for all."
    )
    trips: TablePath | None = key(
        None,
        "A row a measured trip: `name`, `leaves`, `returns` and `kwh`. It replaces the daily trip "
        "of the members that it names.",
    )
    members: TablePath | None = key(None, "A row a member: `name`, and any member key.")
    series: dict[Name, Series] = key(
        {},
        "Series of your own for policies, by name: a file with a column a member or one for all, "
        "or a number or a list for all. Values may be negative, and no unit is converted.",
    )


class MemberKeys(DeviceKeys):
    """What a member is like. Set these in `[defaults]`, the members table or `[[members]]`."""

    coalition: Name = key("main", 'The coalition that it starts in, or "none" to stand alone.')
    policy: PolicyName = key("optimal", "How the member plans its day.")
    parameters: dict[str, Any] = key({}, "Arguments for the policy.")
    data: dict[Name, Datum] = key(
        {}, "Numbers, booleans or text of your own for policies. In the table, columns `data.NAME`."
    )


class Member(MemberKeys):
    """A member listed in the scenario itself. It also takes every member key."""

    name: Name = key(..., "Matches the member to its columns, and to its row of the table.")
    load: Series | None = key(None, "Base load, in place of a column of `profiles.load`.", "kW")
    pv: Series | None = key(None, "PV output, in place of a column of `profiles.pv`.", "kW")
    heat: Series | None = key(
        None, "Heat demand, in place of a column of `profiles.heat`.", "thermal kW"
    )
    series: dict[Name, Series] = key({}, "Its own series, each in place of `profiles.series.NAME`.")
    generated: bool = key(
        False,
        "Whether this entry changes the generated member of its name even if `profiles.load` has "
        "such a column. Beside `[population]`, an entry with no load does so anyway.",
    )
