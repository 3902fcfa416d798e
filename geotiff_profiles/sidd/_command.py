"""Turns the flags of `convert --profile sidd` into a call of `from_nitf`.

Only the command line needs this module, so only `SiddStandard.read_product` imports it.
"""

from argparse import Namespace
from collections.abc import Callable

from .._builder import GeoTiffBuilder
from .._errors import InputError
from .._fixes import Fix
from .._options import RESAMPLING
from ._nitf import from_nitf
from ._options import HEIGHT, REGRID, SPACING, Regrid
from ._record import PixelOrigin


def read_product(
    arguments: Namespace, apply_storage: Callable[[GeoTiffBuilder], GeoTiffBuilder]
) -> GeoTiffBuilder:
    """Makes the builder for the NITF that the command line names."""
    origin: PixelOrigin = arguments.pixel_origin or "corner"
    regrid = _read_regrid_flags(arguments)
    product = from_nitf(
        arguments.source, banner=arguments.banner, pixel_origin=origin, regrid=regrid
    )
    return apply_storage(product)


def _read_regrid_flags(arguments: Namespace) -> Regrid | bool:
    """The `regrid` argument that the flags stand for."""
    if arguments.regrid:
        return Regrid(arguments.spacing, arguments.height, arguments.resampling)
    for option in (SPACING, HEIGHT, RESAMPLING):
        if getattr(arguments, option.dest) is not None:
            raise InputError(Fix(option, " needs ", REGRID, "; add that, or leave it out."))
    return False
