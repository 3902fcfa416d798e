"""The horizontal CRS that GeoKeys mean, by an EPSG code or spelt out.

Every key is used, or checked against the code that it repeats, or is harmless. Anything else makes
the CRS uncertain, and is never passed over.
"""

import functools
import math
import re
from typing import Any

from pyproj import CRS, database
from pyproj.crs import CoordinateOperation, Datum, Ellipsoid, PrimeMeridian  # type: ignore[attr-defined]
from pyproj.exceptions import ProjError

from .._geo import proj
from .._geo.epsg import WGS84
from .._geo.keys import DEGREE, GEOGRAPHIC, METRE, TO_WGS84, USER_DEFINED, Key, key_name
from .._geo.units import metres_in
from .._tiff.ifd import Entry, Ifd

_GEOCENTRIC, _GREENWICH, _SUPPLIERS_DEGREE = 3, 8901, 9122
_POLAR, _MERCATOR, _LAMBERT_1SP = 15, 7, 9
ESRI_PREFIX = "ESRI PE String = "

_ERDAS_PREFIX = "IMAGINE GeoTIFF Support"
_ERDAS_UNIT = re.compile(r"^Units = (.+)$", re.M)
_WEB_MERCATOR = 3857
_WEB_MERCATOR_NAME = re.compile(r"(Web|Pseudo|Google Maps Global)[ _-]Mercator")
_ROUNDED_AXES = 0.15  # metres: some writers repeat an ellipsoid's axes to a tenth of a metre
COORDINATE_EPOCH = 5120
# 0 pads a directory. 3059 says that false origins are in the CRS's unit, as we read them.
_HARMLESS_KEYS = (0, 3059)
_KNOWN_KEYS = frozenset({*map(int, Key), TO_WGS84, COORDINATE_EPOCH, *_HARMLESS_KEYS})
_PARAMETER_KEYS = range(Key.PROJ_STD_PARALLEL_1, Key.PROJ_RECTIFIED_GRID_ANGLE + 1)
_PLAIN_KEYS = frozenset(
    {1024, 1025, 1026, 2048, 2049, 2054, 2057, 2059, 3072, 3073, 3076, 4096, 4097, 4098, 4099}
)
# Writers disagree on the key for an origin, so readers take the first of these that is there.
_LONGITUDE = (3095, 3080, 3084, 3088)
_LATITUDE = (3081, 3085, 3089)
_PARAMETERS: dict[str, tuple[tuple[int, ...], float]] = {
    "lon_0": (_LONGITUDE, 0), "lonc": (_LONGITUDE, 0), "lat_0": (_LATITUDE, 0),
    "lat_1": ((3078,), 0), "lat_2": ((3079,), 0), "lat_ts": ((3078,), 0), "k_0": ((3092, 3093), 1),
    "alpha": ((3094,), 0), "gamma": ((3096,), 90),
    "x_0": ((3082, 3090, 3086), 0), "y_0": ((3083, 3091, 3087), 0),
}  # fmt: skip
_ORIGIN, _SCALED, _CONIC = "lon_0 lat_0", "lon_0 lat_0 k_0", "lon_0 lat_0 lat_1 lat_2"
_OBLIQUE = "lonc lat_0 k_0 alpha gamma"
# By ProjCoordTransGeoKey: PROJ's name, and its parameters besides the false origin.
_METHODS = {
    1: ("tmerc", _SCALED), 3: ("omerc +no_uoff", _OBLIQUE), _MERCATOR: ("merc", "lon_0 k_0"),
    8: ("lcc", _CONIC), _LAMBERT_1SP: ("lcc", _SCALED), 10: ("laea", _ORIGIN), 11: ("aea", _CONIC),
    12: ("aeqd", _ORIGIN), 13: ("eqdc", _CONIC), 14: ("stere", _SCALED), _POLAR: ("stere", _SCALED),
    16: ("sterea", _SCALED), 17: ("eqc", "lon_0 lat_0 lat_ts"), 18: ("cass", _ORIGIN),
    19: ("gnom", _ORIGIN), 20: ("mill", "lon_0"), 21: ("ortho", _ORIGIN), 22: ("poly", _ORIGIN),
    23: ("robin", "lon_0"), 24: ("sinu", "lon_0"), 25: ("vandg", "lon_0"),
    26: ("nzmg", _ORIGIN), 28: ("cea", "lon_0 lat_ts"), 9815: ("omerc", _OBLIQUE),
}  # fmt: skip


