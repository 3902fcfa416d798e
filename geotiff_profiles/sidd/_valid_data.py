"""Masks the fill around a SIDD's ValidData polygon, so that it hides nothing in a mosaic."""

import numpy as np

from .._errors import InputError
from .._pixels.nodata import in_every_band
from .._pixels.source import Array, DerivedSource, PixelSource, Window
from .._pixels.views import with_voids
from .._xml.documents import Element, find_all
from ._record import PixelOrigin
from ._regrid.elements import ROW_COL, read_numbers
from ._regrid.geometry import first_edge

_AT_A_CORNER = 2  # pixels; the polygon's vertices are whole numbers


def mask_fill(pixels: PixelSource, root: Element, pixel_origin: PixelOrigin) -> PixelSource:
    """Zeros outside the polygon become voids. Other values there stay, since XML can be stale."""
    try:
        vertices = [
            read_numbers(v, ROW_COL) for v in find_all(root, "Measurement/ValidData/Vertex")
        ]
    except InputError:
        return pixels
    if len(vertices) < 3:
        return pixels
    polygon = np.array(vertices) - first_edge(pixel_origin)
    size = np.array([pixels.height, pixels.width])
    corners = np.array([[0, 0], [0, 1], [1, 1], [1, 0]]) * size
    is_whole = (np.abs(polygon[:, np.newaxis] - corners).max(axis=2) <= _AT_A_CORNER).any(axis=0)
    return pixels if is_whole.all() and len(polygon) == 4 else _FillMasked(pixels, polygon)


class _FillMasked(DerivedSource):
    def __init__(self, inner: PixelSource, polygon: Array) -> None:
        super().__init__(inner)
        self.masked, self.window_rows, self._polygon = True, inner.window_rows, polygon

    def chunk_ends(self) -> list[int]:
        return self.inner.chunk_ends()

    def part(self, window: Window) -> PixelSource:
        return _FillMasked(self.inner.part(window), self._polygon - window[:2])

    def read(self, window: Window) -> Array:
        block = self.inner.read(window)
        first, last = self._span_of_rows(np.arange(window.top, window.bottom) + 0.5)
        if first.max() <= window.left and window.right <= last.min():
            return block
        cols = np.arange(window.left, window.right) + 0.5
        outside = (cols < first[:, np.newaxis]) | (cols > last[:, np.newaxis])
        return with_voids(block, (outside & in_every_band(np.ma.getdata(block) == 0))[:, :, None])

    def _span_of_rows(self, rows: Array) -> tuple[Array, Array]:
        """The first and last column at which each row crosses the polygon, which is convex."""
        start, end = self._polygon, np.roll(self._polygon, -1, axis=0)
        with np.errstate(all="ignore"):
            along = (rows[:, np.newaxis] - start[:, 0]) / (end[:, 0] - start[:, 0])
            cols = start[:, 1] + along * (end[:, 1] - start[:, 1])
        crosses = (along >= 0) & (along <= 1)
        return np.where(crosses, cols, np.inf).min(1), np.where(crosses, cols, -np.inf).max(1)
