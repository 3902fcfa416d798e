"""Imagery has no tags for a scale or a unit, so they become a line of its description.

A later conversion reads that line back, so that it knows what the values mean.
"""

import re
from dataclasses import replace

from .._sources.raster import Raster
from .._tiff.text import to_ascii

SCALE_LINE = "Value = stored * scale + offset; by band, "
_NUMBERS = r"((?: -?\d+(?:\.\d+)?(?:e[+-]\d+)?)+)"
_STATED = re.compile(f"{re.escape(SCALE_LINE)}scale{_NUMBERS}, offset{_NUMBERS}(?:; unit (.*))?")


def with_stated_scaling(raster: Raster) -> Raster:
    """Takes the scale and offset from the line in the raster's description, if it has one."""
    match = _STATED.search(raster.items.get("TIFFTAG_IMAGEDESCRIPTION", ""))
    if match is None or raster.bands_in_file is None or _is_scaled(raster):
        return raster
    picked, count = raster.bands_in_file
    scales, offsets = ([float(number) for number in match[group].split()] for group in (1, 2))
    if not len(scales) == len(offsets) == count or len(picked) != raster.pixels.bands:
        return raster
    return replace(
        raster,
        scales=tuple(scales[band - 1] for band in picked),
        offsets=tuple(offsets[band - 1] for band in picked),
        unit=raster.unit or match[3] or "",
    )


def _is_scaled(raster: Raster) -> bool:
    return set(raster.scales) != {1} or set(raster.offsets) != {0}


def scaling_in_words(raster: Raster, *, asked_for: bool) -> tuple[Raster, str]:
    """The raster with its new warnings, and the line. A scale that was `asked_for` is a note."""
    if raster.vertical is not None:
        message = f"The vertical CRS ({raster.vertical.citation}) is not written for an image"
        fix = "none is needed, as it holds no heights"
        if raster.may_be_heights:
            fix = "if it holds heights after all, convert it under 'esm'"
        raster = raster.with_warning("vertical-crs", message, fix)
    unit = to_ascii(" ".join(raster.unit.split())) if raster.vertical is None else ""
    if not _is_scaled(raster):
        return raster, f"Unit: {unit}" if unit else ""
    scales, offsets = (" ".join(map(str, values)) for values in (raster.scales, raster.offsets))
    text = f"{SCALE_LINE}scale {scales}, offset {offsets}"
    text += f"; unit {unit}" if unit else ""
    message = f"Only heights have tags for scaling, so ImageDescription says {text!r}"
    if asked_for:
        return replace(raster, notes=(*raster.notes, message)), text
    return raster.with_warning("scale", message, "tell receivers to apply it"), text
