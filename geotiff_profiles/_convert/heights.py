"""Decides whether a raster holds heights, what they are measured from, and what they are in metres.

The datum must be stated by the source or by the caller, and all who state it must agree. The unit
becomes a Z scale and offset. Values are multiplied out to metres only where that is needed.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._errors import RefusedInput
from .._fixes import NOTHING_LOST, Fix
from .._geo.vertical import Heights, VerticalCrs
from .._options import MOSAIC, STORE_AS, TO_VERTICAL_CRS, VERTICAL_CRS, user_vertical_crs
from .._pixels.nodata import number_text
from .._pixels.source import Array, PixelSource
from .._pixels.views import map_values
from .._pixels.void_heights import HIGHEST_GROUND
from .._sources.raster import Raster, not_heights_error
from .._sources.scaling import Scaling
from .voids import adapt_nodata


def looks_like_a_picture(raster: Raster, profile_holds_heights: bool) -> bool:
    """Whether it seems to be a hillshade or orthoimage that only inherited a vertical CRS."""
    dtype = raster.pixels.dtype
    if dtype.kind != "u" or (raster.scales[0], raster.offsets[0]) != (1, 0):
        return False
    has_posts = raster.items.get("AREA_OR_POINT", "").lower() == "point"
    signs = [dtype.itemsize == 1, not has_posts, not profile_holds_heights]
    return raster.maybe_a_picture or sum(signs) >= 2


def choose_vertical_datum(raster: Raster, stated: Sequence[VerticalCrs]) -> VerticalCrs | None:
    """The vertical CRS, in metres, on which the raster's files and the caller all agree.

    `stated` holds those that the caller gave. The result is None if nobody names one.
    """
    if stated and not raster.may_be_heights:
        raise not_heights_error(raster)
    by_file = raster.datums or ((raster.name, raster.vertical and raster.vertical.in_metres()),)
    known = [(name, vertical) for name, vertical in by_file if vertical is not None]
    if len(known) > 1:
        raise _mixed_datums_error(raster.name, known)
    if known:
        name, datum = known[0]
    elif stated:
        name, datum = raster.name, stated[0].in_metres()
    else:
        return None

    for vertical in stated:
        if vertical.in_metres() != datum:
            raise _contradicted_datum_error(name, datum, vertical.in_metres())
    without_datum = next((file for file, vertical in by_file if vertical is None), None)
    if without_datum and not stated:
        raise _missing_datum_error(name, datum, without_datum)
    return datum


def _mixed_datums_error(name: str, known: Sequence[tuple[str, VerticalCrs]]) -> RefusedInput:
    (first_file, first_datum), (second_file, second_datum) = known[:2]
    return RefusedInput(
        Fix(
            f"The heights of {first_file} are in {first_datum.citation!r}, and those of "
            f"{second_file} in {second_datum.citation!r}, so {name} cannot be one surface; give "
            "the members themselves, as ",
            MOSAIC,
            ", with ",
            TO_VERTICAL_CRS,
            " to name the datum that the product needs.",
        )
    )


def _contradicted_datum_error(name: str, datum: VerticalCrs, stated: VerticalCrs) -> RefusedInput:
    return RefusedInput(
        Fix(
            f"The heights of {name} are in {datum.citation!r}, not in {stated.citation!r}, and a "
            "vertical datum is never changed by naming another; leave that out, and give ",
            TO_VERTICAL_CRS,
            " to transform them.",
        )
    )


def _missing_datum_error(name: str, datum: VerticalCrs, without_datum: str) -> RefusedInput:
    argument = f"EPSG:{datum.epsg}" if datum.epsg else user_vertical_crs(datum.citation)
    return RefusedInput(
        Fix(
            f"The heights of {name} are in {datum.citation!r}, but {without_datum} does not "
            "say what its own are in; if in the same, say so with ",
            VERTICAL_CRS(argument),
            ".",
        )
    )


def mark_as_heights(raster: Raster, datum: VerticalCrs, stated: Sequence[VerticalCrs]) -> Raster:
    """Marks the raster as heights on `datum`, with the scale and offset that give metres."""
    if raster.items.get("positive", "").lower() == "down" and not datum.is_depth:
        raise RefusedInput(
            f"{raster.name} says that its values are positive down, but {datum.citation!r} counts "
            "up; give a CRS of depths, as in " + VERTICAL_CRS("MSL depth") + "."
        )
    # A caller's vertical CRS in feet says what the heights are in, as the source's own does.
    verticals = [] if raster.unit_given else [*filter(None, [raster.vertical]), *stated]
    vertical = next((crs for crs in verticals if crs.metres != 1), datum)
    unit = raster.unit or ("m" if raster.vertical and raster.vertical.metres == 1 else "")
    scaling = Scaling(raster.scales[0], raster.offsets[0], unit, vertical, raster.height_doubt)
    scale, offset = scaling.in_metres(raster.name)
    return replace(raster, heights=Heights(datum, scale, offset))


def warn_of_unit(raster: Raster) -> Raster:
    """Adds a warning if the source's heights are in another unit than metres."""
    assert raster.heights is not None
    heights = raster.heights
    unit_in_metres = heights.z_scale / raster.scales[0]
    if unit_in_metres == 1:
        return raster
    message = f"The heights are in units of {unit_in_metres:g} m"
    if heights.store_as is not None and heights.store_as.kind == "f":
        return raster.with_warning("unit", f"{message}, and were converted to metres", NOTHING_LOST)
    message += f", so the Z scale is {heights.z_scale:g} m"
    return raster.with_warning("unit", message, "have metres stored with " + STORE_AS("float32"))


