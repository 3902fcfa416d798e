"""A file to a report."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from .._conformance.image import Image, PixelScan, images_of
from .._conformance.profile import Profile, check_file
from .._conformance.report import Finding, Report
from .._conformance.tiff import subsampling
from .._errors import InputError
from .._pixels import jpeg
from .._pixels.decoding import DecodeError, NotDecodable
from .._pixels.jpeg import length_fault
from .._pixels.lazy import StoredPixels
from .._pixels.nodata import equal_to, undeclared_voids
from .._pixels.source import Array
from .._sources.files import FileInput, OpenFile, SourceFile, open_tiff
from .._sources.gdal_metadata import beside
from .._tiff.tags import Compression, Tag

_MOST_FAULTS = 10


def validate_file(
    source: FileInput | SourceFile, profiles: Sequence[Profile], deep: bool
) -> tuple[list[Report], str | None]:
    """A report for each profile, and the file's RSID."""
    with open_tiff(source) as file:
        if deep:
            scan_pixels(file)
        ifds = file.delivery.tiff.ifds
        reports = [check_file(profile, file.delivery) for profile in profiles]
        if file.delivery.path is not None and (
            more := tuple(sidecar_override_warnings(file.delivery.path))
        ):
            reports = [replace(report, findings=report.findings + more) for report in reports]
        rsid = ifds[0].text(Tag.TIFF_RSID) if ifds else None
        return reports, rsid and rsid.partition("\0")[0]


def scan_pixels(file: OpenFile) -> None:
    """Records on the delivery what decoding each IFD finds."""
    images = images_of(file.delivery)
    if file.placement_fault(images):
        file.delivery.scans[0] = PixelScan(skipped="its strips or tiles cannot all be found")
        return
    for image in reversed(images):  # so that a mask is known to be sound before its image needs it
        try:
            scan = _scan(image, file)
        except NotDecodable as reason:
            scan = PixelScan(skipped=str(reason))
        file.delivery.scans[image.index] = scan


def _scan(image: Image, file: OpenFile) -> PixelScan:
    segments, mask = file.segments(image), _sound_mask(image, file)
    scan, layout = PixelScan(), segments.layout
    is_jpeg = image.compression is Compression.JPEG
    may_hide_voids = not image.unsigned or (mask is not None and image.nodata is not None)
    # Without its mask, which other rules then fail, there is no telling what is void.
    seeks_voids = may_hide_voids and not is_jpeg and (mask is None) == (image.mask is None)
    if segments.raw and not seeks_voids:
        return scan  # any bytes are valid, and the structure rules have counted them
    for index in range(layout.count):
        _, top, left = layout.place(index)
        try:
            for first, block in segments.blocks(index):
                if is_jpeg:
                    _check_jpeg(segments.encoded(index), block, image)
                inside = block[: max(0, layout.height - top - first), : layout.width - left]
                if seeks_voids and inside.size:
                    _note_voids(scan, image, inside, (top + first, left), mask)
        except DecodeError as error:
            scan.faults.append(f"{layout.noun.title()} {index} does not decode: {error}")
            if len(scan.faults) == _MOST_FAULTS:
                break
    return scan


def _sound_mask(image: Image, file: OpenFile) -> StoredPixels | None:
    mask = image.mask
    if mask is None or (mask.height, mask.width, mask.samples) != (image.height, image.width, 1):
        return None
    scan = file.delivery.scans[mask.index]
    return None if scan.faults or scan.skipped else StoredPixels(file.segments(mask))


def _check_jpeg(stream: bytes, decoded: Array, image: Image) -> None:
    if fault := length_fault(stream, image.tags.data(Tag.JPEG_TABLES), decoded):
        raise DecodeError(fault)
    # Technical Note 2 has the stream repeat the tags, and libtiff holds it to that.
    count, found = decoded.shape[2], jpeg.sampling(stream)
    wanted = (subsampling(image) if count > 1 else (1, 1), *[(1, 1)] * (count - 1))
    if len(found) == count and found != wanted:
        own, tags = (", ".join(f"{h} × {v}" for h, v in each) for each in (found, wanted))
        raise DecodeError(
            f"its JPEG sampling factors are {own}, but PhotometricInterpretation and "
            f"YCbCrSubSampling call for {tags}"
        )


def _note_voids(
    scan: PixelScan, image: Image, block: Array, corner: tuple[int, int], mask: StoredPixels | None
) -> None:
    def covered() -> Array:
        if mask is None:
            return np.zeros((1, 1, 1), bool)
        (top, left), (rows, cols) = corner, block.shape[:2]
        return np.asarray(mask[top : top + rows, left : left + cols] == 0)

    def first(found: Array) -> str | None:
        if not found.any():
            return None
        row, col, band = np.unravel_index(found.argmax(), found.shape)
        value = str(block[row, col, band]).replace("nan", "NaN")
        return f"{value} at row {corner[0] + row}, column {corner[1] + col}"

    if scan.undeclared_void is None:
        heights = None if image.vertical is None else (image.z_scale or 1, image.z_offset)
        if (found := undeclared_voids(block, image.nodata, heights)) is not None:
            scan.undeclared_void = first(found & ~covered())
    if scan.unfilled_void is None and mask is not None and image.nodata is not None:
        scan.unfilled_void = first(covered() & ~equal_to(block, image.nodata))


def sidecar_override_warnings(path: Path) -> Iterator[Finding]:
    """A file that cannot be read is left to the rules."""
    names = [file.name for suffix in (".aux.xml", ".msk") if (file := beside(path, suffix))]
    if not names:
        return
    from .._sources.tiff import (
        TiffSource,
        facts_overridden,  # the whole reader, which most files do without
    )

    try:
        facts = facts_overridden(TiffSource(SourceFile(path)))
    except InputError:
        return
    if facts:
        message = (
            f"With {' and '.join(names)}, GDAL finds another {' and '.join(facts)} than other "
            "readers do"
        )
        fix = "remove that if it is stale; if it is right, gp.repair(...) takes it into the file"
        yield Finding("input.overridden", "warning", "input", message, fix)
