"""The sensor geometry: where a product's pixels lie on the ground (SIDD Volume 1 §3).

`SarScene` converts between these kinds of coordinates, each held along an array's last axis:

- positions: (row, column) in pixels from the image's outer corner, whatever the XML does;
- coordinates: the XML's own rows and columns, which for a chip are those of the whole product;
- distances: from the reference point, in the unit of SampleSpacing, as the XML's polynomials take;
- points: Earth-centred (x, y, z) in metres, which is called ECEF;
- places: (latitude, longitude, height) on WGS 84;
- offsets: arc-seconds (south, east) of the scene's origin.

A pixel lies where its contour of range and range rate meets the surface at the scene's height
(§3.12), and Newton's method finds that point. Producers differ in two things:

- A chip's corners are its corner pixels (§5.1.1). They are taken to end at its size instead, as
  Umbra's do, when only that makes it a copy, or a whole factor larger or smaller.
- §2.8 can be read in two ways for a cylinder whose strip runs south. The XML's corners decide.
"""

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval

from ..._errors import InputError, RefusedInput
from ..._pixels.source import Array
from ..._xml.documents import Element, find, local_name
from .._record import EARTH_RADII, PixelOrigin, geodetic_transformer, read_corners
from .elements import (
    ROW_COL,
    XYZ,
    evaluate_polynomial,
    read_number,
    read_numbers,
    read_polynomial,
    require_child,
    unusable_error,
)

_MOST_STEPS = 30
_CONVERGED_METRES = 1e-6  # Newton's method has converged on the ground
_CONVERGED_PIXELS = 1e-4  # or in the image
_SAME_HEIGHT = 1e-3  # metres
_TIME_MARGIN = 0.1  # of the image's size, beyond which TimeCOAPoly is not trusted
CHIP = "DownstreamReprocessing/GeometricChip"
_CHIP_CORNERS = ("UpperLeft", "UpperRight", "LowerRight", "LowerLeft")
CLOCKWISE = np.array([[0, 0], [0, 1], [1, 1], [1, 0]])
"""The corners of a unit square as (row, column). Times a shape, they are an image's corners."""
_UNIT_SLACK = 1e-3
_ToEcef = Callable[[Array], Array]
_SEMI_MAJOR = 6378137.0
_FLATTENING = 1 / 298.257223563
_ECCENTRICITY_SQUARED = _FLATTENING * (2 - _FLATTENING)


