"""The voids of a conversion: its collar, the nodata that it proposes, and undeclared voids.

By now, a raster's voids are the masks of its windows. A conversion proposes a nodata value, a
mask or both, which the caller may change. The writer has the last word, in `_writing/voids.py`.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._conformance.profile import Conventions
from .._errors import InputError
from .._fixes import NOTHING_LOST, Fix, literal
from .._geo.vertical import is_earth_datum
from .._options import COLLAR, COLLAR_TOLERANCE, MOSAIC, SOURCE_NODATA, STORE_AS
from .._pixels.collar import CollarMasked
from .._pixels.nodata import (
    equal_to,
    integer_range,
    number_text,
    stored_value,
)
from .._pixels.scanning import read_in_runs
from .._pixels.source import Array, PixelSource
from .._pixels.views import AllValid, map_windows, mask_nodata, with_voids
from .._pixels.void_heights import (
    HIGHEST_GROUND,
    VOID_VALUES,
    HeightCheck,
    HeightSurvey,
    SuspectValue,
)
from .._sources.overrides import Collar
from .._sources.raster import Raster
from .._writing.spec import VoidSpec

_USUAL_TOLERANCE = COLLAR_TOLERANCE.spelt("collar_tolerance={}")(50)


def propose_void_storage(raster: Raster, conventions: Conventions) -> tuple[Raster, VoidSpec]:
    """Returns the raster with its new warnings, and how the file stores its voids."""
    heights, pixels = raster.heights, raster.pixels
    stored = pixels.dtype if heights is None or heights.store_as is None else heights.store_as
    if raster.nodata is None and stored.kind == "f":
        raster = replace(raster, nodata=math.nan)
    elif raster.nodata is None and raster.void_values and pixels.bands > 1:
        raster = _choose_shared_nodata(raster)
    nodata, allowed = raster.nodata, conventions.nodata_beside_mask
    if not raster.has_mask:
        return raster, VoidSpec(nodata=nodata)
    if allowed is None or nodata is None or nodata == allowed or stored.kind == "f":
        return raster, VoidSpec(AllValid(pixels.height, pixels.width), nodata)
    message = (
        f"Pixels of the nodata {number_text(nodata)} joined the mask, as the two may not coexist"
    )
    return raster.with_warning("nodata", message, NOTHING_LOST), VoidSpec()


def _choose_shared_nodata(raster: Raster) -> Raster:
    """Finds one way to store the voids of bands that have different nodata values.

    A mask serves every band, so a void in only some needs a value that none of them uses.
    """
    pixels = raster.pixels
    low, high = integer_range(pixels.dtype)
    ends = (low, high) if pixels.dtype.kind == "i" else (high, low)
    unused = [v for v in (*raster.void_values, *ends) if stored_value(v, pixels.dtype) is not None]
    voids_differ = False
    only_colour = raster.colour and pixels.bands - (raster.alpha is not None) == 3
    for block in () if only_colour else read_in_runs(pixels):
        values, void = np.ma.getdata(block), np.ma.getmaskarray(block)
        voids_differ = voids_differ or bool((void != void[:, :, :1]).any())
        unused = [value for value in unused if not (equal_to(values, value) & ~void).any()]
    problem = "The bands share no nodata value"
    if not voids_differ:
        return raster.with_warning(
            "nodata", f"{problem}, so their voids became a mask", NOTHING_LOST
        )
    if not unused:
        wider = {"uint8": "uint16", "int8": "int16"}.get(pixels.dtype.name, "int32")
        raise InputError(
            Fix(
                f"Some pixels of {raster.name} are void in only some bands, and {pixels.dtype} "
                "has no spare value to say so; give a wider type, as in ",
                STORE_AS(wider),
                ", or give up one value in every band, as ",
                SOURCE_NODATA(0),
                " does with real zeros.",
            )
        )
    message = f"{problem}, so their voids became {number_text(unused[0])}, which none of them uses"
    return raster.with_warning("nodata", message, NOTHING_LOST, nodata=unused[0])


def adapt_nodata(raster: Raster, stored: np.dtype[Any]) -> Raster:
    """Chooses the nodata for a new sample type. The old one stays if that type can hold it."""
    old = raster.nodata
    if old is not None and stored_value(old, stored) is not None:
        return raster
    if old is None and raster.pixels.dtype.kind != "f":
        return raster
    new: float | None = None
    if stored.kind == "f":
        new = math.nan
    elif stored.kind == "i" and not (old is None and raster.has_mask):
        new = integer_range(stored)[0]
    if old is None:
        return replace(raster, nodata=new, void_values=(*raster.void_values, math.nan))
    became = "a mask" if new is None else number_text(new)
    message = f"The nodata {number_text(old)} became {became}, as {stored} cannot hold it"
    return raster.with_warning("nodata", message, NOTHING_LOST, nodata=new, void_values=(old,))


def mask_collar(raster: Raster, collar: Collar) -> Raster:
    pixels, colour = raster.pixels, collar.colour
    bands = pixels.bands - (raster.alpha is not None)
    if len(colour) not in (1, bands, pixels.bands):
        raise InputError(
            f"The collar has {len(colour)} values, but {raster.name} has {pixels.bands} bands; "
            "give one value, or one for each of them. In a stack, each file finds its own collar."
        )
    if pixels.dtype.kind != "f" and any(stored_value(v, pixels.dtype) is None for v in colour):
        raise InputError(
            f"The collar {', '.join(map(number_text, colour))} cannot be in {raster.name}, whose "
            f"type is {pixels.dtype}; give the value that its border has."
        )
    colour = colour * bands if len(colour) == 1 else colour
    raster = replace(raster, pixels=CollarMasked(pixels, colour, collar.tolerance))
    if not raster.lossy or collar.tolerance:
        return raster
    message = "The source has lossy compression, so the edge of its collar has other values"
    return raster.with_warning("collar", message, Fix("give ", _USUAL_TOLERANCE))


def warn_of_lossy_collar(raster: Raster, *, in_a_mosaic: bool) -> Raster:
    """In a mosaic or a VRT, lossy compression leaves a fringe that a member's nodata misses."""
    if raster.has_mask or raster.alpha:
        return raster
    if raster.lossy_collar is not None:
        nodata, advice = raster.lossy_collar, Fix("give the members as ", MOSAIC, ", and ")
    elif in_a_mosaic and raster.lossy and raster.void_values:
        nodata, advice = raster.void_values[0], Fix("give ")
    else:
        return raster
    collar = COLLAR(literal(number_text(nodata)))
    return raster.with_warning(
        "collar",
        "A member has lossy compression and only a nodata, so the edge of any collar no longer "
        "has that value, and covers the members below",
        Fix("if it has a collar, ", advice, collar, " with ", _USUAL_TOLERANCE),
    )


