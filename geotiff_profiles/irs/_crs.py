"""Puts a CRS into the header's terms, from a caller's arguments or from any pyproj CRS.

`crs` takes the profile's mnemonics and named parameters. `match_usgs_crs` reads the parameters out
of PROJ's definition of a CRS, and then proves the match by projecting points with both.

A scale factor in MER, PS or LCC becomes the equivalent true parallels.
"""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace

import numpy as np
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from .._arguments import check_finite, check_int, check_pair
from .._errors import InputError
from .._geo.crs import epsg_code, parse_crs
from .._types import CrsLike
from ._usgs import (
    CONIC_FORM_SLOT,
    DATUMS,
    ELLIPSOIDS,
    FALSE_EASTING_SLOT,
    FALSE_NORTHING_SLOT,
    MINUTES_A_DAY,
    OBLIQUE_FORM_SLOT,
    PROJECTIONS,
    SLOT_COUNT,
    TWO_POINTS,
    ZONE_SLOT,
    EllipsoidName,
    ProjectionName,
    ProjValues,
    UsgsCrs,
    check_mnemonics,
    make_projector,
    match_ellipsoid,
    state_plane_zone,
)

_SAME_PLACE = 0.002  # metres
# The eastings and northings at which two CRSs are compared, relative to their false origin.
_PROBES = np.array([(x, y) for x in (-2e5, 1e4, 3e5) for y in (-3e5, 2e4, 2e5)]).T
_REPROJECT = "reproject to one of the profile's projections and ellipsoids"

