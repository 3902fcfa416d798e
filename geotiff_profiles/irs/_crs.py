"""The profile's CRSs by their mnemonics."""

from pyproj import CRS

from .._arguments import check_finite, check_int, check_pair
from .._errors import InputError
from ._usgs_match import usgs_crs
from ._usgs_tables import MINUTES_A_DAY, PROJECTIONS, TWO_POINTS, EllipsoidName, ProjectionName

# Each argument's names in PROJ; a projection takes the first that it has.
_NAMES = {
    "longitude": ("lon_0", "lonc", "asc_lon"),
    "latitude": ("lat_ts", "lat_0"),
    "scale": ("k",),
    "azimuth": ("alpha",),
    "height": ("h",),
    "inclination": ("inc_angle",),
    "period": ("ps_rev",),
    "false_easting": ("x_0",),
    "false_northing": ("y_0",),
    "parallels[0]": ("lat_1",),
    "parallels[1]": ("lat_2",),
}


def crs(
    projection: ProjectionName,
    ellipsoid: EllipsoidName,
    *,
    zone: int | None = None,
    longitude: float | None = None,
    latitude: float | None = None,
    parallels: float | tuple[float, float] | None = None,
    scale: float | None = None,
    azimuth: float | None = None,
    points: tuple[tuple[float, float], tuple[float, float]] | None = None,
    height: float | None = None,
    inclination: float | None = None,
    period: float | None = None,
    false_easting: float | None = None,
    false_northing: float | None = None,
) -> CRS:
    """A pyproj CRS, in degrees and metres. A parameter that the projection lacks is refused.

    `projection` and `ellipsoid` are the profile's mnemonics. `zone` is UTM's (negative in the
    south) or a state plane's FIPS number. `longitude` is the central meridian. `latitude` is that
    of true scale for MER, PS and ER, else the origin's. `parallels` are a conic's one or two.
    `scale` is the factor of TM and OM. OM has an `azimuth`, or two `points` of (longitude,
    latitude). `height` is GVNP's. `inclination` and `period` (in minutes) are SOM's.
    `false_easting` and `false_northing` are the origin's coordinates.
    """
    usgs_crs(projection, ellipsoid, {})
    first, second = check_pair("parallels", parallels, or_one=True)
    days = None if period is None else check_finite("period", period) / MINUTES_A_DAY
    given = (longitude, latitude, scale, azimuth, height, inclination, days, false_easting,
             false_northing, first, second)  # fmt: skip
    row, values = PROJECTIONS[projection], {}
    known = {p.proj for p in (row.parameters if points is None else TWO_POINTS) if p.slot}
    extra = ["zone"] * (zone is not None and row.code is not None)
    extra += ["points"] * (points is not None and projection != "OM")
    for (argument, names), value in zip(_NAMES.items(), given, strict=True):
        name = next((name for name in names if name in known), None)
        if value is not None and name is None:
            extra.append(argument)
        elif value is not None and name is not None:
            values[name] = check_finite(argument, value)
    if extra:
        raise InputError(f"{row.title} has no {extra[0].partition('[')[0]}; leave it out.")
    for number, point in enumerate(() if points is None else check_pair("points", points), 1):
        lon, lat = (check_finite("points", value) for value in check_pair("points", point))
        values |= {f"lon_{number}": lon, f"lat_{number}": lat}
    number = check_int("zone", zone, -60, 9999) if row.code is None else 0
    return usgs_crs(projection, ellipsoid, values, zone=number).crs
