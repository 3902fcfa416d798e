"""Parses the headers of a TIFF or a BigTIFF into IFDs.

Damage is recorded in the result and never raised, so that the validator can report it. The limits
below bound the time and the memory that any file can cost.
"""

import io
import struct
import sys
import threading
from array import array
from collections import deque
from collections.abc import Iterator, Sequence
from typing import IO, Any, NamedTuple

from .ifd import FORMATS, ByteOrder, Entry, FormatFault, Ifd, TiffFile
from .layout import MAX_SEGMENTS
from .tags import FieldType, Tag, tag_name
from .text import describe_bytes

MAX_IFDS = 1024
MAX_ENTRIES = 65_536
MAX_TAG_BYTES = 64 * 2**20
MAX_NUMBERS = 2**20  # outside the long tables, since each becomes a Python object

_LONG_TABLES = frozenset(
    {Tag.STRIP_OFFSETS, Tag.STRIP_BYTE_COUNTS, Tag.TILE_OFFSETS, Tag.TILE_BYTE_COUNTS}
)
_KNOWN_TAGS = frozenset(map(int, Tag))
_LARGEST_LONG8 = 2**48  # so that sums of offsets and lengths stay within int64
_BYTE_ORDERS: dict[bytes, ByteOrder] = {b"II": "<", b"MM": ">"}
_NATIVE = "<" if sys.byteorder == "little" else ">"


class ByteReader:
    """Reads spans of a seekable stream, in which the file starts at the current position."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream, self._lock = stream, threading.Lock()
        self.start = stream.tell()
        stream.seek(0, io.SEEK_END)
        self.size = stream.tell() - self.start

    def read(self, offset: int, length: int) -> bytes:
        with self._lock:
            self._stream.seek(self.start + offset)
            data = self._stream.read(length)
            while len(data) < length and (more := self._stream.read(length - len(data))):
                data += more
        return data

    def leave_at(self, position: int) -> None:
        """Puts the stream back where its owner had it, between other threads' reads."""
        with self._lock:
            self._stream.seek(position)


class _Unreadable(Exception):
    """The chain of IFDs cannot be followed any further."""


class _Variant(NamedTuple):
    """The struct codes and sizes in which a classic TIFF and a BigTIFF differ."""

    entries: str
    offset: str
    header_bytes: int
    last_type: int


_CLASSIC, _BIG = _Variant("H", "I", 8, FieldType.DOUBLE), _Variant("Q", "Q", 16, FieldType.IFD8)


def parse_tiff(reader: ByteReader) -> TiffFile:
    """Reads every IFD of a file, but none of its pixels."""
    header = reader.read(0, 16)
    order = _BYTE_ORDERS.get(header[:2])
    if order is None or len(header) < 8:
        start = f"starts with {describe_bytes(header[:8])}" if header else "is empty"
        fault = f"The file {start}: it is not a TIFF"
        return TiffFile("<", (), reader.size, fault)
    version, offset = struct.unpack_from(order + "HI", header, 2)
    big = len(header) == 16 and struct.unpack_from(order + "3H", header, 2) == (43, 8, 0)
    if big:
        (offset,) = struct.unpack_from(order + "Q", header, 8)
    elif version != 42:
        fault = f"The version number is {version}, not 42: it is not a TIFF"
        return TiffFile(order, (), reader.size, fault)
    if offset == 0:
        return TiffFile(order, (), reader.size, "The first IFD's offset is 0: there is no image")
    return _IfdParser(reader, order, _BIG if big else _CLASSIC).follow(offset)


