"""Any pyproj CRS as USGS parameters, proved equal by projecting points with both."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from .._errors import InputError
from .._geo.crs import epsg_code, parse_crs
from ._usgs import UsgsCrs, Values, ellipsoid_of, state_plane_zone, to_map
from ._usgs_tables import (
    DATUMS,
    ELLIPSOIDS,
    FORM_SLOT,
    MINUTES_A_DAY,
    PROJECTIONS,
    TWO_POINTS,
    ZONE_SLOT,
)

_SAME_PLACE = 0.002  # metres
_PROBES = np.array([(x, y) for x in (-2e5, 1e4, 3e5) for y in (-3e5, 2e4, 2e5)]).T
_REPROJECT = "reproject to one of the profile's projections and ellipsoids"


def usgs_crs(
    projection: str, ellipsoid: str, values: Values, datum: str = "", zone: int = 0
) -> UsgsCrs:
    """From PROJ's names for the parameters. Those that USGS has no place for are left out."""
    UsgsCrs(projection, ellipsoid, ())
    slots = dict.fromkeys(range(1, 16), 0.0) | dict(enumerate(ELLIPSOIDS[ellipsoid], 1))
    slots[ZONE_SLOT] = float(zone)
    two_points = projection == "OM" and "lon_1" in values
    for parameter in TWO_POINTS if two_points else PROJECTIONS[projection].parameters:
        if parameter.slot is not None and parameter.proj != "gamma":
            slots[parameter.slot] = float(values.get(parameter.proj, parameter.default))
    if projection in ("LCC", "EC", "ACEA") and "lat_2" not in values:
        slots[4] = slots[3]
    if projection == "EC":
        slots[9] = float(slots[3] != slots[4])
    if projection == "SOM":
        slots[9] *= MINUTES_A_DAY
    slots[FORM_SLOT] = float(projection == "OM" and not two_points)
    return UsgsCrs(projection, ellipsoid, tuple(slots.values()), datum)


def usgs_crs_of(value: Any) -> UsgsCrs:
    crs = parse_crs(value)
    name = repr(crs.name if crs.name != "unknown" else crs.srs[:160])
    ellipsoid, datum = _earth(crs, name)
    try:
        forward = to_map(crs)
    except ProjError as error:
        raise InputError(f"PROJ cannot project with {name}; {_REPROJECT}.") from error
    method, values = _definition(forward)
    zoned = _state_plane(crs)
    if zoned is not None and zoned[1] == ellipsoid:
        found = usgs_crs("SPCS", ellipsoid, {}, datum, zoned[0])
    elif method == "utm":
        zone = int(values["zone"]) * (-1 if "south" in values else 1)
        found = usgs_crs("UTM", ellipsoid, {}, datum, zone)
    else:
        polar = method == "stere" and abs(values.get("lat_0", 0)) == 90
        matches = [
            n for n, row in PROJECTIONS.items() if row.proj == method and (n == "PS") == polar
        ]
        if not matches:
            raise InputError(
                f"{name} uses the projection {method!r}, which is not among "
                f"{', '.join(PROJECTIONS)}; {_REPROJECT}."
            )
        values = _with_true_parallels(matches[0], values, *ELLIPSOIDS[ellipsoid])
        found = usgs_crs(matches[0], ellipsoid, values, datum)
    return _proved(found, forward, values, name)


def _earth(crs: CRS, name: str) -> tuple[str, str]:
    """The mnemonics of the ellipsoid and of the datum, which is blank if EPSG does not list it."""
    base, ellipsoid = crs.geodetic_crs, ellipsoid_of(crs)
    if base is None or not crs.is_projected or crs.is_bound or len(crs.axis_info) != 2:
        raise InputError(
            f"{name} is a {crs.type_name}; give a plain projected CRS, since the header has no "
            "place for degrees, heights or a datum shift."
        )
    if crs.axis_info[0].unit_conversion_factor != 1:
        raise InputError(f"{name} is in {crs.axis_info[0].unit_name}; give a CRS in metres.")
    if crs.prime_meridian is not None and crs.prime_meridian.longitude:
        raise InputError(f"{name} does not count longitude from Greenwich; {_REPROJECT}.")
    if ellipsoid is None:
        raise InputError(
            f"The ellipsoid of {name}, {crs.ellipsoid and crs.ellipsoid.name}, is not among "
            f"{', '.join(ELLIPSOIDS)}; {_REPROJECT}."
        )
    code = epsg_code(base)
    return ellipsoid, next((n for n, own in DATUMS.items() if own == code), str(code or ""))


