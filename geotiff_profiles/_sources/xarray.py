"""A raster from a rioxarray DataArray, which stays lazy.

An array may have been sliced, masked or scaled since it was read, and rioxarray leaves some facts
in the file. So its own coordinates and attributes are joined with the facts of the file that it
names, and a scale that may or may not have been applied is a doubt.
"""

import contextlib
import math
import os
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from pyproj import CRS

from .._errors import InputError, import_extra
from .._fixes import worded
from .._geo.crs import horizontal_with_shift, parse_crs
from .._geo.transformation import same_crs
from .._geo.units import metres_in
from .._marking.places import markings_in
from .._pixels.nodata import check_nodata_fits, stored_value
from .._pixels.source import Array, ArraySource, PixelSource, Window, as_pixel_source
from .._pixels.views import map_windows, mask_nodata, with_voids
from .doubts import Doubt
from .facts import BandFacts, SourceFacts
from .gdal import from_path
from .gdal_facts import read_dataset_facts, vertical_in_items, vertical_in_wkt, with_own_shift
from .gdal_library import gdal_name, gdal_settings, open_dataset
from .gdal_pixels import DatasetPool
from .overrides import SourceOverrides, pick_bands
from .raster import Raster, flip_to_north_up, no_crs_error, no_georeference_error
from .scaling import Scaling, unknown_scale
from .xarray_grid import SLACK, read_grid

_WARPED = re.compile(r"WarpedVRT\((.*)\)")


def from_data_array(overrides: SourceOverrides, pool: DatasetPool) -> Raster:
    array = _with_spatial_dims(overrides.source)
    name = "The DataArray" if array.name is None else f"The DataArray {array.name!r}"
    crs = _read_crs(array, name, overrides)
    others = [dim for dim in array.dims if dim not in (array.rio.y_dim, array.rio.x_dim)]
    if len(others) > 1:
        raise InputError(f"{name} has the dimensions {array.dims}; select down to (band, y, x).")
    count = array.sizes[others[0]] if others else 1
    picked = pick_bands(name, count, overrides.bands)
    path, file, file_shape = _read_file_facts(array, pool)
    numbers = _band_numbers(array, count, file)
    facts = _join_facts(array, name, crs, count, numbers, file)
    facts = replace(facts, grid=read_grid(array, name, crs, file_shape)).overridden(overrides)
    raster = Raster.from_facts(facts, _read_pixels(array, others, overrides, facts), picked)
    in_file = tuple(numbers[band - 1] for band in picked) if numbers else None
    raster = replace(raster, bands_in_file=(in_file, len(file.bands)) if in_file and file else None)
    raster = _with_voids(raster, array, overrides)
    if overrides.alpha and len(picked) > 1:
        raster = replace(raster, alpha="straight")
    if path and file is None:
        message = f"The array's file, {path}, cannot be read, so only its attributes are carried"
        return raster.with_warning("file", message, "keep the file until then, or give its marking")
    if path and in_file:
        with contextlib.suppress(InputError):  # a file that is not placed has no mask to align
            stored = from_path(replace(overrides, source=path, unit=None, bands=in_file), pool)
            raster, stored = flip_to_north_up(raster), flip_to_north_up(stored)
            raster = _with_what_the_array_drops(raster, stored, array.encoding)
            return _with_sidecar_doubts(raster, stored, array.encoding, overrides)
    return raster


def _with_spatial_dims(array: Any) -> Any:
    """Tells rioxarray of dimensions that have the usual names of latitude and longitude."""
    errors = import_extra("rioxarray.exceptions", "convert")
    with contextlib.suppress(errors.RioXarrayError):
        _ = array.rio.y_dim, array.rio.x_dim
        return array
    by_name = {str(dim).lower(): dim for dim in array.dims}
    for y_name, x_name in (("lat", "lon"), ("latitude", "longitude")):
        if y_name in by_name and x_name in by_name:
            return array.rename({by_name[y_name]: "y", by_name[x_name]: "x"})
    return array


def _read_crs(array: Any, name: str, overrides: SourceOverrides) -> CRS:
    errors = import_extra("rioxarray.exceptions", "convert")
    try:
        _ = array.rio.y_dim, array.rio.x_dim
        if overrides.crs is not None:
            return overrides.crs
        if array.rio.crs is not None:
            return parse_crs(array.rio.crs.to_wkt(version="WKT2_2019"))
        if array.rio.get_gcps():
            raise no_georeference_error(name, "a CRS", has_points=True)
    except errors.RioXarrayError as error:
        raise InputError(f"{name} cannot be placed. {error}") from None
    raise no_crs_error(name)


