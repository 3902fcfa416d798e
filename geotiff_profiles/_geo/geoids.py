"""Operations between vertical datums, with installed grids only and never a ballpark guess."""

import contextlib
import re
from collections.abc import Iterator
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
from .crs import epsg_code, split_crs
from .epsg import WGS84
from .grid import Box
from .transformation import Points, Transformation
from .vertical import CITATIONS, VerticalCrs

_ROUGH = 2  # metres: what two global geoids account for
_ROUGH_STEP = 1  # metres: the accuracy of one global geoid

# The geographic CRSs on the datums from which geoid models lead to a vertical CRS's datum, or to
# one of its realisations.
_GEOID_FRAMES = """
SELECT DISTINCT flat.code FROM vertical_crs AS given
JOIN vertical_crs AS twin ON twin.auth_name = 'EPSG' AND (twin.datum_code = given.datum_code
    OR twin.datum_code IN (SELECT member_code FROM vertical_datum_ensemble_member
        WHERE ensemble_code = given.datum_code))
JOIN grid_transformation AS model ON model.target_crs_auth_name = 'EPSG'
    AND model.target_crs_code = twin.code AND NOT model.deprecated
JOIN geodetic_crs AS start ON start.auth_name = model.source_crs_auth_name
    AND start.code = model.source_crs_code
JOIN geodetic_crs AS flat ON flat.auth_name = 'EPSG' AND flat.datum_code = start.datum_code
    AND flat.type = 'geographic 2D' AND NOT flat.deprecated
WHERE given.auth_name = 'EPSG' AND given.code = ? ORDER BY flat.code
"""


@dataclass(frozen=True, eq=False)
class HeightShift:
    """A change of vertical datum: a new height is the old one times `sign`, plus a local shift."""

    to_frame: Transformation
    """From a raster's CRS to the geographic CRS whose coordinates `operation` takes."""
    operation: Transformer
    sign: int
    name: str
    accuracy: float
    """In metres; negative if it is not known."""
    grids: tuple[str, ...]

    @classmethod
    def between(
        cls, source: VerticalCrs, target: VerticalCrs, crs: CRS, points: Points
    ) -> "HeightShift":
        """PROJ's best for these points in `crs`, among the operations that reach most of them."""
        longitude, latitude = Transformation.between(crs, CRS(WGS84), points).forward(*points)
        on_earth = np.isfinite(longitude) & np.isfinite(latitude)
        if not on_earth.any():
            raise _no_operation_error(source, target, [])
        x, y = (longitude[on_earth] + 180) % 360 - 180, latitude[on_earth].clip(-90, 90)
        area = Box(x.min(), y.min(), x.max(), y.max())
        lacking: list[proj.Operation] = []
        for frame, source_crs, target_crs in _routes(source, target, crs):
            operations = proj.list_operations(source_crs, target_crs, area)
            lacking += [one for one in operations if one.missing_grids]
            installed = [one for one in operations if not one.missing_grids]
            if not installed:
                continue
            to_frame = Transformation.between(crs, CRS(frame), points)
            if to_frame.ballpark:
                continue
            alike = source_crs.axis_info[-1].direction == target_crs.axis_info[-1].direction
            sign = 1 if alike else -1
            usable = [
                cls(
                    to_frame,
                    proj.from_pipeline(one.pipeline),
                    sign,
                    one.name,
                    one.accuracy,
                    tuple(one.grids),
                )
                for one in installed
            ]
            return max(usable, key=lambda shift: int(np.isfinite(shift.at(*points)).sum()))
        raise _no_operation_error(source, target, lacking)

    def at(self, x: Any, y: Any) -> NDArray[np.float64]:
        """The shift at those places in the raster's CRS, in metres. It is NaN outside the grid."""
        x, y = (np.array(one, float) for one in np.broadcast_arrays(*self.to_frame.forward(x, y)))
        shift = self.operation.transform(x, y.clip(-90, 90), np.zeros(x.shape))[2]
        return np.where(np.isfinite(shift), shift, np.nan)

    @property
    def outside(self) -> str:
        """What to say of a place that it does not reach."""
        return (
            f"is outside PROJ's grid {' or '.join(self.grids)}; put one that covers it in "
            f"{proj.grid_folder()}"
        )


def find_rough_step(name: str, accuracy: float) -> tuple[str, float] | None:
    """The step that makes an operation rough, and that step's accuracy. None if it is not rough.

    PROJ adds up a nominal metre for a global geoid and for each change of frame, so the sum is
    about 3 m for the best national geoids too. Only a step that is worse than those matters.
    """
    if 0 <= accuracy <= _ROUGH:
        return None
    query = "SELECT accuracy FROM coordinate_operation_view WHERE name = ? AND NOT deprecated"
    steps = re.split(r" \+ | using ", name.replace("Inverse of ", ""))
    stated = [(step, float(text)) for step in steps for text in proj.query_database(query, step)]
    if not stated:
        return name, accuracy
    worst = max(stated, key=lambda pair: pair[1])
    return worst if worst[1] > _ROUGH_STEP else None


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
            "keep their datum or, if the supplier's metadata names the geoid that it stands for, "
            "add that geoid's code to the horizontal CRS in ",
            SOURCE_CRS,
            ": EPSG:4326+3855 is EGM2008, EPSG:4326+5773 is EGM96, and EPSG:4326+5798 is EGM84.",
        )
    )


def _routes(source: VerticalCrs, target: VerticalCrs, crs: CRS) -> Iterator[tuple[int, CRS, CRS]]:
    """Pairs of 3D CRSs to ask PROJ about, each after the code of the first's geographic CRS.

    PROJ finds some national geoids only from their own frame. So after WGS 84 come the raster's
    geographic CRS, and then those from which the datums' geoid models start.
    """
    national = [vertical for vertical in (source, target) if vertical.code not in CITATIONS]
    for frame in _frames(national, crs):
        first, second = (frame if one in national else WGS84 for one in (source, target))
        source_crs, target_crs = _in_frame(source, first), _in_frame(target, second)
        if source_crs and target_crs:
            yield first if source_crs.is_compound else WGS84, source_crs, target_crs


def _frames(national: list[VerticalCrs], crs: CRS) -> Iterator[int]:
    yield WGS84
    if national:
        own = split_crs(crs)[0].geodetic_crs
        codes = [epsg_code(own) if own else None]
        for vertical in national:
            codes += map(int, proj.query_database(_GEOID_FRAMES, vertical.epsg))
        yield from (code for code in dict.fromkeys(codes) if code and code != WGS84)


def _in_frame(vertical: VerticalCrs, frame: int) -> CRS | None:
    """The CRS of latitude and longitude in `frame` with such heights, if they are in metres."""
    with contextlib.suppress(ProjError):
        crs = CRS.from_epsg(vertical.epsg or 0)
        if crs.axis_info[-1].unit_conversion_factor == 1:
            return CRS(f"EPSG:{frame}+{vertical.epsg}") if crs.is_vertical else crs
    return None
