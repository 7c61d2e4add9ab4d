"""What headings say: units, and the words that utilities use for times and kinds of reading."""

import re
import unicodedata
from collections.abc import Sequence

KW_PER_UNIT = {"W": 1e-3, "kW": 1.0, "MW": 1e3}
KWH_PER_UNIT = {"Wh": 1e-3, "kWh": 1.0, "MWh": 1e3}
_UNITS = {unit.casefold(): unit for unit in KW_PER_UNIT | KWH_PER_UNIT}
_UNIT = "((?:[km] ?)?wh?)"
_OTHER_UNIT = re.compile(r"[(\[].*[)\]]|[-–%€$£]|EUR|USD|°C|.{1,4}/(?:[kM]Wh|m.{1,2})")
_BRACKETED = re.compile(rf"[(\[]\s*(?:(?:in|en|mean|avg) )?{_UNIT}\s*[)\]]", re.I)
_BARE = re.compile(
    r"(?:^|[\s_(\[,:-])(?<!per[ _])(?:in )?([km] ?wh|[km]w|wh)(?![^\W_]|/(?!h))", re.I
)
_DECLARED = re.compile(rf"\b(?:units?|einheit|unité|eenheid|in|en)\b\W+{_UNIT}(?![\w/])", re.I)


def _any_of(words: str) -> re.Pattern[str]:
    """Matches folded text that has one of `words`, where * stands for any ending."""
    return re.compile(rf"(?:^|_)(?:{'|'.join(words.replace('*', '[a-z]*').split())})\d*(?:_|$)")


TIME = _any_of(
    "time* date* datum* zeit* *zeit *zeitpunkt tijd* fecha hora* heure epoch unix ts utc"
)
START = _any_of("start* from begin* von ab debut van desde inicio")
END = _any_of("end ending endtime enddate ende until to bis fin tot hasta eind*")
PARTS = {
    "year": _any_of("year jahr annee jaar ano"),
    "month": _any_of("month monat mois maand mes"),
    "day": _any_of("day tag jour dag dia"),
    "hour": _any_of("hour hr he stunde heure uur hora ora"),
    "period": _any_of("period periode interval slot"),
    "minute": _any_of("minute min"),
}
NAME = re.compile(
    r"(name|member|customer|household|house|home|building|site|entity|meter|prosumer|user|ean|"
    r"mpan|mprn|esiid|nmi|cups|zahlpunkt)(_?(id|name|no|number|code))?|[a-z]*_id|(data|lcl)?id"
)
BOOKKEEPING = _any_of("revis* creat* updat* modif* export* download*")
TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt|totaal|totale)\W*", re.I)
TARIFF_PERIOD = re.compile(r"\b(day|night|dag|nacht|jour|nuit|(off.?)?peak|ht|nt|hp|hc)\b", re.I)
NOT_A_READING = _any_of(
    "cost* kosten price* preis* prix temp* irradiance wind voltage current soc status quality "
    "qualitat flag* note notes comment* remark* kvar* kva* reactive index unnamed duration "
    "serial postcode"
)
_ROLES = {
    "export": _any_of(
        "export* inject* feed_?in *einspeis* received teruglever* return* vertid* surplus"
    ),
    "import": _any_of("import* delivered offtake afname *bezug soutir* from_grid"),
    "pv": _any_of(
        "pv solar gg produced producti* produccion produktion generat* *erzeug* yield *ertrag "
        "opwek* output"
    ),
    "load": _any_of(
        "load consumed consumption consumo conso consommation usage *verbrauch verbruik demand "
        "last lastgang forbruk gc"
    ),
}


def fold(text: str) -> str:
    """Lower case without accents, and with one underscore between words."""
    if not text.isascii():
        text = "".join(
            c for c in unicodedata.normalize("NFKD", text) if not "\u0300" <= c <= "\u036f"
        )
    return re.sub(r"[\W_]+", "_", text.casefold()).strip("_")


def role_of(text: str) -> str | None:
    """Whether `text` speaks of "load" or "pv", or of a meter's "import" or "export"."""
    folded = fold(text)
    return next((role for role, words in _ROLES.items() if words.search(folded)), None)


def without_role(text: str) -> str:
    """`h1` for `h1_load` and for `PV h1`."""
    parts = re.split(r"([\W_]+)", text.strip(" _-."))
    while parts and role_of(parts[-1]):
        del parts[-2:]
    while parts and role_of(parts[0]):
        del parts[:2]
    return "".join(parts)


def as_unit(cell: str) -> str | None:
    """The unit of power or energy that is the whole of `cell`."""
    return _UNITS.get(cell.strip("()[]").replace(" ", "").casefold())


def unit_of(heading: str) -> str | None:
    """A lone W counts only in brackets or after a word for power: "block W" is a name."""
    heading = unicodedata.normalize("NFKC", heading)
    if found := _BRACKETED.search(heading) or _BARE.search(heading):
        return as_unit(found[1])
    folded = fold(heading)
    if folded.endswith("_w") and (role_of(folded) or re.search("power|leistung|value", folded)):
        return "W"
    return None


def without_unit(heading: str) -> str:
    return _BARE.sub("", _BRACKETED.sub("", heading)).strip(" _-")


def is_units_row(row: Sequence[str]) -> bool:
    """Whether `row` gives units, and little else but a label or a date format."""
    units = sum(bool(as_unit(cell) or _OTHER_UNIT.fullmatch(cell)) for cell in row)
    others = sum(map(bool, row)) - units
    numbers = any(re.search(r"^\d|\d\d", cell) for cell in row)
    return units > 0 and not numbers and others <= max(units, 1)


def unit_in_remarks(rows: Sequence[Sequence[str]]) -> str | None:
    """The unit that titles give for the whole file. A total or a system's size is none."""
    found = set()
    for row in rows:
        cells = [cell for cell in row if cell]
        if len(cells) <= 3 and any(re.fullmatch(r"[\d.,]+", cell) for cell in cells):
            continue
        for cell in cells:
            named = _DECLARED.search(cell) or (_BRACKETED.search(cell) if len(cells) == 1 else None)
            found.add(as_unit(named[1] if named and not re.search(r"\):", cell) else cell))
    found.discard(None)
    return found.pop() if len(found) == 1 else None


def price_factor(heading: str) -> float | None:
    """What turns a price under `heading` into money per kWh, if the heading tells."""
    folded = fold(heading)
    if re.search(r"(^|_)mwh(_|$)", folded):
        return 1e-3
    cents = re.search(r"(^|_)(ct|c|cents?|p|pence|ore|rp)_(per_)?kwh", folded) or "¢" in heading
    return 1e-2 if cents else None
