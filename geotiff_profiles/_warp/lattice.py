"""An endless north-up grid, and smooth functions over it at little cost."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._geo.grid import Grid
from .._pixels.source import Array, Window

GRID_TOLERANCE = (
    1e-3  # of a pixel: grids that differ by less are one grid, as world files round so much
)
_WIDEST_STEP, _NARROWEST_STEP = 32, 4
_MOST_CELLS = 2**22

GridFunction = Callable[[Array, Array], Array]
"""From a column of rows and a row of columns to values, as (any, rows, cols)."""


@dataclass(frozen=True)
class Lattice:
    """Its pixels are numbered from the origin of the CRS, so all grids on it number them alike."""

    dx: float
    dy: float
    x_phase: float
    y_phase: float

    @classmethod
    def under(cls, grid: Grid, height: int, width: int) -> tuple["Lattice", Window]:
        x, y = grid.at(0.5, 0.5)
        (left, x_phase), (top, y_phase) = (
            divmod(round(steps * 2**20), 2**20)
            for steps in (x / grid.x_per_col, y / grid.y_per_row)
        )
        lattice = cls(grid.x_per_col, grid.y_per_row, x_phase / 2**20, y_phase / 2**20)
        return lattice, Window(top, left, top + height, left + width)

    def centres(self, rows: Any, cols: Any) -> tuple[Any, Any]:
        return (cols + self.x_phase) * self.dx, (rows + self.y_phase) * self.dy

    def pixel_of(self, x: Any, y: Any) -> tuple[Any, Any]:
        """The row and column, which are whole at a pixel's centre."""
        return y / self.dy - self.y_phase, x / self.dx - self.x_phase

    def divided(self, rows: int, cols: int) -> "Lattice":
        """With each pixel cut into so many."""
        x_phase, y_phase = cols * (self.x_phase - 0.5) + 0.5, rows * (self.y_phase - 0.5) + 0.5
        return Lattice(self.dx / cols, self.dy / rows, x_phase, y_phase)


def slices_within(window: Window, outer: Window) -> tuple[Any, slice, slice]:
    """Indexes `window` in an array of (..., rows, cols) that holds `outer`."""
    return (..., *window.moved(-outer.top, -outer.left).slices)


def overlapping(windows: Array, window: Window) -> Array:
    """The numbers of those rows of (top, left, bottom, right) that overlap it."""
    top, left, bottom, right = windows.T
    rows = (top < window.bottom) & (bottom > window.top)
    return np.flatnonzero(rows & (left < window.right) & (right > window.left))


def bounding_window(windows: Array) -> Window:
    return Window(*windows[:, :2].min(axis=0).tolist(), *windows[:, 2:].max(axis=0).tolist())


def covers_window(windows: Array, window: Window) -> bool:
    """Whether they are known to leave none of it out."""
    windows = windows.clip(window[:2] * 2, window[2:] * 2)
    rows, cols = (np.unique([*windows[:, side::2].flat, *window[side::2]]) for side in (0, 1))
    if len(rows) * len(cols) > _MOST_CELLS:
        return False
    covered = np.zeros((len(rows) - 1, len(cols) - 1), bool)
    ends = np.hstack([rows.searchsorted(windows[:, ::2]), cols.searchsorted(windows[:, 1::2])])
    for top, bottom, left, right in ends.tolist():
        covered[top:bottom, left:right] = True
    return bool(covered.all())


def indices(window: Window, step: int = 1) -> tuple[Array, Array]:
    rows = np.arange(window.top, window.bottom, step)[:, np.newaxis]
    return rows, np.arange(window.left, window.right, step)[np.newaxis]


def approximate(
    field: GridFunction, window: Window, tolerance: float, step: int = _WIDEST_STEP
) -> Array:
    """Interpolates between exact nodes, which are closer in each cell that needs it.

    Cells are fixed on the lattice, so the window has no say. The field is NaN where it ends.
    """
    if step < _NARROWEST_STEP:
        return field(*indices(window))
    size = 2 * step
    top, left = window.top // size * size, window.left // size * size
    bottom, right = -(-window.bottom // size) * size, -(-window.right // size) * size
    nodes = field(*indices(Window(top, left, bottom + 1, right + 1), step))
    rough = _in_any_node(~(np.abs(nodes - _halved(nodes[:, ::2, ::2])) <= tolerance).all(axis=0))
    if step == _NARROWEST_STEP:
        rough &= _in_any_node(~np.isnan(nodes[0]))
    if rough.all():
        return approximate(field, window, tolerance, step // 2)
    values = _interpolated(nodes, window.moved(-top, -left), step)
    ends = np.argwhere(np.diff(rough, axis=1, prepend=False, append=False)) * size
    for (row, first), (_, last) in ends.reshape(-1, 2, 2).tolist():
        run = Window(row, first, row + size, last).moved(top, left).overlap(window)
        assert run is not None
        values[slices_within(run, window)] = approximate(field, run, tolerance, step // 2)
    return values


def _halved(corners: Array) -> Array:
    count, rows, cols = corners.shape
    nodes = np.empty((count, 2 * rows - 1, 2 * cols - 1))
    nodes[:, ::2, ::2] = corners
    nodes[:, ::2, 1::2] = (corners[:, :, :-1] + corners[:, :, 1:]) / 2
    nodes[:, 1::2] = (nodes[:, :-1:2] + nodes[:, 2::2]) / 2
    return nodes


def _in_any_node(flags: Array) -> Array:
    rows = flags[:-1:2] | flags[1::2] | flags[2::2]
    cells: Array = rows[:, :-1:2] | rows[:, 1::2] | rows[:, 2::2]
    return cells


def _interpolated(nodes: Array, window: Window, step: int) -> Array:
    node, past = np.divmod(np.arange(window.left, window.right), step)
    lines = nodes.take(node, axis=2) + np.diff(nodes).take(node, axis=2) * (past / step)
    first, skipped = divmod(window.top, step)
    lines = lines[:, first : (window.bottom - 1) // step + 2, np.newaxis]
    values: Array = np.diff(lines, axis=1) * (np.arange(step) / step)[:, np.newaxis]
    values += lines[:, :-1]
    return values.reshape(len(nodes), -1, len(node))[:, skipped : skipped + window.shape[0]]
