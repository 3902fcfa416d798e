"""A CRS as a Fast Format header states it, and its translation into PROJ's terms and GeoKeys.

A header names a projection and an ellipsoid by mnemonics, and gives 15 numbers, the USGS projection
parameters. We call their positions slots, counted from 1. Slots 1 and 2 are the ellipsoid's axes;
the meaning of the others depends on the projection. The tables here give each parameter's slot,
its name in PROJ and its GeoKey, and `UsgsCrs` translates by them.
"""

import functools
import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

from pyproj import CRS, Transformer
from pyproj.crs import CoordinateOperation, ProjectedCRS  # type: ignore[attr-defined]
from pyproj.exceptions import ProjError

from .._errors import InputError
from .._geo import proj
from .._geo.keys import DEGREE, METRE, PIXEL_IS_AREA, PROJECTED, USER_DEFINED, Key
from .._tiff.ifd import Entry, Ifd, double, short, string

ProjValues = dict[str, float]
"""A projection's parameters, by their names in PROJ."""

SLOT_COUNT = 15
ZONE_SLOT = 3
FALSE_EASTING_SLOT, FALSE_NORTHING_SLOT = 7, 8
CONIC_FORM_SLOT = 9  # 0 if an Equidistant Conic has one parallel (type A), and 1 if it has two
OBLIQUE_FORM_SLOT = 13  # 0 if an Oblique Mercator has two points (type A), and 1 for an azimuth
MINUTES_A_DAY = 1440  # USGS gives an orbit's period in minutes, PROJ in days
GREENWICH = 8901
_SAME_AXIS = 0.005  # metres

# A zone's EPSG projection code is its number plus one of these.
_UTM_NORTH, _UTM_SOUTH = 16000, 16100
_STATE_PLANE_BASES = {"CLARKE_1866": 10_000, "GRS_80": 10_030}  # NAD27 and NAD83

# The keys in which writers put one and the same parameter.
SYNONYMS = tuple(map(frozenset[int], (
    (Key.PROJ_NAT_ORIGIN_LONG, Key.PROJ_FALSE_ORIGIN_LONG, Key.PROJ_CENTER_LONG,
     Key.PROJ_STRAIGHT_VERT_POLE_LONG),
    (Key.PROJ_NAT_ORIGIN_LAT, Key.PROJ_FALSE_ORIGIN_LAT, Key.PROJ_CENTER_LAT),
    (Key.PROJ_FALSE_EASTING, Key.PROJ_FALSE_ORIGIN_EASTING, Key.PROJ_CENTER_EASTING),
    (Key.PROJ_FALSE_NORTHING, Key.PROJ_FALSE_ORIGIN_NORTHING, Key.PROJ_CENTER_NORTHING),
    (Key.PROJ_SCALE_AT_NAT_ORIGIN, Key.PROJ_SCALE_AT_CENTER),
)))  # fmt: skip

EllipsoidName = Literal[
    "CLARKE_1866", "CLARKE_1880", "INTERNATL_1967", "INTERNATL_1909", "WGS_66", "WGS_72", "WGS_84",
    "GRS_80", "AIRY", "MODIFIED_AIRY", "EVEREST", "MODIFIED_EVEREST", "MERCURY_1960",
    "MOD_MERC_1968", "BESSEL", "WALBECK", "SOUTHEAST_ASIA", "AUSTRALIAN_NATL", "KRASSOVSKY",
    "HOUGH", "6370997_M_SPHERE",
]  # fmt: skip
ProjectionName = Literal[
    "UTM", "SPCS", "ACEA", "LCC", "MER", "PS", "PC", "EC", "TM", "SG", "LAEA", "AE", "GNO", "OG",
    "GVNP", "SIN", "ER", "MC", "VDG", "OM", "SOM",
]  # fmt: skip

