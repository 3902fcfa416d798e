"""A CRS as a Fast Format header states it, turned into a pyproj CRS and into GeoKeys."""

import functools
import math
from dataclasses import dataclass

from pyproj import CRS, Transformer
from pyproj.crs import CoordinateOperation, ProjectedCRS  # type: ignore[attr-defined]
from pyproj.exceptions import ProjError

from .._errors import InputError
from .._geo.keys import DEGREE, METRE, PIXEL_IS_AREA, PROJECTED, USER_DEFINED, Key
from .._tiff.ifd import Entry, Ifd, double, short, string
from ._usgs_tables import (
    DATUMS,
    ELLIPSOIDS,
    FORM_SLOT,
    MINUTES_A_DAY,
    PROJECTIONS,
    TWO_POINTS,
    ZONE_SLOT,
)

Values = dict[str, float]
GREENWICH = 8901
UTM_NORTH, UTM_SOUTH = 16000, 16100
STATE_PLANE = {"CLARKE_1866": 10_000, "GRS_80": 10_030}  # added to a zone, for NAD27 and NAD83
_SAME_AXIS = 0.005  # metres
# The keys in which writers put one and the same parameter.
SYNONYMS = tuple(map(frozenset[int], (
    (Key.PROJ_NAT_ORIGIN_LONG, Key.PROJ_FALSE_ORIGIN_LONG, Key.PROJ_CENTER_LONG,
     Key.PROJ_STRAIGHT_VERT_POLE_LONG),
    (Key.PROJ_NAT_ORIGIN_LAT, Key.PROJ_FALSE_ORIGIN_LAT, Key.PROJ_CENTER_LAT),
    (Key.PROJ_FALSE_EASTING, Key.PROJ_FALSE_ORIGIN_EASTING, Key.PROJ_CENTER_EASTING),
    (Key.PROJ_FALSE_NORTHING, Key.PROJ_FALSE_ORIGIN_NORTHING, Key.PROJ_CENTER_NORTHING),
    (Key.PROJ_SCALE_AT_NAT_ORIGIN, Key.PROJ_SCALE_AT_CENTER),
)))  # fmt: skip


def ellipsoid_of(crs: CRS) -> str | None:
    if crs.ellipsoid is None:
        return None
    axes = (crs.ellipsoid.semi_major_metre, crs.ellipsoid.semi_minor_metre)
    nearest = min(ELLIPSOIDS, key=lambda name: math.dist(axes, ELLIPSOIDS[name]))
    return nearest if math.dist(axes, ELLIPSOIDS[nearest]) <= _SAME_AXIS else None


def to_map(crs: CRS) -> Transformer:
    """From longitude and latitude on the CRS's own datum."""
    return Transformer.from_crs(crs.geodetic_crs, crs, always_xy=True)


