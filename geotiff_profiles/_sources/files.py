"""The bytes of a file, wherever they lie, for any thread to read until it is closed."""

import contextlib
import io
import os
import shutil
import stat
import tempfile
import weakref
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from .._arguments import check_path
from .._conformance import tiff as tiff_rules
from .._conformance.image import FileUnderTest, Image, images_of
from .._errors import InputError
from .._pixels.decoding import NotDecodable, SegmentReader
from .._tiff.parse import ByteReader, parse_tiff

FileInput = str | os.PathLike[str] | bytes | bytearray | memoryview | IO[bytes]


class SourceFile:
    """A path is opened for each reading, so nothing is held, and it can be replaced or pickled.

    A caller's stream is left open, and at the position where it was. With `detach`, it is copied.
    """

    def __init__(self, source: Any, *, detach: bool = False) -> None:
        self.path: Path | None = None
        """Of a regular file, as it was given."""
        self._closed = False
        self._stream: Any = None
        if isinstance(source, bytes | bytearray | memoryview):
            self._hold(io.BytesIO(source))
        elif isinstance(source, str | os.PathLike):
            path = check_path(source, "The source")
            with _open_path(path, path) as file:
                if stat.S_ISREG(os.fstat(file.fileno()).st_mode):
                    self.path, self._absolute, self._stamp = path, path.absolute(), _stamp(file)
                else:
                    self._spool(file)
        elif isinstance(source, io.TextIOBase) or not _is_readable(source):
            raise InputError(
                f"The source is {source!r}; give a path, bytes, or a file object open in 'rb' mode."
            )
        elif not (hasattr(source, "seekable") and source.seekable()):
            self._spool(source)
        else:
            self._hold(source)
            if detach:
                self._detach(source)

    def _hold(self, stream: Any) -> None:
        self._stream, self._position = stream, stream.tell()
        just_written = self._position and not stream.read(1)  # and not rewound
        stream.seek(0 if just_written else self._position)
        self._reader = ByteReader(stream)
        stream.seek(self._position)

    def _spool(self, stream: Any) -> None:
        spool = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, spool.close)
        shutil.copyfileobj(stream, spool)
        spool.seek(0)
        self._hold(spool)

    def _detach(self, stream: Any) -> None:
        position = self._position
        stream.seek(self._reader.start)
        if isinstance(stream, io.BytesIO):
            self._hold(io.BytesIO(stream.read()))
        else:
            self._spool(stream)
        stream.seek(position)

    @property
    def name(self) -> str:
        return str(self.path or "<stream>")

    @contextlib.contextmanager
    def reading(self) -> Iterator[ByteReader]:
        if self._closed or getattr(self._stream, "closed", False):
            raise InputError(f"{self.name} is closed; read its pixels before closing it.")
        if self.path is None:
            try:
                yield self._reader
            finally:
                self._reader.leave_at(self._position)
            return
        with _open_path(self._absolute, self.path) as file:
            if _stamp(file) != self._stamp:
                raise InputError(f"{self.path} has changed since it was opened; open it again.")
            yield ByteReader(file)

    def close(self) -> None:
        self._closed, self._stream = True, None
        vars(self).pop("_reader", None)

    def __getstate__(self) -> dict[str, Any]:
        if self._stream is None:
            return vars(self)
        if not isinstance(self._stream, io.BytesIO):
            raise InputError("A stream cannot be sent to another process; give the file's path.")
        return {"data": self._stream.getvalue()[self._reader.start :]}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(vars(SourceFile(state["data"])) if "data" in state else state)


def path_of_open_file(source: Any) -> Any:
    """The path of a file that is open at its start, so that what lies beside it is found."""
    plain = isinstance(source, io.BufferedReader | io.FileIO) and not source.closed
    if plain and source.readable() and source.seekable() and source.tell() == 0:
        with contextlib.suppress(OSError, AttributeError, TypeError):
            if os.path.samestat(os.stat(os.fspath(source.name)), os.fstat(source.fileno())):
                return os.fsdecode(source.name)
    return source


def _open_path(path: Path, shown: Path) -> IO[bytes]:
    try:
        return path.open("rb")
    except OSError as error:
        raise InputError(
            f"{shown} cannot be opened ({error.strerror}); give the path of a file."
        ) from error


def _stamp(file: IO[bytes]) -> tuple[int, ...]:
    found = os.fstat(file.fileno())
    return found.st_ino, found.st_size, found.st_mtime_ns


def _is_readable(stream: Any) -> bool:
    if not hasattr(stream, "read") or getattr(stream, "closed", False):
        return False
    return not isinstance(stream, io.BufferedWriter | io.FileIO) or stream.readable()


@dataclass(frozen=True)
class OpenFile:
    reader: ByteReader
    delivery: FileUnderTest

    def images(self) -> list[Image]:
        """Every IFD. Raises `InputError` when there is none to be had."""
        tiff = self.delivery.tiff
        if not tiff.ifds:
            raise self.unreadable(tiff.damage[0] if tiff.damage else str(tiff.header_fault))
        return images_of(self.delivery)

    def placement_fault(self, images: list[Image]) -> str | None:
        """Why the segments of these IFDs are not where TIFF 6.0 wants them, if they are not."""
        checks = [tiff_rules.layout.check(image) for image in images]
        checks.append(tiff_rules.segments.check(self.delivery))
        return next((problem.message for problems in checks for problem in problems), None)

    def segments(self, image: Image) -> SegmentReader:
        """Call `placement_fault` or `damage.in_segments` first. Raises `NotDecodable`."""
        if image.layout is None:
            raise NotDecodable("it has no size")
        return SegmentReader(self.reader, image.tags, self.delivery.tiff.byte_order)

    def unreadable(self, cause: str) -> InputError:
        return unreadable_error(str(self.delivery.path or "The file"), cause)


def unreadable_error(name: str, cause: str) -> InputError:
    return InputError(f"{name} cannot be read. {cause}; get a sound copy of it.")


@contextlib.contextmanager
def open_tiff(source: Any) -> Iterator[OpenFile]:
    """`source` is a `FileInput` or an `SourceFile`."""
    origin = source if isinstance(source, SourceFile) else SourceFile(source)
    with origin.reading() as reader:
        path = origin.path
        yield OpenFile(reader, FileUnderTest(parse_tiff(reader), path, path.name if path else None))
