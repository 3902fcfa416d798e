"""Finds a source's voids, and chooses how the file will hold them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._conformance.profile import Conventions
from .._errors import InputError
from .._fixes import NOTHING_LOST
from .._pixels.nodata import (
    equal_to,
    integer_range,
    number_text,
    stored_value,
    undeclared_voids,
)
from .._pixels.samples import HIGHEST_GROUND, SuspectValue
from .._pixels.segments import WINDOW_BYTES, split_window
from .._pixels.source import Array, PixelSource, Window
from .._pixels.views import AllValid, map_windows, mask_nodata, with_voids
from .._sources.raster import Raster
from .._writing.spec import VoidSpec


def read_in_runs(pixels: PixelSource) -> Iterator[Array]:
    rows = max(1, 4 * WINDOW_BYTES // (pixels.width * pixels.bands * pixels.dtype.itemsize))
    for window in split_window(Window(0, 0, pixels.height, pixels.width), (rows, pixels.width)):
        yield pixels.read(window)


def adapt_nodata(raster: Raster, stored: np.dtype[Any]) -> Raster:
    """For values that change type: the same nodata if that type holds it, else another."""
    nodata = raster.nodata
    if nodata is not None and stored_value(nodata, stored) is not None:
        return raster
    if nodata is None and raster.pixels.dtype.kind != "f":
        return raster
    other: float | None = None
    if stored.kind == "f":
        other = math.nan
    elif stored.kind == "i" and not (nodata is None and raster.has_mask):
        other = integer_range(stored)[0]
    if nodata is None:
        return replace(raster, nodata=other, rival_nodata=(math.nan,) * (other is None))
    became = "a mask" if other is None else number_text(other)
    message = f"The nodata {number_text(nodata)} became {became}, as {stored} cannot hold it"
    rivals = (nodata,) * (other is None)
    return raster.with_warning("nodata", message, NOTHING_LOST, nodata=other, rival_nodata=rivals)


def choose_void_storage(raster: Raster, conventions: Conventions) -> tuple[Raster, VoidSpec]:
    """The raster with what was changed on the way, and how the file holds its voids."""
    heights, pixels = raster.heights, raster.pixels
    stored = pixels.dtype if heights is None or heights.store_as is None else heights.store_as
    if raster.nodata is None and stored.kind == "f":
        raster = replace(raster, nodata=math.nan)
    elif raster.nodata is None and raster.rival_nodata and pixels.bands > 1:
        raster = _with_one_nodata(raster)
    nodata, allowed = raster.nodata, conventions.nodata_beside_mask
    if not raster.has_mask:
        return raster, VoidSpec(nodata=nodata)
    if allowed is None or nodata is None or nodata == allowed or stored.kind == "f":
        return raster, VoidSpec(AllValid(pixels.height, pixels.width), nodata)
    message = (
        f"Pixels of the nodata {number_text(nodata)} joined the mask, as the two may not coexist"
    )
    return raster.with_warning("nodata", message, NOTHING_LOST), VoidSpec()


def _with_one_nodata(raster: Raster) -> Raster:
    """A mask serves every band, so a void in only some needs a value that none of them uses."""
    pixels = raster.pixels
    ends = integer_range(pixels.dtype)[:: 1 if pixels.dtype.kind == "i" else -1]
    free = [v for v in (*raster.rival_nodata, *ends) if stored_value(v, pixels.dtype) is not None]
    by_band = False
    for block in read_in_runs(pixels):
        values, void = np.ma.getdata(block), np.ma.getmaskarray(block)
        by_band = by_band or bool((void != void[:, :, :1]).any())
        free = [value for value in free if not (equal_to(values, value) & ~void).any()]
    problem = "The bands share no nodata value"
    if not by_band:
        return raster.with_warning(
            "nodata", f"{problem}, so their voids became a mask", NOTHING_LOST
        )
    if not free:
        wider = {"uint8": "uint16", "int8": "int16"}.get(pixels.dtype.name, "int32")
        raise InputError(
            f"Some pixels of {raster.name} are void in only some bands, and {pixels.dtype} has no "
            f"spare value to say so; give a wider type, as in store_as='{wider}', or give up one "
            "value in every band, as gp.source(..., nodata=0) does with real zeros."
        )
    message = f"{problem}, so their voids became {number_text(free[0])}, which none of them uses"
    return raster.with_warning("nodata", message, NOTHING_LOST, nodata=free[0])


_USUAL_VOIDS = (-9999, -32767, -32768)


def watch_for_undeclared_voids(raster: Raster, suspects: set[SuspectValue]) -> Raster:
    """Heights that note in `suspects` each usual value of a void that is read as significant."""
    assert raster.heights is not None
    scaling = raster.heights.z_scale, raster.heights.z_offset
    gaps = [0] if raster.leaves_gaps and not (raster.declared or raster.has_mask) else []
    raster = _with_members_voids(raster)
    pixels = raster.pixels
    values = [*_USUAL_VOIDS, *raster.hidden_nodata, *gaps]
    held = tuple(value for value in values if stored_value(value, pixels.dtype) is not None)
    if not held:
        return raster
    watch = _VoidWatcher(
        SuspectValue(raster.name, 0, raster.declared), held, raster.nodata, scaling, suspects
    )
    return replace(raster, pixels=map_windows(watch, pixels))


def _with_members_voids(raster: Raster) -> Raster:
    """A member's nodata that a VRT does not declare is still no height."""
    dtype = raster.pixels.dtype
    values = sorted(
        value
        for value in raster.hidden_nodata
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
        declared=(*raster.declared, *values),
    )


@dataclass(frozen=True, eq=False)
class _VoidWatcher:
    kind: SuspectValue
    values: tuple[float, ...]
    nodata: float | None
    scaling: tuple[float, float]
    found: set[SuspectValue]

    def __call__(self, block: Array) -> Array:
        heights, void = np.ma.getdata(block), np.ma.getmask(block)
        odd = heights <= max(self.values)
        if heights.dtype.kind == "f":
            odd |= heights > -min(_USUAL_VOIDS)
        if void is not np.ma.nomask:
            odd &= ~void
        seen = heights[odd] if odd.any() else np.empty(0, heights.dtype)
        if (absurd := undeclared_voids(seen, self.nodata, self.scaling)) is not None:
            self.found.add(self.kind._replace(value=seen[absurd][0].item(), voided=True))
            odd[odd] = absurd
            block, seen = with_voids(block, odd), seen[~absurd]
        self.found.update(self.kind._replace(value=v) for v in self.values if (seen == v).any())
        return block if heights.dtype.kind == "u" else np.ma.asanyarray(block)
