"""What headings say: units, and the words that utilities use for times and kinds of reading."""

import re
import unicodedata
from collections.abc import Sequence

KW_PER_UNIT = {"W": 1e-3, "kW": 1.0, "MW": 1e3}
KWH_PER_UNIT = {"Wh": 1e-3, "kWh": 1.0, "MWh": 1e3}
_UNITS = {unit.casefold(): unit for unit in KW_PER_UNIT | KWH_PER_UNIT}
_UNIT = "((?:[km] ?)?wh?)"
_OTHER_UNIT = re.compile(r"[(\[].*[)\]]|[-–%€$£]|EUR|USD|°C|Hz|.{1,4}/(?:[kM]Wh|m.{1,2})")
_REACTIVE_UNIT = re.compile(r"(?i:[km]?va(?:rh?|h)|kva)")
_JOINED = re.compile(r"(?<=[a-z]{3})(?:(?<!pea)(?<!wee)(?<!bru)(?<!brui)k|K|M)?(?:Wh|WH)$|[kK]W$")
_BRACKETED = re.compile(rf"[(\[]\s*(?:(?:in|en|mean|avg) )?{_UNIT}\s*[)\]]", re.I)
_BARE = re.compile(r"(?:^|[\s_(\[,:-])(?<!per[ _])(?:in )?([km] ?wh|[km]w|wh)(?![^\W_]|/)", re.I)
_HOURS = "(?:hours?|hrs?|h|stunden?|heures?|uur|horas?)"
_SPELLINGS = [
    (re.compile(rf"(?<![^\W_])(?:{pattern})(?![^\W_])", re.I), short)
    for pattern, short in (
        (rf"(?:(k)ilo[- ]?|(m)ega[- ]?)?watts?[- _]?{_HOURS}", r"\1\2Wh"),
        (r"(?:(k)(?:ilo)?|(m)ega)[- ]?watts?", r"\1\2W"),
        (r"([km]wh)s", r"\1"),
        (r"(?:(?<=[(\[])|(?<=in )|(?<=: ))watts?", "W"),
        (r"([km]wh?)[ _,]?(?:th|thermal)|thermal ([km]wh?)", r"\1\2"),
        (rf"([km]w)[- ·⋅*.]{_HOURS}", r"\1h"),
        (rf"([km]?w)h(?: ?/ ?|[ _]per[ _]){_HOURS}", r"\1"),
        (r"([km]?wh) ?/ ?(?:hh|interval\w*|\d+ ?min\w*)", r"\1"),
    )
]
_AFTER_NUMBER = re.compile(r"(?:^|[\s(\[])\d+([.,]\d+)?$")
_UNCLEAR = re.compile(
    r"(?<![^\W_])(?:[kmg]?wh|[mg]w)(?![^\W_])|kw ?/|(?-i:[ _]watts?\b)|"
    r"[(\[]\s*(?:[kmg]?j|joules?|k?btu|therms?|k?va(?:rh?|h)?|amps?|m[3³]|%|w ?/.*)\s*[)\]]",
    re.I,
)
_DECLARED = re.compile(rf"\b(?:units?|einheit|unité|eenheid|in|en)\b\W+{_UNIT}(?![\w/])", re.I)


def any_of(words: str) -> re.Pattern[str]:
    """Matches folded text that has one of `words`, where * stands for any ending."""
    return re.compile(rf"(?:^|_)(?:{'|'.join(words.replace('*', '[a-z]*').split())})\d*(?:_|$)")


