"""A file to a report."""

from collections.abc import Sequence

import numpy as np

from .._conformance.image import Image, PixelScan, images_of
from .._conformance.profile import Profile, judge
from .._conformance.report import Report
from .._pixels.decode import DecodeError, NotDecodable, SegmentReader
from .._pixels.source import Array
from .._tiff.tags import Tag
from .files import FileInput, OpenFile, opened

_MOST_FAULTS = 10


def validate_file(
    source: FileInput, profiles: Sequence[Profile], deep: bool
) -> tuple[list[Report], str | None]:
    """A report for each profile, and the file's RSID."""
    with opened(source) as file:
        if deep:
            scan_pixels(file)
        ifds = file.delivery.tiff.ifds
        reports = [judge(profile, file.delivery) for profile in profiles]
        return reports, ifds[0].text(Tag.TIFF_RSID) if ifds else None


def scan_pixels(file: OpenFile) -> None:
    """Records on the delivery what decoding each IFD finds."""
    images = images_of(file.delivery)
    if file.placement_fault(images):
        file.delivery.scans[0] = PixelScan(skipped="its strips or tiles cannot all be found")
        return
    for image in images:
        try:
            scan = _scan(image, file.segments(image))
        except NotDecodable as reason:
            scan = PixelScan(skipped=str(reason))
        file.delivery.scans[image.index] = scan


def _scan(image: Image, segments: SegmentReader) -> PixelScan:
    scan, layout = PixelScan(), segments.layout
    may_hide_voids = image.nodata is None and not image.unsigned
    if segments.raw and not may_hide_voids:
        return scan  # any bytes are valid, and the structure rules have counted them
    for index in range(layout.count):
        _, top, left = layout.place(index)
        try:
            for first, block in segments.blocks(index):
                if may_hide_voids and scan.undeclared_void is None:
                    inside = block[: max(0, layout.height - top - first), : layout.width - left]
                    scan.undeclared_void = _void_in(inside, image)
        except DecodeError as error:
            scan.faults.append(f"{layout.noun.title()} {index} does not decode: {error}")
            if len(scan.faults) == _MOST_FAULTS:
                break
    return scan


def _void_in(block: Array, image: Image) -> str | None:
    """The values that DGIWG-108 §13.13 names for voids: NaN, and the most negative integer."""
    if block.dtype.kind == "f":
        return "NaN" if np.isnan(block).any() else None
    if image.vertical is None or block.dtype.kind != "i" or block.itemsize == 1:
        return None
    lowest = np.iinfo(block.dtype).min
    return str(lowest) if (block == lowest).any() else None
