"""A raster from a rioxarray DataArray, which stays lazy."""

import contextlib
import math
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from pyproj import CRS

from .._errors import InputError, import_extra
from .._geo.crs import split_crs
from .._geo.grid import Grid
from .._geo.units import metres_in
from .._marking.places import markings_in
from .._pixels.nodata import check_nodata_fits, stored_value
from .._pixels.source import Array, PixelSource, Window, as_pixel_source
from .._pixels.views import map_windows, mask_nodata, with_voids
from .gdal import from_path, with_origins
from .gdal_files import (
    DatasetFacts,
    crs_of,
    horizontal_in,
    read_dataset_facts,
    vertical_in_items,
    vertical_in_wkt,
)
from .gdal_pixels import DatasetPool, gdal_settings, open_dataset
from .overrides import SourceOverrides, pick_bands
from .raster import Raster, flip_to_north_up, no_georeference_error
from .scaling import Scaling
from .virtual_files import gdal_name

_WARPED = re.compile(r"WarpedVRT\((.*)\)")


def from_data_array(given: SourceOverrides, pool: DatasetPool) -> Raster:
    errors, array = import_extra("rioxarray.exceptions", "convert"), given.source
    name = f"The DataArray{'' if array.name is None else f' {array.name!r}'}"
    try:
        rio = array.rio
        y, x = rio.y_dim, rio.x_dim
        if given.crs is None and rio.crs is None:
            raise no_georeference_error(name, "a CRS", has_points=bool(rio.get_gcps()))
        crs = given.crs or crs_of(rio.crs.to_wkt(version="WKT2_2019"))
    except errors.RioXarrayError as error:
        raise InputError(f"{name} cannot be placed. {error}") from None
    others = [dim for dim in array.dims if dim not in (y, x)]
    if len(others) > 1:
        raise InputError(f"{name} has the dimensions {array.dims}; select down to (band, y, x).")
    count = array.sizes[others[0]] if others else 1
    picked = [band - 1 for band in pick_bands(name, count, given.bands)]
    variable = array.variable.transpose(*others, y, x)
    if others and given.bands:
        variable = variable[picked]
    pixels = as_pixel_source(
        variable if variable.chunks is None else variable.data,
        name,
        bands_first=True,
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
        raster = raster.with_vertical_crs(vertical, name)
    raster = _with_voids(raster, array, given)
    if path and origins is None:
        message = f"The array's file, {path}, cannot be read, so only its attributes are carried"
        return raster.with_warning("file", message, "keep the file until then, or give its marking")
    if path and numbers:
        with contextlib.suppress(InputError):  # a file that is not placed has no mask to align
            file = from_path(
                SourceOverrides(path, given.crs, given.nodata, bands=tuple(numbers)), pool
            )
            return _with_what_the_array_drops(
                flip_to_north_up(raster), flip_to_north_up(file), array.encoding
            )
    return raster


def _file_of(array: Any) -> tuple[str, DatasetFacts | None, tuple[int, int] | None]:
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
            return (
                path,
                read_dataset_facts(dataset),
                None if warped or not dataset.count else dataset.shape,
            )


def _band_numbers(array: Any, count: int, origins: DatasetFacts | None) -> list[int] | None:
    """Which bands of its file the array holds, if that is known."""
    in_file = len(origins.bands) if origins else math.inf
    if "band" not in array.coords:
        return [1] if count == in_file == 1 else None
    numbers = np.ravel(array["band"]).tolist()
    known = len(numbers) == count and all(type(n) is int and 1 <= n <= in_file for n in numbers)
    return numbers if known else None


def _scaling(
    array: Any, number: int | None, index: int, count: int, origins: DatasetFacts | None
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


def _with_voids(raster: Raster, array: Any, given: SourceOverrides) -> Raster:
    dtype = raster.pixels.dtype
    if given.nodata is not None:
        values = check_nodata_fits(raster.name, given.nodata, dtype)
    else:
        own = [array.rio.nodata, *np.ravel(array.attrs.get("missing_value", []))]
        values = tuple(float(value) for value in own if isinstance(value, int | float | np.number))
    held = tuple(value for value in values if stored_value(value, dtype) is not None)
    pixels = mask_nodata(raster.pixels, held)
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
        return raster.with_warning("mask", message, fix, lost_mask=True)
    if file.rival_nodata:
        raster = replace(raster, nodata=None, rival_nodata=file.rival_nodata)
    pixels = map_windows(_with_voids_of, raster.pixels, behind)
    return replace(raster, pixels=pixels, has_mask=file.has_mask)


def _converted_by_hand(raster: Raster, behind: PixelSource, file: Raster) -> bool:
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


SLACK = 0.05  # of a pixel
_FARTHEST = 1e8  # metres from a projection's origin


def grid_of(array: Any, name: str, crs: CRS, file_shape: tuple[int, int] | None) -> Grid:
    """`file_shape` is that of the file that it was read from, if that is known."""
    rio, stored = array.rio, _stored_grid(array)
    x, y = rio.x_dim, rio.y_dim
    turned = stored is not None and stored.rotated
    if (turned or x not in array.coords) and all(
        key in array.coords and set(array[key].dims) == {x, y} for key in ("xc", "yc")
    ):
        return _rotated_grid(array["xc"].transpose(y, x), array["yc"].transpose(y, x), name)
    if turned or x not in array.coords or y not in array.coords:
        if stored is None:
            raise no_georeference_error(name, "coordinates", has_points=bool(rio.get_gcps()))
        if file_shape not in (None, (array.sizes[y], array.sizes[x])):
            raise InputError(
                f"{name} is a part of its file, and has no coordinates to say which; open it with "
                "parse_coordinates=True."
            )
        return stored
    left, across = _axis(array[x], name, crs, (stored.x, stored.x_per_col) if stored else None)
    top, down = _axis(array[y], name, crs, (stored.y, stored.y_per_row) if stored else None)
    return Grid(left, top, across, down)


def _stored_grid(array: Any) -> Grid | None:
    mapping = array.coords.get(array.rio.grid_mapping)
    text = None if mapping is None else mapping.attrs.get("GeoTransform")
    try:
        if text is None:
            a, b, c, d, e, f = map(float, array.attrs["transform"][:6])
        else:
            c, a, b, f, d, e = map(float, text.split() if isinstance(text, str) else text)
    except (KeyError, TypeError, ValueError):
        return None
    useless = (a, b, c, d, e, f) == (1, 0, 0, 0, 1, 0) or a * e == b * d
    return None if useless else Grid(c, f, a, e, x_per_row=b, y_per_col=d)


def _axis(
    coordinate: Any, name: str, crs: CRS, stored: tuple[float, float] | None
) -> tuple[float, float]:
    """The outer edge of the first pixel, and the step."""
    values = np.asarray(coordinate.values)
    if values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        raise InputError(f"The {coordinate.name} of {name} is not all numbers; mend it.")
    factor = _to_units_of(crs, coordinate, name)
    centres, index = values.astype("f8") * factor, np.arange(len(values)) + 0.5
    if len(values) == 1:
        if stored is None:
            raise no_georeference_error(
                name, f"a second {coordinate.name}, to give the size of a pixel"
            )
        return float(centres[0] - stored[1] / 2), stored[1]

    def error(start: float, step: float) -> float:
        return float(np.abs(start + index * step - centres).max())

    step = float(centres[-1] - centres[0]) / (len(values) - 1)
    start = float(centres[0] - step / 2)
    noise, narrow = 0.0, values.astype("f4")
    if (narrow == values).all() and (values.dtype == narrow.dtype or error(start, step)):
        noise = float(np.spacing(np.abs(narrow).max())) * factor
        step, shift = np.polyfit(index, centres - start, 1).tolist()
        start += shift
    if not step or error(start, step) > SLACK * abs(step) + 0.75 * noise:
        raise InputError(
            f"{name} has unevenly spaced coordinates; interpolate it to a regular grid."
        )
    # Of the grids that give these coordinates to within their rounding, the simplest is meant.
    allowed = max(error(start, step), 0.51 * noise, 1e-6 * abs(step))
    simpler = (grid for grid in _simpler(start, step, stored) if error(*grid) <= allowed)
    return next(simpler, (float(start), float(step)))


def _simpler(
    start: float, step: float, stored: tuple[float, float] | None
) -> Iterator[tuple[float, float]]:
    if stored is not None and (stride := round(step / stored[1])):
        halves = round(2 * (start - stored[0]) / stored[1])
        yield stored[0] + halves / 2 * stored[1], stride * stored[1]
    steps = [float(f"{step:.{digits}g}") for digits in range(1, 7)]
    for size in (*steps[:3], *([1 / round(1 / step)] if abs(step) < 1 else []), *steps[3:]):
        yield round(round(2 * start / size) * size / 2, 12), size
        yield float(start), size


def _to_units_of(crs: CRS, coordinate: Any, name: str) -> float:
    unit = str(coordinate.attrs.get("units", "")).strip()
    own = crs.axis_info[0].unit_conversion_factor
    size: float | None
    if unit.lower() in ("", "unknown"):
        return 1.0
    if unit.lower().startswith(("deg", "°", "decimal", "arc_deg")):
        size = math.radians(1) if crs.is_geographic else None
    elif unit.lower() in ("rad", "radian", "radians"):
        size = 1.0 if crs.is_geographic else crs.to_cf().get("perspective_point_height")
    else:
        size = None if crs.is_geographic else metres_in(unit)
    if size is not None and math.isclose(size, own, rel_tol=1e-5):
        return 1.0
    # Arithmetic keeps attributes, so converted coordinates may still name their former unit.
    if size is None or size * float(np.abs(coordinate.values).max()) > _FARTHEST:
        raise InputError(
            f"The {coordinate.name} of {name} is said to be in {unit!r}, which cannot be so in "
            f"{crs.name}; mend its units attribute, or give the right CRS, as in "
            "gp.source(..., crs='EPSG:4326')."
        )
    return float(size / own)


def _rotated_grid(xs: Any, ys: Any, name: str) -> Grid:
    height, width = xs.shape
    edges = [np.s_[0, :], np.s_[:, 0], np.s_[-1, :], np.s_[:, -1]]
    top, left, bottom, right = (
        np.asarray(xs[edge], "f8") + 1j * np.asarray(ys[edge], "f8") for edge in edges
    )
    if min(height, width) > 1:
        across, down = (top[-1] - top[0]) / (width - 1), (left[-1] - left[0]) / (height - 1)
        if _even((top, bottom), across) and _even((left, right), down):
            x, y = (corner := top[0] - (across + down) / 2).real, corner.imag
            terms = {"x_per_row": float(down.real), "y_per_col": float(across.imag)}
            return Grid(float(x), float(y), float(across.real), float(down.imag), False, **terms)
    raise InputError(
        f"The xc and yc of {name} do not make a regular grid; interpolate it to one, or take a "
        "plain slice of at least two rows and columns."
    )


def _even(lines: tuple[Array, ...], step: complex) -> bool:
    return all(
        np.abs(line - line[0] - np.arange(len(line)) * step).max() < SLACK * abs(step)
        for line in lines
    )
