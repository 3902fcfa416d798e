"""Nodata values: their text in GDAL_NODATA, their value in a sample type, and where they occur."""

import math
import re
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

from .._errors import InputError
from .source import Array

_NUMBER = re.compile(r"[+-]?((\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?|nan|inf|infinity)", re.I | re.ASCII)
_NO_HEIGHT = 1e30  # producers round the most negative float in many ways, and some use its opposite
_DEEPEST = -12_000  # metres


def parse_nodata(text: str) -> float | None:
    return float(text) if _NUMBER.fullmatch(text.strip()) else None


def stored_value(value: float, dtype: np.dtype[Any]) -> float | None:
    """`value` as a sample of `dtype` holds it, or None if it cannot."""
    if dtype.kind == "f":
        with np.errstate(all="ignore"):
            stored = float(dtype.type(value))
        lost = math.isinf(stored) != math.isinf(value) or (stored == 0) != (value == 0)
        return None if lost else stored
    low, high = integer_range(dtype)
    return int(value) if low <= value <= high and value == int(value) else None


def nodata_text(value: float, dtype: np.dtype[Any]) -> str:
    """Text that parses back, as a double, to the very value that is stored."""
    stored = stored_value(value, dtype)
    return number_text(value if stored is None else stored)


def number_text(value: float) -> str:
    return repr(value if isinstance(value, int) else float(value)).removesuffix(".0")


def integer_range(dtype: np.dtype[Any]) -> tuple[int, int]:
    if dtype.kind == "b":
        return 0, 1
    return int(np.iinfo(dtype).min), int(np.iinfo(dtype).max)


def equal_to(samples: Array, value: float) -> Array:
    """Like `==`, but NaN equals NaN, and nothing equals a value beyond the type."""
    stored = stored_value(value, samples.dtype)
    if stored is None:
        return np.zeros(samples.shape, bool)
    matches: Array = np.isnan(samples) if math.isnan(stored) else samples == stored
    return matches


def matches_nodata(samples: Array, nodata: float) -> Array:
    """Where GDAL sees nodata. In floats, that includes NaN and values within rounding of it."""
    void = equal_to(samples, nodata)
    if samples.dtype.kind != "f" or math.isnan(nodata):
        return void
    if stored_value(nodata, samples.dtype) is None:
        return np.isnan(samples)
    # Near the largest float the sum overflows, and GDAL takes everything there as void.
    with np.errstate(all="ignore"):
        tolerance = np.abs(samples + nodata)
        tolerance *= 2 * np.finfo(np.float32).eps
        void |= ~(np.abs(samples - nodata) >= tolerance)
    return void


def find_undeclared_voids(
    samples: Array, nodata: float | None, heights: tuple[float, float] | None
) -> Array | None:
    """Where `samples` hold a void's value other than `nodata`, or None if they do nowhere.

    Those are NaN and, in heights, the type's most negative value (DGIWG-108 §13.13). `heights` is
    their Z scale and offset. A mask declares voids too: leave out what it covers.
    """
    if not samples.size:
        return None
    if samples.dtype.kind == "f":
        voids = _voids_in_floats(samples, nodata, heights is not None)
    else:
        voids = None if heights is None else _voids_in_integers(samples, nodata, *heights)
    if voids is not None and nodata is not None:
        voids &= ~equal_to(samples, nodata)
    return voids if voids is not None and voids.any() else None


def _voids_in_floats(samples: Array, nodata: float | None, heights: bool) -> Array | None:
    if not heights:
        return None if nodata is not None and math.isnan(nodata) else np.isnan(samples)
    limit = min(_NO_HEIGHT, float(np.finfo(samples.dtype).max))
    if -limit < samples.min() and samples.max() < limit:
        return None
    voids: Array = ~(np.abs(samples) < limit)
    return voids


def _voids_in_integers(
    samples: Array, nodata: float | None, scale: float, offset: float
) -> Array | None:
    if samples.dtype.kind != "i" or samples.itemsize == 1:
        return None
    lowest = int(np.iinfo(samples.dtype).min)
    # In fine steps it is a real height, once voids are declared to be something else.
    if nodata == lowest or (nodata is not None and lowest * scale + offset > _DEEPEST):
        return None
    return samples == lowest if samples.min() == lowest else None


def check_nodata_fits(
    name: str, values: tuple[float, ...], dtype: np.dtype[Any]
) -> tuple[float, ...]:
    """Returns `values`, or raises if the type of the raster called `name` cannot hold one."""
    for value in values:
        if stored_value(value, dtype) is None:
            raise InputError(
                f"The nodata {number_text(value)} cannot be in {name}, whose type is {dtype}; "
                "give the value that its voids have, or leave it out."
            )
    return values


def find_nodata(samples: Array, values: Sequence[float]) -> Array:
    """Where `samples` hold NaN or one of `values`."""
    if values:
        return reduce(np.logical_or, (matches_nodata(samples, value) for value in values))
    return equal_to(samples, math.nan)
