"""The box that a raster takes up in another CRS: across 180°, around a pole, up to a horizon."""

import functools
from typing import Any

import numpy as np
from pyproj import CRS, Transformer

from .crs import split_crs
from .grid import Box, Grid
from .transformation import LongitudeRange, Points, Transformation, clip_to_poles, longitude_range

_HALVINGS = 24
_ASTRAY = 1e5  # metres: more than any projection's inverse is off by


def probe_points(crs: CRS, grid: Grid, shape: tuple[int, int], points: int) -> Points:
    """Evenly over a raster, from outer edge to outer edge."""
    steps = np.linspace(0, 1, points)
    return clip_to_poles(crs, *grid.at(steps * shape[1], steps[:, np.newaxis] * shape[0]))


def footprint(
    source: CRS, grid: Grid, shape: tuple[int, int], to: Transformation, target: CRS, points: int
) -> Box | None:
    """None if a part of the raster has no place there.

    Where x repeats, the box's middle is within the world, and a side may lie beyond it.
    """
    world = longitude_range(target)
    if to.operation is None:
        return _centred(grid.box(*shape), world)
    probes = probe_points(source, grid, shape, points)
    x, y = to.forward(*probes)
    whole = not np.isnan(x).any() and _seen(source, *probes).all()
    if not whole:
        x, y = to.forward(*_up_to_the_horizon(source, probes))
        if not x.size or np.isnan(x).any():
            return None
    south, north = float(y.min()), float(y.max())
    if world is None:
        return Box(float(x.min()), south, float(x.max()), north)
    pole = world.width / 4
    if target.is_geographic:
        poles = to.back([0, 0], [-pole, pole])
        col, row = grid.pixel_of(*poles)
        inside = (col >= 0) & (col <= shape[1]) & (row >= 0) & (row <= shape[0])
        inside &= np.abs(to.forward(*poles)[1]) > pole * 0.999  # and not behind a globe
        south, north = (-pole if inside[0] else south), (pole if inside[1] else north)
    if whole:
        x, y = _ring(x), _ring(y)
        if target.is_geographic and not source.is_geographic:
            x = x[np.abs(y) < pole - 1e-9]  # a pole has every longitude
        x = np.unwrap(x, period=world.width)
    else:
        x = world.near(x, x[np.abs(y - np.median(y)).argmin()])
    if np.ptp(x) >= world.width * (1 - 1e-9):
        return Box(world.west, south, world.east, north)
    return _centred(Box(float(x.min()), south, float(x.max()), north), world)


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
    """Around `box`, in `target`. West exceeds east across the antimeridian."""
    grid = Grid(box.west, box.north, box.east - box.west, box.south - box.north)
    to = Transformation.between(crs, target, probe_points(crs, grid, (1, 1), 9))
    if (found := footprint(crs, grid, (1, 1), to, target, 101)) is None:
        return None
    parts = sorted(split_at_antimeridian(found, longitude_range(target)))
    if parts[0].east >= parts[-1].west:
        return found._replace(west=parts[0].west, east=parts[-1].east)
    return found._replace(west=parts[-1].west, east=parts[0].east)


def _centred(box: Box, world: LongitudeRange | None) -> Box:
    if world is None:
        return box
    middle = (box.west + box.east) / 2
    turns = round((middle - world.west) / world.width - 0.5) * world.width
    return box._replace(west=box.west - turns, east=box.east - turns)


def _ring(values: Any) -> Any:
    return np.concatenate([values[0], values[:, -1], values[-1, ::-1], values[::-1, 0]])


@functools.lru_cache(maxsize=16)
def _to_degrees(wkt: str) -> Transformation:
    crs = split_crs(CRS(wkt))[0]
    return Transformation(Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True))


def _seen(crs: CRS, x: Any, y: Any) -> Any:
    """Whether points are on the Earth. Beyond a world map's outline, PROJ may wrap them round."""
    if longitude_range(crs):
        return np.ones(np.shape(x), bool)
    to_degrees = _to_degrees(crs.srs)
    return np.hypot(*np.subtract(to_degrees.back(*to_degrees.forward(x, y)), (x, y))) < _ASTRAY


def _up_to_the_horizon(crs: CRS, probes: Points) -> Points:
    """The probes that are on the Earth, and the last points that are, towards the others."""
    points, seen = np.stack(probes), _seen(crs, *probes)
    near, far = [], []
    for flags, places in ((seen, points), (seen.T, points.transpose(0, 2, 1))):
        for way in (1, -1):
            ends = flags[::way][:-1] & ~flags[::way][1:]
            near.append(places[:, ::way][:, :-1][:, ends])
            far.append(places[:, ::way][:, 1:][:, ends])
    inner, outer = np.hstack(near), np.hstack(far)
    for _ in range(_HALVINGS):
        half = (inner + outer) / 2
        beyond = ~_seen(crs, *half)
        inner, outer = np.where(beyond, inner, half), np.where(beyond, half, outer)
    x, y = np.hstack([points[:, seen], inner])
    return x, y
