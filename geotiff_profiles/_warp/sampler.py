"""Paints one layer on the target's lattice.

Where the two grids agree, pixels are copied. Otherwise each target pixel's centre is transformed
back into the layer, the pixels around those positions are read, and a kernel gives the values.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .._geo.transformation import LongitudeRange, Transformation
from .._pixels.segments import split_window
from .._pixels.source import Array, Stamp, Window
from . import kernels
from .kernels import BITS, MARGIN, ONE
from .lattice import GRID_TOLERANCE, Lattice, approximate, indices, overlapping
from .layers import Layer, ProjectedLayer
from .painters import (
    Block,
    overlay_blocks,
    reached_part,
)

_MOST_READ = 2**20  # pixels of a layer at a time
_FAR = 2**52  # in pixels; it stands for infinity among integers
_PROBES = 17  # points along each side of a window, to see what it needs
# In pixels of the source, at nodes twice as far apart as those used: four times the error.
_HEIGHTS_TOLERANCE, IMAGERY_TOLERANCE = 0.001, 0.04
_ON_THE_EDGE = round(GRID_TOLERANCE * ONE)


@dataclass(frozen=True, eq=False)
class Sampler:
    """Paints one layer, with a kernel that looks at the pixels around each position."""

    layer: Layer
    transformation: Transformation
    lattice: Lattice
    world: LongitudeRange | None
    kernel: str
    heights: bool
    sloped: bool
    """Whether the surface continues at its slope beside voids and edges."""
    reach: Array
    owners: Array
    """The number of the member for each row of `reach`."""
    one_to_one: bool
    """If not, a point of the target may fall on a pixel that is not its own."""
    offset: tuple[int, int] | None
    """From the target's rows and columns to the layer's, where the two grids agree."""

    @classmethod
    def from_layer(
        cls,
        projected: ProjectedLayer,
        lattice: Lattice,
        kernel: str,
        *,
        heights: bool,
        sloped: bool,
    ) -> Self:
        boxes, one_to_one = projected.reach
        world = projected.world
        # Where x repeats, a member also reaches the places one turn of the Earth to each side.
        turns = [0, -world.width, world.width] if world else [0]
        repeated = np.vstack([boxes + np.array([turn, 0, turn, 0]) for turn in turns])
        west, south, east, north = repeated.T
        corners = np.stack([*lattice.pixel_of(west, north), *lattice.pixel_of(east, south)], axis=1)
        reach = np.floor(corners.clip(-_FAR, _FAR)).astype(np.int64) + np.array([0, 0, 2, 2])
        return cls(
            layer=projected.layer,
            transformation=projected.transformation,
            lattice=lattice,
            world=world,
            kernel=kernel,
            heights=heights,
            sloped=sloped,
            reach=reach,
            owners=np.arange(len(reach)) % len(boxes),
            one_to_one=one_to_one,
            offset=offset_if_aligned(projected, lattice),
        )

    def stamps(self) -> Iterable[Stamp]:
        return (stamp for member in self.layer.members for stamp in member.pixels.stamps())

    def within(self, window: Window) -> "Sampler":
        near = overlapping(self.reach, window)
        members, owners = np.unique(self.owners[near], return_inverse=True)
        layer = self.layer.subset(members, self._needed_window(window))
        return replace(self, layer=layer, reach=self.reach[near], owners=owners)

    def _needed_window(self, window: Window) -> Window | None:
        """The part of the layer that a window of the target depends on. None if it is unknown."""
        if self.offset is not None:
            return window.moved(*self.offset)
        rows = np.linspace(window.top - 1, window.bottom, _PROBES)[:, np.newaxis]
        cols = np.linspace(window.left - 1, window.right, _PROBES)[np.newaxis]
        positions = np.hstack(self._probe_positions(rows, cols)) / ONE
        if np.isnan(positions).any():
            return None
        pad = (
            MARGIN
            + 2
            + sum(np.abs(np.diff(positions, axis=axis)).max(axis=(1, 2)) for axis in (1, 2))
        )
        (left, top), (right, bottom) = (
            positions.min(axis=(1, 2)) - pad,
            positions.max(axis=(1, 2)) + pad,
        )
        return Window(*map(math.floor, (top, left, bottom, right)))

    def paint(self, window: Window) -> Block | None:
        if (part := reached_part(self, window)) is None:
            return None
        if self.offset is not None:
            block = self.layer.read(part.moved(*self.offset))
            return None if block is None else block._replace(window=part)
        return self._sample(part, *self._window_positions(part))

    def _window_positions(self, window: Window) -> Any:
        """The x and y in the layer of every pixel of a window."""
        if self.transformation.operation is None and not self.layer.grid.rotated:
            return self._positions(*indices(window))
        tolerance = _HEIGHTS_TOLERANCE if self.heights else IMAGERY_TOLERANCE
        return approximate(self.positions, window, tolerance * ONE)

    def _probe_positions(self, rows: Array, cols: Array) -> list[Array]:
        """The extremes of where these pixels may lie in the layer."""
        return [self.positions(rows, cols)]

    def positions(self, rows: Array, cols: Array) -> Array:
        """The x and y that `_positions` gives, as one array."""
        return np.stack(np.broadcast_arrays(*self._positions(rows, cols)))

    def _positions(self, rows: Array, cols: Array) -> tuple[Array, Array]:
        """Where the centres of these target pixels lie in the layer, or NaN if nowhere.

        The positions are in the kernels' unit, with a half added so that they can be rounded down.
        """
        layer, centres = self.layer, self.lattice.centres(rows, cols)
        x, y = self.transformation.back(*centres)
        if not self.one_to_one:
            x_error, y_error = np.subtract(
                self.transformation.forward(x, y), np.broadcast_arrays(*centres)
            )
            x_error = self.world.near(x_error, 0) if self.world else x_error
            round_trips = np.hypot(x_error / self.lattice.dx, y_error / self.lattice.dy) < 1
            x, y = np.where(round_trips, x, np.nan), np.where(round_trips, y, np.nan)
        if layer.world:
            top, left, bottom, right = layer.extent
            x = layer.world.near(x, layer.grid.at((left + right) / 2, (top + bottom) / 2)[0])
        col, row = layer.grid.pixel_of(x, y)
        return (col - 0.5) * ONE + 0.5, (row - 0.5) * ONE + 0.5

    def _sample(self, window: Window, x: Array, y: Array) -> Block | None:
        """Paints a window whose pixels lie at these positions in the layer."""
        nowhere = None
        if np.isnan(x.max()):
            nowhere = np.isnan(x)
            if nowhere.all():
                return None
            x = np.where(nowhere, np.nanmin(x), x)
            y = np.where(nowhere, np.nanmin(y), y)
        top, left, bottom, right = self.layer.extent
        x, first_col, last_col = _clip_positions(x, left - 1, right)
        y, first_row, last_row = _clip_positions(y, top - 1, bottom)
        if first_col >= right or first_row >= bottom:
            return None
        needed = Window(
            first_row - MARGIN, first_col - MARGIN, last_row + MARGIN + 1, last_col + MARGIN + 1
        )
        if math.prod(needed.shape) > _MOST_READ or max(needed.shape) > kernels.LONGEST_SIDE:
            return self._paint_in_halves(window)
        block = self.layer.read(needed)
        if block is None:
            return None
        x, y = _counted_from(needed.left, x), _counted_from(needed.top, y)
        values, void, rank = self._apply_kernel(block, x, y)
        if nowhere is not None:
            void = nowhere[np.newaxis] if void is None else void | nowhere
        return Block(window, values, void, rank)

    def _apply_kernel(
        self, block: Block, x: Array, y: Array
    ) -> tuple[Array, Array | None, int | Array]:
        """The values at positions in a block, with the voids and ranks of the nearest pixels."""
        needs_index = self.kernel == "nearest" or block.void is not None or np.ndim(block.rank)
        index = self._nearest(block, x, y) if needs_index else np.empty(0, int)
        if self.kernel == "nearest":
            values = kernels.pick(block.values, index)
        else:
            cubic = self.kernel == "cubic"
            values = kernels.interpolate(block, x, y, cubic=cubic, sloped=self.sloped)
            if cubic and self.layer.highest is not None:
                # Just below, so that a value which meets a nodata there is moved down, not up.
                limit = np.nextafter(self.layer.highest.astype(values.dtype), -np.inf)
                np.minimum(values, limit[:, np.newaxis, np.newaxis], out=values)
        void = None if block.void is None else kernels.pick(block.void, index)
        rank = block.rank if isinstance(block.rank, int) else kernels.pick(block.rank, index)
        return values, void, rank

    def _nearest(self, block: Block, x: Array, y: Array) -> Array:
        """The pixel that holds each position. A post on a member's outer edge is within it."""
        index = kernels.nearest_index(block, x, y)
        if not self.heights or block.void is None:
            return index
        covered = self.layer.covered(block.window).reshape(-1)
        if covered.all():
            return index
        on_border = [
            (position + (ONE // 2 + _ON_THE_EDGE)) & (ONE - 1) <= 2 * _ON_THE_EDGE
            for position in (x, y)
        ]
        edge = np.nonzero((on_border[0] | on_border[1]) & ~covered[index])
        x, y = (np.broadcast_to(position, index.shape)[edge] for position in (x, y))
        for across, down in ((-1, -1), (-1, 1), (1, -1), (1, 1)):
            other = kernels.nearest_index(block, x + across * _ON_THE_EDGE, y + down * _ON_THE_EDGE)
            index[edge] = np.where(covered[other], other, index[edge])
        return index

    def _paint_in_halves(self, window: Window) -> Block | None:
        """Splits a window that would read too much of the layer at once."""
        rows, cols = window.shape
        shape = ((rows + 1) // 2, cols) if rows > cols else (rows, (cols + 1) // 2)
        return overlay_blocks([self.paint(half) for half in split_window(window, shape)], window)


def offset_if_aligned(projected: ProjectedLayer, lattice: Lattice) -> tuple[int, int] | None:
    """The rows and columns from the lattice to the layer, if their pixels coincide."""
    layer = projected.layer
    if not projected.in_place:
        return None
    top, left, bottom, right = layer.extent
    ends = np.array([(top, left), (bottom - 1, right - 1)])
    x, y = np.array([layer.grid.at(col + 0.5, row + 0.5) for row, col in ends]).T
    if (
        layer.world
        and not layer.cols_per_turn
        and not layer.world.west <= x[0] <= x[1] <= layer.world.east
    ):
        return None
    steps = (layer.grid.x_per_col / lattice.dx, layer.grid.y_per_row / lattice.dy)
    offsets = ends - np.stack(lattice.pixel_of(x, y), axis=1)
    whole_offset = np.rint(offsets[0])
    agree = (
        np.abs(offsets - whole_offset).max() <= GRID_TOLERANCE
        and np.abs(np.subtract(steps, 1)).max() <= GRID_TOLERANCE
    )
    return (int(whole_offset[0]), int(whole_offset[1])) if agree else None


def _clip_positions(positions: Array, low: int, high: int) -> tuple[Array, int, int]:
    """Clips positions to the pixels `low` to `high`. Also returns their first and last pixel."""
    ends = np.array([positions.min(), positions.max()])
    if ends[0] < low * ONE or ends[1] > high * ONE:
        positions, ends = positions.clip(low * ONE, high * ONE), ends.clip(low * ONE, high * ONE)
    return positions, math.floor(ends[0]) >> BITS, math.floor(ends[1]) >> BITS


def _counted_from(pixel: int, positions: Array) -> Array:
    """The positions as 32-bit integers, counted from this pixel."""
    relative = np.empty(positions.shape, np.int32)
    np.subtract(positions, pixel * ONE, out=relative, casting="unsafe")
    return relative
