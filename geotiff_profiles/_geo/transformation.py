"""One coordinate operation for a whole raster, and where that puts the raster."""

import contextlib
import functools
import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pyproj import CRS, Transformer, network
from pyproj.exceptions import ProjError
from pyproj.transformer import TransformerGroup

from .._errors import InputError
from .crs import epsg_code, split_crs
from .grid import Box

Points = tuple[NDArray[np.float64], NDArray[np.float64]]
_FARTHEST = 1.5e8  # beyond it lies only a projection's singularity, such as Mercator's poles
_NO_SHIFT = 2e-4  # metres: twice the difference between the GRS 80 and WGS 84 ellipsoids
_FALSE_EASTING = "8806"


class LongitudeRange(NamedTuple):
    """The x of a CRS in which it repeats with longitude."""

    west: float
    width: float

    @property
    def east(self) -> float:
        return self.west + self.width

    def near(self, x: Any, middle: Any) -> Any:
        """The same meridians, within half a turn of `middle`."""
        return x - np.floor((x - middle) / self.width + 0.5) * self.width


@functools.lru_cache(maxsize=256)
def _world(wkt: str) -> LongitudeRange | None:
    crs = split_crs(CRS(wkt))[0]
    unit = crs.axis_info[0].unit_conversion_factor
    if crs.is_geographic:
        turn = round(math.tau / unit, 6)
        return LongitudeRange(-turn / 2, turn)
    try:
        project = Transformer.from_crs(crs.geodetic_crs, crs, always_xy=True).transform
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
    """For a geographic or a cylindrical CRS."""
    return _world(crs.srs)


def same_crs(first: CRS, second: CRS) -> bool:
    if first.srs == second.srs or first.equals(second, ignore_axis_order=True):
        return True
    if first.is_bound and second.is_bound:
        return False
    return (epsg_code(split_crs(first)[0]) or 0) == epsg_code(split_crs(second)[0])


@contextlib.contextmanager
def offline() -> Iterator[None]:
    """PROJ offers only operations whose grids are installed, and keeps quiet about the others."""
    online = network.is_network_enabled()  # type: ignore[attr-defined]
    with warnings.catch_warnings(), contextlib.ExitStack() as stack:
        warnings.filterwarnings("ignore", "Best transformation is not available")
        if online:
            network.set_network_enabled(False)  # type: ignore[attr-defined]
            stack.callback(network.set_network_enabled, True)  # type: ignore[attr-defined]
        yield


@dataclass(frozen=True, eq=False)
class Transformation:
    """Left to itself, PROJ picks a datum shift for each point, and an image tears between two."""

    operation: Transformer | None
    """None where coordinates stay as they are."""
    name: str = ""

    @classmethod
    def between(cls, source: CRS, target: CRS, points: Points) -> "Transformation":
        """PROJ's choice for the middle of `points`, unless that cannot take them all."""
        if same_crs(source, target):
            return cls(None)
        x, y = (np.ravel(values) for values in points)
        try:
            with offline():
                chosen = _operation(source, target, x, y)
                operation = Transformer.from_pipeline(chosen.definition)
        except ProjError as error:
            raise InputError(
                f"PROJ cannot transform from {source.name!r} to {target.name!r} ({error}); "
                "choose another CRS, or give the source's with gp.source(..., crs=...)."
            ) from None
        steps = [step for step in chosen.description.split(" + ") if "axis order" not in step]
        moved = np.hypot(*np.subtract(operation.transform(x, y), (x, y)))
        metres = 1e5 if source.is_geographic else 1
        stays = source.is_geographic == target.is_geographic and moved.max() * metres < _NO_SHIFT
        return cls(None if stays else operation, " + ".join(steps))

    @property
    def ballpark(self) -> bool:
        return "ballpark" in self.name.lower()

    def forward(self, x: Any, y: Any) -> Points:
        """NaN for a point that has no place."""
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


def _operation(source: CRS, target: CRS, x: Any, y: Any) -> Transformer:
    any_of = Transformer.from_crs(source, target, always_xy=True)
    found = np.isfinite(any_of.transform(x, y)[0])
    if any_of.definition.startswith("proj="):  # there is only one
        return any_of
    candidates = []
    if found.any():
        x, y = x[found], y[found]
        middle = np.hypot(x - (x.min() + x.max()) / 2, y - (y.min() + y.max()) / 2).argmin()
        any_of.transform(x[middle], y[middle])
        candidates.append(any_of.get_last_used_operation())
        if np.isfinite(candidates[0].transform(x, y)[0]).all():
            return candidates[0]
    others = TransformerGroup(source, target, always_xy=True).transformers
    if found.any():  # a grid of shifts ends inside the raster
        area = candidates[0].area_of_use
        others = [o for o in others if not (area and o.area_of_use) or _meet(o.area_of_use, area)]
    return max([*candidates, *others], key=lambda one: np.isfinite(one.transform(x, y)[0]).sum())


def _meet(first: Any, second: Any) -> bool:
    return first.west > first.east or Box(*first.bounds).meets(Box(*second.bounds))


def clip_to_poles(crs: CRS, x: Any, y: Any) -> Points:
    """Half of a pixel whose post is on a pole lies beyond it."""
    if crs.is_geographic and (world := longitude_range(crs)):
        y = np.clip(y, -world.width / 4, world.width / 4)
    return x, y
