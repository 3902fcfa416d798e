"""Coarse pixels, from samples on a lattice about as fine as the source."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._pixels.source import Array, Window
from . import kernels
from .canvas import Block, padded
from .painters import PIECE, Painter, laid, pieces, reached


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
        if (part := reached(self, window)) is None:
            return None
        pixels = max(1, 2 * PIECE // (self.rows * self.cols))
        return laid([self._reduced(piece) for piece in pieces(part, pixels)], part)

    def _reduced(self, window: Window) -> Block | None:
        divided = self._divided(window)
        parts = [divided] if math.prod(window.shape) > 1 else pieces(divided, 2 * PIECE)
        if (block := laid([self.fine.paint(part) for part in parts], divided)) is None:
            return None
        block = padded(block, divided)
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
        centres = padded(centres, window)
        void = ~empty if centres.void is None else centres.void | ~empty
        return laid([reduced, centres._replace(void=void)], window)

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
