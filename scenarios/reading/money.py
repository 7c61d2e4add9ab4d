"""Currencies, their hundredths, and the unit of a price series."""

import re
import unicodedata
from collections.abc import Sequence

from gridpact.market.errors import InputError
from gridpact.scenarios.reading import words

_HUNDREDTH = re.compile(
    r"(?:euro?|us|€)?[ -]?(?:c|cts?|cents?|centimes?|c[eé]ntimos?|¢)\.? ?(?:€|eur)?|"
    r"p|pence|[oöø]re|rp\.?|rappen|snt|gr|grosze?y?",
    re.I,
)
_WHOLE = re.compile(
    r"[a-z]{0,2}[€$£¥₹]|money|euros?|dollars?|pounds?|[sdn]?kr\.?|z[lł]|kč|ft|lei|fr\.?|"
    r"eur|usd|gbp|chf|aud|cad|nzd|[sdn][eko]k|pln|czk|huf|ron|bgn|jpy|cny|rmb|inr|zar|brl",
    re.I,
)
_KWH_IN = {"wh": 1e-3, "kwh": 1.0, "mwh": 1e3, "gwh": 1e6}
_ENERGY = re.compile(r"(?<![a-z])([kmg]?wh)(?:e|el)?(?![a-z])", re.I)
_TOKEN = r"[^\s_/()\[\],:;=]+"
_RATE = re.compile(rf"({_TOKEN}) ?/ ?([kmg]?(?:wh(?:e|el)?|j)|therm|mmbtu)(?![a-z])", re.I)
_NAMES_A_PRICE = re.compile(r"cost|rate|pris|prix|spot|.{5,}", re.I)


def parts_of_one(coin: str) -> int | None:
    """100 for a cent, 1 for a currency, and None for anything else."""
    return 100 if _HUNDREDTH.fullmatch(coin) else 1 if _WHOLE.fullmatch(coin) else None


def price_unit(heading: str, others: Sequence[str], label: str) -> tuple[str, float]:
    """The text that gives the unit of a price, and the factor to money per kWh.

    The heading goes first, and then the first unit among `others`.
    """
    elsewhere = [found[0] for text in others for found in _RATE.finditer(text)]
    elsewhere += [text for text in others if text in words.KWH_PER_UNIT]
    for text in (heading, *elsewhere[:1]):
        if (factor := _factor(text, label)) is not None:
            return text, factor
    return heading, 1.0


def _factor(text: str, label: str) -> float | None:
    text = words.in_symbols(unicodedata.normalize("NFKC", text))
    text = re.sub(r"(?<![a-z])([kmg]) (wh)(?![a-z])", r"\1\2", text, flags=re.I)
    rate, energy = _RATE.search(text), _ENERGY.search(words.spaced(text))
    if rate and not (energy and (parts_of_one(rate[1]) or _NAMES_A_PRICE.fullmatch(rate[1]))):
        raise InputError(
            f"{label}: the unit {rate[0]!r} is not known. Set the scale that turns it into money "
            "per kWh, as in {file = ..., scale = 0.01}."
        )
    # A lone letter is a coin only in brackets or before the energy, and else may be a name.
    coins = re.findall(rf"({_TOKEN})(?:[ _]per[ _]| ?/ ?|[ _])[kmg]?wh", text, re.I)
    coins += re.findall(rf"[(\[](?:in )?({_TOKEN})[)\]]", text)
    coins += [token for token in re.findall(_TOKEN, text) if len(token) > 2 or token in ("ct", "¢")]
    parts = 100 if 100 in map(parts_of_one, coins) else 1
    if not energy and parts == 1:
        return None
    return 1 / parts / _KWH_IN[energy[1].casefold() if energy else "kwh"]
