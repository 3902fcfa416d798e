"""Operations between vertical datums, with installed grids only and never a ballpark guess."""

import contextlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from .._errors import RefusedInput
from .._fixes import Fix
from .._options import SOURCE_CRS
from . import proj
from .epsg import WGS84
from .grid import Box
from .vertical import VerticalCrs


@dataclass(frozen=True, eq=False)
class HeightShift:
    """A change of vertical datum: a new height is the old one times `sign`, plus a local shift."""

    operation: Transformer
    sign: int
    name: str
    accuracy: float
    """In metres; negative if it is not known."""
    grids: tuple[str, ...]

    @classmethod
    def between(
        cls, source: VerticalCrs, target: VerticalCrs, longitude: Any, latitude: Any
    ) -> "HeightShift":
        """PROJ's best for those places on WGS 84, among the operations that reach most of them."""
        on_earth = np.isfinite(longitude) & np.isfinite(latitude)
        x, y = (longitude[on_earth] + 180) % 360 - 180, latitude[on_earth].clip(-90, 90)
        source_crs, target_crs = _with_wgs84(source), _with_wgs84(target)
        operations, sign = [], 1
        if source_crs and target_crs and x.size:
            area = Box(x.min(), y.min(), x.max(), y.max())
            operations = proj.list_operations(source_crs, target_crs, area)
            if source_crs.axis_info[-1].direction != target_crs.axis_info[-1].direction:
                sign = -1
        usable = [
            cls(proj.from_pipeline(one.pipeline), sign, one.name, one.accuracy, tuple(one.grids))
            for one in operations
            if not one.missing_grids
        ]
        if not usable:
            raise _no_operation_error(source, target, operations)
        return max(usable, key=lambda shift: int(np.isfinite(shift.at(x, y)).sum()))

    def at(self, longitude: Any, latitude: Any) -> NDArray[np.float64]:
        """The shift at those places, in metres. It is NaN outside the grid."""
        x, y = (np.array(values, float) for values in np.broadcast_arrays(longitude, latitude))
        shift = self.operation.transform(x, y.clip(-90, 90), np.zeros(x.shape))[2]
        return np.where(np.isfinite(shift), shift, np.nan)

    @property
    def outside(self) -> str:
        """What to say of a place that it does not reach."""
        return (
            f"is outside PROJ's grid {' or '.join(self.grids)}; put one that covers it in "
            f"{proj.grid_folder()}"
        )


def _no_operation_error(
    source: VerticalCrs, target: VerticalCrs, operations: list[proj.Operation]
) -> RefusedInput:
    way = f"from {source.citation!r} to {target.citation!r}"
    if wanted := next((operation for operation in operations if operation.obtainable), None):
        return RefusedInput(
            f"Transforming heights {way} needs PROJ's grid {' and '.join(wanted.missing_grids)}, "
            f"which is not installed and is never fetched; put it in {proj.grid_folder()}."
        )
    return RefusedInput(
        Fix(
            f"PROJ has no transformation of heights {way} at this place, and none is guessed; "
            "keep their datum or, if you know the geoid that it stands for, say so, as in ",
            SOURCE_CRS("EPSG:4326+5773"),
            " for EGM96 on a geographic grid.",
        )
    )


def _with_wgs84(vertical: VerticalCrs) -> CRS | None:
    """The CRS of latitude and longitude on WGS 84 with such heights, if they are in metres."""
    with contextlib.suppress(ProjError):
        crs = CRS.from_epsg(vertical.epsg or 0)
        if crs.axis_info[-1].unit_conversion_factor == 1:
            return CRS(f"EPSG:{WGS84}+{vertical.epsg}") if crs.is_vertical else crs
    return None
