"""Writes any heights as DGED tiles."""

import os
from typing import TYPE_CHECKING, Any, Literal

from ._levels import GridKind

if TYPE_CHECKING:
    from .._builder import GeoTiffBuilder
    from .._series.run import Series
    from .._writing.writer import Progress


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
    resampling: Literal["nearest", "bilinear", "cubic", "average", "mode"] | None = None,
    store_as: Literal["int16", "float32"] | None = None,
    horizontal_accuracy: float | None = None,
    vertical_accuracy: float | None = None,
    executor: Any = None,
    skip_void: bool = True,
    overwrite: bool = False,
    progress: "Progress | None" = None,
    sync: bool = False,
) -> "Series":
    """Resamples `builder`'s heights, which are on EGM2008 and marked, into tiles in `folder`.

    `level` is 0 to 9, or "4b". `grid` may be "utm" from level 4b; the tiles are then in `zone`,
    or else in the heights' own zone if they have one, or else each in its own. The `source_type`
    letter, the `version` and the `producer`'s three letters go into the names.

    `resampling` is as for `from_raster`; posts that are already on the grid keep their values.
    `store_as` is another type than the level's. `horizontal_accuracy` and `vertical_accuracy`, in
    metres, are reported as ACE and ALE; by default they are those of the builder's `Metadata`.

    `executor`, `overwrite`, `progress` and `sync` are as for `write_series`, and so is resuming.
    Tiles with no data are skipped, unless `skip_void` is false.
    """
    from .._series.run import SeriesWriter  # here, since every command loads every profile
    from ._tiling import Order, tiling

    order = Order(
        level, grid, zone, source_type, version, producer, resampling, store_as,
        horizontal_accuracy, vertical_accuracy,
    )  # fmt: skip
    run = SeriesWriter(tiling(builder, order), folder, overwrite)
    return run.write_and_warn(executor, skip_void, progress, sync)
