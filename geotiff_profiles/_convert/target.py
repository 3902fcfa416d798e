"""The CRS and grid that a conversion is asked for, and the grid that it gets."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, get_args

import numpy as np
from pyproj import CRS

from .._arguments import choice, finite, pair, positive
from .._errors import InputError
from .._geo.crs import parse_crs, split_crs, with_shift
from .._geo.epsg import WGS84, utm_or_ups
from .._geo.footprint import in_one_world
from .._geo.grid import Box, Grid
from .._geo.keys import METRE
from .._geo.transformation import World
from .._geo.vertical import Vertical, vertical_of
from .members import member_of
from .provenance import name_of
from .raster import Raster
from .warping.extents import Placement
from .warping.lattice import AGREE
from .warping.layers import Member, layers_of
from .warping.scene import Resampling, Scene, Warp

_WIDEST_FOR_UTM = 36  # degrees; further out, the scale is off by 5% and more
_ABOUT_AS_FINE = 1.1
_LONGEST_SIDE = 2**32 - 1

Sheet = tuple[Grid, int, int]
"""A grid, its height and its width."""


@dataclass(frozen=True, repr=False)
class Target:
    crs: CRS | Literal["utm"] | None
    vertical: Vertical | None
    """The vertical part of `crs`, which says what the heights are in."""
    pixel_size: tuple[float, float] | None
    bounds: Box | None
    resampling: Resampling | None
    to_vertical: Vertical | None

    @classmethod
    def given(
        cls, crs: Any, pixel_size: Any, bounds: Any, resampling: Any, to_vertical_crs: Any
    ) -> "Target":
        vertical = None
        if isinstance(crs, str) and crs.lower() == "utm":
            crs = "utm"
        elif crs is not None:
            parsed = parse_crs(crs)
            crs, vertical = with_shift(parsed), split_crs(parsed)[1]
        if pixel_size is not None:
            sizes = pair("pixel_size", pixel_size, or_one=True)
            pixel_size = tuple(positive("pixel_size", size) for size in sizes)
        to_vertical = None if to_vertical_crs is None else _vertical(to_vertical_crs)
        if to_vertical == vertical:  # then `crs` is the result's, and says nothing of the source
            vertical = None
        box = None if bounds is None else _bounds(bounds)
        return cls(crs, vertical, pixel_size, box, resampling_of(resampling), to_vertical)

    @property
    def exact(self) -> bool:
        return self.pixel_size is not None or self.bounds is not None

    def __repr__(self) -> str:
        crs = self.crs.to_wkt() if isinstance(self.crs, CRS) else self.crs
        return f"Target({vars(self) | {'crs': crs}})"


def resampling_of(value: Any) -> Resampling | None:
    if value is None:
        return None
    method: Resampling = choice("resampling", value, get_args(Resampling))
    return method


def _vertical(value: Any) -> Vertical:
    try:
        vertical = vertical_of(value)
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
    box = Box(*(finite("A side of bounds", side) for side in sides))
    if box.west >= box.east or box.south >= box.north:
        raise InputError(
            f"bounds is {tuple(box)}, which is empty; give (west, south, east, north) in the "
            "target's CRS, and each side of the antimeridian by itself."
        )
    return box


def zone_of(rasters: Sequence[Raster]) -> CRS:
    scene = Scene([layers_of(list(map(member_of, rasters)))], heights=False, classes=False)
    degrees = Warp(scene, CRS(WGS84))
    found = [box for _, box in _footprints(degrees.placed)]
    boxes = sorted(part for box in found for part in in_one_world(box, World(-180, 360)))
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


def sheet_for(warp: Warp, target: Target) -> Sheet:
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


def _coarseness(placed: Placement) -> float:
    """A grid that can be kept is worth a little."""
    side = math.sqrt(math.prod(placed.pixel_size)) / (_ABOUT_AS_FINE if placed.in_place else 1)
    return math.inf if math.isnan(side) else float(f"{side:.6g}")


def _square_side(placed: Placement) -> float:
    """As many pixels from corner to corner as before, as GDAL has it, where that makes sense."""
    top, left, bottom, right = placed.layer.extent
    corners = np.array([placed.layer.grid.at(left, top), placed.layer.grid.at(right, bottom)])
    x, y = placed.to.forward(*corners.T)
    side = math.hypot(x[1] - x[0], y[1] - y[0]) / math.hypot(bottom - top, right - left)
    finer = min(placed.pixel_size)
    if side > 4 * finer:
        return finer
    return side if side >= finer / 8 else math.sqrt(math.prod(placed.pixel_size))


def _footprints(placed: Sequence[Placement]) -> list[tuple[str, Box]]:
    found = []
    for one in placed:
        for name, box in one.footprints():
            if box is None:
                raise _no_place(name, one)
            found.append((name, box))
    return found


def _no_place(name: str, placed: Placement) -> InputError:
    return InputError(
        f"Some of {name}, in {placed.layer.crs.name}, has no place in {placed.crs.name}; if its "
        "CRS and coordinates are right, name another CRS, or one and a part with bounds=."
    )


def _extent(warp: Warp) -> Box:
    boxes = [_on_one_side(*found, one) for one in warp.placed for found in _footprints([one])]
    west, south, east, north = zip(*boxes, strict=True)
    return Box(min(west), min(south), max(east), max(north))


def _on_one_side(name: str, box: Box, placed: Placement) -> Box:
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


def _within_world(box: Box, placed: Placement) -> Box:
    if (world := placed.world) is None:
        return box
    pole = world.width / 4 if placed.crs.is_geographic else math.inf
    west, east = max(box.west, world.west), min(box.east, world.east)
    return Box(west, max(box.south, -pole), east, min(box.north, pole))


def _snapped(box: Box, grid: Grid, placed: Placement, *, by_posts: bool) -> Sheet:
    """The pixels of `grid` that cover `box`, or whose posts are in it."""

    def ends(box: Box, by_posts: bool) -> Any:
        first, last = np.array(
            [grid.pixel_of(box.west, box.north), grid.pixel_of(box.east, box.south)]
        )
        if by_posts:
            return np.ceil(first - 0.5 - AGREE / 10), np.floor(last + 0.5 + AGREE / 10)
        return np.floor(first + AGREE), np.ceil(last - AGREE)

    first, last = ends(box, by_posts)
    if placed.world:
        limits = ends(_within_world(Box(-math.inf, -math.inf, math.inf, math.inf), placed), True)
        first, last = np.maximum(first, limits[0]), np.minimum(last, limits[1])
    (left, top), (width, height) = first.tolist(), np.maximum(last - first, 1).tolist()
    return grid.starting_at(top, left), int(height), int(width)


def _in_their_own_numbers(grid: Grid, members: Sequence[Member]) -> Grid:
    """Stepping from another member's corner may end a rounding error away."""
    own = [member.grid.anchored(posts=grid.posts) for member in members]
    x = next((one.x for one in own if abs(one.x - grid.x) < AGREE * grid.x_per_col), grid.x)
    y = next((one.y for one in own if abs(one.y - grid.y) < AGREE * -grid.y_per_row), grid.y)
    return replace(grid, x=x, y=y)


def _bounded(box: Box, given: tuple[float, float] | None, finest: Placement, posts: bool) -> Sheet:
    sizes = given or (finest.pixel_size if finest.in_place else (_square_side(finest),) * 2)
    steps, counts = [], []
    for span, size in zip((box.east - box.west, box.north - box.south), sizes, strict=True):
        count = max(1, round(min(span / size, 2 * _LONGEST_SIDE)))
        fits = abs(span / size - count) <= AGREE or count > _LONGEST_SIDE
        if given and not fits:
            raise InputError(
                f"bounds ({box}) span {span:.10g}, which is {span / size:.10g} pixels of "
                f"{size:.10g}; make that a whole number, such as with a span of "
                f"{count * size:.12g}, or leave pixel_size out."
            )
        steps.append(size if fits else span / count)
        counts.append(count + posts)
    return Grid(box.west, box.north, steps[0], -steps[1], posts), counts[1], counts[0]
