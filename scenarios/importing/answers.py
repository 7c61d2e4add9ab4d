"""The likely answers to a question about meaning. They are only ever offered, never taken.

A guess that the file speaks against is not offered, since a user may paste it unread.
"""

import itertools
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from gridpact.scenarios.importing import vocabulary
from gridpact.scenarios.importing.meaning import (
    INWARD,
    Doubt,
    UnknownKind,
    Use,
    continued,
    gauges,
    meaning_of,
    sites_of,
)
from gridpact.scenarios.importing.picking import options_for
from gridpact.scenarios.importing.series import Series
from gridpact.scenarios.problems import listing
from gridpact.scenarios.reading import shapes, words
from gridpact.scenarios.reading.options import Answer

_ROLES = {"pv": "PV", "net": "import minus export"}


def answers(doubt: Doubt, likely: Sequence[Series], every: Sequence[Series]) -> Iterator[Answer]:
    """The likeliest first."""
    if not likely:
        with_unit = (s for s in every if s.has_readings and s.channel.unit)
        yield from (_answer([Use(each, each.key, "load")], every) for each in with_unit)
        return
    if len(likely) == 1 or isinstance(doubt, UnknownKind):
        yield from (Answer(f"it is {n}", {"kind": n.lower()}) for n in ("PV", "load"))
        return
    if (namesakes := [s.title for s in every if s.is_namesake]) and not doubt.odd:
        yield Answer(f"each is a member, and so is {listing(namesakes, 3)}", {"kind": "load"})
        return
    firsts = continued(likely)
    leading = [each for each, first in firsts.items() if each is first]
    meters = [
        _answer([u._replace(series=s) for u in way for s in likely if firsts[s] is u.series], every)
        for way in _as_meters(doubt, leading)
    ]
    if len({tuple(s.file.caption) for s in likely}) > 1:
        joined = meters[:1] if len(leading) < len(likely) else []
        yield from (each._replace(condition="the tables continue one another") for each in joined)
        yield from _by_caption(likely, every)
        return
    if doubt.odd and all(s.wording.role for s in likely) and not _take_turns(likely):
        sites = sites_of(likely)
        if 1 < len(sites) < len(likely):
            yield Answer(f"the members are {listing(list(sites), 3)}", {"kind": "load"})
            return
    members = list(_as_members(doubt, likely))
    if any("ignore" in answer.settings for answer in members):
        of_a_meter = any(s.wording.qualified or _wholeness(s) for s in doubt.odd)
        yield from members + meters * bool(of_a_meter or _sum_among(likely))
    else:
        yield from meters + members


def _as_members(doubt: Doubt, likely: Sequence[Series]) -> Iterator[Answer]:
    """All series as members, or all but a few odd ones."""
    plausible, live = _plausible(likely), [s for s in likely if s.course != "none"]
    odd = [s for s in likely if s in doubt.odd or s not in plausible]
    rest = [s for s in live if s not in odd]
    kind = "pv" if all(s.course == "sun" for s in live) else "load"
    if _take_turns(live) or len(_by_first_words(likely)) > 1:
        return
    few = len(odd) <= len(rest) > 1 and not any(s.wording.role for s in odd)
    few = few and bool(doubt.odd and _plainly(rest))
    if few:
        names = [s.key or s.name for s in odd]
        yield Answer(f"all but {listing(names, 3)} are members", {"ignore": names})
    alike = len(plausible) == len(likely) and len({s.wording.role for s in likely}) == 1
    alike &= not any(_wholeness(s) or s.is_signed for s in likely)
    if (few or alike) and not (any(map(_is_steady, odd)) or _sum_among(likely)):
        counts = Counter(each.member for each in likely)
        uses = [Use(s, s.member if counts[s.member] == 1 else s.name, kind) for s in likely]
        by_kind = doubt.odd and len(counts) == len(likely) and not likely[0].table
        settings = {"kind": kind} if by_kind else options_for(uses, [])
        yield Answer(f"each is a member's {_ROLES.get(kind, kind)}", settings)


def _as_meters(doubt: Doubt, likely: Sequence[Series]) -> list[list[Use]]:
    """Ways in which some of `likely` may be the flows of one meter, or of several alike."""
    if uses := _plainly(likely):  # the doubt was only whether tables continue one another
        sunny = "pv" if all(each.course == "sun" for each in likely) else None
        return [[use._replace(role=use.role or sunny) for use in uses]]
    live = [s for s in _plausible(likely) if s.course != "none"]
    sites = _by_first_words(live) if doubt.odd or not live else list(sites_of(live).values())
    names = {own[0].owner for own in sites if own}
    if len(sites) == 1 or any(re.sub(r"[\W_].*", "", n) in names - {n} for n in names):
        keys = len({each.key for each in live})  # "out" and "out.site" are one meter's
        return list(_flows(live, "")) if keys in (1, len(live)) else []
    ways = [next(_flows([use.series for use in own], own[0].owner), []) for own in sites]
    return [[use for way in ways for use in way]] if all(ways) else []