class UnknownCrs(Exception):
    """The keys name a CRS, but not one that can be known for certain. Its text says why."""


def read_crs(keys: Ifd) -> CRS | None:
    """None when the keys name no CRS. It may be compound, or bound to WGS 84 by a datum shift."""
    return _read_crs(tuple((key.tag, key.type, key.values) for key in keys))


def is_plain(keys: Ifd) -> bool:
    """Whether the keys only give an EPSG code, which all readers take in the same way."""
    has_code = _code(keys, Key.PROJECTED_CS_TYPE) or (
        _code(keys, Key.GEOGRAPHIC_TYPE) and keys.integer(Key.GT_MODEL_TYPE) == GEOGRAPHIC
    )
    return (
        bool(has_code) and all(key.tag in _PLAIN_KEYS for key in keys) and not has_vendor_text(keys)
    )


def has_vendor_text(keys: Ifd) -> bool:
    """Whether a citation holds facts, as ERDAS and ESRI write them, and not only a name."""
    return any(text.startswith((ESRI_PREFIX, _ERDAS_PREFIX)) for text in citations(keys))


def citations(keys: Ifd) -> list[str]:
    texts = (keys.text(key) for key in (Key.GT_CITATION, Key.PCS_CITATION, Key.GEOG_CITATION))
    return [text for text in texts if text]


@functools.lru_cache(maxsize=64)  # the files of a delivery share their keys
def _read_crs(fields: tuple[Any, ...]) -> CRS | None:
    keys = Ifd(Entry(*field) for field in fields)
    if unknown := [key.tag for key in keys if key.tag not in _KNOWN_KEYS]:
        raise UnknownCrs(f"it has the GeoKey {unknown[0]}, whose meaning is not known")
    try:
        crs = _with_erdas_unit(keys, _crs_without_shift(keys))
    except ProjError as error:
        raise UnknownCrs(f"PROJ does not know it ({str(error)[:200]})") from error
    shift = keys.numbers(TO_WGS84)
    if crs is None or not shift:
        return crs
    if len(shift) not in (3, 7) or not all(map(math.isfinite, shift)):
        raise UnknownCrs(f"its datum shift is {shift}, which is not three or seven numbers")
    return _bind(crs, shift)


def _bind(crs: CRS, shift: tuple[float, ...]) -> CRS:
    bound = CRS.from_proj4(f"+proj=longlat +ellps=WGS84 +towgs84={','.join(map(str, shift))}")
    return CRS.from_json_dict(bound.to_json_dict() | {"source_crs": crs.to_json_dict()})


def _crs_without_shift(keys: Ifd) -> CRS | None:
    model, code = keys.integer(Key.GT_MODEL_TYPE), _code(keys, Key.PROJECTED_CS_TYPE)
    if model == _GEOCENTRIC:
        raise UnknownCrs("it is geocentric")
    if model == GEOGRAPHIC and code:
        raise UnknownCrs(f"the model is geographic, but the projected CRS {code} is named")
    if code:
        return _check_against_code(keys, CRS.from_epsg(code))
    if (citation := keys.text(Key.PCS_CITATION) or "").startswith(ESRI_PREFIX):
        return CRS.from_wkt(citation.removeprefix(ESRI_PREFIX))
    if model != GEOGRAPHIC and _is_web_mercator(keys):
        return CRS.from_epsg(_WEB_MERCATOR)
    projects = any(key in keys for key in (Key.PROJECTED_CS_TYPE, 3074, 3075))
    base = _geographic(keys)
    if model == GEOGRAPHIC or not (model or projects):
        return base
    if base is None and not projects:
        return None
    return _spelt_out_projected(keys, base)


def _is_web_mercator(keys: Ifd) -> bool:
    """Some spell it as plain Mercator on WGS 84, and only its name says that it is spherical."""
    named = any(map(_WEB_MERCATOR_NAME.search, citations(keys)))
    is_mercator = keys.integer(Key.PROJ_COORD_TRANS, _MERCATOR) == _MERCATOR
    if not (named and is_mercator) or _code(keys, Key.PROJECTION):
        return False
    moved = any(_number(keys, key) for key in (*_LONGITUDE, *_LATITUDE, 3078, 3082, 3083))
    if moved or _metres(keys, Key.PROJ_LINEAR_UNITS) not in (None, 1):
        raise UnknownCrs("it is named Web Mercator, but has other parameters")
    return True


