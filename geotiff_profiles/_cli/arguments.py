"""The commands and their flags."""

import argparse
import re
from typing import Any, NoReturn, get_args

from .._conformance.profile import BUILT_IN
from .._metadata.sidd_xml import PixelOrigin
from .._version import VERSION
from .._writing.spec import METHODS, StoredType
from . import convert, inspect, profiles, validate
from .terminal import UNUSABLE, complain


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options, allow_abbrev=False)  # a new flag would break an abbreviation
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf)")  # as in --nodata -3.4e38

    def error(self, message: str) -> NoReturn:
        complain(f"{self.prog}: {message}\nSee {self.prog} --help.")
        raise SystemExit(UNUSABLE)


def _size(text: str) -> tuple[int, int]:
    if match := re.fullmatch(r"([0-9]{1,9})(?:[xX×]([0-9]{1,9}))?", text):
        return int(match[1]), int(match[2] or match[1])
    raise argparse.ArgumentTypeError(f"{text!r} is not a size; give ROWSxCOLS, as in 4096x4096")


def _nodata(text: str) -> float | str:
    try:
        return "none" if text.lower() == "none" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number, nan or none") from None


def _band(text: str) -> tuple[str, str]:
    if match := re.fullmatch(r"(\w)=(.+)", text):
        return match[1].upper(), match[2]
    raise argparse.ArgumentTypeError(f"{text!r} is not BAND=FILE, as in 2=band2.dat")


def parser() -> argparse.ArgumentParser:
    main = _Parser(
        prog="geotiff-profiles",
        description="Write and check GeoTIFF under defence and agency profiles.",
        epilog="Exit 0: fine. 1: refused or not conformant. 2: bad usage or unreadable input.",
    )
    main.add_argument("--version", action="version", version=VERSION)
    commands = main.add_subparsers(required=True, metavar="COMMAND")
    profile: dict[str, Any] = {"type": str.lower, "choices": list(BUILT_IN)}

    command = commands.add_parser("convert", help="write a raster as a conformant product")
    command.set_defaults(run=convert.run)
    command.add_argument("source", metavar="SRC", help="a raster, SIDD NITF or Fast Format header")
    command.add_argument("target", metavar="DST", help="a file; a folder for irs and --split")
    command.add_argument("--profile", required=True, **profile)
    _add_convert_flags(command)

    command = commands.add_parser("validate", help="check files or folders")
    command.set_defaults(run=validate.run)
    command.add_argument("paths", metavar="PATH", nargs="+")
    command.add_argument("--profile", help="default: say which profiles each file meets", **profile)
    command.add_argument("--deep", action="store_true", help="also decode every strip and tile")
    command.add_argument("--strict", action="store_true", help="fail on warnings too")
    command.add_argument("--json", action="store_true", help="print JSON")
    command.add_argument("--html", metavar="FILE", help="write a report to hand over")
    command.add_argument("--overwrite", action="store_true", help="let --html replace any file")

    command = commands.add_parser("inspect", help="print a file's IFDs, tags and GeoKeys")
    command.set_defaults(run=inspect.run)
    command.add_argument("file", metavar="FILE")
    command.add_argument("--xml", action="store_true", help="print only the embedded XML")
    command.add_argument("--extract-xml", metavar="FOLDER", help="save each embedded document")
    command.add_argument("--overwrite", action="store_true", help="replace saved documents")

    command = commands.add_parser("profiles", help="list the profiles, or one's rules")
    command.set_defaults(run=profiles.run)
    command.add_argument("profile", nargs="?", **profile)
    return main


def _add_convert_flags(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("--dry-run", action="store_true", help="check, and write nothing")
    add("--overwrite", action="store_true", help="replace existing files, but never the source")

    add = command.add_argument_group("storage").add_argument
    add("--compress", type=str.lower, choices=list(METHODS))
    add("--quality", type=int, help="of JPEG, 1 to 100")
    add("--level", type=int, help="of DEFLATE, 1 to 12")
    add("--tiles", type=_size, nargs="?", const=(512, 512), metavar="SIZE", help="default 512")
    add("--strips", type=int, metavar="ROWS")
    add("--nodata", type=_nodata, help="the value of voids; none turns the source's into a mask")
    add("--geotiff-version", choices=["1.0", "1.1"])

    add = command.add_argument_group("place and heights").add_argument
    add("--crs", help="reproject to this CRS; utm picks the WGS 84 zone")
    add("--vertical-crs", help="of the heights: EPSG code, name such as EGM96, or user:CITATION")
    add("--store-as", choices=get_args(StoredType), help="round heights to this type")

    add = command.add_argument_group("metadata and marking").add_argument
    add("--metadata", metavar="FILE", help="an ISO record, a copy of which is bound to the product")
    for name in ("title", "abstract", "originator"):
        add(f"--{name}", help="all three generate a record")
    add("--sidecar", action="store_true", help="write the record beside the file, not into it")
    add("--gml", action="store_true", help="esm: write the GML coverage beside the file")
    add("--description")
    add("--copyright")
    add("--classification", help="unclassified, restricted, confidential, secret or topSecret")
    add("--classification-system", metavar="SYSTEM", help="such as NATO")
    add("--releasable-to", metavar="A,B")
    add("--banner", help="the whole marking")

    add = command.add_argument_group("series").add_argument
    add("--split", type=_size, metavar="ROWSxCOLS", help="write a folder of files of this size")
    add("--scheduler", metavar="ADDRESS", help="of a Dask cluster that shares SRC and DST")
    add("--names", metavar="PATTERN", help="such as sheet_{row}_{col}.tif")
    add("--skip-void", action="store_true", help="leave out wholly void files")

    add = command.add_argument_group("sidd and irs").add_argument
    add("--pixel-origin", choices=get_args(PixelOrigin), help="sidd: where whole rows lie")
    add("--band", type=_band, action="append", metavar="BAND=FILE", help="irs: a band's file")
    add("--rgb", action="store_true", help="irs: write bands 2, 3 and 4 as BAND_RGB.tif")
