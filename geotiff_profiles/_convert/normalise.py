"""Changes a raster so that a profile can hold it, and adds a warning for each change.

The grid becomes north-up, with longitudes up to 180°. WhiteIsZero is inverted, an alpha band that
is only clear or opaque becomes a mask, and a palette is expanded where the profile has none.
Nothing here resamples.
"""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._conformance.profile import Conventions
from .._errors import InputError
from .._fixes import NOTHING_LOST, Fix, worded
from .._iso.contents import is_a_quality_mask
from .._iso.record import read_record
from .._options import SOURCE_ALPHA
from .._pixels.nodata import integer_range, number_text, stored_value
from .._pixels.scanning import read_in_runs
from .._pixels.source import Array, PixelSource
from .._pixels.views import map_values, map_windows, roll_columns, with_voids
from .._sources.raster import Raster, flip_to_north_up
from .._tiff.ifd import embedded_documents
from .._xml import documents as xml

_OPAQUE = 255
_NOISE = 0.01  # of a pixel, at the far corner
_BLACK_AND_WHITE = [[0, 0, 0], [0xFFFF] * 3]


def normalise_raster(raster: Raster, conventions: Conventions) -> Raster:
    """Makes every change that a profile with these conventions needs."""
    raster = _drop_rotation_noise(raster)
    raster = flip_to_north_up(raster)
    raster = wrap_longitudes(raster)
    raster = _drop_impossible_nodata(raster)
    raster = invert_white_is_zero(raster)
    raster = turn_alpha_into_mask(raster)
    return normalise_palette(raster, conventions.has_palettes)


def _drop_rotation_noise(raster: Raster) -> Raster:
    """Zeroes rotation terms that move no pixel measurably, since they are rounding noise."""
    grid, pixels = raster.grid, raster.pixels
    x_is_noise = abs(grid.x_per_row) * pixels.height < _NOISE * abs(grid.x_per_col)
    y_is_noise = abs(grid.y_per_col) * pixels.width < _NOISE * abs(grid.y_per_row)
    if x_is_noise and y_is_noise:
        return replace(raster, grid=replace(grid, x_per_row=0.0, y_per_col=0.0))
    return raster


def wrap_longitudes(raster: Raster) -> Raster:
    """Restates longitudes between 180° and 360° as west of Greenwich."""
    grid, pixels = raster.grid, raster.pixels
    box = grid.box(pixels.height, pixels.width, centres=True)
    in_degrees = raster.crs.is_geographic and raster.crs.axis_info[0].unit_name.lower() == "degree"
    if not in_degrees or box.east <= 180 + _NOISE * grid.x_per_col:
        return raster
    if box.west < 180:
        return _roll_to_antimeridian(raster, box.west)
    if box.east > 360:
        return raster
    message = f"Longitudes {box.west:g} to {box.east:g} were restated west of Greenwich"
    return raster.with_warning(
        "longitudes", message, NOTHING_LOST, grid=replace(grid, x=grid.x - 360)
    )


def _roll_to_antimeridian(raster: Raster, west: float) -> Raster:
    """Makes a grid around the whole Earth, such as from 0° to 360°, start at 180° W."""
    grid, pixels = raster.grid, raster.pixels
    if grid.rotated:
        return raster
    cols_per_turn = round(360 / grid.x_per_col)
    first_col = math.ceil((180 - west) / grid.x_per_col - _NOISE)
    if (
        abs(cols_per_turn - 360 / grid.x_per_col) > _NOISE
        or not first_col < cols_per_turn <= pixels.width
    ):
        return raster
    return raster.with_warning(
        "longitudes",
        "Longitudes beyond 180° were restated west of Greenwich, and their columns moved there",
        NOTHING_LOST,
        grid=grid.starting_at(0, first_col - cols_per_turn),
        pixels=roll_columns(pixels, first_col, cols_per_turn),
    )


def _drop_impossible_nodata(raster: Raster) -> Raster:
    dtype = raster.pixels.dtype
    if raster.nodata is None or stored_value(raster.nodata, dtype) is not None:
        return raster
    message = f"The nodata {number_text(raster.nodata)} is left out, as {dtype} cannot hold it"
    return raster.with_warning("nodata", message, NOTHING_LOST, nodata=None)


def invert_white_is_zero(raster: Raster) -> Raster:
    """Inverts a WhiteIsZero image, and turns a 1-bit black and white image into booleans."""
    pixels, colours = raster.pixels, raster.colours
    bilevel = raster.bits == 1 and pixels.bands == 1
    two_colours = colours[:2, :3].tolist() if bilevel and colours is not None else None
    if raster.white_is_zero or two_colours == _BLACK_AND_WHITE[::-1]:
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
    if bilevel and (raster.colours is None or two_colours == _BLACK_AND_WHITE):
        nodata = raster.nodata if raster.nodata in (0, 1) else None
        pixels = map_values(partial(as_type, bool), raster.pixels)
        return replace(raster, pixels=pixels, colours=None, nodata=nodata)
    return raster


