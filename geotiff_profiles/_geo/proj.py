"""The one factory of PROJ transformers.

PROJ is never allowed on the network, since a request for a grid discloses where a product lies.
Operations are chosen with the network switched off, and are then rebuilt as plain pipelines that
name their grids by full path. So they need no network on any other thread either, and horizontal
grids and geoids are found in the same folders.

No other module may make a `Transformer`; a test checks that.

Grids are looked for in PROJ's user folder; then in pyproj's data folders and those of PROJ_DATA and
PROJ_LIB; then in share/proj under Python's prefix, /usr/local and /usr.
"""

import contextlib
import functools
import os
import re
import sys
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyproj._transformer
from pyproj import CRS, Transformer, datadir, network
from pyproj.exceptions import ProjError
from pyproj.transformer import AreaOfInterest, TransformerGroup

from .._errors import RefusedInput
from .._warnings import silenced
from .grid import Box

_SYSTEM_FOLDERS = (f"{sys.prefix}/share/proj", "/usr/local/share/proj", "/usr/share/proj")
_GRID_NAME = re.compile(r"(?<=grids=)[^@\s]\S*")  # "@" marks a grid that may be absent
_SWAP_AXES = "+step +proj=axisswap +order=2,1"
_LOCK = threading.RLock()  # the network switch belongs to the whole process


class Operation(NamedTuple):
    """One way from a CRS to another, whether or not its grids are installed."""

    name: str
    pipeline: str
    accuracy: float
    """In metres; negative if it is not known."""
    obtainable: bool = True
    """Whether its grids can be had. EPSG also names files that PROJ neither publishes nor reads."""

    @property
    def grids(self) -> list[str]:
        return _GRID_NAME.findall(self.pipeline)

    @property
    def missing_grids(self) -> list[str]:
        return [grid for grid in self.grids if find_grid(grid) is None]


def projection(crs: CRS) -> Transformer:
    """From longitude and latitude on the CRS's own datum to its x and y. It needs no grid."""
    with _offline():
        return Transformer.from_crs(crs.geodetic_crs, crs, always_xy=True)


def inverse_projection(crs: CRS) -> Transformer:
    """From x and y to longitude and latitude on the CRS's own datum."""
    with _offline():
        return Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True)


def from_pipeline(pipeline: str) -> Transformer:
    """A transformer for a PROJ pipeline, all of whose grids must be installed."""
    files = {grid: find_grid(grid) or grid for grid in _GRID_NAME.findall(pipeline)}
    try:
        with _offline():
            return Transformer.from_pipeline(
                _GRID_NAME.sub(lambda grid: f'"{files[grid[0]]}"', pipeline)
            )
    except ProjError:
        if not files:
            raise
        raise RefusedInput(
            f"PROJ cannot read the grid {' or '.join(map(str, files.values()))}; put a sound copy "
            "there."
        ) from None


def usual_operation(source: CRS, target: CRS, x: Any, y: Any) -> Operation:
    """PROJ's own choice for the middle of the points, unless that cannot take them all.

    Its pipeline takes and gives (x, y), whatever the order of the CRSs' axes.
    """
    with _offline():
        best = _best_transformer(source, target, x, y)
        return Operation(best.description, best.definition, best.accuracy)


def _best_transformer(source: CRS, target: CRS, x: Any, y: Any) -> Transformer:
    automatic = Transformer.from_crs(source, target, always_xy=True)
    reached = np.isfinite(automatic.transform(x, y)[0])
    if automatic.definition.startswith("proj="):  # there is only one
        return automatic
    candidates = []
    if reached.any():
        x, y = x[reached], y[reached]
        middle = np.hypot(x - (x.min() + x.max()) / 2, y - (y.min() + y.max()) / 2).argmin()
        automatic.transform(x[middle], y[middle])
        candidates.append(automatic.get_last_used_operation())
        if np.isfinite(candidates[0].transform(x, y)[0]).all():
            return candidates[0]
    others = TransformerGroup(source, target, always_xy=True).transformers
    if reached.any():  # a grid of shifts ends inside the raster
        others = [other for other in others if _areas_meet(other, candidates[0])]
    return max([*candidates, *others], key=lambda one: np.isfinite(one.transform(x, y)[0]).sum())


