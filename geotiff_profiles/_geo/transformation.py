"""One coordinate operation for a whole raster, and the longitudes at which a CRS repeats."""

import functools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from .._errors import InputError
from .._fixes import Fix
from .._options import SOURCE_CRS
from . import proj
from .crs import epsg_code, prime_meridian_of, split_crs
from .grid import Box

Points = tuple[NDArray[np.float64], NDArray[np.float64]]
_FARTHEST = 1.5e8  # beyond it lies only a projection's singularity, such as Mercator's poles
_NO_SHIFT = 2e-4  # metres: twice the difference between the GRS 80 and WGS 84 ellipsoids
_GOOD_ENOUGH = 1.0  # metres: no grid does better towards WGS 84, and listing them is slow
_FALSE_EASTING = "8806"


class LongitudeRange(NamedTuple):
    """One turn around the Earth, in the x of a CRS that repeats with longitude."""

    west: float
    width: float

    @property
    def east(self) -> float:
        return self.west + self.width

    def near(self, x: Any, middle: Any) -> Any:
        """The same meridians, within half a turn of `middle`."""
        return x - np.floor((x - middle) / self.width + 0.5) * self.width


@functools.lru_cache(maxsize=256)
def _longitude_range(wkt: str) -> LongitudeRange | None:
    crs = split_crs(CRS(wkt))[0]
    unit = crs.axis_info[0].unit_conversion_factor
    if crs.is_geographic:
        turn = round(math.tau / unit, 6)
        return LongitudeRange(-turn / 2, turn)
    try:
        project = proj.projection(crs).transform
    except ProjError:
        return None
    x = np.sort(project(*np.meshgrid([-131.0, -41.0, 49.0, 139.0], [1.0, 40.0]))[0])
    if not np.isfinite(x).all() or np.ptp(np.diff(x)) > 1e-3 or crs.coordinate_operation is None:
        return None
    width = float(x[0, 3] - x[0, 0]) * 4 / 3
    eastings = (p for p in crs.coordinate_operation.params if p.code == _FALSE_EASTING)
    middle = sum(float(p.value) * p.unit_conversion_factor for p in eastings) / unit
    return LongitudeRange(middle - width / 2, width)


def longitude_range(crs: CRS) -> LongitudeRange | None:
    """The range of x of a geographic or a cylindrical CRS. Any other has none."""
    return _longitude_range(crs.srs)


def same_crs(first: CRS, second: CRS) -> bool:
    if first.srs == second.srs or first.equals(second, ignore_axis_order=True):
        return True
    if first.is_bound and second.is_bound:
        return False
    return (epsg_code(split_crs(first)[0]) or 0) == epsg_code(split_crs(second)[0])


@dataclass(frozen=True, eq=False)
class Transformation:
    """Left to itself, PROJ picks a datum shift for each point, and an image tears between two."""

    operation: Transformer | None
    """None where coordinates stay as they are."""
    name: str = ""
    accuracy: float = 0.0
    """Of its datum shift, in metres; negative if it is not known."""
    better: proj.Operation | None = None
    """A more accurate operation, whose grid is not installed."""

    @classmethod
    def between(cls, source: CRS, target: CRS, points: Points) -> "Transformation":
        """The most accurate installed operation for a raster, of which `points` are samples."""
        if same_crs(source, target):
            return cls(None)
        x, y = (np.ravel(values) for values in points)
        try:
            usual = proj.usual_operation(source, target, x, y)
            chosen, better = _improve_with_grids(usual, source, target, x, y)
            operation = proj.from_pipeline(chosen.pipeline)
        except ProjError as error:
            raise InputError(
                Fix(
                    f"PROJ cannot transform from {source.name!r} to {target.name!r} ({error}); "
                    "choose another CRS, or give the source's with ",
                    SOURCE_CRS,
                    ".",
                )
            ) from None
        steps = [step for step in chosen.name.split(" + ") if "axis order" not in step]
        moved = np.hypot(*np.subtract(operation.transform(x, y), (x, y)))
        metres = 1e5 if source.is_geographic else 1
        stays = source.is_geographic == target.is_geographic and moved.max() * metres < _NO_SHIFT
        return cls(None if stays else operation, " + ".join(steps), chosen.accuracy, better)

    @property
    def ballpark(self) -> bool:
        return "ballpark" in self.name.lower()

    def forward(self, x: Any, y: Any) -> Points:
        """From the source CRS to the target. A point that has no place there becomes NaN."""
        return self._applied(x, y, "FORWARD")

    def back(self, x: Any, y: Any) -> Points:
        return self._applied(x, y, "INVERSE")

    def _applied(self, x: Any, y: Any, direction: str) -> Points:
        if self.operation is None:
            return np.asarray(x, float), np.asarray(y, float)
        x, y = (np.array(values, float, order="C") for values in np.broadcast_arrays(x, y))
        x, y = self.operation.transform(x, y, direction=direction, inplace=True)
        found = (np.abs(x) < _FARTHEST) & (np.abs(y) < _FARTHEST)
        return np.where(found, x, np.nan), np.where(found, y, np.nan)


def _improve_with_grids(
    usual: proj.Operation, source: CRS, target: CRS, x: Any, y: Any
) -> tuple[proj.Operation, proj.Operation | None]:
    """The operation to use, and a better one that lacks its grid. PROJ looks in fewer folders."""
    if 0 <= usual.accuracy <= _GOOD_ENOUGH or source.is_bound or target.is_bound:
        return usual, None
    area = area_in_degrees(source, x, y)
    if area is None:
        return usual, None
    limit = math.inf if usual.accuracy < 0 else usual.accuracy
    finer = [
        operation
        for operation in proj.list_operations(source, target, area)
        if operation.grids and 0 <= operation.accuracy < limit
    ]
    better = None
    for operation in sorted(finer, key=lambda operation: operation.accuracy):
        if not operation.missing_grids:
            if np.isfinite(proj.from_pipeline(operation.pipeline).transform(x, y)).all():
                return operation, better
        elif operation.obtainable:
            better = better or operation
    return usual, better


def area_in_degrees(crs: CRS, x: Any, y: Any) -> Box | None:
    """Roughly the longitudes and latitudes around some points, for choosing an operation."""
    plain = split_crs(crs)[0]
    assert plain.geodetic_crs is not None
    to_degrees = math.degrees(plain.geodetic_crs.axis_info[0].unit_conversion_factor)
    longitude, latitude = np.multiply(proj.inverse_projection(plain).transform(x, y), to_degrees)
    longitude += math.degrees(prime_meridian_of(plain))
    on_earth = np.isfinite(longitude) & np.isfinite(latitude)
    if not on_earth.any():
        return None
    longitude = (longitude[on_earth] + 180) % 360 - 180
    latitude = latitude[on_earth].clip(-90, 90)
    return Box(*map(float, (longitude.min(), latitude.min(), longitude.max(), latitude.max())))


def clip_to_poles(crs: CRS, x: Any, y: Any) -> Points:
    """Keeps points on the Earth: half of a pixel whose post is on a pole lies beyond it."""
    if crs.is_geographic and (world := longitude_range(crs)):
        y = np.clip(y, -world.width / 4, world.width / 4)
    return x, y
