"""What a user may choose for SIDD: the flags, `Regrid`, and the advice that names them."""

from argparse import ArgumentTypeError
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from .._arguments import check_finite, check_pair, check_positive, parse_choice
from .._errors import InputError
from .._fixes import Option, argument_name, worded
from .._options import RESAMPLING, SWITCH
from ._record import PixelOrigin, SiddRecord

RegridMethod = Literal["nearest", "bilinear", "cubic", "average"]
_HEIGHTS = (-12_000, 12_000)  # metres


def _parse_spacing(text: str) -> tuple[float, float]:
    rows, comma, cols = text.partition(",")
    try:
        return float(rows), float(cols if comma else rows)
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not a spacing; give 0.01, or 0.01,0.012") from None


_PLACING = "placing a SIDD source, under sidd, dgiwg108 or nato"

PIXEL_ORIGIN = Option(
    "--pixel-origin",
    "pixel_origin={}",
    "where on a pixel the XML's whole rows and columns lie (default: corner)",
    group=_PLACING,
    parser={"choices": get_args(PixelOrigin)},
)
REGRID = Option("--regrid", "regrid=True", "resample onto the geographic grid", parser=SWITCH)
SPACING = Option(
    "--spacing",
    "spacing={}",
    "the spacing of that grid, in arc-seconds (default: from the source's spacing)",
    parser={"type": _parse_spacing, "metavar": "ROWS[,COLS]"},
)
HEIGHT = Option(
    "--height",
    "height={}",
    "the height of the scene, in metres above the ellipsoid (default: that of the XML)",
    group=_PLACING,
    parser={"type": float, "metavar": "METRES"},
)

DEM = Option(
    "--dem",
    "dem={}",
    "orthorectify a SIDD source on these heights, under dgiwg108 or nato",
    group=_PLACING,
    names_an_input=True,
    parser={"metavar": "RASTER"},
)

OPTIONS = (PIXEL_ORIGIN, REGRID, SPACING, HEIGHT)
SOURCE_OPTIONS = (DEM, HEIGHT, PIXEL_ORIGIN)
"""Those with which a SIDD is the source of another profile's product."""

BUILDER = worded(
    "gp.sidd.builder(pixels, sidd_xml)", "the convert command", convert="convert --profile sidd"
)
USE_BUILDER = "have it derived from the XML by " + BUILDER
"""The fix for any tag that is missing or that disagrees with the XML."""


@dataclass(frozen=True)
class Regrid:
    """How `regrid=` resamples a product onto the geographic grid.

    Parameters
    ----------
    spacing : float or (float, float), optional
        In arc-seconds: one number, or (between rows, between columns). By default, pixels are
        square on the ground, and as fine as the product is in its finest direction.
    height : float, optional
        The height of the scene, in metres above the WGS 84 ellipsoid. By default, it is that of
        the XML's reference point.
    resampling : str, optional
        "nearest", "bilinear", "cubic" or "average". The default is "bilinear", but pixels that are
        indices into a lookup table take only "nearest".
    """

    spacing: float | tuple[float, float] | None = None
    height: float | None = None
    resampling: RegridMethod | None = None

    def __post_init__(self) -> None:
        if self.spacing is not None:
            pair = check_pair(SPACING, self.spacing, or_one=True)
            spacings = tuple(check_positive(SPACING, value) for value in pair)
            spacing = spacings if np.iterable(self.spacing) else spacings[0]
            object.__setattr__(self, "spacing", spacing)
        check_height(self.height)
        if self.resampling is not None:
            method = parse_choice(RESAMPLING, self.resampling, get_args(RegridMethod))
            object.__setattr__(self, "resampling", method)


def check_height(height: float | None) -> None:
    low, high = _HEIGHTS
    if height is not None and not low <= check_finite(HEIGHT, height) <= high:
        raise InputError(
            argument_name(HEIGHT)
            + f" is {height!r}, which is no place on the Earth; give metres above the ellipsoid, "
            f"from {low} to {high}."
        )


def needs_regridding(options: Regrid, record: SiddRecord) -> bool:
    """Whether regridding would change the product.

    A whole product on the geographic grid stays as it is, unless a spacing or a height is given.
    """
    asked_to_move = options.spacing is not None or options.height is not None
    return asked_to_move or record.chipped or record.other_grid is not None


def parse_regrid(regrid: object) -> Regrid | None:
    """Checks the `regrid` argument. Returns None if it asks for no regridding."""
    if isinstance(regrid, bool | np.bool_):
        return Regrid() if regrid else None
    if not isinstance(regrid, Regrid):
        raise InputError(f"regrid is {regrid!r}; give True, False or gp.sidd.Regrid(...).")
    return regrid
