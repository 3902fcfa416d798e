"""Moves heights from one vertical datum to another."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyproj import CRS

from .._errors import InputError, RefusedInput
from .._geo.epsg import WGS84
from .._geo.geoids import HeightShift
from .._geo.grid import Grid
from .._geo.transformation import Transformation, on_earth
from .._geo.vertical import Vertical
from .._pixels.source import Array, Source, Window
from .._pixels.views import source_of
from .members import as_metres
from .raster import Raster, not_heights
from .warping.lattice import approximated
from .warping.layers import Member
from .warping.placement import probes_of

_TOLERANCE = 0.0005  # metres


def on_datum(rasters: list[Raster], target: Vertical) -> list[Raster]:
    """Those that share a CRS and a datum go through one operation, so they still meet."""
    alike: dict[tuple[str, Vertical], list[int]] = {}
    for number, raster in enumerate(rasters):
        if raster.heights is None or raster.heights.vertical is None:
            raise not_heights(raster)
        if raster.heights.vertical != target:
            alike.setdefault((raster.crs.srs, raster.heights.vertical), []).append(number)
    moved = list(rasters)
    for (_, vertical), numbers in alike.items():
        some = [rasters[number] for number in numbers]
        probes = probes_of([Member(r.name, r.pixels, r.crs, r.grid, (0,)) for r in some])
        to_degrees = Transformation.between(some[0].crs, CRS(WGS84), probes)
        if to_degrees.ballpark:
            raise RefusedInput(
                f"No shift is known from the datum of {some[0].name} to WGS 84, so its heights "
                "cannot be found in a geoid; give it a known one with gp.source(..., crs=...)."
            )
        shift = HeightShift.between(vertical, target, *to_degrees.forward(*probes))
        for number in numbers:
            moved[number] = _shifted(rasters[number], to_degrees, shift, vertical, target)
    return moved


def _shifted(
    raster: Raster, to_degrees: Transformation, shift: HeightShift, old: Vertical, new: Vertical
) -> Raster:
    raster = as_metres(raster)
    assert raster.heights is not None
    step = f"Heights were transformed from {old.citation} to {new.citation} by {shift.name}"
    array = _Shifted(raster.name, raster.pixels, raster.crs, raster.grid, to_degrees, shift)
    return replace(
        raster,
        pixels=source_of(array),
        vertical=new,
        heights=replace(raster.heights, vertical=new),
        lineage=(*raster.lineage, step),
        notes=(*raster.notes, step),
    )


@dataclass(frozen=True, eq=False)
class _Shifted:
    name: str
    pixels: Source
    crs: CRS
    grid: Grid
    to_degrees: Transformation
    shift: HeightShift

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.pixels.height, self.pixels.width, 1

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.pixels.dtype

    @property
    def reads_on_workers(self) -> bool:
        return self.pixels.reads_on_workers

    @property
    def _meta(self) -> Array:
        return np.ma.MaskedArray([]) if self.pixels.masked else np.empty(0)

    def __getitem__(self, key: tuple[slice, ...]) -> Array:
        window = Window(key[0].start, key[1].start, key[0].stop, key[1].stop)
        block = self.pixels.read(window)
        heights, void = np.ma.getdata(block)[:, :, 0], np.ma.getmaskarray(block)[:, :, 0]
        shifts = approximated(self._shifts, window, _TOLERANCE)[0]
        if (outside := np.isnan(shifts) & ~void).any():
            row, col = np.argwhere(outside)[0] + window[:2]
            longitude, latitude = self._degrees(np.array([row]), np.array([col]))
            raise InputError(
                f"The height of {self.name} at longitude {longitude[0]:.6f}, latitude "
                f"{latitude[0]:.6f} {self.shift.outside}, or keep within it with bounds=."
            )
        moved = np.where(void, heights, self.shift.sign * heights + shifts).astype(self.dtype)
        result = moved[:, :, np.newaxis]
        return np.ma.MaskedArray(result, np.ma.getmask(block)) if self.pixels.masked else result

    def _degrees(self, rows: Any, cols: Any) -> tuple[Array, Array]:
        return self.to_degrees.forward(*on_earth(self.crs, *self.grid.at(cols + 0.5, rows + 0.5)))

    def _shifts(self, rows: Array, cols: Array) -> Array:
        return self.shift.at(*self._degrees(rows, cols))[np.newaxis]
