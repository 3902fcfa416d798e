"""The CRS and grid that a conversion is asked for, and the grid that it gets."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, get_args

import numpy as np
from pyproj import CRS

from .._arguments import check_choice, check_finite, check_pair, check_positive
from .._conformance.report import Finding, input_warning
from .._errors import InputError
from .._geo.crs import horizontal_with_shift, parse_crs, split_crs
from .._geo.epsg import WGS84, utm_or_ups
from .._geo.footprint import split_at_antimeridian
from .._geo.grid import Box, Grid
from .._geo.keys import METRE
from .._geo.transformation import LongitudeRange, longitude_range, same_crs
from .._geo.vertical import VerticalCrs, parse_vertical_crs
from .._sources.overrides import Composite
from .._sources.raster import Raster
from .._types import Resampling
from .._warp.lattice import GRID_TOLERANCE, Lattice, overlapping
from .._warp.layers import Member, ProjectedLayer, layers_of
from .._warp.scene import Composition, Warp, WarpedPixels, WarpHistory
from .mosaic import abbreviate_list, member_of, name_of, read_members, reconcile_members
from .vertical_datums import transform_heights

_WIDEST_FOR_UTM = 36  # degrees; further out, the scale is off by 5% and more
_ABOUT_AS_FINE = 1.1
_LONGEST_SIDE = 2**32 - 1

SizedGrid = tuple[Grid, int, int]
"""A grid, its height and its width."""


@dataclass(frozen=True, repr=False)
class TargetGrid:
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
        vertical = None
        if isinstance(crs, str) and crs.lower() == "utm":
            crs = "utm"
        elif crs is not None:
            parsed = parse_crs(crs)
            crs, vertical = horizontal_with_shift(parsed), split_crs(parsed)[1]
        if pixel_size is not None:
            sizes = check_pair("pixel_size", pixel_size, or_one=True)
            pixel_size = tuple(check_positive("pixel_size", size) for size in sizes)
        to_vertical = None if to_vertical_crs is None else _vertical(to_vertical_crs)
        if to_vertical == vertical:  # then `crs` is the result's, and says nothing of the source
            vertical = None
        box = None if bounds is None else _bounds(bounds)
        return cls(crs, vertical, pixel_size, box, check_resampling(resampling), to_vertical)

    @property
    def exact(self) -> bool:
        return self.pixel_size is not None or self.bounds is not None

    def __repr__(self) -> str:
        crs = self.crs.to_wkt() if isinstance(self.crs, CRS) else self.crs
        return f"Target({vars(self) | {'crs': crs}})"


def check_resampling(value: Any) -> Resampling | None:
    if value is None:
        return None
    method: Resampling = check_choice("resampling", value, get_args(Resampling))
    return method


def _vertical(value: Any) -> VerticalCrs:
    try:
        vertical = parse_vertical_crs(value)
    except InputError as error:
        raise InputError(
            f"to_{error}" if str(error).startswith("vertical_crs") else error
        ) from None
    if vertical.unit != METRE:
        raise InputError(
            f"to_vertical_crs is {vertical.citation!r}, which is not in metres; give the one in "
            "metres on the same datum."
        )
    return vertical


def _bounds(value: Any) -> Box:
    sides = () if isinstance(value, str) or not np.iterable(value) else tuple(value)
    if len(sides) != len(Box._fields):
        raise InputError(f"bounds is {value!r}; give (west, south, east, north).")
    box = Box(*(check_finite("A side of bounds", side) for side in sides))
    if box.west >= box.east or box.south >= box.north:
        raise InputError(
            f"bounds is {tuple(box)}, which is empty; give (west, south, east, north) in the "
            "target's CRS, and each side of the antimeridian by itself."
        )
    return box


def choose_utm_zone(rasters: Sequence[Raster]) -> CRS:
    scene = Composition([layers_of(list(map(member_of, rasters)))], heights=False, classes=False)
    degrees = Warp(scene, CRS(WGS84))
    found = [box for _, box in _footprints(degrees.placed)]
    boxes = sorted(
        part for box in found for part in split_at_antimeridian(box, LongitudeRange(-180, 360))
    )
    reached = np.maximum.accumulate([box.east for box in boxes])
    gaps = np.array([*(box.west for box in boxes[1:]), boxes[0].west + 360]) - reached
    span, east = 360 - max(float(gaps.max()), 0), float(reached[gaps.argmax()])
    south, north = min(box.south for box in boxes), max(box.north for box in boxes)
    if span <= _WIDEST_FOR_UTM:
        return CRS(utm_or_ups(Box(east - span, south, east, north)))
    if south >= 60 or north <= -60:
        pole = math.copysign(90, north)
        return CRS(utm_or_ups(Box(0, pole, 0, pole)))
    raise InputError(
        f"{name_of(rasters)} spans {span:.0f}° of longitude, far more than a UTM zone; use "
        "crs='EPSG:4326'."
    )


def choose_grid(warp: Warp, target: TargetGrid) -> SizedGrid:
    finest = min(warp.placed, key=_coarseness)
    if math.isinf(_coarseness(finest)):
        raise _no_place(finest.layer.members[0].name, finest)
    posts = warp.scene.heights
    if target.bounds is not None:
        sheet = _bounded(target.bounds, target.pixel_size, finest, posts)
        centres = sheet[0].box(*sheet[1:], centres=True)
        limits = _within_world(centres, finest)
        if warp.crs.is_geographic and not np.allclose(centres, limits, rtol=0, atol=1e-7):
            raise InputError(
                f"bounds ({target.bounds}) go beyond ±180° of longitude or ±90° of latitude; give "
                f"them in {warp.crs.name}, and each side of the antimeridian by itself."
            )
    elif target.pixel_size is not None:
        dx, dy = target.pixel_size
        box = _extent(warp)
        if warp.crs.is_geographic and dx > box.east - box.west and dy > box.north - box.south:
            raise InputError(
                f"pixel_size is {dx:g}, in degrees as {warp.crs.name} is, which is more than the "
                "whole raster; give it in degrees, or use crs='utm' for metres."
            )
        grid, height, width = _snapped(box, Grid(0, 0, dx, -dy, posts), finest, by_posts=posts)
        x, y = (float(f"{value:.15g}") for value in (grid.x, grid.y))  # 3 × 0.1 is meant as 0.3
        sheet = replace(grid, x=x, y=y), height, width
    elif finest.in_place:
        grid, height, width = _snapped(_extent(warp), finest.layer.grid, finest, by_posts=False)
        sheet = _in_their_own_numbers(grid, finest.layer.members), height, width
    else:
        box, side = _within_world(_extent(warp), finest), _square_side(finest)
        spans = (box.north - box.south, box.east - box.west)
        height, width = (max(1, int(span / side + 0.5)) for span in spans)
        sheet = Grid(box.west, box.north, side, -side), height, width
    if max(sheet[1:]) > _LONGEST_SIDE:
        raise InputError(
            f"The grid would be {sheet[2]:,} by {sheet[1]:,} pixels; give pixel_size and bounds "
            f"in the unit of {warp.crs.name}, the {warp.crs.axis_info[0].unit_name}."
        )
    return sheet


def _coarseness(placed: ProjectedLayer) -> float:
    """A grid that can be kept is worth a little."""
    side = math.sqrt(math.prod(placed.pixel_size)) / (_ABOUT_AS_FINE if placed.in_place else 1)
    return math.inf if math.isnan(side) else float(f"{side:.6g}")


def _square_side(placed: ProjectedLayer) -> float:
    """As many pixels from corner to corner as before, as GDAL has it, where that makes sense."""
    top, left, bottom, right = placed.layer.extent
    corners = np.array([placed.layer.grid.at(left, top), placed.layer.grid.at(right, bottom)])
    x, y = placed.to.forward(*corners.T)
    side = math.hypot(x[1] - x[0], y[1] - y[0]) / math.hypot(bottom - top, right - left)
    finer = min(placed.pixel_size)
    if side > 4 * finer:
        return finer
    return side if side >= finer / 8 else math.sqrt(math.prod(placed.pixel_size))


def _footprints(placed: Sequence[ProjectedLayer]) -> list[tuple[str, Box]]:
    found = []
    for one in placed:
        for name, box in one.footprints():
            if box is None:
                raise _no_place(name, one)
            found.append((name, box))
    return found


def _no_place(name: str, placed: ProjectedLayer) -> InputError:
    return InputError(
        f"Some of {name}, in {placed.layer.crs.name}, has no place in {placed.crs.name}; if its "
        "CRS and coordinates are right, name another CRS, or one and a part with bounds=."
    )


def _extent(warp: Warp) -> Box:
    boxes = [_on_one_side(*found, one) for one in warp.placed for found in _footprints([one])]
    west, south, east, north = zip(*boxes, strict=True)
    return Box(min(west), min(south), max(east), max(north))


def _on_one_side(name: str, box: Box, placed: ProjectedLayer) -> Box:
    """Half of a pixel whose post is on 180° lies beyond it, which is no crossing."""
    world = placed.world
    if world is None or max(world.west - box.west, box.east - world.east) < max(placed.pixel_size):
        return box
    if (box.east - box.west) / world.width * 360 > _WIDEST_FOR_UTM:
        return box._replace(west=world.west, east=world.east)
    raise InputError(
        f"{name} crosses the antimeridian, where {placed.crs.name} is cut; use crs='utm', or take "
        "one side at a time with bounds=."
    )


def _within_world(box: Box, placed: ProjectedLayer) -> Box:
    if (world := placed.world) is None:
        return box
    pole = world.width / 4 if placed.crs.is_geographic else math.inf
    west, east = max(box.west, world.west), min(box.east, world.east)
    return Box(west, max(box.south, -pole), east, min(box.north, pole))


def _snapped(box: Box, grid: Grid, placed: ProjectedLayer, *, by_posts: bool) -> SizedGrid:
    """The pixels of `grid` that cover `box`, or whose posts are in it."""

    def ends(box: Box, by_posts: bool) -> Any:
        first, last = np.array(
            [grid.pixel_of(box.west, box.north), grid.pixel_of(box.east, box.south)]
        )
        if by_posts:
            return np.ceil(first - 0.5 - GRID_TOLERANCE / 10), np.floor(
                last + 0.5 + GRID_TOLERANCE / 10
            )
        return np.floor(first + GRID_TOLERANCE), np.ceil(last - GRID_TOLERANCE)

    first, last = ends(box, by_posts)
    if placed.world:
        limits = ends(_within_world(Box(-math.inf, -math.inf, math.inf, math.inf), placed), True)
        first, last = np.maximum(first, limits[0]), np.minimum(last, limits[1])
    (left, top), (width, height) = first.tolist(), np.maximum(last - first, 1).tolist()
    return grid.starting_at(top, left), int(height), int(width)


def _in_their_own_numbers(grid: Grid, members: Sequence[Member]) -> Grid:
    """Stepping from another member's corner may end a rounding error away."""
    own = [member.grid.anchored(posts=grid.posts) for member in members]
    x = next(
        (one.x for one in own if abs(one.x - grid.x) < GRID_TOLERANCE * grid.x_per_col), grid.x
    )
    y = next(
        (one.y for one in own if abs(one.y - grid.y) < GRID_TOLERANCE * -grid.y_per_row), grid.y
    )
    return replace(grid, x=x, y=y)


