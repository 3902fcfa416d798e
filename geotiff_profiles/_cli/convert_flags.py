"""The flags of the convert command, and which of them go together."""

import argparse
import re
from collections.abc import Callable
from typing import Any, get_args

from .._conformance.profile import Profile, all_profiles, extensions, profile_names
from .._convert.extensions import Flags, OwnInput, RasterFlags
from .._errors import InputError
from .._geo.vertical import UserVerticalCrs
from .._series.extensions import OwnSeries
from .._warp.scene import Resampling
from .._writing.spec import METHODS, StoredType
from . import record_flags
from .flags import flag_of, refuse_both, require_with, used_flags

_EVERYWHERE = {"run", "sources", "target", "profile", "dry_run", "overwrite", "compress", "tiles",
               "strips", "quality", "level"}  # fmt: skip
_NEEDS = {"scheduler": "split", "names": "split", "skip_void": "split", "aligned": "split",
          "quality": "compress", "level": "compress"}  # fmt: skip
_SET_BY_A_TILING = {"split", "names", "aligned", "pixel_size", "bounds", "crs"}
_SOURCES = "a raster, SIDD NITF or Fast Format header; or several rasters, a folder, or @LIST"
_TARGET = "a file; a folder for --split, dged and irs, or to convert each of several rasters"


def _size(text: str) -> tuple[int, int]:
    if match := re.fullmatch(r"([0-9]{1,9})(?:[xX×]([0-9]{1,9}))?", text):
        return int(match[1]), int(match[2] or match[1])
    raise argparse.ArgumentTypeError(f"{text!r} is not a size; give ROWSxCOLS, as in 4096x4096")


def nodata_value(text: str) -> float | str:
    try:
        return "none" if text.lower() == "none" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number, nan or none") from None


def _numbers(kind: Callable[[str], Any], example: str) -> Callable[[str], tuple[Any, ...]]:
    def parsed(text: str) -> tuple[Any, ...]:
        try:
            return tuple(map(kind, re.split(r"\s*[,xX×]\s*|\s+", text.strip())))
        except ValueError:
            raise argparse.ArgumentTypeError(f"{text!r} is not of the form {example}") from None

    return parsed


def _pixel_size(text: str) -> Any:
    sizes = _numbers(float, "0.5 or 0.5,0.25")(text)
    return sizes[0] if len(sizes) == 1 else sizes


def _source_nodata(text: str) -> Any:
    return "none" if text.lower() == "none" else _numbers(_number, "-9999, or -9999,0")(text)


def _number(text: str) -> float:
    return int(text) if re.fullmatch(r"[+-]?[0-9]{1,20}", text) else float(text)


def vertical_crs_value(text: str) -> Any:
    return UserVerticalCrs(text.removeprefix("user:")) if re.match(r"user:\s*\S", text) else text


