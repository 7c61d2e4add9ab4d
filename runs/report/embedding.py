"""Putting matplotlib figures into a page that is one file, and the same bytes every time."""

import hashlib
import io
import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib.style
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape
from matplotlib.figure import Figure

_STYLE = {
    "figure.figsize": (5.4, 3.1),
    "font.size": 9.5,
    "text.parse_math": False,
    "text.color": "#1d2329",
    "axes.labelcolor": "#39424c",
    "axes.edgecolor": "#8b949e",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 8),
    "axes.grid": True,
    "axes.grid.axis": "y",
    "grid.color": "#e6e9ed",
    "xtick.color": "#59636e",
    "ytick.color": "#59636e",
    "legend.frameon": False,
    "svg.fonttype": "none",  # text stays text, so the reader's fonts draw any script
    "svg.hashsalt": "gridpact",
    "pdf.fonttype": 42,
}
_ONE_AT_A_TIME = threading.RLock()  # matplotlib's settings belong to the whole process
_NO_METADATA = dict.fromkeys(("Creator", "Date", "Format", "Type"))


@contextmanager
def house_style() -> Iterator[None]:
    """Make and embed figures inside this. The user's own settings are back afterwards."""
    with _ONE_AT_A_TIME, matplotlib.style.context(["default", _STYLE]):
        yield


def figure_html(figure: Figure, label: str) -> Markup:
    """An inline `<svg>` that scales with the page. `label` is what a screen reader says."""
    svg = figure_svg(figure)
    svg = svg[svg.index("<svg") :]
    svg = re.sub(r'<g id="[^"]*"', "<g", svg)
    # What is left with an id is referred to, and must not be confused with another figure's.
    prefix = "f" + hashlib.sha256((label + svg).encode()).hexdigest()[:6]

    def tidy(tag: re.Match[str]) -> str:
        text = re.sub(r'( id="|href="#|url\(#)', rf"\1{prefix}", tag[0])
        return re.sub(r"\s+", " ", text)

    svg = re.sub(r"<[^>]*>", tidy, svg)
    box = re.findall(r'viewBox="[^"]*"', svg)[0]
    opening = f'<svg role="img" aria-label="{escape(label)}" {box}>'
    return Markup(opening + svg[svg.index(">") + 1 :])


def figure_svg(figure: Figure) -> str:
    text = io.StringIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(text, format="svg", metadata=_NO_METADATA)
    return text.getvalue()


def render(template: str, **values: Any) -> str:
    """Fill a template of `runs/templates`. Every value is escaped unless it is `Markup`."""
    environment = Environment(
        loader=PackageLoader("gridpact.runs"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    return environment.get_template(template).render(values)