def _with_erdas_unit(keys: Ifd, crs: CRS | None) -> CRS | None:
    """ERDAS writes the code of a CRS in metres, and the true unit in a citation."""
    texts = [text for text in citations(keys) if text.startswith(_ERDAS_PREFIX)]
    stated = next(filter(None, map(_ERDAS_UNIT.search, texts)), None)
    if crs is None or stated is None or not crs.is_projected:
        return crs
    name = stated[1].strip()
    metres = metres_in("US survey foot" if name.lower() == "feet" else name)  # as ERDAS means it
    if metres is None or math.isclose(
        metres, crs.axis_info[0].unit_conversion_factor, rel_tol=1e-5
    ):
        return crs
    if Key.PROJ_LINEAR_UNITS in keys or stated.string != keys.text(Key.GT_CITATION):
        raise UnknownCrs(f"its citation gives the unit {name!r}, but its keys give another")
    definition = crs.to_json_dict()
    for axis in definition["coordinate_system"]["axis"]:
        axis["unit"] = {"type": "LinearUnit", "name": name, "conversion_factor": metres}
    definition.pop("id", None)
    return CRS(definition | {"name": f"{crs.name} ({name})"})


def _code(keys: Ifd, key: Key) -> int | None:
    code = keys.integer(key)
    return code if 0 < code < USER_DEFINED else None


def _number(keys: Ifd, *candidates: int) -> float | None:
    for key in candidates:
        if values := keys.numbers(key):
            if not math.isfinite(values[0]):
                raise UnknownCrs(f"{key_name(key)} is {values[0]}")
            return float(values[0])
    return None


def _check_against_code(keys: Ifd, crs: CRS) -> CRS:
    """Keys may repeat what a code says. Where they say otherwise, readers disagree."""
    name = f"EPSG:{crs.to_epsg()} ({crs.name})"
    if not (crs.is_projected if _code(keys, Key.PROJECTED_CS_TYPE) else crs.is_geographic):
        raise UnknownCrs(f"{name} is a {crs.type_name}, which is not what its key is for")
    axis = crs.axis_info[0]
    stated = _metres(keys, Key.PROJ_LINEAR_UNITS) if crs.is_projected else _radians(keys)
    if stated and not math.isclose(stated, axis.unit_conversion_factor, rel_tol=1e-9):
        raise UnknownCrs(f"{name} is in {axis.unit_name}, but the keys give another unit")
    _check_datum_against_code(keys, crs, name)
    if crs.is_projected and (_code(keys, Key.PROJECTION) or _code(keys, Key.PROJ_COORD_TRANS)):
        spelt = _spelt_out_projected(keys, crs.geodetic_crs, axis.unit_conversion_factor)
        if not _projects_alike(crs, spelt):
            raise UnknownCrs(f"{name} is named, but the keys spell out another projection")
    elif crs.is_projected and (stray := _stray_parameter(keys, crs)):
        raise UnknownCrs(f"{name} is named, but {key_name(stray)} is none of its parameters")
    return crs


def _check_datum_against_code(keys: Ifd, crs: CRS, name: str) -> None:
    own, ellipsoid = _ellipsoid(keys), crs.ellipsoid
    if own and ellipsoid and not _same_ellipsoid(own, ellipsoid):
        raise UnknownCrs(f"{name} is on {ellipsoid.name}, but the keys give another ellipsoid")
    datum, base = _code(keys, Key.GEOG_GEODETIC_DATUM), _code(keys, Key.GEOGRAPHIC_TYPE)
    known = crs.geodetic_crs and crs.geodetic_crs.to_2d().to_epsg()
    others = [base and CRS.from_epsg(base).to_2d(), datum and _on_datum(datum)]
    if any(other and other.to_epsg() not in (known, None) for other in others):
        raise UnknownCrs(f"{name} is named, but the keys give another datum")
    meridian = _code(keys, Key.GEOG_PRIME_MERIDIAN)
    if meridian and crs.prime_meridian and PrimeMeridian.from_epsg(meridian) != crs.prime_meridian:
        raise UnknownCrs(f"{name} is named, but the keys give another prime meridian")


