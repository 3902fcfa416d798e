"""Puts encoded pieces at their offsets, and the headers ahead of them."""

from array import array

import numpy as np

from .._conformance.report import ProfileViolation
from .._pixels.cutting import Piece
from .._tiff.ifd import Ifd
from .._tiff.serialize import serialize
from .._tiff.tags import MAX_FILE_SIZE
from .entries import segment_tables
from .output import Sink
from .plan import Plan


def writes_in_order(plan: Plan) -> bool:
    """Whether the headers are known beforehand, and the pixels then follow without a seek."""
    return not plan.measures and all(
        len(image.storages) == 1 and image.storages[0].raw and not image.storages[0].layout.planar
        for image in plan.images
    )


class Placement:
    """Uncompressed planes have their places from the start; compressed segments are appended."""

    def __init__(self, plan: Plan, sink: Sink) -> None:
        self._plan, self._sink = plan, sink
        self._starts: list[int] = []
        self._tables: list[tuple[array[int], array[int]]] = []
        self.size = plan.header_room
        for storage in plan.storages:
            self._starts.append(self.size)
            offsets = lengths = np.zeros(storage.layout.count, np.int64)
            if storage.raw:
                lengths = storage.layout.raw_sizes()
                offsets = self.size + np.cumsum(lengths) - lengths
                self.size += storage.layout.raw_bytes
            self._tables.append((_longs(offsets), _longs(lengths)))
        # Where it can, the header goes in last, so that an unfinished file is not a TIFF.
        sink.write(0, bytes(plan.header_room) if sink.seekable else self._header(plan))

    def put(self, first_storage: int, piece: Piece) -> None:
        number = first_storage + piece.storage
        storage = self._plan.storages[number]
        layout = storage.layout
        if storage.raw:
            step = layout.row_bytes * (1 if storage.by_rows else layout.segment_height)
            offset = self._starts[number] + piece.plane * layout.plane_bytes + piece.position * step
        else:
            offset, self.size = self.size, self.size + len(piece.data)
            if self.size > MAX_FILE_SIZE:
                raise ProfileViolation(self._plan.judged(self.size))
            offsets, lengths = self._tables[number]
            index = piece.plane * layout.per_plane + piece.position
            offsets[index], lengths[index] = offset, len(piece.data)
        self._sink.write(offset, piece.data)

    def finish(self, final: Plan) -> None:
        if self._sink.seekable:
            self._sink.write(0, self._header(final))
            self._sink.seek(self.size)

    def _header(self, plan: Plan) -> bytes:
        ifds = [
            Ifd.merged(ifd, segment_tables(storage, *tables))
            for ifd, storage, tables in zip(plan.ifds, plan.storages, self._tables, strict=True)
        ]
        header = serialize(ifds, plan.byte_order)
        if len(header) > self._plan.header_room:
            raise AssertionError("the headers outgrew the room that was kept for them")
        return header


def _longs(values: np.ndarray) -> "array[int]":
    return array("I", values.astype(np.uint32).tobytes())
