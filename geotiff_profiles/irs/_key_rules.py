"""The IRS profile on GeoKeys, each of which must say what the Fast Format header says.

GeoTIFF has several ways to give one thing, and readers differ on which prevails. So every way that
a file uses is compared with the header, and a right one does not excuse a wrong one.
"""

import math
import re
from collections.abc import Iterator

import numpy as np
from pyproj import CRS
from pyproj.crs import Datum, Ellipsoid  # type: ignore[attr-defined]
from pyproj.exceptions import ProjError

from .._conformance.image import Image
from .._conformance.rule import Problem, rule
from .._errors import InputError
from .._geo.epsg import lookup
from .._geo.keys import DEGREE, TO_WGS84, USER_DEFINED, Key, key_name
from .._tiff.ifd import Entry, Ifd
from .._tiff.tags import FieldType, Tag
from . import _placement as placement
from ._header import FastHeader
from ._rules import USE_WRITER, header_of, usgs_crs_in
from ._usgs import SYNONYMS, UsgsCrs, to_map
from ._usgs_tables import ELLIPSOIDS

_SAME_AXES = 0.1  # metres
_SAME_CORNERS = 0.2  # metres, which is what angles to six decimals allow, as in the example
_CODED_EARTHS = (
    Key.GEOGRAPHIC_TYPE,
    Key.GEOG_GEODETIC_DATUM,
    Key.GEOG_ELLIPSOID,
    Key.PROJECTED_CS_TYPE,
)
_METHODS = (Key.PROJECTED_CS_TYPE, Key.PROJECTION, Key.PROJ_COORD_TRANS)
_PARAMETERS = range(Key.PROJ_STD_PARALLEL_1, Key.PROJ_RECTIFIED_GRID_ANGLE + 1)
_UNITS = {
    Key.GEOG_LINEAR_UNIT_SIZE: 1.0,
    Key.GEOG_ANGULAR_UNIT_SIZE: math.radians(1),
    Key.GEOG_AZIMUTH_UNITS: DEGREE,
    Key.PROJ_LINEAR_UNIT_SIZE: 1.0,
}
# GDAL obeys these in a citation.
_CITED_DEFINITION = re.compile(r"ESRI PE String =|[AL]Units = (?!degree|met(re|er))", re.I)


def _stated(image: Image) -> UsgsCrs | None:
    return usgs_crs_in(image) if Tag.GEO_KEY_DIRECTORY in image.tags else None


def _is(key: Entry) -> str:
    return f"{key_name(key.tag)} is {key.shown()}"


def _coded(keys: Ifd, codes: tuple[Key, ...]) -> list[Entry]:
    """Those of these keys that name something, rather than leave it to other keys."""
    found = (keys.get(code) for code in codes)
    return [key for key in found if key is not None and tuple(key.values) != (USER_DEFINED,)]


def _in_kilometres(keys: Ifd) -> bool:
    return 6000 < (*keys.numbers(Key.GEOG_SEMI_MAJOR_AXIS), 0)[0] < 7000


@rule("irs.kilometres", clause="IRS §4.3", severity="warning")
def kilometres(image: Image) -> Iterator[Problem]:
    """The ellipsoid's axes are in metres, though the standard's example has kilometres."""
    if _in_kilometres(image.keys):
        axis = image.keys.numbers(Key.GEOG_SEMI_MAJOR_AXIS)[0]
        yield Problem(
            f"The major axis is {axis}, which readers take for metres", "write the axes in metres"
        )


@rule("irs.ellipsoid", clause="IRS §4.2")
def ellipsoid(image: Image) -> Iterator[Problem]:
    """The GeoKeys give the header's ellipsoid and any datum that it names, and no other."""
    if (usgs := _stated(image)) is None:
        return
    keys, axes = image.keys, ELLIPSOIDS[usgs.ellipsoid]
    coded = _coded(keys, _CODED_EARTHS)
    for key in coded:
        if fault := _earth_fault(key, usgs):
            yield Problem(f"{_is(key)}, {fault}", USE_WRITER)
    for key in _wrong_axes(keys, *axes):
        yield Problem(f"{_is(key)}, but {usgs.ellipsoid} has the axes {axes}", USE_WRITER)
    flattened = Key.GEOG_SEMI_MINOR_AXIS in keys or Key.GEOG_INV_FLATTENING in keys
    if not coded and not (Key.GEOG_SEMI_MAJOR_AXIS in keys and (flattened or axes[0] == axes[1])):
        yield Problem(f"The GeoKeys do not give the axes of {usgs.ellipsoid}, {axes}", USE_WRITER)
    if any(keys.numbers(TO_WGS84)):
        yield Problem(f"GeoKey {TO_WGS84} shifts the datum, which the header does not", USE_WRITER)


def _wrong_axes(keys: Ifd, major: float, minor: float) -> Iterator[Entry]:
    unit = 1000 if _in_kilometres(keys) else 1
    for code in (Key.GEOG_SEMI_MAJOR_AXIS, Key.GEOG_SEMI_MINOR_AXIS, Key.GEOG_INV_FLATTENING):
        if (key := keys.get(code)) is None:
            continue
        value = key.values[0] if key.type == FieldType.DOUBLE else math.nan
        if code is Key.GEOG_INV_FLATTENING:
            gap = major * (1 - 1 / value if value else 1) - minor
        else:
            gap = value * unit - (major if code is Key.GEOG_SEMI_MAJOR_AXIS else minor)
        if not abs(gap) <= _SAME_AXES:
            yield key


