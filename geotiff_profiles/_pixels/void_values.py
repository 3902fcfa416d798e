"""Stored values that can only mean a void, for the writer and for deep validation alike."""

import math

import numpy as np

from .nodata import equal_to
from .source import Array

_NO_HEIGHT = 1e30  # producers round the most negative float in many ways, and some use its opposite
_DEEPEST = -12_000  # metres


def undeclared_voids(
    samples: Array, nodata: float | None, heights: tuple[float, float] | None
) -> Array | None:
    """Where `samples` hold a void's value other than `nodata`, or None if they do nowhere.

    Those are NaN and, in heights, the type's most negative value (DGIWG-108 §13.13). `heights` is
    their Z scale and offset. A mask declares voids too: leave out what it covers.
    """
    if not samples.size:
        return None
    if samples.dtype.kind == "f":
        found = _in_floats(samples, nodata, heights is not None)
    else:
        found = None if heights is None else _in_integers(samples, nodata, *heights)
    if found is not None and nodata is not None:
        found &= ~equal_to(samples, nodata)
    return found if found is not None and found.any() else None


def _in_floats(samples: Array, nodata: float | None, heights: bool) -> Array | None:
    if not heights:
        return None if nodata is not None and math.isnan(nodata) else np.isnan(samples)
    limit = min(_NO_HEIGHT, float(np.finfo(samples.dtype).max))
    if -limit < samples.min() and samples.max() < limit:
        return None
    found: Array = ~(np.abs(samples) < limit)
    return found


def _in_integers(samples: Array, nodata: float | None, scale: float, offset: float) -> Array | None:
    if samples.dtype.kind != "i" or samples.itemsize == 1:
        return None
    lowest = int(np.iinfo(samples.dtype).min)
    # In fine steps it is a real height, once voids are declared to be something else.
    if nodata == lowest or (nodata is not None and lowest * scale + offset > _DEEPEST):
        return None
    return samples == lowest if samples.min() == lowest else None
