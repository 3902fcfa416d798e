"""Elevation tiles on the DGED grid.

DGED narrows ESM: it fixes the spacing of the posts (the points that have a height), and the size,
position and name of each tile. `_grid.py` holds all those figures, as exact fractions. No other
module works one out for itself, so the writer and the rules cannot disagree.

To write, `_tiling.py` finds the tiles that the heights reach and lays them out as a series. Each
tile gets its heights from `_posts.py` and its ISO record from `_record.py`. To validate,
`_rules.py` judges one tile, and `_shared_posts.py` compares the neighbours in a folder.

This package is imported to validate a file, so `_tiling.py` and `_posts.py`, which load the writer,
are imported only in the functions that need them.
"""

import os
from typing import TYPE_CHECKING, Literal

from .._types import ExecutorLike, Resampling
from ._grid import GridKind

if TYPE_CHECKING:
    from .._builder import GeoTiffBuilder
    from .._series.run import Series
    from .._writing.writer import Progress

__all__ = ["write_tiles"]


def write_tiles(
    builder: "GeoTiffBuilder",
    folder: str | os.PathLike[str],
    *,
    level: int | str,
    grid: GridKind = "geographic",
    source_type: str = "X",
    version: int = 1,
    producer: str | None = None,
    zone: int | None = None,
    resampling: Resampling | None = None,
    store_as: Literal["int16", "float32"] | None = None,
    horizontal_accuracy: float | None = None,
    vertical_accuracy: float | None = None,
    executor: ExecutorLike | None = None,
    skip_void: bool = True,
    overwrite: bool = False,
    progress: "Progress | None" = None,
    sync: bool = False,
) -> "Series":
    """Resamples heights into DGED tiles, or finishes an earlier run as `write_series` does.

    Parameters
    ----------
    builder : GeoTiffBuilder
        The heights. They must be on EGM2008, and have a security marking.
    folder : str or path-like
        Where the tiles are written.
    level : int or str
        0 to 9, or "4b".
    grid : {"geographic", "utm"}
        The kind of grid. Levels from 4b have a UTM grid.
    source_type : str
        The letter for the source in the tiles' names. X means unknown.
    version : int
        The version in the tiles' names, 1 to 99.
    producer : str, optional
        The producer's three capital letters in the tiles' names. They are also the originator, if
        the builder has no record.
    zone : int, optional
        The UTM zone of every tile. By default it is the heights' own zone if they have one, and
        otherwise each tile is in its own.
    resampling : str, optional
        As for `from_raster`. Posts that are already on the grid keep their values.
    store_as : {"int16", "float32"}, optional
        A sample type in place of the level's.
    horizontal_accuracy, vertical_accuracy : float, optional
        In metres, reported as ACE and ALE. By default they are those of the builder's `Metadata`.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        What writes the tiles. The default is local threads.
    skip_void : bool
        Whether tiles with no valid post are left out.
    overwrite : bool
        Whether another series in the folder is replaced, as for `write_series`.
    progress : callable, optional
        Called as `progress(done, total)`, which count files.
    sync : bool
        Whether each file is flushed to the disk.

    Returns
    -------
    Series
        The tiles in the folder.

    Raises
    ------
    InputError
        If the pixels are not heights on EGM2008, or have no classification.
    """
    from .._series.run import SeriesWriter
    from ._tiling import TileRequest, lay_out_tiles

    request = TileRequest(
        level=level,
        grid=grid,
        zone=zone,
        source_type=source_type,
        version=version,
        producer=producer,
        resampling=resampling,
        store_as=store_as,
        horizontal_accuracy=horizontal_accuracy,
        vertical_accuracy=vertical_accuracy,
    )
    writer = SeriesWriter(lay_out_tiles(builder, request), folder, overwrite)
    return writer.write_and_warn(executor, skip_void, progress, sync)
