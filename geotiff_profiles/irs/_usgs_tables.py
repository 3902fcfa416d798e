"""The ellipsoids and projections of the IRS profile, in the terms of PROJ, GeoKeys and USGS."""

from typing import Literal, NamedTuple

from .._geo.keys import USER_DEFINED, Key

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
DATUMS = {"WGS84": 4326, "NAD27": 4267, "NAD83": 4269}
ZONE_SLOT, FORM_SLOT = 3, 13


class Parameter(NamedTuple):
    proj: str
    slot: int | None
    """Among the 15 USGS parameters, counted from 1. None if the header has no place for it."""
    key: Key | None = None
    default: float = 0.0
    copy: Key | None = None
    """A second key that the standard's example gives the same value."""


class Projection(NamedTuple):
    title: str
    proj: str
    code: int | None
    """Of ProjCoordTransGeoKey. None for the zoned systems, which ProjectionGeoKey names."""
    parameters: tuple[Parameter, ...] = ()


_FALSE = (Parameter("x_0", 7, Key.PROJ_FALSE_EASTING), Parameter("y_0", 8, Key.PROJ_FALSE_NORTHING))
_PARALLELS = (
    Parameter("lat_1", 3, Key.PROJ_STD_PARALLEL_1),
    Parameter("lat_2", 4, Key.PROJ_STD_PARALLEL_2),
)
_ORIGIN = (
    Parameter("lon_0", 5, Key.PROJ_NAT_ORIGIN_LONG),
    Parameter("lat_0", 6, Key.PROJ_NAT_ORIGIN_LAT),
    *_FALSE,
)
_MERIDIAN = (Parameter("lon_0", 5, Key.PROJ_CENTER_LONG), *_FALSE)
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
        *_FALSE,
    )),
    "MER": Projection("Mercator", "merc", 7, (_ORIGIN[0], _TRUE_SCALE, *_FALSE)),
    "PS": Projection("Polar Stereographic", "stere", 15, (
        Parameter("lon_0", 5, Key.PROJ_STRAIGHT_VERT_POLE_LONG),
        Parameter("lat_ts", 6, Key.PROJ_NAT_ORIGIN_LAT),
        _UNIT_SCALE,
        *_FALSE,
    )),
    "PC": Projection("Polyconic", "poly", 22, (
        Parameter("lon_0", 5, Key.PROJ_NAT_ORIGIN_LONG, copy=Key.PROJ_CENTER_LONG),
        Parameter("lat_0", 6, Key.PROJ_NAT_ORIGIN_LAT, copy=Key.PROJ_CENTER_LAT),
        Parameter("x_0", 7, Key.PROJ_FALSE_EASTING, copy=Key.PROJ_CENTER_EASTING),
        Parameter("y_0", 8, Key.PROJ_FALSE_NORTHING, copy=Key.PROJ_CENTER_NORTHING),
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
        *_FALSE,
    )),
    "SOM": Projection("Space Oblique Mercator", "som", USER_DEFINED, (
        Parameter("inc_angle", 4), Parameter("asc_lon", 5), Parameter("ps_rev", 9),
        Parameter("x_0", 7), Parameter("y_0", 8),
    )),
}  # fmt: skip

# Type A of Oblique Mercator, which has no GeoKeys.
TWO_POINTS = (
    Parameter("k", 3, default=1.0), Parameter("lat_0", 6), Parameter("x_0", 7), Parameter("y_0", 8),
    Parameter("lon_1", 9), Parameter("lat_1", 10), Parameter("lon_2", 11), Parameter("lat_2", 12),
)  # fmt: skip
MINUTES_A_DAY = 1440  # USGS gives an orbit's period in minutes, PROJ in days
