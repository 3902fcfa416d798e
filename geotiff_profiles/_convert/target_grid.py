"""Chooses the CRS and grid of a conversion's product, and warps the source onto them.

`TargetGrid` holds what the caller asked for, and `warp_to_target` is the entry point. A single
raster that already lies as asked is left alone. Otherwise the grid comes from the first of these
that applies: the caller's bounds, the caller's pixel size, the finest member's own grid, or square
pixels about as fine as that member's.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, get_args

import numpy as np
from pyproj import CRS

from .._arguments import check_finite, check_pair, check_positive, parse_choice, wrong_value
from .._conformance.report import input_warning
from .._errors import InputError
from .._fixes import Fix, argument_name
from .._geo.crs import horizontal_with_shift, parse_crs, split_crs
from .._geo.epsg import WGS84, utm_or_ups
from .._geo.footprint import split_at_antimeridian
from .._geo.grid import Box, Grid
from .._geo.keys import METRE
from .._geo.transformation import LongitudeRange, longitude_range, same_crs
from .._geo.vertical import VerticalCrs, parse_vertical_crs
from .._options import BOUNDS, PIXEL_SIZE, RESAMPLING, TO_VERTICAL_CRS
from .._options import CRS as CRS_OPTION
from .._sources.overrides import Composite
from .._sources.raster import Raster
from .._types import Resampling
from .._warp.lattice import GRID_TOLERANCE, Lattice, overlapping
from .._warp.layers import Member, ProjectedLayer, layers_of
from .._warp.scene import Composition, Warp, WarpedPixels, WarpHistory
from .datum_shifts import describe_shifts
from .mosaic import abbreviate_list, member_of, name_of, read_members, reconcile_members
from .overlaps import warn_of_hidden_members
from .vertical_datums import transform_heights

_WIDEST_FOR_UTM = 36  # degrees; further out, the scale is off by 5% and more
_ABOUT_AS_FINE = 1.1  # a grid that can be kept may be this much coarser, and still be chosen
_LONGEST_SIDE = 2**32 - 1
_PIXEL_SIZE = argument_name(PIXEL_SIZE)

SizedGrid = tuple[Grid, int, int]
"""A grid, its height and its width."""

_METHOD_NAMES = {
    "nearest": "nearest neighbour",
    "bilinear": "bilinear interpolation",
    "cubic": "cubic convolution",
    "average": "averaging",
    "mode": "the commonest value",
}


@dataclass(frozen=True, repr=False)
class TargetGrid:
    """What the caller asked of the product's CRS and grid. None leaves a choice to the source.

    Its repr goes into the digest of a series, so that and the fields' names must not change.
    """

    crs: CRS | Literal["utm"] | None
    vertical: VerticalCrs | None
    """The vertical part of `crs`, which says what the heights are in."""
    pixel_size: tuple[float, float] | None
    bounds: Box | None
    resampling: Resampling | None
    to_vertical: VerticalCrs | None

    @classmethod
    def given(
        cls, crs: Any, pixel_size: Any, bounds: Any, resampling: Any, to_vertical_crs: Any
    ) -> "TargetGrid":
        """Checks and parses the arguments of `from_raster`."""
        vertical = None
        if isinstance(crs, str) and crs.lower() == "utm":
            crs = "utm"
        elif crs is not None:
            parsed = parse_crs(crs)
            crs, vertical = horizontal_with_shift(parsed), split_crs(parsed)[1]
        if pixel_size is not None:
            sizes = check_pair(PIXEL_SIZE, pixel_size, or_one=True)
            pixel_size = tuple(check_positive(PIXEL_SIZE, size) for size in sizes)
        to_vertical = None if to_vertical_crs is None else _parse_target_vertical(to_vertical_crs)
        if to_vertical == vertical:  # then `crs` is the result's, and says nothing of the source
            vertical = None
        box = None if bounds is None else _parse_bounds(bounds)
        return cls(crs, vertical, pixel_size, box, check_resampling(resampling), to_vertical)

    @property
    def exact(self) -> bool:
        """Whether the caller fixed the grid, by a pixel size or by bounds."""
        return self.pixel_size is not None or self.bounds is not None

    def __repr__(self) -> str:
        crs = self.crs.to_wkt() if isinstance(self.crs, CRS) else self.crs
        return f"Target({vars(self) | {'crs': crs}})"


def check_resampling(value: Any) -> Resampling | None:
    if value is None:
        return None
    method: Resampling = parse_choice(RESAMPLING, value, get_args(Resampling))
    return method


def _parse_target_vertical(value: Any) -> VerticalCrs:
    vertical = parse_vertical_crs(value, TO_VERTICAL_CRS)
    if vertical.unit != METRE:
        raise InputError(
            Fix(
                TO_VERTICAL_CRS.spelt("to_vertical_crs"),
                f" is {vertical.citation!r}, which is not in metres; give the one in metres on the "
                "same datum.",
            )
        )
    return vertical


def _parse_bounds(value: Any) -> Box:
    sides = () if isinstance(value, str) or not np.iterable(value) else tuple(value)
    if len(sides) != len(Box._fields):
        raise wrong_value(BOUNDS, value, "give (west, south, east, north)")
    box = Box(*(check_finite("A side of " + argument_name(BOUNDS), side) for side in sides))
    if box.west >= box.east or box.south >= box.north:
        raise InputError(
            argument_name(BOUNDS)
            + f" is {tuple(box)}, which is empty; give (west, south, east, north) in the "
            "target's CRS, and each side of the antimeridian by itself."
        )
    return box


def warp_to_target(source: Any, read: Callable[[Any], Raster], target: TargetGrid) -> Raster:
    """Reads each raster in `source` with `read`, and joins them on the product's grid."""
    rasters, bands = read_members(source, read)
    requested = target.crs or rasters[0].crs
    crs = choose_utm_zone(rasters) if isinstance(requested, str) else requested
    if target.to_vertical is not None:
        rasters = transform_heights(rasters, target.to_vertical, crs, target.bounds)
    whole, composition = reconcile_members(rasters, bands)
    require_a_fitting_method(whole.name, composition, target.resampling)
    if not isinstance(source, Composite) and _is_in_place(whole, crs, target):
        return replace(whole, crs=split_crs(crs)[0])

    warp = Warp(composition, crs)
    grid, height, width = choose_grid(warp, target)
    lattice, window = Lattice.from_grid(grid, height, width)
    painters, methods = warp.plan_painters(
        lattice, target.resampling, exact=target.exact, window=window
    )
    steps = describe_warp(warp, grid, methods)
    notes, findings = describe_shifts(warp, grid)
    if target.bounds and not any(len(overlapping(painter.reach, window)) for painter in painters):
        message = f"No part of {whole.name} lies within the bounds ({target.bounds})"
        findings += (input_warning("convert.bounds", message, f"give them in {crs.name}"),)
    rounded_later = whole.heights is not None and whole.heights.store_as is not None
    members_masked = any(member.pixels.masked for member in composition.members)
    pixels = WarpedPixels(
        composition,
        painters,
        window,
        whole.pixels.dtype,
        nodata=None if rounded_later else whole.nodata,
        methods=methods,
        masked=members_masked or not warp.fills(grid, height, width),
        history=WarpHistory(
            composition,
            crs,
            grid,
            target.resampling,
            target.bounds is not None,
            (*steps, *notes, *findings),
        ),
    )
    joining = _describe_joining(len(rasters), composition)
    return replace(
        whole,
        pixels=pixels,
        crs=split_crs(crs)[0],
        grid=grid,
        findings=(*whole.findings, *findings, *warn_of_hidden_members(warp)),
        lineage=(*whole.lineage, *joining, *steps),
        notes=(*whole.notes, *joining, *steps, *notes),
    )


