"""A raster from a rioxarray DataArray, which stays lazy."""

import contextlib
import math
import os
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._errors import InputError, import_extra
from .._geo.crs import split_crs
from .._geo.scaling import Scaling
from .._geo.units import metres_in
from .._marking.places import markings_in
from .._pixels.nodata import as_stored
from .._pixels.source import Array, Source, Window
from .._pixels.views import mapped, with_voids
from .coordinates import SLACK, grid_of
from .dataset import from_path, with_origins
from .given import Given
from .handles import Pool, gdal_settings, open_dataset
from .mending import north_up
from .mosaics import bands_of
from .origins import Origins, crs_of, horizontal_in, origins_of, vertical_in_items, vertical_in_wkt
from .raster import Raster, not_placed
from .virtual_files import gdal_name
from .voids import holdable, voided

_WARPED = re.compile(r"WarpedVRT\((.*)\)")


def from_data_array(given: Given, pool: Pool) -> Raster:
    errors, array = import_extra("rioxarray.exceptions", "convert"), given.source
    name = f"The DataArray{'' if array.name is None else f' {array.name!r}'}"
    try:
        rio = array.rio
        y, x = rio.y_dim, rio.x_dim
        if given.crs is None and rio.crs is None:
            raise not_placed(name, "a CRS", has_points=bool(rio.get_gcps()))
        crs = given.crs or crs_of(rio.crs.to_wkt(version="WKT2_2019"))
    except errors.RioXarrayError as error:
        raise InputError(f"{name} cannot be placed. {error}") from None
    others = [dim for dim in array.dims if dim not in (y, x)]
    if len(others) > 1:
        raise InputError(f"{name} has the dimensions {array.dims}; select down to (band, y, x).")
    count = array.sizes[others[0]] if others else 1
    picked = [band - 1 for band in bands_of(name, count, given.bands)]
    variable = array.variable.transpose(*others, y, x)
    if others and given.bands:
        variable = variable[picked]
    pixels = Source.of(
        variable if variable.chunks is None else variable.data,
        name,
        bands_first=True,
        spot_swap=False,
    )
    path, origins, shape = _file_of(array)
    items = {str(key): value for key, value in array.attrs.items() if isinstance(value, str)}
    raster = Raster(name, pixels, horizontal_in(crs), grid_of(array, name, crs, shape), items=items)
    numbers = _band_numbers(array, count, origins)
    numbers = numbers and [numbers[band] for band in picked]
    if origins is not None and origins.bands:
        raster = with_origins(raster, origins, numbers or [1])
        raster = raster if numbers else replace(raster, bands_in_file=None)
    scalings = [
        _scaling(array, numbers[index] if numbers else None, band, count, origins)
        for index, band in enumerate(picked)
    ]
    markings = (*(origins.markings if origins else ()), *markings_in(name, (), {}, items.items()))
    raster = replace(raster.scaled_by(scalings), files_decide=False, markings=markings)
    if given.crs is None and (vertical := split_crs(crs)[1] or vertical_in_items(items)):
        raster = raster.said_to_be_in(vertical, name)
    raster = _with_voids(raster, array, given)
    if path and origins is None:
        message = f"The array's file, {path}, cannot be read, so only its attributes are carried"
        return raster.changed("file", message, "keep the file until then, or give its marking")
    if path and numbers:
        with contextlib.suppress(InputError):  # a file that is not placed has no mask to align
            file = from_path(Given(path, given.crs, given.nodata, bands=tuple(numbers)), pool)
            return _with_what_the_array_drops(north_up(raster), north_up(file), array.encoding)
    return raster


def _file_of(array: Any) -> tuple[str, Origins | None, tuple[int, int] | None]:
    """rioxarray leaves masks, palettes and some tags in the file, but remembers its name."""
    path = array.encoding.get("source")
    if not isinstance(path, str):
        return "", None, None
    warped = _WARPED.fullmatch(path)
    path = warped[1] if warped else path
    name = gdal_name(path)
    with gdal_settings(name):
        try:
            dataset = open_dataset(name)
        except InputError:  # xarray reads formats that GDAL does not, and keeps all they say
            return "" if os.path.exists(path) else path, None, None
        with dataset:
            return path, origins_of(dataset), None if warped or not dataset.count else dataset.shape


def _band_numbers(array: Any, count: int, origins: Origins | None) -> list[int] | None:
    """Which bands of its file the array holds, if that is known."""
    in_file = len(origins.bands) if origins else math.inf
    if "band" not in array.coords:
        return [1] if count == in_file == 1 else None
    numbers = np.ravel(array["band"]).tolist()
    known = len(numbers) == count and all(type(n) is int and 1 <= n <= in_file for n in numbers)
    return numbers if known else None


