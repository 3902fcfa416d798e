"""The new image's pixels, made a window at a time by Pillow's mesh transform."""

import math
from collections.abc import Iterator

import numpy as np

from ..._errors import import_extra
from ..._pixels.segments import split_window
from ..._pixels.source import Array, PixelSource, Window
from .blocks import Blocks, breaks
from .contours import Scene
from .geographic_grid import Target, lattice_of, mesh
from .options import Resampling

_KERNELS = {"nearest": "NEAREST", "average": "NEAREST", "bilinear": "BILINEAR", "cubic": "BICUBIC"}
_TILE = (256, 512)
_REACH = 3  # of the widest kernel, in pixels
_WINDOW_BYTES = 4 * 2**20


class Resampled(PixelSource):
    """A product's pixels on the geographic grid."""

    reads_on_workers = True

    def __init__(
        self, source: PixelSource, scene: Scene, target: Target, method: Resampling
    ) -> None:
        import_extra("PIL.Image", "sar")
        super().__init__(*target.shape, source.bands, source.dtype)
        self.markings = source.markings
        row_bytes = self.width * self.bands * self.dtype.itemsize
        self.window_rows = min(max(_WINDOW_BYTES // row_bytes, 1), _TILE[0])
        self._source = source
        self._reader = Blocks(source) if source.numpy_array() is None else source
        self._method = method
        self._parts = _samples(method, target.coarseness[0]), _samples(method, target.coarseness[1])
        self._lattice = lattice_of(scene, target.divided(self._parts))

    def read(self, window: Window) -> Array:
        top, left, bottom, right = window
        down, across = self._parts
        area = Window(top * down, left * across, bottom * down, right * across)
        averaged = self._parts != (1, 1)
        result = np.zeros((bottom - top, right - left, self.bands), self.dtype)
        sums, counts = np.zeros((2, *result.shape) if averaged else 2, np.float32)
        for tile in split_window(area, _TILE):
            place = tile.moved(-area.top, -area.left)
            for band, samples in enumerate(self._tile(tile, np.nan if averaged else None)):
                if averaged:
                    inside = ~np.isnan(samples)
                    _add_to_pixels(
                        sums[..., band], np.where(inside, samples, 0), place, self._parts
                    )
                    _add_to_pixels(counts[..., band], inside, place, self._parts)
                else:
                    self._store(samples, result[..., band][place.slices])
        if averaged:
            sums[2 * counts < down * across] = 0  # mostly outside the scene
            self._store(sums / np.maximum(counts, 1), result)
        return result

    def _store(self, values: Array, pixels: Array) -> None:
        if self._method == "cubic":  # which overshoots at edges
            values = values.clip(0, np.iinfo(self.dtype).max)
        np.rint(values, out=pixels, casting="unsafe")

    def _tile(self, tile: Window, outside: float | None) -> Iterator[Array]:
        """Each band's samples, or nothing where the tile misses the scene. None fills with 0."""
        from PIL import Image

        step, size = self._lattice.step, (self._source.height, self._source.width)
        rows, cols = breaks(tile.top, tile.bottom, step), breaks(tile.left, tile.right, step)
        nodes = self._lattice.at(mesh(rows, cols))
        quads = np.stack([nodes[:-1, :-1], nodes[1:, :-1], nodes[1:, 1:], nodes[:-1, 1:]], axis=2)
        inside = ((quads.max(axis=2) > 0) & (quads.min(axis=2) < size)).all(axis=-1)
        if not inside.any():
            return
        quads = quads[inside]
        first = np.maximum(quads.min(axis=(0, 1)) - _REACH, 0).astype(int)
        last = np.minimum(quads.max(axis=(0, 1)) + _REACH, size).astype(int)
        block = self._reader.read(Window(*first.tolist(), *last.tolist()))
        row, col = inside.nonzero()
        rows, cols = rows - tile.top, cols - tile.left
        boxes = np.stack([cols[col], rows[row], cols[col + 1], rows[row + 1]], axis=-1)
        corners = (quads - first)[..., ::-1].reshape(-1, 8)
        cells = list(zip(map(tuple, boxes.tolist()), corners.tolist(), strict=True))
        kernel = Image.Resampling[_KERNELS[self._method]]
        for band in range(block.shape[2]):
            # In floats: Pillow truncates 8-bit results, and does not interpolate 16-bit ones.
            image = Image.fromarray(block[..., band].astype(np.float32))
            yield np.asarray(
                image.transform(
                    tile.shape[::-1], Image.Transform.MESH, cells, kernel, fillcolor=outside
                )
            )


def _samples(method: Resampling, coarseness: float) -> int:
    """How many to average along a pixel's side, so that no old pixel falls between them."""
    if method == "average":
        return math.ceil(2 * coarseness)
    return 1 if method == "nearest" else max(round(float(coarseness)), 1)


def _add_to_pixels(sums: Array, samples: Array, place: Window, parts: tuple[int, int]) -> None:
    pixels = []
    for axis, (span, part) in enumerate(zip(place.slices, parts, strict=True)):
        starts = breaks(span.start, span.stop, part)[:-1]
        samples = np.add.reduceat(samples, starts - span.start, axis, np.float32)
        pixels.append(slice(span.start // part, span.start // part + len(starts)))
    sums[tuple(pixels)] += samples
