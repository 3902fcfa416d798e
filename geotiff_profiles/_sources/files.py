"""An existing TIFF file, wherever its bytes lie, opened for reading or for the rules."""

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
from .._errors import DamagedInput, InputError
from .._pixels.decoding import NotDecodable, SegmentReader
from .._tiff.parse import ByteReader, parse_tiff
from .sidecars import Sidecars
from .stamps import FileStamp, SourceStamp, changed_error

FileInput = str | os.PathLike[str] | bytes | bytearray | memoryview | IO[bytes]


class SourceFile:
    """The bytes of a file, for any thread to read until it is closed.

    A path is opened for each reading, so nothing is held, and it can be replaced or pickled.
    A caller's stream is left open, and at the position where it was. With `detach`, it is copied.
    """

    def __init__(self, source: Any, *, detach: bool = False) -> None:
        self.path: Path | None = None
        """Of a regular file, as it was given."""
        self.stamp: SourceStamp | None = None
        self.sidecars = Sidecars(None)
        self._closed = False
        self._stream: Any = None
        if isinstance(source, bytes | bytearray | memoryview):
            self._hold(io.BytesIO(source))
        elif isinstance(source, str | os.PathLike):
            self._use_path(check_path(source, "The source"))
        elif isinstance(source, io.TextIOBase) or not _is_readable(source):
            raise InputError(
                f"The source is {source!r}; give a path, bytes, or a file object open in 'rb' mode."
            )
        elif hasattr(source, "seekable") and source.seekable():
            self._use_stream(source, detach)
        else:
            self._spool(source)

    def _use_path(self, path: Path) -> None:
        with _open_path(path, path) as file:
            if not stat.S_ISREG(os.fstat(file.fileno()).st_mode):
                self._spool(file)
                return
            self.path, self._absolute = path, path.absolute()
            self._file_stamp = FileStamp.of(file.fileno())
        self.stamp, self.sidecars = SourceStamp(str(path)), Sidecars(self._absolute)

    def _use_stream(self, stream: Any, detach: bool) -> None:
        """A file that was opened from a path has the same sidecars as that path."""
        path = _path_of_open_file(stream)
        if path is not None and stream.tell() == 0 and not stream.writable():
            self._use_path(path)
            return
        self._hold(stream)
        if path is not None and self._reader.start == 0:
            self.sidecars = Sidecars(path.absolute())
        if detach:
            self._detach(stream)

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
            stamp = self._file_stamp
            if stamp is not None and not stamp.has_same_content(FileStamp.of(file.fileno())):
                raise changed_error(str(self.path))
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


def _path_of_open_file(stream: Any) -> Path | None:
    """The path that a plain file was opened from, if it still names that file."""
    plain = getattr(stream, "file", stream)  # as tempfile wraps one
    if not isinstance(plain, io.BufferedReader | io.BufferedRandom | io.FileIO):
        return None
    with contextlib.suppress(OSError, AttributeError, TypeError):
        if os.path.samestat(os.stat(os.fspath(stream.name)), os.fstat(stream.fileno())):
            return Path(os.fsdecode(stream.name))
    return None


def _open_path(path: Path, shown: Path) -> IO[bytes]:
    try:
        return path.open("rb")
    except OSError as error:
        raise InputError(
            f"{shown} cannot be opened ({error.strerror}); give the path of a file."
        ) from error


def _is_readable(stream: Any) -> bool:
    if not hasattr(stream, "read") or getattr(stream, "closed", False):
        return False
    return not isinstance(stream, io.BufferedWriter | io.FileIO) or stream.readable()


@dataclass(frozen=True)
class OpenFile:
    """A parsed TIFF file, and the means to read its pixels."""

    reader: ByteReader
    under_test: FileUnderTest

    def images(self) -> list[Image]:
        """Every IFD. Raises `InputError` when there is none to be had."""
        tiff = self.under_test.tiff
        if not tiff.ifds:
            raise self.unreadable(tiff.damage[0] if tiff.damage else str(tiff.header_fault))
        return images_of(self.under_test)

    def placement_fault(self, images: list[Image]) -> str | None:
        """Why the segments of these IFDs are not where TIFF 6.0 wants them, if they are not."""
        checks = [tiff_rules.layout.check(image) for image in images]
        checks.append(tiff_rules.segments.check(self.under_test))
        return next((problem.message for problems in checks for problem in problems), None)

    def segments(self, image: Image) -> SegmentReader:
        """Call `placement_fault` or `damage.misplaced_segment` first. Raises `NotDecodable`."""
        if image.layout is None:
            raise NotDecodable("it has no size")
        return SegmentReader(self.reader, image.tags, self.under_test.tiff.byte_order)

    def unreadable(self, cause: str) -> InputError:
        return unreadable_error(str(self.under_test.path or "The file"), cause)


def unreadable_error(name: str, cause: str) -> InputError:
    return DamagedInput(f"{name} cannot be read. {cause}; get a sound copy of it.")


@contextlib.contextmanager
def open_tiff(source: FileInput | SourceFile) -> Iterator[OpenFile]:
    file = source if isinstance(source, SourceFile) else SourceFile(source)
    with file.reading() as reader:
        name = os.path.basename(file.sidecars.raster) if file.sidecars.raster else None
        documents = file.sidecars.documents()
        yield OpenFile(
            reader, FileUnderTest(parse_tiff(reader), file.path, name, old_sidecars=documents)
        )
