"""Damage that keeps a TIFF file from being read, as against mere departures from TIFF 6.0."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from .._conformance.image import Image
from .._geo.keys import key_name
from .._tiff.tags import Compression, Tag, tag_name


def damage_in(images: Sequence[Image]) -> Iterator[str]:
    """`images` are all the IFDs of a file."""
    yield from images[0].file.tiff.damage
    for image in images:
        yield from filter(None, (lost_geokey(image), misplaced_segment(image)))


def lost_geokey(image: Image) -> str | None:
    """How a GeoKey's value is lost, if one is. Keys that are merely out of order are not."""
    if Tag.GEO_KEY_DIRECTORY not in image.tags:
        return None
    if not image.geotiff_version:
        return next(iter(image.key_damage), "GeoKeyDirectory is not of type SHORT")
    present = {key_name(key.tag) for key in image.keys} | {key_name(0)}  # 0 pads a directory
    return next((fault for fault in image.key_damage if fault.field not in present), None)


def segment_spans(image: Image) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Each segment's offset, and the bytes of it that count; 0 for one that GDAL left out."""
    layout = image.layout
    assert layout is not None
    offsets, lengths = (image.tags.array(tag)[: layout.count] for tag in layout.table_tags)
    if image.compression is Compression.NONE:
        lengths = np.minimum(lengths, layout.raw_sizes())
    return offsets, lengths


def misplaced_segment(image: Image) -> str | None:
    """How a strip or tile of the image cannot be found, if one cannot."""
    layout, tiff, place = image.layout, image.file.tiff, f"In IFD {image.index + 1},"
    if layout is None:
        return f"{place} a size of the image, its samples or its segments is missing or 0"
    for tag in layout.table_tags:
        if (count := len(image.tags.array(tag))) < layout.count:
            return f"{place} {tag_name(tag)} lists {count} of the {layout.count} {layout.noun}s"
    raw = image.compression is Compression.NONE
    if raw and layout.segment_height * layout.row_bytes > 2**48:
        return f"{place} a {layout.noun} is far larger than the file"
    offsets, lengths = segment_spans(image)
    faults = {
        "is empty": (lengths == 0) & (offsets != 0),
        "ends past the file": offsets + lengths > tiff.size,
        "is too short for its pixels": (lengths > 0)
        & (lengths < (layout.raw_sizes() if raw else 0)),
        "overlaps other data": _overlapping(offsets, lengths, tiff.header_spans),
    }
    for fault, found in faults.items():
        if found.any():
            at = found.argmax()
            return (
                f"{place} {layout.noun} {at} ({lengths[at]} bytes at {offsets[at]}) {fault}; "
                f"the file has {tiff.size} bytes"
            )
    return None


def _overlapping(
    offsets: NDArray[np.int64], lengths: NDArray[np.int64], headers: Sequence[tuple[int, int]]
) -> NDArray[np.bool_]:
    """Segments that start inside a header or another segment. Equal ones may share their bytes."""
    order = np.argsort(offsets, kind="stable")
    starts, ends = offsets[order], (offsets + lengths)[order]
    shared = (starts[1:] == starts[:-1]) & (ends[1:] == ends[:-1])
    found = np.zeros(len(order), bool)
    found[order[1:]] = (starts[1:] < ends[:-1]) & ~shared
    header_starts, sizes = np.array(sorted(headers)).T
    reach = np.maximum.accumulate(header_starts + sizes)
    found |= offsets < reach[np.searchsorted(header_starts, offsets, "right") - 1]
    return found & (lengths > 0)