def turn_alpha_into_mask(raster: Raster) -> Raster:
    """Replaces an alpha band with a mask, if it is only ever clear or opaque."""
    if raster.alpha is None:
        return raster
    if _alpha_is_binary(raster.pixels):
        return raster.with_warning(
            "alpha",
            "The alpha band is only ever clear or opaque, so it became a transparency mask",
            NOTHING_LOST,
            pixels=map_windows(_mask_by_alpha, raster.pixels),
            has_mask=True,
            alpha=None,
        )
    return _warn_of_premultiplying(raster) if raster.alpha == "straight" else raster


def _warn_of_premultiplying(raster: Raster) -> Raster:
    message = "Partly transparent colours are multiplied by their opacity, as the profile requires"
    fix = "keep the source, if you need the unmultiplied colours"
    if raster.colours is None:
        fix += Fix("; if the last band is data, say so with ", SOURCE_ALPHA(worded("False", "no")))
    return raster.with_warning("alpha", message, fix)


def opaque_in(dtype: np.dtype[Any]) -> int:
    """The value of full opacity in a sample type."""
    return 1 if dtype.kind == "f" else integer_range(dtype)[1]


def _alpha_is_binary(pixels: PixelSource) -> bool:
    """Whether the last band holds only zero and one value for opaque. It may read all pixels."""
    full = opaque_in(pixels.dtype)
    opacities: set[float] = set()
    for block in read_in_runs(pixels):
        alpha = np.ma.getdata(block)[:, :, -1]
        if (visible := alpha[alpha != 0]).size:
            opacities |= {visible.min(), visible.max()}
        if len(opacities) > 1 or not opacities <= {_OPAQUE, full}:
            return False
    return True


def normalise_palette(raster: Raster, allowed: bool) -> Raster:
    """Makes clear colours void, and expands a palette that is translucent or not `allowed`."""
    colours, pixels = raster.colours, raster.pixels
    if colours is None:
        return raster
    size = 2 ** min(16, 8 * pixels.dtype.itemsize)
    table = np.zeros((max(size, len(colours)), 4), np.uint16)
    table[: len(colours)] = colours
    table[len(colours) :, 3] = _OPAQUE
    translucent = bool(((table[:, 3] > 0) & (table[:, 3] < _OPAQUE)).any())
    expand = translucent or not (allowed or _is_a_quality_mask(raster))
    void = table[:, 3] == 0
    if raster.nodata is not None and 0 <= raster.nodata < size:
        void[int(raster.nodata)] = False  # GDAL calls it clear, and it is void already
    if void.any():
        pixels = map_windows(partial(_mask_clear_indices, void), pixels)
        raster = replace(raster, pixels=pixels, has_mask=True)
    if not expand:
        return replace(raster, colours=colours[:size])
    bands = 4 if translucent else 3
    bytes_table = np.column_stack([table[:, :3] >> 8, table[:, 3]]).astype(np.uint8)
    raster = raster.with_warning(
        "palette",
        f"The palette was expanded to RGB{' with opacity' if translucent else ''}, and any voids "
        "became a mask",
        "keep the source, if you need its indices",
        pixels=map_values(partial(_look_up, bytes_table[:, :bands]), pixels),
        colours=None,
        nodata=None,
        void_values=(),
        alpha="straight" if translucent else None,
        bits=None,
    )
    return _warn_of_premultiplying(raster) if translucent else raster


def _is_a_quality_mask(raster: Raster) -> bool:
    """Whether the raster's own record makes it a quality mask, which may always have a palette."""
    embedded = embedded_documents(raster.tiff.tags) if raster.tiff else []
    data = embedded[0] if embedded else raster.sidecar
    try:
        record = read_record(xml.load_with_root(data)[1]) if data else None
    except InputError:  # which is reported when the record is carried over
        return False
    return record is not None and is_a_quality_mask(record)


def as_type(dtype: Any, block: Array) -> Array:
    """`astype` as a function that can be pickled, for `map_values`."""
    return block.astype(dtype)


def _mask_by_alpha(block: Array) -> Array:
    return with_voids(block[:, :, :-1], np.ma.getdata(block)[:, :, -1:] == 0)


def _mask_clear_indices(clear: Array, block: Array) -> Array:
    return with_voids(block, _look_up(clear, np.ma.getdata(block)))


def _look_up(table: Array, block: Array) -> Array:
    """Replaces each index in a block of one band with its row of the table."""
    return np.take(table.reshape(len(table), -1), block[:, :, 0], axis=0)
