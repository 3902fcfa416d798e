"""Finds a source's voids, and chooses how the file will hold them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import numpy as np

from .._conformance.profile import Conventions
from .._errors import InputError
from .._pixels.nodata import as_stored, equal_to, integer_range, number_text, read_as_void
from .._pixels.segments import WINDOW_BYTES, windows
from .._pixels.source import Array, Source, Window
from .._pixels.views import mapped, source_of, with_voids
from .._writing.spec import Voids
from .raster import NOTHING_LOST, Raster


def holdable(name: str, values: tuple[float, ...], dtype: np.dtype[Any]) -> tuple[float, ...]:
    for value in values:
        if as_stored(value, dtype) is None:
            raise InputError(
                f"The nodata {number_text(value)} cannot be in {name}, whose type is {dtype}; "
                "give the value that its voids have, or leave it out."
            )
    return values


def found_in(samples: Array, values: Sequence[float]) -> Array:
    """Where `samples` hold NaN or one of `values`."""
    if values:
        return reduce(np.logical_or, (read_as_void(samples, value) for value in values))
    return equal_to(samples, math.nan)


def voided(pixels: Source, values: Sequence[float]) -> Source:
    """With NaN and `values` as voids."""
    if not values and pixels.dtype.kind != "f":
        return pixels
    return mapped(partial(_voided, tuple(values)), pixels)


def _voided(values: Sequence[float], block: Array) -> Array:
    return with_voids(block, found_in(np.ma.getdata(block), values))


def runs_of(pixels: Source) -> Iterator[Array]:
    rows = max(1, 4 * WINDOW_BYTES // (pixels.width * pixels.bands * pixels.dtype.itemsize))
    for window in windows(Window(0, 0, pixels.height, pixels.width), (rows, pixels.width)):
        yield pixels.read(window)


def with_nodata_for(raster: Raster, stored: np.dtype[Any]) -> Raster:
    """For values that change type: the same nodata if that type holds it, else another."""
    nodata = raster.nodata
    if nodata is not None and as_stored(nodata, stored) is not None:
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
    return raster.changed("nodata", message, NOTHING_LOST, nodata=other, rival_nodata=rivals)


def settled(raster: Raster, conventions: Conventions) -> tuple[Raster, Voids]:
    """The raster with what was changed on the way, and how the file holds its voids."""
    heights, pixels = raster.heights, raster.pixels
    stored = pixels.dtype if heights is None or heights.store_as is None else heights.store_as
    if raster.nodata is None and stored.kind == "f":
        raster = replace(raster, nodata=math.nan)
    elif raster.nodata is None and raster.rival_nodata and pixels.bands > 1:
        raster = _with_one_nodata(raster)
    nodata, allowed = raster.nodata, conventions.nodata_beside_mask
    if not raster.has_mask:
        return raster, Voids(nodata=nodata)
    if allowed is None or nodata is None or nodata == allowed or stored.kind == "f":
        return raster, Voids(source_of(AllSignificant(pixels.height, pixels.width)), nodata)
    message = (
        f"Pixels of the nodata {number_text(nodata)} joined the mask, as the two may not coexist"
    )
    return raster.changed("nodata", message, NOTHING_LOST), Voids()


def _with_one_nodata(raster: Raster) -> Raster:
    """A mask serves every band, so a void in only some needs a value that none of them uses."""
    pixels = raster.pixels
    ends = integer_range(pixels.dtype)[:: 1 if pixels.dtype.kind == "i" else -1]
    free = [v for v in (*raster.rival_nodata, *ends) if as_stored(v, pixels.dtype) is not None]
    by_band = False
    for block in runs_of(pixels):
        values, void = np.ma.getdata(block), np.ma.getmaskarray(block)
        by_band = by_band or bool((void != void[:, :, :1]).any())
        free = [value for value in free if not (equal_to(values, value) & ~void).any()]
    problem = "The bands share no nodata value"
    if not by_band:
        return raster.changed("nodata", f"{problem}, so their voids became a mask", NOTHING_LOST)
    if not free:
        wider = {"uint8": "uint16", "int8": "int16"}.get(pixels.dtype.name, "int32")
        raise InputError(
            f"Some pixels of {raster.name} are void in only some bands, and {pixels.dtype} has no "
            f"spare value to say so; give a wider type, as in store_as='{wider}', or give up one "
            "value in every band, as gp.source(..., nodata=0) does with real zeros."
        )
    message = f"{problem}, so their voids became {number_text(free[0])}, which none of them uses"
    return raster.changed("nodata", message, NOTHING_LOST, nodata=free[0])


class AllSignificant:
    """Asks for a mask; the writer takes the pixels' own voids out of it."""

    dtype = np.dtype(bool)
    reads_on_workers = True

    def __init__(self, height: int, width: int) -> None:
        self.shape = (height, width)

    def __getitem__(self, key: tuple[slice, ...]) -> Array:
        return np.ones([side.stop - side.start for side in key], bool)
