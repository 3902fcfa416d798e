"""The IRS rules on GeoKeys, each of which must say what the Fast Format header says.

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
from ._header import FastHeader, corner_tiepoints
from ._rules import USE_WRITER, header_of, usgs_crs_in
from ._usgs import ELLIPSOIDS, SYNONYMS, UsgsCrs, make_projector

_Keys = dict[int, Entry]

_SAME_AXES = 0.1  # metres
_SAME_CORNERS = 0.2  # metres, which is what angles to six decimals allow, as in the example
# The keys whose EPSG code implies an ellipsoid.
_EARTH_KEYS = (
    Key.GEOGRAPHIC_TYPE,
    Key.GEOG_GEODETIC_DATUM,
    Key.GEOG_ELLIPSOID,
    Key.PROJECTED_CS_TYPE,
)
# The keys that can name the projection, and those that hold its parameters.
_METHOD_KEYS = (Key.PROJECTED_CS_TYPE, Key.PROJECTION, Key.PROJ_COORD_TRANS)
_PARAMETER_KEYS = range(Key.PROJ_STD_PARALLEL_1, Key.PROJ_RECTIFIED_GRID_ANGLE + 1)
# The value that each of these keys has for metres and degrees.
_UNIT_VALUES = {
    Key.GEOG_LINEAR_UNIT_SIZE: 1.0,
    Key.GEOG_ANGULAR_UNIT_SIZE: math.radians(1),
    Key.GEOG_AZIMUTH_UNITS: DEGREE,
    Key.PROJ_LINEAR_UNIT_SIZE: 1.0,
}
# GDAL obeys these in a citation.
_CITED_DEFINITION = re.compile(r"ESRI PE String =|[AL]Units = (?!degree|met(re|er))", re.I)


def _crs_to_compare(image: Image) -> UsgsCrs | None:
    """The header's CRS, or None if it is at fault or the image has no GeoKeys."""
    return usgs_crs_in(image) if Tag.GEO_KEY_DIRECTORY in image.tags else None


def _describe_key(key: Entry) -> str:
    return f"{key_name(key.tag)} is {key.shown()}"


def _keys_with_codes(keys: Ifd, codes: tuple[Key, ...]) -> list[Entry]:
    """Those of these keys that hold a code, rather than say "user-defined"."""
    entries = (keys.get(code) for code in codes)
    return [key for key in entries if key is not None and tuple(key.values) != (USER_DEFINED,)]


def _in_kilometres(keys: Ifd) -> bool:
    major = keys.numbers(Key.GEOG_SEMI_MAJOR_AXIS)
    return bool(major) and 6000 < major[0] < 7000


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
    if (usgs := _crs_to_compare(image)) is None:
        return
    keys, axes = image.keys, ELLIPSOIDS[usgs.ellipsoid]
    coded = _keys_with_codes(keys, _EARTH_KEYS)
    for key in coded:
        if fault := _earth_fault(key, usgs):
            yield Problem(f"{_describe_key(key)}, {fault}", USE_WRITER)
    for key in _wrong_axes(keys, *axes):
        yield Problem(f"{_describe_key(key)}, but {usgs.ellipsoid} has the axes {axes}", USE_WRITER)
    is_sphere = axes[0] == axes[1]
    has_flattening = Key.GEOG_SEMI_MINOR_AXIS in keys or Key.GEOG_INV_FLATTENING in keys
    has_axes = Key.GEOG_SEMI_MAJOR_AXIS in keys and (has_flattening or is_sphere)
    if not coded and not has_axes:
        yield Problem(f"The GeoKeys do not give the axes of {usgs.ellipsoid}, {axes}", USE_WRITER)
    if any(keys.numbers(TO_WGS84)):
        yield Problem(f"GeoKey {TO_WGS84} shifts the datum, which the header does not", USE_WRITER)


def _wrong_axes(keys: Ifd, major: float, minor: float) -> Iterator[Entry]:
    """Yields each key for an axis or the flattening that does not fit these axes."""
    unit = 1000 if _in_kilometres(keys) else 1
    for code in (Key.GEOG_SEMI_MAJOR_AXIS, Key.GEOG_SEMI_MINOR_AXIS, Key.GEOG_INV_FLATTENING):
        if (key := keys.get(code)) is None:
            continue
        value = key.values[0] if key.type == FieldType.DOUBLE else math.nan
        if code is Key.GEOG_INV_FLATTENING:
            flattening = 1 / value if value else 0
            gap = major * (1 - flattening) - minor
        else:
            gap = value * unit - (major if code is Key.GEOG_SEMI_MAJOR_AXIS else minor)
        if not abs(gap) <= _SAME_AXES:  # true for NaN too
            yield key


def _earth_fault(key: Entry, usgs: UsgsCrs) -> str | None:
    """Says how the ellipsoid or datum of a key's EPSG code differs from the header's, if so."""
    try:
        key_ellipsoid, datum = _look_up_earth(key)
    except ProjError:
        return "which is not an EPSG code of that kind"
    axes = ELLIPSOIDS[usgs.ellipsoid]
    if (
        math.dist((key_ellipsoid.semi_major_metre, key_ellipsoid.semi_minor_metre), axes)
        > _SAME_AXES
    ):
        return f"on {key_ellipsoid.name}, but the header has {usgs.ellipsoid}"
    if datum is not None and datum.prime_meridian and datum.prime_meridian.longitude:
        return "which does not count longitude from Greenwich"
    if datum is None or usgs.geographic_code is None:
        return None
    header_datum = CRS.from_epsg(usgs.geographic_code).datum
    if header_datum and not _same_datum(datum.name, header_datum.name):
        return f"on {datum.name}, but the header has {header_datum.name}"
    return None


