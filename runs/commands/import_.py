"""`gridpact import`."""

from pathlib import Path
from typing import Annotated, Any

import typer


def _option(metavar: str, text: str, *flags: str, **limits: Any) -> Any:
    return typer.Option(*flags, metavar=metavar, help=text, **limits)


def command(
    files: Annotated[
        list[Path] | None, typer.Argument(help="Downloads, or a folder of them.")
    ] = None,
    out: Annotated[Path | None, _option("DIR", "By default, a new folder `imported`.")] = None,
    name: Annotated[
        list[str] | None, _option("TEXT", "The member: once for all files, or once for each.")
    ] = None,
    load: Annotated[
        list[str] | None, _option("COLUMN", "By heading, or as column:3. Several are added.")
    ] = None,
    pv: Annotated[list[str] | None, _option("COLUMN", "The PV. Several are added.")] = None,
    bought: Annotated[
        list[str] | None, _option("COLUMN", "What a meter took from the grid.", "--import")
    ] = None,
    sold: Annotated[
        list[str] | None, _option("COLUMN", "What a meter gave to the grid.", "--export")
    ] = None,
    kind: Annotated[str | None, _option("load|pv", "What a file holds if it does not say.")] = None,
    net: Annotated[bool, typer.Option("--net", help="Readings are import minus export.")] = False,
    unit: Annotated[
        str | None, _option("UNIT", "W, kW, MW, Wh, kWh or MWh, for files that give none.")
    ] = None,
    cumulative: Annotated[
        bool | None, typer.Option(help="Whether readings are a running total.", show_default=False)
    ] = None,
    stamps: Annotated[
        str | None, _option("start|end", "What a time marks of its interval.")
    ] = None,
    date_order: Annotated[str | None, _option("day-first|month-first", "For 01/02/2025.")] = None,
    timezone: Annotated[str | None, _option("ZONE", "The members' clock: Europe/Berlin.")] = None,
    file_timezone: Annotated[str | None, _option("ZONE", "The files' clock, if another.")] = None,
    year: Annotated[int | None, _option("N", "For files whose dates have none.")] = None,
    step: Annotated[
        int | None, _option("MINUTES", "By default, the files' finest.", min=5, max=60)
    ] = None,
    gaps: Annotated[str | None, _option("interpolate|zero", "By default, left empty.")] = None,
    duplicates: Annotated[
        str | None, _option("first|last|mean|sum", "By default, left empty.")
    ] = None,
    negatives: Annotated[str | None, _option("zero", "By default, left empty.")] = None,
    decimal: Annotated[str | None, _option("point|comma", "For 1,234 and 1.234.")] = None,
    encoding: Annotated[str | None, _option("NAME", "A code page, such as cp1251.")] = None,
    sheet: Annotated[
        list[str] | None, _option("NAME", "A workbook's sheet, once for each.")
    ] = None,
    mapping: Annotated[
        Path | None, _option("FILE", "The mapping.toml of an earlier import, as corrected.")
    ] = None,
    ignore: Annotated[list[str] | None, _option("COLUMN", "A column to leave unused.")] = None,
    header_row: Annotated[
        list[int] | None, _option("LINE", "The header's line, once for each; 0 for none.", min=0)
    ] = None,
    start: Annotated[str | None, _option("TIME", "Of the first row, if rows have none.")] = None,
    every: Annotated[int | None, _option("MINUTES", "From row to row, with --start.")] = None,
    unmatched: Annotated[
        int | None, _option("N", "Where a heading lacks its cells, or cells their heading.", min=1)
    ] = None,
) -> None:
    """Turn meter and PV downloads into profiles and a scenario to start from.

    It prints what it understood of each file. Where a file leaves doubt, it stops and prints the
    commands that settle it.
    """
    from gridpact.runs.commands._import_files import describe_import, files_of
    from gridpact.runs.commands._import_request import Request, carry_out
    from gridpact.runs.commands._new_folder import write_new
    from gridpact.runs.results.default_folder import new_folder_name
    from gridpact.scenarios.reading.words import as_unit

    given: dict[str, Any] = {"load": load, "pv": pv, "import": bought, "export": sold}
    given |= {"ignore": ignore, "kind": kind, "net": net or None, "cumulative": cumulative}
    given |= {"unit": as_unit(unit or "") or unit, "stamps": stamps, "date_order": date_order}
    given |= {"timezone": timezone, "file_timezone": file_timezone, "year": year, "step": step}
    given |= {"gaps": gaps, "duplicates": duplicates, "negatives": negatives, "decimal": decimal}
    given |= {"encoding": encoding, "sheet": sheet[0] if sheet and not sheet[1:] else sheet}
    given |= {"header_row": header_row, "unmatched": unmatched, "start": start, "every": every}
    settings = {key: value for key, value in given.items() if value not in (None, [])}
    request = Request(files or [], mapping, out, name or [], settings)
    imported, skipped = carry_out(request), request.files()[1]
    out = out or new_folder_name("imported", Path())
    written = files_of(imported, out)
    write_new(out, written)
    print(*describe_import(imported, skipped), sep="\n")
    print(f"Wrote {', '.join(written)} to {out}.")
    print(f"Enter batteries and prices there. Next: gridpact run {out / 'scenario.toml'}")
