"""One layer on the target's lattice: copied where the grids agree, and else interpolated."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..._geo.transformation import Transformation, World
from ..._pixels.segments import windows
from ..._pixels.source import Array, Window
from . import kernels
from .canvas import Block
from .extents import Placement
from .kernels import BITS, MARGIN, ONE
from .lattice import AGREE, Lattice, approximated, indices, meeting
from .layers import Layer
from .painters import laid, reached

_MOST_READ = 2**20  # pixels of a layer at a time
_FAR = 2**52
_PROBES = 17
# In pixels of the source, at nodes twice as far apart as those used: four times the error.
_HEIGHTS_TOLERANCE, _IMAGERY_TOLERANCE = 0.001, 0.04
_ON_THE_EDGE = round(AGREE * ONE)


@dataclass(frozen=True, eq=False)
class Sampler:
    """One layer, by a kernel that looks at the pixels around a point."""

    layer: Layer
    to: Transformation
    lattice: Lattice
    world: World | None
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
        cls, placed: Placement, lattice: Lattice, kernel: str, *, heights: bool, sloped: bool
    ) -> "Sampler":
        boxes, sound = placed.reach
        turns = [0, -placed.world.width, placed.world.width] if placed.world else [0]
        west, south, east, north = np.vstack([boxes + np.array([t, 0, t, 0]) for t in turns]).T
        corners = np.stack([*lattice.pixel_of(west, north), *lattice.pixel_of(east, south)], axis=1)
        reach = np.floor(corners.clip(-_FAR, _FAR)).astype(np.int64) + np.array([0, 0, 2, 2])
        owners = np.arange(len(reach)) % len(boxes)
        where, offset = (placed.layer, placed.to, lattice, placed.world), agreement(placed, lattice)
        return cls(*where, kernel, heights, sloped, reach, owners, sound, offset)

    def within(self, window: Window) -> "Sampler":
        near = meeting(self.reach, window)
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
        if (part := reached(self, window)) is None:
            return None
        if self.offset is not None:
            block = self.layer.read(part.moved(*self.offset))
            return block and block._replace(window=part)
        if self.to.operation is None and not self.layer.grid.rotated:
            return self._sampled(part, *self._positions(*indices(part)))
        tolerance = _HEIGHTS_TOLERANCE if self.heights else _IMAGERY_TOLERANCE
        return self._sampled(part, *approximated(self._field, part, tolerance * ONE))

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
            values = kernels.picked(block.values, index)
        else:
            cubic = self.kernel == "cubic"
            values = kernels.interpolated(block, x, y, cubic=cubic, sloped=self.sloped)
        void = None if block.void is None else kernels.picked(block.void, index)
        if lost is not None:
            void = lost[np.newaxis] if void is None else void | lost
        rank = block.rank if isinstance(block.rank, int) else kernels.picked(block.rank, index)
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
        halves = windows(window, (-(-rows // 2), cols) if rows > cols else (rows, -(-cols // 2)))
        return laid([self.paint(half) for half in halves], window)


def agreement(placed: Placement, lattice: Lattice) -> tuple[int, int] | None:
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
    agree = np.abs(offsets - whole).max() <= AGREE and np.abs(np.subtract(steps, 1)).max() <= AGREE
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