class SarScene:
    """Converts between a product's image and the ground, at one height above the ellipsoid.

    The radar cannot tell apart the points on one contour of range and range rate, so a pixel lies
    where its contour meets that height (Volume 1 §3.12). Newton's method finds it.
    """

    def __init__(self, root: Element, pixel_origin: PixelOrigin, height: float | None) -> None:
        self.surface = _read_surface(root)
        self.footprint = _read_footprint(root, pixel_origin)
        reference_height = float(to_places(self.surface.reference)[2])
        self.height = reference_height if height is None else float(height)
        self.moved = abs(self.height - reference_height) > _SAME_HEIGHT
        """Whether the scene's height differs from the reference point's."""
        self._on_ground = self.surface.geographic and not self.moved
        self._times = read_polynomial(require_child(self.surface.element, "TimeCOAPoly"), 2)
        orbit = require_child(root, "Measurement/ARPPoly")
        orbit_axes = [read_polynomial(require_child(orbit, axis), 1) for axis in XYZ]
        velocities = [polyder(axis) for axis in orbit_axes]
        self._orbit = np.array(list(itertools.zip_longest(*orbit_axes, *velocities, fillvalue=0)))
        """Coefficients of the position's three axes, and of the velocity's."""
        position, velocity = self.radar(np.zeros(2))
        sight = position - self.surface.reference
        self._side = np.sign(_sideways(self.surface.reference, position, velocity))
        self.has_radar = bool(self._side and sight @ self.surface.reference > 0)
        """Whether ARPPoly puts a real radar above the scene, and is no placeholder."""
        if not (self.has_radar or self._on_ground):
            raise unusable_error(
                orbit,
                f"puts the radar at {position.tolist()} with the velocity {velocity.tolist()}, "
                "which is not passing above the scene",
            )
        self.origin = to_places(self.ground(np.zeros(2)))
        """The latitude, longitude and height at which the reference point's pixel lies."""

    def distances(self, positions: Array) -> Array:
        """Converts positions in the image to distances from the reference point."""
        return self.surface.distances(self.footprint.coordinates(positions))

    def times(self, distances: Array) -> Array:
        """The time at the centre of each point's aperture."""
        return evaluate_polynomial(self._times, distances)

    def radar(self, distances: Array) -> tuple[Array, Array]:
        """The radar's position and velocity at the centre of each point's aperture."""
        state = polyval(self.times(distances)[..., None], self._orbit, tensor=False)
        return state[..., :3], state[..., 3:]

    def ground(self, distances: Array) -> Array:
        """Where each point's contour meets the height, in ECEF."""
        start = points = self.surface.to_ecef(distances)
        if self._on_ground:
            return points
        position, velocity = self.radar(distances)
        for _ in range(_MOST_STEPS):
            places = to_places(points)
            misses = np.concatenate(
                [_contour_misses(points, start, position, velocity), places[..., 2:] - self.height],
                axis=-1,
            )
            if abs(misses).max() < _CONVERGED_METRES:
                if (np.sign(_sideways(points, position, velocity)) == self._side).all():
                    return points
                break
            slopes = [outward(points, position, velocity), velocity, local_axes(places)[2]]
            points = points - _solve_each(unit_vectors(np.stack(slopes, axis=-2)), misses)
        raise InputError(
            f"Some of the product's pixels have no place at a height of {self.height:.1f} m, seen "
            "from where ARPPoly and TimeCOAPoly put the radar; give the scene's true height, or "
            "the product's real geometry."
        )

    def offsets(self, distances: Array) -> Array:
        """Where each point lies on the ground, in arc-seconds south and east of `origin`."""
        return places_to_offsets(self.origin, to_places(self.ground(distances)))

    def positions(self, offsets: Array, *, plumb: bool = False) -> Array:
        """Finds the positions at which the radar sees these offsets; NaN where it does not.

        A position may lie outside the image. With `plumb`, it finds those that are straight above
        or below the offsets instead.
        """
        plumb = plumb or self._on_ground
        places = offsets_to_places(self.origin, offsets)
        points = to_points(places)
        level = local_axes(places)[:2]
        size = np.array(self.footprint.shape)

        def radar(positions: Array) -> tuple[Array, Array]:
            margin = _TIME_MARGIN * size
            return self.radar(self.distances(np.clip(positions, -margin, size + margin)))

        def misses(positions: Array) -> Array:
            reached = self.surface.to_ecef(self.distances(positions))
            if plumb:
                return np.stack(list(np.vecdot(reached - points, level)), axis=-1)
            return _contour_misses(reached, points, *radar(positions))

        positions = np.zeros_like(offsets) + size / 2
        for _ in range(_MOST_STEPS):
            here = misses(positions)
            slopes = np.stack([misses(positions + step) - here for step in np.eye(2)], axis=-1)
            change = _solve_each(slopes, here)
            positions = positions - change
            if not (abs(change) > _CONVERGED_PIXELS).any():
                break
        seen = np.asarray((abs(change) <= _CONVERGED_PIXELS).all(axis=-1))
        if not plumb:  # a contour meets the ground again across the radar's track
            seen &= np.sign(_sideways(points, *radar(positions))) == self._side
        return np.where(seen[..., None], positions, np.nan)


def _contour_misses(points: Array, others: Array, position: Array, velocity: Array) -> Array:
    """How far points are from the contours of others: away from the line of flight, and along it.

    A contour is a circle round the radar's line of flight.
    """
    radii = [np.linalg.norm(outward(p, position, velocity), axis=-1) for p in (points, others)]
    along = np.vecdot(points - others, unit_vectors(velocity))
    return np.stack([radii[0] - radii[1], along], axis=-1)


def outward(points: Array, position: Array, velocity: Array) -> Array:
    """The shortest vector from the radar's line of flight to each point."""
    sight, heading = points - position, unit_vectors(velocity)
    return np.asarray(sight - np.vecdot(sight, heading)[..., None] * heading)


