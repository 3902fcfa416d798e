"""One layer on the target's lattice: copied where the grids agree, and else interpolated."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._geo.transformation import LongitudeRange, Transformation
from .._pixels.segments import split_window
from .._pixels.source import Array, Window
from . import kernels
from .kernels import BITS, MARGIN, ONE
from .lattice import GRID_TOLERANCE, Lattice, approximate, indices, overlapping
from .layers import Layer, ProjectedLayer
from .painters import (
    PIECE,
    Block,
    Painter,
    overlay_blocks,
    pad_block,
    reached_part,
    split_into_pieces,
)

_MOST_READ = 2**20  # pixels of a layer at a time
_FAR = 2**52
_PROBES = 17
# In pixels of the source, at nodes twice as far apart as those used: four times the error.
_HEIGHTS_TOLERANCE, _IMAGERY_TOLERANCE = 0.001, 0.04
_ON_THE_EDGE = round(GRID_TOLERANCE * ONE)


@dataclass(frozen=True, eq=False)
class Sampler:
    """One layer, by a kernel that looks at the pixels around a point."""

    layer: Layer
    to: Transformation
    lattice: Lattice
    world: LongitudeRange | None
    kernel: str
    heights: bool
    sloped: bool
    reach: Array
    owners: Array
    """The number of the member for each row of `reach`."""
    one_to_one: bool
    """If not, a point of the target may fall on a pixel that is not its own."""
    offset: tuple[int, int] | None
    """From the target's rows and columns to the layer's, where the two grids agree."""

    @classmethod
    def of(
        cls, placed: ProjectedLayer, lattice: Lattice, kernel: str, *, heights: bool, sloped: bool
    ) -> "Sampler":
        boxes, sound = placed.reach
        turns = [0, -placed.world.width, placed.world.width] if placed.world else [0]
        west, south, east, north = np.vstack([boxes + np.array([t, 0, t, 0]) for t in turns]).T
        corners = np.stack([*lattice.pixel_of(west, north), *lattice.pixel_of(east, south)], axis=1)
        reach = np.floor(corners.clip(-_FAR, _FAR)).astype(np.int64) + np.array([0, 0, 2, 2])
        owners = np.arange(len(reach)) % len(boxes)
        where, offset = (
            (placed.layer, placed.to, lattice, placed.world),
            offset_if_aligned(placed, lattice),
        )
        return cls(*where, kernel, heights, sloped, reach, owners, sound, offset)

    def within(self, window: Window) -> "Sampler":
        near = overlapping(self.reach, window)
        members, owners = np.unique(self.owners[near], return_inverse=True)
        layer = self.layer.only(members, self._needed_for(window))
        return replace(self, layer=layer, reach=self.reach[near], owners=owners)

    def _needed_for(self, window: Window) -> Window | None:
        """Holds all of the layer that the window depends on; None if that cannot be told."""
        if self.offset is not None:
            return window.moved(*self.offset)
        rows = np.linspace(window.top - 1, window.bottom, _PROBES)[:, np.newaxis]
        at = (
            self._field(rows, np.linspace(window.left - 1, window.right, _PROBES)[np.newaxis]) / ONE
        )
        if np.isnan(at).any():
            return None
        pad = MARGIN + 2 + sum(np.abs(np.diff(at, axis=n)).max(axis=(1, 2)) for n in (1, 2))
        (left, top), (right, bottom) = at.min(axis=(1, 2)) - pad, at.max(axis=(1, 2)) + pad
        return Window(*map(math.floor, (top, left, bottom, right)))

    def paint(self, window: Window) -> Block | None:
        if (part := reached_part(self, window)) is None:
            return None
        if self.offset is not None:
            block = self.layer.read(part.moved(*self.offset))
            return block and block._replace(window=part)
        if self.to.operation is None and not self.layer.grid.rotated:
            return self._sampled(part, *self._positions(*indices(part)))
        tolerance = _HEIGHTS_TOLERANCE if self.heights else _IMAGERY_TOLERANCE
        return self._sampled(part, *approximate(self._field, part, tolerance * ONE))

    def _field(self, rows: Array, cols: Array) -> Array:
        return np.stack(np.broadcast_arrays(*self._positions(rows, cols)))

    def _positions(self, rows: Array, cols: Array) -> tuple[Array, Array]:
        """In the layer, in the kernels' unit, and with a half added so that they round down."""
        layer, centres = self.layer, self.lattice.centres(rows, cols)
        x, y = self.to.back(*centres)
        if not self.one_to_one:
            across, up = np.subtract(self.to.forward(x, y), np.broadcast_arrays(*centres))
            across = self.world.near(across, 0) if self.world else across
            own = np.hypot(across / self.lattice.dx, up / self.lattice.dy) < 1
            x, y = np.where(own, x, np.nan), np.where(own, y, np.nan)
        if layer.world:
            top, left, bottom, right = layer.extent
            x = layer.world.near(x, layer.grid.at((left + right) / 2, (top + bottom) / 2)[0])
        col, row = layer.grid.pixel_of(x, y)
        return (col - 0.5) * ONE + 0.5, (row - 0.5) * ONE + 0.5

    def _sampled(self, window: Window, x: Array, y: Array) -> Block | None:
        lost = None
        if np.isnan(x.max()):
            lost = np.isnan(x)
            if lost.all():
                return None
            x, y = (np.where(lost, np.nanmin(at), at) for at in (x, y))
        top, left, bottom, right = self.layer.extent
        x, first_col, last_col = _bounded(x, left - 1, right)
        y, first_row, last_row = _bounded(y, top - 1, bottom)
        if first_col >= right or first_row >= bottom:
            return None
        needed = Window(
            first_row - MARGIN, first_col - MARGIN, last_row + MARGIN + 1, last_col + MARGIN + 1
        )
        if math.prod(needed.shape) > _MOST_READ or max(needed.shape) > kernels.LONGEST_SIDE:
            return self._in_halves(window)
        if (block := self.layer.read(needed)) is None:
            return None
        x, y = _counted_from(needed.left, x), _counted_from(needed.top, y)
        picks = self.kernel == "nearest" or block.void is not None or np.ndim(block.rank)
        index = self._nearest(block, x, y) if picks else np.empty(0, int)
        if self.kernel == "nearest":
            values = kernels.pick(block.values, index)
        else:
            cubic = self.kernel == "cubic"
            values = kernels.interpolate(block, x, y, cubic=cubic, sloped=self.sloped)
        void = None if block.void is None else kernels.pick(block.void, index)
        if lost is not None:
            void = lost[np.newaxis] if void is None else void | lost
        rank = block.rank if isinstance(block.rank, int) else kernels.pick(block.rank, index)
        return Block(window, values, void, rank)

    def _nearest(self, block: Block, x: Array, y: Array) -> Array:
        """The pixel that holds each position. A post on a member's outer edge is within it."""
        index = kernels.nearest_index(block, x, y)
        if not self.heights or block.void is None:
            return index
        covered = self.layer.covered(block.window).reshape(-1)
        if covered.all():
            return index
        close = [(at + (ONE // 2 + _ON_THE_EDGE)) & (ONE - 1) <= 2 * _ON_THE_EDGE for at in (x, y)]
        edge = np.nonzero((close[0] | close[1]) & ~covered[index])
        x, y = (np.broadcast_to(at, index.shape)[edge] for at in (x, y))
        for across, down in ((-1, -1), (-1, 1), (1, -1), (1, 1)):
            other = kernels.nearest_index(block, x + across * _ON_THE_EDGE, y + down * _ON_THE_EDGE)
            index[edge] = np.where(covered[other], other, index[edge])
        return index

    def _in_halves(self, window: Window) -> Block | None:
        rows, cols = window.shape
        halves = split_window(
            window, (-(-rows // 2), cols) if rows > cols else (rows, -(-cols // 2))
        )
        return overlay_blocks([self.paint(half) for half in halves], window)


def offset_if_aligned(placed: ProjectedLayer, lattice: Lattice) -> tuple[int, int] | None:
    layer = placed.layer
    if not placed.in_place:
        return None
    top, left, bottom, right = layer.extent
    ends = np.array([(top, left), (bottom - 1, right - 1)])
    x, y = np.array([layer.grid.at(col + 0.5, row + 0.5) for row, col in ends]).T
    if layer.world and not layer.turn and not layer.world.west <= x[0] <= x[1] <= layer.world.east:
        return None
    steps = (layer.grid.x_per_col / lattice.dx, layer.grid.y_per_row / lattice.dy)
    offsets = ends - np.stack(lattice.pixel_of(x, y), axis=1)
    whole = np.rint(offsets[0])
    agree = (
        np.abs(offsets - whole).max() <= GRID_TOLERANCE
        and np.abs(np.subtract(steps, 1)).max() <= GRID_TOLERANCE
    )
    return (int(whole[0]), int(whole[1])) if agree else None


def _bounded(at: Array, low: int, high: int) -> tuple[Array, int, int]:
    """With the first and last pixel. What lies far outside the layer is brought to its border."""
    ends = np.array([at.min(), at.max()])
    if ends[0] < low * ONE or ends[1] > high * ONE:
        at, ends = at.clip(low * ONE, high * ONE), ends.clip(low * ONE, high * ONE)
    return at, math.floor(ends[0]) >> BITS, math.floor(ends[1]) >> BITS


def _counted_from(pixel: int, at: Array) -> Array:
    whole = np.empty(at.shape, np.int32)
    np.subtract(at, pixel * ONE, out=whole, casting="unsafe")
    return whole


@dataclass(frozen=True, eq=False)
class Reducer:
    """The mean or the mode of so many samples within each pixel."""

    fine: Painter
    rows: int
    cols: int
    mode: bool
    centres: Painter | None
    """For a surface: its values where a pixel has no two samples opposite one another."""
    reach: Array

    @classmethod
    def of(
        cls, fine: Painter, rows: int, cols: int, *, mode: bool, centres: Painter | None
    ) -> "Reducer":
        reach = fine.reach // (rows, cols, rows, cols) + np.array([0, 0, 1, 1])
        return cls(fine, rows, cols, mode, centres, reach)

    def _divided(self, window: Window) -> Window:
        return Window(*np.multiply(window, (self.rows, self.cols) * 2).tolist())

    def within(self, window: Window) -> "Reducer":
        fine, centres = self.fine.within(self._divided(window)), self.centres
        return self.of(
            fine, self.rows, self.cols, mode=self.mode, centres=centres and centres.within(window)
        )

    def paint(self, window: Window) -> Block | None:
        if (part := reached_part(self, window)) is None:
            return None
        pixels = max(1, 2 * PIECE // (self.rows * self.cols))
        return overlay_blocks(
            [self._reduced(piece) for piece in split_into_pieces(part, pixels)], part
        )

    def _reduced(self, window: Window) -> Block | None:
        divided = self._divided(window)
        parts = [divided] if math.prod(window.shape) > 1 else split_into_pieces(divided, 2 * PIECE)
        if (block := overlay_blocks([self.fine.paint(part) for part in parts], divided)) is None:
            return None
        block = pad_block(block, divided)
        values, rank = self._cells(block.values), block.rank
        void = None if block.void is None or not block.void.any() else self._cells(block.void)
        if not isinstance(rank, int):
            shown = self._cells(rank) if void is None else np.where(void, -1, self._cells(rank))
            rank = shown.max(axis=(2, 4))
        if self.centres is not None and void is not None:
            # Samples count in opposite pairs, so that the mean stays that of the middle.
            void = void | void[:, :, ::-1, :, ::-1]
        values, empty = (_mode if self.mode else _mean)(values, void)
        reduced = Block(window, values, empty, rank)
        if self.centres is None or empty is None or not empty.any():
            return reduced
        if (centres := self.centres.paint(window)) is None:
            return reduced
        centres = pad_block(centres, window)
        void = ~empty if centres.void is None else centres.void | ~empty
        return overlay_blocks([reduced, centres._replace(void=void)], window)

    def _cells(self, planes: Array) -> Array:
        count, rows, cols = planes.shape
        return planes.reshape(count, rows // self.rows, self.rows, cols // self.cols, self.cols)


def _summed(cells: Array, dtype: Any) -> Array:
    """In one order whatever the shape, which numpy's own sum does not promise."""
    for axis in (2, 3):
        lines = np.moveaxis(cells, axis, 0)
        cells = lines[0].astype(dtype)
        for line in lines[1:]:
            cells += line
    return cells


def _mean(cells: Array, void: Array | None) -> tuple[Array, Array | None]:
    work = kernels.working_type(cells.dtype)
    with np.errstate(invalid="ignore"):
        if void is None:
            return (_summed(cells, float) / (cells.shape[2] * cells.shape[4])).astype(work), None
        count = _summed(~void, np.int32)
        total = _summed(np.where(void, cells.dtype.type(0), cells), float)
        return (total / np.maximum(count, 1)).astype(work), count == 0


def _mode(cells: Array, void: Array | None) -> tuple[Array, Array | None]:
    """The least of the commonest values."""
    bands, rows, _, cols, _ = cells.shape
    values = cells.astype(kernels.working_type(cells.dtype))
    if void is not None:
        np.copyto(values, np.nan, where=void)
    values = np.sort(values.transpose(0, 1, 3, 2, 4).reshape(bands, rows, cols, -1))
    place = np.arange(values.shape[3], dtype=np.int32)
    starts = np.where(values != np.roll(values, 1, axis=3), place, 0)
    longest = (place - np.maximum.accumulate(starts, axis=3)).argmax(axis=3, keepdims=True)
    found = np.take_along_axis(values, longest, axis=3)[..., 0]
    empty = np.isnan(found)
    return np.where(empty, 0, found).astype(cells.dtype), None if void is None else empty
