"""Puts encoded pieces at their offsets, and the headers ahead of them."""

import itertools
from array import array
from collections.abc import Iterator

from .._conformance.report import ProfileViolation
from .._pixels.segments import Piece
from .._tiff.ifd import Ifd
from .._tiff.serialize import serialize
from .._tiff.tags import MAX_FILE_SIZE
from .entries import segment_tables
from .output import Sink
from .plan import Plan, PlannedImage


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
            layout = storage.layout
            if storage.raw:
                lengths = array("I", [layout.segment_height * layout.row_bytes]) * layout.per_plane
                lengths[-1] = layout.rows_in(layout.per_plane - 1) * layout.row_bytes
                lengths *= layout.planes
                offsets = array("I", itertools.accumulate(lengths, initial=self.size))
                self.size = offsets.pop()
            else:
                offsets, lengths = (array("I", [0]) * layout.count for _ in range(2))
            self._tables.append((offsets, lengths))
        # Where it can, the header goes in last, so that an unfinished file is not a TIFF.
        if not sink.seekable:
            sink.write(0, self._header(plan))
        elif not sink.fresh:
            sink.write(0, bytes(plan.header_room))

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

    def copy(self, first_storage: int, image: PlannedImage) -> Iterator[int]:
        """Puts the segments that are copied. Yields the rows done, which sum to the image's."""
        copies = {number: one for number, one in enumerate(image.copies, first_storage) if one}
        total, height = sum(int(s.lengths.sum()) for s in copies.values()), image.spec.pixels.height
        done = rows = 0
        for number, segments in copies.items():
            offset = self._starts[number]
            if not self._plan.storages[number].raw:
                offset, self.size = self.size, self.size + int(segments.lengths.sum())
                if self.size > MAX_FILE_SIZE:
                    raise ProfileViolation(self._plan.judged(self.size))
                lengths = array("I", segments.lengths.tolist())
                offsets = array("I", itertools.accumulate(lengths[:-1], initial=offset))
                self._tables[number] = offsets, lengths
            for data in segments.runs():
                self._sink.write(offset, data)
                offset, done = offset + len(data), done + len(data)
                if more := done * height // total - rows:
                    rows += more
                    yield more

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
