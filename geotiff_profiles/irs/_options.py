"""The flags that the convert command has for the IRS profile."""

import re
from argparse import ArgumentTypeError

from .._fixes import Option
from .._options import SWITCH


def _parse_band(text: str) -> tuple[str, str]:
    if match := re.fullmatch(r"(\w)=(.+)", text):
        return match[1].upper(), match[2]
    raise ArgumentTypeError(f"{text!r} is not BAND=FILE, as in 2=band2.dat")


BAND = Option(
    "--band",
    help="the file of a band; may be repeated",
    parser={"type": _parse_band, "action": "append", "metavar": "BAND=FILE"},
)
RGB = Option("--rgb", "rgb=True", "write bands 2, 3 and 4 as BAND_RGB.tif", parser=SWITCH)

OPTIONS = (BAND, RGB)
