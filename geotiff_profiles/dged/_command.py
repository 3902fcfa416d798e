"""How `convert` makes DGED tiles."""

from argparse import Namespace

from .._builder import GeoTiffBuilder
from .._errors import InputError
from .._series.positions import SeriesLayout
from ._tiling import Order, tiling


def lay_out_tiles(builder: GeoTiffBuilder, given: Namespace) -> SeriesLayout:
    if given.level is None:
        raise InputError("DGED tiles need a level; give --level, from 0 to 9 or 4b.")
    order = Order(
        level=given.level,
        grid=given.grid or "geographic",
        zone=given.zone,
        source_type=given.source_type or "X",
        version=1 if given.product_version is None else given.product_version,
        producer=given.producer,
        resampling=given.resampling,
        store_as=given.store_as,
        horizontal_accuracy=given.horizontal_accuracy,
        vertical_accuracy=given.vertical_accuracy,
    )
    return tiling(builder, order)