def _areas_meet(first: Transformer, second: Transformer) -> bool:
    one, other = first.area_of_use, second.area_of_use
    if one is None or other is None or one.west > one.east:
        return True
    return Box(*one.bounds).meets(Box(*other.bounds))


def list_operations(source: CRS, target: CRS, area: Box) -> list[Operation]:
    """Every operation for an area in degrees, with those that lack grids, and with no ballpark.

    Their pipelines take and give (x, y), whatever the order of the CRSs' axes.
    """
    return list(_list_operations(source.srs, target.srs, area))


@functools.lru_cache(maxsize=32)
def _list_operations(source_text: str, target_text: str, area: Box) -> tuple[Operation, ...]:
    source, target = CRS(source_text), CRS(target_text)
    with _offline():  # even asking an operation for its grids would look for them online
        group = TransformerGroup(
            source, target, area_of_interest=AreaOfInterest(*area), allow_ballpark=False
        )
        operations = [
            Operation(t.description, t.definition, t.accuracy) for t in group.transformers
        ]
        for lacking in group.unavailable_operations:
            obtainable = all(grid.url or grid.available for grid in lacking.grids)
            operations.append(
                Operation(lacking.name, lacking.to_proj4(), lacking.accuracy, obtainable)
            )
    return tuple(
        operation._replace(pipeline=_with_x_first(operation.pipeline, source, target))
        for operation in operations
        if operation.pipeline
    )


def _with_x_first(pipeline: str, source: CRS, target: CRS) -> str:
    steps = re.sub(r"^\+?proj=pipeline\s*", "", pipeline)
    if not re.match(r"\+?step\b", steps):
        steps = f"+step {steps}"
    before, after = (_SWAP_AXES if _is_north_first(crs) else "" for crs in (source, target))
    return f"+proj=pipeline {before} {steps} {after}"


def _is_north_first(crs: CRS) -> bool:
    return [axis.direction for axis in crs.axis_info[:2]] == ["north", "east"]


@contextlib.contextmanager
def _offline() -> Iterator[None]:
    with _LOCK, silenced(pyproj._transformer, "Best transformation is not available"):
        was_online = network.is_network_enabled()  # type: ignore[attr-defined]
        if was_online:
            network.set_network_enabled(False)  # type: ignore[attr-defined]
        try:
            yield
        finally:
            if was_online:
                network.set_network_enabled(True)  # type: ignore[attr-defined]


def grid_folder() -> str:
    """Where a user should put grids. No setting is needed for it."""
    return datadir.get_user_data_dir()  # type: ignore[attr-defined]


def find_grid(grid: str) -> Path | None:
    """An installed grid, also under an older name such as Linux distributions ship."""
    named = os.pathsep.join(os.environ.get(name, "") for name in ("PROJ_DATA", "PROJ_LIB"))
    folders = [grid_folder(), *_data_folders(), *named.split(os.pathsep), *_SYSTEM_FOLDERS]
    query = "SELECT old_proj_grid_name FROM grid_alternatives WHERE proj_grid_name = ?"
    names = [grid, *query_database(query, grid)]
    paths = (Path(folder, name) for folder in folders if folder for name in names)
    return next((path.absolute() for path in paths if path.is_file()), None)


def query_database(query: str, *arguments: object) -> list[str]:
    """The first column of a query on PROJ's database, for what pyproj has no function for."""
    import sqlite3  # few runs need it

    address = f"{Path(_data_folders()[0], 'proj.db').absolute().as_uri()}?mode=ro"
    try:
        with contextlib.closing(sqlite3.connect(address, uri=True)) as connection:
            return [str(row[0]) for row in connection.execute(query, arguments) if row[0]]
    except sqlite3.Error:
        return []


def _data_folders() -> list[str]:
    return datadir.get_data_dir().split(os.pathsep)
