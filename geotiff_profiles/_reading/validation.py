"""Validates one file: its headers by the profile's rules and, if asked, all of its pixels."""

import contextlib
import functools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from .._conformance.image import Image, PixelScan, images_of, rsid_of
from .._conformance.profile import Profile, check_file
from .._conformance.report import Finding, Report, input_warning
from .._conformance.tiff import subsampling
from .._errors import InputError
from .._fixes import Fix
from .._geo.crs import epsg_code, split_crs
from .._geo.vertical import is_earth_datum
from .._options import REPAIR
from .._pixels import jpeg
from .._pixels.decoding import MAX_SEGMENT_BYTES, DecodeError, NotDecodable, SegmentReader
from .._pixels.jpeg import find_length_fault
from .._pixels.lazy import StoredPixels
from .._pixels.nodata import equal_to
from .._pixels.pipeline import OrderedPipeline, default_workers
from .._pixels.source import Array
from .._pixels.void_heights import HeightCheck, find_stray_nan
from .._sources.files import FileInput, OpenFile, SourceFile, open_tiff
from .._sources.sidecars import Role
from .._tiff.tags import Compression, FieldType, Tag

OVERRIDDEN = "input.overridden"
_MOST_FAULTS = 10
_JOB_BYTES = 2**21  # of decoded pixels: enough to hide the hand-over to a thread
_MOST_BYTES_AT_ONCE = 2 * MAX_SEGMENT_BYTES
_LONGEST_PLAIN_NAME = 200  # a longer citation may be a vendor's definition of a CRS


def validate_file(
    source: FileInput | SourceFile, profiles: Sequence[Profile], deep: bool
) -> tuple[list[Report], str | None]:
    """A report for each profile, and the file's RSID."""
    source = source if isinstance(source, SourceFile) else SourceFile(source)
    with open_tiff(source) as file:
        source.sidecars.require_readable()
        if deep:
            scan_pixels(file)
        reports = [check_file(profile, file.under_test) for profile in profiles]
    if not file.under_test.tiff.ifds:
        return reports, None
    image = Image(file.under_test.tiff.ifds[0], file.under_test)
    if warnings := tuple(warnings_about_meaning(source, image)):
        reports = [replace(report, findings=report.findings + warnings) for report in reports]
    return reports, rsid_of(image)


def scan_pixels(file: OpenFile) -> None:
    """Records on the delivery what decoding each IFD finds."""
    images = images_of(file.under_test)
    if file.placement_fault(images):
        file.under_test.scans[0] = PixelScan(skipped="its strips or tiles cannot all be found")
        return
    for image in reversed(images):  # so that a mask is known to be sound before its image needs it
        try:
            scan = _scan(image, file)
        except NotDecodable as reason:
            scan = PixelScan(skipped=str(reason))
        file.under_test.scans[image.index] = scan


