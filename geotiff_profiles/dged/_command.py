"""How `convert` makes DGED tiles."""

from argparse import Namespace
from typing import TYPE_CHECKING, get_args

from .._errors import InputError
from .._series.extensions import OwnSeries
from ._levels import GridKind

if TYPE_CHECKING:
    from .._builder import GeoTiffBuilder
    from .._series.run import SeriesWriter


def _run(builder: "GeoTiffBuilder", given: Namespace) -> "SeriesWriter":
    from .._series.run import SeriesWriter  # here, since every command loads every profile
    from ._tiling import Order, tiling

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
    inputs = filter(None, [given.metadata])
    return SeriesWriter(tiling(builder, order), given.target, given.overwrite, inputs)


TILES = OwnSeries(
    {
        "--level": {"help": "of DGED, 0 to 9 or 4b"},
        "--grid": {"type": str.lower, "choices": get_args(GridKind), "help": "default geographic"},
        "--zone": {"type": int, "help": "one UTM zone for every tile"},
        "--source-type": {"metavar": "LETTER", "help": "for the names; default X, unknown"},
        "--product-version": {"type": int, "metavar": "N", "help": "for the names; default 1"},
        "--producer": {"metavar": "ABC", "help": "three letters for the names"},
        "--horizontal-accuracy": {"type": float, "metavar": "METRES", "help": "reported as ACE"},
        "--vertical-accuracy": {"type": float, "metavar": "METRES", "help": "reported as ALE"},
    },
    _run,
)
