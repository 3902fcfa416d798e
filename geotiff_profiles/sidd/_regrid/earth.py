"""Points on WGS 84, as arrays whose last axis is (x, y, z) or (latitude, longitude, height)."""

import numpy as np

from ..._pixels.source import Array
from .._record import to_geodetic

SEMI_MAJOR = 6378137.0
FLATTENING = 1 / 298.257223563
ECCENTRICITY_SQUARED = FLATTENING * (2 - FLATTENING)


def geodetic(points: Array) -> Array:
    lon, lat, height = to_geodetic().transform(points[..., 0], points[..., 1], points[..., 2])
    return np.stack([lat, lon, height], axis=-1)


def cartesian(places: Array) -> Array:
    up = axes(places)[2]
    _, across = curvature_radii(places[..., 0])
    points: Array = (across + places[..., 2])[..., None] * up
    points[..., 2] -= ECCENTRICITY_SQUARED * across * up[..., 2]
    return points


def axes(places: Array) -> Array:
    """South, east and up: a geographic grid's two directions, and its normal."""
    lat, lon = np.radians(places[..., 0]), np.radians(places[..., 1])
    sin, cos, x, y = np.sin(lat), np.cos(lat), np.cos(lon), np.sin(lon)
    directions = np.array([[sin * x, sin * y, -cos], [-y, x, 0 * x], [cos * x, cos * y, sin]])
    return np.moveaxis(directions, 1, -1)


def curvature_radii(latitude: Array, semi_major: float = SEMI_MAJOR) -> tuple[Array, Array]:
    """Along the meridian, and across it."""
    flat = 1 - ECCENTRICITY_SQUARED * np.sin(np.radians(latitude)) ** 2
    return semi_major * (1 - ECCENTRICITY_SQUARED) / flat**1.5, semi_major / np.sqrt(flat)


def arc_second(places: Array) -> Array:
    """Its length in metres, southwards and eastwards."""
    along, across = (radius + places[..., 2] for radius in curvature_radii(places[..., 0]))
    lengths = np.stack([along, across * np.cos(np.radians(places[..., 0]))], axis=-1)
    return np.asarray(lengths * np.radians(1 / 3600))


def offsets(origin: Array, places: Array) -> Array:
    """Arc-seconds south and east of `origin`, the short way round."""
    south, east = origin[0] - places[..., 0], places[..., 1] - origin[1]
    return np.stack([3600 * south, 3600 * wrapped(east)], axis=-1)


def offset_places(origin: Array, seconds: Array) -> Array:
    """The inverse of `offsets`, at the height of `origin`."""
    lat, lon = origin[0] - seconds[..., 0] / 3600, origin[1] + seconds[..., 1] / 3600
    return np.stack([lat, wrapped(lon), np.full_like(lat, origin[2])], axis=-1)


def wrapped(longitude: Array) -> Array:
    return np.asarray(longitude - 360 * np.round(longitude / 360))


def unit(vectors: Array) -> Array:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))