def _is_in_place(raster: Raster, crs: CRS, target: TargetGrid) -> bool:
    """Whether a single raster already lies as the caller asked, and so needs no warp."""
    if target.exact or raster.grid.rotated or raster.placement or not same_crs(raster.crs, crs):
        return False
    box = raster.grid.box(raster.pixels.height, raster.pixels.width, centres=True)
    world, slack = longitude_range(crs), raster.grid.x_per_col * GRID_TOLERANCE
    if target.crs is None or world is None or not crs.is_geographic:
        return True
    return world.west - slack <= box.west and box.east <= world.east + slack


def require_a_fitting_method(
    name: str, composition: Composition, resampling: Resampling | None
) -> None:
    """Refuses a method that blends values, if the values are classes."""
    if composition.classes and resampling not in (None, "nearest", "mode"):
        raise InputError(
            f"resampling is {resampling!r}, which would blend the palette indices or two tones of "
            f"{name} into others; choose 'nearest' or 'mode'."
        )


def describe_warp(warp: Warp, grid: Grid, methods: Sequence[Resampling]) -> tuple[str, ...]:
    """Returns a warp's steps for the lineage."""
    reprojected = [layer for layer in warp.layers if layer.transformation.name]
    method_names = " and ".join(_METHOD_NAMES[method] for method in methods)
    how = f"by {method_names}" if methods else "as it lay"
    steps = []
    if reprojected:
        sources = dict.fromkeys(projected.layer.crs.name for projected in reprojected)
        operations = dict.fromkeys(projected.transformation.name for projected in reprojected)
        steps.append(f"Reprojected from {abbreviate_list(list(sources))} to {warp.crs.name} {how}")
        steps.append(f"Positions were transformed by {abbreviate_list(list(operations))}")
    elif methods:
        size = f"{grid.x_per_col:.10g} by {-grid.y_per_row:.10g}"
        steps.append(f"Resampled to pixels of {size} in {warp.crs.name} {how}")
    return tuple(steps)