@dataclass(frozen=True)
class UsgsCrs:
    projection: str
    ellipsoid: str
    parameters: tuple[float, ...]
    datum: str = ""

    def __post_init__(self) -> None:
        for kind, name, table in (
            ("projection", self.projection, PROJECTIONS),
            ("ellipsoid", self.ellipsoid, ELLIPSOIDS),
        ):
            if not isinstance(name, str) or name not in table:
                raise InputError(f"The {kind} is {name!r}; the profile has {', '.join(table)}.")
        axes = ELLIPSOIDS[self.ellipsoid]
        if any(
            abs(given - own) > 1 and given
            for given, own in zip(self.parameters, axes, strict=False)
        ):
            raise InputError(
                f"USGS parameters 1 and 2 are {self.parameters[:2]}, but the axes of "
                f"{self.ellipsoid} are {axes} metres; make them agree."
            )

    def slot(self, number: int) -> float:
        return self.parameters[number - 1]

    @property
    def placeable(self) -> bool:
        """Whether GeoKeys can express it."""
        return PROJECTIONS[self.projection].code != USER_DEFINED

    @functools.cached_property
    def geodetic(self) -> int | None:
        """The EPSG code of the datum's geographic CRS, where the header names one."""
        name = self.datum.upper().replace("_", "").replace("-", "").replace(" ", "")
        code = DATUMS.get(name) or (int(name) if name.isascii() and name.isdigit() else None)
        if code is None:
            return None
        try:
            known = CRS.from_epsg(code)
        except ProjError:
            return None
        if not known.is_geographic or ellipsoid_of(known) != self.ellipsoid:
            raise InputError(
                f"The datum {self.datum!r} ({known.name}) is not on the ellipsoid "
                f"{self.ellipsoid}; make them agree."
            )
        return code

    @property
    def zone_code(self) -> int:
        """Of ProjectionGeoKey."""
        zone = self.slot(ZONE_SLOT)
        if self.projection == "UTM":
            if zone != int(zone) or not 1 <= abs(zone) <= 60:
                raise InputError(f"The UTM zone is {zone:g}; give 1 to 60, negative in the south.")
            return (UTM_NORTH if zone > 0 else UTM_SOUTH) + int(abs(zone))
        if self.projection != "SPCS":
            return USER_DEFINED
        code = STATE_PLANE.get(self.ellipsoid, 0) + int(zone)
        if zone != int(zone) or state_plane_zone(code) != (zone, self.ellipsoid):
            raise InputError(
                f"There is no state-plane zone {zone:g} on {self.ellipsoid}; give its FIPS number, "
                "such as 3701, on CLARKE_1866 for NAD27 or on GRS_80 for NAD83."
            )
        return code

    @functools.cached_property
    def crs(self) -> CRS:
        if (code := self.zone_code) != USER_DEFINED:
            return self._on_datum(CoordinateOperation.from_epsg(code))
        return self._made(self.projection, self._values())

    def _values(self) -> Values:
        two_points = self.projection == "OM" and self.slot(FORM_SLOT) == 0 and self._has_points
        rows = TWO_POINTS if two_points else PROJECTIONS[self.projection].parameters
        values = {p.proj: p.default if p.slot is None else self.slot(p.slot) for p in rows}
        if self.projection == "EC" and self.slot(9) == 0 and values["lat_2"] == 0:
            values["lat_2"] = values["lat_1"]  # type A
        if self.projection == "SOM":
            values["ps_rev"] /= MINUTES_A_DAY
        return values

    @property
    def _has_points(self) -> bool:
        return any(map(self.slot, range(9, 13)))

    def _made(self, projection: str, values: Values, *flags: str) -> CRS:
        if projection == "PS":
            values = values | {"lat_0": math.copysign(90, values["lat_ts"])}
            values.pop("lat_ts" if abs(values["lat_ts"]) == 90 else "k")
        if projection == "MC":  # given any latitude, PROJ takes another sphere than GDAL does
            values = {name: value for name, value in values.items() if name != "lat_0"}
        a, b = ELLIPSOIDS[self.ellipsoid]
        terms = [f"{name}={value!r}" for name, value in values.items()]
        text = " +".join([f"+proj={PROJECTIONS[projection].proj}", *terms, *flags, f"a={a} +b={b}"])
        try:
            made = CRS(text)
            to_map(made)
        except ProjError as error:
            raise InputError(
                f"The parameters {values} make no {PROJECTIONS[projection].title} projection; "
                "correct them."
            ) from error
        return made if self.geodetic is None else self._on_datum(made.coordinate_operation)

    def _on_datum(self, conversion: CoordinateOperation | None) -> CRS:
        a, b = ELLIPSOIDS[self.ellipsoid]
        base = CRS(self.geodetic or f"+proj=longlat +a={a} +b={b}")
        return CRS(ProjectedCRS(conversion, self.title, geodetic_crs=base).to_wkt())

    @property
    def title(self) -> str:
        return PROJECTIONS[self.projection].title

    @functools.cached_property
    def geokeys(self) -> tuple[Entry, ...]:
        (a, b), row = ELLIPSOIDS[self.ellipsoid], PROJECTIONS[self.projection]
        keys = [
            short(Key.GT_MODEL_TYPE, PROJECTED),
            short(Key.GT_RASTER_TYPE, PIXEL_IS_AREA),
            string(Key.GT_CITATION, f"{row.title} on {self.ellipsoid}"),
            short(Key.GEOGRAPHIC_TYPE, self.geodetic or USER_DEFINED),
            string(Key.GEOG_CITATION, self.ellipsoid),
            short(Key.GEOG_ANGULAR_UNITS, DEGREE),
            short(Key.PROJECTED_CS_TYPE, USER_DEFINED),
            string(Key.PCS_CITATION, row.title),
            short(Key.PROJECTION, self.zone_code),
            short(Key.PROJ_LINEAR_UNITS, METRE),
        ]
        if self.geodetic is None:
            keys += [
                short(Key.GEOG_GEODETIC_DATUM, USER_DEFINED),
                short(Key.GEOG_PRIME_MERIDIAN, GREENWICH),
                short(Key.GEOG_ELLIPSOID, USER_DEFINED),
                double(Key.GEOG_SEMI_MAJOR_AXIS, a),
                double(Key.GEOG_SEMI_MINOR_AXIS, b),
                double(Key.GEOG_PRIME_MERIDIAN_LONG, 0),
                *([double(Key.GEOG_INV_FLATTENING, a / (a - b))] if a != b else []),
            ]
        if row.code is not None:
            keys.append(short(Key.PROJ_COORD_TRANS, row.code))
        if row.code is not None and self.placeable:
            forward = to_map(self.crs)
            values = self._oblique_values(forward) if self.projection == "OM" else self._values()
            for p in row.parameters:
                keys += [double(key, values[p.proj]) for key in (p.key, p.copy) if key]
        return tuple(keys)

    def _oblique_values(self, forward: Transformer) -> Values:
        """GeoTIFF has only the azimuth form, and counts from the natural origin, not the centre."""
        values = self._values()
        if "alpha" not in values:
            (x1, y1), (x2, y2) = (
                forward.transform(values.pop(f"lon_{n}"), values.pop(f"lat_{n}")) for n in (1, 2)
            )
            azimuth = (math.degrees(math.atan2(x2 - x1, y2 - y1)) + 90) % 180 - 90
            centre, _ = forward.transform(values["x_0"], values["y_0"], direction="INVERSE")
            values |= {"alpha": azimuth, "gamma": azimuth, "lonc": centre}
        place = (values["lonc"], values["lat_0"])
        x, y = forward.transform(*place)
        east, north = to_map(self._made("OM", values | {"x_0": 0, "y_0": 0}, "no_uoff")).transform(
            *place
        )
        return values | {"x_0": x - east, "y_0": y - north}

    def crs_of_keys(self, keys: Ifd) -> CRS:
        """The projection that anyone's GeoKeys give, laid on this ellipsoid."""
        try:
            if (code := keys.integer(Key.PROJECTED_CS_TYPE, USER_DEFINED)) != USER_DEFINED:
                return self._on_datum(CRS.from_epsg(code).coordinate_operation)
            if (code := keys.integer(Key.PROJECTION, USER_DEFINED)) != USER_DEFINED:
                return self._on_datum(CoordinateOperation.from_epsg(code))
        except (ProjError, TypeError):
            raise InputError(f"{code} is not the EPSG code of a projection.") from None
        code = keys.integer(Key.PROJ_COORD_TRANS)
        name = next((n for n, row in PROJECTIONS.items() if row.code == code != USER_DEFINED), None)
        if name is None:
            raise InputError(f"ProjCoordTransGeoKey is {code}, which the profile does not list.")
        values = {p.proj: _parameter(keys, p.key, p.default) for p in PROJECTIONS[name].parameters}
        if name == "MER":
            values = _mercator(keys, values)
        if name == "PS" and values["k"] != 1 and abs(values["lat_ts"]) != 90:
            raise InputError("The keys give both a scale factor and a parallel of true scale.")
        return self._made(name, values, *(["no_uoff"] if name == "OM" else []))


