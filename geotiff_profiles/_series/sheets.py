"""Cuts a raster into files of one size, on its own grid."""

import functools
from dataclasses import replace
from typing import Any

from .._arguments import check_bool, check_int, check_pair
from .._builder import GeoTiffBuilder, specs_of
from .._errors import InputError
from .._geo.grid import Grid
from .._pixels.source import Window
from .._pixels.views import padded_part
from .._standard import standard_of
from .._writing.plan import plan_sample_conversion
from .._writing.spec import Spec
from .manifest import INDEX, MANIFEST
from .positions import MOST_FILES, Names, SeriesLayout, SeriesPosition, grid_of, name_positions

_NOISE = 1e-4  # of a pixel: what decimal text and doubles make of a round coordinate


def lay_out_sheets(builder: GeoTiffBuilder, size: Any, names: Names, aligned: bool) -> SeriesLayout:
    """Neighbouring elevation files share their edge posts."""
    spec, aligned = check_cuttable(builder), check_bool("aligned", aligned)
    source, grid = spec.pixels, grid_of(spec)
    shared = int(grid.posts)
    rows, cols = (
        check_int("size", side, 1 + shared) for side in check_pair("size", size, or_one=True)
    )
    above, before = _margins(grid, rows - shared, cols - shared) if aligned else (0, 0)
    tops = range(-above, max(source.height - shared, 1), rows - shared)
    lefts = range(-before, max(source.width - shared, 1), cols - shared)
    if len(tops) * len(lefts) > MOST_FILES:
        raise InputError(
            f"size {(rows, cols)} makes {len(tops) * len(lefts):,} files, over the limit of "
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
    own = (MANIFEST, INDEX, *standard_of(builder.profile).collection_names)
    part = functools.partial(_part, spec, grid, aligned)
    return SeriesLayout(builder.profile, spec, name_positions(places, names, own), part, facts)


def _margins(grid: Grid, rows: int, cols: int) -> tuple[int, int]:
    """How far above and before the raster the first aligned file starts, in pixels."""
    if not grid.north_up:  # which the rules refuse
        return 0, 0
    row, col = grid.y / grid.y_per_row, grid.x / grid.x_per_col
    if max(abs(row - round(row)), abs(col - round(col))) > _NOISE:
        raise InputError(
            f"The raster starts at ({grid.x:.12g}, {grid.y:.12g}), which is not on multiples of "
            f"its pixel size, {grid.x_per_col:.12g} × {-grid.y_per_row:.12g}, so aligned files "
            "would shift it; have it resampled by giving the conversion a round pixel_size=."
        )
    return round(row) % rows, round(col) % cols


def _without_noise(value: float) -> float:
    return float(f"{value:.15g}") + 0.0


def _grid_at(grid: Grid, top: int, left: int, aligned: bool) -> Grid:
    moved = grid.starting_at(top, left)
    if not (aligned and grid.north_up):
        return moved
    x, y = (
        _without_noise(round(at / step) * step)
        for at, step in ((moved.x, grid.x_per_col), (moved.y, grid.y_per_row))
    )
    return replace(moved, x=x, y=y)


def _part(spec: Spec, grid: Grid, aligned: bool, at: SeriesPosition) -> Spec:
    window, mask = Window(at.top, at.left, at.top + at.height, at.left + at.width), spec.voids.mask
    # A mask or an opacity band says by itself that zeros are voids.
    by_zeros = mask is not None or (spec.samples.alpha is not None and spec.voids.nodata is None)
    part = spec.with_pixels(
        padded_part(spec.pixels, window, masked=not by_zeros),
        mask and padded_part(mask, window, masked=False),
    )
    place = replace(spec.place, grid=_grid_at(grid, at.top, at.left, aligned))
    return replace(part, place=place)


def check_cuttable(builder: GeoTiffBuilder) -> Spec:
    if not isinstance(builder, GeoTiffBuilder) or standard_of(builder.profile).own_builder:
        raise InputError(f"{builder!r} cannot be cut; give the builder of a plain raster.")
    spec, *others = specs_of(builder)
    if others or spec.pixels.streamed:
        raise InputError("A series is cut from one array; leave out Streamed and .append.")
    plan_sample_conversion(spec)  # once cut, a mask of another shape would pass
    grid_of(spec)
    return spec
