"""Paints pixels that are much coarser than the source's, as the mean or mode of many samples.

Another painter supplies the samples, on a finer lattice. A *cell* is the samples of one pixel.

The mode takes one sample for each source pixel, up to 1024 along a side, and the least of equally
common values. The mean gives weight to every source pixel, except among the very narrow columns of
a geographic source right at a pole.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._pixels.source import Array, Stamp, Window
from . import kernels
from .painters import (
    PIECE,
    Block,
    Painter,
    overlay_blocks,
    pad_block,
    reached_part,
    split_into_pieces,
)


@dataclass(frozen=True, eq=False)
class Reducer:
    """Paints the mean or the mode of `rows` by `cols` samples within each pixel."""

    fine: Painter
    """Paints the samples, on a lattice that is so many times finer."""
    rows: int
    cols: int
    mode: bool
    centres: Painter | None
    """For heights only. Paints each pixel that has no two valid samples opposite one another."""
    reach: Array

    @classmethod
    def from_samples(
        cls, fine: Painter, rows: int, cols: int, *, mode: bool, centres: Painter | None
    ) -> "Reducer":
        reach = fine.reach // (rows, cols, rows, cols) + np.array([0, 0, 1, 1])
        return cls(fine, rows, cols, mode, centres, reach)

    def _fine_window(self, window: Window) -> Window:
        return Window(*np.multiply(window, (self.rows, self.cols) * 2).tolist())

    def stamps(self) -> Iterable[Stamp]:
        return self.fine.stamps()

    def within(self, window: Window) -> "Reducer":
        fine = self.fine.within(self._fine_window(window))
        centres = None if self.centres is None else self.centres.within(window)
        return self.from_samples(fine, self.rows, self.cols, mode=self.mode, centres=centres)

    def paint(self, window: Window) -> Block | None:
        if (part := reached_part(self, window)) is None:
            return None
        pixels = max(1, 2 * PIECE // (self.rows * self.cols))
        return overlay_blocks(
            [self._reduce(piece) for piece in split_into_pieces(part, pixels)], part
        )

    def _reduce(self, window: Window) -> Block | None:
        samples = self._paint_samples(window)
        if samples is None:
            return None
        values, rank = self._cells(samples.values), samples.rank
        void = None
        if samples.void is not None and samples.void.any():
            void = self._cells(samples.void)
        if not isinstance(rank, int):
            ranks = self._cells(rank) if void is None else np.where(void, -1, self._cells(rank))
            rank = ranks.max(axis=(2, 4))
        if self.centres is not None and void is not None:
            # Samples count in opposite pairs, so that the mean stays that of the middle.
            void = void | void[:, :, ::-1, :, ::-1]
        values, empty = _mode(values, void) if self.mode else _mean(values, void)
        return self._fill_from_centres(Block(window, values, empty, rank))

    def _paint_samples(self, window: Window) -> Block | None:
        """All samples of a window. Even one pixel may have too many to paint at once."""
        fine = self._fine_window(window)
        parts = [fine] if math.prod(window.shape) > 1 else split_into_pieces(fine, 2 * PIECE)
        block = overlay_blocks([self.fine.paint(part) for part in parts], fine)
        return None if block is None else pad_block(block, fine)

    def _fill_from_centres(self, reduced: Block) -> Block | None:
        """Gives each pixel that was left void the value at its centre, if there is one."""
        window, empty = reduced.window, reduced.void
        if self.centres is None or empty is None or not empty.any():
            return reduced
        centres = self.centres.paint(window)
        if centres is None:
            return reduced
        centres = pad_block(centres, window)
        void = ~empty if centres.void is None else centres.void | ~empty
        return overlay_blocks([reduced, centres._replace(void=void)], window)

    def _cells(self, planes: Array) -> Array:
        """Reshapes samples to (bands, rows, samples down, cols, samples across)."""
        count, rows, cols = planes.shape
        return planes.reshape(count, rows // self.rows, self.rows, cols // self.cols, self.cols)


def _sum_cells(cells: Array, dtype: Any) -> Array:
    """Sums each pixel's samples in one order whatever the shape, which numpy does not promise."""
    for axis in (2, 3):
        lines = np.moveaxis(cells, axis, 0)
        cells = lines[0].astype(dtype)
        for line in lines[1:]:
            cells += line
    return cells


def _mean(cells: Array, void: Array | None) -> tuple[Array, Array | None]:
    """The mean of each pixel's valid samples, and which pixels have none."""
    work = kernels.working_type(cells.dtype)
    with np.errstate(invalid="ignore"):
        if void is None:
            return (_sum_cells(cells, float) / (cells.shape[2] * cells.shape[4])).astype(work), None
        count = _sum_cells(~void, np.int32)
        total = _sum_cells(np.where(void, cells.dtype.type(0), cells), float)
        return (total / np.maximum(count, 1)).astype(work), count == 0


def _mode(cells: Array, void: Array | None) -> tuple[Array, Array | None]:
    """The commonest of each pixel's valid samples, and which pixels have none.

    Of values that are equally common, the least wins.
    """
    bands, rows, _, cols, _ = cells.shape
    values = cells.astype(kernels.working_type(cells.dtype))
    if void is not None:
        np.copyto(values, np.nan, where=void)
    values = np.sort(values.transpose(0, 1, 3, 2, 4).reshape(bands, rows, cols, -1))
    # Sorted, equal values form runs. The mode is where a sample is furthest from its run's start.
    place = np.arange(values.shape[3], dtype=np.int32)
    starts = np.where(values != np.roll(values, 1, axis=3), place, 0)
    longest = (place - np.maximum.accumulate(starts, axis=3)).argmax(axis=3, keepdims=True)
    commonest = np.take_along_axis(values, longest, axis=3)[..., 0]
    empty = np.isnan(commonest)
    return np.where(empty, 0, commonest).astype(cells.dtype), None if void is None else empty
