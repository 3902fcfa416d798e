"""Moves heights from one vertical datum to another."""

from dataclasses import replace

import numpy as np
from pyproj import CRS

from .._conformance.report import input_warning
from .._errors import InputError, RefusedInput
from .._geo.epsg import WGS84
from .._geo.geoids import HeightShift
from .._geo.grid import Box
from .._geo.transformation import Points, Transformation, clip_to_poles
from .._geo.vertical import VerticalCrs
from .._pixels.source import Array, DerivedSource, Window
from .._pixels.views import with_voids
from .._sources.raster import Raster, not_heights_error
from .._warp.lattice import approximate
from .._warp.layers import probes_of
from .mosaic import as_metres, member_of

_TOLERANCE = 0.0005  # metres
_ROUGH = 2  # metres: more than two global geoids account for, so a datum is only approximated


def transform_heights(
    rasters: list[Raster], target: VerticalCrs, crs: CRS, bounds: Box | None
) -> list[Raster]:
    """Those that share a CRS and a datum go through one operation, so they still meet.

    A height that no grid reaches is refused, unless it is outside `bounds`, which are in `crs`.
    """
    alike: dict[tuple[str, VerticalCrs], list[int]] = {}
    for number, raster in enumerate(rasters):
        if raster.heights is None or raster.heights.vertical is None:
            raise not_heights_error(raster)
        if raster.heights.vertical != target:
            alike.setdefault((raster.crs.srs, raster.heights.vertical), []).append(number)
    moved = list(rasters)
    for (_, vertical), numbers in alike.items():
        some = [rasters[number] for number in numbers]
        probes = probes_of(list(map(member_of, some)))
        to_degrees = Transformation.between(some[0].crs, CRS(WGS84), probes)
        if to_degrees.ballpark:
            raise RefusedInput(
                f"No shift is known from the datum of {some[0].name} to WGS 84, so its heights "
                "cannot be found in a geoid; give it a known one with gp.source(..., crs=...)."
            )
        shift = HeightShift.between(vertical, target, *to_degrees.forward(*probes))
        wanted = bounds and (Transformation.between(some[0].crs, crs, probes), bounds)
        step = f"Heights were transformed from {vertical.citation} to {target.citation}"
        accuracy = f"an accuracy of {shift.accuracy:g} m"
        accuracy = accuracy if shift.accuracy >= 0 else "no stated accuracy"
        step += f" by {shift.name}, with {accuracy}"
        rough = not 0 <= shift.accuracy <= _ROUGH
        fix = "if that is too coarse, transform them first, with a survey's own parameters"
        told = (input_warning("convert.height-accuracy", step, fix),) * rough
        for number, raster in zip(numbers, map(as_metres, some), strict=True):
            assert raster.heights is not None
            moved[number] = replace(
                raster,
                pixels=_ShiftedHeights(raster, to_degrees, shift, wanted),
                vertical=target,
                heights=replace(raster.heights, vertical=target),
                findings=(*raster.findings, *told),
                lineage=(*raster.lineage, step),
                notes=(*raster.notes, step),
            )
    return moved


class _ShiftedHeights(DerivedSource):
    """A raster's heights on another datum. `wanted` is the area that must be within its grid."""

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
        moved = np.where(void, heights, self.shift.sign * heights + shifts).astype(self.dtype)
        return with_voids(moved[:, :, np.newaxis], void[:, :, np.newaxis])

    def _refuse_if_wanted(self, rows: Array, cols: Array) -> None:
        x, y = self._centres(rows, cols)
        if self.wanted is not None:
            to_target, (west, south, east, north) = self.wanted
            across, up = to_target.forward(x, y)
            inside = (west <= across) & (across <= east) & (south <= up) & (up <= north)
            x, y = x[inside], y[inside]
        if x.size:
            longitude, latitude = self.to_degrees.forward(x[:1], y[:1])
            raise InputError(
                f"The height of {self.name} at longitude {longitude[0]:.6f}, latitude "
                f"{latitude[0]:.6f} {self.shift.outside}, or keep within it with bounds=."
            )

    def _centres(self, rows: Array, cols: Array) -> Points:
        return clip_to_poles(self.crs, *self.grid.at(cols + 0.5, rows + 0.5))

    def _shifts(self, rows: Array, cols: Array) -> Array:
        return self.shift.at(*self.to_degrees.forward(*self._centres(rows, cols)))[np.newaxis]
