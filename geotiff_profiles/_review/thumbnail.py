"""A small picture of a file, with its voids clear."""

from pathlib import Path

import imagecodecs
import numpy as np

from .._errors import InputError
from .._pixels.nodata import equal_to
from .._pixels.source import Array
from .._reading.file_bytes import Origin
from .._reading.found import Found
from .._tiff.layout import ceil_div
from .._tiff.tags import Photometric

_MOST_BANDS = 16


def thumbnail(source: Path | Origin, side: int) -> bytes | None:
    """A PNG of at most `side` pixels a side, or None if the pixels cannot be had."""
    try:
        found = Found(source if isinstance(source, Origin) else Origin(source))
        if found.image.samples > _MOST_BANDS:
            return None
        step = ceil_div(max(found.image.height, found.image.width), side)
        samples = np.atleast_3d(found.pixels[::step, ::step])
        samples = np.abs(samples) if samples.dtype.kind == "c" else samples
        void = ~np.isfinite(samples).all(axis=2)
        if found.nodata is not None:
            void |= equal_to(samples, found.nodata).all(axis=2)
        if found.mask is not None:
            void |= ~found.mask[::step, ::step]
        if found.alpha:
            void |= samples[:, :, -1] == 0
        picture = np.zeros((*void.shape, 4), np.uint8)
        picture[~void, :3], picture[~void, 3] = _colours(found, samples[~void]), 255
    except InputError:
        return None
    return bytes(imagecodecs.png_encode(picture))


def _colours(found: Found, samples: Array) -> Array:
    """From (n, bands) to (n, 3) or (n, 1)."""
    image, table = found.image, found.colours
    if table is not None and samples.dtype.kind in "bu":
        return np.asarray(table[:, :3].take(samples[:, 0].astype(np.intp), 0, mode="clip") >> 8)
    shown = samples[:, : 3 if image.samples >= 3 else 1].astype(np.float64)
    low, high = 0, 2 ** min(image.bits, 8) - 1
    with np.errstate(all="ignore"):
        if image.bits > 8 or not image.unsigned:
            low, high = np.percentile(shown, (1, 99)) if shown.size else (0, 1)
        levels = np.nan_to_num((shown - low) / (high - low), nan=0.5).clip(0, 1) * 255
    return np.asarray(255 - levels if image.photometric is Photometric.WHITE_IS_ZERO else levels)
