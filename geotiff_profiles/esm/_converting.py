"""What ESM asks of a converted raster."""

from argparse import Namespace
from functools import partial

from .._builder import GeoTiffBuilder
from .._convert.extensions import ConversionStep, RasterFlags
from .._convert.normalise import as_type
from .._pixels.views import map_values
from .._sources.raster import NOTHING_LOST, Raster, not_heights_error
from ._sidecar import with_gml_sidecar

_SIGNED = {"int8": "int16", "uint8": "int16", "uint16": "int32"}


def _as_signed_heights(raster: Raster) -> Raster:
    if raster.heights is None:
        raise not_heights_error(raster)
    narrow = raster.pixels.dtype.name
    if narrow not in _SIGNED or raster.heights.store_as is not None:
        return raster
    message = (
        f"The heights were widened from {narrow} to {_SIGNED[narrow]}, as the profile requires"
    )
    pixels = map_values(partial(as_type, _SIGNED[narrow]), raster.pixels)
    return raster.changed("widened", message, NOTHING_LOST, pixels=pixels)


def _gml_if_asked(builder: GeoTiffBuilder, given: Namespace) -> GeoTiffBuilder:
    return with_gml_sidecar(builder) if given.gml else builder


AS_HEIGHTS = ConversionStep(_as_signed_heights, needs_heights=True)
GML_FLAG = RasterFlags(
    {"--gml": {"action": "store_true", "help": "write the GML coverage beside the file"}},
    _gml_if_asked,
)