def _plainly(series: Sequence[Series]) -> list[Use]:
    """What `series` mean, if they leave no doubt by themselves."""
    with suppress(Doubt):
        return meaning_of(series, False)
    return []


def _flows(own: Sequence[Series], owner: str) -> Iterator[list[Use]]:
    """Ways in which `own` may be one member's flows."""
    flows: dict[str | None, list[Series]] = {}
    for each in own:
        role = each.wording.role
        unsure = each.wording.qualified or (role == "load" and each.course == "sun")
        role = "net" if role == "load" and each.is_signed else role
        flows.setdefault(None if unsure else role, []).append(each)
    rest = flows.pop(None, [])
    is_tariff = len(rest) > 2 and _take_turns(rest)  # one of whose bands may be the daytime
    sunny = [s for s in rest if s.course == "sun" and not is_tariff]
    role = next((role for role in INWARD if role in flows), "load")
    outward = {side: _choices(flows[side]) for side in ("export", "pv") if side in flows}
    made = [s for s in sunny if s.wording.role == "pv" or not s.wording.qualified]
    made = [s for s in made if s.channel.unit or s.wording.role or len(made) == 1]
    unnamed = [s for s in rest if s not in sunny]
    ways = _choices(flows.get(role) or unnamed)
    if role == "load" and role in flows and (beside := _beside(ways[:1], unnamed)):
        ways.append([*ways[0], *beside])
    for inward in ways:
        chosen = {side: ways[0] for side, ways in outward.items() if ways}
        for each in sorted(made, key=_rank, reverse=True)[: 2 * bool(inward)]:
            turns = shapes.take_turns(inward[0].channel, each.channel)
            chosen.setdefault("export" if turns else "pv", [each])
        side = "net" if role == "load" and any(s.is_signed for s in inward) else role
        if side == "load" and inward and "export" in chosen:
            if "pv" in chosen and not shapes.take_turns(
                inward[0].channel, chosen["export"][0].channel
            ):
                del chosen["export"]
            else:
                side = "import"
        if side == "net":
            chosen.pop("export", None)
        if uses := [Use(s, owner, r) for r, way in ({side: inward} | chosen).items() for s in way]:
            yield uses


def _choices(found: Sequence[Series]) -> list[list[Series]]:
    """Ways in which series may make up one flow: the likeliest alone, or all added up."""
    parts = [s.wording.part for s in found]
    # A heading with no tariff or phase may include the others. A controlled load stands apart.
    apart = all(parts) or (parts.count("") == 1 and any("ontrol" in part for part in parts))
    if len(found) < 2 or apart or _take_turns(found):
        return [list(found)]
    top = max(map(_rank, found))
    best = [[s] for s in _sum_among(found) or [s for s in found if _rank(s) == top]]
    if all(s.wording.part for (s,) in best) or _sum_among(found):
        return [[s for (s,) in best]]
    alike = len({(s.channel.unit, s.wording.role) for s in found}) == 1
    circuits = all(vocabulary.says(vocabulary.DEVICE, s.name) for s in found if s.wording.qualified)
    is_energy = found[0].wording.role != "pv" and (
        found[0].channel.unit or found[0].wording.role == "load"
    )
    if not (alike and circuits and is_energy) or _wholeness(best[0][0]) or len(found) > 12:
        return best if len(best) < 4 else []
    return [list(found)] if len(found) > 2 else [*best, list(found)]


def _beside(loads: Sequence[Sequence[Series]], others: Sequence[Series]) -> list[Series]:
    """Those of `others` that may have a circuit of their own, and so be missing from the load."""
    if not loads or _wholeness(load := loads[0][0]) or not load.channel.unit:
        return []
    kw = shapes.amounts(load.channel)
    same = (s for s in others if words.unit_of(s.title) == load.channel.unit and not s.is_signed)
    found = [
        s
        for s in same
        if vocabulary.says(vocabulary.DEVICE, s.name)
        or (s.channel.group is load.channel.group and (shapes.amounts(s.channel) > 1.05 * kw).any())
    ]
    return found if len(found) < 3 else []  # a whole panel's circuits are inside its load


def _rank(series: Series) -> tuple[bool, int, bool, int]:
    """How likely a series is to be the whole of a flow."""
    read = round(np.log2(np.isfinite(series.channel.values).sum() + 1))
    return not series.wording.qualified, _wholeness(series), not series.wording.part, read