def _stray_parameter(keys: Ifd, crs: CRS) -> int | None:
    """A key that gives a projection parameter, but not a value that the CRS has."""
    known = [0.0]
    for parameter in crs.coordinate_operation.params if crs.coordinate_operation else ():
        value = float(parameter.value)
        in_base_unit = value * parameter.unit_conversion_factor
        known += [value, in_base_unit, math.degrees(in_base_unit)]
    for key in _PARAMETER_KEYS:
        stated = _number(keys, key)
        if stated not in (None, 1) and not any(
            math.isclose(stated or 0, v, rel_tol=1e-6) for v in known
        ):
            return key
    return None


def _same_ellipsoid(one: Ellipsoid, other: Ellipsoid) -> bool:
    sizes = [(e.semi_major_metre, e.semi_minor_metre) for e in (one, other)]
    return math.dist(*sizes) < _ROUNDED_AXES


def _projects_alike(crs: CRS, other: CRS) -> bool:
    west, south, east, north = crs.area_of_use.bounds if crs.area_of_use else (0, 0, 1, 1)
    one, two = (proj.projection(crs), proj.projection(other))
    points = ((west, south), (east, (south + north) / 2))
    return all(math.dist(one.transform(*at), two.transform(*at)) < 0.01 for at in points)


def _unit_size(keys: Ifd, key: Key, category: str) -> float | None:
    """The key after a unit's gives the size of a user-defined one."""
    code = keys.integer(key)
    if code in (0, METRE):
        return 1.0 if code else None
    units = database.get_units_map("EPSG", category, allow_deprecated=True).values()
    size = next((unit.conv_factor for unit in units if unit.code == str(code)), None)
    size = _number(keys, key + 1) if code == USER_DEFINED else size
    if not size or size < 0:
        raise UnknownCrs(f"{key_name(key)} is {code}, a unit of no known size")
    return float(size)


def _metres(keys: Ifd, key: Key) -> float | None:
    return _unit_size(keys, key, "linear")


def _radians(keys: Ifd) -> float | None:
    if keys.integer(Key.GEOG_ANGULAR_UNITS) in (DEGREE, _SUPPLIERS_DEGREE):
        return math.radians(1)
    return _unit_size(keys, Key.GEOG_ANGULAR_UNITS, "angular")


def _ellipsoid(keys: Ifd) -> Ellipsoid | None:
    major = _number(keys, Key.GEOG_SEMI_MAJOR_AXIS)
    minor = _number(keys, Key.GEOG_SEMI_MINOR_AXIS)
    flattening = _number(keys, Key.GEOG_INV_FLATTENING)
    coded = Ellipsoid.from_epsg(code) if (code := _code(keys, Key.GEOG_ELLIPSOID)) else None
    if major is None or (minor is None and flattening is None):
        return coded
    unit = _metres(keys, Key.GEOG_LINEAR_UNITS) or 1.0
    shape = {"semi_minor_axis": minor * unit} if minor else {"inverse_flattening": flattening}
    spelt = Ellipsoid.from_json_dict(
        {"type": "Ellipsoid", "name": "unknown", "semi_major_axis": major * unit, **shape}
    )
    return coded if coded and _same_ellipsoid(coded, spelt) else spelt


def _on_datum(code: int) -> CRS:
    datum = Datum.from_epsg(code).to_json_dict()
    member = "datum_ensemble" if datum["type"] == "DatumEnsemble" else "datum"
    return _in_degrees(datum["name"], {member: datum})


def _in_degrees(name: str, datum: dict[str, Any]) -> CRS:
    axes = CRS.from_epsg(WGS84).to_json_dict()["coordinate_system"]
    return CRS({"type": "GeographicCRS", "name": name, "coordinate_system": axes, **datum})


