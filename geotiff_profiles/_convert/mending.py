"""Changes that let a profile hold a raster, each of them told to the user."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._conformance.profile import Conventions
from .._pixels.nodata import as_stored, equal_to, integer_range, number_text
from .._pixels.segments import WINDOW_BYTES, windows
from .._pixels.source import Array, Source, Window
from .._pixels.views import flipped, mapped
from .raster import NOTHING_LOST, Raster

_OPAQUE = 255
_BLACK_AND_WHITE = [[0, 0, 0], [0xFFFF] * 3]


def mended(raster: Raster, conventions: Conventions) -> Raster:
    for mend in (_north_up, _within_180, _holdable_nodata, _black_is_zero, _alpha_as_mask):
        raster = mend(raster)
    return _palette(raster, conventions.has_palettes)


def _north_up(raster: Raster) -> Raster:
    grid, pixels = raster.grid, raster.pixels
    rows, cols = grid.y_per_row > 0, grid.x_per_col < 0
    if grid.rotated or not (rows or cols):
        return raster
    grid = grid.starting_at(pixels.height * rows, pixels.width * cols)
    return raster.changed(
        "flipped",
        f"The source's {'rows run north' if rows else 'columns run west'}, so it was flipped",
        NOTHING_LOST,
        grid=replace(grid, x_per_col=abs(grid.x_per_col), y_per_row=-abs(grid.y_per_row)),
        pixels=flipped(pixels, rows, cols),
        valid=raster.valid and flipped(raster.valid, rows, cols),
    )


def _within_180(raster: Raster) -> Raster:
    box = raster.grid.box(raster.pixels.height, raster.pixels.width, centres=True)
    if not (raster.crs.is_geographic and 180 <= box.west < box.east <= 360):
        return raster
    message = f"Longitudes {box.west:g} to {box.east:g} were restated west of Greenwich"
    grid = replace(raster.grid, x=raster.grid.x - 360)
    return raster.changed("longitudes", message, NOTHING_LOST, grid=grid)


def _holdable_nodata(raster: Raster) -> Raster:
    dtype = raster.pixels.dtype
    if raster.nodata is None or as_stored(raster.nodata, dtype) is not None:
        return raster
    message = f"The nodata {number_text(raster.nodata)} is left out, as {dtype} cannot hold it"
    return raster.changed("nodata", message, NOTHING_LOST, nodata=None)


def _black_is_zero(raster: Raster) -> Raster:
    pixels, colours = raster.pixels, raster.colours
    two_tone = raster.bits == 1 and pixels.bands == 1
    ends = colours[:2, :3].tolist() if two_tone and colours is not None else None
    if raster.white_is_zero or ends == _BLACK_AND_WHITE[::-1]:
        if pixels.dtype.kind != "u" or pixels.bands > 1:
            message = f"The source is WhiteIsZero; its {pixels.dtype} values are kept as they are"
            return raster.changed("white-is-zero", message, "expect viewers to show it inverted")
        white = 2**raster.bits - 1 if raster.bits else integer_range(pixels.dtype)[1]
        nodata = raster.nodata
        raster = raster.changed(
            "white-is-zero",
            "The source is WhiteIsZero, so its values were inverted to look the same",
            NOTHING_LOST,
            pixels=mapped(partial(np.subtract, pixels.dtype.type(white)), pixels),
            nodata=white - nodata if nodata is not None and nodata <= white else None,
            colours=None,
        )
    if two_tone and (raster.colours is None or ends == _BLACK_AND_WHITE):
        nodata = raster.nodata if raster.nodata in (0, 1) else None
        pixels = mapped(partial(as_type, bool), raster.pixels)
        return replace(raster, pixels=pixels, colours=None, nodata=nodata)
    return raster


def _alpha_as_mask(raster: Raster) -> Raster:
    if raster.alpha is None:
        return raster
    if _alpha_is_binary(raster.pixels):
        return raster.changed(
            "alpha",
            "The alpha band is only ever clear or opaque, so it became a transparency mask",
            NOTHING_LOST,
            pixels=mapped(_without_alpha, raster.pixels),
            valid=_both(raster.valid, mapped(_opaque, raster.pixels)),
            alpha=None,
        )
    return _premultiplying_told(raster) if raster.alpha == "straight" else raster


def _premultiplying_told(raster: Raster) -> Raster:
    message = "Partly transparent colours are multiplied by their opacity, as the profile requires"
    return raster.changed("alpha", message, "keep the source, if you need the unmultiplied colours")


def _alpha_is_binary(pixels: Source) -> bool:
    full = 1 if pixels.dtype.kind == "f" else integer_range(pixels.dtype)[1]
    rows = max(1, 4 * WINDOW_BYTES // (pixels.width * pixels.bands))
    seen: set[float] = set()
    for window in windows(Window(0, 0, pixels.height, pixels.width), (rows, pixels.width)):
        alpha = pixels.read(window)[:, :, -1]
        if (shown := alpha[alpha != 0]).size:
            seen |= {shown.min(), shown.max()}
        if len(seen) > 1 or not seen <= {_OPAQUE, full}:
            return False
    return True


def _palette(raster: Raster, allowed: bool) -> Raster:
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
        void[int(raster.nodata)] = expand  # as a colour, it could no longer be told from others
    if void.any():
        raster = replace(
            raster, valid=_both(raster.valid, mapped(partial(_look_up, ~void), pixels))
        )
    if not expand:
        return replace(raster, colours=colours[:size])
    bytes_table = np.column_stack([table[:, :3] >> 8, table[:, 3]]).astype(np.uint8)
    raster = raster.changed(
        "palette",
        f"The palette was expanded to RGB{' with opacity' if translucent else ''}, and any voids "
        "became a mask",
        "keep the source, if you need its indices",
        pixels=mapped(partial(_look_up, bytes_table[:, : 3 + translucent]), pixels),
        colours=None,
        nodata=None,
        alpha="straight" if translucent else None,
    )
    return _premultiplying_told(raster) if translucent else raster


def with_one_kind_of_void(raster: Raster, conventions: Conventions) -> Raster:
    allowed, nodata = conventions.nodata_beside_mask, raster.nodata
    if raster.valid is None or nodata is None or allowed is None or nodata == allowed:
        return raster
    return raster.changed(
        "nodata",
        f"Pixels of the nodata {number_text(nodata)} joined the mask, as the two may not coexist",
        NOTHING_LOST,
        valid=_both(raster.valid, mapped(partial(_differs, nodata), raster.pixels)),
        nodata=None,
    )


def in_metres(raster: Raster, scale: float, offset: float) -> Source:
    return mapped(partial(_metres, scale, offset, raster.nodata), raster.pixels)


def _both(first: Source | None, second: Source) -> Source:
    return second if first is None else mapped(np.logical_and, first, second)


def as_type(dtype: Any, block: Array) -> Array:
    return block.astype(dtype)


def _without_alpha(block: Array) -> Array:
    return block[:, :, :-1]


def _opaque(block: Array) -> Array:
    opaque: Array = block[:, :, -1:] != 0
    return opaque


def _differs(nodata: float, block: Array) -> Array:
    return np.asarray(~equal_to(block, nodata).all(axis=2, keepdims=True))


def _look_up(table: Array, block: Array) -> Array:
    return np.take(table.reshape(len(table), -1), block[:, :, 0], axis=0)


def _metres(scale: float, offset: float, nodata: float | None, block: Array) -> Array:
    metres = block.astype(np.float64) * scale + offset
    return metres if nodata is None else np.where(equal_to(block, nodata), np.nan, metres)
