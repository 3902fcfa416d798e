"""Masks the collar of an image: the border of one colour that fills out a tile or a scanned map.

From each edge, the collar reaches inwards along rows and columns, up to the first pixel of another
colour. So that colour stays valid inside the image, as on a white roof. One pass over the image
finds where each row and column starts and ends, and then any window can be masked by itself.
"""

import threading
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .nodata import in_every_band
from .scanning import row_runs
from .source import Array, DerivedSource, PixelSource, Window, WindowReader
from .views import with_voids


class _Interior(NamedTuple):
    """For each row and each column, its first pixel inside the collar, and the end of the last."""

    left: Array
    right: Array
    top: Array
    bottom: Array


class CollarMasked(DerivedSource):
    """`colour` has a value for each of the first bands. Any further band is not looked at."""

    def __init__(self, inner: PixelSource, colour: Sequence[float], tolerance: float) -> None:
        super().__init__(inner)
        self.masked, self.window_rows = True, inner.window_rows
        self._colour, self._tolerance = tuple(colour), tolerance
        self._found: _Interior | None = None
        self._lock = threading.Lock()

    def __getstate__(self) -> dict[str, Any]:
        """The pass is made now, so that no worker has to repeat it."""
        return vars(self) | {"_found": self._interior(), "_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    def read(self, window: Window) -> Array:
        interior, (in_rows, in_cols) = self._interior(), window.slices
        rows, cols = np.ogrid[in_rows, in_cols]
        collar = (cols < interior.left[in_rows, None]) | (cols >= interior.right[in_rows, None])
        collar |= (rows < interior.top[in_cols]) | (rows >= interior.bottom[in_cols])
        return with_voids(self.inner.read(window), collar[:, :, np.newaxis])

    def chunk_ends(self) -> list[int]:
        return self.inner.chunk_ends()

    def _interior(self) -> _Interior:
        with self._lock:
            if self._found is None:
                self._found = self._find_interior()
            return self._found

    def _find_interior(self) -> _Interior:
        left, right = np.zeros((2, self.height), np.int32)
        top, bottom = np.full(self.width, self.height, np.int32), np.zeros(self.width, np.int32)
        reader = WindowReader(self.inner)
        for run in row_runs(self.inner):
            inside = ~self._may_be_collar(reader.read(run))
            rows = slice(run.top, run.bottom)
            left[rows] = inside.argmax(axis=1)
            ends = self.width - inside[:, ::-1].argmax(axis=1)
            right[rows] = np.where(inside.any(axis=1), ends, 0)
            reached = inside.any(axis=0)
            starts_here = reached & (top == self.height)
            top[starts_here] = run.top + inside[:, starts_here].argmax(axis=0)
            bottom[reached] = run.bottom - 1
            ends_above = reached & ~inside[-1]
            bottom[ends_above] -= inside[::-1, ends_above].argmax(axis=0)
            bottom[reached] += 1
        return _Interior(left, right, top, bottom)

    def _may_be_collar(self, block: Array) -> Array:
        """Where pixels have the collar's colour, or are void, which does not end a collar."""
        values = np.ma.getdata(block)
        like = np.empty((*values.shape[:2], len(self._colour)), bool)
        for band, value in enumerate(self._colour):
            plane = values[:, :, band]
            like[:, :, band] = (plane >= value - self._tolerance) & (
                plane <= value + self._tolerance
            )
        if np.ma.getmask(block) is not np.ma.nomask:
            like |= np.ma.getmaskarray(block)[:, :, : len(self._colour)]
        return in_every_band(like)
