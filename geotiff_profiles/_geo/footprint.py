"""Finds the box that a raster takes up in another CRS.

A mesh of probe points over the raster is transformed, and the box is drawn around them. Three cases
need more: a raster that crosses 180°, one that contains a pole, and one that reaches beyond the
horizon or outline of its own projection.
"""

import functools
from typing import Any

import numpy as np
from pyproj import CRS

from . import proj
from .crs import split_crs
from .grid import Box, Grid
from .transformation import LongitudeRange, Points, Transformation, clip_to_poles, longitude_range

_HALVINGS = 24  # steps of bisection, to find the horizon between two probes
_ASTRAY = 1e5  # metres: more than any projection's inverse is off by


def footprint(
    source: CRS,
    grid: Grid,
    shape: tuple[int, int],
    transformation: Transformation,
    target: CRS,
    points: int,
) -> Box | None:
    """The box around a raster in `target`. None if a part of the raster has no place there.

    Where x repeats, the box's middle is within the world, and a side may lie beyond it.
    """
    world = longitude_range(target)
    if transformation.operation is None:
        return _move_into_world(grid.box(*shape), world)
    probes = probe_points(source, grid, shape, points)
    x, y = transformation.forward(*probes)
    all_on_earth = not np.isnan(x).any() and _is_on_earth(source, *probes).all()
    if not all_on_earth:
        x, y = transformation.forward(*_probes_within_horizon(source, probes))
        if not x.size or np.isnan(x).any():
            return None
    south, north = float(y.min()), float(y.max())
    if world is None:
        return Box(float(x.min()), south, float(x.max()), north)
    pole = world.width / 4
    if target.is_geographic:
        has_south_pole, has_north_pole = _contains_poles(grid, shape, transformation, pole)
        south = -pole if has_south_pole else south
        north = pole if has_north_pole else north
    if all_on_earth:
        x, y = _outline(x), _outline(y)
        if target.is_geographic and not source.is_geographic:
            x = x[np.abs(y) < pole - 1e-9]  # a pole has every longitude
        x = np.unwrap(x, period=world.width)
    else:
        x = world.near(x, x[np.abs(y - np.median(y)).argmin()])
    if np.ptp(x) >= world.width * (1 - 1e-9):
        return Box(world.west, south, world.east, north)
    return _move_into_world(Box(float(x.min()), south, float(x.max()), north), world)


def probe_points(crs: CRS, grid: Grid, shape: tuple[int, int], points: int) -> Points:
    """A mesh of `points` by `points` positions over a raster, from outer edge to outer edge."""
    steps = np.linspace(0, 1, points)
    return clip_to_poles(crs, *grid.at(steps * shape[1], steps[:, np.newaxis] * shape[0]))


def split_at_antimeridian(box: Box, world: LongitudeRange | None) -> list[Box]:
    """The box, in two parts if it crosses the antimeridian."""
    if world is None:
        return [box]
    parts = (
        box._replace(west=max(box.west + turn, world.west), east=min(box.east + turn, world.east))
        for turn in (0, -world.width, world.width)
    )
    return [part for part in parts if part.west < part.east]


def transform_extent(crs: CRS, box: Box, target: CRS) -> Box | None:
    """The box in `target` around a box in `crs`. Across the antimeridian, west exceeds east."""
    grid = Grid(box.west, box.north, box.east - box.west, box.south - box.north)
    transformation = Transformation.between(crs, target, probe_points(crs, grid, (1, 1), 9))
    if (extent := footprint(crs, grid, (1, 1), transformation, target, 101)) is None:
        return None
    parts = sorted(split_at_antimeridian(extent, longitude_range(target)))
    if parts[0].east >= parts[-1].west:
        return extent._replace(west=parts[0].west, east=parts[-1].east)
    return extent._replace(west=parts[-1].west, east=parts[0].east)


def _contains_poles(
    grid: Grid, shape: tuple[int, int], transformation: Transformation, pole: float
) -> Any:
    """Whether a raster contains the south pole, and the north. `pole` is 90° in the CRS's unit."""
    poles = transformation.back([0, 0], [-pole, pole])
    col, row = grid.pixel_of(*poles)
    inside = (col >= 0) & (col <= shape[1]) & (row >= 0) & (row <= shape[0])
    visible = np.abs(transformation.forward(*poles)[1]) > pole * 0.999  # not behind a globe
    return inside & visible


def _move_into_world(box: Box, world: LongitudeRange | None) -> Box:
    """Moves a box by whole turns of the Earth, until its middle is within the world."""
    if world is None:
        return box
    middle = (box.west + box.east) / 2
    turns = round((middle - world.west) / world.width - 0.5) * world.width
    return box._replace(west=box.west - turns, east=box.east - turns)


def _outline(values: Any) -> Any:
    """The values along the four edges of a mesh, in order around it."""
    return np.concatenate([values[0], values[:, -1], values[-1, ::-1], values[::-1, 0]])


@functools.lru_cache(maxsize=16)
def _to_degrees(wkt: str) -> Transformation:
    crs = split_crs(CRS(wkt))[0]
    return Transformation(proj.inverse_projection(crs))


def _is_on_earth(crs: CRS, x: Any, y: Any) -> Any:
    """Whether points are on the Earth. Beyond a world map's outline, PROJ may wrap them round."""
    if longitude_range(crs):
        return np.ones(np.shape(x), bool)
    to_degrees = _to_degrees(crs.srs)
    return np.hypot(*np.subtract(to_degrees.back(*to_degrees.forward(x, y)), (x, y))) < _ASTRAY


def _probes_within_horizon(crs: CRS, probes: Points) -> Points:
    """The probes that are on the Earth, and the points on the horizon between them and the rest."""
    points, on_earth = np.stack(probes), _is_on_earth(crs, *probes)
    near, far = [], []
    for flags, places in ((on_earth, points), (on_earth.T, points.transpose(0, 2, 1))):
        for direction in (1, -1):
            ends = flags[::direction][:-1] & ~flags[::direction][1:]
            near.append(places[:, ::direction][:, :-1][:, ends])
            far.append(places[:, ::direction][:, 1:][:, ends])
    inner, outer = np.hstack(near), np.hstack(far)
    for _ in range(_HALVINGS):
        half = (inner + outer) / 2
        beyond = ~_is_on_earth(crs, *half)
        inner, outer = np.where(beyond, inner, half), np.where(beyond, half, outer)
    x, y = np.hstack([points[:, on_earth], inner])
    return x, y