def _parameter(keys: Ifd, own: Key | None, default: float) -> float:
    others = next((group for group in SYNONYMS if own in group), ())
    found = (keys.numbers(key) for key in (own or 0, *sorted(others)))
    return float(next(filter(None, found), (default,))[0])


def _mercator(keys: Ifd, values: Values) -> Values:
    """Its scale may be a parallel, a factor or, as GDAL takes it, a latitude of origin."""
    origin = _parameter(keys, Key.PROJ_NAT_ORIGIN_LAT, 0)
    scale = _parameter(keys, Key.PROJ_SCALE_AT_NAT_ORIGIN, 1)
    parallel = values.pop("lat_ts")
    if origin and (scale != 1 or Key.PROJ_STD_PARALLEL_1 in keys):
        raise InputError("The keys put the origin of Mercator off the equator.")
    by_scale = scale != 1 and Key.PROJ_STD_PARALLEL_1 not in keys
    return values | ({"k": scale} if by_scale else {"lat_ts": origin or parallel})


def state_plane_zone(code: int) -> tuple[int, str] | None:
    """The FIPS zone and the ellipsoid that an EPSG projection code stands for."""
    try:
        name = CoordinateOperation.from_epsg(code).name if 10_100 < code < 15_300 else ""
    except ProjError:
        return None
    ellipsoid = "GRS_80" if name.startswith("SPCS83") else "CLARKE_1866" if "CS27" in name else None
    return None if ellipsoid is None else (code - STATE_PLANE[ellipsoid], ellipsoid)