def _sideways(points: Array, position: Array, velocity: Array) -> Array:
    """A number for each point, which is positive on the left of the radar's track."""
    return np.asarray(np.vecdot(points - position, np.cross(position, velocity)))


def _solve_each(matrices: Array, values: Array) -> Array:
    """Solves a stack of linear systems. A singular one gives NaN, and does not stop the others."""
    singular = ~(abs(np.linalg.det(matrices)) > 0)
    usable = np.where(singular[..., None, None], np.eye(values.shape[-1]), matrices)
    return np.where(singular[..., None], np.nan, np.linalg.solve(usable, values[..., None])[..., 0])


# The image among the XML's rows and columns.


@dataclass(frozen=True)
class PixelFootprint:
    """Where the pixels lie among the XML's rows and columns: over the whole product, or a chip."""

    shape: tuple[int, int]
    corners: Array
    """The XML's row and column at each outer corner, clockwise from the first pixel's."""

    def coordinates(self, positions: Array) -> Array:
        """Converts positions in the image to the XML's rows and columns."""
        return _interpolate_corners(self.corners, positions / self.shape)


def first_edge(pixel_origin: PixelOrigin) -> float:
    """The XML's row at the top of the first pixel."""
    return -0.5 if pixel_origin == "center" else 0.0


def _read_footprint(root: Element, pixel_origin: PixelOrigin) -> PixelFootprint:
    """Reads the size of the image, and the XML's row and column at each of its corners."""
    chip = find(root, CHIP)
    edge = first_edge(pixel_origin)
    element = (
        require_child(root, "Measurement/PixelFootprint")
        if chip is None
        else require_child(chip, "ChipSize")
    )
    size = read_numbers(element, ROW_COL)
    if size.min() < 1 or size.max() >= 2**31 or (size % 1).any():
        raise unusable_error(element, f"is {size.tolist()}, not a number of rows and of columns")
    shape = int(size[0]), int(size[1])
    if chip is None:
        return PixelFootprint(shape, CLOCKWISE * size + edge)
    corner_names = [f"Original{corner}Coordinate" for corner in _CHIP_CORNERS]
    corners = np.array([read_numbers(require_child(chip, name), ROW_COL) for name in corner_names])
    sides = np.roll(corners, -1, axis=0) - corners
    turns = sides[:, 0] * np.roll(sides[:, 1], -1) - sides[:, 1] * np.roll(sides[:, 0], -1)
    convex = (turns > 0).all() or (turns < 0).all()
    if size.min() < 2 or not convex:
        raise unusable_error(
            chip, f"has {shape} pixels and the corners {corners.tolist()}: no rectangle"
        )
    spans = np.linalg.norm(sides[[3, 0]], axis=1)
    if _is_whole_scale(spans / size) and not _is_whole_scale(spans / (size - 1)):
        # Some producers end a chip's corners at its size, and not at its last pixel.
        return PixelFootprint(shape, _interpolate_corners(corners, CLOCKWISE + edge / size))
    # Volume 1 §5.1.1: the corners are the corner pixels' centres, counted in whole pixels.
    return PixelFootprint(
        shape, _interpolate_corners(corners, (CLOCKWISE * size - 0.5) / (size - 1)) + 0.5 + edge
    )


def _is_whole_scale(scales: Array) -> bool:
    """Whether a chip of this scale is a copy, or reduced or enlarged by a whole factor."""
    factors = np.maximum(scales, 1 / scales)
    return np.allclose(factors, np.round(factors), rtol=1e-6, atol=0)


def _interpolate_corners(corners: Array, fractions: Array) -> Array:
    """Interpolates bilinearly between four corners, which are in clockwise order."""
    down, across = fractions[..., :1], fractions[..., 1:]
    top = corners[0] + across * (corners[1] - corners[0])
    bottom = corners[3] + across * (corners[2] - corners[3])
    points: Array = top + down * (bottom - top)
    return points


# The surface on which the pixels are laid.


