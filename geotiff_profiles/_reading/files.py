"""Opens an existing file for the rules to look at."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from .._conformance import tiff as tiff_rules
from .._conformance.image import Delivery, Image, images_of
from .._errors import InputError
from .._pixels.decode import NotDecodable, SegmentReader
from .._tiff.parse import Reader, parse
from .file_bytes import FileInput, Origin

__all__ = ["FileInput", "OpenFile", "opened", "unreadable"]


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
        return unreadable(str(self.delivery.path or "The file"), cause)


def unreadable(name: str, cause: str) -> InputError:
    return InputError(f"{name} cannot be read. {cause}; get a sound copy of it.")


@contextlib.contextmanager
def opened(source: Any) -> Iterator[OpenFile]:
    """`source` is a `FileInput` or an `Origin`."""
    origin = source if isinstance(source, Origin) else Origin(source)
    with origin.reading() as reader:
        path = origin.path
        yield OpenFile(reader, Delivery(parse(reader), path, path.name if path else None))
