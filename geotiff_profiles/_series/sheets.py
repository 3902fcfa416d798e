"""Lays out a series of sheets: files of one size, cut on the raster's own grid."""

import functools
import math
from dataclasses import replace

from .._arguments import check_bool, check_int, check_pair
from .._builder import GeoTiffBuilder, specs_of
from .._errors import InputError
from .._fixes import Fix, argument_name
from .._geo.grid import Grid
from .._options import PIXEL_SIZE, SPLIT
from .._pixels.source import Window
from .._pixels.views import padded_part
from .._standard import standard_of
from .._writing.plan import plan_sample_conversion
from .._writing.spec import Spec
from .manifest import INDEX, MANIFEST
from .positions import (
    MOST_FILES,
    Names,
    SeriesLayout,
    SeriesPosition,
    anchored_grid,
    name_positions,
)

_ALIGNMENT_TOLERANCE = 1e-4
"""In pixels. It allows for what decimal text and doubles make of a round coordinate."""


def lay_out_sheets(
    builder: GeoTiffBuilder, size: tuple[int, int] | int, names: Names, aligned: bool
) -> SeriesLayout:
    """Cuts the raster into sheets of `size`. Neighbouring sheets of heights share edge posts."""
    spec, aligned = check_cuttable(builder), check_bool("aligned", aligned)
    source, grid = spec.pixels, anchored_grid(spec)
    overlap = 1 if grid.posts else 0
    rows, cols = (
        check_int(SPLIT, side, 1 + overlap) for side in check_pair(SPLIT, size, or_one=True)
    )
    above, before = _aligned_margins(grid, rows - overlap, cols - overlap) if aligned else (0, 0)
    tops = range(-above, max(source.height - overlap, 1), rows - overlap)
    lefts = range(-before, max(source.width - overlap, 1), cols - overlap)
    if len(tops) * len(lefts) > MOST_FILES:
        raise InputError(
            argument_name(SPLIT)
            + f" {(rows, cols)} makes {len(tops) * len(lefts):,} files, over the limit of "
            f"{MOST_FILES:,}; give a larger one."
        )
    places = []
    for row, top in enumerate(tops):
        for col, left in enumerate(lefts):
            inside = min(rows, source.height - top), min(cols, source.width - left)
            shape = (rows, cols) if aligned else inside
            box = _grid_at(grid, top, left, aligned).box(*shape, centres=grid.posts)
            sides = map(_without_noise, box) if aligned else box
            places.append(SeriesPosition(row, col, top, left, *shape, *sides))
    facts = {
        "shape": (source.height, source.width, source.bands),
        "epsg": spec.place.crs and spec.place.crs.code,
        "grid": (grid.x, grid.y, grid.x_per_col, grid.y_per_row),
        "aligned": aligned,
    }
    reserved = (MANIFEST, INDEX, *standard_of(builder.profile).collection_names)
    part = functools.partial(_cut_sheet, spec, grid, aligned)
    return SeriesLayout(builder.profile, spec, name_positions(places, names, reserved), part, facts)


def _aligned_margins(grid: Grid, rows: int, cols: int) -> tuple[int, int]:
    """How far above and before the raster the first aligned file starts, in pixels."""
    if not grid.north_up:  # which the rules refuse
        return 0, 0
    row, col = grid.y / grid.y_per_row, grid.x / grid.x_per_col
    if max(abs(row - round(row)), abs(col - round(col))) > _ALIGNMENT_TOLERANCE:
        fault = (
            f"The raster starts at ({grid.x:.12g}, {grid.y:.12g}), which is not on multiples of "
            f"its pixel size, {grid.x_per_col:.12g} × {-grid.y_per_row:.12g}, so aligned files "
            "would shift it"
        )
        example = PIXEL_SIZE(round_pixel_sizes(min(grid.x_per_col, -grid.y_per_row))[0])
        fix = Fix("have the conversion resample it to a round pixel size, as with ", example)
        raise InputError(Fix(fault, "; ", fix, "."))
    return round(row) % rows, round(col) % cols


def round_pixel_sizes(step: float) -> list[float]:
    """Round sizes within about a factor of ten of `step`, the nearest first."""
    exponent = math.floor(math.log10(step))
    sizes = [
        float(f"{digits}e{power}")
        for power in range(exponent - 1, exponent + 2)
        for digits in (1, 2, 2.5, 3, 5)
    ]
    return sorted(sizes, key=lambda size: abs(math.log(size / step)))


def _without_noise(value: float) -> float:
    """Rounds off floating-point error, and turns -0.0 into 0.0."""
    return float(f"{value:.15g}") + 0.0


def _grid_at(grid: Grid, top: int, left: int, aligned: bool) -> Grid:
    """The grid of the sheet that starts at this pixel."""
    moved = grid.starting_at(top, left)
    if not (aligned and grid.north_up):
        return moved
    x = _without_noise(round(moved.x / grid.x_per_col) * grid.x_per_col)
    y = _without_noise(round(moved.y / grid.y_per_row) * grid.y_per_row)
    return replace(moved, x=x, y=y)


def _cut_sheet(spec: Spec, grid: Grid, aligned: bool, position: SeriesPosition) -> Spec:
    """The spec of one sheet, padded with voids where it reaches beyond the raster."""
    top, left = position.top, position.left
    window = Window(top, left, top + position.height, left + position.width)
    mask = spec.voids.mask
    # A mask or an opacity band says by itself that zeros are voids.
    zeros_are_void = mask is not None or (
        spec.samples.alpha is not None and spec.voids.nodata is None
    )
    part = spec.with_pixels(
        padded_part(spec.pixels, window, masked=not zeros_are_void),
        padded_part(mask, window, masked=False) if mask else None,
    )
    place = replace(spec.place, grid=_grid_at(grid, top, left, aligned))
    return replace(part, place=place)


def check_cuttable(builder: GeoTiffBuilder) -> Spec:
    """Returns the builder's spec, or refuses a builder that cannot be cut into a series."""
    if not isinstance(builder, GeoTiffBuilder) or standard_of(builder.profile).own_builder:
        raise InputError(f"{builder!r} cannot be cut; give the builder of a plain raster.")
    spec, *others = specs_of(builder)
    if others or spec.pixels.streamed:
        raise InputError("A series is cut from one array; leave out Streamed and .append.")
    plan_sample_conversion(spec)  # once cut, a mask of another shape would pass
    anchored_grid(spec)
    return spec
