"""The clock that a file says it keeps: in a heading, a title, or a column of zones."""

import re
import zoneinfo
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gridpact.market.arrays import Floats
from gridpact.scenarios.reading import words
from gridpact.scenarios.reading.layout import Text
from gridpact.scenarios.reading.stamps import parse_times
from gridpact.scenarios.reading.times import Times

_OFFSET = r"(?: ?(?P<sign>[-+−–]) ?(?P<hours>[01]?\d)(?::?(?P<minutes>[0-5]\d))?(?!\d))?"
_UTC = re.compile(rf"(?<![a-z])(?:utc|gmt)(?![a-z]){_OFFSET}", re.I)
_SAYS = r"\b(?:time ?(?:s|stamps?|zone)?|zeitzone)(?: are)?(?: in|:)? +\(?"
_SAYS_UTC = re.compile(rf"PVGIS|{_SAYS}(?:UTC|GMT)\b{_OFFSET}", re.I)
"""PVGIS is the one usual source that writes UTC without saying so."""
_SAYS_ZONE = re.compile(rf"{_SAYS}([\w/]+)", re.I)
_PLACE = re.compile(r"[A-Z][a-z]+/[A-Z][A-Za-z_]+")
_ABBREVIATIONS = {
    "Europe/Berlin": "CES?T|MES?Z",
    "Europe/Helsinki": "EES?T",
    "Europe/London": "BST",
    "Europe/Lisbon": "WET",
    "America/New_York": "E[SDP]T",
    "America/Chicago": "C[SDP]T",
    "America/Denver": "M[SDP]T",
    "America/Los_Angeles": "P[SDP]T",
    "Australia/Sydney": "AEDT",
    "Australia/Brisbane": "AEST",
}
"""A heading such as "MTU (CET)" stands over summer time too, so each is taken for a whole zone."""


def on_stated_clock(
    times: Times, remarks: str, columns: Sequence[Text], label: str, notes: list[str]
) -> Times:
    """Give stamps that have no offset the clock that the file names. `columns` hold zones."""
    if not np.isnan(times.stamps.offset_s).any():
        return times
    said = words.spaced(times.heading)
    for text in columns:
        if (offsets_s := _offsets_by_row(text.distinct)) is not None:
            return _with_offsets(times, offsets_s[text.codes])
        said += f" {next(filter(None, text.distinct), '')}"
    for zone in filter(None, map(_zone_in, (said, *_SAYS_ZONE.findall(remarks)))):
        return replace(times, zone=zone)
    if not (found := _UTC.search(said) or _SAYS_UTC.search(remarks)):
        return times
    offset_s = 3600 * int(found["hours"] or 0) + 60 * int(found["minutes"] or 0)
    if offset_s or "gmt" in found[0].casefold():
        notes.append(
            f"{label} says {found[0]!r}, so its times keep that offset all year. If they follow "
            "daylight saving, remove those words."
        )
    return _with_offsets(times, offset_s if found["sign"] == "+" else -offset_s)


def _offsets_by_row(cells: Sequence[str]) -> Floats | None:
    """None unless the cells give offsets. A lone "CET" may stand for the summer too."""
    offsets_s = parse_times([f"00:00 {cell}" for cell in cells]).offset_s
    known = [cell for cell, own in zip(cells, offsets_s, strict=True) if not np.isnan(own)]
    return offsets_s if len(known) > 1 or (known and not _zone_in(known[0])) else None


def _zone_in(text: str) -> str | None:
    for place in _PLACE.findall(text):
        if place in zoneinfo.available_timezones():
            return str(place)
    for zone, short in _ABBREVIATIONS.items():
        if re.search(rf"(?<![A-Za-z])(?:{short})(?![A-Za-z])|(?i:_(?:{short})\b)", text):
            return zone
    return None


def _with_offsets(times: Times, offsets_s: Floats | int) -> Times:
    own = times.stamps.offset_s
    return replace(
        times, stamps=replace(times.stamps, offset_s=np.where(np.isnan(own), offsets_s, own))
    )
