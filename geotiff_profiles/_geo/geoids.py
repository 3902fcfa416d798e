"""PROJ's operations between vertical datums, with installed grids only and never a ballpark."""

import contextlib
import os
import re
import sqlite3
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pyproj import CRS, Transformer, datadir
from pyproj.exceptions import ProjError
from pyproj.transformer import AreaOfInterest, TransformerGroup

from .._errors import RefusedInput
from .epsg import WGS84
from .transformation import offline
from .vertical import VerticalCrs

_SYSTEM_FOLDERS = (f"{sys.prefix}/share/proj", "/usr/local/share/proj", "/usr/share/proj")
_GRIDS = re.compile(r"(?<=grids=)\S+")


class _Candidate(NamedTuple):
    name: str
    pipeline: str
    accuracy: float
    obtainable: bool
    """EPSG also names files that PROJ neither publishes nor reads."""


@dataclass(frozen=True, eq=False)
class HeightShift:
    """A new height is the old one times `sign`, plus the shift at its place."""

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
        found = np.isfinite(longitude) & np.isfinite(latitude)
        x, y = (longitude[found] + 180) % 360 - 180, latitude[found].clip(-90, 90)
        way = f"from {source.citation!r} to {target.citation!r}"
        crss = [_with_wgs84(vertical) for vertical in (source, target)]
        candidates, sign = [], 1
        if crss[0] and crss[1] and x.size:
            candidates = _operations(crss[0], crss[1], x, y)
            sign = 1 if crss[0].axis_info[-1].direction == crss[1].axis_info[-1].direction else -1
        usable, missing = [], []
        for one in candidates:
            files = {grid: _installed(grid) for grid in _GRIDS.findall(one.pipeline)}
            if None not in files.values():
                operation = _with_files(one.pipeline, files)
                usable.append(cls(operation, sign, one.name, one.accuracy, tuple(files)))
            elif one.obtainable:
                missing.append([grid for grid, path in files.items() if path is None])
        if missing and not usable:
            raise RefusedInput(
                f"Transforming heights {way} needs PROJ's grid {' and '.join(missing[0])}, which "
                f"is not installed and is never fetched; put it in {_users_folder()}, or in a "
                "folder that PROJ_DATA names."
            )
        if not usable:
            raise RefusedInput(
                f"PROJ has no transformation of heights {way} at this place, and none is guessed; "
                "keep their datum or, if you know the geoid that it stands for, say so, as in "
                "gp.source(..., crs='EPSG:4326+5773') for EGM96 on a geographic grid."
            )
        return max(usable, key=lambda shift: int(np.isfinite(shift.at(x, y)).sum()))

    def at(self, longitude: Any, latitude: Any) -> NDArray[np.float64]:
        """NaN outside the grid."""
        x, y = (np.array(values, float) for values in np.broadcast_arrays(longitude, latitude))
        shift = self.operation.transform(y.clip(-90, 90), x, np.zeros(x.shape))[2]
        return np.where(np.isfinite(shift), shift, np.nan)

    @property
    def outside(self) -> str:
        """What to say of a place that it does not reach."""
        return (
            f"is outside PROJ's grid {' or '.join(self.grids)}; put one that covers it in "
            f"{_users_folder()}"
        )


def _with_wgs84(vertical: VerticalCrs) -> CRS | None:
    """Latitude, longitude and a height in metres."""
    with contextlib.suppress(ProjError):
        crs = CRS.from_epsg(vertical.epsg or 0)
        if crs.axis_info[-1].unit_conversion_factor == 1:
            return CRS(f"EPSG:{WGS84}+{vertical.epsg}") if crs.is_vertical else crs
    return None


def _operations(source: CRS, target: CRS, x: Any, y: Any) -> list[_Candidate]:
    """With those that lack grids, as PROJ does not look for grids in all the usual folders."""
    area = AreaOfInterest(x.min(), y.min(), x.max(), y.max())
    with offline():
        group = TransformerGroup(source, target, area_of_interest=area, allow_ballpark=False)
    found = [_Candidate(t.description, t.definition, t.accuracy, True) for t in group.transformers]
    for one in group.unavailable_operations:
        obtainable = all(grid.url or grid.available for grid in one.grids)
        found.append(_Candidate(one.name, one.to_proj4(), one.accuracy, obtainable))
    return [one for one in found if one.pipeline]


def _with_files(pipeline: str, files: dict[str, Path | None]) -> Transformer:
    try:
        return Transformer.from_pipeline(_GRIDS.sub(lambda grid: f'"{files[grid[0]]}"', pipeline))
    except ProjError:
        raise RefusedInput(
            f"PROJ cannot read the grid {' or '.join(map(str, files.values()))}; put a sound copy "
            "there."
        ) from None


def _users_folder() -> str:
    return datadir.get_user_data_dir()  # type: ignore[attr-defined]


def _installed(grid: str) -> Path | None:
    own = datadir.get_data_dir().split(os.pathsep)
    named = os.pathsep.join(os.environ.get(name, "") for name in ("PROJ_DATA", "PROJ_LIB"))
    folders = [_users_folder(), *own, *named.split(os.pathsep), *_SYSTEM_FOLDERS]
    names = [grid, *_older_names(grid, Path(own[0], "proj.db"))]
    paths = (Path(folder, name) for folder in folders if folder for name in names)
    return next((path.absolute() for path in paths if path.is_file()), None)


def _older_names(grid: str, database: Path) -> list[str]:
    """Such as egm96_15.gtx, which is what Linux distributions ship."""
    query = "SELECT old_proj_grid_name FROM grid_alternatives WHERE proj_grid_name = ?"
    address = f"{database.absolute().as_uri()}?mode=ro"
    with (
        contextlib.suppress(sqlite3.Error),
        contextlib.closing(sqlite3.connect(address, uri=True)) as connection,
    ):
        return [name for (name,) in connection.execute(query, (grid,)) if name]
    return []
