"""Chooses how a file stores its voids, and watches heights for voids that nobody declared.

By now, a raster's voids are the masks of its windows. The file stores them as a nodata value, a
transparency mask or both, depending on the sample type and on what the profile allows.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._conformance.profile import Conventions
from .._errors import InputError
from .._fixes import NOTHING_LOST, Fix
from .._options import SOURCE_NODATA, STORE_AS
from .._pixels.nodata import (
    equal_to,
    find_undeclared_voids,
    integer_range,
    number_text,
    stored_value,
)
from .._pixels.samples import HIGHEST_GROUND, SuspectValue
from .._pixels.segments import WINDOW_BYTES, split_window
from .._pixels.source import Array, PixelSource, Window
from .._pixels.views import AllValid, map_windows, mask_nodata, with_voids
from .._sources.raster import Raster
from .._writing.spec import VoidSpec

_USUAL_VOIDS = (-9999, -32767, -32768)


def choose_void_storage(raster: Raster, conventions: Conventions) -> tuple[Raster, VoidSpec]:
    """Returns the raster with its new warnings, and how the file stores its voids."""
    heights, pixels = raster.heights, raster.pixels
    stored = pixels.dtype if heights is None or heights.store_as is None else heights.store_as
    if raster.nodata is None and stored.kind == "f":
        raster = replace(raster, nodata=math.nan)
    elif raster.nodata is None and raster.rival_nodata and pixels.bands > 1:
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
    unused = [v for v in (*raster.rival_nodata, *ends) if stored_value(v, pixels.dtype) is not None]
    voids_differ = False
    for block in read_in_runs(pixels):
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
        return replace(raster, nodata=new, rival_nodata=(math.nan,) if new is None else ())
    became = "a mask" if new is None else number_text(new)
    message = f"The nodata {number_text(old)} became {became}, as {stored} cannot hold it"
    rivals = (old,) if new is None else ()
    return raster.with_warning("nodata", message, NOTHING_LOST, nodata=new, rival_nodata=rivals)


def watch_for_undeclared_voids(raster: Raster, suspects: set[SuspectValue]) -> Raster:
    """Makes the heights, as they are read, add to `suspects` each value that looks like a void."""
    assert raster.heights is not None
    scaling = raster.heights.z_scale, raster.heights.z_offset
    gaps = [0] if raster.leaves_gaps and not (raster.declared or raster.has_mask) else []
    raster = _mask_hidden_nodata(raster)
    pixels = raster.pixels
    values = [*_USUAL_VOIDS, *raster.hidden_nodata, *gaps]
    storable = tuple(value for value in values if stored_value(value, pixels.dtype) is not None)
    if not storable:
        return raster
    watcher = _VoidWatcher(
        SuspectValue(raster.name, 0, raster.declared), storable, raster.nodata, scaling, suspects
    )
    return replace(raster, pixels=map_windows(watcher, pixels))


def _mask_hidden_nodata(raster: Raster) -> Raster:
    """Masks a member's nodata that a VRT does not declare, if it cannot be a height."""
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
    """Looks at each block of heights. It masks impossible values, and records doubtful ones."""

    template: SuspectValue
    """Describes the raster. Each suspect is a copy with its own value."""
    values: tuple[float, ...]
    """The values that are often voids, but could be heights."""
    nodata: float | None
    scaling: tuple[float, float]
    suspects: set[SuspectValue]

    def __call__(self, block: Array) -> Array:
        heights, void = np.ma.getdata(block), np.ma.getmask(block)
        extreme = heights <= max(self.values)
        if heights.dtype.kind == "f":
            extreme |= heights > -min(_USUAL_VOIDS)
        if void is not np.ma.nomask:
            extreme &= ~void
        candidates = heights[extreme] if extreme.any() else np.empty(0, heights.dtype)
        impossible = find_undeclared_voids(candidates, self.nodata, self.scaling)
        if impossible is not None:
            example = candidates[impossible][0].item()
            self.suspects.add(self.template._replace(value=example, voided=True))
            extreme[extreme] = impossible
            block = with_voids(block, extreme)
            candidates = candidates[~impossible]
        for value in self.values:
            if (candidates == value).any():
                self.suspects.add(self.template._replace(value=value))
        return block if heights.dtype.kind == "u" else np.ma.asanyarray(block)


def read_in_runs(pixels: PixelSource) -> Iterator[Array]:
    """Reads all pixels, in runs of whole rows that fit in memory."""
    rows = max(1, 4 * WINDOW_BYTES // (pixels.width * pixels.bands * pixels.dtype.itemsize))
    for window in split_window(Window(0, 0, pixels.height, pixels.width), (rows, pixels.width)):
        yield pixels.read(window)
