"""Turns IFDs into the bytes of a classic TIFF: the header, then each IFD and its values."""

import struct
from collections.abc import Sequence

import numpy as np

from .ifd import FORMATS, ByteOrder, Entry, Ifd

_NUMBER_BYTES = {kind: size // numbers for kind, (_, size, numbers) in FORMATS.items()}


def header_size(ifds: Sequence[Ifd]) -> int:
    """The length of what `serialize` gives for these IFDs."""
    return 8 + sum(map(_ifd_size, ifds))


def serialize(ifds: Sequence[Ifd], order: ByteOrder) -> bytes:
    out = bytearray(struct.pack(order + "2sHI", b"II" if order == "<" else b"MM", 42, 8))
    for number, ifd in enumerate(ifds, 1):
        values_start = len(out) + 6 + 12 * len(ifd.entries)
        values = bytearray()
        out += struct.pack(order + "H", len(ifd.entries))
        for entry in ifd:
            data = _pack(entry, order)
            if len(data) > 4:
                offset = struct.pack(order + "I", values_start + len(values))
                values += data + bytes(len(data) % 2)  # values start on a word boundary
                data = offset
            out += struct.pack(order + "HHI4s", entry.tag, entry.type, entry.count, data)
        out += struct.pack(order + "I", values_start + len(values) if number < len(ifds) else 0)
        out += values
    return bytes(out)


def _ifd_size(ifd: Ifd) -> int:
    sizes = [len(entry.values) * _NUMBER_BYTES[entry.type] for entry in ifd.entries]
    return 6 + 12 * len(sizes) + sum([size + size % 2 for size in sizes if size > 4])


def _pack(entry: Entry, order: ByteOrder) -> bytes:
    values, code = entry.values, FORMATS[entry.type][0]
    if isinstance(values, bytes):
        return values
    if isinstance(values, tuple):
        return struct.pack(f"{order}{len(values)}{code}", *values)
    return np.asarray(values, dtype=order + code).tobytes()
