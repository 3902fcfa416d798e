"""Looks through floats and heights before they are copied, since a copy would keep their faults.

A void that is NaN, or only near a rounded nodata such as -3.40282e+38, is stored as the nodata.
"""

import math
from pathlib import Path
from typing import Literal

from .._conformance.image import images_of
from .._geo.vertical import Heights, is_earth_datum
from .._pixels.nodata import equal_to, matches_nodata
from .._pixels.scanning import row_runs
from .._pixels.source import Array, PixelSource, WindowReader
from .._pixels.void_heights import HeightCheck, HeightSurvey
from .._sources.files import SourceFile, open_tiff

VoidState = Literal["sound", "stray", "doubtful", "unchecked"]
"""A "stray" void is NaN or merely near the nodata, as where that was rounded to six digits.
Encoding the pixels again stores it properly. "Doubtful" heights are for the writer to report."""


def holds_floats_or_heights(path: Path) -> bool:
    """Whether a file's voids must be looked at before it can be said to need no repair."""
    with open_tiff(SourceFile(path)) as file:
        image = images_of(file.under_test)[0]
        return image.vertical is not None or (image.dtype is not None and image.dtype.kind == "f")


def check_voids(
    stored: PixelSource, mask: PixelSource | None, nodata: float | None, heights: Heights | None
) -> VoidState:
    if heights is None and stored.dtype.kind != "f":
        return "unchecked"
    check, survey, impossible = None, HeightSurvey(), False
    if heights is not None:
        on_earth = is_earth_datum(heights.vertical)
        check = HeightCheck(heights.z_scale, heights.z_offset, on_earth, nodata, survey)
    readers = WindowReader(stored), WindowReader(mask) if mask else None
    for run in row_runs(stored):
        block, covered = readers[0].read(run), ~readers[1].read(run) if readers[1] else None
        if _has_stray_voids(block, nodata):
            return "stray"
        if check is not None and not impossible:
            impossible = check.find_impossible(block, covered) is not None
    return "doubtful" if impossible or survey.suspects or survey.too_far else "sound"


def _has_stray_voids(block: Array, nodata: float | None) -> bool:
    if block.dtype.kind != "f" or nodata is None or math.isnan(nodata):
        return False
    return bool((matches_nodata(block, nodata) & ~equal_to(block, nodata)).any())
