"""Decides whether a raster holds heights, and what they are in metres."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._pixels.source import Array, Source
from .._pixels.views import revalued
from .raster import Raster


def in_metres(raster: Raster) -> Raster:
    """Heights as floating-point metres, with no scale or offset left to apply."""
    assert raster.heights is not None
    heights, stored = raster.heights, raster.heights.store_as
    rounded_later = stored is not None and stored.kind != "f"
    dtype = np.result_type(raster.pixels.dtype, "f8" if rounded_later else "f4")
    convert = partial(_metres, heights.z_scale, heights.z_offset, dtype)
    return replace(
        raster,
        pixels=revalued(convert, raster.pixels),
        heights=replace(heights, z_scale=1.0, z_offset=0.0),
    )


def metres_of(pixels: Source, scale: float, offset: float, least: str = "f8") -> Source:
    """In a floating-point type no narrower than `least`."""
    dtype = np.result_type(pixels.dtype, least)
    if (scale, offset, dtype) == (1, 0, pixels.dtype):
        return pixels
    return revalued(partial(_metres, scale, offset, dtype), pixels)


def _metres(scale: float, offset: float, dtype: np.dtype[Any], values: Array) -> Array:
    with np.errstate(over="ignore"):  # a void may hold anything
        exact = values if (scale, offset) == (1, 0) else values.astype("f8") * scale + offset
        return exact.astype(dtype, copy=False)
