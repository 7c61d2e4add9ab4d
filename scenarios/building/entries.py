"""Which entries of `[[members]]` and the members table are members, and which change one."""

from collections.abc import Sequence

from gridpact.market.errors import InputError
from gridpact.scenarios.building.series import Opened
from gridpact.scenarios.problems import listing
from gridpact.scenarios.reading.names import match_names
from gridpact.scenarios.schema.members import Member
from gridpact.scenarios.schema.settings import Settings


def split_entries(
    entries: Sequence[Member], load: Opened | None, settings: Settings, label: str
) -> tuple[list[Member], list[Member]]:
    """The scenario's own members, and the amendments: entries that change a generated member.

    Beside a population, an entry is an amendment if it says so, or has neither a `load` nor a
    column of `load`, the file of loads.
    """
    if settings.population is None:
        if marked := [entry.name for entry in entries if entry.generated]:
            raise InputError(
                f"{label}: the entry for {listing(marked)} changes a generated member, but there "
                "is no [population]. Add one, or remove the entry or its key `generated`."
            )
        return list(entries), []
    unmarked = [entry for entry in entries if not entry.generated]
    names = [entry.name for entry in unmarked]
    own = {entry.name for entry in unmarked if entry.load is not None}
    if load is not None:
        own.update(match_names(names, load.by_member("load")))
    elif settings.profiles.load:  # the file cannot be read, and that is the fault to tell
        own.update(names)
    return [e for e in entries if e.name in own], [e for e in entries if e.name not in own]
