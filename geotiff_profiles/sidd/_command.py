"""How `convert` reads a SIDD NITF."""

from argparse import Namespace
from typing import get_args

from .._builder import GeoTiffBuilder
from .._convert.extensions import OwnInput, Store
from ._nitf import from_nitf
from ._record import PixelOrigin


def _read(given: Namespace, store: Store) -> GeoTiffBuilder:
    origin: PixelOrigin = given.pixel_origin or "corner"
    return store(from_nitf(given.source, banner=given.banner, pixel_origin=origin))


NITF = OwnInput(
    "gp.sidd.builder(...)",
    _read,
    {"--pixel-origin": {"choices": get_args(PixelOrigin), "help": "where whole rows lie"}},
    frozenset({"banner"}),
)
