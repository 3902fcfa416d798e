"""The surfaces on which SIDD Volume 1 §3 lays pixels: a plane, a cylinder, or the ellipsoid."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._errors import RefusedInput
from ..._pixels.source import Array
from ..._xml.documents import Element, find, local_name
from .._record import EARTH_RADII, stated_corners
from . import earth
from .elements import ROW_COL, XYZ, child, number, numbers, unusable

_UNIT_SLACK = 1e-3
_Mapping = Callable[[Array], Array]


@dataclass(frozen=True)
class Surface:
    element: Element
    reference: Array
    """The reference point, in ECEF."""
    point: Array
    """Its row and column."""
    spacing: Array
    at: _Mapping
    """From distances to ECEF."""

    @property
    def geographic(self) -> bool:
        return local_name(self.element) == "GeographicProjection"

    def distances(self, coordinates: Array) -> Array:
        """Of rows and columns from the reference point: what the XML's polynomials take."""
        distances: Array = (coordinates - self.point) * self.spacing
        return distances


def read_surface(root: Element) -> Surface:
    measurement = child(root, "Measurement")
    for name, read in _READERS.items():
        if (element := find(measurement, name)) is None:
            continue
        position, spacings = child(element, "ReferencePoint/ECEF"), child(element, "SampleSpacing")
        reference, spacing = numbers(position, XYZ), numbers(spacings, ROW_COL)
        if not EARTH_RADII[0] < np.linalg.norm(reference) < EARTH_RADII[1]:
            raise unusable(position, f"is {reference.tolist()}, far from the Earth's surface")
        if spacing.min() <= 0:
            raise unusable(spacings, f"is {spacing.tolist()}, but must be above zero")
        point = numbers(child(element, "ReferencePoint/Point"), ROW_COL)
        return Surface(element, reference, point, spacing, read(element, reference))
    if find(measurement, "PolynomialProjection") is None:
        raise unusable(measurement, "has no projection")
    raise RefusedInput(
        "The product is on a polynomial grid, which has no radar geometry to regrid by (SIDD "
        "Volume 1 §3.12); form it on another grid, or write it as NITF."
    )


def _plane(element: Element, reference: Array) -> _Mapping:
    plane = child(element, "ProductPlane")
    vectors = np.array([numbers(child(plane, f"{name}UnitVector"), XYZ) for name in ROW_COL])
    if not np.allclose(vectors @ vectors.T, np.eye(2), rtol=0, atol=_UNIT_SLACK):
        raise unusable(plane, f"has {vectors.tolist()}, not two unit vectors at right angles")
    return lambda distances: reference + distances @ vectors


def _ellipsoid(_: Element, reference: Array) -> _Mapping:
    origin = earth.geodetic(reference)
    return lambda distances: earth.cartesian(earth.offset_places(origin, distances))


def _cylinder(element: Element, reference: Array) -> _Mapping:
    """§2.8, on the ellipsoid that is inflated to pass through the reference point."""
    x, y, z = reference
    squash, ring = 1 - earth.FLATTENING, np.hypot(x, y)
    place = np.degrees([np.arctan2(z, squash**2 * ring), np.arctan2(y, x)])
    south, east, up = earth.axes(place)
    strip = child(element, "StripmapDirection")
    direction = numbers(strip, XYZ)
    northing, easting = -direction @ south, direction @ east
    if np.hypot(northing, easting) <= _UNIT_SLACK * np.linalg.norm(direction):
        raise unusable(strip, f"is {direction.tolist()}, which points nowhere on the ground")
    along = earth.unit(easting * east - northing * south)
    if (given := find(element, "CurvatureRadius")) is None:
        meridian, across = earth.curvature_radii(place[0], np.hypot(ring, z / squash))
        radius = float(1 / ((along @ south) ** 2 / meridian + (along @ east) ** 2 / across))
    elif (radius := number(given)) <= 0:
        raise unusable(given, f"is {radius}, but must be above zero")

    def at(sign: int, distances: Array) -> Array:
        angle = distances[..., 1:] / radius
        flat = distances[..., :1] * np.cross(along, up) + radius * np.sin(angle) * along
        points: Array = reference + sign * flat + radius * (np.cos(angle) - 1) * up
        return points

    if northing > 0:
        return functools.partial(at, 1)
    return _southward(element, functools.partial(at, -1), functools.partial(at, 1))


def _southward(element: Element, by_formula: _Mapping, by_text: _Mapping) -> _Mapping:
    """§2.8.3's arctangent turns a southward strip north, against §2.8's words. Corners decide."""
    corners = np.array(stated_corners(element.getroottree().getroot())).reshape(-1, 2)
    if len(corners) == 4 and np.isfinite(corners).all():
        first, second, *_ = earth.cartesian(np.c_[corners[:, ::-1], np.zeros(4)])
        start, end = by_text(np.array([[0.0, 0], [0, 1]]))
        heading = (second - first) @ (end - start)
        if abs(heading) > 0.9 * np.linalg.norm(second - first):
            return by_text if heading > 0 else by_formula
    raise unusable(
        child(element, "StripmapDirection"),
        "points south, which SIDD Volume 1 §2.8 reads in two ways, and the corners fit neither",
    )


_READERS = {
    "PlaneProjection": _plane,
    "CylindricalProjection": _cylinder,
    "GeographicProjection": _ellipsoid,
}
