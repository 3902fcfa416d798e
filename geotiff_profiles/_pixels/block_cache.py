"""Lets any thread read any window of a source that is best read from the top, by one thread."""

import math
import threading
from collections import OrderedDict
from typing import Any

import numpy as np

from .segments import split_window
from .source import Array, ArraySource, DerivedSource, PixelSource, Window, join_rows

_BLOCK = 1024
_ROWS_A_READ = 64  # a file may give whole rows for any window
_CACHE_BYTES = 80 * 2**20


class BlockCache(DerivedSource):
    """Reads a file or a chunked array in whole blocks, on one thread at a time, and caches them.

    A row of a warped image crosses its source at a slant, and the next row crosses the same blocks.
    An array in memory is read directly.
    """

    def __init__(self, source: PixelSource) -> None:
        super().__init__(source)
        self.reads_on_workers = True
        self._in_memory = source.numpy_array() is not None
        self._lock = threading.Lock()
        self._cache: OrderedDict[Window, Array] = OrderedDict()
        chunks = getattr(source.array, "chunks", None) if isinstance(source, ArraySource) else None
        chunk_shape = (
            [int(np.max(side)) for side in chunks[:2]] if isinstance(chunks, tuple) else [1, 1]
        )
        # A block is a whole number of the array's own chunks.
        rows, cols = (side * max(_BLOCK // side, 1) for side in chunk_shape)
        self._shape = rows, cols
        reads_any_window = source.chunk_ends() or source.reads_on_workers
        self._piece = rows if reads_any_window else _ROWS_A_READ, cols
        block_bytes = math.prod(self._shape) * source.bands * source.dtype.itemsize
        self._most_blocks = max(_CACHE_BYTES // block_bytes, 4)

    def __reduce__(self) -> tuple[Any, ...]:
        # A lock cannot be pickled, and the cache need not be.
        return BlockCache, (self.inner,)

    def part(self, window: Window) -> PixelSource:
        return BlockCache(self.inner.part(window).standalone())

    def read(self, window: Window) -> Array:
        if self._in_memory:
            return self.inner.read(window).astype(self.dtype, copy=False)
        values = np.empty((*window.shape, self.bands), self.dtype)
        void = None
        rows, cols = self._shape
        for top in range(window.top // rows * rows, window.bottom, rows):
            for left in range(window.left // cols * cols, window.right, cols):
                block = Window(
                    top, left, min(top + rows, self.height), min(left + cols, self.width)
                )
                part = block.overlap(window)
                assert part is not None
                pixels = self._cached_block(block)[part.moved(-top, -left).slices]
                place = part.moved(-window.top, -window.left).slices
                values[place] = np.ma.getdata(pixels)
                if np.ma.is_masked(pixels):
                    void = np.zeros(values.shape, bool) if void is None else void
                    void[place] = np.ma.getmask(pixels)
        return values if void is None else np.ma.MaskedArray(values, void)

    def _cached_block(self, block: Window) -> Array:
        with self._lock:
            if block not in self._cache:
                if len(self._cache) == self._most_blocks:
                    self._cache.popitem(last=False)
                # Each piece is copied, since it may be a view of whole rows.
                pieces = [
                    self.inner.read(piece).copy() for piece in split_window(block, self._piece)
                ]
                self._cache[block] = join_rows(pieces)
            self._cache.move_to_end(block)
            return self._cache[block]
