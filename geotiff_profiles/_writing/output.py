"""Puts a file's bytes in their places.

A `Destination` is the caller's target. `open_sink` opens it as a `Sink`: a staged file, or the
caller's stream, with a temporary file in between if that cannot seek. `SegmentPlacer` gives each
segment its offset, and writes the headers that record them.
"""

import contextlib
import io
import itertools
import os
import stat
import tempfile
from array import array
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from .._conformance.report import ProfileViolation
from .._errors import InputError
from .._pixels.encoding import Buffer
from .._pixels.segments import EncodedPiece
from .._tiff.ifd import Ifd
from .._tiff.serialize import serialize
from .._tiff.tags import MAX_FILE_SIZE
from .entries import segment_tables
from .plan import Plan, PlannedImage
from .transaction import Transaction, check_local_path, mode_of, reserve

WriteTarget = str | os.PathLike[str] | IO[bytes]
COPY_BYTES = 2**20


@dataclass(frozen=True)
class Destination:
    """Where a file goes: a regular file, a stream or a device."""

    path: Path | None
    """The path of a regular file, which is replaced atomically and can have sidecars."""
    name: str | None
    stream: Any = None
    device: Path | None = None
    """A pipe or a device, which is written in place: renaming over it would destroy it."""

    @classmethod
    def of(cls, target: Any) -> "Destination":
        if isinstance(target, str | bytes | os.PathLike):
            path = check_local_path(target, "The target")
            mode = mode_of(path)
            if stat.S_ISDIR(mode) or _ends_as_a_folder(target):
                raise InputError(f"{os.fsdecode(target)} is a folder; give the path of a file.")
            return cls(path, path.name) if stat.S_ISREG(mode) else cls(None, None, device=path)
        usable = hasattr(target, "write") and not isinstance(target, io.TextIOBase)
        if not usable or getattr(target, "closed", False) or not _can(target, "writable", True):
            raise InputError(
                f"The target is {target!r}; give a path, or a file object that is open for "
                "writing in binary mode ('wb')."
            )
        name = getattr(target, "name", None)
        named = isinstance(name, str | os.PathLike) and not str(name).startswith("<")
        return cls(None, Path(name).name if named and name else None, target)


def names_a_folder(target: str | bytes | os.PathLike[str]) -> bool:
    """Whether a path is that of a folder, or is spelt as one."""
    return _ends_as_a_folder(target) or os.path.isdir(target)


def _ends_as_a_folder(target: str | bytes | os.PathLike[str]) -> bool:
    return os.fsdecode(target).endswith(("/", os.sep))  # `Path` would drop that slash


class Sink:
    """Writes at offsets from where the stream stood. Seeks only when it has to."""

    def __init__(self, stream: Any, *, seekable: bool, fresh: bool = False) -> None:
        self._stream = stream
        self.seekable = seekable
        self.fresh = fresh
        """Whether it is a new file, in which bytes not written read as zeros."""
        self._start = stream.tell() if seekable and not fresh else 0
        self._position = 0

    def write(self, offset: int, data: Buffer) -> None:
        self.seek(offset)
        rest = memoryview(data)
        self._position += len(rest)
        while len(rest):
            # A plain object with write() may take only bytes, and may not say how many it took.
            taken = self._stream.write(rest if self.seekable else bytes(rest))
            if taken is None and not isinstance(self._stream, io.RawIOBase):
                break
            if not taken:
                raise BlockingIOError("The stream took no bytes; give a blocking stream.")
            rest = rest[taken:]

    def append(self, data: Buffer) -> None:
        self.write(self._position, data)

    def seek(self, offset: int) -> None:
        if offset != self._position:
            self._stream.seek(self._start + offset)
            self._position = offset


@contextlib.contextmanager
def open_sink(
    destination: Destination, transaction: Transaction, *, in_order: bool, sync: bool, size: int = 0
) -> Iterator[Sink]:
    """Opens a destination for writing.

    `in_order` promises that the writer never needs to go back. `size` is the least that it writes.
    """
    if destination.path is not None:
        file = transaction.create(destination.path)
        reserve(file, size)
        yield Sink(file, seekable=True, fresh=True)
        return
    with contextlib.ExitStack() as stack:
        stream = destination.stream
        if destination.device is not None:
            stream = stack.enter_context(destination.device.open("wb"))
        sink = Sink(stream, seekable=_can_go_back(stream))
        if in_order or sink.seekable:
            yield sink
        else:
            spool = stack.enter_context(tempfile.TemporaryFile())
            yield Sink(spool, seekable=True)
            spool.seek(0)
            while data := spool.read(COPY_BYTES):
                sink.append(data)
        if hasattr(stream, "flush"):
            stream.flush()
        if sync and sink.seekable and not isinstance(stream, io.BytesIO):
            os.fsync(stream.fileno())