def _describe_joining(count: int, composition: Composition) -> tuple[str, ...]:
    """The lineage's step for a mosaic or stack of `count` rasters; nothing for a single one."""
    ways = []
    if any(sum(len(layer.members) for layer in group) > 1 for group in composition.groups):
        ways.append("side by side")
    if len(composition.groups) > 1:
        ways.append("as bands")
    return (f"Made of {count} rasters, {' and '.join(ways)}",) if ways else ()


def choose_utm_zone(rasters: Sequence[Raster]) -> CRS:
    """The WGS 84 UTM zone, or near a pole the UPS zone, that suits the rasters together."""
    layers = layers_of([member_of(raster) for raster in rasters])
    in_degrees = Warp(Composition([layers], heights=False, classes=False), CRS(WGS84))
    boxes = []
    for projected in in_degrees.layers:
        for _, box in _require_footprints(projected):
            boxes += split_at_antimeridian(box, LongitudeRange(-180, 360))
    boxes.sort()
    # The rasters span all longitudes but the widest gap between them.
    reached = np.maximum.accumulate([box.east for box in boxes])
    gaps = np.array([*(box.west for box in boxes[1:]), boxes[0].west + 360]) - reached
    span = 360 - max(float(gaps.max()), 0)
    east = float(reached[gaps.argmax()])
    south, north = min(box.south for box in boxes), max(box.north for box in boxes)
    if span <= _WIDEST_FOR_UTM:
        return CRS(utm_or_ups(Box(east - span, south, east, north)))
    if south >= 60 or north <= -60:
        pole = math.copysign(90, north)
        return CRS(utm_or_ups(Box(0, pole, 0, pole)))
    raise InputError(
        Fix(
            f"{name_of(rasters)} spans {span:.0f}° of longitude, far more than a UTM zone; use ",
            CRS_OPTION("EPSG:4326"),
            ".",
        )
    )


def choose_grid(warp: Warp, target: TargetGrid) -> SizedGrid:
    """The product's grid. What the caller left open follows the finest layer."""
    finest = min(warp.layers, key=_coarseness)
    if math.isinf(_coarseness(finest)):
        raise _no_place_error(finest.layer.members[0].name, finest)
    if target.bounds is not None:
        grid, height, width = _grid_from_bounds(warp, target.bounds, target.pixel_size, finest)
    elif target.pixel_size is not None:
        grid, height, width = _grid_from_pixel_size(warp, target.pixel_size, finest)
    elif finest.in_place:
        extent = _total_extent(warp)
        grid, height, width = _snap_to_grid(extent, finest.layer.grid, finest, by_posts=False)
        grid = _reuse_member_origin(grid, finest.layer.members)
    else:
        grid, height, width = _grid_of_squares(warp, finest)
    if max(height, width) > _LONGEST_SIDE:
        raise InputError(
            Fix(
                f"The grid would be {width:,} by {height:,} pixels; give ",
                _PIXEL_SIZE,
                " and ",
                BOUNDS.spelt("bounds"),
                f" in the unit of {warp.crs.name}, the {warp.crs.axis_info[0].unit_name}.",
            )
        )
    return grid, height, width