def _wholeness(series: Series) -> int:
    """How many words it has such as "total", "electricity" or the symbol P of active power."""
    said = words.fold(vocabulary.apart(series.key or series.channel.heading)).split("_")
    return sum(bool(vocabulary.WHOLE.search(word)) for word in said) + (said == ["p"])


def _sum_among(series: Sequence[Series]) -> list[Series]:
    whole = shapes.sum_among([each.channel for each in series])
    return [each for each in series if each.channel is whole]


def _is_steady(series: Series) -> bool:
    return shapes.is_steady(shapes.amounts(series.channel))


def _is_constant(series: Series) -> bool:
    values = series.channel.values
    return bool(np.nanmin(values) == np.nanmax(values) != 0 and not series.channel.unit)


def _take_turns(series: Sequence[Series]) -> bool:
    """Whether a few series hardly ever run at once, as one meter's registers do."""
    pairs = itertools.combinations((s.channel for s in series), 2)
    return 1 < len(series) < 7 and all(itertools.starmap(shapes.take_turns, pairs))


def _plausible(likely: Sequence[Series]) -> list[Series]:
    """Without those that lack the unit which their neighbours have, or run as a gauge does."""
    stated = {s.wording.role for s in likely if s.channel.unit}
    levels = gauges(likely, 1) if gauges(likely) else []  # beside one, others are likely
    found = [
        s for s in likely if s.channel.unit or not stated or s.wording.role not in {*stated, None}
    ]
    found = [s for s in found if s.wording.role or not (_is_steady(s) or _is_constant(s))]
    return [s for s in found if s.wording.role or _wholeness(s) or s not in levels] or list(likely)


def _by_caption(likely: Sequence[Series], every: Sequence[Series]) -> Iterator[Answer]:
    """Each table holds the flow, or else the member, that its title or its sheet names."""
    shared = set.intersection(*({*each.file.caption} for each in likely))
    tables: dict[str, list[Series]] = {}
    for each in likely:
        own = [line for line in each.file.caption if line not in shared]
        name = own[-1].rpartition(":")[2].strip() if own else f"table {each.table}"
        tables.setdefault(name, []).append(each)
    roles = {name: words.role_of(name) for name in tables}
    if len({*roles.values()} - {None}) == len(tables) == len(likely):  # "Energy received", say
        yield _answer([Use(own[0], "", roles[name]) for name, own in tables.items()], every)
        return
    sunny = {name: all(s.course in ("sun", "none") for s in own) for name, own in tables.items()}
    if sorted(sunny.values()) == [False, True] and not any(s.wording.role for s in likely):
        load, pv = (
            [s.member for s in tables[name]] for name in sorted(sunny, key=sunny.__getitem__)
        )
        if len(load) > 1 and {*pv} <= {*load}:
            sides = [(name, "pv" if sunny[name] else "load") for name in tables]
            uses = [Use(s, s.member, role) for name, role in sides for s in tables[name]]
            said = ", and ".join(
                f"{name!r} has the members' {_ROLES.get(r, r)}" for name, r in sides
            )
            yield Answer(said, options_for(uses, every))
            return
    uses = []
    for name, series in tables.items():
        for site, flows in sites_of(_plausible(series)).items():
            uses += next(_flows([use.series for use in flows], f"{name} {site}".strip()), [])
    if members := list(dict.fromkeys(use.owner for use in uses)):
        condition = f"the tables are those of the members {listing(members, 3)}"
        yield Answer(condition, options_for(uses, every))


def _by_first_words(likely: Sequence[Series]) -> list[list[Use]]:
    """One site, unless the names are like "m1 in", "m1 out", "m2 in" and "m2 out"."""
    sites: dict[str, list[Use]] = {}
    for each in likely:
        found = re.match(r"(.*?\d)[ _]+\S", each.member)
        owner = found[1] if found else ""
        sites.setdefault(owner, []).append(Use(each, owner, each.wording.role))
    if "" not in sites and 1 < len(sites) <= len(likely) / 2:
        return list(sites.values())
    return [[Use(each, "", each.wording.role) for each in likely]]


def _answer(uses: Sequence[Use], every: Sequence[Series]) -> Answer:
    several = len({use.owner for use in uses}) > 1
    flows: dict[str, dict[str, None]] = {}
    for each, _, role in uses:
        by_column = several and each.key and len({s.channel.column for s in every}) > 1
        name = each.channel.heading if by_column else each.key or each.title
        flows.setdefault(role or "load", {})[name] = None
    whose = "a member's" if several else "the"
    said = [
        f"{'' if several or len(names) == 1 else 'the sum of '}{listing(list(names), 3)} is "
        f"{whose} {_ROLES.get(role, role)}"
        for role, names in flows.items()
    ]
    return Answer(", and ".join(said), options_for(uses, every))
