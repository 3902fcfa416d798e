"""Reprojects a raster a block at a time, on a fixed lattice, so that any window gives the same."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from .._errors import InputError, import_extra
from .._geo.crs import epsg_code
from .._geo.epsg import WGS84, longitude_span, utm_or_ups
from .._geo.grid import Box, Grid
from .._pixels.nodata import equal_to, integer_range
from .._pixels.segments import windows
from .._pixels.source import Array, Window
from .._pixels.views import source_of
from .raster import Raster

_BLOCK, _MARGIN, _PROBES = 512, 4, 33
_WIDEST_FOR_UTM = 36  # degrees; further out, the scale is off by 5% and more


def _extent(raster: Raster, crs: Any) -> Box:
    box = raster.grid.box(raster.pixels.height, raster.pixels.width)
    try:
        transformer = Transformer.from_crs(raster.crs, crs, always_xy=True)
        extent = Box(*transformer.transform_bounds(*box, densify_pts=100))
    except ProjError:
        extent = Box(*[math.inf] * 4)
    if not all(map(math.isfinite, extent)):
        raise InputError(
            f"{raster.name} spans {box}, which has no place in {CRS(crs).name}; choose another "
            "CRS, or cut the raster down first."
        )
    return extent


def zone_of(raster: Raster) -> CRS:
    extent = _extent(raster, WGS84)
    polar = extent.south >= 60 or extent.north <= -60
    if longitude_span(extent) <= _WIDEST_FOR_UTM:
        return CRS(utm_or_ups(extent))
    if polar:
        return CRS(utm_or_ups(extent._replace(south=extent.north * 90, north=extent.north * 90)))
    raise InputError(
        f"{raster.name} spans {longitude_span(extent):.0f}° of longitude, far more than a UTM "
        "zone; use crs='EPSG:4326'."
    )


def reprojected(raster: Raster, crs: CRS) -> Raster:
    same = raster.crs.equals(crs, ignore_axis_order=True) or (epsg_code(crs) or 0) == epsg_code(
        raster.crs
    )
    if same and not raster.grid.rotated:
        return replace(raster, crs=crs)
    nearest = raster.colours is not None or raster.pixels.dtype == bool
    warped = _Warped(raster, crs, *_grid_in(raster, crs), nearest)
    method = "nearest neighbour" if nearest else "bilinear interpolation"
    note = f"Reprojected from {raster.crs.name} to {crs.name} by {method}"
    try:
        Transformer.from_crs(raster.crs, crs, allow_ballpark=False)
    except ProjError:
        raster = raster.changed(
            "datum-shift",
            f"No shift is known from the datum of {raster.crs.name!r} to that of {crs.name!r}, so "
            "none was made, and positions may be hundreds of metres off",
            "give the source a CRS with a known datum, or install PROJ's grid files",
        )
    notes = (*raster.notes, note)
    return replace(
        raster, pixels=source_of(warped), crs=crs, grid=warped.grid, valid=None, notes=notes
    )


def _grid_in(raster: Raster, crs: CRS) -> tuple[Grid, int, int]:
    extent, grid = _extent(raster, crs), raster.grid
    if extent.west > extent.east:
        raise InputError(
            f"{raster.name} crosses the antimeridian, where {crs.name} is cut; use crs='utm', or "
            "cut the raster in two."
        )
    box = grid.box(raster.pixels.height, raster.pixels.width)
    rows, cols = raster.pixels.height, raster.pixels.width
    if grid.rotated:
        side = math.sqrt(abs(grid.x_per_col * grid.y_per_row - grid.x_per_row * grid.y_per_col))
        rows, cols = (
            math.ceil(span / side) for span in (box.north - box.south, box.east - box.west)
        )
    warp = import_extra("rasterio.warp", "convert")
    try:
        affine, width, height = warp.calculate_default_transform(
            raster.crs.to_wkt(), crs.to_wkt(), cols, rows, *box
        )
    except Exception as error:  # GDAL's own error classes are private to rasterio
        raise InputError(
            f"{raster.name} cannot be reprojected to {crs.name} ({error}); choose another CRS."
        ) from error
    return Grid.of_affine(affine), height, width


def _affine(grid: Grid) -> Any:
    return import_extra("affine", "convert").Affine(
        grid.x_per_col, grid.x_per_row, grid.x, grid.y_per_col, grid.y_per_row, grid.y
    )


class _Warped:
    """Its windows are masked arrays, void wherever the source is void or absent."""

    def __init__(
        self, raster: Raster, crs: CRS, grid: Grid, height: int, width: int, nearest: bool
    ) -> None:
        self._pixels, self._valid = raster.pixels, raster.valid
        self._from, self._nodata, self._nearest = raster.grid, raster.nodata, nearest
        self._crss = (raster.crs.to_wkt(), crs.to_wkt())
        self._wraps = raster.crs.is_geographic
        self._back = Transformer.from_crs(crs, raster.crs, always_xy=True)
        self.grid, self.dtype = grid, raster.pixels.dtype
        self.shape = (height, width, raster.pixels.bands)
        self.chunks = (_BLOCK, _BLOCK, raster.pixels.bands)
        self._meta = np.ma.MaskedArray([])  # how a lazy array says that it brings its own voids

    def __getitem__(self, key: tuple[slice, ...]) -> Array:
        asked = Window(key[0].start, key[1].start, key[0].stop, key[1].stop)
        values = np.zeros((*asked.shape, self.shape[2]), self.dtype)
        void = np.ones(asked.shape, bool)
        top, left = asked.top // _BLOCK * _BLOCK, asked.left // _BLOCK * _BLOCK
        for cut in windows(Window(top, left, asked.bottom, asked.right), (_BLOCK, _BLOCK)):
            if (block := self._block(cut.top, cut.left)) is not None:
                part = cut._replace(top=max(cut.top, asked.top), left=max(cut.left, asked.left))
                inside, outside = (
                    part.moved(-cut.top, -cut.left),
                    part.moved(-asked.top, -asked.left),
                )
                values[outside.slices], void[outside.slices] = (a[inside.slices] for a in block)
        return np.ma.MaskedArray(values, np.broadcast_to(void[:, :, np.newaxis], values.shape))

    def _block(self, top: int, left: int) -> tuple[Array, Array] | None:
        grid = self.grid.starting_at(top, left)
        rows, cols = (
            min(_BLOCK, size - at) for size, at in zip(self.shape, (top, left), strict=False)
        )
        if (window := self._source_window(grid, rows, cols)) is None:
            return None
        warp = import_extra("rasterio.warp", "convert")
        source = self._with_nan_voids(window)
        target = np.full((len(source), rows, cols), np.nan, source.dtype)
        warp.reproject(
            source,
            target,
            src_transform=_affine(self._from.starting_at(window.top, window.left)),
            src_crs=self._crss[0],
            src_nodata=np.nan,
            dst_transform=_affine(grid),
            dst_crs=self._crss[1],
            dst_nodata=np.nan,
            resampling=warp.Resampling.nearest if self._nearest else warp.Resampling.bilinear,
            XSCALE=1,  # else GDAL sizes its kernel by each block's own shape
            YSCALE=1,
        )
        return self._stored(target.transpose(1, 2, 0))

    def _source_window(self, grid: Grid, rows: int, cols: int) -> Window | None:
        down, across = np.mgrid[0 : 1 : _PROBES * 1j, 0 : 1 : _PROBES * 1j]
        x, y = self._back.transform(
            grid.x + across * cols * grid.x_per_col, grid.y + down * rows * grid.y_per_row
        )
        height, width = self._pixels.height, self._pixels.width
        found = np.isfinite(x) & np.isfinite(y)
        if not found.any():
            return None
        x, y = x[found], y[found]
        if self._wraps:
            middle = self._from.at(width / 2, height / 2)[0]
            x = (x - middle + 180) % 360 - 180 + middle
        a, b, c, d, e, f = tuple(~_affine(self._from))[:6]
        col, row = a * x + b * y + c, d * x + e * y + f
        # Between the probes, the true outline may bulge by up to their spacing.
        (top, bottom), (left, right) = (
            np.clip([at.min() - reach, at.max() + reach + 1], 0, size).astype(int).tolist()
            for at, size in ((row, height), (col, width))
            for reach in [_MARGIN + np.ptp(at) / (_PROBES - 1)]
        )
        return Window(top, left, bottom, right) if top < bottom and left < right else None

    def _with_nan_voids(self, window: Window) -> Array:
        block = self._pixels.read(window)
        values: Array = block.transpose(2, 0, 1).astype(np.result_type(self.dtype, "f4"), "C")
        if self._nodata is not None:
            values[:, equal_to(block, self._nodata).all(axis=2)] = np.nan
        if self._valid is not None:
            values[:, self._valid.read(window)[:, :, 0] == 0] = np.nan
        return values

    def _stored(self, exact: Array) -> tuple[Array, Array]:
        void = np.asarray(np.isnan(exact).all(axis=2))
        if self.dtype.kind == "f":
            return exact, void
        values = np.rint(np.nan_to_num(exact)).astype(self.dtype)
        if self._nodata is not None and not self._nearest:
            # Interpolation may land on the nodata value; such a pixel must stay significant.
            lands = equal_to(values, self._nodata).all(axis=2) & ~void
            at_the_top = self._nodata == integer_range(self.dtype)[1]
            values[lands, 0] = self._nodata + (-1 if at_the_top else 1)
        return values, void