TIME = any_of(
    "time* date* data datum* zeit* *zeit *zeitpunkt tijd* fecha hora* heure epoch unix ts utc"
)
START = any_of("start* from begin* von ab debut van desde inicio")
END = any_of("end ending endtime enddate ende until to bis fin tot hasta eind*")
PARTS = {
    "year": any_of("year jahr annee jaar ano"),
    "month": any_of("month monat mois maand mes"),
    "day": any_of("day tag jour dag dia"),
    "hour": any_of("hours? hr he stunde heure uur hora ora"),
    "period": any_of("period periode periodo interval slot"),
    "minute": any_of("minute min"),
}
NAME = re.compile(
    r"(name|member|customer|household|house|home|building|site|entity|meter|prosumer|user|ean|"
    r"mpan|mprn|esiid|nmi|cups|zahlpunkt)(_?(id|name|no|number|code))?|[a-z]*_id|(data|lcl)?id"
)
BOOKKEEPING = any_of("revis* creat* updat* modif* export* download*")
TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt|totaal|totale)\W*", re.I)
SUMMARY = any_of("total* sum summe gesamt* totaal all overall community aggregate* average mean")
ENERGY = any_of("energ* usage consumption *verbrauch verbruik consumo consommation")
ZONE = any_of("time_?zone zeitzone tijdzone fuseau tz utc_?offset")
TARIFF_PERIOD = re.compile(
    r"\b(day|night|overnight|(super.?)?((off|on|mid|part|partial).?)?peak|shoulder|"
    r"dag|nacht|normaal|dal|piek|hoog|laag|ht|nt|(hoch|nieder)tarif|"
    r"jour|nuit|hp|hc|(heures )?(pleines|creuses)|punta|llano|valle)\b",
    re.I,
)
IDENTIFIER = re.compile(r"(account|device|serial|contract|premises?)(_?(id|no|number))?")
_OTHER_QUANTITY = any_of(
    "temp temperat* irradiance wind voltage current soc status quality qualitat flags? notes? "
    "comments? remarks? index unnamed duration serial postcode humidity"
)
CIRCUMSTANCE = re.compile(
    r"(is_)?(week(day|end)|holiday|dst|day_?of_?(week|year)|day_?type)|"
    r"(.*_)?(temperature?|humidity|irradiance)(_.*)?"
)
"""Columns of the calendar and the weather, which no member is named after."""
_NOT_ENERGY = any_of("costs? *kosten prices? *preis prix k?var k?varh k?vah? reactive apparent")
STATUS = any_of("*status statut estado stato qualit* flag* validation note notes remark* comment*")
NO_READING = any_of(
    "missing invalid error no_data no_reading unavailable fehlt fehlend* ungultig* kein_wert "
    "manquant* ontbre*"
)
MEASURE = any_of(
    "energy power act active aprt ret fund lag lead min max avg mean counter analog reading "
    "register value read net peak actual forecast"
)
"""Words for what is measured, which members' names do not differ in."""
OBIS = re.compile(r"(?:\d-\d+:)?(?<![\d.])([12])\.(?:5|7|8|9|29)\.(\d)(?![\d.])(?:\*\d+)?")
"""A meter's standard code for active import (1) or export (2), and its tariff or 0 for all."""
_ROLES = {
    "export": any_of(
        "export* injec* feed_?in *einspeis* received teruglever* return* vertid* surplus "
        "to_(?:the_)?grid immess*"
    ),
    "import": any_of(
        "import* delivered offtake afname *bezug soutir* from_(?:the_)?grid levering prelev*"
    ),
    "pv": any_of(
        "pv solar produced producti* produccion *produktion produksjon generat* generac* generad* "
        "*erzeug* yield *ertrag opwek* output"
    ),
    "load": any_of(
        "load consumed consumption consumo conso consommation usage *verbrauch verbruik demand "
        "last lastgang forbruk general_?usage general_supply"
    ),
}


def fold(text: str) -> str:
    """Lower case without accents, and with one underscore between words."""
    if not text.isascii():
        text = "".join(
            c for c in unicodedata.normalize("NFKD", text) if not "\u0300" <= c <= "\u036f"
        )
    return re.sub(r"[\W_]+", "_", text.casefold()).strip("_")


def spaced(text: str) -> str:
    """`Hour UTC` for `HourUTC`. The symbols of units stay whole."""
    return re.sub(r"(?<=[a-z])(?<!\b[km])(?<!_[km])(?=[A-Z])", " ", text)


def role_of(text: str) -> str | None:
    """Whether `text` speaks of "load" or "pv", or of a meter's "import" or "export"."""
    if code := OBIS.search(text):
        return "import" if code[1] == "1" else "export"
    folded = fold(text)
    return next((role for role, words in _ROLES.items() if words.search(folded)), None)


def names_time(heading: str) -> bool:
    """Whether large numbers under `heading` may be a spreadsheet's dates, or Unix time."""
    return bool(TIME.search(folded := fold(heading))) or folded in ("start", "end", "from", "to")