class _IfdParser:
    """Follows the IFDs of one file, and collects what is wrong with them."""

    def __init__(self, reader: ByteReader, order: ByteOrder, variant: _Variant) -> None:
        self._reader, self._variant = reader, variant
        self._order: ByteOrder = order
        self._count = struct.Struct(order + variant.entries)
        self._offset = struct.Struct(order + variant.offset)
        self._field = f"{order}HH{variant.offset}{self._offset.size}s"
        self._damage: list[FormatFault] = []
        self._departures: list[FormatFault] = []
        self._spans = [(0, variant.header_bytes)]
        self._seen: set[int] = set()
        self._spent: dict[str, int] = {}

    def follow(self, offset: int) -> TiffFile:
        ifds: list[Ifd] = []
        sub_ifds: list[tuple[int, Ifd]] = []
        try:
            ifds += self._read_chain(offset)  # those before any damage stay
            for index, ifd in enumerate(ifds):
                sub_ifds += ((index, sub) for sub in self._read_sub_ifds(ifd))
        except _Unreadable as stop:
            self._damage.insert(0, FormatFault(stop))
        big = self._variant is _BIG
        return TiffFile(
            self._order,
            tuple(ifds),
            self._reader.size,
            "It is a BigTIFF (version 43), not a classic TIFF" if big else None,
            damage=tuple(self._damage),
            header_spans=tuple(self._spans),
            departures=tuple(self._departures),
            big=big,
            sub_ifds=tuple(sub_ifds),
        )

    def _read_chain(self, offset: int) -> Iterator[Ifd]:
        while offset:
            if offset in self._seen:
                raise _Unreadable(f"The chain of IFDs loops back to offset {offset}")
            self._seen.add(offset)
            self._spend("IFDs", 1, MAX_IFDS)
            ifd, offset = self._read_ifd(offset)
            yield ifd

    def _read_sub_ifds(self, parent: Ifd) -> Iterator[Ifd]:
        """Yields the SubIFDs at any depth. Writers list each of them, chain them, or do both."""
        waiting = deque(parent.numbers(Tag.SUB_IFDS))
        while waiting:
            if isinstance(offset := waiting.popleft(), int) and offset not in self._seen:
                for ifd in self._read_chain(offset):
                    waiting += ifd.numbers(Tag.SUB_IFDS)
                    yield ifd

    def _spend(self, what: str, amount: int, limit: int) -> None:
        """Counts work towards a limit, and stops the parsing once it is passed."""
        self._spent[what] = self._spent.get(what, 0) + amount
        if self._spent[what] > limit:
            raise _Unreadable(f"The file has more than {limit:,} {what}, the most that is read")

    def _read_ifd(self, offset: int) -> tuple[Ifd, int]:
        """Returns the IFD at an offset, and the offset of the next."""
        size, first = self._reader.size, self._variant.header_bytes
        count_bytes, offset_bytes = self._count.size, self._offset.size
        if not first <= offset <= size - count_bytes:
            raise _Unreadable(
                f"An IFD's offset is {offset}, outside bytes {first} to {size} of the file"
            )
        (count,) = self._count.unpack(self._reader.read(offset, count_bytes))
        length = count_bytes + (4 + 2 * offset_bytes) * count + offset_bytes
        if count == 0 or offset + length > size:
            raise _Unreadable(
                f"The IFD at {offset} claims {count} entries, in a file of {size} bytes"
            )
        self._spend("entries", count, MAX_ENTRIES)
        if offset % 2:
            fault = f"The IFD at {offset} does not start on a word boundary"
            self._departures.append(FormatFault(fault))
        self._spans.append((offset, length))
        table = self._reader.read(offset + count_bytes, length - count_bytes)
        fields = struct.iter_unpack(self._field, table[:-offset_bytes])
        entries = [entry for field in fields if (entry := self._read_entry(*field))]
        return Ifd(entries), self._offset.unpack(table[-offset_bytes:])[0]

    def _read_entry(self, tag: int, kind: int, count: int, data: bytes) -> Entry | None:
        """Returns one field with its values, or None if they cannot be read."""
        if kind not in FORMATS or kind > self._variant.last_type:
            # Readers are told to skip an unknown type, which is harmless only in an unknown tag.
            lost = kind not in FORMATS and tag in _KNOWN_TAGS
            faults = self._damage if lost else self._departures
            faults.append(_tag_fault(tag, f"has field type {kind}, which TIFF 6.0 lacks"))
            if kind not in FORMATS:
                return None
        code, width, numbers = FORMATS[kind]
        length = count * width
        if length > len(data):
            (offset,) = self._offset.unpack(data)
            if offset + length > self._reader.size:
                fault = (
                    f"has {length} bytes at offset {offset}, "
                    f"past the end of the file ({self._reader.size} bytes)"
                )
                self._damage.append(_tag_fault(tag, fault))
                return None
            if offset % 2:
                self._departures.append(_tag_fault(tag, f"is at {offset}, not on a word boundary"))
            self._spend("bytes of tag values", length, MAX_TAG_BYTES)
            self._spans.append((offset, length))
            data = self._reader.read(offset, length)
        values = self._unpack_values(tag, code, count * numbers, data[:length])
        if code == "Q" and tag in _KNOWN_TAGS and max(values, default=0) > _LARGEST_LONG8:
            self._damage.append(_tag_fault(tag, f"holds {max(values)}, beyond any file's size"))
            return None
        return Entry(tag, kind, values)

    def _unpack_values(self, tag: int, code: str, count: int, data: bytes) -> Sequence[Any]:
        if code == "B":
            return data
        if tag in _LONG_TABLES:
            self._spend("segment offsets and byte counts", count, 2 * MAX_SEGMENTS)
            values = array(code, data)
            if self._order != _NATIVE:
                values.byteswap()
            return values
        if count > 1:
            self._spend("numbers in tags", count, MAX_NUMBERS)
        return struct.unpack(f"{self._order}{count}{code}", data)


def _tag_fault(tag: int, fault: str) -> FormatFault:
    return FormatFault.in_field(tag_name(tag), fault)