def prepare_for_storing(raster: Raster, stored: np.dtype[Any]) -> Raster:
    """Prepares heights for the sample type that the caller asked for.

    The writer takes metres. For an integer type, it rounds them to steps of the source's scale.
    """
    assert raster.heights is not None
    heights = replace(raster.heights, store_as=stored)
    raster = adapt_nodata(warn_of_unit(replace(raster, heights=heights)), stored)
    if stored.kind == "f":
        return convert_to_metres(_apply_scaling(raster, "f4"))
    return _apply_scaling(raster, "f4" if (heights.z_scale, heights.z_offset) == (1, 0) else "f8")


def convert_to_metres(raster: Raster) -> Raster:
    """Heights as floating-point metres, with no scale or offset left to apply."""
    assert raster.heights is not None
    heights, nodata = raster.heights, raster.nodata
    if heights.store_as is None:
        raster = _apply_scaling(raster, "f4")
    scaled = (heights.z_scale, heights.z_offset) != (1, 0)
    if scaled and nodata is not None and abs(nodata) < HIGHEST_GROUND:
        message = f"The nodata {number_text(nodata)} became nan, as it could be a height in metres"
        raster = raster.with_warning("nodata", message, NOTHING_LOST, nodata=float("nan"))
    return replace(raster, heights=replace(heights, z_scale=1.0, z_offset=0.0))


def _apply_scaling(raster: Raster, narrowest: str) -> Raster:
    """Multiplies the pixels out to metres. The caller updates `raster.heights` if need be."""
    assert raster.heights is not None
    scale, offset = raster.heights.z_scale, raster.heights.z_offset
    return replace(raster, pixels=scale_to_metres(raster.pixels, scale, offset, narrowest))


def scale_to_metres(
    pixels: PixelSource, scale: float, offset: float, narrowest: str = "f8"
) -> PixelSource:
    """Applies a scale and offset, in a floating-point type no narrower than `narrowest`."""
    dtype = np.result_type(pixels.dtype, narrowest)
    if (scale, offset, dtype) == (1, 0, pixels.dtype):
        return pixels
    return map_values(partial(_scale_block, scale, offset, dtype), pixels)


def _scale_block(scale: float, offset: float, dtype: np.dtype[Any], values: Array) -> Array:
    with np.errstate(all="ignore"):  # a void may hold anything
        exact = values if (scale, offset) == (1, 0) else values.astype("f8") * scale + offset
        return exact.astype(dtype, copy=False)
