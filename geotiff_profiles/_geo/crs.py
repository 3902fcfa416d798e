"""A caller's CRS, as the EPSG code that GeoKeys need."""

import functools
from dataclasses import dataclass, field
from typing import Any

from pyproj import CRS
from pyproj.crs import BoundCRS
from pyproj.exceptions import CRSError

from .._errors import InputError
from .._tiff.ifd import Entry, short, string
from .._tiff.text import ascii_spelling
from . import proj
from .epsg import WGS84, is_wgs84
from .keys import DEGREE, GEOGRAPHIC, METRE, PROJECTED, USER_DEFINED, Key
from .vertical import ELLIPSOIDAL, VerticalCrs, parse_vertical_crs


@dataclass(frozen=True)
class HorizontalCrs:
    """A map CRS, as GeoKeys can state it."""

    code: int
    """USER_DEFINED when no EPSG CRS that a GeoKey can name is equal to it."""
    name: str
    geographic: bool
    vertical: VerticalCrs | None = None
    """The vertical part, when the CRS was compound or three-dimensional."""
    wkt: str | None = field(default=None, compare=False, repr=False)
    """Of a CRS that has no code, so that pixels can still be resampled from it."""

    def geokeys(self) -> list[Entry]:
        name = "WGS84" if self.code == WGS84 else ascii_spelling(self.name).replace("|", "/")
        if self.geographic:
            return [
                short(Key.GT_MODEL_TYPE, GEOGRAPHIC),
                short(Key.GEOGRAPHIC_TYPE, self.code),
                string(Key.GEOG_CITATION, name),
                short(Key.GEOG_ANGULAR_UNITS, DEGREE),
            ]
        return [
            short(Key.GT_MODEL_TYPE, PROJECTED),
            short(Key.PROJECTED_CS_TYPE, self.code),
            string(Key.PCS_CITATION, name),
            short(Key.PROJ_LINEAR_UNITS, METRE),
        ]


def parse_crs(value: Any) -> CRS:
    try:
        return CRS.from_user_input(value)
    except (CRSError, TypeError, ValueError, AttributeError) as error:
        raise InputError(
            f"The CRS {str(value)[:120]!r} is not known; give an EPSG code such as "
            "'EPSG:32631', WKT or a PROJ string."
        ) from error


def split_crs(crs: CRS) -> tuple[CRS, VerticalCrs | None]:
    """The two-dimensional part of a CRS, and its vertical part if it has one."""
    vertical = None
    if crs.is_bound and crs.source_crs is not None:
        crs = crs.source_crs
    if crs.is_compound:
        crs, vertical = split_crs(crs.sub_crs_list[0])[0], parse_vertical_crs(crs.sub_crs_list[-1])
    if not (crs.is_geographic or crs.is_projected):
        raise InputError(
            f"{crs.name!r} is a {crs.type_name}, which cannot place a raster on a map; "
            "give a geographic or projected CRS."
        )
    if len(crs.axis_info) == 3:
        vertical = ELLIPSOIDAL if is_wgs84(crs) else parse_vertical_crs(crs)
        crs = crs.to_2d()
    return _as_registered(crs.srs), vertical


@functools.lru_cache(maxsize=256)
def _as_registered(definition: str) -> CRS:
    """Our registry's CRS, where a definition has its code but comes from a newer edition.

    New editions move CRSs to new names and national realisations of their datum. GDAL's edition
    may be newer than PROJ's, so the code is trusted where the rest of the definition fits it.
    """
    crs = CRS(definition)
    code = _claimed_code(crs)
    if code is None:
        return crs
    if _is_epsg(crs, code):
        return CRS.from_epsg(code)
    try:
        known = CRS.from_epsg(code)
    except CRSError:
        return crs
    same_shape = (
        crs.coordinate_operation == known.coordinate_operation
        and _axes(crs) == _axes(known)
        and crs.ellipsoid == known.ellipsoid
        and crs.prime_meridian == known.prime_meridian
    )
    return known if same_shape and _may_be_a_newer_datum(crs, known) else crs


def _may_be_a_newer_datum(crs: CRS, known: CRS) -> bool:
    if crs.datum is None or known.datum is None or crs.datum.name.lower().startswith("unknown"):
        return False
    if "European Terrestrial Reference" in known.datum.name and "ETR" in crs.name:
        return True
    query = "SELECT code FROM geodetic_datum WHERE name = ?1 OR name = ?1 || ' ensemble'"
    return not proj.query_database(query, crs.datum.name)


def _claimed_code(crs: CRS) -> int | None:
    identifier = crs.to_json_dict().get("id", {})
    code = identifier.get("code") if identifier.get("authority") == "EPSG" else None
    return code if isinstance(code, int) else None


def horizontal_with_shift(crs: CRS) -> CRS:
    """The two-dimensional part, still bound to WGS 84 by any shift (TOWGS84) that it came with."""
    if crs.is_compound and not crs.is_bound:
        return horizontal_with_shift(crs.sub_crs_list[0])
    plain = split_crs(crs)[0]
    if not crs.is_bound or crs.target_crs is None:
        return plain
    return CRS(BoundCRS(plain, crs.target_crs.to_2d(), crs.coordinate_operation).to_wkt())


def parse_horizontal_crs(value: Any) -> HorizontalCrs:
    if not isinstance(value, str | int):
        value = value.to_wkt() if hasattr(value, "to_wkt") else parse_crs(value).to_wkt()
    return _parse_horizontal_crs(value)


@functools.lru_cache(maxsize=256)
def _parse_horizontal_crs(value: str | int) -> HorizontalCrs:
    parsed = parse_crs(value)
    crs, vertical = split_crs(parsed)
    code = epsg_code(crs)
    if code is None:
        name = crs.name if crs.name != "unknown" else str(value)[:120]
        return HorizontalCrs(
            USER_DEFINED, name, crs.is_geographic, vertical, horizontal_with_shift(parsed).to_wkt()
        )
    return HorizontalCrs(code, CRS.from_epsg(code).name, crs.is_geographic, vertical)


def epsg_code(crs: CRS) -> int | None:
    """The code of the EPSG CRS that equals this one, axis order aside. Never a near match."""
    code = _claimed_code(crs)
    if code is not None and _is_epsg(crs, code):
        return code
    if crs.datum is None or crs.datum.name.lower().startswith("unknown"):
        return None  # PROJ would let a bare ellipsoid pass for any datum on it
    candidates = [WGS84, *(int(match.code) for match in crs.list_authority("EPSG", 25))]
    return next((code for code in candidates if _is_epsg(crs, code)), None)


def _is_epsg(crs: CRS, code: int) -> bool:
    try:
        known = CRS.from_epsg(code)
    except CRSError:
        return False
    if code >= USER_DEFINED:
        return False
    if crs.equals(known, ignore_axis_order=True):
        return True
    return (
        crs.is_projected
        and crs.geodetic_crs is not None
        and crs.geodetic_crs.equals(known.geodetic_crs, ignore_axis_order=True)
        and crs.coordinate_operation == known.coordinate_operation
        and _axes(crs) == _axes(known)
    )


def _axes(crs: CRS) -> list[tuple[str, float]]:
    return sorted((axis.direction, axis.unit_conversion_factor) for axis in crs.axis_info)


def prime_meridian_of(crs: CRS) -> float:
    """The longitude from Greenwich that a CRS counts from, in radians."""
    meridian = crs.prime_meridian
    return 0.0 if meridian is None else meridian.longitude * float(meridian.unit_conversion_factor)
