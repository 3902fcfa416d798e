"""Entries, IFDs and whole files as values, of the same types whether planned or parsed.

`short`, `long`, `double`, `rational` and `string` each make an entry of that field type.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from .tags import FieldType, Tag

ByteOrder = Literal["<", ">"]

# struct code, bytes per value and numbers per value of each field type
FORMATS: dict[int, tuple[str, int, int]] = {
    FieldType.BYTE: ("B", 1, 1),
    FieldType.ASCII: ("B", 1, 1),
    FieldType.SHORT: ("H", 2, 1),
    FieldType.LONG: ("I", 4, 1),
    FieldType.RATIONAL: ("I", 8, 2),
    FieldType.SBYTE: ("b", 1, 1),
    FieldType.UNDEFINED: ("B", 1, 1),
    FieldType.SSHORT: ("h", 2, 1),
    FieldType.SLONG: ("i", 4, 1),
    FieldType.SRATIONAL: ("i", 8, 2),
    FieldType.FLOAT: ("f", 4, 1),
    FieldType.DOUBLE: ("d", 8, 1),
    FieldType.IFD: ("I", 4, 1),
    FieldType.LONG8: ("Q", 8, 1),
    FieldType.SLONG8: ("q", 8, 1),
    FieldType.IFD8: ("Q", 8, 1),
}
_ASCII = FieldType.ASCII
UNSIGNED = frozenset({FieldType.SHORT, FieldType.LONG, FieldType.LONG8})
_RATIONAL = frozenset({FieldType.RATIONAL, FieldType.SRATIONAL})
MAX_DOCUMENTS = 1024


@dataclass(slots=True)
class Entry:
    """One field of an IFD.

    `values` is bytes for BYTE, ASCII and UNDEFINED. For rationals, it holds each numerator and then
    its denominator.
    """

    tag: int
    type: int
    values: Sequence[Any]

    @property
    def count(self) -> int:
        return len(self.values) // 2 if self.type in _RATIONAL else len(self.values)

    @property
    def text(self) -> str:
        return bytes(self.values).rstrip(b"\0").decode("utf-8", "replace")

    def shown(self, most: int = 12) -> str:
        """The value as a message shows it, cut short after about `most` numbers or words."""
        if self.type == _ASCII:
            text = self.text
            return repr(text if len(text) <= most * 8 else text[: most * 8] + "...")
        if isinstance(self.values, bytes) and self.count > most:
            return f"{self.count} bytes"
        parts = [str(value) for value in self.values[:most]]
        if self.type in _RATIONAL:
            parts = [f"{n}/{d}" for n, d in zip(parts[::2], parts[1::2], strict=False)]
        return " ".join(parts) + (f" ... ({self.count} values)" if len(self.values) > most else "")


def short(tag: int, *values: int) -> Entry:
    return Entry(tag, FieldType.SHORT, tuple(map(int, values)))


def long(tag: int, *values: int) -> Entry:
    return Entry(tag, FieldType.LONG, values)


def double(tag: int, *values: float) -> Entry:
    return Entry(tag, FieldType.DOUBLE, tuple(map(float, values)))


def rational(tag: int, *numerators_and_denominators: int) -> Entry:
    return Entry(tag, FieldType.RATIONAL, numerators_and_denominators)


def string(tag: int, text: str) -> Entry:
    # Not forced to ASCII: a rule refuses other characters, and names them.
    return Entry(tag, _ASCII, text.encode("utf-8", "surrogatepass") + b"\0")


class Ifd:
    """An image file directory, whose entries are looked up by tag.

    Where a tag is repeated, its first entry counts. Accessors treat a field of the wrong type as
    absent, and never raise.
    """

    __slots__ = ("_first", "entries", "get", "repeats")

    def __init__(self, entries: Iterable[Entry]) -> None:
        self.entries = tuple(entries)
        self._first = {entry.tag: entry for entry in reversed(self.entries)}
        self.get = self._first.get
        self.repeats = len(self._first) < len(self.entries)

    @classmethod
    def merged(cls, *layers: Iterable[Entry]) -> "Ifd":
        """Makes one IFD, sorted by tag. A later entry replaces an earlier one of the same tag."""
        by_tag = {entry.tag: entry for layer in layers for entry in layer}
        return cls([by_tag[tag] for tag in sorted(by_tag)])

    def __contains__(self, tag: int) -> bool:
        return tag in self._first

    def __iter__(self) -> Iterator[Entry]:
        return iter(self.entries)

    def occurrences(self, tag: int) -> int:
        return sum(entry.tag == tag for entry in self.entries)

    def integer(self, tag: int, default: int = 0) -> int:
        """The first value of a SHORT, LONG or LONG8 field."""
        entry = self.get(tag)
        if entry is None or entry.type not in UNSIGNED or not entry.values:
            return default
        return int(entry.values[0])

    def numbers(self, tag: int) -> tuple[Any, ...]:
        entry = self.get(tag)
        return () if entry is None or isinstance(entry.values, bytes) else tuple(entry.values)

    def array(self, tag: int) -> NDArray[np.int64]:
        """The values of a SHORT, LONG or LONG8 field that may be long, such as StripOffsets."""
        entry = self.get(tag)
        usable = entry.values if entry is not None and entry.type in UNSIGNED else ()
        return np.asarray(usable, dtype=np.int64)

    def text(self, tag: int) -> str | None:
        entry = self.get(tag)
        return entry.text if entry is not None and entry.type == _ASCII else None

    def data(self, tag: int) -> bytes:
        entry = self.get(tag)
        return entry.values if entry is not None and isinstance(entry.values, bytes) else b""


class FormatFault(str):
    """A sentence on a fault that a parser met. `field` names its tag or GeoKey, if any."""

    field: str = ""

    @classmethod
    def in_field(cls, field: str, fault: str) -> "FormatFault":
        """Makes the sentence from a field's name and what is wrong with it."""
        sentence = cls(f"{field} {fault}")
        sentence.field = field
        return sentence