def _read_pixels(
    array: Any, band_dims: list[Any], overrides: SourceOverrides, facts: SourceFacts
) -> PixelSource:
    variable = array.variable.transpose(*band_dims, array.rio.y_dim, array.rio.x_dim)
    if band_dims and overrides.bands:
        variable = variable[[band - 1 for band in overrides.bands]]
    data = variable if variable.chunks is None else variable.data
    pixels = as_pixel_source(data, facts.name, bands_first=True)
    if isinstance(pixels, ArraySource) and not getattr(variable, "_in_memory", False):
        pixels.file_stamps = facts.stamps
    return pixels


def _join_facts(
    array: Any, name: str, crs: CRS, count: int, numbers: list[int] | None, file: SourceFacts | None
) -> SourceFacts:
    """What the array says, over what its file does. `numbers` are its bands' in that file."""
    items = {str(key): value for key, value in array.attrs.items() if isinstance(value, str)}
    vertical = vertical_in_wkt(crs.srs) or vertical_in_items(items)
    bands = []
    for index in range(count):
        number = numbers[index] if numbers else None
        band = file.bands[(number or 1) - 1] if file and file.bands else BandFacts()
        band = replace(band, scaling=_read_scaling(array, number, index, count, file))
        bands.append(band.with_vertical_crs(vertical, name) if vertical else band)
    facts, horizontal = file or SourceFacts(name), horizontal_with_shift(crs)
    horizontal = with_own_shift(horizontal, [facts.crs]) or horizontal
    if facts.crs is None or not same_crs(facts.crs, horizontal):  # the caller has given it one
        facts = facts.without_doubts("crs")
    return replace(
        facts,
        name=name,
        crs=horizontal,
        bands=tuple(bands),
        items=items,
        markings=(*facts.markings, *markings_in(name, (), {}, items.items())),
        doubts=tuple(
            doubt for doubt in facts.doubts if doubt.fact != "position" or not doubt.grave
        ),
        all_on_disk=False,
    )


def _read_file_facts(
    array: Any, pool: DatasetPool
) -> tuple[str, SourceFacts | None, tuple[int, int] | None]:
    """The path, facts and shape of the file that the array was read from, where they are known."""
    path = array.encoding.get("source")
    if not isinstance(path, str):
        return "", None, None
    warped = _WARPED.fullmatch(path)
    path = warped[1] if warped else path
    name = gdal_name(path)
    with gdal_settings(name, pool.options):
        try:
            dataset = open_dataset(name)
        except InputError:  # xarray reads formats that GDAL does not, and keeps all they say
            return "" if os.path.exists(path) else path, None, None
        with dataset:
            return (
                path,
                read_dataset_facts(dataset, pool.options),
                None if warped or not dataset.count else dataset.shape,
            )


def _band_numbers(array: Any, count: int, file: SourceFacts | None) -> list[int] | None:
    """Which bands of its file the array holds, if that is known."""
    in_file = len(file.bands) if file else math.inf
    if "band" not in array.coords:
        return [1] if count == in_file == 1 else None
    numbers = np.ravel(array["band"]).tolist()
    known = len(numbers) == count and all(type(n) is int and 1 <= n <= in_file for n in numbers)
    return numbers if known else None


def _read_scaling(
    array: Any, number: int | None, index: int, count: int, file: SourceFacts | None
) -> Scaling:
    """Of the band at `index` in the array, which was band `number` of its file."""
    stated = _scaling_in_attributes(array.attrs, number, index, count)
    encoding = array.encoding
    was_applied = (encoding.get("scale_factor", 1), encoding.get("add_offset", 0)) != (1, 0)
    was_applied = was_applied or "scales" in encoding or "offsets" in encoding
    if file is None or not file.bands:
        if file is None and not was_applied and _may_have_lost_its_scale(array, stated):
            return _in_doubt(stated, "it no longer names the file that it was read from")
        return stated
    in_file = file.bands[(number or 1) - 1].scaling
    if not (stated.scaled or was_applied):
        if number or len({band.scaling for band in file.bands}) == 1:
            stated = replace(stated, scale=in_file.scale, offset=in_file.offset)
        elif "scale_factor" not in array.attrs | encoding:
            stated = _in_doubt(stated, "it does not say which band of its file it is")
    # GDAL reports "metre" even where the file's keys say feet.
    if in_file.unit and (stated.unit == "metre" or (number and not stated.unit)):
        stated = replace(stated, unit=in_file.unit)
    return replace(stated, vertical=in_file.vertical, doubt=stated.doubt or in_file.doubt)