def _scan(image: Image, file: OpenFile) -> PixelScan:
    """Decodes runs of segments on threads, and joins what they find in the order of the file."""
    segments, mask = file.segments(image), _sound_mask(image, file)
    scan, layout = PixelScan(), segments.layout
    is_jpeg = image.compression is Compression.JPEG
    has_both = mask is not None and image.nodata is not None
    may_hide_voids = has_both or not image.unsigned or image.vertical is not None
    # Without its mask, which other rules then fail, there is no telling what is void.
    seeks_voids = may_hide_voids and not is_jpeg and (mask is None) == (image.mask is None)
    if segments.raw and not seeks_voids:
        return scan  # any bytes are valid, and the structure rules have counted them
    segment_bytes = layout.segment_height * layout.row_bytes
    step = max(1, _JOB_BYTES // segment_bytes)
    starts = range(0, layout.count, step)
    workers = min(default_workers(), len(starts), _MOST_BYTES_AT_ONCE // segment_bytes)
    scan_run = functools.partial(_scan_run, image, segments, mask, seeks_voids)
    with contextlib.closing(OrderedPipeline(workers, functools.partial(_join, scan))) as pipeline:
        for start in starts:
            if len(scan.faults) == _MOST_FAULTS:
                break
            pipeline.submit(functools.partial(scan_run, range(layout.count)[start : start + step]))
        pipeline.drain()
    return scan


def _scan_run(
    image: Image, segments: SegmentReader, mask: StoredPixels | None, seeks_voids: bool, run: range
) -> PixelScan:
    scan, layout = PixelScan(), segments.layout
    is_jpeg = image.compression is Compression.JPEG
    for index in run:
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


def _join(scan: PixelScan, later: PixelScan) -> None:
    """Adds what the next run found. How far the threads ran ahead must not change the result."""
    if len(scan.faults) == _MOST_FAULTS:
        return
    scan.faults = (scan.faults + later.faults)[:_MOST_FAULTS]
    scan.unfilled_void = scan.unfilled_void or later.unfilled_void
    if scan.undeclared_void is None:
        scan.undeclared_void = later.undeclared_void
        scan.heights.seen |= later.heights.seen
        scan.heights.approached |= later.heights.approached
        scan.heights.too_far = later.heights.too_far | scan.heights.too_far


def _sound_mask(image: Image, file: OpenFile) -> StoredPixels | None:
    mask = image.mask
    if mask is None or (mask.height, mask.width, mask.samples) != (image.height, image.width, 1):
        return None
    scan = file.under_test.scans[mask.index]
    return None if scan.faults or scan.skipped else StoredPixels(file.segments(mask))


def _check_jpeg(stream: bytes, decoded: Array, image: Image) -> None:
    if fault := find_length_fault(stream, image.tags.data(Tag.JPEG_TABLES), decoded):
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
        if image.vertical is None:
            found = find_stray_nan(block, image.nodata)
        else:
            on_earth = is_earth_datum(image.vertical)
            scale, offset = image.z_scale or 1, image.z_offset
            check = HeightCheck(scale, offset, on_earth, image.nodata, scan.heights)
            found = check.find_impossible(block, None if mask is None else covered())
        if found is not None:
            scan.undeclared_void = first(found & ~covered())
    if scan.unfilled_void is None and mask is not None and image.nodata is not None:
        scan.unfilled_void = first(covered() & ~equal_to(block, image.nodata))


def warnings_about_meaning(file: SourceFile, image: Image) -> Iterator[Finding]:
    """Warns where readers would not take a file as its conformant tags state it.

    That happens through the files that GDAL reads beside it, or through a vendor's citation.
    """
    overriding = [sidecar.shown for sidecar in file.sidecars.all(Role.GDAL_METADATA, Role.MASK)]
    citations = (entry.text for entry in image.keys if entry.type == FieldType.ASCII)
    if not (
        overriding or any(len(text) > _LONGEST_PLAIN_NAME or "\n" in text for text in citations)
    ):
        return
    from .._sources.geokeys import has_vendor_text
    from .._sources.tiff import TiffSource  # the whole reader, which most files do without

    try:
        tiff = TiffSource(file)
        changed = tiff.facts_changed_by_sidecars() if overriding else {}
    except InputError:  # a file that cannot be read is left to the rules
        return
    if changed:
        message = (
            f"With {' and '.join(overriding)}, GDAL finds another {' and '.join(changed)} than "
            "other readers do"
        )
        fix = Fix("remove that if it is stale; if it is right, ", REPAIR, " takes it into the file")
        yield input_warning(OVERRIDDEN, message, fix)
    for doubt in tiff.facts.doubts:
        yield doubt.warning("input.doubt", "the file")
    crs = tiff.facts.crs
    cited = has_vendor_text(image.keys) and "CRS" not in changed
    if cited and crs and image.epsg and epsg_code(split_crs(crs)[0]) != image.epsg:
        message = f"By its citation, GDAL reads the file in {crs.name!r}, not EPSG:{image.epsg}"
        yield input_warning("input.doubt", message, "ask its producer which is right")
