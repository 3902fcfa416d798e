"""A small picture of a file, with its voids clear, decoded a segment at a time."""

import imagecodecs
import numpy as np

from .._conformance.image import Image
from .._pixels.decode import DecodeError, NotDecodable, SegmentReader
from .._pixels.nodata import equal_to
from .._pixels.source import Array
from .._reading.files import OpenFile
from .._tiff.layout import ceil_div
from .._tiff.tags import Photometric, Tag

_SIDE = 400
_MOST_BANDS = 16


def thumbnail(file: OpenFile, images: list[Image]) -> bytes | None:
    """A PNG, or None if the pixels cannot be had."""
    image = images[0]
    if file.placement_fault(images) or image.samples > _MOST_BANDS:
        return None
    step = ceil_div(max(image.height, image.width), _SIDE)
    try:
        samples = _every(step, file.segments(image))
        void = ~np.isfinite(samples).all(axis=2)
        if image.nodata is not None:
            void |= equal_to(samples, image.nodata).all(axis=2)
        mask = image.mask
        if mask and (mask.height, mask.width, mask.samples) == (image.height, image.width, 1):
            void |= _every(step, file.segments(mask))[:, :, 0] == 0
    except (NotDecodable, DecodeError):
        return None
    if image.has_opacity:
        void |= samples[:, :, -1] == 0
    picture = np.zeros((*void.shape, 4), np.uint8)
    picture[~void, :3], picture[~void, 3] = _colours(image, samples[~void]), 255
    return bytes(imagecodecs.png_encode(picture))


def _every(step: int, segments: SegmentReader) -> Array:
    layout = segments.layout
    shape = (ceil_div(layout.height, step), ceil_div(layout.width, step), layout.samples)
    small = np.zeros(shape, segments.dtype.newbyteorder("="))
    for index in range(layout.count):
        plane, top, left = layout.place(index)
        if -top % step >= layout.segment_height or -left % step >= layout.segment_width:
            continue
        for first, block in segments.blocks(index):
            row = top + first
            part = block[-row % step :: step, -left % step :: step]
            room = small[ceil_div(row, step) :, ceil_div(left, step) :, plane:]
            rows, cols, bands = map(min, part.shape, room.shape)
            room[:rows, :cols, :bands] = part[:rows, :cols]
    return small


def _colours(image: Image, samples: Array) -> Array:
    """From (n, bands) to (n, 3) or (n, 1)."""
    table = image.tags.array(Tag.COLOR_MAP)
    if (
        image.photometric is Photometric.PALETTE
        and image.unsigned
        and table.size == 3 << image.bits
    ):
        colours: Array = table.reshape(3, -1).T[samples[:, 0].astype(np.intp)] >> 8
        return colours
    shown = samples[:, : 3 if image.samples >= 3 else 1].astype(np.float64)
    low, high = (0, 1) if image.bits == 1 else (0, 255)
    if image.bits > 8 or not image.unsigned:
        low, high = np.percentile(shown, (1, 99)) if shown.size else (0, 1)
    with np.errstate(all="ignore"):
        levels = np.nan_to_num((shown - low) / (high - low), nan=0.5).clip(0, 1) * 255
    return np.asarray(255 - levels if image.photometric is Photometric.WHITE_IS_ZERO else levels)