# Each argument's names in PROJ; a projection takes the first that it has.
_PROJ_NAMES = {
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
    """Makes one of the profile's CRSs. Angles are in degrees, and lengths in metres.

    Parameters
    ----------
    projection, ellipsoid : str
        The profile's mnemonics, such as "LCC" and "EVEREST".
    zone : int, optional
        The UTM zone, which is negative in the south, or the FIPS number of a state plane.
    longitude : float, optional
        The central meridian.
    latitude : float, optional
        The latitude of true scale for MER, PS and ER, and otherwise that of the origin.
    parallels : float or tuple of float, optional
        The one or two standard parallels of a conic projection.
    scale : float, optional
        The scale factor of TM and OM.
    azimuth : float, optional
        The direction of the centre line of OM.
    points : tuple, optional
        Instead of `azimuth`, two points of (longitude, latitude) on that line.
    height : float, optional
        The height of the viewpoint of GVNP.
    inclination, period : float, optional
        The orbit of SOM. The period is in minutes.
    false_easting, false_northing : float, optional
        The coordinates of the origin.

    Returns
    -------
    pyproj.CRS

    Raises
    ------
    InputError
        If the projection lacks a parameter that is given, or the values make no projection.
    """
    check_mnemonics(projection, ellipsoid)
    first_parallel, second_parallel = check_pair("parallels", parallels, or_one=True)
    arguments = {
        "longitude": longitude,
        "latitude": latitude,
        "scale": scale,
        "azimuth": azimuth,
        "height": height,
        "inclination": inclination,
        "period": None if period is None else check_finite("period", period) / MINUTES_A_DAY,
        "false_easting": false_easting,
        "false_northing": false_northing,
        "parallels[0]": first_parallel,
        "parallels[1]": second_parallel,
    }
    definition = PROJECTIONS[projection]
    parameters = definition.parameters if points is None else TWO_POINTS
    settable = {parameter.proj for parameter in parameters if parameter.slot}
    values, unused = _translate_arguments(arguments, settable)
    is_zoned = definition.code is None
    if zone is not None and not is_zoned:
        raise InputError(f"{definition.title} has no zone; leave it out.")
    if points is not None and projection != "OM":
        raise InputError(f"{definition.title} has no points; leave it out.")
    if unused:
        raise InputError(f"{definition.title} has no {unused[0].partition('[')[0]}; leave it out.")
    if points is not None:
        for number, point in enumerate(check_pair("points", points), 1):
            lon, lat = (check_finite("points", value) for value in check_pair("points", point))
            values |= {f"lon_{number}": lon, f"lat_{number}": lat}
    zone_number = check_int("zone", zone, -60, 9999) if is_zoned else 0
    return _fill_slots(projection, ellipsoid, values, zone=zone_number).crs


def _translate_arguments(
    arguments: Mapping[str, object], settable: Collection[str]
) -> tuple[ProjValues, list[str]]:
    """Returns the arguments under PROJ's names, and those for which no name is `settable`."""
    values = {}
    unused = []
    for argument, value in arguments.items():
        if value is None:
            continue
        names = [name for name in _PROJ_NAMES[argument] if name in settable]
        if names:
            values[names[0]] = check_finite(argument, value)
        else:
            unused.append(argument)
    return values, unused


def _fill_slots(
    projection: str, ellipsoid: str, values: ProjValues, datum: str = "", zone: int = 0
) -> UsgsCrs:
    """Puts PROJ's parameters into their slots. Those that USGS has no place for are left out."""
    slots = dict.fromkeys(range(1, SLOT_COUNT + 1), 0.0)
    slots[1], slots[2] = ELLIPSOIDS[ellipsoid]
    slots[ZONE_SLOT] = float(zone)
    two_points = projection == "OM" and "lon_1" in values
    for parameter in TWO_POINTS if two_points else PROJECTIONS[projection].parameters:
        if parameter.slot is not None and parameter.proj != "gamma":  # it shares alpha's slot
            slots[parameter.slot] = float(values.get(parameter.proj, parameter.default))
    if projection in ("LCC", "EC", "ACEA") and "lat_2" not in values:
        slots[4] = slots[3]  # the two standard parallels
    if projection == "EC":
        slots[CONIC_FORM_SLOT] = float(slots[3] != slots[4])
    if projection == "SOM":
        slots[9] *= MINUTES_A_DAY  # the period
    slots[OBLIQUE_FORM_SLOT] = float(projection == "OM" and not two_points)
    return UsgsCrs(projection, ellipsoid, tuple(slots.values()), datum)


def match_usgs_crs(crs_like: CrsLike) -> UsgsCrs:
    """Finds the USGS parameters that equal a CRS, or refuses one that a header cannot state."""
    source = parse_crs(crs_like)
    name = repr(source.name if source.name != "unknown" else source.srs[:160])
    ellipsoid, datum = _match_earth(source, name)
    try:
        projector = make_projector(source)
    except ProjError as error:
        raise InputError(f"PROJ cannot project with {name}; {_REPROJECT}.") from error
    method, values = _read_projection_step(projector)
    zone, zone_ellipsoid = _state_plane_zone_of(source) or (0, None)
    if zone_ellipsoid == ellipsoid:
        usgs = _fill_slots("SPCS", ellipsoid, {}, datum, zone)
    elif method == "utm":
        zone = int(values["zone"]) * (-1 if "south" in values else 1)
        usgs = _fill_slots("UTM", ellipsoid, {}, datum, zone)
    else:
        projection = _match_projection(method, values, name)
        values = _add_true_parallels(projection, values, *ELLIPSOIDS[ellipsoid])
        usgs = _fill_slots(projection, ellipsoid, values, datum)
    return _prove_match(usgs, projector, values, name)


def _match_earth(source: CRS, name: str) -> tuple[str, str]:
    """Returns the header's ellipsoid and datum. The datum is blank if EPSG does not list it."""
    base = source.geodetic_crs
    if base is None or not source.is_projected or source.is_bound or len(source.axis_info) != 2:
        raise InputError(
            f"{name} is a {source.type_name}; give a plain projected CRS, since the header has no "
            "place for degrees, heights or a datum shift."
        )
    if source.axis_info[0].unit_conversion_factor != 1:
        raise InputError(f"{name} is in {source.axis_info[0].unit_name}; give a CRS in metres.")
    if source.prime_meridian is not None and source.prime_meridian.longitude:
        raise InputError(f"{name} does not count longitude from Greenwich; {_REPROJECT}.")
    ellipsoid = match_ellipsoid(source)
    if ellipsoid is None:
        ellipsoid_name = source.ellipsoid.name if source.ellipsoid else None
        raise InputError(
            f"The ellipsoid of {name}, {ellipsoid_name}, is not among "
            f"{', '.join(ELLIPSOIDS)}; {_REPROJECT}."
        )
    code = epsg_code(base)
    for datum, datum_code in DATUMS.items():
        if datum_code == code:
            return ellipsoid, datum
    return ellipsoid, str(code or "")


def _read_projection_step(projector: Transformer) -> tuple[str, ProjValues]:
    """Returns the method and parameters of the step of PROJ's pipeline that projects."""
    for step in reversed(projector.definition.split(" step ")):
        terms = {}
        for term in step.split():
            name, _, text = term.partition("=")
            terms[name] = text
        method = terms.pop("proj", "")
        if method not in ("axisswap", "unitconvert", "pop"):
            break
    values = {}
    for name, text in terms.items():
        try:
            values["k" if name == "k_0" else name] = float(text or 1)  # a flag has no text
        except ValueError:  # the name of the ellipsoid
            continue
    return method, values


def _state_plane_zone_of(source: CRS) -> tuple[int, str] | None:
    conversion = source.coordinate_operation
    identity = conversion.to_json_dict().get("id", {}) if conversion else {}
    return state_plane_zone(identity["code"]) if identity.get("authority") == "EPSG" else None


def _match_projection(method: str, values: ProjValues, name: str) -> str:
    """Returns the mnemonic for a method of PROJ, in which "stere" is both PS and SG."""
    if method == "stere":
        return "PS" if abs(values.get("lat_0", 0)) == 90 else "SG"
    for mnemonic, projection in PROJECTIONS.items():
        if projection.proj == method:
            return mnemonic
    raise InputError(
        f"{name} uses the projection {method!r}, which is not among "
        f"{', '.join(PROJECTIONS)}; {_REPROJECT}."
    )


def _add_true_parallels(
    projection: str, values: ProjValues, major: float, minor: float
) -> ProjValues:
    """Adds the parallels of true scale, which USGS has for MER, PS and LCC instead of a factor."""
    if projection not in ("MER", "PS", "LCC") or "lat_ts" in values or "lat_2" in values:
        return values
    factor = values.get("k", 1.0)
    e = math.sqrt(1 - (minor / major) ** 2)  # the eccentricity
    # The factor applies at this latitude, where the scale is least. We work in the north.
    origin = abs({"MER": 0.0, "PS": 90.0}.get(projection, values.get("lat_1", 0.0)))
    hemisphere = math.copysign(1, values.get("lat_1", values.get("lat_0", 1)))

    def relative_scale(latitude: float) -> float:
        phi = math.radians(latitude)
        isometric = math.asinh(math.tan(phi)) - e * math.atanh(e * math.sin(phi))
        radius = math.cos(phi) / math.sqrt(1 - (e * math.sin(phi)) ** 2)
        return math.exp(-math.sin(math.radians(origin)) * isometric) / radius

    def is_enlarged(latitude: float) -> bool:
        return factor * relative_scale(latitude) > relative_scale(origin)

    def parallel_towards(limit: float) -> float:
        if factor >= 1:  # above 1 there is none, and the proof will fail
            return hemisphere * origin
        return hemisphere * _bisect(is_enlarged, origin, limit)

    if projection == "LCC":
        return values | {"lat_1": parallel_towards(-89.9), "lat_2": parallel_towards(89.9)}
    return values | {"lat_ts": parallel_towards(0 if projection == "PS" else 89.9)}


def _bisect(is_beyond: Callable[[float], bool], near: float, far: float) -> float:
    """Finds where `is_beyond` becomes true, on the way from `near` to `far`."""
    for _ in range(80):
        middle = (near + far) / 2
        if is_beyond(middle):
            far = middle
        else:
            near = middle
    return near


def _prove_match(usgs: UsgsCrs, projector: Transformer, values: ProjValues, name: str) -> UsgsCrs:
    """Refuses USGS parameters that put points elsewhere than `projector` does.

    A constant difference, such as another origin makes, goes into the false origin.
    """
    x, y = (5e5, 5e6) if usgs.projection == "UTM" else (values.get("x_0", 0), values.get("y_0", 0))
    degrees = projector.transform(_PROBES[0] + x, _PROBES[1] + y, direction="INVERSE")
    expected = np.array(projector.transform(*degrees))
    actual = np.array(make_projector(usgs.crs).transform(*degrees))
    usable = np.isfinite(expected).all(axis=0)
    gaps = expected[:, usable] - actual[:, usable]
    if usable.sum() < 3 or not np.isfinite(gaps).all() or np.ptp(gaps, axis=1).max() > _SAME_PLACE:
        raise InputError(
            f"{name} is a form of {usgs.title} that the header's USGS parameters cannot state "
            f"(for its scale, rotation, axes or sphere); {_REPROJECT}."
        )
    if np.abs(gaps).max() <= _SAME_PLACE:
        return usgs
    parameters = list(usgs.parameters)
    for slot, gap in zip((FALSE_EASTING_SLOT, FALSE_NORTHING_SLOT), gaps.mean(axis=1), strict=True):
        parameters[slot - 1] = round(usgs.slot(slot) + float(gap), 5)
    return replace(usgs, parameters=tuple(parameters))
