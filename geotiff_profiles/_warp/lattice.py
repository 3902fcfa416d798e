"""An endless north-up grid, helpers for its windows, and a cheap way to evaluate functions on it.

Transforming the position of every pixel is slow. `approximate` evaluates a smooth function at a few
nodes and interpolates between them. The nodes are fixed on the lattice, so every window that
contains a pixel gets the same value for it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._geo.grid import Grid
from .._pixels.source import Array, Window

GRID_TOLERANCE = 1e-3
"""In pixels. Grids that differ by less are one grid, because world files round that much."""

_PHASE_STEPS = 2**20  # a phase is rounded to one of so many, which drops rounding noise
_WIDEST_STEP, _NARROWEST_STEP = 32, 4  # pixels between the nodes of `approximate`
_MOST_CELLS = 2**22  # that `covers_window` will examine

GridFunction = Callable[[Array, Array], Array]
"""Takes row numbers as (rows, 1) and column numbers as (1, cols), and gives (n, rows, cols)."""


@dataclass(frozen=True)
class Lattice:
    """An endless north-up grid.

    Its pixels are numbered from the origin of the CRS, so all grids on it number them alike. A
    phase is how far the centre of pixel 0 lies from that origin, in pixels.
    """

    dx: float
    dy: float
    x_phase: float
    y_phase: float

    @classmethod
    def from_grid(cls, grid: Grid, height: int, width: int) -> tuple["Lattice", Window]:
        """The lattice that a grid lies on, and the grid's window in it."""
        x, y = grid.at(0.5, 0.5)
        left, x_phase = divmod(round(x / grid.x_per_col * _PHASE_STEPS), _PHASE_STEPS)
        top, y_phase = divmod(round(y / grid.y_per_row * _PHASE_STEPS), _PHASE_STEPS)
        lattice = cls(
            grid.x_per_col, grid.y_per_row, x_phase / _PHASE_STEPS, y_phase / _PHASE_STEPS
        )
        return lattice, Window(top, left, top + height, left + width)

    def centres(self, rows: Any, cols: Any) -> tuple[Any, Any]:
        """The x and y of the centres of these pixels."""
        return (cols + self.x_phase) * self.dx, (rows + self.y_phase) * self.dy

    def pixel_of(self, x: Any, y: Any) -> tuple[Any, Any]:
        """The row and column of positions, which are whole numbers at a pixel's centre."""
        return y / self.dy - self.y_phase, x / self.dx - self.x_phase

    def divided(self, rows: int, cols: int) -> "Lattice":
        """A finer lattice, in which each pixel of this one is cut into `rows` by `cols`."""
        x_phase, y_phase = cols * (self.x_phase - 0.5) + 0.5, rows * (self.y_phase - 0.5) + 0.5
        return Lattice(self.dx / cols, self.dy / rows, x_phase, y_phase)


def slices_within(window: Window, outer: Window) -> tuple[Any, slice, slice]:
    """Indexes `window` in an array of (..., rows, cols) that holds `outer`."""
    return (..., *window.moved(-outer.top, -outer.left).slices)


def overlapping(windows: Array, window: Window) -> Array:
    """The indices of the `windows`, each (top, left, bottom, right), that overlap `window`."""
    top, left, bottom, right = windows.T
    rows = (top < window.bottom) & (bottom > window.top)
    return np.flatnonzero(rows & (left < window.right) & (right > window.left))


def bounding_window(windows: Array) -> Window:
    """The smallest window around rows of (top, left, bottom, right)."""
    return Window(*windows[:, :2].min(axis=0).tolist(), *windows[:, 2:].max(axis=0).tolist())


def covers_window(windows: Array, window: Window) -> bool:
    """Whether the `windows` together cover `window`. False if they are too many to tell."""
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
    """A window's row numbers as (rows, 1), and its column numbers as (1, cols)."""
    rows = np.arange(window.top, window.bottom, step)[:, np.newaxis]
    return rows, np.arange(window.left, window.right, step)[np.newaxis]


def approximate(
    function: GridFunction, window: Window, tolerance: float, step: int = _WIDEST_STEP
) -> Array:
    """Evaluates a function over a window, by interpolating between exact nodes `step` apart.

    A cell has 3 by 3 nodes. It is rough if its corners do not predict the other nodes to within
    `tolerance`, and is then done again at half the step. Cells are fixed on the lattice, so the
    result does not depend on the window. The function gives NaN where it is undefined.
    """
    if step < _NARROWEST_STEP:
        return function(*indices(window))
    size = 2 * step
    top, left = window.top // size * size, window.left // size * size
    bottom, right = -(-window.bottom // size) * size, -(-window.right // size) * size
    nodes = function(*indices(Window(top, left, bottom + 1, right + 1), step))
    errors = np.abs(nodes - _interpolate_midpoints(nodes[:, ::2, ::2]))
    rough = _in_any_node(~(errors <= tolerance).all(axis=0))  # NaN counts as rough
    if step == _NARROWEST_STEP:
        rough &= _in_any_node(~np.isnan(nodes[0]))
    if rough.all():
        return approximate(function, window, tolerance, step // 2)
    values = interpolate_nodes(nodes, window.moved(-top, -left), step)
    # Each run of rough cells in a row is refined by one call.
    ends = np.argwhere(np.diff(rough, axis=1, prepend=False, append=False)) * size
    for (row, first), (_, last) in ends.reshape(-1, 2, 2).tolist():
        run = Window(row, first, row + size, last).moved(top, left).overlap(window)
        assert run is not None
        values[slices_within(run, window)] = approximate(function, run, tolerance, step // 2)
    return values


def _interpolate_midpoints(corners: Array) -> Array:
    """Adds a node halfway between each two corners, by linear interpolation."""
    count, rows, cols = corners.shape
    nodes = np.empty((count, 2 * rows - 1, 2 * cols - 1))
    nodes[:, ::2, ::2] = corners
    nodes[:, ::2, 1::2] = (corners[:, :, :-1] + corners[:, :, 1:]) / 2
    nodes[:, 1::2] = (nodes[:, :-1:2] + nodes[:, 2::2]) / 2
    return nodes


def _in_any_node(flags: Array) -> Array:
    """For each cell, whether any of its 3 by 3 nodes is flagged."""
    rows = flags[:-1:2] | flags[1::2] | flags[2::2]
    cells: Array = rows[:, :-1:2] | rows[:, 1::2] | rows[:, 2::2]
    return cells


def interpolate_nodes(nodes: Array, window: Window, step: int) -> Array:
    """Bilinear values for each pixel of a window, which counts from the first node."""
    node, past = np.divmod(np.arange(window.left, window.right), step)
    lines = nodes.take(node, axis=2) + np.diff(nodes).take(node, axis=2) * (past / step)
    first, skipped = divmod(window.top, step)
    lines = lines[:, first : (window.bottom - 1) // step + 2, np.newaxis]
    values: Array = np.diff(lines, axis=1) * (np.arange(step) / step)[:, np.newaxis]
    values += lines[:, :-1]
    return values.reshape(len(nodes), -1, len(node))[:, skipped : skipped + window.shape[0]]
