"""Digests of the pixels that go into a file, by which a later run can keep that file.

The writer reads windows in columns, and on several threads. So each column is digested from the
top down by itself, and a digest records how wide the columns were: "WIDTH:SHA256".
"""

import hashlib
import threading
from collections.abc import Iterator

import numpy as np

from .._pixels.segments import WINDOW_BYTES, split_window
from .._pixels.source import Array, DerivedSource, PixelSource, Window, WindowReader


def covering_windows(source: PixelSource, width: int | None = None) -> Iterator[Window]:
    """Windows that cover the source, `width` wide or as wide as it is."""
    width = width or source.width
    rows = max(1, WINDOW_BYTES // (width * source.bands * source.dtype.itemsize))
    return split_window(Window(0, 0, source.height, source.width), (rows, width))


class _ColumnDigest:
    """The digest of one column of windows, whose blocks come in any order and of any heights."""

    def __init__(self) -> None:
        self.rows = 0
        self._lock = threading.Lock()
        self._waiting: dict[int, Array] = {}  # blocks that came too early, by their top row
        self._values, self._void_rows, self._voids = (hashlib.sha256() for _ in range(3))

    def add(self, top: int, block: Array) -> None:
        with self._lock:
            if top > self.rows:
                self._waiting[top] = block.copy()  # a lazy array may reuse its buffer
            elif top == self.rows:
                self._digest_block(block)
                while self.rows in self._waiting:
                    self._digest_block(self._waiting.pop(self.rows))

    def _digest_block(self, block: Array) -> None:
        values = np.ascontiguousarray(np.ma.filled(block, 0), block.dtype.newbyteorder("<"))
        self._values.update(values.data)
        if np.ma.is_masked(block):
            void = np.ma.getmaskarray(block).reshape(len(block), -1)
            rows = np.flatnonzero(void.any(axis=1))
            self._void_rows.update((rows + self.rows).astype("<i8").tobytes())
            self._voids.update(np.packbits(void[rows], axis=1).tobytes())
        self.rows += len(block)

    def digest(self) -> bytes:
        return self._values.digest() + self._void_rows.digest() + self._voids.digest()


class DigestingSource(DerivedSource):
    """A source that digests the windows that are read, so that a lazy one is computed once."""

    def __init__(self, source: PixelSource) -> None:
        super().__init__(source)
        self.window_rows = source.window_rows
        self.columns: dict[tuple[int, int], _ColumnDigest] = {}

    def chunk_ends(self) -> list[int]:
        return self.inner.chunk_ends()

    def read(self, window: Window) -> Array:
        block = self.inner.read(window)
        self.columns.setdefault((window.left, window.right), _ColumnDigest()).add(window.top, block)
        return block

    def result(self) -> str | None:
        """The digest of all the pixels, or None if some have not been read."""
        sides = sorted(self.columns)
        width = sides[0][1] if sides else self.width
        expected_sides = [
            (left, min(left + width, self.width)) for left in range(0, self.width, width)
        ]
        if sides != expected_sides or any(
            column.rows != self.height for column in self.columns.values()
        ):
            return None
        whole = hashlib.sha256(b"".join(self.columns[side].digest() for side in sides))
        return f"{width}:{whole.hexdigest()}"


def digest_pixels(source: PixelSource, earlier_digest: str = "") -> str:
    """Reads and digests every pixel, in columns as wide as those of `earlier_digest`."""
    width = None
    earlier_width = earlier_digest.partition(":")[0]
    if earlier_width.isdecimal() and int(earlier_width):
        width = min(int(earlier_width), source.width)
    digesting = DigestingSource(source)
    # A chunked source is fetched in whole rows, which are cut into columns here.
    reader = WindowReader(source)
    for window in covering_windows(source, width):
        column = digesting.columns.setdefault((window.left, window.right), _ColumnDigest())
        column.add(window.top, reader.read(window))
    result = digesting.result()
    assert result is not None
    return result
