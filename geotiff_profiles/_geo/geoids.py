"""PROJ's operations between vertical datums, with installed grids only and never a ballpark."""

import contextlib
import os
import re
import sqlite3
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyproj import CRS, Transformer, datadir
from pyproj.exceptions import ProjError
from pyproj.transformer import AreaOfInterest, TransformerGroup

from .._errors import RefusedInput
from .epsg import WGS84
from .transformation import offline
from .vertical import Vertical

_SYSTEM_FOLDERS = (f"{sys.prefix}/share/proj", "/usr/local/share/proj", "/usr/share/proj")
_GRIDS = re.compile(r"(?<=grids=)\S+")


@dataclass(frozen=True, eq=False)
class HeightShift:
    """A new height is the old one times `sign`, plus the shift at its place."""

    operation: Transformer
    sign: int
    name: str
    grids: tuple[str, ...]

    @classmethod
    def between(
        cls, source: Vertical, target: Vertical, longitude: Any, latitude: Any
    ) -> "HeightShift":
        """PROJ's best for those places on WGS 84, among the operations that reach most of them."""
        found = np.isfinite(longitude) & np.isfinite(latitude)
        x, y = (longitude[found] + 180) % 360 - 180, latitude[found].clip(-90, 90)
        way = f"from {source.citation!r} to {target.citation!r}"
        crss = [_with_wgs84(vertical) for vertical in (source, target)]
        candidates = _operations(crss[0], crss[1], x, y) if crss[0] and crss[1] and x.size else []
        if not (candidates and crss[0] and crss[1]):
            raise RefusedInput(
                f"PROJ knows no transformation of heights {way} at this place, and none is "
                "guessed; keep their datum, or transform them first."
            )
        sign = 1 if crss[0].axis_info[-1].direction == crss[1].axis_info[-1].direction else -1
        usable, missing = [], []
        for name, pipeline in candidates:
            files = {grid: _installed(grid) for grid in _GRIDS.findall(pipeline)}
            if None in files.values():
                missing.append([grid for grid, path in files.items() if path is None])
            else:
                usable.append(cls(_with_files(pipeline, files), sign, name, tuple(files)))
        if not usable:
            raise RefusedInput(
                f"Transforming heights {way} needs PROJ's grid {' and '.join(missing[0])}, which "
                f"is not installed and is never fetched; put it in {_users_folder()}, "
                "or in a folder that PROJ_DATA names."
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


def _with_wgs84(vertical: Vertical) -> CRS | None:
    """Latitude, longitude and a height in metres."""
    with contextlib.suppress(ProjError):
        crs = CRS.from_epsg(vertical.epsg or 0)
        if crs.axis_info[-1].unit_conversion_factor == 1:
            return CRS(f"EPSG:{WGS84}+{vertical.epsg}") if crs.is_vertical else crs
    return None


def _operations(source: CRS, target: CRS, x: Any, y: Any) -> list[tuple[str, str]]:
    """Each one's name and pipeline. PROJ does not look for grids in all the usual folders."""
    area = AreaOfInterest(x.min(), y.min(), x.max(), y.max())
    with offline():
        group = TransformerGroup(source, target, area_of_interest=area, allow_ballpark=False)
    found = [(one.description, one.definition) for one in group.transformers]
    found += [(one.name, one.to_proj4()) for one in group.unavailable_operations]
    return [(name, pipeline) for name, pipeline in found if pipeline]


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
