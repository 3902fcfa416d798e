"""Opens an existing file for the rules to look at."""

import contextlib
import io
import os
import shutil
import stat
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO, Any

from .._arguments import path_of
from .._conformance import tiff as tiff_rules
from .._conformance.image import Delivery, Image, images_of
from .._errors import InputError
from .._pixels.decode import NotDecodable, SegmentReader
from .._tiff.parse import Reader, parse

FileInput = str | os.PathLike[str] | bytes | bytearray | memoryview | IO[bytes]


@dataclass(frozen=True)
class OpenFile:
    reader: Reader
    delivery: Delivery

    def images(self) -> list[Image]:
        """Every IFD. Raises `InputError` when there is none to be had."""
        tiff = self.delivery.tiff
        if not tiff.ifds:
            raise self.unreadable(tiff.damage[0] if tiff.damage else str(tiff.header_fault))
        return images_of(self.delivery)

    def placement_fault(self, images: list[Image]) -> str | None:
        """Why the segments of these IFDs cannot be found, if they cannot."""
        checks = [tiff_rules.layout.check(image) for image in images]
        checks.append(tiff_rules.segments.check(self.delivery))
        return next((problem.message for problems in checks for problem in problems), None)

    def segments(self, image: Image) -> SegmentReader:
        """Call `placement_fault` first. Raises `NotDecodable`."""
        if image.layout is None:
            raise NotDecodable("it has no size")
        return SegmentReader(self.reader, image.tags, self.delivery.tiff.byte_order)

    def unreadable(self, cause: str) -> InputError:
        name = self.delivery.path or "The file"
        return InputError(f"{name} cannot be read. {cause}; get a sound copy of it.")


@contextlib.contextmanager
def opened(source: Any) -> Iterator[OpenFile]:
    """A caller's stream is left open, and at the position where it was."""
    with contextlib.ExitStack() as stack:
        path = None
        if isinstance(source, bytes | bytearray | memoryview):
            source = io.BytesIO(source)
        elif isinstance(source, str | os.PathLike):
            path = path_of(source, "The source")
            try:
                source = stack.enter_context(path.open("rb"))
            except OSError as error:
                raise InputError(
                    f"{path} cannot be opened ({error.strerror}); give the path of a file."
                ) from error
            path = path if stat.S_ISREG(os.fstat(source.fileno()).st_mode) else None
        elif isinstance(source, io.TextIOBase) or not _is_readable(source):
            raise InputError(
                f"The source is {source!r}; give a path, bytes, or a file object open in 'rb' mode."
            )
        if not (hasattr(source, "seekable") and source.seekable()):
            spool = stack.enter_context(tempfile.TemporaryFile())
            shutil.copyfileobj(source, spool)
            spool.seek(0)
            source = spool
        stack.callback(source.seek, position := source.tell())
        if position and not source.read(1):  # just written, and not rewound
            position = 0
        source.seek(position)
        reader = Reader(source)
        yield OpenFile(reader, Delivery(parse(reader), path, path.name if path else None))


def _is_readable(stream: Any) -> bool:
    if not hasattr(stream, "read") or getattr(stream, "closed", False):
        return False
    return not isinstance(stream, io.BufferedWriter | io.FileIO) or stream.readable()
