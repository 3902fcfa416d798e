"""Converts text and dates to and from the form that TIFF's ASCII fields need."""

import re
import unicodedata
from datetime import UTC, datetime

_SPELLINGS = {
    "©": "(c)", "®": "(R)", "°": " deg", "×": "x", "–": "-", "—": "-", "−": "-", "‘": "'",
    "’": "'", "“": '"', "”": '"', "«": '"', "»": '"', "ß": "ss", "æ": "ae", "Æ": "AE", "ø": "o",
    "Ø": "O", "œ": "oe", "Œ": "OE", "ł": "l", "Ł": "L", "đ": "d", "\u0131": "i", "€": "EUR",
}  # fmt: skip
_DATE_TIME = re.compile(r"(\d{4}):(\d\d):(\d\d) (\d\d):(\d\d):(\d\d)", re.ASCII)


def ascii_spelling(text: str) -> str:
    """The nearest 7-bit spelling, with "?" for a character that has none."""
    decomposed = unicodedata.normalize("NFKD", "".join(_SPELLINGS.get(c, c) for c in text))
    bare = "".join(c for c in decomposed if not unicodedata.combining(c))
    return bare.encode("ascii", "replace").decode()


def with_character_references(text: str) -> str:
    return text.encode("ascii", "xmlcharrefreplace").decode()


def to_ascii(text: str) -> str:
    """Spells text in ASCII. A character with no such spelling becomes an XML reference."""

    def spell(match: re.Match[str]) -> str:
        spelling = ascii_spelling(match[0])
        return with_character_references(match[0]) if "?" in spelling else spelling

    return re.sub(r"[^\0-\x7f]", spell, text)


def decode_text(data: bytes) -> str:
    """Decodes an ASCII field. Other writers put UTF-8 or Latin-1 there, and NUL between lines."""
    try:
        text = data.decode()
    except UnicodeDecodeError:
        text = data.decode("latin-1")
    return text.strip("\0").replace("\0", "\n")


def format_datetime(moment: datetime) -> str:
    utc = moment.astimezone(UTC)
    return f"{utc.year:04d}:{utc:%m:%d %H:%M:%S}"


def parse_datetime(text: str | None) -> datetime | None:
    match = _DATE_TIME.fullmatch(text or "")
    if match is None:
        return None
    year, month, day, hour, minute, second = map(int, match.groups())
    try:
        return datetime(year, month, day, hour, minute, second, tzinfo=UTC)
    except ValueError:
        return None


def escape_controls(text: str, keep: str = "") -> str:
    """Replaces control and direction characters with escapes, except those in `keep`."""
    if text.replace(keep, "").isprintable():
        return text
    return "".join(c if c.isprintable() or c in keep else ascii(c)[1:-1] for c in text)


def describe_bytes(data: bytes) -> str:
    """A few bytes for a message: as quoted text if they are that, and else in hexadecimal."""
    if data.isascii() and data.decode().isprintable():
        return repr(data.decode())
    return f"the bytes {data.hex(' ').upper()}"
