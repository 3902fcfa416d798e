"""Where the pixels of a sensor's image lie, when no grid can say so.

A sensor model is too slow to solve for every pixel. So it is solved on a mesh of ground positions,
at a few heights. Between nodes it is linear, and between heights it is a polynomial.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from pyproj import CRS

from .._pixels.source import Array, PixelSource
from .grid import Grid


class Terrain(NamedTuple):
    """Heights in metres above the WGS 84 ellipsoid, on their own grid."""

    name: str
    pixels: PixelSource
    crs: CRS
    grid: Grid


@dataclass(frozen=True, eq=False)
class Placement:
    """A function from the ground to an image. Ground positions are in the raster's CRS."""

    mesh: Grid
    """The position of each node, at whole rows and columns."""
    nodes: Array
    """As (terms, 2, rows, cols): the image's column and row, as polynomials in `level`."""
    heights: tuple[float, float]
    """The lowest and the highest ground in the scene."""
    outline: Array
    """The x and y of points along the image's edges, at both those heights."""
    terrain: Terrain | None = None
    """Without one, the ground is halfway between `heights`."""

    def level(self, heights: Any) -> Any:
        """Heights on a scale from -1 for the lowest to 1 for the highest."""
        low, high = self.heights
        return (heights - (low + high) / 2) * (2 / (high - low) if high > low else 0.0)

    def terms_at(self, x: Any, y: Any) -> Array:
        """The polynomials at these positions, as (terms, 2, ...). NaN is passed on."""
        col, row = np.broadcast_arrays(*self.mesh.pixel_of(x, y))
        rows, cols = self.nodes.shape[2:]
        top = np.nan_to_num(row).clip(0, rows - 2).astype(int)
        left = np.nan_to_num(col).clip(0, cols - 2).astype(int)
        down, across, nodes = row - top, col - left, self.nodes
        upper, lower = (
            nodes[:, :, line, left] * (1 - across) + nodes[:, :, line, left + 1] * across
            for line in (top, top + 1)
        )
        terms: Array = upper * (1 - down) + lower * down
        return terms

    def pixels_at(self, x: Any, y: Any, heights: Any) -> Array:
        """The column and row, from the image's outer corner, that show these points."""
        return evaluate(self.terms_at(x, y), self.level(heights))


def evaluate(terms: Array, level: Any) -> Array:
    """The value of polynomials whose terms lie along the first axis, the constant first."""
    total: Array = terms[-1]
    for term in terms[-2::-1]:
        total = total * level + term
    return total
