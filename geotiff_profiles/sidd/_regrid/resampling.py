"""Makes the new image's pixels, a window at a time, with Pillow's mesh transform.

The exact projection is too slow for every pixel. So it is solved on a lattice, and Pillow
interpolates within each cell. An old image that is not in memory is read through a cache of blocks.

The sampler in `_warp` could do this job, but Pillow's compiled kernels are faster: on one thread,
the sampler took about 1.6 times as long for bilinear, and 3 times for cubic.

The lattice is refined until it is within 0.01 pixel of the exact projection. Under a coarser
spacing, every method but "nearest" averages several samples a pixel, so that no point target falls
between them. Only samples in the scene count, and a pixel that is mostly outside is 0. The cache
keeps about 80 MB, or four chunks if that is more.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..._errors import InputError, RefusedInput, import_extra
from ..._pixels.block_cache import BlockCache
from ..._pixels.segments import split_window
from ..._pixels.source import Array, PixelSource, Stamp, Window
from .._options import RegridMethod
from .geographic_grid import (
    GeographicGrid,
    image_outline,
    make_mesh,
    spread_points,
)
from .geometry import CLOCKWISE, SarScene

_KERNELS = {"nearest": "NEAREST", "average": "NEAREST", "bilinear": "BILINEAR", "cubic": "BICUBIC"}
_TILE = (256, 512)
_REACH = 3  # of the widest kernel, in pixels
_WINDOW_BYTES = 4 * 2**20
_LATTICE_ERROR = 0.01  # pixels, at the probes
_MOST_NODES = 2**20
_NODES_AT_ONCE = 2**14


class RegriddedPixels(PixelSource):
    """A product's pixels on the geographic grid, which are made when a window is read."""

    reads_on_workers = True

    def __init__(
        self, source: PixelSource, scene: SarScene, new_grid: GeographicGrid, method: RegridMethod
    ) -> None:
        import_extra("PIL.Image", "sar")
        super().__init__(*new_grid.shape, source.bands, source.dtype)
        self.markings = source.markings
        row_bytes = self.width * self.bands * self.dtype.itemsize
        self.window_rows = min(max(_WINDOW_BYTES // row_bytes, 1), _TILE[0])
        self._source = source
        self._reader = BlockCache(source)
        self._method = method
        down, across = (_count_samples(method, coarseness) for coarseness in new_grid.coarseness)
        self._parts = down, across
        """How many samples a pixel has, down and across."""
        self._lattice = _fit_lattice(scene, new_grid.divided(self._parts))

    def stamps(self) -> Iterable[Stamp]:
        return self._source.stamps()

    def read(self, window: Window) -> Array:
        pixels = np.zeros((*window.shape, self.bands), self.dtype)
        if self._parts == (1, 1):
            self._sample_into(pixels, window)
        else:
            self._average_into(pixels, window)
        return pixels

    def _sample_into(self, pixels: Array, window: Window) -> None:
        """Takes one sample for each pixel."""
        for tile in split_window(window, _TILE):
            place = tile.moved(-window.top, -window.left)
            for band, samples in enumerate(self._sample_tile(tile, None)):
                self._store(samples, pixels[..., band][place.slices])

    def _average_into(self, pixels: Array, window: Window) -> None:
        """Takes several samples for each pixel, and averages those that are in the scene."""
        top, left, bottom, right = window
        down, across = self._parts
        area = Window(top * down, left * across, bottom * down, right * across)
        sums, counts = np.zeros((2, *pixels.shape), np.float32)
        for tile in split_window(area, _TILE):
            place = tile.moved(-area.top, -area.left)
            for band, samples in enumerate(self._sample_tile(tile, np.nan)):
                inside = ~np.isnan(samples)
                _add_to_pixels(sums[..., band], np.where(inside, samples, 0), place, self._parts)
                _add_to_pixels(counts[..., band], inside, place, self._parts)
        sums[2 * counts < down * across] = 0  # mostly outside the scene
        self._store(sums / np.maximum(counts, 1), pixels)

    def _store(self, values: Array, pixels: Array) -> None:
        if self._method == "cubic":  # which overshoots at edges
            values = values.clip(0, np.iinfo(self.dtype).max)
        np.rint(values, out=pixels, casting="unsafe")

    def _sample_tile(self, tile: Window, outside: float | None) -> Iterator[Array]:
        """Yields each band's samples, or nothing if the tile misses the scene.

        A sample outside the scene gets the value `outside`, or 0 if that is None.
        """
        from PIL import Image

        step = self._lattice.step
        size = self._source.height, self._source.width
        rows, cols = (
            _cut_range(tile.top, tile.bottom, step),
            _cut_range(tile.left, tile.right, step),
        )
        nodes = self._lattice.interpolate(make_mesh(rows, cols))
        # Each cell of the lattice is a box in the new image, and a quadrilateral in the old one.
        quads = np.stack([nodes[:-1, :-1], nodes[1:, :-1], nodes[1:, 1:], nodes[:-1, 1:]], axis=2)
        inside = ((quads.max(axis=2) > 0) & (quads.min(axis=2) < size)).all(axis=-1)
        if not inside.any():
            return
        quads = quads[inside]
        first = np.maximum(quads.min(axis=(0, 1)) - _REACH, 0).astype(int)
        last = np.minimum(quads.max(axis=(0, 1)) + _REACH, size).astype(int)
        block = self._reader.read(Window(*first.tolist(), *last.tolist()))
        if np.ma.is_masked(block):
            raise masked_pixels_error()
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


def _count_samples(method: RegridMethod, coarseness: float) -> int:
    """How many samples to average along a pixel's side, so that no old pixel is missed."""
    if method == "average":
        return math.ceil(2 * coarseness)
    return 1 if method == "nearest" else max(round(float(coarseness)), 1)


def _add_to_pixels(sums: Array, samples: Array, place: Window, parts: tuple[int, int]) -> None:
    """Adds each sample of a tile to the sum of the pixel that it lies in."""
    pixels = []
    for axis, (span, part) in enumerate(zip(place.slices, parts, strict=True)):
        starts = _cut_range(span.start, span.stop, part)[:-1]
        samples = np.add.reduceat(samples, starts - span.start, axis, np.float32)
        pixels.append(slice(span.start // part, span.start // part + len(starts)))
    sums[tuple(pixels)] += samples


@dataclass(frozen=True)
class _RegridLattice:
    """The position in the old image of every `step`th pixel corner of the new one."""

    step: int
    nodes: Array

    def interpolate(self, positions: Array) -> Array:
        """Converts positions in the new image to positions in the old one."""
        cells = _find_cells(positions, self.step, self.nodes.shape[:2])
        row, col = cells[..., 0], cells[..., 1]
        corners = [self.nodes[row + down, col + across] for down, across in CLOCKWISE]
        return _interpolate_cells(corners, positions / self.step - cells)


def _find_cells(positions: Array, step: int, node_counts: Sequence[int]) -> Array:
    """The row and column of the lattice's cell that each position lies in, or is nearest to."""
    cells: Array = np.clip(positions // step, 0, np.array(node_counts) - 2).astype(int)
    return cells


def _interpolate_cells(corners: Sequence[Array], fractions: Array) -> Array:
    """Interpolates bilinearly within cells, whose corners are given clockwise."""
    down, across = fractions[..., :1], fractions[..., 1:]
    top = (1 - across) * corners[0] + across * corners[1]
    bottom = (1 - across) * corners[3] + across * corners[2]
    values: Array = (1 - down) * top + down * bottom
    return values


def _fit_lattice(scene: SarScene, new_grid: GeographicGrid) -> _RegridLattice:
    """Finds the coarsest lattice that agrees with the exact projection all over the scene."""

    def project(positions: Array) -> Array:
        return new_grid.positions(scene.offsets(scene.distances(positions)))

    probes = np.concatenate(
        [spread_points(np.zeros(2), np.array(scene.footprint.shape), 31), image_outline(scene)]
    )
    landed = project(probes)
    beside = [project(probes + one_pixel) for one_pixel in np.eye(2)]
    stretch = np.stack(beside, axis=-1) - landed[..., None]
    # Where the image folds over itself, no lattice leads back to it.
    if not abs(scene.positions(new_grid.offsets(landed)) - probes).max() < 1:
        raise _distortion_error()
    step = 2 ** max(max(new_grid.shape).bit_length() - 3, 0)
    while step and math.prod(size // step + 2 for size in new_grid.shape) <= _MOST_NODES:
        axes = [np.arange(0, size + step, step) for size in new_grid.shape]
        # Only the probes' own cells are solved until a step passes, so a refusal is quick.
        cells = _find_cells(landed, step, [len(axis) for axis in axes])
        wanted = (cells + CLOCKWISE[:, None]).reshape(-1, 2)
        distinct, places = np.unique(wanted, axis=0, return_inverse=True)
        around = scene.positions(new_grid.offsets(distinct * step))[places.reshape(4, -1)]
        old_errors = _interpolate_cells(list(around), landed / step - cells) - probes  # old pixels
        new_errors = np.vecdot(stretch, old_errors[:, None])  # and new ones
        if np.maximum(abs(old_errors), abs(new_errors)).max() < _LATTICE_ERROR:
            corners = make_mesh(*axes)
            batches = np.array_split(corners, min(corners.size // _NODES_AT_ONCE + 1, len(corners)))
            nodes = [scene.positions(new_grid.offsets(batch)) for batch in batches]
            return _RegridLattice(step, np.concatenate(nodes))
        step //= 2
    raise _distortion_error()


def _distortion_error() -> RefusedInput:
    return RefusedInput(
        "The scene is too distorted on a geographic grid to be placed within a twentieth of a "
        "pixel, as happens beside a pole, right under the radar, or on a cylinder with a small "
        "CurvatureRadius; write it as NITF."
    )


def _cut_range(start: int, end: int, step: int) -> Array:
    """Cuts a range at each multiple of `step`, and returns both ends with the cuts between them."""
    return np.array([start, *range(start - start % step + step, end, step), end])


def masked_pixels_error() -> InputError:
    return InputError(
        "The pixels have a mask, which a SIDD cannot carry; fill the voids yourself, as "
        "pixels.filled(0) does."
    )
