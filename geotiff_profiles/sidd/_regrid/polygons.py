"""Polygons as arrays of (row, column), without the first vertex repeated."""

import numpy as np

from ..._pixels.source import Array


def densified(polygon: Array, parts: int) -> Array:
    """With each side cut into `parts`, so that it may bend when it is projected."""
    points: Array = np.linspace(polygon, np.roll(polygon, -1, axis=0), parts, False, axis=1)
    return points.reshape(-1, 2)


def clipped(polygon: Array, convex: Array) -> Array:
    """What lies inside a convex polygon."""
    centre = convex.mean(axis=0)
    for start, end in zip(convex, np.roll(convex, -1, axis=0), strict=True):
        depths = _turn(start, end, polygon) * np.sign(_turn(start, end, centre))
        kept = []
        for index, (point, depth) in enumerate(zip(polygon, depths, strict=True)):
            before, depth_before = polygon[index - 1], depths[index - 1]
            if depth * depth_before < 0:
                kept.append(before + (point - before) * depth_before / (depth_before - depth))
            if depth >= 0:
                kept.append(point)
        polygon = np.array(kept).reshape(-1, 2)
    return polygon


def hull(points: Array) -> Array:
    """Convex, and clockwise on the image from the first row's first column, as SIDD has it."""
    ordered = np.unique(points, axis=0)
    vertices: list[Array] = []
    for run in (ordered, ordered[::-1]):
        chain: list[Array] = []
        for point in run:
            while len(chain) > 1 and _turn(chain[-2], chain[-1], point) >= 0:
                chain.pop()
            chain.append(point)
        vertices += chain[:-1]
    return np.array(vertices)


def _turn(start: Array, end: Array, points: Array) -> Array:
    side, reach = end - start, points - start
    return np.asarray(side[0] * reach[..., 1] - side[1] * reach[..., 0])