def watch_for_undeclared_voids(
    raster: Raster, survey: HeightSurvey, *, of_terrain: bool = False
) -> Raster:
    """As the heights are read, impossible ones become voids, and doubtful ones are recorded."""
    assert raster.heights is not None
    heights = raster.heights
    suspects = raster.suspect_values - ({0} if raster.has_mask else set())
    raster = _mask_hidden_nodata(raster)
    on_earth = is_earth_datum(heights.vertical)
    source = SuspectValue(raster.name, 0, raster.void_values, of_terrain=of_terrain)
    check = HeightCheck(heights.z_scale, heights.z_offset, on_earth, raster.nodata, survey, source)
    # Unsigned heights have no spare value for voids, so masking would give every file a mask.
    pixels = raster.pixels
    may_mask = pixels.dtype.kind != "u" or pixels.masked or _holds_impossible(pixels, check)
    watch = partial(_watch, check, suspects, may_mask)
    return replace(raster, pixels=map_windows(watch, pixels))


def _holds_impossible(pixels: PixelSource, check: HeightCheck) -> bool:
    """Reads all the heights, unless their type and scale allow none that is impossible."""
    check = replace(check, survey=None)
    usual = [value for value in VOID_VALUES if stored_value(value, pixels.dtype) is not None]
    if check.find_impossible(np.array(usual, pixels.dtype)) is None:
        return False
    return any(check.find_impossible(block) is not None for block in read_in_runs(pixels))


def _watch(check: HeightCheck, suspects: Iterable[float], may_mask: bool, block: Array) -> Array:
    assert check.survey is not None
    heights, void = np.ma.getdata(block), np.ma.getmask(block)
    for value in suspects:
        if (equal_to(heights, value) & ~void).any():
            check.survey.seen.add(check.source._replace(value=value))
    if (impossible := check.find_impossible(heights, void)) is not None:
        example = heights[impossible][0].item()
        check.survey.seen.add(check.source._replace(value=example, voided=may_mask))
        block = with_voids(block, impossible) if may_mask else block
    return np.ma.asanyarray(block) if may_mask else block


def _mask_hidden_nodata(raster: Raster) -> Raster:
    """Masks a member's nodata that a VRT does not declare, if it cannot be a height."""
    dtype = raster.pixels.dtype
    values = sorted(
        value
        for value in raster.suspect_values
        if abs(value) >= HIGHEST_GROUND and stored_value(value, dtype) is not None
    )
    if not values:
        return raster
    return raster.with_warning(
        "nodata",
        f"The members' nodata {', '.join(map(number_text, values))} is void, although the VRT "
        "does not say so",
        NOTHING_LOST,
        pixels=mask_nodata(raster.pixels, values),
        nodata=values[0] if raster.nodata is None else raster.nodata,
        void_values=(*raster.void_values, *values),
    )
