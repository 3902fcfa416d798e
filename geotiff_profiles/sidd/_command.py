"""How `convert` reads a SIDD NITF."""

from argparse import Namespace
from collections.abc import Callable

from .._builder import GeoTiffBuilder
from .._errors import InputError
from ._nitf import from_nitf
from ._record import PixelOrigin
from ._regrid.options import Regrid


def _regrid(given: Namespace) -> Regrid | bool:
    options = {name: getattr(given, name) for name in ("spacing", "height", "resampling")}
    if given.regrid:
        return Regrid(**options)
    for name, value in options.items():
        if value is not None:
            raise InputError(f"--{name} needs --regrid; add that, or leave it out.")
    return False


def read_product(
    given: Namespace, store: Callable[[GeoTiffBuilder], GeoTiffBuilder]
) -> GeoTiffBuilder:
    origin: PixelOrigin = given.pixel_origin or "corner"
    regrid = _regrid(given)
    return store(from_nitf(given.source, banner=given.banner, pixel_origin=origin, regrid=regrid))
