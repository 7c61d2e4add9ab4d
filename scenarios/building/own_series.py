"""Reading the series that users attach to members: `[profiles.series]` and a member's `series`."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from gridpact.market.arrays import Floats
from gridpact.market.errors import InputError
from gridpact.scenarios.building.curves import refuse_text
from gridpact.scenarios.building.series import Opened, Reader
from gridpact.scenarios.limits import check_readings
from gridpact.scenarios.own_data import OwnSeries, SeriesOfRun, SharedCurves, no_series
from gridpact.scenarios.problems import Problems, listing, suggest
from gridpact.scenarios.reading import words
from gridpact.scenarios.reading.names import loose_matches, match_names
from gridpact.scenarios.schema.fields import Column, Series
from gridpact.scenarios.schema.members import Member
from gridpact.scenarios.timeline import Timeline

_KIND = "signed"
"""The kind of reading that may be negative and has no unit of power."""


class SeriesReader:
    """Finds the series of the members `names`.

    Member k takes what its entry among `amendments` gives. Failing that, it takes the series of
    `sources[k]`, which is its donor's name or its own: from that entry among `own`, or else from
    `[profiles.series]`. `known` are further names that a column may rightly have.
    """

    def __init__(
        self,
        names: Sequence[str],
        sources: Sequence[str],
        known: Collection[str],
        reader: Reader,
        timeline: Timeline,
        label: str,
    ) -> None:
        self._names, self._sources, self._known = names, sources, known
        self._reader, self._timeline, self._label = reader, timeline, label

    def read(self, own: Sequence[Member], amendments: Sequence[Member]) -> OwnSeries:
        listed = (name for entry in (*own, *amendments) for name in entry.series)
        found, problems = {}, Problems()
        for name in dict.fromkeys([*self._reader.settings.profiles.series, *listed]):
            with problems.collect():
                found[name] = self._one(name, own, amendments)
        problems.raise_any()
        return SeriesOfRun(found, self._timeline) if found else no_series

    def _one(self, name: str, own: Sequence[Member], amendments: Sequence[Member]) -> SharedCurves:
        curves: list[Floats] = []
        by_source, by_name = dict[str, int](), dict[str, int]()
        for entries, places in ((own, by_source), (amendments, by_name)):
            for entry in (entry for entry in entries if name in entry.series):
                places[entry.name] = len(curves)
                key = f"members.{entry.name}.series.{name}"
                curves.append(self._resolve(entry.series[name], key))
        pairs = zip(self._names, self._sources, strict=True)
        rows = np.array([by_name.get(ours, by_source.get(source, -1)) for ours, source in pairs])
        rest = [self._sources[k] for k in np.flatnonzero(rows < 0).tolist()]
        common, place = self._common(name, list(dict.fromkeys(rest)))
        rows[rows < 0] = [len(curves) + place.get(source, 0) for source in rest]
        return SharedCurves(np.vstack([*curves, common]), rows)

    def _common(self, name: str, wanted: Sequence[str]) -> tuple[Floats, Mapping[str, int]]:
        """The curves of `[profiles.series]`, and the row of each of `wanted` if they differ."""
        key, given = f"profiles.series.{name}", self._reader.settings.profiles.series
        if name not in given:
            if wanted:
                hint = f" {suggest(name, given)}" if given else ""
                raise InputError(
                    f"{self._label}: some members have a series {name!r}, but not "
                    f"{listing(wanted, 5)}. Set {key} for all the others, to 0 for example.{hint}"
                )
            return np.empty((0, self._timeline.intervals)), {}
        if not isinstance(series := given[name], Column):
            return self._resolve(series, key)[None], {}
        table = self._reader.open(_as_written(series, key), key)
        label, offered = table.file.label, table.by_member(_KIND)
        matched = match_names(list(dict.fromkeys([*self._sources, *self._known])), offered)
        chosen = series.column is not None and table.file.channels[0].key is None
        if len(offered) == 1 and (chosen or not matched):
            [(heading, channel)] = offered.items()
            if not chosen and words.fold(name) not in words.fold(heading):
                self._reader.note(
                    [f"{label}: {heading!r} is no member, so it is everyone's {name}."]
                )
            return self._reader.means(table, [channel], _KIND, self._timeline), {}
        spare = sorted(offered.keys() - matched.values())
        if lacking := [member for member in wanted if member not in matched]:
            raise _no_column(table, lacking, spare, list(offered))
        self._reader.note(loose_matches(matched, label))
        if spare:
            self._reader.note([f"{label}: no member is named {listing(spare)}, so that is unused."])
        check_readings(len(wanted) * self._timeline.intervals, f"{self._label}: {key} makes")
        channels = [offered[matched[member]] for member in wanted]
        curves = self._reader.means(table, channels, _KIND, self._timeline)
        return curves, {member: k for k, member in enumerate(wanted)}

    def _resolve(self, series: Series, key: str) -> Floats:
        series = _as_written(series, key) if isinstance(series, Column) else series
        return self._reader.resolve(series, key, self._timeline, _KIND)


def _as_written(column: Column, key: str) -> Column:
    """With its scale stated, so that a heading such as "EUR/MWh" converts nothing."""
    if column.unit or column.cumulative:
        raise InputError(
            f"{key} is read as it is written, and takes no unit or total. Remove that, and use "
            "its scale to convert the values."
        )
    return column.model_copy(update={"scale": column.scale})


def _no_column(
    table: Opened, lacking: Sequence[str], spare: Sequence[str], offered: Sequence[str]
) -> InputError:
    refuse_text(table, lacking)
    label, name = table.file.label, table.key.removeprefix("profiles.series.")
    remedy = f"Add its readings, or set members.{lacking[0]}.series.{name}."
    if len(offered) in (1, len(spare)):
        remedy += (
            f' If one column is for all, name it, as in {table.key} = {{file = "{label}", '
            f'column = "{offered[0]}"}}.'
        )
    hint = f" No member is named {listing(spare, 5)}." if spare else ""
    return InputError(f"{table.key}: {label} has no column for {listing(lacking)}.{hint} {remedy}")
