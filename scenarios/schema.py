"""Every scenario key, with its type, unit, default and meaning."""

from typing import Any, Literal

from gridpact.market.leader import Guarantee
from gridpact.scenarios.fields import Date, Name, Path, PolicyName, Section, Series, key

PER_KWH = "money/kWh"


class Time(Section):
    """The days simulated."""

    start: Date | None = key(None, "The first day. By default, the load file's first whole day.")
    days: int = key(1, "How many days to simulate.", "days", ge=1, le=1)
    step_minutes: int | None = key(
        None, "The length of an interval. By default, the load file's.", "minutes", ge=5, le=60
    )


class Profiles(Section):
    """The files that describe the members."""

    load: Path | None = key(None, "Base load: interval starts, then a column a member.", "kW")
    pv: Path | None = key(None, "PV output, laid out alike. No column means no PV.", "kW")
    members: Path | None = key(None, "A row a member: `name`, and any member key.")


class MemberKeys(Section):
    """What a member is like. Set these in `[defaults]`, the members table or `[[members]]`."""

    pv_kw: float | None = key(
        None, "Installed PV. It does not scale the profile. By default, its peak.", "kW", ge=0
    )
    pv_cost: float = key(0.0, "Cost of PV generated.", PER_KWH, ge=0)
    pv_subsidy: float = key(0.0, "Subsidy on PV generated.", PER_KWH, ge=0)
    battery_kw: float = key(0.0, "Most that the battery charges or discharges.", "kW", ge=0)
    battery_kwh: float = key(0.0, "Battery capacity.", "kWh", ge=0)
    soc_min: float = key(0.1, "Lowest state of charge.", "share", ge=0, le=1)
    soc_start: float = key(
        0.2, "State of charge at the start, and the least at each day's end.", "share", ge=0, le=1
    )
    charge_efficiency: float = key(0.96, "Stored per kWh charged.", "share", ge=0.01, le=1)
    discharge_efficiency: float = key(0.96, "Delivered per kWh drawn.", "share", ge=0.01, le=1)
    wear: float | None = key(
        None,
        "Cost on the square of battery power. With u the mean initial price over `battery_kw`, "
        "it defaults to 0.01·u and is raised to at least 0.001·u.",
        "money/(kW²·h)",
        ge=0,
    )
    wear_per_kwh: float = key(0.0, "Cost of energy charged or discharged.", PER_KWH, ge=0)
    load_min: float = key(0.8, "Lowest load.", "share of base", ge=0, le=1)
    load_max: float = key(1.2, "Highest load.", "share of base", ge=1)
    elasticity: float | None = key(
        None,
        "Fall in load per rise in price, both relative, at the base load. "
        "Without it, discomfort follows the paper's ln(1 + load).",
        gt=0,
    )
    preference: float | None = key(
        None,
        "One weight κ on discomfort for the whole day, as in the paper. Without it, κ is set so "
        "that the member wants its base load at the initial tariff.",
        "money/h",
        gt=0,
    )
    shift_share: float = key(0.0, "Load that may move within the day.", "share of base", ge=0, le=1)
    shift_cost: float = key(0.01, "Cost on the square of shifted load.", "money/(kW²·h)", gt=0)
    policy: PolicyName = key("optimal", "How the member plans its day.")
    parameters: dict[str, Any] = key({}, "Arguments for the policy.")


class Member(MemberKeys):
    """A member listed in the scenario itself. It also takes every member key."""

    name: Name = key(..., "Matches the member to its columns, and to its row of the table.")
    load: Series | None = key(None, "Base load, in place of a column of `profiles.load`.", "kW")
    pv: Series | None = key(None, "PV output, in place of a column of `profiles.pv`.", "kW")


