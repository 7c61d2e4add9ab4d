"""What the words of one heading say: which flow it names, whose it is, and what casts doubt."""

import re
from functools import lru_cache
from typing import NamedTuple

from gridpact.scenarios.reading import words
from gridpact.scenarios.reading.words import any_of

DEVICE = any_of(
    "appliance* sub_?meter* circuit* channel socket* plug* inverter mppt dish_?washer washer "
    "washing(?!ton)* dryer fridge refrigerator freezer oven microwave kettle kitchen(?!er)* boiler "
    "heat_?pump heating heater hvac furnace cooling lights lighting pump ev car charger wallbox "
    "warmepumpe"
)
WHOLE = any_of("aggregate total mains? global gesamt* use strom ele[ckt]?tr?ic* elektri*")
BATTERY = any_of("batter[iy]* bateria akku* accu *speicher* powerwall storage (dis)?charg(e|ing)")
SELF_CONSUMED = any_of("self_?consum* directly direkt* eigenverbrauch autocons*")
OTHER_ENERGY = any_of(
    "rea[ck]?ti[vf]* bierna blind(?=leis|arb|ener|verb)* q_?load k?varh? "
    "gas_(usage|consumption) therms? m3"
)
OTHER_QUANTITY = any_of(
    "gas induc?tiv* capacit* factor frequency intensity indicator installed kwp t_?amb ambient"
)
_QUALIFIER = any_of("min max forecast* theoretical expected predicted prognos* wind diesel")
_FILLER = any_of(
    "energ(y|ie|ia) power leistung grid net to from the total ac system array active feed in "
    "electric(ity)? interval value"
)
_PART = re.compile(
    r"(?<![^\W_])((t|l|tarif+|tier|phase|rate)[ _]?\d|phase[ _]?[abc]|general|controlled ?\d?|"
    r"(?<=mains[ _])[abc]|(low|high|normal) tariff|"
    + words.TARIFF_PERIOD.pattern.replace(r"\b", "")
    + r")(?![^\W_])",
    re.I,
)
_ROOF = re.compile(r"(?i)(?<![a-z])(north|south|east|west|nord|s[uü]d|ost)+\b|^\d\d?$")
_SYMBOL = re.compile(r"(?<![^\s_(])([AP][-+]|[-+][AP])(?![^\s_)])")
"""A meter's symbols for active energy in and out."""
_JOINT = re.compile(
    r"(?<=[A-Z]{2})(?=[A-Z][a-z])|(?<=[a-z]{3})(?=import|export|usage|consump)|(?<=led)(?=load)"
)


class Wording(NamedTuple):
    role: str | None  # "load", "pv", "import", "export" or "net"
    owner: str  # the words that are left
    part: str  # a tariff's register, a phase or a roof, several of which make up one reading
    qualified: bool  # whether it is an appliance's flow, a forecast or the like


def apart(text: str) -> str:
    """`Grid Import` for "GridImport". In power flow studies, "pload" is the active load."""
    return re.sub(r"(?<![^\W_])p(?=load)", "", _JOINT.sub(" ", words.spaced(text)))


def says(pattern: re.Pattern[str], text: str) -> bool:
    return any(pattern.search(words.fold(form)) for form in (text, apart(text)))


@lru_cache(maxsize=4096)
def wording_of(heading: str) -> Wording:
    """`h1` is the owner in "h1_load (kW)", and "Exported to Grid" has none."""
    text = words.without_unit(heading)
    text = re.sub(r"(?i)[km]?wh?$", "", text) if words.joined_unit(text) else text
    text = _SYMBOL.sub(lambda found: "import" if "+" in found[0] else "export", text)
    role = words.role_of(text) or words.role_of(text := apart(text))
    text = words.OBIS.sub(lambda code: "" if code[2] == "0" else f" T{code[2]} ", text)
    pieces, owner = re.split(r"([\W_]+)", _PART.sub("", text)), ""
    roles = {words.role_of(word) for word in pieces}
    for gap, word in zip(["", *pieces[1::2]], pieces[::2], strict=True):
        word = re.sub(r"\D", "", word) if words.role_of(word) else word  # "solar2" leaves its 2
        if word and not _FILLER.fullmatch(words.fold(word)):
            owner += (gap if owner else "") + word
    folded = set(words.fold(text).split("_"))
    is_net = "net" in folded if role in ("load", "import") else not (role or owner)
    if {"import", "export"} <= roles or (is_net and folded & {"net", "grid"}):
        role = "net"
    parts = [*_PART.finditer(text), *(_ROOF.finditer(owner) if role == "pv" else ())]
    appliance = says(DEVICE, text) and role != "pv"
    qualified = appliance or says(_QUALIFIER, text) or {"pv", "load"} <= roles
    return Wording(role, owner, " ".join(part[0] for part in parts), qualified)