def _can(stream: Any, ability: str, default: bool) -> bool:
    """Asks a stream whether it is "writable" or "seekable", if its class has its own answer."""
    # A bare IOBase subclass inherits writable() == False while it writes perfectly well.
    overridden = getattr(type(stream), ability, None) not in (None, getattr(io.IOBase, ability))
    return bool(getattr(stream, ability)()) if overridden else default


def _can_go_back(stream: Any) -> bool:
    """Whether bytes that were written can be rewritten.

    Only known types count: gzip files and files opened to append claim to seek, but cannot rewrite.
    """
    raw = stream.raw if isinstance(stream, io.BufferedWriter | io.BufferedRandom) else stream
    if not isinstance(raw, io.BytesIO | io.FileIO) or not _can(stream, "seekable", False):
        return False
    if isinstance(raw, io.FileIO) and os.name == "posix":
        import fcntl

        return not fcntl.fcntl(raw.fileno(), fcntl.F_GETFL) & os.O_APPEND  # as after a shell's >>
    return "a" not in getattr(raw, "mode", "")


def writes_in_order(plan: Plan) -> bool:
    """Whether the headers are known beforehand, and the pixels then follow without a seek."""
    return not plan.measures and all(
        len(image.storages) == 1 and image.storages[0].raw and not image.storages[0].layout.planar
        for image in plan.images
    )


class SegmentPlacer:
    """Writes each segment at its offset, and the headers that list those offsets.

    Uncompressed planes have their places from the start. Compressed segments are appended.
    """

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

    def put(self, first_storage: int, piece: EncodedPiece) -> None:
        """Writes one piece of the image whose storages start at number `first_storage`."""
        number = first_storage + piece.storage
        storage = self._plan.storages[number]
        layout = storage.layout
        if storage.raw:
            step = layout.row_bytes * (1 if storage.by_rows else layout.segment_height)
            offset = self._starts[number] + piece.plane * layout.plane_bytes + piece.position * step
        else:
            offset = self._allocate(len(piece.data))
            offsets, lengths = self._tables[number]
            index = piece.plane * layout.per_plane + piece.position
            offsets[index], lengths[index] = offset, len(piece.data)
        self._sink.write(offset, piece.data)

    def copy(self, first_storage: int, image: PlannedImage) -> Iterator[int]:
        """Writes the copied segments. Yields counts of rows, which sum to the image's height."""
        copies = {
            number: segments
            for number, segments in enumerate(image.copies, first_storage)
            if segments
        }
        total = sum(int(segments.lengths.sum()) for segments in copies.values())
        height = image.spec.pixels.height
        done = rows = 0
        for number, segments in copies.items():
            offset = self._starts[number]
            if not self._plan.storages[number].raw:
                offset = self._allocate(int(segments.lengths.sum()))
                lengths = array("I", segments.lengths.tolist())
                offsets = array("I", itertools.accumulate(lengths[:-1], initial=offset))
                self._tables[number] = offsets, lengths
            for data in segments.runs():
                self._sink.write(offset, data)
                offset, done = offset + len(data), done + len(data)
                if new_rows := done * height // total - rows:
                    rows += new_rows
                    yield new_rows

    def finish(self, final: Plan) -> None:
        """Writes the headers of the final plan, unless they had to come first."""
        if self._sink.seekable:
            self._sink.write(0, self._header(final))
            self._sink.seek(self.size)

    def _allocate(self, length: int) -> int:
        """Makes room at the end of the file, and returns its offset."""
        offset = self.size
        self.size += length
        if self.size > MAX_FILE_SIZE:
            raise ProfileViolation(self._plan.check(self.size))
        return offset

    def _header(self, plan: Plan) -> bytes:
        ifds = [
            Ifd.merged(ifd, segment_tables(storage, *tables))
            for ifd, storage, tables in zip(plan.ifds, plan.storages, self._tables, strict=True)
        ]
        header = serialize(ifds, plan.byte_order)
        if len(header) > self._plan.header_room:
            raise AssertionError("the headers outgrew the room that was kept for them")
        return header
