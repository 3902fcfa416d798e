"""Places a SIDD's pixels on the terrain, or at one height (SIDD Volume 1 §3.12).

The result is a `Placement`, which the shared sampler follows. Its ground positions are in the UTM
or UPS zone of the scene.

The projection is solved on a mesh at three or more heights, and the mesh is refined until it is
within a fiftieth of a pixel. The DEM is interpolated bilinearly on its own grid: at every pixel, or
at up to every fourth where its posts are 48 pixels apart or more.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyfit
from pyproj import CRS

from .._errors import InputError, RefusedInput
from .._geo import proj
from .._geo.epsg import utm_or_ups
from .._geo.grid import Box, Grid
from .._geo.placement import Placement, Terrain
from .._pixels.source import Array, Window
from .._warp.lattice import Lattice
from .._warp.layers import project_terrain
from .._warp.placed import sample_terrain, terrain_sampler
from .._xml.documents import Element
from ._record import PixelOrigin
from ._regrid import geometry
from ._regrid.geographic_grid import image_outline, spread_points
from ._regrid.geometry import SarScene

# Nodes along each side of the mesh, and the degree in height. The first that fits is taken.
_MESHES = ((17, 2), (33, 3), (65, 3), (129, 4), (257, 4))
_FIT_ERROR = 0.02  # pixels, at the probes
_PROBES = 12
_OVERVIEW_SIDE = 512  # samples of the terrain, along the longer side of the scene
_MOST_WIDENINGS = 4
_RANGE_LINES = 128


class Relief(NamedTuple):
    """Shares of the scene, from 0 to 1."""

    layover: float
    shadow: float
    without_heights: float


class _Overview(NamedTuple):
    """The terrain around a scene, on a coarse north-up grid."""

    lattice: Lattice
    window: Window
    heights: Array

    def points(self) -> tuple[Array, Array]:
        x, y = np.broadcast_arrays(*self.lattice.centres(*np.ogrid[self.window.slices]))
        return x, y

    def heights_at(self, x: Array, y: Array) -> Array:
        """By bilinear interpolation. NaN beyond the overview."""
        row, col = np.subtract(self.lattice.pixel_of(x, y), np.reshape(self.window[:2], (2, 1, 1)))
        rows, cols = self.heights.shape
        inside = (row >= 0) & (row < rows - 1) & (col >= 0) & (col < cols - 1)
        top, left = (np.where(inside, index, 0).astype(int) for index in (row, col))
        down, across, heights = row - top, col - left, self.heights
        upper, lower = (
            heights[line, left] * (1 - across) + heights[line, left + 1] * across
            for line in (top, top + 1)
        )
        return np.where(inside, upper * (1 - down) + lower * down, np.nan)


class SceneOnMap:
    """One product's geometry, in the map projection of its zone."""

    def __init__(self, root: Element, pixel_origin: PixelOrigin) -> None:
        self._root, self._pixel_origin = root, pixel_origin
        self.scene = SarScene(root, pixel_origin, None)
        self._size = np.array(self.scene.footprint.shape)
        latitude, longitude, _ = geometry.to_places(self._points(self.scene, self._size / 2))
        self.crs = CRS(utm_or_ups(Box(longitude, latitude, longitude, latitude)))
        self._projection = proj.projection(self.crs)

    def grid(self, height: float) -> Grid:
        """The grid that best fits the image at this height."""
        positions = spread_points(np.zeros(2), self._size, 5)
        ground = self._to_map(height, positions)
        (x_per_row, y_per_row), (x_per_col, y_per_col), (x, y) = np.linalg.lstsq(
            np.c_[positions, np.ones(len(positions))], ground.T
        )[0].tolist()
        return Grid(x, y, x_per_col, y_per_row, False, x_per_row, y_per_col)

    def place_at(self, height: float) -> Placement:
        return self._fit(height, height, None)

    def place_on(self, terrain: Terrain) -> tuple[Placement, Relief]:
        overview = self._find_overview(terrain)
        known = overview.heights[~np.isnan(overview.heights)]
        if known.size:
            rough = self._fit(*_with_slack(known), terrain)
            known = overview.heights[self._is_in_image(rough, overview)]
        if not known.size:
            latitude, longitude, _ = self.scene.origin
            raise InputError(
                f"{terrain.name} has no height in the scene, which lies at latitude "
                f"{latitude:.4f}, longitude {longitude:.4f}; give a DEM that covers it, and "
                "check its unit."
            )
        placement = self._fit(*_with_slack(known), terrain)
        return placement, self._measure_relief(placement, overview)

    def _at(self, height: float) -> SarScene:
        return SarScene(self._root, self._pixel_origin, height)

    @staticmethod
    def _points(scene: SarScene, positions: Array) -> Array:
        return scene.ground(scene.distances(positions))

    def _to_map(self, height: float, positions: Array) -> Array:
        """The x and y at which these positions in the image meet a height."""
        places = geometry.to_places(self._points(self._at(height), positions))
        return np.array(self._projection.transform(places[..., 1], places[..., 0]))

    def _places(self, x: Array, y: Array, heights: Array | float) -> Array:
        longitude, latitude = self._projection.transform(x, y, direction="INVERSE")
        return np.stack(np.broadcast_arrays(latitude, longitude, heights), axis=-1)

    def _to_image(self, height: float, x: Array, y: Array) -> Array:
        """The column and row that show these points, by the exact model."""
        scene = self._at(height)
        offsets = geometry.places_to_offsets(scene.origin, self._places(x, y, height))
        return np.moveaxis(scene.positions(offsets), -1, 0)[::-1]

    def _outline(self, low: float, high: float) -> Array:
        edges = image_outline(self.scene)
        return np.hstack([self._to_map(height, edges) for height in dict.fromkeys((low, high))])

    def _fit(self, low: float, high: float, terrain: Terrain | None) -> Placement:
        """The coarsest mesh that agrees with the exact model, all over the image."""
        middle, outline = (low + high) / 2, self._outline(low, high)
        frame = self.grid(middle)
        cols, rows = frame.pixel_of(*outline)
        probes = spread_points(np.zeros(2), self._size, _PROBES)
        heights = dict.fromkeys(np.linspace(low, high, 6).tolist())
        landed = {height: self._to_map(height, probes) for height in heights}
        for count, degree in _MESHES:
            mesh = _scaled(
                frame.starting_at(rows.min(), cols.min()), np.ptp([rows, cols], 1), count
            )
            x, y = np.broadcast_arrays(*mesh.at(*np.meshgrid(np.arange(count), np.arange(count))))
            levels = np.cos(np.linspace(0, np.pi, degree + 1)) if high > low else np.zeros(1)
            exact = np.array([self._to_image(middle + u * (high - middle), x, y) for u in levels])
            terms = polyfit(levels, np.nan_to_num(exact).reshape(len(levels), -1), len(levels) - 1)
            nodes = np.where(np.isnan(exact).any(axis=0), np.nan, terms.reshape(exact.shape))
            placement = Placement(mesh, nodes, (low, high), outline, terrain)
            errors = [
                placement.pixels_at(at[0], at[1], h)[::-1].T - probes for h, at in landed.items()
            ]
            if np.abs(errors).max() < _FIT_ERROR:
                return placement
        raise RefusedInput(
            f"The scene is too distorted between the heights {low:.0f} m and {high:.0f} m to be "
            "placed within a fiftieth of a pixel, as happens right under the radar; check the "
            "heights, or cut a smaller chip."
        )

    def _find_overview(self, terrain: Terrain) -> _Overview:
        """Higher ground is seen from further away, so the area grows until it holds its heights."""
        low = high = self.scene.height
        for _ in range(_MOST_WIDENINGS):
            overview = self._sample(terrain, self._outline(low, high))
            known = overview.heights[~np.isnan(overview.heights)]
            if not known.size:
                low, high = low - 500, high + 500
            elif low <= known.min() and known.max() <= high:
                break
            else:
                lowest, highest = _with_slack(known)
                low, high = min(low, lowest), max(high, highest)
        return overview

    def _sample(self, terrain: Terrain, outline: Array) -> _Overview:
        side = float(np.ptp(outline, axis=1).max()) / _OVERVIEW_SIDE
        lattice = Lattice(side, -side, 0, 0)
        rows, cols = lattice.pixel_of(*outline)
        window = Window(
            *map(round, (rows.min() - 2, cols.min() - 2, rows.max() + 3, cols.max() + 3))
        )
        sampler = terrain_sampler(project_terrain(terrain, self.crs, (self.crs, outline)), lattice)
        return _Overview(lattice, window, sample_terrain(sampler, window))

    def _is_in_image(self, placement: Placement, overview: _Overview) -> Array:
        """Which samples the image shows, or nearly does."""
        grid = self.grid(sum(placement.heights) / 2)
        sides = np.hypot([grid.x_per_col, grid.x_per_row], [grid.y_per_col, grid.y_per_row])
        pixels = placement.pixels_at(*overview.points(), overview.heights)
        return self._within(pixels, margin=2 * overview.lattice.dx / sides.min())

    def _within(self, pixels: Array, margin: float = 0) -> Array:
        size = self._size[::-1, np.newaxis, np.newaxis]
        inside: Array = (np.abs(pixels - size / 2) <= size / 2 + margin).all(axis=0)
        return inside

    def _measure_relief(self, placement: Placement, overview: _Overview) -> Relief:
        """Follows the ground along lines that lead away from the radar.

        Ground is in layover if other ground on its line has the same range, and in shadow if nearer
        ground is seen at a shallower angle.
        """
        centre = self.scene.distances(self._size / 2)
        radar, velocity = self.scene.radar(centre)
        middle = sum(placement.heights) / 2
        here, higher = (self._to_map(middle + rise, self._size / 2) for rise in (0, 10))
        away = geometry.unit_vectors(higher - here)  # a pixel's contour rises away from the radar
        axes = np.array([away, (-away[1], away[0])])
        spans = axes @ placement.outline
        along, across = np.meshgrid(
            np.linspace(spans[0].min(), spans[0].max(), _OVERVIEW_SIDE),
            np.linspace(spans[1].min(), spans[1].max(), _RANGE_LINES),
        )
        x, y = np.tensordot(axes.T, [along, across], 1)
        heights = overview.heights_at(x, y)
        filled = np.where(np.isnan(heights), middle, heights)
        in_scene = self._within(placement.pixels_at(x, y, filled))
        sight = geometry.outward(geometry.to_points(self._places(x, y, heights)), radar, velocity)
        ranges = np.linalg.norm(sight, axis=-1)
        angles = np.arccos(-sight @ geometry.unit_vectors(radar) / ranges)
        nearest_beyond = np.fmin.accumulate(ranges[:, ::-1], axis=1)[:, ::-1]
        layover = (ranges < np.fmax.accumulate(ranges, axis=1)) | (ranges > nearest_beyond)
        shadow = angles < np.fmax.accumulate(angles, axis=1)
        kinds = layover, shadow, np.isnan(heights)
        return Relief(*(float((kind & in_scene).sum() / max(in_scene.sum(), 1)) for kind in kinds))


def _with_slack(heights: Array) -> tuple[float, float]:
    """A range that also holds the peaks and hollows between these samples."""
    low, high = float(heights.min()), float(heights.max())
    slack = 1 + 0.03 * (high - low)
    return low - slack, high + slack


def _scaled(grid: Grid, size: Array, count: int) -> Grid:
    """The grid on which `count` nodes span `size` rows and columns of this one."""
    down, across = (size / (count - 1)).tolist()
    return Grid(
        grid.x,
        grid.y,
        grid.x_per_col * across,
        grid.y_per_row * down,
        False,
        grid.x_per_row * down,
        grid.y_per_col * across,
    )
