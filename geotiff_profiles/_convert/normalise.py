"""Changes that let a profile hold a raster, each of them told to the user."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._conformance.profile import Conventions
from .._errors import InputError
from .._fixes import NOTHING_LOST
from .._pixels.nodata import integer_range, number_text, stored_value
from .._pixels.source import Array, PixelSource
from .._pixels.views import map_values, map_windows, roll_columns, with_voids
from .._sources.raster import Raster, flip_to_north_up
from .voids import adapt_nodata, read_in_runs

_OPAQUE = 255
_NOISE = 0.01  # of a pixel, at the far corner
_BLACK_AND_WHITE = [[0, 0, 0], [0xFFFF] * 3]


def normalise_raster(raster: Raster, conventions: Conventions) -> Raster:
    for mend in (
        _unturned,
        flip_to_north_up,
        wrap_longitudes,
        _holdable_nodata,
        invert_white_is_zero,
        turn_alpha_into_mask,
    ):
        raster = mend(raster)
    return normalise_palette(raster, conventions.has_palettes)


def _unturned(raster: Raster) -> Raster:
    """Rotation terms that move no pixel measurably are rounding noise."""
    grid, pixels = raster.grid, raster.pixels
    noise = abs(grid.x_per_row) * pixels.height < _NOISE * abs(grid.x_per_col)
    if noise and abs(grid.y_per_col) * pixels.width < _NOISE * abs(grid.y_per_row):
        return replace(raster, grid=replace(grid, x_per_row=0.0, y_per_col=0.0))
    return raster


def wrap_longitudes(raster: Raster) -> Raster:
    grid, pixels = raster.grid, raster.pixels
    box = grid.box(pixels.height, pixels.width, centres=True)
    in_degrees = raster.crs.is_geographic and raster.crs.axis_info[0].unit_name.lower() == "degree"
    if not in_degrees or box.east <= 180 + _NOISE * grid.x_per_col:
        return raster
    if box.west < 180:
        return _rolled(raster, box.west)
    if box.east > 360:
        return raster
    message = f"Longitudes {box.west:g} to {box.east:g} were restated west of Greenwich"
    return raster.with_warning(
        "longitudes", message, NOTHING_LOST, grid=replace(grid, x=grid.x - 360)
    )


def _rolled(raster: Raster, west: float) -> Raster:
    """A grid around the whole Earth, such as from 0° to 360°, starts again at 180° W."""
    grid, pixels = raster.grid, raster.pixels
    if grid.rotated:
        return raster
    around = round(360 / grid.x_per_col)
    first = math.ceil((180 - west) / grid.x_per_col - _NOISE)
    if abs(around - 360 / grid.x_per_col) > _NOISE or not first < around <= pixels.width:
        return raster
    return raster.with_warning(
        "longitudes",
        "Longitudes beyond 180° were restated west of Greenwich, and their columns moved there",
        NOTHING_LOST,
        grid=grid.starting_at(0, first - around),
        pixels=roll_columns(pixels, first, around),
    )


def _holdable_nodata(raster: Raster) -> Raster:
    dtype = raster.pixels.dtype
    if raster.nodata is None or stored_value(raster.nodata, dtype) is not None:
        return raster
    message = f"The nodata {number_text(raster.nodata)} is left out, as {dtype} cannot hold it"
    return raster.with_warning("nodata", message, NOTHING_LOST, nodata=None)


def invert_white_is_zero(raster: Raster) -> Raster:
    pixels, colours = raster.pixels, raster.colours
    two_tone = raster.bits == 1 and pixels.bands == 1
    ends = colours[:2, :3].tolist() if two_tone and colours is not None else None
    if raster.white_is_zero or ends == _BLACK_AND_WHITE[::-1]:
        if pixels.dtype.kind != "u" or pixels.bands > 1:
            message = f"The source is WhiteIsZero; its {pixels.dtype} values are kept as they are"
            return raster.with_warning(
                "white-is-zero", message, "expect viewers to show it inverted"
            )
        white = 2**raster.bits - 1 if raster.bits else integer_range(pixels.dtype)[1]
        nodata = raster.nodata
        raster = raster.with_warning(
            "white-is-zero",
            "The source is WhiteIsZero, so its values were inverted to look the same",
            NOTHING_LOST,
            pixels=map_values(partial(np.subtract, pixels.dtype.type(white)), pixels),
            nodata=white - nodata if nodata is not None and nodata <= white else None,
            colours=None,
        )
    if two_tone and (raster.colours is None or ends == _BLACK_AND_WHITE):
        nodata = raster.nodata if raster.nodata in (0, 1) else None
        pixels = map_values(partial(as_type, bool), raster.pixels)
        return replace(raster, pixels=pixels, colours=None, nodata=nodata)
    return raster


def turn_alpha_into_mask(raster: Raster) -> Raster:
    if raster.alpha is None:
        return raster
    if _alpha_is_binary(raster.pixels):
        return raster.with_warning(
            "alpha",
            "The alpha band is only ever clear or opaque, so it became a transparency mask",
            NOTHING_LOST,
            pixels=map_windows(_alpha_as_voids, raster.pixels),
            has_mask=True,
            alpha=None,
        )
    return _premultiplying_told(raster) if raster.alpha == "straight" else raster


def _premultiplying_told(raster: Raster) -> Raster:
    message = "Partly transparent colours are multiplied by their opacity, as the profile requires"
    return raster.with_warning(
        "alpha", message, "keep the source, if you need the unmultiplied colours"
    )


def opaque_in(dtype: np.dtype[Any]) -> int:
    return 1 if dtype.kind == "f" else integer_range(dtype)[1]


def _alpha_is_binary(pixels: PixelSource) -> bool:
    full = opaque_in(pixels.dtype)
    seen: set[float] = set()
    for block in read_in_runs(pixels):
        alpha = np.ma.getdata(block)[:, :, -1]
        if (shown := alpha[alpha != 0]).size:
            seen |= {shown.min(), shown.max()}
        if len(seen) > 1 or not seen <= {_OPAQUE, full}:
            return False
    return True


def normalise_palette(raster: Raster, allowed: bool) -> Raster:
    colours, pixels = raster.colours, raster.pixels
    if colours is None:
        return raster
    size = 2 ** min(16, 8 * pixels.dtype.itemsize)
    table = np.zeros((max(size, len(colours)), 4), np.uint16)
    table[: len(colours)], table[len(colours) :, 3] = colours, _OPAQUE
    translucent = bool(((table[:, 3] > 0) & (table[:, 3] < _OPAQUE)).any())
    expand = translucent or not allowed
    void = table[:, 3] == 0
    if raster.nodata is not None and 0 <= raster.nodata < size:
        void[int(raster.nodata)] = False  # GDAL calls it clear, and it is void already
    if void.any():
        pixels = map_windows(partial(_clear_as_voids, void), pixels)
        raster = replace(raster, pixels=pixels, has_mask=True)
    if not expand:
        return replace(raster, colours=colours[:size])
    bytes_table = np.column_stack([table[:, :3] >> 8, table[:, 3]]).astype(np.uint8)
    raster = raster.with_warning(
        "palette",
        f"The palette was expanded to RGB{' with opacity' if translucent else ''}, and any voids "
        "became a mask",
        "keep the source, if you need its indices",
        pixels=map_values(partial(_look_up, bytes_table[:, : 3 + translucent]), pixels),
        colours=None,
        nodata=None,
        alpha="straight" if translucent else None,
    )
    return _premultiplying_told(raster) if translucent else raster


def cast_raster(raster: Raster, stored: np.dtype[Any]) -> Raster:
    """Data that is not heights, rounded to the type that the caller asked for."""
    pixels = raster.pixels
    if pixels.dtype == stored:
        return raster
    if raster.colours is not None or raster.alpha is not None:
        raise InputError(
            f"{raster.name} has a palette or opacity, which mean something only in {pixels.dtype}; "
            "leave out store_as."
        )
    raster = adapt_nodata(raster, stored)
    return replace(
        raster,
        pixels=map_windows(partial(_rounded, raster.name, stored, raster.nodata), pixels),
        notes=(*raster.notes, f"The {pixels.dtype} values are stored as {stored}"),
    )


def _rounded(name: str, stored: np.dtype[Any], nodata: float | None, block: Array) -> Array:
    values, void = np.ma.getdata(block), np.ma.getmask(block)
    if void is not np.ma.nomask:
        values = np.where(void, 0, values)
    if stored.kind == "f":
        most = float(np.finfo(stored).max)
        beyond = np.isfinite(values) & (np.abs(values.astype("f8", copy=False)) > most)
    else:
        values = np.rint(values.astype("f8")) if values.dtype.kind == "f" else values
        low, high = integer_range(stored)
        beyond = (values < np.int64(low)) | (values > np.int64(high))
    if beyond.any():
        raise InputError(
            f"{name} holds {number_text(values[beyond][0].item())}, which does not fit {stored}; "
            "choose a wider store_as or, if that is a void, say so with "
            f"gp.source(..., nodata={number_text(values[beyond][0].item())})."
        )
    rounded = values.astype(stored)
    if void is not np.ma.nomask and nodata is not None:
        rounded[void] = nodata
    return np.ma.MaskedArray(rounded, void) if isinstance(block, np.ma.MaskedArray) else rounded


def as_type(dtype: Any, block: Array) -> Array:
    return block.astype(dtype)


def _alpha_as_voids(block: Array) -> Array:
    return with_voids(block[:, :, :-1], np.ma.getdata(block)[:, :, -1:] == 0)


def _clear_as_voids(clear: Array, block: Array) -> Array:
    return with_voids(block, _look_up(clear, np.ma.getdata(block)))


def _look_up(table: Array, block: Array) -> Array:
    return np.take(table.reshape(len(table), -1), block[:, :, 0], axis=0)