def _scaling_in_attributes(
    attributes: Mapping[str, Any], number: int | None, index: int, count: int
) -> Scaling:
    by_band = {
        "scales": attributes.get("scales", attributes.get("scale_factor", 1.0)),
        "offsets": attributes.get("offsets", attributes.get("add_offset", 0.0)),
        "units": attributes.get("units", ""),
    }
    picked, doubt = [], None
    for what, attribute in by_band.items():
        values = np.ravel(attribute).tolist()
        if len(set(values)) == 1:
            picked.append(values[0])
        elif (number <= len(values)) if number else (len(values) == count):
            picked.append(values[number - 1 if number else index])
        else:
            picked.append(values[0])
            reason = f"its bands had different {what}, and it does not say which it is"
            doubt = doubt or unknown_scale(reason)
    scale, offset, unit = picked
    return Scaling(float(scale), float(offset), unit if isinstance(unit, str) else "", doubt=doubt)


def _in_doubt(scaling: Scaling, reason: str) -> Scaling:
    return replace(scaling, doubt=scaling.doubt or unknown_scale(reason))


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


def _with_voids(raster: Raster, array: Any, overrides: SourceOverrides) -> Raster:
    dtype = raster.pixels.dtype
    if overrides.nodata is not None:
        values = check_nodata_fits(raster.name, overrides.nodata, dtype)
    else:
        own = [array.rio.nodata, *np.ravel(array.attrs.get("missing_value", []))]
        values = tuple(float(value) for value in own if isinstance(value, int | float | np.number))
    held = tuple(value for value in values if stored_value(value, dtype) is not None)
    colour = raster.pixels.bands == 3 and dtype == np.uint8
    return replace(
        raster,
        pixels=mask_nodata(raster.pixels, held, colour),
        nodata=values[0] if values else None,
        void_values=held,
        colour=colour,
    )


def _with_what_the_array_drops(raster: Raster, file: Raster, encoding: Mapping[str, Any]) -> Raster:
    if raster.pixels.dtype == file.pixels.dtype:
        meaning = ("colours", "alpha", "bits", "white_is_zero")
        raster = replace(raster, **{field: getattr(file, field) for field in meaning})
        of_alpha = [finding for finding in file.findings if finding.rule == "convert.alpha"]
        raster = replace(raster, findings=(*raster.findings, *of_alpha))
    window = _window_in(file, raster)
    behind = None if window is None else file.pixels.part(window)
    if behind is not None and _converted_by_hand(raster, behind, file):
        if raster.unit_given:  # which takes the place of a scale that is in doubt
            raster = replace(raster, scales=(1.0,), offsets=(0.0,))
        else:
            doubt = unknown_scale("its values are no longer those of its file")
            raster = replace(raster, height_doubt=doubt)
    opened_masked = raster.pixels.dtype.kind == "f" and "dtype" in encoding
    bands_differ = file.nodata is None and bool(file.void_values)
    if opened_masked or not (file.has_mask or bands_differ):
        return raster
    if behind is None:
        message = f"The mask of {file.name} is left out, since the array is no longer on its grid"
        fix = "open it with masked=True" + worded(", or give .mask(valid)")
        doubt = Doubt("mask", "it is no longer on the grid of its file's mask", grave=True)
        return raster.with_warning("mask", message, fix, height_doubt=doubt)
    if bands_differ:
        raster = replace(raster, nodata=None, void_values=file.void_values)
    pixels = map_windows(_with_voids_of, raster.pixels, behind)
    return replace(raster, pixels=pixels, has_mask=file.has_mask)


def _with_sidecar_doubts(
    raster: Raster, file: Raster, encoding: Mapping[str, Any], overrides: SourceOverrides
) -> Raster:
    """GDAL's settings may have hidden an .aux.xml file when the array was opened."""
    if not any(name.lower().endswith(".aux.xml") for name in file.files):
        return raster
    doubts = list(raster.doubts)
    same_pixels = math.isclose(raster.grid.x_per_col, file.grid.x_per_col)
    if same_pixels and raster.crs == file.crs and _window_in(file, raster) is None:
        reason = "it is not where the .aux.xml file of its file puts it"
        doubts.append(Doubt("position", reason, "give the file's path, if that file is right"))
    knows_of_voids = raster.void_values or encoding.get("_FillValue") is not None
    if file.void_values and not knows_of_voids and overrides.nodata is None:
        reason = f"it has none, but its file has {file.void_values[0]:g}, which is taken"
        doubts.append(Doubt("nodata", reason))
        pixels = mask_nodata(raster.pixels, file.void_values, raster.colour)
        raster = replace(raster, pixels=pixels, nodata=file.nodata, void_values=file.void_values)
    return replace(raster, doubts=tuple(doubts))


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
