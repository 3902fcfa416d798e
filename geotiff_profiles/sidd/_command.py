"""How `convert` reads a SIDD NITF."""

from argparse import ArgumentTypeError, Namespace
from typing import get_args

from .._builder import GeoTiffBuilder
from .._convert.extensions import OwnInput, Store
from .._errors import InputError
from ._nitf import from_nitf
from ._record import PixelOrigin
from ._regrid.options import Regrid


def _spacing(text: str) -> tuple[float, float]:
    rows, comma, cols = text.partition(",")
    try:
        return float(rows), float(cols if comma else rows)
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not a spacing; give 0.01, or 0.01,0.012") from None


def _regrid(given: Namespace) -> Regrid | bool:
    options = {name: getattr(given, name) for name in ("spacing", "height", "resampling")}
    if given.regrid:
        return Regrid(**options)
    for name, value in options.items():
        if value is not None:
            raise InputError(f"--{name} needs --regrid; add that, or leave it out.")
    return False


def _read(given: Namespace, store: Store) -> GeoTiffBuilder:
    origin: PixelOrigin = given.pixel_origin or "corner"
    regrid = _regrid(given)
    return store(from_nitf(given.source, banner=given.banner, pixel_origin=origin, regrid=regrid))


NITF = OwnInput(
    "gp.sidd.builder(...)",
    _read,
    {
        "--pixel-origin": {"choices": get_args(PixelOrigin), "help": "where whole rows lie"},
        "--regrid": {"action": "store_true", "help": "resample onto the geographic grid"},
        "--spacing": {
            "type": _spacing,
            "metavar": "ROWS[,COLS]",
            "help": "of that grid, in arc-seconds",
        },
        "--height": {"type": float, "help": "of the scene, in metres above the ellipsoid"},
    },
    frozenset({"banner", "resampling"}),
)