@dataclass(frozen=True)
class TiffFile:
    """The headers of a file, and what was wrong with them."""

    byte_order: ByteOrder
    ifds: tuple[Ifd, ...]
    size: int
    """For a planned file with compression, the size of the headers alone."""
    header_fault: str | None = None
    damage: tuple[FormatFault, ...] = ()
    header_spans: tuple[tuple[int, int], ...] = ()
    """Offset and length of the header, each IFD and each value stored outside its IFD."""
    departures: tuple[FormatFault, ...] = ()
    """What breaks TIFF 6.0 but, unlike `damage`, keeps nothing from being read."""
    big: bool = False
    """Whether it is a BigTIFF. Its IFDs are read, but it has a `header_fault` too."""
    sub_ifds: tuple[tuple[int, Ifd], ...] = ()
    """The IFDs that SubIFDs tags point to, each with the index of its ancestor in `ifds`."""

    @property
    def every_ifd(self) -> tuple[Ifd, ...]:
        return (*self.ifds, *(ifd for _, ifd in self.sub_ifds))


def embedded_documents(ifd: Ifd) -> list[bytes]:
    """The XML documents in an IFD's GEO_METADATA tags, in order.

    A list longer than `MOST_DOCUMENTS` is cut short, since the tag cannot be trusted.
    """
    fields = (entry.values for entry in ifd if entry.tag == Tag.GEO_METADATA)
    return split_documents(field for field in fields if isinstance(field, bytes))


def split_documents(fields: Iterable[bytes]) -> list[bytes]:
    """Splits the values of GEO_METADATA tags into documents, which NUL bytes separate."""
    documents: list[bytes] = []
    for field in fields:
        is_utf16 = b"\0" in field[:4]  # UTF-16, in which a NUL byte is not a separator
        parts = [field] if is_utf16 else field.rstrip(b"\0").split(b"\0", MAX_DOCUMENTS)
        documents += [part for part in parts if part.strip(b"\0 \t\r\n")]
        if len(documents) > MAX_DOCUMENTS:
            break
    return documents
