"""What the importer asks when a file leaves doubt, and what it shows of the file."""

from collections.abc import Sequence

import numpy as np

from gridpact.scenarios.importing.answers import answers
from gridpact.scenarios.importing.mapping import FileEntry
from gridpact.scenarios.importing.meaning import INWARD, Doubt, Use
from gridpact.scenarios.importing.picking import options_for
from gridpact.scenarios.importing.series import Series
from gridpact.scenarios.reading import shapes, words
from gridpact.scenarios.reading.options import Answer, Question

_MOST_SHOWN = 24
_SMALL = 40
"""Few members' readings in kW or kWh are mostly above this, and few in W or Wh are below it."""
_AS_ZERO = Answer("negative readings are errors, and count as 0", {"negatives": "zero"})


def about_meaning(
    path: str, doubt: Doubt, likely: Sequence[Series], every: Sequence[Series]
) -> Question:
    return Question(
        f"{path} leaves open what its readings are: {doubt}.\n{_seen(every)}\n"
        "Name them with --load and --pv, or --import and --export, by heading or as in column:3. "
        "Several are added up. If each is a member, pass --kind load or --kind pv.",
        *answers(doubt, likely, every),
    )


def check_signs(uses: Sequence[Use], entry: FileEntry, stated: bool) -> None:
    """Ask about a load that is often negative, and a net reading that is so at night.

    If roles were `stated`, ask only about an export that has both signs and no import beside it.
    """
    inward = {use.owner for use in uses if use.role in INWARD}
    for use in (use for use in uses if use.role == "export" and use.owner not in inward):
        values = use.series.channel.values[np.isfinite(use.series.channel.values)]
        both = -values.min(initial=0) > 0.02 * values.max(initial=0) > 0
        if both and use.series.is_signed and not entry.negatives:
            signed = [u for u in uses if u.role == "export" and u.owner not in inward]
            raise Question(
                f"{entry.path}: {use.series.title!r} is often negative, which export cannot be.",
                _turned(uses, signed),
                _AS_ZERO,
            )
    for each, _, role in (use for use in uses if use.role in INWARD and not stated):
        night = each.channel.values[each.channel.group.clock_s // 3600 % 24 < 3]
        net = Answer("it is import minus export", {"net": True})
        if (night < 0).sum() > max((night > 0).sum(), len(night) / 4):
            raise Question(
                f"{entry.path}: {each.title!r} is negative at night, so its sign is in doubt.",
                _turned(uses, [use for use in uses if use.role in INWARD]),
                net,
            )
        if role != "net" and each.is_signed and not entry.negatives:
            raise Question(
                f"{entry.path}: {each.title!r} is often negative, which load cannot be. Pass "
                "--net if it is import minus export.",
                net,
                _AS_ZERO,
            )


def _turned(uses: Sequence[Use], signed: Sequence[Use]) -> Answer:
    lines = options_for([u._replace(role="net") if u in signed else u for u in uses], [])["series"]
    lines = [line | {"scale": -1.0} if line["role"] == "net" else line for line in lines]
    return Answer("it is export minus import", {"series": lines})


def _seen(every: Sequence[Series]) -> str:
    """A table of the columns, or of the rows' names, with some readings of each."""
    filled = [s for s in every if s.has_readings]
    if len(filled) > _MOST_SHOWN and len({s.channel.column for s in filled}) > 1:
        filled = list({(s.table, s.channel.column): s for s in filled[::-1]}.values())
        filled.sort(key=lambda s: (s.table, s.channel.column))
    rows = [["column", "name", "unit", "least", "mean", "most"]]
    for each in filled[:_MOST_SHOWN]:
        values = each.channel.values[np.isfinite(each.channel.values)]
        figures = (f"{figure:.6g}" for figure in (values.min(), values.mean(), values.max()))
        unit = each.channel.unit or "?"
        rows.append([str(each.channel.column + 1), each.title[:60], unit, *figures])
    widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
    lines = ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    more = len(filled) - _MOST_SHOWN
    return "\n".join(lines + [f"  and {more:,} more"] * (more > 0))


def about_restarts(series: Series) -> Question:
    return Question(
        f"{series.file.label}: {series.title!r} falls only once a day, like a total that restarts. "
        "Pass --cumulative if it is one, and otherwise --no-cumulative.",
        Answer("it counts up through each day", {"cumulative": True}),
        Answer("each reading is the energy of its own interval", {"cumulative": False}),
    )


def about_unit(series: Series, cumulative: bool, others_have_one: bool) -> Question:
    """The likelier unit comes first, by the readings' size and the heading's words."""
    sizes = np.abs(shapes.amounts(series.channel))
    sizes = sizes[sizes > 0]
    prefix = "" if len(sizes) and np.median(sizes) > _SMALL else "k"
    folded = words.fold(words.spaced(series.channel.heading))
    is_energy = words.ENERGY.search(folded) or series.channel.group.across is not None
    is_energy = is_energy or series.wording.role in ("import", "export")
    units = [f"{prefix}W", f"{prefix}Wh"][:: -1 if is_energy and "power" not in folded else 1]
    question = "may be mean power or energy per interval. Pass --unit with kW, W, kWh or Wh"
    if cumulative:
        units = [f"{prefix}Wh", "Wh" if prefix else "kWh"]
        question = "is a running total, in kWh or Wh. Pass --unit kWh or --unit Wh"
    first = series.channel.values[np.isfinite(series.channel.values)][:3]
    likely = [Answer(f"readings are {unit_in_words(u, cumulative)}", {"unit": u}) for u in units]
    name = series.channel.heading if others_have_one else series.channel.name
    if others_have_one:
        question += ". If it is no power or energy, pass --ignore with its heading"
        likely.insert(0, Answer(f"{name!r} is no power or energy", {"ignore": [name]}))
    return Question(
        f"{series.file.label} does not give its unit: {name!r}, which begins "
        f"{', '.join(f'{value:.10g}' for value in first)}, {question}.",
        *likely,
    )


def unit_in_words(unit: str, cumulative: bool) -> str:
    if cumulative:
        return f"a running total in {unit}"
    return f"mean {unit}" if unit in words.KW_PER_UNIT else f"{unit} per interval"