# The semi-major and semi-minor axes, in metres.
ELLIPSOIDS: dict[str, tuple[float, float]] = {
    "CLARKE_1866": (6378206.4, 6356583.8),
    "CLARKE_1880": (6378249.145, 6356514.86955),
    "INTERNATL_1967": (6378157.5, 6356772.2),
    "INTERNATL_1909": (6378388.0, 6356911.94613),
    "WGS_66": (6378145.0, 6356759.769356),
    "WGS_72": (6378135.0, 6356750.519915),
    "WGS_84": (6378137.0, 6378137.0 * (1 - 1 / 298.257223563)),
    "GRS_80": (6378137.0, 6356752.31414),
    "AIRY": (6377563.396, 6356256.91),
    "MODIFIED_AIRY": (6377340.189, 6356034.448),
    "EVEREST": (6377276.3452, 6356075.4133),
    "MODIFIED_EVEREST": (6377304.063, 6356103.039),
    "MERCURY_1960": (6378166.0, 6356784.283666),
    "MOD_MERC_1968": (6378150.0, 6356768.337303),
    "BESSEL": (6377397.155, 6356078.96284),
    "WALBECK": (6376896.0, 6355834.8467),
    "SOUTHEAST_ASIA": (6378155.0, 6356773.3205),
    "AUSTRALIAN_NATL": (6378160.0, 6356774.719),
    "KRASSOVSKY": (6378245.0, 6356863.0188),
    "HOUGH": (6378270.0, 6356794.343479),
    "6370997_M_SPHERE": (6370997.0, 6370997.0),
}
DATUMS = {"WGS84": 4326, "NAD27": 4267, "NAD83": 4269}  # the EPSG codes of their geographic CRSs


class Parameter(NamedTuple):
    """One parameter of a projection: its name in PROJ, its slot and its GeoKey."""

    proj: str
    slot: int | None
    """None if the header has no place for it."""
    key: Key | None = None
    default: float = 0.0
    second_key: Key | None = None
    """A second key that the standard's example gives the same value."""


class Projection(NamedTuple):
    """One of the profile's projections. `proj` is its name in PROJ."""

    title: str
    proj: str
    code: int | None
    """The value of ProjCoordTransGeoKey. A zoned system has None, as ProjectionGeoKey names it."""
    parameters: tuple[Parameter, ...] = ()


_FALSE_ORIGIN = (
    Parameter("x_0", 7, Key.PROJ_FALSE_EASTING),
    Parameter("y_0", 8, Key.PROJ_FALSE_NORTHING),
)
_PARALLELS = (
    Parameter("lat_1", 3, Key.PROJ_STD_PARALLEL_1),
    Parameter("lat_2", 4, Key.PROJ_STD_PARALLEL_2),
)
_ORIGIN = (
    Parameter("lon_0", 5, Key.PROJ_NAT_ORIGIN_LONG),
    Parameter("lat_0", 6, Key.PROJ_NAT_ORIGIN_LAT),
    *_FALSE_ORIGIN,
)
_MERIDIAN = (Parameter("lon_0", 5, Key.PROJ_CENTER_LONG), *_FALSE_ORIGIN)
_CENTRE = (*_MERIDIAN, Parameter("lat_0", 6, Key.PROJ_CENTER_LAT))
_EQUATOR = (*_MERIDIAN, Parameter("lat_0", None, Key.PROJ_CENTER_LAT))
_TRUE_SCALE = Parameter("lat_ts", 6, Key.PROJ_STD_PARALLEL_1)
_UNIT_SCALE = Parameter("k", None, Key.PROJ_SCALE_AT_NAT_ORIGIN, 1.0)