def _definition(forward: Transformer) -> tuple[str, Values]:
    """The projecting step of PROJ's pipeline."""
    for step in reversed(forward.definition.split(" step ")):
        terms = dict(term.partition("=")[::2] for term in step.split())
        if (method := terms.pop("proj", "")) not in ("axisswap", "unitconvert", "pop"):
            break
    values = {}
    for term, text in terms.items():
        try:
            values["k" if term == "k_0" else term] = float(text or 1)
        except ValueError:  # the name of the ellipsoid
            continue
    return method, values


def _state_plane(crs: CRS) -> tuple[int, str] | None:
    conversion = crs.coordinate_operation
    identity = conversion.to_json_dict().get("id", {}) if conversion else {}
    return state_plane_zone(identity["code"]) if identity.get("authority") == "EPSG" else None


def _with_true_parallels(projection: str, values: Values, a: float, b: float) -> Values:
    """USGS has no scale factor for these three, but the parallels where the scale is true."""
    k, e = values.get("k", 1.0), math.sqrt(1 - (b / a) ** 2)
    if projection not in ("MER", "PS", "LCC") or "lat_ts" in values or "lat_2" in values:
        return values
    least = abs({"MER": 0.0, "PS": 90.0}.get(projection, values.get("lat_1", 0.0)))
    side = math.copysign(1, values.get("lat_1", values.get("lat_0", 1)))

    def stretch(latitude: float) -> float:
        phi = math.radians(latitude)
        psi = math.asinh(math.tan(phi)) - e * math.atanh(e * math.sin(phi))
        radius = math.cos(phi) / math.sqrt(1 - (e * math.sin(phi)) ** 2)
        return math.exp(-math.sin(math.radians(least)) * psi) / radius

    def parallel(far: float) -> float:
        if k >= 1:  # above 1 there is none, and the proof will fail
            return side * least
        return side * _root(lambda latitude: k * stretch(latitude) > stretch(least), least, far)

    if projection == "LCC":
        return values | {"lat_1": parallel(-89.9), "lat_2": parallel(89.9)}
    return values | {"lat_ts": parallel(0 if projection == "PS" else 89.9)}


def _root(beyond: Callable[[float], bool], near: float, far: float) -> float:
    for _ in range(80):
        middle = (near + far) / 2
        near, far = (near, middle) if beyond(middle) else (middle, far)
    return near


def _proved(found: UsgsCrs, forward: Transformer, values: Values, name: str) -> UsgsCrs:
    """A constant difference, such as another origin makes, goes into the false origin."""
    middle = (
        (5e5, 5e6) if found.projection == "UTM" else (values.get("x_0", 0), values.get("y_0", 0))
    )
    degrees = forward.transform(_PROBES[0] + middle[0], _PROBES[1] + middle[1], direction="INVERSE")
    theirs, ours = (np.array(t.transform(*degrees)) for t in (forward, to_map(found.crs)))
    usable = np.isfinite(theirs).all(axis=0)
    gaps = theirs[:, usable] - ours[:, usable]
    if usable.sum() < 3 or not np.isfinite(gaps).all() or np.ptp(gaps, axis=1).max() > _SAME_PLACE:
        raise InputError(
            f"{name} is a form of {found.title} that the header's USGS parameters cannot state "
            f"(for its scale, rotation, axes or sphere); {_REPROJECT}."
        )
    if np.abs(gaps).max() <= _SAME_PLACE:
        return found
    east, north = (round(found.slot(n) + float(gap), 5) for n, gap in enumerate(gaps.mean(1), 7))
    return replace(found, parameters=(*found.parameters[:6], east, north, *found.parameters[8:]))
