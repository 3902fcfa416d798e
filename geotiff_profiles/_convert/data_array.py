"""A raster from a rioxarray DataArray, which stays lazy."""

import math
import os
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from .._errors import InputError, import_extra
from .._geo.crs import parse_crs, split_crs
from .._geo.grid import Grid
from .._pixels.source import Source, Window
from .dataset import from_path
from .raster import Raster, not_placed

_SLACK = 0.05  # of a pixel, as coordinates in float32 need


def from_data_array(array: Any) -> Raster:
    errors = import_extra("rioxarray.exceptions", "convert")
    name = f"The DataArray{'' if array.name is None else f' {array.name!r}'}"
    try:
        rio = array.rio
        y, x = rio.y_dim, rio.x_dim
        if rio.crs is None:
            raise not_placed(name, "a CRS", has_points=bool(rio.get_gcps()))
        grid = _grid(array, name)
    except errors.RioXarrayError as error:
        raise InputError(f"{name} cannot be placed. {error}") from None
    others = [dim for dim in array.dims if dim not in (y, x)]
    if len(others) > 1:
        raise InputError(f"{name} has the dimensions {array.dims}; select down to (band, y, x).")
    variable = array.variable.transpose(*others, y, x)
    data = variable if variable.chunks is None else variable.data
    crs, vertical = split_crs(parse_crs(rio.crs.to_wkt(version="WKT2_2019")))
    attributes = array.attrs
    unit = attributes.get("units")
    raster = Raster(
        name=name,
        pixels=Source.of(data, name, bands_first=True, spot_swap=False),
        crs=crs,
        grid=grid,
        nodata=None if rio.nodata is None else float(rio.nodata),
        vertical=vertical,
        scales=tuple(
            np.ravel(attributes.get("scales", attributes.get("scale_factor", 1.0))).tolist()
        ),
        offsets=tuple(
            np.ravel(attributes.get("offsets", attributes.get("add_offset", 0.0))).tolist()
        ),
        unit=unit if isinstance(unit, str) else "",
        items={str(key): value for key, value in attributes.items() if isinstance(value, str)},
    )
    return _with_what_the_array_drops(raster, array, others)


def _with_what_the_array_drops(raster: Raster, array: Any, others: list[Any]) -> Raster:
    """rioxarray leaves masks, palettes and some tags in the file, but remembers its name."""
    name = array.encoding.get("source")
    if not isinstance(name, str) or not os.path.isfile(name):
        return raster
    try:
        file = from_path(name)
    except InputError:  # such as NetCDF with several variables, whose attributes the array has
        return raster
    vertical = raster.vertical or file.vertical
    raster = replace(raster, tiff=file.tiff, sidecar=file.sidecar, vertical=vertical)
    applied = (array.encoding.get("scale_factor", 1), array.encoding.get("add_offset", 0))
    if (set(raster.scales), set(raster.offsets), applied) == ({1}, {0}, (1, 0)) and file.vertical:
        raster = replace(raster, scales=file.scales, offsets=file.offsets)
    bands = np.ravel(array[others[0]]).tolist() if others and others[0] in array.coords else [1]
    if bands == list(range(1, file.pixels.bands + 1)) and array.dtype == file.pixels.dtype:
        meaning = ("colours", "alpha", "bits", "white_is_zero")
        raster = replace(raster, **{field: getattr(file, field) for field in meaning})
    if file.valid is None:
        return raster
    if (window := _window_in(file, raster)) is not None:
        return replace(raster, valid=file.valid.part(window))
    message = f"The mask of {name} is left out, since the array is no longer on its grid"
    return raster.changed("mask", message, "open it with masked=True, or give .mask(valid)")


def _window_in(file: Raster, part: Raster) -> Window | None:
    own, height, width = part.grid, part.pixels.height, part.pixels.width
    if own.rotated or file.grid.rotated or part.crs != file.crs:
        return None
    top = round((own.y - file.grid.y) / file.grid.y_per_row)
    left = round((own.x - file.grid.x) / file.grid.x_per_col)
    inside = 0 <= top <= file.pixels.height - height and 0 <= left <= file.pixels.width - width
    aligned = all(
        math.dist(own.at(col, row), file.grid.at(left + col, top + row))
        < _SLACK * abs(own.x_per_col)
        for col, row in ((0, 0), (width, height))
    )
    return Window(top, left, top + height, left + width) if inside and aligned else None


def _grid(array: Any, name: str) -> Grid:
    """Slicing and sorting leave rioxarray's stored transform behind, so the coordinates decide."""
    rio = array.rio
    for recalculate in (False, True):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            transform = rio.transform(recalc=recalculate)
        if transform.is_identity:
            raise not_placed(name, "coordinates", has_points=bool(rio.get_gcps()))
        grid = Grid.of_affine(transform)
        axes = ((rio.x_dim, grid.x, grid.x_per_col), (rio.y_dim, grid.y, grid.y_per_row))
        if grid.rotated or all(
            np.allclose(
                (array[dim].values - start) / step, np.arange(array.sizes[dim]) + 0.5, 0, _SLACK
            )
            for dim, start, step in axes
            if dim in array.coords
        ):
            return grid
    raise InputError(f"{name} has unevenly spaced coordinates; interpolate it to a regular grid.")