def _bounded(
    box: Box, given: tuple[float, float] | None, finest: ProjectedLayer, posts: bool
) -> SizedGrid:
    sizes = given or (finest.pixel_size if finest.in_place else (_square_side(finest),) * 2)
    steps, counts = [], []
    for span, size in zip((box.east - box.west, box.north - box.south), sizes, strict=True):
        count = max(1, round(min(span / size, 2 * _LONGEST_SIDE)))
        fits = abs(span / size - count) <= GRID_TOLERANCE or count > _LONGEST_SIDE
        if given and not fits:
            raise InputError(
                f"bounds ({box}) span {span:.10g}, which is {span / size:.10g} pixels of "
                f"{size:.10g}; make that a whole number, such as with a span of "
                f"{count * size:.12g}, or leave pixel_size out."
            )
        steps.append(size if fits else span / count)
        counts.append(count + posts)
    return Grid(box.west, box.north, steps[0], -steps[1], posts), counts[1], counts[0]


_METHODS = {
    "nearest": "nearest neighbour",
    "bilinear": "bilinear interpolation",
    "cubic": "cubic convolution",
    "average": "averaging",
    "mode": "the commonest value",
}


def warp_to_target(source: Any, read: Callable[[Any], Raster], target: TargetGrid) -> Raster:
    """`read` takes each raster in `source`."""
    rasters, bands = read_members(source, read)
    crs = choose_utm_zone(rasters) if isinstance(target.crs, str) else target.crs or rasters[0].crs
    if target.to_vertical is not None:
        rasters = transform_heights(rasters, target.to_vertical, crs, target.bounds)
    whole, scene = reconcile_members(rasters, bands)
    require_a_fitting_method(whole.name, scene, target.resampling)
    if not isinstance(source, Composite) and _is_in_place(whole, crs, target):
        return replace(whole, crs=split_crs(crs)[0])

    warp = Warp(scene, crs)
    grid, height, width = choose_grid(warp, target)
    lattice, window = Lattice.under(grid, height, width)
    painters, methods = warp.painters(lattice, target.resampling, exact=target.exact)
    steps, findings = describe_warp(warp, grid, methods)
    if target.bounds and not any(len(overlapping(painter.reach, window)) for painter in painters):
        message = f"No part of {whole.name} lies within the bounds ({target.bounds})"
        findings += (input_warning("convert.bounds", message, f"give them in {crs.name}"),)
    members, rounded_later = scene.members, whole.heights and whole.heights.store_as is not None
    array = WarpedPixels(
        scene,
        painters,
        window,
        whole.pixels.dtype,
        nodata=None if rounded_later else whole.nodata,
        copied=not methods,
        masked=any(m.pixels.masked for m in members) or not warp.fills(grid, height, width),
        history=WarpHistory(
            scene, crs, grid, target.resampling, target.bounds is not None, (*steps, *findings)
        ),
    )
    joined = _joining(len(rasters), scene)
    return replace(
        whole,
        pixels=array,
        crs=split_crs(crs)[0],
        grid=grid,
        findings=(*whole.findings, *findings),
        lineage=(*whole.lineage, *joined, *steps),
        notes=(*whole.notes, *joined, *steps),
    )