def _grid_from_bounds(
    warp: Warp, bounds: Box, pixel_size: tuple[float, float] | None, finest: ProjectedLayer
) -> SizedGrid:
    grid, height, width = _divide_bounds(bounds, pixel_size, finest, posts=warp.composition.heights)
    centres = grid.box(height, width, centres=True)
    limits = _clip_to_world(centres, finest)
    if warp.crs.is_geographic and not np.allclose(centres, limits, rtol=0, atol=1e-7):
        raise InputError(
            f"bounds ({bounds}) go beyond ±180° of longitude or ±90° of latitude; give "
            f"them in {warp.crs.name}, and each side of the antimeridian by itself."
        )
    return grid, height, width


def _divide_bounds(
    box: Box, pixel_size: tuple[float, float] | None, finest: ProjectedLayer, *, posts: bool
) -> SizedGrid:
    """Divides bounds into whole pixels. The caller's pixel size must fit; ours is adjusted."""
    if pixel_size is not None:
        sizes = pixel_size
    elif finest.in_place:
        sizes = finest.pixel_size
    else:
        side = _square_side(finest)
        sizes = (side, side)
    steps, counts = [], []
    for span, size in zip((box.east - box.west, box.north - box.south), sizes, strict=True):
        count = max(1, round(min(span / size, 2 * _LONGEST_SIDE)))
        fits = abs(span / size - count) <= GRID_TOLERANCE or count > _LONGEST_SIDE
        if pixel_size and not fits:
            raise InputError(
                Fix(
                    f"bounds ({box}) span {span:.10g}, which is {span / size:.10g} pixels of "
                    f"{size:.10g}; make that a whole number, such as with a span of "
                    f"{count * size:.12g}, or leave ",
                    _PIXEL_SIZE,
                    " out.",
                )
            )
        steps.append(size if fits else span / count)
        counts.append(count + 1 if posts else count)
    (dx, dy), (width, height) = steps, counts
    return Grid(box.west, box.north, dx, -dy, posts), height, width


def _grid_from_pixel_size(
    warp: Warp, pixel_size: tuple[float, float], finest: ProjectedLayer
) -> SizedGrid:
    """A grid around all members, whose pixels or posts lie on multiples of the pixel size."""
    dx, dy = pixel_size
    box, posts = _total_extent(warp), warp.composition.heights
    if warp.crs.is_geographic and dx > box.east - box.west and dy > box.north - box.south:
        raise InputError(
            Fix(
                _PIXEL_SIZE,
                f" is {dx:g}, in degrees as {warp.crs.name} is, which is more than the "
                "whole raster; give it in degrees, or use ",
                CRS_OPTION("utm"),
                " for metres.",
            )
        )
    grid, height, width = _snap_to_grid(box, Grid(0, 0, dx, -dy, posts), finest, by_posts=posts)
    x, y = (float(f"{value:.15g}") for value in (grid.x, grid.y))  # 3 × 0.1 is meant as 0.3
    return replace(grid, x=x, y=y), height, width


def _grid_of_squares(warp: Warp, finest: ProjectedLayer) -> SizedGrid:
    """A grid of square pixels around all members, for when no member's own grid can be kept."""
    box = _clip_to_world(_total_extent(warp), finest)
    side = _square_side(finest)
    spans = (box.north - box.south, box.east - box.west)
    height, width = (max(1, int(span / side + 0.5)) for span in spans)
    return Grid(box.west, box.north, side, -side), height, width


def _coarseness(projected: ProjectedLayer) -> float:
    """The side of a layer's pixel in the target's CRS, a little less if its grid can be kept.

    It is infinite for a layer that has no place there.
    """
    side = math.sqrt(math.prod(projected.pixel_size)) / (
        _ABOUT_AS_FINE if projected.in_place else 1
    )
    return math.inf if math.isnan(side) else float(f"{side:.6g}")


def _square_side(projected: ProjectedLayer) -> float:
    """The side of a square pixel in the target's CRS that suits a layer.

    As in GDAL, the diagonal keeps its number of pixels, unless that gives an unreasonable size.
    """
    top, left, bottom, right = projected.layer.extent
    corners = np.array([projected.layer.grid.at(left, top), projected.layer.grid.at(right, bottom)])
    x, y = projected.transformation.forward(*corners.T)
    side = math.hypot(x[1] - x[0], y[1] - y[0]) / math.hypot(bottom - top, right - left)
    finer = min(projected.pixel_size)
    if side > 4 * finer:
        return finer
    return side if side >= finer / 8 else math.sqrt(math.prod(projected.pixel_size))


