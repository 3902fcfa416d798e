"""Reads a source before it is written, where a decision depends on its values."""

from collections.abc import Iterator

import numpy as np

from .segments import WINDOW_BYTES, split_window
from .source import Array, PixelSource, Window

_PATCHES_A_SIDE = 5
_PATCH_SIDE = 48  # pixels


def row_runs(pixels: PixelSource) -> Iterator[Window]:
    """Runs of whole rows that fit in memory, from the top down."""
    rows = max(1, 4 * WINDOW_BYTES // (pixels.width * pixels.bands * pixels.dtype.itemsize))
    return split_window(Window(0, 0, pixels.height, pixels.width), (rows, pixels.width))


def read_in_runs(pixels: PixelSource) -> Iterator[Array]:
    return map(pixels.read, row_runs(pixels))


def sample_windows(height: int, width: int) -> list[Window]:
    """Small patches that are spread evenly over a raster. They cover all of a small one."""

    def spans(size: int) -> list[tuple[int, int]]:
        if size <= _PATCHES_A_SIDE * _PATCH_SIDE:
            return [(0, size)]
        middles = (size * (2 * n + 1) // (2 * _PATCHES_A_SIDE) for n in range(_PATCHES_A_SIDE))
        return [(middle - _PATCH_SIDE // 2, middle + _PATCH_SIDE // 2) for middle in middles]

    return [
        Window(top, left, bottom, right)
        for top, bottom in spans(height)
        for left, right in spans(width)
    ]


def sample_values(pixels: PixelSource) -> Array:
    """The valid, finite values of the sample windows, or else of the first rows that have any."""

    def values_in(block: Array) -> Array:
        values = np.ma.compressed(block)
        finite: Array = values[np.isfinite(values)]
        return finite

    windows = sample_windows(pixels.height, pixels.width)
    sample = np.concatenate([values_in(pixels.read(window)) for window in windows])
    if sample.size:
        return sample
    return next((run for run in map(values_in, read_in_runs(pixels)) if run.size), sample)
