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


def in_every_band(flags: Array) -> Array:
    """From (rows, cols, bands) to (rows, cols)."""
    every = flags[:, :, 0]
    for band in range(1, flags.shape[2]):  # far faster than all(axis=2)
        every = every & flags[:, :, band]
    return every


def is_same_nodata(first: float | None, second: float | None) -> bool:
    """Like `==`, but NaN equals NaN."""
    if first is None or second is None:
        return first is second
    return first == second or (math.isnan(first) and math.isnan(second))