def _require_footprints(projected: ProjectedLayer) -> list[tuple[str, Box]]:
    """The name and footprint of each member. Raises if one has no place in the target's CRS."""
    footprints = []
    for name, box in projected.footprints():
        if box is None:
            raise _no_place_error(name, projected)
        footprints.append((name, box))
    return footprints


def _no_place_error(name: str, projected: ProjectedLayer) -> InputError:
    return InputError(
        Fix(
            f"Some of {name}, in {projected.layer.crs.name}, has no place in {projected.crs.name}; "
            "if its CRS and coordinates are right, name another CRS, or one and a part with ",
            BOUNDS,
            ".",
        )
    )


def _total_extent(warp: Warp) -> Box:
    """The box around all members, in the target's CRS."""
    boxes = [
        _require_one_side(name, box, projected)
        for projected in warp.layers
        for name, box in _require_footprints(projected)
    ]
    west, south, east, north = zip(*boxes, strict=True)
    return Box(min(west), min(south), max(east), max(north))


def _require_one_side(name: str, box: Box, projected: ProjectedLayer) -> Box:
    """Refuses a narrow box that crosses the antimeridian. A wide one gets all longitudes."""
    world = projected.world
    if world is None:
        return box
    # Half of a pixel whose post is on 180° lies beyond it, which is no crossing.
    if max(world.west - box.west, box.east - world.east) < max(projected.pixel_size):
        return box
    if (box.east - box.west) / world.width * 360 > _WIDEST_FOR_UTM:
        return box._replace(west=world.west, east=world.east)
    raise InputError(
        Fix(
            f"{name} crosses the antimeridian, where {projected.crs.name} is cut; use ",
            CRS_OPTION("utm"),
            ", or take one side at a time with ",
            BOUNDS,
            ".",
        )
    )


def _clip_to_world(box: Box, projected: ProjectedLayer) -> Box:
    if (world := projected.world) is None:
        return box
    pole = world.width / 4 if projected.crs.is_geographic else math.inf
    west, east = max(box.west, world.west), min(box.east, world.east)
    return Box(west, max(box.south, -pole), east, min(box.north, pole))


def _snap_to_grid(box: Box, grid: Grid, projected: ProjectedLayer, *, by_posts: bool) -> SizedGrid:
    """The part of `grid` whose pixels cover `box` or, with `by_posts`, whose posts are in it."""
    start, stop = _pixel_range(box, grid, by_posts=by_posts)
    if projected.world:
        world = _clip_to_world(Box(-math.inf, -math.inf, math.inf, math.inf), projected)
        world_start, world_stop = _pixel_range(world, grid, by_posts=True)
        start, stop = np.maximum(start, world_start), np.minimum(stop, world_stop)
    left, top = start.tolist()
    width, height = np.maximum(stop - start, 1).tolist()
    return grid.starting_at(top, left), int(height), int(width)


def _pixel_range(box: Box, grid: Grid, *, by_posts: bool) -> tuple[Any, Any]:
    """The (column, row) at which a box starts on a grid, and that before which it stops."""
    start, stop = np.array([grid.pixel_of(box.west, box.north), grid.pixel_of(box.east, box.south)])
    if by_posts:
        slack = GRID_TOLERANCE / 10
        return np.ceil(start - 0.5 - slack), np.floor(stop + 0.5 + slack)
    return np.floor(start + GRID_TOLERANCE), np.ceil(stop - GRID_TOLERANCE)


def _reuse_member_origin(grid: Grid, members: Sequence[Member]) -> Grid:
    """Takes the origin's x and y from members that start there.

    Stepping from another member's corner may end a rounding error away.
    """
    origins = [member.grid.anchored(posts=grid.posts) for member in members]
    x_slack, y_slack = GRID_TOLERANCE * grid.x_per_col, GRID_TOLERANCE * -grid.y_per_row
    x = next((origin.x for origin in origins if abs(origin.x - grid.x) < x_slack), grid.x)
    y = next((origin.y for origin in origins if abs(origin.y - grid.y) < y_slack), grid.y)
    return replace(grid, x=x, y=y)