@dataclass(frozen=True)
class ProductSurface:
    """The plane, cylinder or ellipsoid on which a product's pixels are laid (Volume 1 §3)."""

    element: Element
    """The projection's element in the XML."""
    reference: Array
    """The reference point, in ECEF."""
    point: Array
    """The reference point's row and column."""
    spacing: Array
    to_ecef: _ToEcef
    """Converts distances to ECEF points on the surface."""

    @property
    def geographic(self) -> bool:
        return local_name(self.element) == "GeographicProjection"

    def distances(self, coordinates: Array) -> Array:
        """Converts the XML's rows and columns to distances from the reference point."""
        distances: Array = (coordinates - self.point) * self.spacing
        return distances


def _read_surface(root: Element) -> ProductSurface:
    """Reads the product's projection, and refuses one that cannot be regridded."""
    measurement = require_child(root, "Measurement")
    readers = {
        "PlaneProjection": _read_plane,
        "CylindricalProjection": _read_cylinder,
        "GeographicProjection": _read_ellipsoid,
    }
    for name, read in readers.items():
        if (element := find(measurement, name)) is None:
            continue
        ecef_element = require_child(element, "ReferencePoint/ECEF")
        spacing_element = require_child(element, "SampleSpacing")
        reference = read_numbers(ecef_element, XYZ)
        spacing = read_numbers(spacing_element, ROW_COL)
        if not EARTH_RADII[0] < np.linalg.norm(reference) < EARTH_RADII[1]:
            raise unusable_error(
                ecef_element, f"is {reference.tolist()}, far from the Earth's surface"
            )
        if spacing.min() <= 0:
            raise unusable_error(spacing_element, f"is {spacing.tolist()}, but must be above zero")
        point = read_numbers(require_child(element, "ReferencePoint/Point"), ROW_COL)
        return ProductSurface(element, reference, point, spacing, read(element, reference))
    if find(measurement, "PolynomialProjection") is None:
        raise unusable_error(measurement, "has no projection")
    raise RefusedInput(
        "The product is on a polynomial grid, which has no radar geometry to regrid by (SIDD "
        "Volume 1 §3.12); form it on another grid, or write it as NITF."
    )


def _read_plane(element: Element, reference: Array) -> _ToEcef:
    plane = require_child(element, "ProductPlane")
    vectors = np.array(
        [read_numbers(require_child(plane, f"{name}UnitVector"), XYZ) for name in ROW_COL]
    )
    if not np.allclose(vectors @ vectors.T, np.eye(2), rtol=0, atol=_UNIT_SLACK):
        raise unusable_error(plane, f"has {vectors.tolist()}, not two unit vectors at right angles")
    return lambda distances: reference + distances @ vectors


def _read_ellipsoid(_: Element, reference: Array) -> _ToEcef:
    origin = to_places(reference)
    return lambda distances: to_points(offsets_to_places(origin, distances))


def _read_cylinder(element: Element, reference: Array) -> _ToEcef:
    """Reads the cylinder of §2.8, on the ellipsoid inflated to pass through the reference point."""
    x, y, z = reference
    axis_ratio = 1 - _FLATTENING
    from_axis = np.hypot(x, y)
    place = np.degrees([np.arctan2(z, axis_ratio**2 * from_axis), np.arctan2(y, x)])
    south, east, up = local_axes(place)
    strip = require_child(element, "StripmapDirection")
    direction = read_numbers(strip, XYZ)
    northing, easting = -direction @ south, direction @ east
    if np.hypot(northing, easting) <= _UNIT_SLACK * np.linalg.norm(direction):
        raise unusable_error(strip, f"is {direction.tolist()}, which points nowhere on the ground")
    along = unit_vectors(easting * east - northing * south)
    radius_element = find(element, "CurvatureRadius")
    if radius_element is None:
        meridian, across = _curvature_radii(place[0], np.hypot(from_axis, z / axis_ratio))
        radius = float(1 / ((along @ south) ** 2 / meridian + (along @ east) ** 2 / across))
    else:
        radius = read_number(radius_element)
        if radius <= 0:
            raise unusable_error(radius_element, f"is {radius}, but must be above zero")

    def to_ecef(sign: int, distances: Array) -> Array:
        angle = distances[..., 1:] / radius
        flat = distances[..., :1] * np.cross(along, up) + radius * np.sin(angle) * along
        points: Array = reference + sign * flat + radius * (np.cos(angle) - 1) * up
        return points

    if northing > 0:
        return functools.partial(to_ecef, 1)
    return _choose_southward_reading(
        element, functools.partial(to_ecef, -1), functools.partial(to_ecef, 1)
    )