PROJECTIONS: dict[str, Projection] = {
    "UTM": Projection("Universal Transverse Mercator", "utm", None),
    "SPCS": Projection("State Plane Coordinate System", "", None),
    "ACEA": Projection("Albers Conical Equal Area", "aea", 11, (*_PARALLELS, *_ORIGIN)),
    "LCC": Projection("Lambert Conformal Conic", "lcc", 8, (
        *_PARALLELS,
        Parameter("lon_0", 5, Key.PROJ_FALSE_ORIGIN_LONG),
        Parameter("lat_0", 6, Key.PROJ_FALSE_ORIGIN_LAT),
        *_FALSE_ORIGIN,
    )),
    "MER": Projection("Mercator", "merc", 7, (_ORIGIN[0], _TRUE_SCALE, *_FALSE_ORIGIN)),
    "PS": Projection("Polar Stereographic", "stere", 15, (
        Parameter("lon_0", 5, Key.PROJ_STRAIGHT_VERT_POLE_LONG),
        Parameter("lat_ts", 6, Key.PROJ_NAT_ORIGIN_LAT),
        _UNIT_SCALE,
        *_FALSE_ORIGIN,
    )),
    "PC": Projection("Polyconic", "poly", 22, (
        Parameter("lon_0", 5, Key.PROJ_NAT_ORIGIN_LONG, second_key=Key.PROJ_CENTER_LONG),
        Parameter("lat_0", 6, Key.PROJ_NAT_ORIGIN_LAT, second_key=Key.PROJ_CENTER_LAT),
        Parameter("x_0", 7, Key.PROJ_FALSE_EASTING, second_key=Key.PROJ_CENTER_EASTING),
        Parameter("y_0", 8, Key.PROJ_FALSE_NORTHING, second_key=Key.PROJ_CENTER_NORTHING),
    )),
    "EC": Projection("Equidistant Conic", "eqdc", 13, (*_PARALLELS, *_ORIGIN)),
    "TM": Projection("Transverse Mercator", "tmerc", 1, (
        Parameter("k", 3, Key.PROJ_SCALE_AT_NAT_ORIGIN, 1.0),
        *_ORIGIN,
    )),
    "SG": Projection("Stereographic", "stere", 14, (*_CENTRE, _UNIT_SCALE)),
    "LAEA": Projection("Lambert Azimuthal Equal Area", "laea", 10, _CENTRE),
    "AE": Projection("Azimuthal Equidistant", "aeqd", 12, _CENTRE),
    "GNO": Projection("Gnomonic", "gnom", 19, _CENTRE),
    "OG": Projection("Orthographic", "ortho", 21, _CENTRE),
    "GVNP": Projection("General Vertical Near-Side Perspective", "nsper", USER_DEFINED, (
        Parameter("h", 3), Parameter("lon_0", 5), Parameter("lat_0", 6),
        Parameter("x_0", 7), Parameter("y_0", 8),
    )),
    "SIN": Projection("Sinusoidal", "sinu", 24, _MERIDIAN),
    "ER": Projection("Equirectangular", "eqc", 17, (*_EQUATOR, _TRUE_SCALE)),
    "MC": Projection("Miller Cylindrical", "mill", 20, _EQUATOR),
    "VDG": Projection("Van der Grinten I", "vandg", 25, _MERIDIAN),
    "OM": Projection("Oblique Mercator", "omerc", 3, (
        Parameter("k", 3, Key.PROJ_SCALE_AT_CENTER, 1.0),
        Parameter("alpha", 4, Key.PROJ_AZIMUTH_ANGLE),
        Parameter("lonc", 5, Key.PROJ_CENTER_LONG),
        Parameter("lat_0", 6, Key.PROJ_CENTER_LAT),
        Parameter("gamma", 4, Key.PROJ_RECTIFIED_GRID_ANGLE, 90.0),
        *_FALSE_ORIGIN,
    )),
    "SOM": Projection("Space Oblique Mercator", "som", USER_DEFINED, (
        Parameter("inc_angle", 4), Parameter("asc_lon", 5), Parameter("ps_rev", 9),
        Parameter("x_0", 7), Parameter("y_0", 8),
    )),
}  # fmt: skip

# The parameters of an Oblique Mercator of type A, which have no GeoKeys.
TWO_POINTS = (
    Parameter("k", 3, default=1.0), Parameter("lat_0", 6), Parameter("x_0", 7), Parameter("y_0", 8),
    Parameter("lon_1", 9), Parameter("lat_1", 10), Parameter("lon_2", 11), Parameter("lat_2", 12),
)  # fmt: skip