def names_a_measure(heading: str) -> bool:
    """Whether `heading` says what is read, as "Usage" and "Value" do and a name does not."""
    return bool(role_of(heading) or MEASURE.search(fold(heading)))


def is_no_reading(heading: str) -> bool:
    """Whether a column holds money or weather, say. "Current load (kW)" holds no current."""
    folded = fold(heading)
    other = _OTHER_QUANTITY.search(folded) or CIRCUMSTANCE.fullmatch(folded)
    return bool(_NOT_ENERGY.search(folded) or (other and not unit_of(heading)))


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
    return _UNITS.get(in_symbols(cell).strip("()[]").replace(" ", "").casefold())


def unit_of(heading: str) -> str | None:
    """A lone W counts only in brackets or after a word for power: "block W" is a name."""
    heading = in_symbols(unicodedata.normalize("NFKC", heading))
    bare = (found for found in _BARE.finditer(heading) if not _is_size(found))
    if found := _BRACKETED.search(heading) or next(bare, None):
        return as_unit(found[1])
    folded = fold(heading)
    in_watts = folded.endswith(("_w", "_watt", "_watts"))
    if in_watts and (role_of(folded) or re.search("power|leistung|value", folded)):
        return "W"
    return None


def joined_unit(heading: str) -> str | None:
    """The unit that ends a heading with no space before it, as in "consumptionKWh"."""
    found = _JOINED.search(heading.replace("kwh", "KWh"))
    return as_unit(found[0]) if found else None


def has_unclear_unit(heading: str) -> bool:
    """Whether a heading in which `unit_of` finds none still speaks of a unit other than kW."""
    return bool(_UNCLEAR.search(in_symbols(heading)))


def without_unit(heading: str) -> str:
    short = in_symbols(heading)
    name = _BARE.sub(lambda found: found[0] * _is_size(found), _BRACKETED.sub("", short))
    return heading.strip() if name == short else name.strip(" _-")


def in_symbols(text: str) -> str:
    """With kWh for "kilowatt-hours", and kW for "kWh/h"."""
    if "w" not in text and "W" not in text:
        return text
    short = text
    for spelling, symbol in _SPELLINGS:
        short = spelling.sub(symbol, short)
    # A W that was spelled out is a unit, and so gets the brackets that a lone one needs.
    return text if short == text else re.sub(r"(?i)[ _](?:in )?w$", " (W)", short)


def _is_size(unit: re.Match[str]) -> bool:
    """The kW in "Yield of 5 kW roof" belongs to the 5, unlike that in "Flat 5 kW"."""
    before, after = unit.string[: unit.start()], fold(unit.string[unit.end() :])
    if not (number := _AFTER_NUMBER.search(before)) or not unit[0][0].isspace():
        return False
    rated = role_of(unit.string) == "pv" and as_unit(unit[1]) in KW_PER_UNIT
    followed = bool(after) and role_of(after) in (None, "pv")
    return rated or followed or bool(number[1]) or number[0][0] in "(["


def is_any_unit(cell: str) -> bool:
    return bool(as_unit(cell) or _OTHER_UNIT.fullmatch(cell) or _REACTIVE_UNIT.fullmatch(cell))


def is_units_row(row: Sequence[str]) -> bool:
    """Whether `row` gives units, and little else but a label or a date format."""
    units = sum(map(is_any_unit, row))
    others = sum(cell not in ("", "V", "A") for cell in row) - units
    numbers = any(re.search(r"^\d|\d\d", cell) for cell in row)
    return units > 0 and not numbers and others <= max(units, 1)


def unit_in_remarks(rows: Sequence[Sequence[str]]) -> str | None:
    """The unit that titles give for the whole file. A total or a system's size is none."""
    found = set()
    for row in rows:
        cells = [cell for cell in row if cell]
        if len(cells) <= 3 and any(re.fullmatch(r"[\d.,]+", cell) for cell in cells):
            continue
        for cell in map(in_symbols, cells):
            named = _DECLARED.search(cell) or (_BRACKETED.search(cell) if len(cells) == 1 else None)
            found.add(as_unit(named[1] if named and not re.search(r"\):", cell) else cell))
    found.discard(None)
    return found.pop() if len(found) == 1 else None