def _choose_southward_reading(element: Element, by_formula: _ToEcef, by_text: _ToEcef) -> _ToEcef:
    """Chooses between the two readings of a strip that runs south, by the XML's corners.

    The arctangent in §2.8.3 turns such a strip north, against the words of §2.8.
    """
    corners = np.array(read_corners(element.getroottree().getroot())).reshape(-1, 2)
    if len(corners) == 4 and np.isfinite(corners).all():
        first, second, *_ = to_points(np.c_[corners[:, ::-1], np.zeros(4)])
        start, end = by_text(np.array([[0.0, 0], [0, 1]]))
        heading = (second - first) @ (end - start)
        if abs(heading) > 0.9 * np.linalg.norm(second - first):
            return by_text if heading > 0 else by_formula
    raise unusable_error(
        require_child(element, "StripmapDirection"),
        "points south, which SIDD Volume 1 §2.8 reads in two ways, and the corners fit neither",
    )


# The WGS 84 ellipsoid.


def to_places(points: Array) -> Array:
    """Converts ECEF points to places."""
    lon, lat, height = geodetic_transformer().transform(
        points[..., 0], points[..., 1], points[..., 2]
    )
    return np.stack([lat, lon, height], axis=-1)


def to_points(places: Array) -> Array:
    """Converts places to ECEF points."""
    up = local_axes(places)[2]
    _, across = _curvature_radii(places[..., 0])
    points: Array = (across + places[..., 2])[..., None] * up
    points[..., 2] -= _ECCENTRICITY_SQUARED * across * up[..., 2]
    return points


def local_axes(places: Array) -> Array:
    """The unit vectors south, east and up at each place: a geographic grid's axes and normal."""
    lat, lon = np.radians(places[..., 0]), np.radians(places[..., 1])
    sin_lat, cos_lat = np.sin(lat), np.cos(lat)
    sin_lon, cos_lon = np.sin(lon), np.cos(lon)
    south = [sin_lat * cos_lon, sin_lat * sin_lon, -cos_lat]
    east = [-sin_lon, cos_lon, 0 * cos_lon]
    up = [cos_lat * cos_lon, cos_lat * sin_lon, sin_lat]
    return np.moveaxis(np.array([south, east, up]), 1, -1)


def _curvature_radii(latitude: Array, semi_major: float = _SEMI_MAJOR) -> tuple[Array, Array]:
    """The ellipsoid's radii of curvature, along the meridian and across it."""
    flat = 1 - _ECCENTRICITY_SQUARED * np.sin(np.radians(latitude)) ** 2
    return semi_major * (1 - _ECCENTRICITY_SQUARED) / flat**1.5, semi_major / np.sqrt(flat)


def arc_second_lengths(places: Array) -> Array:
    """The length in metres of one arc-second at each place, southwards and eastwards."""
    along, across = (radius + places[..., 2] for radius in _curvature_radii(places[..., 0]))
    lengths = np.stack([along, across * np.cos(np.radians(places[..., 0]))], axis=-1)
    return np.asarray(lengths * np.radians(1 / 3600))


def places_to_offsets(origin: Array, places: Array) -> Array:
    """Converts places to arc-seconds south and east of `origin`, the short way round."""
    south, east = origin[0] - places[..., 0], places[..., 1] - origin[1]
    return np.stack([3600 * south, 3600 * _wrap_longitude(east)], axis=-1)


def offsets_to_places(origin: Array, seconds: Array) -> Array:
    """Converts offsets to places, at the height of `origin`."""
    lat, lon = origin[0] - seconds[..., 0] / 3600, origin[1] + seconds[..., 1] / 3600
    return np.stack([lat, _wrap_longitude(lon), np.full_like(lat, origin[2])], axis=-1)


def _wrap_longitude(longitude: Array) -> Array:
    return np.asarray(longitude - 360 * np.round(longitude / 360))


def unit_vectors(vectors: Array) -> Array:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))
