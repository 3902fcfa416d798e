"""Bytes to IFDs. Damage is recorded, never raised, and the work done on any file is bounded."""

import io
import struct
import sys
from array import array
from collections.abc import Sequence
from typing import IO, Any

from .ifd import FORMATS, ByteOrder, Entry, Ifd, TiffFile
from .layout import MAX_SEGMENTS
from .tags import Tag, tag_name

MAX_IFDS = 1024
MAX_ENTRIES = 65_536
MAX_TAG_BYTES = 64 * 2**20
MAX_NUMBERS = 2**20  # outside the long tables, since each becomes a Python object

_LONG_TABLES = frozenset(
    {Tag.STRIP_OFFSETS, Tag.STRIP_BYTE_COUNTS, Tag.TILE_OFFSETS, Tag.TILE_BYTE_COUNTS}
)
_BYTE_ORDERS: dict[bytes, ByteOrder] = {b"II": "<", b"MM": ">"}
_NATIVE = "<" if sys.byteorder == "little" else ">"


class Reader:
    """Reads spans of a seekable stream, in which the file starts at the current position."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream
        self.start = stream.tell()
        stream.seek(0, io.SEEK_END)
        self.size = stream.tell() - self.start

    def read(self, offset: int, length: int) -> bytes:
        self._stream.seek(self.start + offset)
        data = self._stream.read(length)
        while len(data) < length and (more := self._stream.read(length - len(data))):
            data += more
        return data


class _Unreadable(Exception):
    """The chain of IFDs cannot be followed any further."""


def parse(reader: Reader) -> TiffFile:
    header = reader.read(0, 8)
    order = _BYTE_ORDERS.get(header[:2])
    if order is None or len(header) < 8:
        return TiffFile("<", (), reader.size, f"The file starts with {header!r}: it is not a TIFF")
    version, offset = struct.unpack(order + "HI", header[2:])
    if version != 42:
        what = "it is a BigTIFF" if version == 43 else "it is not a TIFF"
        return TiffFile(order, (), reader.size, f"The version number is {version}, not 42: {what}")
    if offset == 0:
        return TiffFile(order, (), reader.size, "The first IFD's offset is 0: there is no image")
    return _Parser(reader, order).follow(offset)


class _Parser:
    def __init__(self, reader: Reader, order: ByteOrder) -> None:
        self._reader = reader
        self._order: ByteOrder = order
        self._damage: list[str] = []
        self._spans = [(0, 8)]
        self._spent: dict[str, int] = {}

    def follow(self, offset: int) -> TiffFile:
        ifds: dict[int, Ifd] = {}
        try:
            while offset:
                if offset in ifds:
                    raise _Unreadable(f"The chain of IFDs loops back to offset {offset}")
                self._spend("IFDs", 1, MAX_IFDS)
                ifd, following = self._ifd(offset)
                ifds[offset], offset = ifd, following
        except _Unreadable as stop:
            self._damage.insert(0, str(stop))
        return TiffFile(
            self._order,
            tuple(ifds.values()),
            self._reader.size,
            damage=tuple(self._damage),
            header_spans=tuple(self._spans),
        )

    def _spend(self, what: str, amount: int, limit: int) -> None:
        self._spent[what] = self._spent.get(what, 0) + amount
        if self._spent[what] > limit:
            raise _Unreadable(f"The file has more than {limit:,} {what}, the most that is read")

    def _ifd(self, offset: int) -> tuple[Ifd, int]:
        size = self._reader.size
        if not 8 <= offset <= size - 2:
            raise _Unreadable(f"An IFD's offset is {offset}, outside bytes 8 to {size} of the file")
        (count,) = struct.unpack(self._order + "H", self._reader.read(offset, 2))
        length = 6 + 12 * count
        if count == 0 or offset + length > size:
            raise _Unreadable(
                f"The IFD at {offset} claims {count} entries, in a file of {size} bytes"
            )
        self._spend("entries", count, MAX_ENTRIES)
        if offset % 2:
            self._damage.append(f"The IFD at {offset} does not start on a word boundary")
        self._spans.append((offset, length))
        table = self._reader.read(offset + 2, length - 2)
        fields = struct.iter_unpack(self._order + "HHI4s", table[:-4])
        entries = [entry for field in fields if (entry := self._entry(*field))]
        return Ifd(entries), struct.unpack(self._order + "I", table[-4:])[0]

    def _entry(self, tag: int, kind: int, count: int, data: bytes) -> Entry | None:
        if kind not in FORMATS:
            self._damage.append(f"{tag_name(tag)} has field type {kind}, which TIFF 6.0 lacks")
            return None
        code, width, numbers = FORMATS[kind]
        length = count * width
        if length > 4:
            (offset,) = struct.unpack(self._order + "I", data)
            if offset + length > self._reader.size:
                self._damage.append(
                    f"{tag_name(tag)} has {length} bytes at offset {offset}, "
                    f"past the end of the file ({self._reader.size} bytes)"
                )
                return None
            if offset % 2:
                self._damage.append(f"{tag_name(tag)} is at {offset}, not on a word boundary")
            self._spend("bytes of tag values", length, MAX_TAG_BYTES)
            self._spans.append((offset, length))
            data = self._reader.read(offset, length)
        return Entry(tag, kind, self._values(tag, code, count * numbers, data[:length]))

    def _values(self, tag: int, code: str, count: int, data: bytes) -> Sequence[Any]:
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
