"""Reads an image that is not in memory, for a resampler that crosses it aslant."""

import itertools
import math
import threading
from collections import OrderedDict
from typing import Any

import numpy as np

from ..._errors import InputError
from ..._pixels.segments import split_window
from ..._pixels.source import Array, ArraySource, PixelSource, Window

_BLOCK = 1024
_ROWS_A_READ = 64  # a file may give whole rows for any window
_CACHE_BYTES = 80 * 2**20


def breaks(start: int, end: int, step: int) -> Array:
    """Both ends, and the multiples of `step` between them."""
    return np.array([start, *range(start - start % step + step, end, step), end])


class Blocks:
    """Reads a file's or a chunked array's pixels in whole blocks, on one thread at a time.

    A row of the new image crosses the old one aslant, and the next row crosses the same blocks.
    """

    def __init__(self, source: PixelSource) -> None:
        self._source = source
        self._lock = threading.Lock()
        self._kept: OrderedDict[Window, Array] = OrderedDict()
        chunks = getattr(source.array, "chunks", None) if isinstance(source, ArraySource) else None
        sides = [int(np.max(side)) for side in chunks[:2]] if isinstance(chunks, tuple) else [1, 1]
        self._shape = [side * max(_BLOCK // side, 1) for side in sides]
        self._piece = self._shape[0] if source.chunk_ends() else _ROWS_A_READ, self._shape[1]
        size = math.prod(self._shape) * source.bands * source.dtype.itemsize
        self._most = max(_CACHE_BYTES // size, 4)

    def __reduce__(self) -> tuple[Any, ...]:
        return Blocks, (self._source,)

    def read(self, window: Window) -> Array:
        result = np.empty((*window.shape, self._source.bands), self._source.dtype)
        rows = breaks(window.top, window.bottom, self._shape[0]).tolist()
        cols = breaks(window.left, window.right, self._shape[1]).tolist()
        for top, bottom in itertools.pairwise(rows):
            for left, right in itertools.pairwise(cols):
                part, block = Window(top, left, bottom, right), self._block_at(top, left)
                wanted = self._pixels(block)[part.moved(-block.top, -block.left).slices]
                result[part.moved(-window.top, -window.left).slices] = wanted
        return result

    def _block_at(self, row: int, col: int) -> Window:
        (rows, cols), source = self._shape, self._source
        top, left = row - row % rows, col - col % cols
        return Window(top, left, min(top + rows, source.height), min(left + cols, source.width))

    def _pixels(self, block: Window) -> Array:
        with self._lock:
            if block not in self._kept:
                if len(self._kept) == self._most:
                    self._kept.popitem(last=False)
                self._kept[block] = self._fetched(block)
            self._kept.move_to_end(block)
            return self._kept[block]

    def _fetched(self, block: Window) -> Array:
        pixels = np.empty((*block.shape, self._source.bands), self._source.dtype)
        for piece in split_window(block, self._piece):
            read = self._source.read(piece)
            if np.ma.is_masked(read):
                raise masked_pixels()
            pixels[piece.moved(-block.top, -block.left).slices] = read
        return pixels


def masked_pixels() -> InputError:
    return InputError(
        "The pixels have a mask, which a SIDD cannot carry; fill the voids yourself, as "
        "pixels.filled(0) does."
    )
