"""What ESM asks of a converted raster."""

from functools import partial

from .._convert.normalise import as_type
from .._fixes import NOTHING_LOST
from .._pixels.views import map_values
from .._sources.raster import Raster, not_heights_error

_SIGNED = {"int8": "int16", "uint8": "int16", "uint16": "int32"}


def as_signed_heights(raster: Raster) -> Raster:
    if raster.heights is None:
        raise not_heights_error(raster)
    narrow = raster.pixels.dtype.name
    if narrow not in _SIGNED or raster.heights.store_as is not None:
        return raster
    message = (
        f"The heights were widened from {narrow} to {_SIGNED[narrow]}, as the profile requires"
    )
    pixels = map_values(partial(as_type, _SIGNED[narrow]), raster.pixels)
    return raster.with_warning("widened", message, NOTHING_LOST, pixels=pixels)
