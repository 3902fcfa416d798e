"""Finds where pixels are so coarse that interpolation would pass over pixels of the source.

A target pixel's *span* is the number of the source's rows, or columns if they are more, that it
reaches across. Bilinear interpolation looks one pixel to each side of a position. So it gives every
pixel of the source some weight only while the span is less than two.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from .._pixels.source import Array, Stamp, Window
from .kernels import MARGIN, ONE
from .painters import Block, Painter, overlay_blocks, reached_part
from .reducer import Reducer
from .sampler import Sampler

TOO_WIDE = 1.99
"""From this span, interpolation passes over pixels."""

_PROBES = 9  # points along each side of a layer or a region
_STEP = 0.25  # pixels of the target, over which a span is measured
_CELL = 32  # samples along a side of a square that is refined as a whole
_MOST_HALVINGS = 6  # at a pole, a geographic source's columns narrow without end


def widest_span(sampler: Sampler, region: Window | None) -> float:
    """The greatest span at probes spread over a layer, or over the part of it within `region`."""
    layer = sampler.layer
    if sampler.transformation.operation is None:  # the span is the same everywhere
        region = None
    rows, cols = _mesh(layer.extent)
    x, y = sampler.transformation.forward(*layer.grid.at(cols + 0.5, rows + 0.5))
    probes = np.stack(sampler.lattice.pixel_of(x, y))
    if region is not None:
        # Either may be so much the smaller that the other's probes all miss it.
        mesh = _mesh(region)
        on_layer = _within(sampler.positions(*mesh)[::-1] / ONE, layer.extent)
        probes = np.hstack([probes[:, _within(probes, region)], mesh[:, on_layer]])
    return float(_spans(sampler, *probes).max(initial=0))


def _mesh(window: Window) -> Array:
    """The rows and the columns of probes from a window's first pixel to its last."""
    rows = np.linspace(window.top, window.bottom - 1, _PROBES)
    cols = np.linspace(window.left, window.right - 1, _PROBES)
    return np.stack(np.meshgrid(rows, cols)).reshape(2, -1)


def _within(points: Array, window: Window) -> Array:
    rows, cols = points + 0.5
    inside: Array = (window.top <= rows) & (rows <= window.bottom)
    inside &= (window.left <= cols) & (cols <= window.right)
    return inside


def _spans(sampler: Sampler, rows: Array, cols: Array) -> Array:
    """The span of each of these pixels. It is 0 for one that has no place in the layer."""
    steps = _STEP * np.array([(0, 1, -1, 0, 0), (0, 0, 0, 1, -1)])
    positions = sampler.positions(rows[..., None] + steps[0], cols[..., None] + steps[1])
    slopes = np.abs(positions[..., 1:] - positions[..., :1]) / (_STEP * ONE)
    # The lesser of the two sides, since one may cross the edge of the world.
    spans: Array = np.nan_to_num(np.fmin(slopes[..., ::2], slopes[..., 1::2])).sum(-1).max(0)
    return spans


@dataclass(frozen=True, eq=False)
class Refiner:
    """Paints the samples for an average. Where their span is too wide, each is a mean of four.

    Those four are refined in the same way. So every pixel of the source has weight, although the
    number of samples was chosen for a typical place. The squares that are refined are fixed on the
    lattice, so the result does not depend on the window.
    """

    sampler: Sampler
    halvings_left: int = _MOST_HALVINGS

    @property
    def reach(self) -> Array:
        return self.sampler.reach

    def stamps(self) -> Iterable[Stamp]:
        return self.sampler.stamps()

    def within(self, window: Window) -> "Refiner":
        return replace(self, sampler=self.sampler.within(window))

    def paint(self, window: Window) -> Block | None:
        if not self.halvings_left or self.sampler.offset is not None:
            return self.sampler.paint(window)
        if (part := reached_part(self, window)) is None:
            return None
        top, left = part.top // _CELL * _CELL, part.left // _CELL * _CELL
        rows = np.arange(top, part.bottom + _CELL, _CELL)[:, np.newaxis]
        cols = np.arange(left, part.right + _CELL, _CELL)[np.newaxis]
        coarse = self._coarse_cells(rows, cols)
        if not coarse.any():
            return self.sampler.paint(window)
        finer, blocks = self._finer(), []
        for row, flags in enumerate(coarse):
            starts = [0, *(np.flatnonzero(np.diff(flags)) + 1).tolist()]
            for start, stop in zip(starts, [*starts[1:], len(flags)], strict=True):
                cells = Window(*(_CELL * side for side in (row, start, row + 1, stop)))
                if run := cells.moved(top, left).overlap(part):
                    blocks.append((finer if flags[start] else self.sampler).paint(run))
        return overlay_blocks(blocks, part)

    def _coarse_cells(self, rows: Array, cols: Array) -> Array:
        """For each square between these rows and columns, whether it must be refined."""
        coarse: Array = _corners(_spans(self.sampler, rows, cols)).max(axis=0) >= TOO_WIDE
        if coarse.any():  # but not beyond the layer, where there is nothing to weigh
            top, left, bottom, right = self.sampler.layer.extent
            positions = self.sampler.positions(rows, cols) / ONE
            for along, low, high in zip(positions, (left, top), (right, bottom), strict=True):
                corners = _corners(along)
                coarse &= ~(corners < low - MARGIN).all(0) & ~(corners > high + MARGIN).all(0)
        return coarse

    def _finer(self) -> Painter:
        sampler = self.sampler
        halved = replace(sampler, lattice=sampler.lattice.divided(2, 2), reach=2 * sampler.reach)
        samples = Refiner(halved, self.halvings_left - 1)
        centres = sampler if sampler.sloped else None
        return Reducer.from_samples(samples, 2, 2, mode=False, centres=centres)


def _corners(nodes: Array) -> Array:
    """The values at the four corners of each square, as (4, rows, cols)."""
    return np.stack([nodes[:-1, :-1], nodes[:-1, 1:], nodes[1:, :-1], nodes[1:, 1:]])
