"""How `convert` reads a Fast Format product."""

import re
from argparse import ArgumentTypeError, Namespace

from .._arguments import check_path
from .._builder import GeoTiffBuilder
from .._convert.extensions import OwnInput, PlannedFolder, Store
from ._tape import read_tape
from ._write import approved_product


def _band(text: str) -> tuple[str, str]:
    if match := re.fullmatch(r"(\w)=(.+)", text):
        return match[1].upper(), match[2]
    raise ArgumentTypeError(f"{text!r} is not BAND=FILE, as in 2=band2.dat")


def _read(given: Namespace, store: Store) -> PlannedFolder:
    header, bands = read_tape(check_path(given.source, "SRC"), dict(given.band or ()), given.rgb)
    template, folder = store(GeoTiffBuilder(given.profile)), check_path(given.target, "DST")
    plans, report = approved_product(folder, bands, header, given.rgb, template)
    return PlannedFolder(folder, plans, report, [band.path for band in bands.values()])


FAST_FORMAT = OwnInput(
    "gp.irs.builder(...)",
    _read,
    {
        "--band": {
            "type": _band,
            "action": "append",
            "metavar": "BAND=FILE",
            "help": "a band's file",
        },
        "--rgb": {"action": "store_true", "help": "write bands 2, 3 and 4 as BAND_RGB.tif"},
    },
)