class Band(Section):
    """Hours of the day that share a price."""

    name: Name = key(..., "The band's name in results.")
    hours: list[str] = key(..., 'Spans such as "22:00-07:00". Bands cover the day once.')
    price: float = key(..., "The initial price.", PER_KWH)
    max_price: float | None = key(
        None, "The most that a search may charge. By default, the mean `grid_price`.", PER_KWH
    )
    grid_price: Series | None = key(None, "Overrides `tariff.grid_price`.", PER_KWH)
    feed_in: Series | None = key(None, "Overrides `tariff.feed_in`.", PER_KWH)


class Tariff(Section):
    """The initial prices."""

    feed_in: Series = key(0.0, "What the operator pays for the coalition's export.", PER_KWH)
    grid_price: Series | None = key(None, "What the operator pays the upper grid.", PER_KWH)
    bands: list[Band] = key(..., "The time-of-use bands.", min_length=1)


class Generator(Section):
    """One of the operator's generators."""

    name: Name = key(..., "The generator's name in results.")
    max_kw: float = key(..., "Highest output.", "kW", ge=0)
    min_kw: float = key(0.0, "Lowest output, in every interval.", "kW", ge=0)
    ramp_kw_per_h: float | None = key(None, "Fastest change. By default, any.", "kW/h", ge=0)
    cost_quadratic: float = key(0.0, "Cost on the square of output.", "money/(kW²·h)", ge=0)
    cost_linear: float = key(0.0, "Cost of output.", PER_KWH)
    cost_fixed: float = key(0.0, "Cost of every hour, running or not.", "money/h", ge=0)


class Operator(Section):
    """The leader, who sets the prices and serves the load."""

    policy: PolicyName = key("search", "How it sets prices.")
    parameters: dict[str, Any] = key({}, "Arguments for the policy.")
    pricing: Literal["bands", "intervals"] = key(
        "bands", "Whether it sets a price for each band or for every interval."
    )
    guarantee: Guarantee = key("bill", "What it promises against the initial tariff.")
    peak_weight: float = key(0.0, "Profit given up to narrow peak minus valley.", "money/kW", ge=0)
    tie_line_kw: float | None = key(None, "Limit on import and on export.", "kW", ge=0)
    export_price: Series | None = key(
        None, "What the grid pays it: by default the feed-in, and at most `grid_price`.", PER_KWH
    )
    load: Series = key(0.0, "Its own customers, who pay the initial tariff.", "kW")
    pv: Series = key(0.0, "Its own PV.", "kW")
    generators: list[Generator] = key([], "Its generators.")


class Coordinator(Section):
    """The agent that schedules the coalition."""

    policy: PolicyName = key("optimal", "How it schedules the members.")
    parameters: dict[str, Any] = key({}, "Arguments for the policy.")
    solver: Literal["auto", "conic"] = key(
        "auto", "`auto` clears an internal price where it can; `conic` always uses cvxpy."
    )


class Sharing(Section):
    """What members may do with each other's batteries."""

    mode: Literal["bus", "pooled"] = key(
        "bus", "`bus` shares power behind the meter; `pooled` also moves stored energy freely."
    )
    battery_export: bool = key(True, "Whether batteries may discharge beyond the members' load.")


class Allocation(Section):
    """How the coalition's cost is split."""

    rule: PolicyName = key("shapley", "The rule.")
    exact_up_to: int = key(18, "Most members whose sub-coalitions are all costed.", ge=0)
    list_coalitions: bool | None = key(
        None, "Whether to write `coalitions.csv`. By default, up to 12 members."
    )


class Settings(Section):
    """The top level of a scenario file."""

    name: str | None = key(None, "The title of results. By default, the file's name.")
    description: str = key("", "A remark that is repeated in results.")
    currency: str = key("", "The label on money. Nothing is converted.")
    seed: int = key(0, "The source of all chance.", ge=0)
    time: Time = Time()
    profiles: Profiles = Profiles()
    defaults: MemberKeys = MemberKeys()
    members: list[Member] = key([], "Members listed in place of a table, or beside it.")
    tariff: Tariff
    operator: Operator = Operator()
    coordinator: Coordinator = Coordinator()
    sharing: Sharing = Sharing()
    allocation: Allocation = Allocation()