@dataclass(frozen=True)
class UsgsCrs:
    """A CRS in the header's terms: mnemonics, and the USGS parameters."""

    projection: str
    ellipsoid: str
    parameters: tuple[float, ...]
    datum: str = ""

    def __post_init__(self) -> None:
        check_mnemonics(self.projection, self.ellipsoid)
        axes = ELLIPSOIDS[self.ellipsoid]
        for stated, axis in zip(self.parameters, axes, strict=False):
            if stated != 0 and abs(stated - axis) > 1:
                raise InputError(
                    f"USGS parameters 1 and 2 are {self.parameters[:2]}, but the axes of "
                    f"{self.ellipsoid} are {axes} metres; make them agree."
                )

    def slot(self, number: int) -> float:
        return self.parameters[number - 1]

    @property
    def title(self) -> str:
        return PROJECTIONS[self.projection].title

    @property
    def placeable(self) -> bool:
        """Whether GeoKeys can express the projection."""
        return PROJECTIONS[self.projection].code != USER_DEFINED

    @functools.cached_property
    def geographic_code(self) -> int | None:
        """The EPSG code of the datum's geographic CRS, where the header names one."""
        name = self.datum.upper().replace("_", "").replace("-", "").replace(" ", "")
        code = int(name) if name.isascii() and name.isdigit() else DATUMS.get(name)
        if code is None:
            return None
        try:
            crs = CRS.from_epsg(code)
        except ProjError:
            return None
        if not crs.is_geographic or match_ellipsoid(crs) != self.ellipsoid:
            raise InputError(
                f"The datum {self.datum!r} ({crs.name}) is not on the ellipsoid "
                f"{self.ellipsoid}; make them agree."
            )
        return code

    @property
    def zone_code(self) -> int:
        """The value of ProjectionGeoKey: the zone's EPSG code, or user-defined if it has none."""
        zone = self.slot(ZONE_SLOT)
        if self.projection == "UTM":
            if zone != int(zone) or not 1 <= abs(zone) <= 60:
                raise InputError(f"The UTM zone is {zone:g}; give 1 to 60, negative in the south.")
            return (_UTM_NORTH if zone > 0 else _UTM_SOUTH) + int(abs(zone))
        if self.projection != "SPCS":
            return USER_DEFINED
        code = _STATE_PLANE_BASES.get(self.ellipsoid, 0) + int(zone)
        if zone != int(zone) or state_plane_zone(code) != (zone, self.ellipsoid):
            raise InputError(
                f"There is no state-plane zone {zone:g} on {self.ellipsoid}; give its FIPS number, "
                "such as 3701, on CLARKE_1866 for NAD27 or on GRS_80 for NAD83."
            )
        return code

    # To a pyproj CRS.

    @functools.cached_property
    def crs(self) -> CRS:
        if (code := self.zone_code) != USER_DEFINED:
            return self._put_on_datum(CoordinateOperation.from_epsg(code))
        return self._make_crs(self.projection, self._proj_values())

    def _proj_values(self) -> ProjValues:
        parameters = PROJECTIONS[self.projection].parameters
        if self._is_two_point_form:
            parameters = TWO_POINTS
        values = {
            parameter.proj: parameter.default
            if parameter.slot is None
            else self.slot(parameter.slot)
            for parameter in parameters
        }
        if self.projection == "EC" and self.slot(CONIC_FORM_SLOT) == 0 and values["lat_2"] == 0:
            values["lat_2"] = values["lat_1"]
        if self.projection == "SOM":
            values["ps_rev"] /= MINUTES_A_DAY
        return values

    @property
    def _is_two_point_form(self) -> bool:
        """Whether it is an Oblique Mercator whose centre line is given by slots 9 to 12."""
        if self.projection != "OM" or self.slot(OBLIQUE_FORM_SLOT) != 0:
            return False
        return any(self.slot(number) for number in range(9, 13))

    def _make_crs(self, projection: str, values: ProjValues, *proj_flags: str) -> CRS:
        """Makes a CRS with any projection, on this ellipsoid and datum."""
        if projection == "PS":
            values = values | {"lat_0": math.copysign(90, values["lat_ts"])}
            values.pop("lat_ts" if abs(values["lat_ts"]) == 90 else "k")
        if projection == "MC":  # given any latitude, PROJ takes another sphere than GDAL does
            values = {name: value for name, value in values.items() if name != "lat_0"}
        major, minor = ELLIPSOIDS[self.ellipsoid]
        terms = [f"proj={PROJECTIONS[projection].proj}"]
        terms += [f"{name}={value!r}" for name, value in values.items()]
        terms += [*proj_flags, f"a={major}", f"b={minor}"]
        try:
            crs = CRS(" ".join(f"+{term}" for term in terms))
            make_projector(crs)  # PROJ finds some faults only now
        except ProjError as error:
            raise InputError(
                f"The parameters {values} make no {PROJECTIONS[projection].title} projection; "
                "correct them."
            ) from error
        return crs if self.geographic_code is None else self._put_on_datum(crs.coordinate_operation)

    def _put_on_datum(self, conversion: CoordinateOperation | None) -> CRS:
        major, minor = ELLIPSOIDS[self.ellipsoid]
        base = CRS(self.geographic_code or f"+proj=longlat +a={major} +b={minor}")
        return CRS(ProjectedCRS(conversion, self.title, geodetic_crs=base).to_wkt())

    # To GeoKeys, and back.

    @functools.cached_property
    def geokeys(self) -> tuple[Entry, ...]:
        """The GeoKeys that we write for it."""
        projection = PROJECTIONS[self.projection]
        keys = [
            short(Key.GT_MODEL_TYPE, PROJECTED),
            short(Key.GT_RASTER_TYPE, PIXEL_IS_AREA),
            string(Key.GT_CITATION, f"{projection.title} on {self.ellipsoid}"),
            short(Key.GEOGRAPHIC_TYPE, self.geographic_code or USER_DEFINED),
            string(Key.GEOG_CITATION, self.ellipsoid),
            short(Key.GEOG_ANGULAR_UNITS, DEGREE),
            short(Key.PROJECTED_CS_TYPE, USER_DEFINED),
            string(Key.PCS_CITATION, projection.title),
            short(Key.PROJECTION, self.zone_code),
            short(Key.PROJ_LINEAR_UNITS, METRE),
        ]
        if self.geographic_code is None:
            keys += self._user_datum_keys()
        if projection.code is not None:
            keys.append(short(Key.PROJ_COORD_TRANS, projection.code))
            if self.placeable:
                keys += self._parameter_keys()
        return tuple(keys)

    def _user_datum_keys(self) -> list[Entry]:
        major, minor = ELLIPSOIDS[self.ellipsoid]
        keys = [
            short(Key.GEOG_GEODETIC_DATUM, USER_DEFINED),
            short(Key.GEOG_PRIME_MERIDIAN, GREENWICH),
            short(Key.GEOG_ELLIPSOID, USER_DEFINED),
            double(Key.GEOG_SEMI_MAJOR_AXIS, major),
            double(Key.GEOG_SEMI_MINOR_AXIS, minor),
            double(Key.GEOG_PRIME_MERIDIAN_LONG, 0),
        ]
        if major != minor:
            keys.append(double(Key.GEOG_INV_FLATTENING, major / (major - minor)))
        return keys

    def _parameter_keys(self) -> list[Entry]:
        projector = make_projector(self.crs)  # refuses parameters that make no projection
        values = self._oblique_values(projector) if self.projection == "OM" else self._proj_values()
        keys = []
        for parameter in PROJECTIONS[self.projection].parameters:
            for key in (parameter.key, parameter.second_key):
                if key is not None:
                    keys.append(double(key, values[parameter.proj]))
        return keys

    def _oblique_values(self, projector: Transformer) -> ProjValues:
        """The parameters of an Oblique Mercator, as GeoKeys need them.

        GeoTIFF has only the azimuth form, and counts from the natural origin, not the centre.
        """
        values = self._proj_values()
        if "alpha" not in values:
            x1, y1 = projector.transform(values.pop("lon_1"), values.pop("lat_1"))
            x2, y2 = projector.transform(values.pop("lon_2"), values.pop("lat_2"))
            azimuth = (math.degrees(math.atan2(x2 - x1, y2 - y1)) + 90) % 180 - 90
            longitude, _ = projector.transform(values["x_0"], values["y_0"], direction="INVERSE")
            values |= {"alpha": azimuth, "gamma": azimuth, "lonc": longitude}
        centre = (values["lonc"], values["lat_0"])
        x, y = projector.transform(*centre)
        from_natural_origin = self._make_crs("OM", values | {"x_0": 0, "y_0": 0}, "no_uoff")
        natural_x, natural_y = make_projector(from_natural_origin).transform(*centre)
        return values | {"x_0": x - natural_x, "y_0": y - natural_y}

    def crs_of_keys(self, keys: Ifd) -> CRS:
        """The projection that any writer's GeoKeys give, on this ellipsoid and datum."""
        try:
            if (code := keys.integer(Key.PROJECTED_CS_TYPE, USER_DEFINED)) != USER_DEFINED:
                return self._put_on_datum(CRS.from_epsg(code).coordinate_operation)
            if (code := keys.integer(Key.PROJECTION, USER_DEFINED)) != USER_DEFINED:
                return self._put_on_datum(CoordinateOperation.from_epsg(code))
        except (ProjError, TypeError):
            raise InputError(f"{code} is not the EPSG code of a projection.") from None
        name = _find_projection(keys.integer(Key.PROJ_COORD_TRANS))
        values = {
            parameter.proj: _read_parameter(keys, parameter.key, parameter.default)
            for parameter in PROJECTIONS[name].parameters
        }
        if name == "MER":
            values = _read_mercator_scale(keys, values)
        if name == "PS" and values["k"] != 1 and abs(values["lat_ts"]) != 90:
            raise InputError("The keys give both a scale factor and a parallel of true scale.")
        if name == "OM":
            return self._make_crs(name, values, "no_uoff")
        return self._make_crs(name, values)


