"""A sweep's report, in one file."""

from collections import Counter
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from gridpact.runs.report.embedding import figure_html, house_style, render
from gridpact.runs.results.folder import replacing
from gridpact.runs.results.indicators import NOTE_SEPARATOR
from gridpact.runs.sweeps.charts import Layout, draw_means, layouts
from gridpact.runs.sweeps.plan import point_label
from gridpact.runs.sweeps.reader import SweepReader
from gridpact.runs.sweeps.summary_text import (
    estimates,
    failure_messages,
    leading_figures,
    ok_counts,
    promises,
    reading_guide,
    value_labels,
)

_MOST_PLOTS, _MOST_ROWS, _MOST_REMARKS = 24, 200, 20


def write_report(sweep: SweepReader, path: Path) -> None:
    manifest, figures, keys = sweep.manifest, leading_figures(sweep), sweep.label_keys
    ways = layouts(sweep)
    pairs = [(figure, layout) for figure in figures for layout in ways]
    with house_style():
        plots = [_plot(sweep, *pair) for pair in pairs[:_MOST_PLOTS]]
    labels = [value_labels(sweep, key) for key in keys]
    means = [*(estimates(sweep.means(figure)) for figure in figures), ok_counts(sweep)]
    gaps = [sweep.differences(figure) for figure in figures]
    paired = any(gap["runs"][1:].any() for gap in gaps)
    signed = [estimates(gap, "+") for gap in gaps]
    made_by = {(point_label(versions), currency) for versions, currency in sweep.provenance()}
    notes = Counter(n for text in sweep.statuses["notes"] for n in text.split(NOTE_SEPARATOR) if n)
    page = render(
        "sweep.html",
        sweep=sweep,
        manifest=manifest,
        promises=promises(sweep),
        reading=reading_guide(sweep),
        fixed=point_label(manifest["set"]),
        failure_messages=failure_messages(sweep),
        unknown=[name for name in manifest["figures"] if name not in sweep.figures],
        plots=plots,
        keys=keys,
        figures=figures,
        means=list(zip(*labels, *means, strict=True))[:_MOST_ROWS],
        differences=list(zip(*labels, *signed, strict=True))[1:_MOST_ROWS] if paired else [],
        notes=notes.most_common(),
        most=_MOST_REMARKS,
        currencies=sorted({currency for _, currency in made_by if currency}),
        versions=sorted({versions.replace("=", " ") for versions, _ in made_by}),
    )
    with replacing(path) as draft:
        draft.write_text(page, encoding="utf-8")


def _plot(sweep: SweepReader, figure: str, layout: Layout) -> dict[str, Any]:
    drawing = Figure(layout="constrained")
    draw_means(drawing.subplots(), layout, sweep.means(figure))
    html = figure_html(drawing, f"Mean {figure} against {layout.key}")
    return {"title": figure, "html": html, "legend": layout.legend}