def _geographic(keys: Ifd) -> CRS | None:
    if code := _code(keys, Key.GEOGRAPHIC_TYPE):
        return _check_against_code(keys, CRS.from_epsg(code))
    datum, ellipsoid = _code(keys, Key.GEOG_GEODETIC_DATUM), _ellipsoid(keys)
    if datum is None and ellipsoid is None:
        return None
    _require_degrees(keys)
    meridian = _code(keys, Key.GEOG_PRIME_MERIDIAN) or _GREENWICH
    longitude = _number(keys, Key.GEOG_PRIME_MERIDIAN_LONG)
    if datum is not None:
        crs = _on_datum(datum)
        if ellipsoid and crs.ellipsoid and not _same_ellipsoid(ellipsoid, crs.ellipsoid):
            raise UnknownCrs(f"the datum {datum} is not on the ellipsoid that the keys give")
        if (longitude or meridian != _GREENWICH) and not getattr(
            crs.prime_meridian, "longitude", 0
        ):
            raise UnknownCrs(f"the datum {datum} counts from Greenwich, but the keys do not")
        return crs
    assert ellipsoid is not None
    start = PrimeMeridian.from_epsg(meridian).to_json_dict()
    if longitude and meridian == _GREENWICH:
        start = {"name": "unknown", "longitude": longitude}
    frame = {"type": "GeodeticReferenceFrame", "name": "unknown", "prime_meridian": start}
    name = (keys.text(Key.GEOG_CITATION) or "unknown").removeprefix("GCS Name = ").split("|")[0]
    return _in_degrees(name, {"datum": frame | {"ellipsoid": ellipsoid.to_json_dict()}})


def _require_degrees(keys: Ifd) -> None:
    """Writers disagree on whether other units apply to the parameters."""
    in_degrees = math.isclose(_radians(keys) or math.radians(1), math.radians(1), rel_tol=1e-9)
    if not in_degrees or keys.integer(Key.GEOG_AZIMUTH_UNITS, DEGREE) != DEGREE:
        raise UnknownCrs("it is user-defined, with angles that are not in degrees")


def _spelt_out_projected(keys: Ifd, base: CRS | None, usual_unit: float | None = None) -> CRS:
    if base is None:
        raise UnknownCrs("it is user-defined, and has no datum or ellipsoid")
    unit = _metres(keys, Key.PROJ_LINEAR_UNITS) or usual_unit
    if unit is None:
        raise UnknownCrs("it is user-defined, and has no ProjLinearUnitsGeoKey")
    code = _code(keys, Key.PROJECTION)
    spelt = CRS.from_proj4(
        f"{'+proj=merc' if code else _proj_string(keys, unit)} +to_meter={unit!r}"
    )
    parts = spelt.to_json_dict()
    if code:
        parts["conversion"] = CoordinateOperation.from_epsg(code).to_json_dict()
    name = keys.text(Key.PCS_CITATION) or keys.text(Key.GT_CITATION) or "unknown"
    return CRS(parts | {"name": name.split("|")[0], "base_crs": base.to_2d().to_json_dict()})


def _proj_string(keys: Ifd, unit: float) -> str:
    code = keys.integer(Key.PROJ_COORD_TRANS)
    if code not in _METHODS:
        raise UnknownCrs(f"it is user-defined, with the projection method {code or 'missing'}")
    _require_degrees(keys)
    method, names = _METHODS[code]
    values, missing = {}, []
    for name in (*names.split(), "x_0", "y_0"):
        candidates, default = _PARAMETERS[name]
        value = _number(keys, *candidates)
        if value is None:
            missing.append(name)
        values[name] = (default if value is None else value) * (unit if name[0] in "xy" else 1)
    if code == _LAMBERT_1SP:
        values["lat_1"] = values["lat_0"]
    elif code == _MERCATOR and (parallel := _number(keys, 3078) or _number(keys, *_LATITUDE)):
        if values.pop("k_0") != 1:
            raise UnknownCrs("it is Mercator with both a standard parallel and a scale")
        values["lat_ts"] = parallel
    elif code == _MERCATOR and _number(keys, 3078) == 0:  # the equator, which gives a scale of 1
        missing = [name for name in missing if name != "k_0"]
    elif code == _POLAR and abs(values["lat_0"]) != 90:
        if values.pop("k_0") != 1:
            raise UnknownCrs("it is polar stereographic with both a standard parallel and a scale")
        values |= {"lat_ts": values["lat_0"], "lat_0": math.copysign(90, values["lat_0"])}
    if lacking := next((name for name in missing if name in values), None):
        key = key_name(min(_PARAMETERS[lacking][0]))
        raise UnknownCrs(f"it is user-defined, and lacks a projection parameter such as {key}")
    return " ".join([f"+proj={method}", *(f"+{name}={value!r}" for name, value in values.items())])
