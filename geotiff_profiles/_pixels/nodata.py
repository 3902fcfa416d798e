"""The nodata value, between a sample type and the text of GDAL_NODATA."""

import math
import re
from typing import Any

import numpy as np

from .source import Array

_NUMBER = re.compile(r"[+-]?((\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?|nan|inf|infinity)", re.I | re.ASCII)


def parse_nodata(text: str) -> float | None:
    return float(text) if _NUMBER.fullmatch(text.strip()) else None


def as_stored(value: float, dtype: np.dtype[Any]) -> float | None:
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
    stored = as_stored(value, dtype)
    return number_text(value if stored is None else stored)


def number_text(value: float) -> str:
    return repr(value if isinstance(value, int) else float(value)).removesuffix(".0")


def integer_range(dtype: np.dtype[Any]) -> tuple[int, int]:
    if dtype.kind == "b":
        return 0, 1
    return int(np.iinfo(dtype).min), int(np.iinfo(dtype).max)


def equal_to(samples: Array, value: float) -> Array:
    """Like `==`, but NaN equals NaN, and nothing equals a value beyond the type."""
    stored = as_stored(value, samples.dtype)
    if stored is None:
        return np.zeros(samples.shape, bool)
    matches: Array = np.isnan(samples) if math.isnan(stored) else samples == stored
    return matches


def read_as_void(samples: Array, nodata: float) -> Array:
    """As GDAL reads them: in floats, also NaN, and what lies within rounding of `nodata`."""
    void = equal_to(samples, nodata)
    if samples.dtype.kind != "f" or math.isnan(nodata):
        return void
    if as_stored(nodata, samples.dtype) is None:
        return np.isnan(samples)
    # Near the largest float the sum overflows, and GDAL takes everything there as void.
    with np.errstate(all="ignore"):
        reach = np.abs(samples + nodata)
        reach *= 2 * np.finfo(np.float32).eps
        void |= ~(np.abs(samples - nodata) >= reach)
    return void