def _is_in_place(raster: Raster, crs: CRS, target: TargetGrid) -> bool:
    if target.exact or raster.grid.rotated or not same_crs(raster.crs, crs):
        return False
    box = raster.grid.box(raster.pixels.height, raster.pixels.width, centres=True)
    world, slack = longitude_range(crs), raster.grid.x_per_col * GRID_TOLERANCE
    if target.crs is None or world is None or not crs.is_geographic:
        return True
    return world.west - slack <= box.west and box.east <= world.east + slack


def require_a_fitting_method(name: str, scene: Composition, resampling: Resampling | None) -> None:
    if scene.classes and resampling not in (None, "nearest", "mode"):
        raise InputError(
            f"resampling is {resampling!r}, which would blend the palette indices or two tones of "
            f"{name} into others; choose 'nearest' or 'mode'."
        )


def _joining(count: int, scene: Composition) -> tuple[str, ...]:
    side_by_side = any(sum(len(layer.members) for layer in group) > 1 for group in scene.groups)
    ways = ["side by side"] * side_by_side + ["as bands"] * (len(scene.groups) > 1)
    return (f"Made of {count} rasters, {' and '.join(ways)}",) if ways else ()


def describe_warp(
    warp: Warp, grid: Grid, methods: Sequence[Resampling]
) -> tuple[tuple[str, ...], tuple[Finding, ...]]:
    """For the lineage, and for the report."""
    to, steps = warp.crs.name, []
    moved = [one for one in warp.placed if one.to.name]
    by = " and ".join(_METHODS[method] for method in methods)
    if moved:
        names = abbreviate_list(list(dict.fromkeys(one.layer.crs.name for one in moved)))
        steps.append(f"Reprojected from {names} to {to} {f'by {by}' if by else 'as it lay'}")
        operations = abbreviate_list(list(dict.fromkeys(one.to.name for one in moved)))
        steps.append(f"Positions were transformed by {operations}")
    elif methods:
        size = f"{grid.x_per_col:.10g} by {-grid.y_per_row:.10g}"
        steps.append(f"Resampled to pixels of {size} in {to} by {by}")
    guessed = dict.fromkeys(one.layer.crs.name for one in moved if one.to.ballpark)
    return tuple(steps), tuple(_no_shift(name, warp.crs) for name in guessed)


def _no_shift(name: str, crs: CRS) -> Finding:
    return input_warning(
        "convert.datum-shift",
        f"No shift is known from the datum of {name!r} to that of {crs.name!r}, so none was made, "
        "and positions may be hundreds of metres off",
        "give the source a CRS with a known datum, by gp.source(..., crs=...), or install PROJ's "
        "grid files",
    )