def _same_datum(*names: str) -> bool:
    """Whether these name one datum. An ensemble is the same as any of its realisations."""
    return len({re.sub(r" ensemble$| \((G\d+|Transit)\)$", "", name) for name in names}) == 1


def _look_up_earth(key: Entry) -> tuple[Ellipsoid, Datum | None]:
    """Returns the ellipsoid and any datum of a key's EPSG code, or raises `ProjError`."""
    code = key.values[0] if key.type == FieldType.SHORT else 0
    if key.tag == Key.GEOG_ELLIPSOID:
        return Ellipsoid.from_epsg(code), None
    datum: Datum | None
    if key.tag == Key.GEOG_GEODETIC_DATUM:
        datum = Datum.from_string(f"urn:ogc:def:datum:EPSG::{code}")  # an ensemble as one datum
        key_ellipsoid = datum.ellipsoid
    else:
        crs = CRS.from_epsg(code)
        is_right_kind = crs.is_geographic if key.tag == Key.GEOGRAPHIC_TYPE else crs.is_projected
        datum = crs.datum
        key_ellipsoid = crs.ellipsoid if is_right_kind else None
    if key_ellipsoid is None:
        raise ProjError(f"{code} has no ellipsoid")
    return key_ellipsoid, datum


@rule("irs.units", clause="IRS §4.3")
def units(image: Image) -> Iterator[Problem]:
    """No GeoKey makes the units other than metres and degrees."""
    for key in image.keys:
        if key.tag in _UNIT_VALUES:
            expected = _UNIT_VALUES[Key(key.tag)]
            if key.type == FieldType.ASCII or not math.isclose(
                key.values[0], expected, rel_tol=1e-8
            ):
                yield Problem(f"{_describe_key(key)}, not {expected:.15g}", "leave it out")
        elif key.type == FieldType.ASCII and _CITED_DEFINITION.search(key.text):
            yield Problem(
                f"{_describe_key(key)}, which readers take for a definition", "cite a name alone"
            )
    for code, unit in ((Key.GEOGRAPHIC_TYPE, "degree"), (Key.PROJECTED_CS_TYPE, "metre")):
        crs = lookup(image.keys.integer(code))
        if crs is not None and crs.unit != unit:
            yield Problem(f"{key_name(code)} is {crs.code}, which is in {crs.unit}", USE_WRITER)


@rule("irs.projection", clause="IRS §4.2, §4.3")
def projection(image: Image) -> Iterator[Problem]:
    """Every GeoKey of the projection puts the corners where the header's projection does."""
    header, usgs = header_of(image), _crs_to_compare(image)
    if header is None or usgs is None:
        return
    actual = _projection_keys(image.keys)
    expected = _projection_keys(Ifd(usgs.geokeys))
    if actual == expected:
        return
    for reading in _readings(actual, usgs.placeable):
        if not _places_alike(reading, usgs, header):
            yield Problem(_describe_difference(reading, actual, expected), USE_WRITER)
            return


def _projection_keys(keys: Ifd) -> _Keys:
    return {key.tag: key for key in keys if key.tag in _METHOD_KEYS or key.tag in _PARAMETER_KEYS}


def _readings(keys: _Keys, placeable: bool) -> Iterator[_Keys]:
    """Yields the keys as each reader might take them: by one method, and by one of any synonyms."""
    methods = _keys_with_codes(Ifd(keys.values()), _METHOD_KEYS)
    if not methods and placeable:
        yield {}
    for method in methods:
        if method.tag != Key.PROJ_COORD_TRANS:  # an EPSG code, which needs no parameters
            yield {method.tag: method}
            continue
        reading = {tag: key for tag, key in keys.items() if tag in _PARAMETER_KEYS or key is method}
        yield reading
        yield from _readings_by_synonym(reading)


def _readings_by_synonym(keys: _Keys) -> Iterator[_Keys]:
    """Where several keys hold one parameter, yields the keys with only one of those at a time."""
    for group in SYNONYMS:
        present = group.intersection(keys)
        if len(present) > 1:
            for kept in sorted(present):
                yield {tag: key for tag, key in keys.items() if tag == kept or tag not in present}


def _places_alike(reading: _Keys, usgs: UsgsCrs, header: FastHeader) -> bool:
    """Whether one reading of the keys puts the corners where the header's projection does."""
    if any(tag in _PARAMETER_KEYS and key.type != FieldType.DOUBLE for tag, key in reading.items()):
        return False  # libgeotiff passes over such a key
    eastings, northings = corner_tiepoints(header)[:, 2:].T
    try:
        by_header = make_projector(usgs.crs)
        by_keys = make_projector(usgs.crs_of_keys(Ifd(reading.values())))
        degrees = by_header.transform(eastings, northings, direction="INVERSE")
        places = by_header.transform(*degrees), by_keys.transform(*degrees)
    except (InputError, ProjError):
        return False
    return bool(np.allclose(*places, rtol=0, atol=_SAME_CORNERS))


def _describe_difference(reading: _Keys, actual: _Keys, expected: _Keys) -> str:
    """Names the likeliest culprit: a key with another value, an extra one, or a missing one."""
    changed = [key for tag, key in reading.items() if key != expected.get(tag)]
    for key in changed:
        if key.tag in expected and key.tag in _PARAMETER_KEYS:
            return f"{_describe_key(key)}, but the header gives {expected[key.tag].shown()}"
    if changed:
        return f"{_describe_key(changed[0])}, which is not the header's projection"
    absent = [key for tag, key in expected.items() if key != actual.get(tag)]
    culprit = absent[0] if absent else next(iter(expected.values()))
    return f"{key_name(culprit.tag)} does not have the header's value, {culprit.shown()}"


RULES = (kilometres, ellipsoid, units, projection)