def _scaling(
    array: Any, number: int | None, index: int, count: int, origins: Origins | None
) -> Scaling:
    """Of the band at `index` in the array, which was band `number` of its file."""
    attributes, encoding, doubts = array.attrs, array.encoding, []

    def own(values: Any, what: str) -> Any:
        each = np.ravel(values).tolist()
        if len(set(each)) > 1 and not (number <= len(each) if number else len(each) == count):
            doubts.append(f"its bands had different {what}, and it does not say which it is")
            return each[0]
        return each[0] if len(set(each)) == 1 else each[number - 1 if number else index]

    scale = float(own(attributes.get("scales", attributes.get("scale_factor", 1.0)), "scales"))
    offset = float(own(attributes.get("offsets", attributes.get("add_offset", 0.0)), "offsets"))
    unit = own(attributes.get("units", ""), "units")
    stated = Scaling(scale, offset, unit if isinstance(unit, str) else "")
    applied = (encoding.get("scale_factor", 1), encoding.get("add_offset", 0)) != (1, 0)
    applied = applied or "scales" in encoding or "offsets" in encoding
    if origins is None or not origins.bands:
        lost = origins is None and not applied and _may_have_lost_its_scale(array, stated)
        doubts += ["it no longer names the file that it was read from"] * lost
        return replace(stated, doubt=next(iter(doubts), ""))
    in_file = [band.scaling for band in origins.bands]
    file = in_file[number - 1 if number else 0]
    if not (stated.scaled or applied):
        if number or len(set(in_file)) == 1:
            stated = replace(stated, scale=file.scale, offset=file.offset)
        elif "scale_factor" not in attributes | encoding:
            doubts.append("it does not say which band of its file it is")
    unit = file.unit if stated.unit in ("", "metre") and (number or stated.unit) else stated.unit
    doubt = next(iter(doubts), file.doubt)
    return replace(stated, unit=unit or stated.unit, vertical=file.vertical, doubt=doubt)


def _may_have_lost_its_scale(array: Any, stated: Scaling) -> bool:
    """Arithmetic forgets the file and its hidden Z scale, and keeps attributes that it outdates."""
    attributes, mapping = array.attrs, array.coords.get(array.rio.grid_mapping)
    from_a_file = "band" in array.coords and mapping is not None and "GeoTransform" in mapping.attrs
    if array.dtype.kind == "f" and (from_a_file or "AREA_OR_POINT" in attributes):
        vertical = array.rio.crs and vertical_in_wkt(array.rio.crs.to_wkt(version="WKT2_2019"))
        if (metres_in(stated.unit) or (vertical.metres if vertical else 1)) != 1:
            return True
    if stated.scaled:
        return bool(array.dtype.kind == "f" and "AREA_OR_POINT" in attributes)
    if "AREA_OR_POINT" in attributes:  # GDAL hides a scale only beside vertical keys
        return bool(attributes["AREA_OR_POINT"] == "Point" or stated.unit == "metre")
    return from_a_file and not stated.unit


def _with_voids(raster: Raster, array: Any, given: Given) -> Raster:
    dtype = raster.pixels.dtype
    if given.nodata is not None:
        values = holdable(raster.name, given.nodata, dtype)
    else:
        own = [array.rio.nodata, *np.ravel(array.attrs.get("missing_value", []))]
        values = tuple(float(value) for value in own if isinstance(value, int | float | np.number))
    held = tuple(value for value in values if as_stored(value, dtype) is not None)
    pixels = voided(raster.pixels, held)
    return replace(raster, pixels=pixels, nodata=values[0] if values else None, declared=held)


def _with_what_the_array_drops(raster: Raster, file: Raster, encoding: Mapping[str, Any]) -> Raster:
    if raster.pixels.dtype == file.pixels.dtype:
        meaning = ("colours", "alpha", "bits", "white_is_zero")
        raster = replace(raster, **{field: getattr(file, field) for field in meaning})
    window = _window_in(file, raster)
    behind = None if window is None else file.pixels.part(window)
    if behind is not None and _converted_by_hand(raster, behind, file):
        raster = replace(raster, doubt="its values are no longer those of its file")
    opened_masked = raster.pixels.dtype.kind == "f" and "dtype" in encoding
    if opened_masked or not (file.has_mask or file.rival_nodata):
        return raster
    if behind is None:
        message = f"The mask of {file.name} is left out, since the array is no longer on its grid"
        fix = "open it with masked=True, or give .mask(valid)"
        return raster.changed("mask", message, fix, lost_mask=True)
    if file.rival_nodata:
        raster = replace(raster, nodata=None, rival_nodata=file.rival_nodata)
    pixels = mapped(_with_voids_of, raster.pixels, behind)
    return replace(raster, pixels=pixels, has_mask=file.has_mask)


def _converted_by_hand(raster: Raster, behind: Source, file: Raster) -> bool:
    """Whether a scale or unit that is still to be applied may have been, judging by one row."""
    scale, offset, pixels = raster.scales[0], raster.offsets[0], raster.pixels
    vertical = raster.vertical.metres if raster.vertical else 1
    if pixels.bands > 1 or (scale, offset, metres_in(raster.unit) or vertical) == (1, 0, 1):
        return False
    for row in (pixels.height // 2, pixels.height // 4, pixels.height - 1, 0):
        window = Window(row, 0, row + 1, pixels.width)
        own = np.ma.masked_equal(pixels.read(window), 0).astype("f8") * scale + offset
        filed = behind.read(window).astype("f8") * file.scales[0] + file.offsets[0]
        differs = np.ma.compressed(abs(own - filed) > 1e-4 * abs(filed))
        if differs.size:
            return bool(differs.mean() > 0.5)
    return False


def _with_voids_of(block: Array, other: Array) -> Array:
    return with_voids(block, np.ma.getmaskarray(other))


def _window_in(file: Raster, part: Raster) -> Window | None:
    own, height, width = part.grid, part.pixels.height, part.pixels.width
    if own.rotated or file.grid.rotated or part.crs != file.crs:
        return None
    top = round((own.y - file.grid.y) / file.grid.y_per_row)
    left = round((own.x - file.grid.x) / file.grid.x_per_col)
    inside = 0 <= top <= file.pixels.height - height and 0 <= left <= file.pixels.width - width
    aligned = all(
        math.dist(own.at(col, row), file.grid.at(left + col, top + row))
        < SLACK * abs(own.x_per_col)
        for col, row in ((0, 0), (width, height))
    )
    return Window(top, left, top + height, left + width) if inside and aligned else None
