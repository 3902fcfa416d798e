"""Transforms heights from one vertical datum to another, with PROJ's grids.

Each member is shifted on its own grid, before any resampling. The shift is computed as windows are
read, and is interpolated between exact nodes.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from pyproj import CRS

from .._conformance.report import input_warning
from .._errors import InputError, RefusedInput
from .._fixes import Fix
from .._geo.epsg import WGS84
from .._geo.geoids import HeightShift, find_rough_step
from .._geo.grid import Box
from .._geo.transformation import Points, Transformation, clip_to_poles
from .._geo.vertical import VerticalCrs
from .._options import BOUNDS, SOURCE_CRS
from .._pixels.source import Array, DerivedSource, Window
from .._pixels.views import with_voids
from .._sources.raster import Raster, not_heights_error
from .._warp.lattice import approximate
from .._warp.layers import probes_of
from .mosaic import as_metres, member_of

_TOLERANCE = 0.0005  # metres


def transform_heights(
    rasters: list[Raster], target: VerticalCrs, crs: CRS, bounds: Box | None
) -> list[Raster]:
    """Returns the rasters with their heights on the `target` datum.

    Those that share a CRS and a datum go through one operation, so they still meet. A height that
    no grid reaches is refused, unless it is outside `bounds`, which are in `crs`.
    """
    groups: dict[tuple[str, VerticalCrs], list[int]] = {}
    for index, raster in enumerate(rasters):
        if raster.heights is None or raster.heights.vertical is None:
            raise not_heights_error(raster)
        if raster.heights.vertical != target:
            groups.setdefault((raster.crs.srs, raster.heights.vertical), []).append(index)
    results = list(rasters)
    for (_, vertical), indices in groups.items():
        group = [rasters[index] for index in indices]
        shifted = _shift_group(group, vertical, target, crs, bounds)
        for index, raster in zip(indices, shifted, strict=True):
            results[index] = raster
    return results


def _shift_group(
    rasters: list[Raster], vertical: VerticalCrs, target: VerticalCrs, crs: CRS, bounds: Box | None
) -> Iterator[Raster]:
    """Shifts rasters that share a CRS, from the datum `vertical` to `target`."""
    first = rasters[0]
    probes = probes_of([member_of(raster) for raster in rasters])
    to_degrees = Transformation.between(first.crs, CRS(WGS84), probes)
    if to_degrees.ballpark:
        raise RefusedInput(
            Fix(
                f"No shift is known from the datum of {first.name} to WGS 84, so its heights "
                "cannot be found in a geoid; give it a known one with ",
                SOURCE_CRS,
                ".",
            )
        )
    shift = HeightShift.between(vertical, target, first.crs, probes)
    wanted = None if bounds is None else (Transformation.between(first.crs, crs, probes), bounds)

    accuracy = (
        f"an accuracy of {shift.accuracy:g} m" if shift.accuracy >= 0 else "no stated accuracy"
    )
    step = f"Heights were transformed from {vertical.citation} to {target.citation}"
    step += f" by {shift.name}, with {accuracy}"
    warnings = []
    if rough := find_rough_step(shift.name, shift.accuracy):
        message = step if rough[0] == shift.name else f"{step}; {rough[1]:g} m is from {rough[0]}"
        fix = "if that is too coarse, transform them first, with a survey's own parameters"
        warnings.append(input_warning("convert.height-accuracy", message, fix))

    for raster in map(as_metres, rasters):
        assert raster.heights is not None
        yield replace(
            raster,
            pixels=_ShiftedHeights(raster, to_degrees, shift, wanted),
            vertical=target,
            heights=replace(raster.heights, vertical=target),
            findings=(*raster.findings, *warnings),
            lineage=(*raster.lineage, step),
            notes=(*raster.notes, step),
        )


class _ShiftedHeights(DerivedSource):
    """A raster's heights on another datum.

    `wanted` is the area that PROJ's grid must cover: a transformation to the product's CRS, and a
    box in that CRS. Elsewhere, a height beyond the grid becomes void. None means the whole raster.
    """

    def __init__(
        self,
        raster: Raster,
        to_degrees: Transformation,
        shift: HeightShift,
        wanted: tuple[Transformation, Box] | None,
    ) -> None:
        super().__init__(raster.pixels)
        self.name, self.crs, self.grid = raster.name, raster.crs, raster.grid
        self.to_degrees, self.shift, self.wanted = to_degrees, shift, wanted
        self.masked = self.masked or wanted is not None

    def read(self, window: Window) -> Array:
        block = self.inner.read(window)
        heights, void = np.ma.getdata(block)[:, :, 0], np.ma.getmaskarray(block)[:, :, 0]
        shifts = approximate(self._shifts, window, _TOLERANCE)[0]
        if (outside := np.isnan(shifts) & ~void).any():
            self._refuse_if_wanted(*(np.argwhere(outside) + window[:2]).T)
            void = void | outside
        shifted = np.where(void, heights, self.shift.sign * heights + shifts).astype(self.dtype)
        return with_voids(shifted[:, :, np.newaxis], void[:, :, np.newaxis])

    def _refuse_if_wanted(self, rows: Array, cols: Array) -> None:
        """Raises if any of these pixels, which PROJ's grid does not reach, is needed."""
        x, y = self._centres(rows, cols)
        if self.wanted is not None:
            to_target, (west, south, east, north) = self.wanted
            target_x, target_y = to_target.forward(x, y)
            inside = (
                (west <= target_x) & (target_x <= east) & (south <= target_y) & (target_y <= north)
            )
            x, y = x[inside], y[inside]
        if x.size:
            longitude, latitude = self.to_degrees.forward(x[:1], y[:1])
            raise InputError(
                f"The height of {self.name} at longitude {longitude[0]:.6f}, latitude "
                f"{latitude[0]:.6f} "
                + Fix(self.shift.outside, ", or keep within it with ", BOUNDS, ".")
            )

    def _centres(self, rows: Array, cols: Array) -> Points:
        return clip_to_poles(self.crs, *self.grid.at(cols + 0.5, rows + 0.5))

    def _shifts(self, rows: Array, cols: Array) -> Array:
        return self.shift.at(*self._centres(rows, cols))[np.newaxis]
