"""Turns the size of a sheet on the ground into rows and columns."""

import math

from .._builder import GeoTiffBuilder
from .._errors import InputError
from .._fixes import Fix
from .._options import CRS, PIXEL_SIZE, SPLIT, GroundSize
from .._series.positions import anchored_grid
from .._series.sheets import check_cuttable, round_pixel_sizes

_TOLERANCE = 1e-3  # of a pixel, across a whole sheet


def sheet_shape(builder: GeoTiffBuilder, size: GroundSize | tuple[int, int]) -> tuple[int, int]:
    """The rows and columns of a sheet. A size on the ground must be a whole number of pixels."""
    if not isinstance(size, GroundSize):
        return size
    spec = check_cuttable(builder)
    grid, crs = anchored_grid(spec), spec.place.crs
    assert crs is not None
    if crs.geographic and not size.in_degrees:
        fault = f" is a length, but {crs.name} is in degrees; reproject with "
        raise InputError(Fix(SPLIT(size.text), fault, CRS("utm"), ", or give ", SPLIT("1deg"), "."))
    if size.in_degrees and not crs.geographic:
        fault = f" is in degrees, but {crs.name} is not; give a length, as in "
        raise InputError(Fix(SPLIT(size.text), fault, SPLIT("10km"), "."))
    sides = []
    for step in (abs(grid.y_per_row), abs(grid.x_per_col)):
        count = size.side / step if step else 0
        if not _is_whole(count):
            fault = f" is {count:.8g} pixels of {step:.10g}, which is not a whole number; give a "
            fix = Fix("multiple of that size, or resample with ", _dividing_size(size, step), ".")
            raise InputError(Fix(SPLIT(size.text), fault, fix))
        sides.append(round(count) + 1 if grid.posts else round(count))  # posts lie on both edges
    return sides[0], sides[1]


def _is_whole(count: float) -> bool:
    return round(count) >= 1 and math.isclose(count, round(count), abs_tol=_TOLERANCE)


def _dividing_size(size: GroundSize, step: float) -> Fix:
    """The flag for a round pixel size near `step` that divides a sheet."""
    for pixel_size in round_pixel_sizes(step) if step else ():
        if _is_whole(size.side / pixel_size):
            return PIXEL_SIZE(pixel_size)
    return Fix("a ", PIXEL_SIZE, " that divides it")