def _find_projection(code: int) -> str:
    """Returns the mnemonic for a value of ProjCoordTransGeoKey."""
    for name, projection in PROJECTIONS.items():
        if projection.code == code and code != USER_DEFINED:
            return name
    raise InputError(f"ProjCoordTransGeoKey is {code}, which the profile does not list.")


def _read_parameter(keys: Ifd, key: Key | None, default: float) -> float:
    """Reads a parameter from its key, or else from a synonym of that key."""
    synonyms = next((group for group in SYNONYMS if key in group), ())
    for code in (key or 0, *sorted(synonyms)):
        if numbers := keys.numbers(code):
            return float(numbers[0])
    return float(default)


def _read_mercator_scale(keys: Ifd, values: ProjValues) -> ProjValues:
    """Mercator's scale may be a parallel, a factor or, as GDAL takes it, a latitude of origin."""
    origin = _read_parameter(keys, Key.PROJ_NAT_ORIGIN_LAT, 0)
    scale = _read_parameter(keys, Key.PROJ_SCALE_AT_NAT_ORIGIN, 1)
    parallel = values.pop("lat_ts")
    if origin and (scale != 1 or Key.PROJ_STD_PARALLEL_1 in keys):
        raise InputError("The keys put the origin of Mercator off the equator.")
    if scale != 1 and Key.PROJ_STD_PARALLEL_1 not in keys:
        return values | {"k": scale}
    return values | {"lat_ts": origin or parallel}