def _earth_fault(key: Entry, usgs: UsgsCrs) -> str | None:
    try:
        found, datum = _earth_of(key)
    except ProjError:
        return "which is not an EPSG code of that kind"
    axes = ELLIPSOIDS[usgs.ellipsoid]
    if math.dist((found.semi_major_metre, found.semi_minor_metre), axes) > _SAME_AXES:
        return f"on {found.name}, but the header has {usgs.ellipsoid}"
    if datum is not None and datum.prime_meridian and datum.prime_meridian.longitude:
        return "which does not count longitude from Greenwich"
    own = usgs.geodetic and CRS.from_epsg(usgs.geodetic).datum
    if datum is not None and own and not _same_datum(datum.name, own.name):
        return f"on {datum.name}, but the header has {own.name}"
    return None


def _same_datum(*names: str) -> bool:
    """An ensemble is the same as any of its realisations."""
    return len({re.sub(r" ensemble$| \((G\d+|Transit)\)$", "", name) for name in names}) == 1


def _earth_of(key: Entry) -> tuple[Ellipsoid, Datum | None]:
    code = key.values[0] if key.type == FieldType.SHORT else 0
    if key.tag == Key.GEOG_ELLIPSOID:
        return Ellipsoid.from_epsg(code), None
    datum: Datum | None
    if key.tag == Key.GEOG_GEODETIC_DATUM:
        datum = Datum.from_string(f"urn:ogc:def:datum:EPSG::{code}")  # an ensemble as one datum
        found = datum.ellipsoid
    else:
        crs = CRS.from_epsg(code)
        suits = crs.is_geographic if key.tag == Key.GEOGRAPHIC_TYPE else crs.is_projected
        datum, found = crs.datum, crs.ellipsoid if suits else None
    if found is None:
        raise ProjError(f"{code} has no ellipsoid")
    return found, datum


@rule("irs.units", clause="IRS §4.3")
def units(image: Image) -> Iterator[Problem]:
    """No GeoKey makes the units other than metres and degrees."""
    for key in image.keys:
        if key.tag in _UNITS:
            wanted = _UNITS[Key(key.tag)]
            if key.type == FieldType.ASCII or not math.isclose(key.values[0], wanted, rel_tol=1e-8):
                yield Problem(f"{_is(key)}, not {wanted:.15g}", "leave it out")
        elif key.type == FieldType.ASCII and _CITED_DEFINITION.search(key.text):
            yield Problem(f"{_is(key)}, which readers take for a definition", "cite a name alone")
    for code, unit in ((Key.GEOGRAPHIC_TYPE, "degree"), (Key.PROJECTED_CS_TYPE, "metre")):
        known = lookup(image.keys.integer(code))
        if known is not None and known.unit != unit:
            yield Problem(f"{key_name(code)} is {known.code}, which is in {known.unit}", USE_WRITER)


@rule("irs.projection", clause="IRS §4.2, §4.3")
def projection(image: Image) -> Iterator[Problem]:
    """Every GeoKey of the projection puts the corners where the header's projection does."""
    header, usgs = header_of(image), _stated(image)
    if header is None or usgs is None:
        return
    own, wanted = _of_the_projection(image.keys), _of_the_projection(Ifd(usgs.geokeys))
    if own == wanted:
        return
    for reading in _readings(own, usgs.placeable):
        if not _places_alike(reading, usgs, header):
            yield Problem(_difference(reading, own, wanted), USE_WRITER)
            return


def _of_the_projection(keys: Ifd) -> dict[int, Entry]:
    return {key.tag: key for key in keys if key.tag in _METHODS or key.tag in _PARAMETERS}


def _readings(keys: dict[int, Entry], placeable: bool) -> Iterator[dict[int, Entry]]:
    """The keys as each reader might take them: by one method, and by one of any synonyms."""
    methods = _coded(Ifd(keys.values()), _METHODS)
    if not methods and placeable:
        yield {}
    for method in methods:
        if method.tag != Key.PROJ_COORD_TRANS:
            yield {method.tag: method}
            continue
        given = {tag: key for tag, key in keys.items() if tag in _PARAMETERS or key is method}
        yield given
        for group in SYNONYMS:
            present = group.intersection(given)
            for kept in sorted(present) if len(present) > 1 else ():
                yield {tag: key for tag, key in given.items() if tag == kept or tag not in present}


def _places_alike(reading: dict[int, Entry], usgs: UsgsCrs, header: FastHeader) -> bool:
    if any(tag in _PARAMETERS and key.type != FieldType.DOUBLE for tag, key in reading.items()):
        return False  # libgeotiff passes over such a key
    eastings, northings = placement.corner_tiepoints(header)[:, 2:].T
    try:
        own, theirs = to_map(usgs.crs), to_map(usgs.crs_of_keys(Ifd(reading.values())))
        degrees = own.transform(eastings, northings, direction="INVERSE")
        places = own.transform(*degrees), theirs.transform(*degrees)
    except (InputError, ProjError):
        return False
    return bool(np.allclose(*places, rtol=0, atol=_SAME_CORNERS))


def _difference(reading: dict[int, Entry], own: dict[int, Entry], wanted: dict[int, Entry]) -> str:
    """Names the likeliest culprit: a key with another value, else one too many, else one short."""
    changed = [key for tag, key in reading.items() if key != wanted.get(tag)]
    for key in changed:
        if key.tag in wanted and key.tag in _PARAMETERS:
            return f"{_is(key)}, but the header gives {wanted[key.tag].shown()}"
    if changed:
        return f"{_is(changed[0])}, which is not the header's projection"
    absent = [key for tag, key in wanted.items() if key != own.get(tag)] or list(wanted.values())
    return f"{key_name(absent[0].tag)} does not have the header's value, {absent[0].shown()}"


RULES = (kilometres, ellipsoid, units, projection)
