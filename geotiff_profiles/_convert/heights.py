"""Decides whether a raster holds heights, and what they are in metres."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._errors import RefusedInput
from .._fixes import NOTHING_LOST
from .._geo.vertical import Heights, VerticalCrs
from .._pixels.nodata import number_text
from .._pixels.samples import HIGHEST_GROUND
from .._pixels.source import Array, PixelSource
from .._pixels.views import map_values
from .._sources.raster import Raster, not_heights_error
from .._sources.scaling import Scaling
from .voids import adapt_nodata


def looks_like_a_picture(raster: Raster, profile_holds_heights: bool) -> bool:
    """As a hillshade or an orthoimage does, that only inherited its vertical CRS."""
    dtype = raster.pixels.dtype
    if dtype.kind != "u" or (raster.scales[0], raster.offsets[0]) != (1, 0):
        return False
    posts = raster.items.get("AREA_OR_POINT", "").lower() == "point"
    signs = [dtype.itemsize == 1, not posts, not profile_holds_heights]
    return raster.maybe_a_picture or sum(signs) >= 2


def choose_vertical_datum(raster: Raster, stated: Sequence[VerticalCrs]) -> VerticalCrs | None:
    """The one vertical CRS, in metres, of every file behind the raster and of the caller."""
    own = raster.datums or ((raster.name, raster.vertical and raster.vertical.in_metres()),)
    known = [(name, vertical) for name, vertical in own if vertical is not None]
    if stated and not raster.may_be_heights:
        raise not_heights_error(raster)
    if len(known) > 1:
        (first, one), (second, other) = known[:2]
        raise RefusedInput(
            f"The heights of {first} are in {one.citation!r}, and those of {second} in "
            f"{other.citation!r}, so {raster.name} cannot be one surface; give the members "
            "themselves, as gp.mosaic(paths), with to_vertical_crs='EGM96' or the like."
        )
    datums = [*(vertical for _, vertical in known), *(vertical.in_metres() for vertical in stated)]
    if wrong := next((vertical for vertical in datums if vertical != datums[0]), None):
        raise RefusedInput(
            f"The heights of {known[0][0] if known else raster.name} are in "
            f"{datums[0].citation!r}, not in {wrong.citation!r}, and a vertical datum is never "
            "changed by naming another; leave that out, and give to_vertical_crs= to transform "
            "them."
        )
    silent = next((name for name, vertical in own if vertical is None), None)
    if known and silent and not stated:
        raise RefusedInput(
            f"The heights of {known[0][0]} are in {datums[0].citation!r}, but {silent} does not "
            f"say what its own are in; if in the same, say so with "
            f"vertical_crs={_argument(datums[0])}."
        )
    return datums[0] if datums else None


def _argument(vertical: VerticalCrs) -> str:
    if vertical.epsg:
        return f"'EPSG:{vertical.epsg}'"
    return f"gp.UserVerticalCrs({vertical.citation!r})"


def as_heights(raster: Raster, datum: VerticalCrs, stated: Sequence[VerticalCrs]) -> Raster:
    if raster.lost_mask:
        raise RefusedInput(
            f"{raster.name} is no longer on the grid of its file's mask, so its voids would become "
            "heights; open it with masked=True."
        )
    if raster.items.get("positive", "").lower() == "down" and not datum.is_depth:
        raise RefusedInput(
            f"{raster.name} says that its values are positive down, but {datum.citation!r} counts "
            "up; give a CRS of depths, as in vertical_crs='MSL depth'."
        )
    # A caller's vertical CRS in feet says what the heights are in, as the source's own does.
    verticals = [] if raster.unit_given else [*filter(None, [raster.vertical]), *stated]
    vertical = next((one for one in verticals if one.metres != 1), datum)
    unit = raster.unit or ("m" if raster.vertical and raster.vertical.metres == 1 else "")
    scaling = Scaling(raster.scales[0], raster.offsets[0], unit, vertical, raster.doubt)
    scale, offset = scaling.in_metres(raster.name)
    return replace(raster, heights=Heights(datum, scale, offset))


def warn_of_unit(raster: Raster) -> Raster:
    assert raster.heights is not None
    heights = raster.heights
    length = heights.z_scale / raster.scales[0]
    if length == 1:
        return raster
    message = f"The heights are in units of {length:g} m"
    if heights.store_as is not None and heights.store_as.kind == "f":
        return raster.with_warning("unit", f"{message}, and were converted to metres", NOTHING_LOST)
    message += f", so the Z scale is {heights.z_scale:g} m"
    return raster.with_warning("unit", message, "have metres stored with store_as='float32'")


def prepare_for_storing(raster: Raster, stored: np.dtype[Any]) -> Raster:
    """The writer takes metres, and rounds them to whole steps of the source's scale, or not."""
    assert raster.heights is not None
    heights = replace(raster.heights, store_as=stored)
    raster = adapt_nodata(warn_of_unit(replace(raster, heights=heights)), stored)
    if stored.kind == "f":
        return convert_to_metres(_in_floats(raster, "f4"))
    return _in_floats(raster, "f4" if (heights.z_scale, heights.z_offset) == (1, 0) else "f8")


def convert_to_metres(raster: Raster) -> Raster:
    """Heights as floating-point metres, with no scale or offset left to apply."""
    assert raster.heights is not None
    heights, nodata = raster.heights, raster.nodata
    if heights.store_as is None:
        raster = _in_floats(raster, "f4")
    scaled = (heights.z_scale, heights.z_offset) != (1, 0)
    if scaled and nodata is not None and abs(nodata) < HIGHEST_GROUND:
        message = f"The nodata {number_text(nodata)} became nan, as it could be a height in metres"
        raster = raster.with_warning("nodata", message, NOTHING_LOST, nodata=float("nan"))
    return replace(raster, heights=replace(heights, z_scale=1.0, z_offset=0.0))


def _in_floats(raster: Raster, least: str) -> Raster:
    assert raster.heights is not None
    scale, offset = raster.heights.z_scale, raster.heights.z_offset
    return replace(raster, pixels=metres_of(raster.pixels, scale, offset, least))


def metres_of(pixels: PixelSource, scale: float, offset: float, least: str = "f8") -> PixelSource:
    """In a floating-point type no narrower than `least`."""
    dtype = np.result_type(pixels.dtype, least)
    if (scale, offset, dtype) == (1, 0, pixels.dtype):
        return pixels
    return map_values(partial(_metres, scale, offset, dtype), pixels)


def _metres(scale: float, offset: float, dtype: np.dtype[Any], values: Array) -> Array:
    with np.errstate(all="ignore"):  # a void may hold anything
        exact = values if (scale, offset) == (1, 0) else values.astype("f8") * scale + offset
        return exact.astype(dtype, copy=False)