def check_mnemonics(projection: str, ellipsoid: str) -> None:
    """Refuses a projection or an ellipsoid that the profile does not list."""
    for kind, name, table in (
        ("projection", projection, PROJECTIONS),
        ("ellipsoid", ellipsoid, ELLIPSOIDS),
    ):
        if not isinstance(name, str) or name not in table:
            raise InputError(f"The {kind} is {name!r}; the profile has {', '.join(table)}.")


def match_ellipsoid(crs: CRS) -> str | None:
    """Returns the mnemonic of a CRS's ellipsoid, or None if the profile does not list it."""
    if crs.ellipsoid is None:
        return None
    axes = (crs.ellipsoid.semi_major_metre, crs.ellipsoid.semi_minor_metre)
    nearest = min(ELLIPSOIDS, key=lambda name: math.dist(axes, ELLIPSOIDS[name]))
    return nearest if math.dist(axes, ELLIPSOIDS[nearest]) <= _SAME_AXIS else None


def make_projector(crs: CRS) -> Transformer:
    """Makes the transformer from longitude and latitude, on the CRS's own datum, to the CRS."""
    return proj.projection(crs)


def state_plane_zone(code: int) -> tuple[int, str] | None:
    """The FIPS zone and the ellipsoid that an EPSG projection code stands for, if it is a zone."""
    if not 10_100 < code < 15_300:
        return None
    try:
        name = CoordinateOperation.from_epsg(code).name
    except ProjError:
        return None
    if name.startswith("SPCS83"):
        ellipsoid = "GRS_80"
    elif "CS27" in name:
        ellipsoid = "CLARKE_1866"
    else:
        return None
    return code - _STATE_PLANE_BASES[ellipsoid], ellipsoid