def add_arguments(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("sources", metavar="SRC", nargs="+", help=_SOURCES)
    add("target", metavar="DST", help=_TARGET)
    add("--profile", required=True, type=str.lower, choices=profile_names())
    add("--dry-run", action="store_true", help="check, and write nothing")
    add("--overwrite", action="store_true", help="replace existing files, but never the source")

    add = command.add_argument_group("sources").add_argument
    add("--stack", action="store_true", help="take several as bands, not side by side")
    add("--bands", type=_numbers(int, "3,2,1"), metavar="N,N", help="pick and order, from 1")
    add("--source-crs", metavar="CRS", help="the CRS that the source is in; moves no pixel")
    add("--source-nodata", type=_source_nodata, metavar="VALUES", help="of its voids, or none")
    add("--source-unit", metavar="UNIT", help="of its heights, such as ft, cm or '0.25 m'")

    add = command.add_argument_group("storage").add_argument
    add("--compress", type=str.lower, choices=list(METHODS))
    add("--quality", type=int, help="of JPEG, 1 to 100")
    add("--level", help="of DEFLATE, 1 to 12; under dged, of the product: 0 to 9 or 4b")
    add("--tiles", type=_size, nargs="?", const=(512, 512), metavar="SIZE", help="default 512")
    add("--strips", type=int, metavar="ROWS")
    add(
        "--nodata",
        type=nodata_value,
        help="to store voids as; none makes them a mask",
    )
    add("--geotiff-version", choices=["1.0", "1.1"])

    add = command.add_argument_group("place and heights").add_argument
    add("--crs", help="reproject to this CRS; utm picks the WGS 84 zone")
    add("--pixel-size", type=_pixel_size, metavar="X[,Y]", help="in the unit of the target's CRS")
    add("--bounds", type=_numbers(float, "W,S,E,N"), metavar="W,S,E,N", help="in the target's CRS")
    add("--resampling", type=str.lower, choices=get_args(Resampling))
    add("--vertical-crs", type=vertical_crs_value, metavar="CRS",
        help="of the heights: EPSG code, name such as EGM96, or user:CITATION")  # fmt: skip
    add(
        "--to-vertical-crs",
        type=vertical_crs_value,
        metavar="CRS",
        help="transform to this",
    )
    add("--store-as", choices=get_args(StoredType), help="round values to this type")

    record_flags.add_arguments(command)

    add = command.add_argument_group("series").add_argument
    add("--split", type=_size, metavar="ROWSxCOLS", help="write a folder of files of this size")
    add("--scheduler", metavar="ADDRESS", help="of a Dask cluster that shares SRC and DST")
    add("--names", metavar="PATTERN", help="such as sheet_{row}_{col}.tif")
    add("--aligned", action="store_true", help="start files on multiples of their ground size")
    add("--skip-void", action="store_true", help="leave out wholly void files")

    added = {"--level"}
    for profile in all_profiles():
        add = command.add_argument_group(profile.name).add_argument
        for flag, options in _flags_of(profile).items():
            if flag not in added:  # a narrowing has the flags of what it narrows
                added.add(flag)
                add(flag, **options)


def _flags_of(profile: Profile) -> Flags:
    owners: list[OwnInput | RasterFlags | OwnSeries] = [
        *extensions(profile, OwnInput),
        *extensions(profile, RasterFlags),
        *extensions(profile, OwnSeries),
    ]
    return {flag: options for owner in owners for flag, options in owner.flags.items()}


def refuse_idle_flags(given: argparse.Namespace, profile: Profile) -> None:
    used = used_flags(given)
    own_input = next(iter(extensions(profile, OwnInput)), None)
    if own_input is not None and len(given.sources) > 1:
        raise InputError(f"{profile.name} takes one SRC, not {len(given.sources)}; give one.")
    own_tiling = any(extensions(profile, OwnSeries))
    if own_tiling and (idle := sorted(used & _SET_BY_A_TILING)):
        raise InputError(
            f"{flag_of(idle[0])} has no use under {profile.name}, which has tiles of its own; "
            "leave it out."
        )
    for name in sorted(used - _EVERYWHERE):
        flag = flag_of(name)
        owners = [other.name for other in all_profiles() if flag in _flags_of(other)]
        shared = not owners and (own_input is None or name in own_input.raster_flags)
        if not (shared or flag in _flags_of(profile)):
            other = f", or use the {owners[0]!r} profile" if owners else ""
            raise InputError(f"{flag} has no use under {profile.name}; leave it out{other}.")
    for name, needed in _NEEDS.items():
        if not ((own_tiling and needed == "split") or flag_of(name) in _flags_of(profile)):
            require_with(used, name, needed)
    refuse_both(used, "tiles", "strips")
    if own_input is None:
        record_flags.refuse_idle_flags(given)


def deflate_level(given: argparse.Namespace, profile: Profile) -> int | None:
    """A profile may have its own use for --level."""
    if given.level is None or "--level" in _flags_of(profile):
        return None
    if not re.fullmatch(r"[+-]?[0-9]{1,9}", given.level):
        raise InputError(f"--level is {given.level!r}; give a whole number from 1 to 12.")
    return int(given.level)
