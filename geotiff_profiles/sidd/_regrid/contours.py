"""Between an image and the ground, along contours of range and range rate (Volume 1 §3.12)."""

import itertools

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval

from ..._errors import InputError
from ..._pixels.source import Array
from ..._xml.documents import Element
from .._record import PixelOrigin
from . import earth
from .cuts import read_cut
from .elements import XYZ, child, evaluated, polynomial, unusable
from .surfaces import read_surface

_MOST_STEPS = 30
_METRES, _PIXELS = 1e-6, 1e-4  # Newton's method has converged
_SAME_HEIGHT = 1e-3
_TIME_MARGIN = 0.1  # of the image's size, beyond which TimeCOAPoly is not trusted


class Scene:
    """A product's geometry, over a surface of one height above the ellipsoid."""

    def __init__(self, root: Element, pixel_origin: PixelOrigin, height: float | None) -> None:
        self.surface = read_surface(root)
        self.cut = read_cut(root, pixel_origin)
        own_height = float(earth.geodetic(self.surface.reference)[2])
        self.height = own_height if height is None else float(height)
        self.moved = abs(self.height - own_height) > _SAME_HEIGHT
        self._on_ground = self.surface.geographic and not self.moved
        self._times = polynomial(child(self.surface.element, "TimeCOAPoly"), 2)
        orbit = child(root, "Measurement/ARPPoly")
        axes = [polynomial(child(orbit, axis), 1) for axis in XYZ]
        self._orbit = np.array(list(itertools.zip_longest(*axes, *map(polyder, axes), fillvalue=0)))
        """Coefficients of the position's three axes, and of the velocity's."""
        position, velocity = self.radar(np.zeros(2))
        sight = position - self.surface.reference
        self._side = np.sign(_sideways(self.surface.reference, position, velocity))
        self.has_radar = bool(self._side and sight @ self.surface.reference > 0)
        if not (self.has_radar or self._on_ground):
            raise unusable(
                orbit,
                f"puts the radar at {position.tolist()} with the velocity {velocity.tolist()}, "
                "which is not passing above the scene",
            )
        self.origin = earth.geodetic(self.ground(np.zeros(2)))
        """The latitude, longitude and height at which the reference point's pixel lies."""

    def distances(self, positions: Array) -> Array:
        return self.surface.distances(self.cut.coordinates(positions))

    def times(self, distances: Array) -> Array:
        return evaluated(self._times, distances)

    def radar(self, distances: Array) -> tuple[Array, Array]:
        """Its position and velocity at the centre of each point's aperture."""
        state = polyval(self.times(distances)[..., None], self._orbit, tensor=False)
        return state[..., :3], state[..., 3:]

    def ground(self, distances: Array) -> Array:
        """Where each point's contour meets the height, in ECEF."""
        start = points = self.surface.at(distances)
        if self._on_ground:
            return points
        position, velocity = self.radar(distances)
        for _ in range(_MOST_STEPS):
            places = earth.geodetic(points)
            misses = np.concatenate(
                [_contour_misses(points, start, position, velocity), places[..., 2:] - self.height],
                axis=-1,
            )
            if abs(misses).max() < _METRES:
                if (np.sign(_sideways(points, position, velocity)) == self._side).all():
                    return points
                break
            slopes = [_outward(points, position, velocity), velocity, earth.axes(places)[2]]
            points = points - _solved(earth.unit(np.stack(slopes, axis=-2)), misses)
        raise InputError(
            f"Some of the product's pixels have no place at a height of {self.height:.1f} m, seen "
            "from where ARPPoly and TimeCOAPoly put the radar; give the scene's true height, or "
            "the product's real geometry."
        )

    def offsets(self, distances: Array) -> Array:
        """Where points lie, in arc-seconds south and east of `origin`."""
        return earth.offsets(self.origin, earth.geodetic(self.ground(distances)))

    def positions(self, offsets: Array, *, plumb: bool = False) -> Array:
        """Where in the image, or beside it, the radar sees places; NaN where it does not.

        With `plumb`, what lies straight above or below them instead.
        """
        plumb = plumb or self._on_ground
        places = earth.offset_places(self.origin, offsets)
        points, level = earth.cartesian(places), earth.axes(places)[:2]
        size = np.array(self.cut.shape)

        def radar(positions: Array) -> tuple[Array, Array]:
            margin = _TIME_MARGIN * size
            return self.radar(self.distances(np.clip(positions, -margin, size + margin)))

        def misses(positions: Array) -> Array:
            reached = self.surface.at(self.distances(positions))
            if plumb:
                return np.stack(list(np.vecdot(reached - points, level)), axis=-1)
            return _contour_misses(reached, points, *radar(positions))

        positions = np.zeros_like(offsets) + size / 2
        for _ in range(_MOST_STEPS):
            here = misses(positions)
            slopes = np.stack([misses(positions + step) - here for step in np.eye(2)], axis=-1)
            change = _solved(slopes, here)
            positions = positions - change
            if not (abs(change) > _PIXELS).any():
                break
        seen = np.asarray((abs(change) <= _PIXELS).all(axis=-1))
        if not plumb:  # a contour meets the ground again across the radar's track
            seen &= np.sign(_sideways(points, *radar(positions))) == self._side
        return np.where(seen[..., None], positions, np.nan)


def _contour_misses(points: Array, others: Array, position: Array, velocity: Array) -> Array:
    """Away from the radar's line of flight, and along it. A contour is a circle round that line."""
    radii = [np.linalg.norm(_outward(p, position, velocity), axis=-1) for p in (points, others)]
    along = np.vecdot(points - others, earth.unit(velocity))
    return np.stack([radii[0] - radii[1], along], axis=-1)


def _outward(points: Array, position: Array, velocity: Array) -> Array:
    sight, heading = points - position, earth.unit(velocity)
    return np.asarray(sight - np.vecdot(sight, heading)[..., None] * heading)


def _sideways(points: Array, position: Array, velocity: Array) -> Array:
    """Positive on the left of the radar's track."""
    return np.asarray(np.vecdot(points - position, np.cross(position, velocity)))


def _solved(matrices: Array, values: Array) -> Array:
    """NaN where a matrix is singular, so that one point does not stop the others."""
    singular = ~(abs(np.linalg.det(matrices)) > 0)
    usable = np.where(singular[..., None, None], np.eye(values.shape[-1]), matrices)
    return np.where(singular[..., None], np.nan, np.linalg.solve(usable, values[..., None])[..., 0])
