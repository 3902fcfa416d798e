"""What the EPSG registry says of a code, and where on the Earth a grid in that CRS lies."""

import functools
import math
from dataclasses import dataclass

from pyproj import CRS, Transformer
from pyproj.exceptions import CRSError, ProjError

from . import proj
from .grid import Box

WGS84 = 4326
WORLD_MERCATOR = 3395
UPS_NORTH, UPS_SOUTH = 5041, 5042
UTM_AND_UPS = frozenset({*range(32601, 32661), *range(32701, 32761), UPS_NORTH, UPS_SOUTH})
CRS_URI = "http://www.opengis.net/def/crs/EPSG/0/{}"
_EDGE_POINTS = 200


@dataclass(frozen=True)
class EpsgCrs:
    """What the rules and the records need to know of an EPSG CRS."""

    code: int
    name: str
    kind: str
    """"geographic", "projected", or pyproj's name for any other kind."""
    unit: str
    greenwich: bool
    datum: str
    on_wgs84: bool
    north_first: bool
    axis_labels: tuple[str, ...]
    area: Box | None
    """The area of use, in the CRS's own coordinates."""
    to_degrees: Transformer | None
    """Onto the CRS's own datum, so it needs no grid files. None if already geographic."""

    def extent(self, box: Box, edge_points: int = _EDGE_POINTS) -> Box | None:
        """Longitudes and latitudes around `box`. West exceeds east across the antimeridian."""
        degrees = (
            box if self.kind == "geographic" else _transform_box(self.to_degrees, box, edge_points)
        )
        if degrees is None or not all(map(math.isfinite, degrees)):
            return None
        west, south, east, north = degrees
        west, east = (min(max(x, -180.0), 180.0) for x in (west, east))
        south, north = (min(max(y, -90.0), 90.0) for y in (south, north))
        return Box(west, south, east, north)


def is_wgs84(crs: CRS) -> bool:
    """True for the datum ensemble and for each of its realisations."""
    return crs.datum is not None and crs.datum.name.startswith("World Geodetic System 1984")


@functools.lru_cache(maxsize=512)
def lookup(code: int) -> EpsgCrs | None:
    """The CRS with this code, or None if the registry has none."""
    try:
        crs = CRS.from_epsg(code)
    except CRSError:
        return None
    axes, kind = crs.axis_info, crs.type_name
    if len(axes) == 2 and (crs.is_geographic or crs.is_projected):
        kind = "geographic" if crs.is_geographic else "projected"
    area = Box(*crs.area_of_use.bounds) if crs.area_of_use else None
    to_degrees = None
    if kind == "projected":
        try:
            to_degrees = proj.inverse_projection(crs)
            area = area and _transform_box(proj.projection(crs), area)
        except ProjError:  # a method that PROJ lists but does not implement
            area = None
    return EpsgCrs(
        code=code,
        name=crs.name,
        kind=kind,
        unit=axes[0].unit_name,
        greenwich=crs.prime_meridian is None or crs.prime_meridian.longitude == 0,
        datum=(crs.geodetic_crs or crs).name,
        on_wgs84=is_wgs84(crs),
        north_first=axes[0].name.lower() in ("geodetic latitude", "northing", "southing"),
        axis_labels=tuple(axis.abbrev for axis in axes),
        area=area,
        to_degrees=to_degrees,
    )


def utm_or_ups(extent: Box) -> int:
    """The WGS 84 zone that holds the middle of an extent."""
    longitude = extent.west + longitude_span(extent) / 2
    latitude = (extent.south + extent.north) / 2
    if not -80 <= latitude <= 84:
        return UPS_NORTH if latitude > 0 else UPS_SOUTH
    return (32601 if latitude >= 0 else 32701) + int((longitude + 180) % 360 // 6) % 60


def longitude_span(extent: Box) -> float:
    return extent.east - extent.west + (360 if extent.west > extent.east else 0)


def _transform_box(
    transformer: Transformer | None, box: Box, edge_points: int = _EDGE_POINTS
) -> Box | None:
    if transformer is None:
        return None
    try:
        result = Box(*transformer.transform_bounds(*box, densify_pts=edge_points))
    except ProjError:
        return None
    return result if all(map(math.isfinite, result)) else None
