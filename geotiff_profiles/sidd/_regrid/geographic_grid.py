"""Chooses the geographic grid that holds a scene, and works on outlines within it.

Positions and offsets are defined in `geometry.py`. A polygon is an array of (row, column), without
the first vertex repeated.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..._errors import InputError, RefusedInput
from ..._pixels.source import Array
from .._options import SPACING
from . import geometry
from .elements import require_child, unusable_error
from .geometry import CLOCKWISE, SarScene

_ROUNDING = 1e-3  # pixels
_FINEST = 1e-4  # metres


@dataclass(frozen=True)
class GeographicGrid:
    """The grid of the new image. Its rows run south, and its columns east."""

    corner: Array
    """The offset of the first pixel's outer corner."""
    spacing: Array
    shape: tuple[int, int]
    coarseness: Array
    """The ratio of the spacing to one that loses no resolution."""

    def offsets(self, positions: Array) -> Array:
        """Converts positions in the new image to offsets from the scene's origin."""
        offsets: Array = self.corner + positions * self.spacing
        return offsets

    def positions(self, offsets: Array) -> Array:
        """Converts offsets from the scene's origin to positions in the new image."""
        positions: Array = (offsets - self.corner) / self.spacing
        return positions

    def divided(self, parts: tuple[int, int]) -> "GeographicGrid":
        """The same grid, with each pixel divided into this many rows and columns."""
        shape = self.shape[0] * parts[0], self.shape[1] * parts[1]
        spacing, coarseness = self.spacing / parts, self.coarseness / parts
        return replace(self, spacing=spacing, shape=shape, coarseness=coarseness)


def choose_grid(scene: SarScene, spacing: float | tuple[float, float] | None) -> GeographicGrid:
    """Chooses the smallest grid of this spacing that holds the whole scene."""
    outline = scene.offsets(scene.distances(image_outline(scene)))
    corner, extent = outline.min(axis=0), np.ptp(outline, axis=0)
    if extent[1] >= 180 * 3600:
        raise RefusedInput(
            "The scene lies over a pole, where a geographic grid has no rows and columns to hold "
            "it; write it as NITF."
        )
    finest = _find_finest_spacing(scene)
    new_spacing = finest if spacing is None else np.broadcast_to(spacing, 2).astype(float)
    size = np.maximum(np.ceil(extent / new_spacing - _ROUNDING), 1)
    if size.max() >= 2**31 or (new_spacing > np.maximum(extent, finest)).any():
        rows, cols = extent / new_spacing
        raise InputError(
            f"A spacing of {new_spacing.tolist()} arc-seconds makes the scene {rows:.3g} by "
            f"{cols:.3g} pixels; give one nearer to its own, "
            + SPACING(tuple(finest.tolist()))
            + "."
        )
    return GeographicGrid(corner, new_spacing, (int(size[0]), int(size[1])), new_spacing / finest)


def _find_finest_spacing(scene: SarScene) -> Array:
    """The spacing, in arc-seconds, that loses no resolution anywhere in the scene."""
    upper_left, upper_right, _, lower_left = scene.footprint.corners
    down, across = lower_left - upper_left, upper_right - upper_left
    if scene.surface.geographic and down[1] == across[0] == 0:  # its pixels can be copied
        scale = np.round(abs(down + across) / scene.footprint.shape, 9)
        return np.asarray(scene.surface.spacing * scale)
    positions = spread_points(np.zeros(2), np.array(scene.footprint.shape), 9)
    here = scene.ground(scene.distances(positions))
    beside = [scene.ground(scene.distances(positions + step)) for step in ((1, 0), (0, 1))]
    steps = np.stack(beside, axis=-1) - here[..., None]
    metres = np.linalg.svd(steps, compute_uv=False)[:, -1:]  # the shortest, in any direction
    if not metres.min() > _FINEST:
        spacing = require_child(scene.surface.element, "SampleSpacing")
        raise unusable_error(spacing, f"puts pixels {metres.min():.3g} m apart")
    seconds = (metres / geometry.arc_second_lengths(geometry.to_places(here))).min(axis=0)
    return np.array([_round_down(value) for value in seconds])


def _round_down(value: float) -> float:
    """Rounds down to four significant digits."""
    scale: float = 10 ** (3 - math.floor(math.log10(value)))
    return math.floor(value * scale) / scale


def image_outline(scene: SarScene) -> Array:
    """Positions all along the edges of the old image."""
    return densify_polygon(CLOCKWISE * scene.footprint.shape, 128)


def make_mesh(rows: Array, cols: Array) -> Array:
    """Pairs each row with each column, in an array of shape (rows, cols, 2)."""
    return np.stack(np.meshgrid(rows, cols, indexing="ij"), axis=-1)


def spread_points(low: Array, high: Array, count: int) -> Array:
    """Spreads `count` by `count` points over a rectangle, and returns them as a list."""
    return make_mesh(*np.linspace(low, high, count).T).reshape(-1, 2)


def densify_polygon(polygon: Array, parts: int) -> Array:
    """Cuts each side of a polygon into `parts`, so that it may bend when it is projected."""
    ends = np.roll(polygon, -1, axis=0)
    points: Array = np.linspace(polygon, ends, parts, endpoint=False, axis=1)
    return points.reshape(-1, 2)


def clip_polygon(polygon: Array, convex: Array) -> Array:
    """Returns the part of a polygon that lies inside a convex one."""
    centre = convex.mean(axis=0)
    for start, end in zip(convex, np.roll(convex, -1, axis=0), strict=True):
        depths = _turn(start, end, polygon) * np.sign(_turn(start, end, centre))
        kept = []
        for index, (point, depth) in enumerate(zip(polygon, depths, strict=True)):
            before, depth_before = polygon[index - 1], depths[index - 1]
            if depth * depth_before < 0:
                kept.append(before + (point - before) * depth_before / (depth_before - depth))
            if depth >= 0:
                kept.append(point)
        polygon = np.array(kept).reshape(-1, 2)
    return polygon


def convex_hull(points: Array) -> Array:
    """Finds the convex hull, clockwise from the first row's first column, as SIDD orders it."""
    ordered = np.unique(points, axis=0)
    vertices: list[Array] = []
    for run in (ordered, ordered[::-1]):
        chain: list[Array] = []
        for point in run:
            while len(chain) > 1 and _turn(chain[-2], chain[-1], point) >= 0:
                chain.pop()
            chain.append(point)
        vertices += chain[:-1]
    return np.array(vertices)


def _turn(start: Array, end: Array, points: Array) -> Array:
    """A cross product, whose sign tells on which side of a line each point lies."""
    side, reach = end - start, points - start
    return np.asarray(side[0] * reach[..., 1] - side[1] * reach[..., 0])
