"""SIDD's own options."""

from argparse import ArgumentTypeError
from typing import get_args

from .._fixes import Option
from .._options import SWITCH
from ._record import PixelOrigin


def _parse_spacing(text: str) -> tuple[float, float]:
    rows, comma, cols = text.partition(",")
    try:
        return float(rows), float(cols if comma else rows)
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not a spacing; give 0.01, or 0.01,0.012") from None


PIXEL_ORIGIN = Option(
    "--pixel-origin",
    "pixel_origin={}",
    "where on a pixel the XML's whole rows and columns lie (default: corner)",
    parser={"choices": get_args(PixelOrigin)},
)
REGRID = Option("--regrid", "regrid=True", "resample onto the geographic grid", parser=SWITCH)
SPACING = Option(
    "--spacing",
    "spacing={}",
    "the spacing of that grid, in arc-seconds",
    parser={"type": _parse_spacing, "metavar": "ROWS[,COLS]"},
)
HEIGHT = Option(
    "--height",
    "height={}",
    "the height of the scene, in metres above the ellipsoid",
    parser={"type": float},
)

OPTIONS = (PIXEL_ORIGIN, REGRID, SPACING, HEIGHT)
