"""From bytes to text."""

import codecs
import re

from gridpact.market.errors import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_OTHER_SCRIPT = re.compile("[\udc80-\udcff]{3}|(?:[\udc81-\udc9f][@-~\udc80-\udcff]){2}")
"""Western words have an accent here and there; other scripts have nothing else."""
_NOT_UTF8 = re.compile("[\udc80-\udcff]")


def decode(data: bytes, label: str, encoding: str | None, remedy: str) -> tuple[str, list[str]]:
    """The text with Unix line ends, and a note if its code page had to be assumed.

    `encoding` serves for text that is neither UTF-8 nor marked; `remedy` says how to give it.
    """
    notes: list[str] = []
    try:
        text = data.decode(_wide_encoding(data) or "utf-8-sig")
    except UnicodeDecodeError:
        if encoding := _wide_encoding(data) or encoding:
            text = _decode_as(data, label, encoding, remedy)
        else:
            text = _decode_western(data, label, remedy, notes)
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a"), notes


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[0:200:2], data[1:200:2]
    if odd.count(0) > len(odd) / 2 and not even.count(0):
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 and not odd.count(0) else None


def _decode_as(data: bytes, label: str, encoding: str, remedy: str) -> str:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise InputError(f"{label}, line {line}: this is not {encoding} text. {remedy}") from None
    except LookupError:
        raise InputError(f"{label}: {encoding!r} is not a known encoding. {remedy}") from None


def _decode_western(data: bytes, label: str, remedy: str, notes: list[str]) -> str:
    text = data.decode("utf-8-sig", errors="surrogateescape")
    other = _OTHER_SCRIPT.search(text)
    found = other or _NOT_UTF8.search(text)
    assert found is not None
    line = text.count("\n", 0, found.start()) + 1
    if other:
        raise InputError(
            f"{label}, line {line}: this is not UTF-8 text, and the file does not say which "
            f"encoding (code page) it is in. {remedy}"
        )
    western = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}
    text = text.translate(western)
    word = re.findall(r"\w*[^\0-\x7f]\w*", text[max(found.start() - 15, 0) : found.end() + 15])[0]
    notes.append(
        f"{label} is not UTF-8, so it was read as Windows-1252, with {word!r} on line {line}. "
        f"Is that wrong? {remedy}"
    )
    return text
