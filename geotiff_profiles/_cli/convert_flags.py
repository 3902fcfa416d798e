"""The flags of the convert command, and which of them go together."""

import argparse
import re
from typing import get_args

from .._conformance.profile import Profile, extensions
from .._conformance.registry import all_profiles, profile_names
from .._convert.extensions import Flags, OwnInput, RasterFlags
from .._errors import InputError
from .._writing.spec import METHODS, StoredType

_RECORD = ("title", "abstract", "originator")
_EVERYWHERE = {"run", "source", "target", "profile", "dry_run", "overwrite", "compress", "tiles",
               "strips", "quality", "level"}  # fmt: skip
_NEEDS = {"scheduler": "split", "names": "split", "skip_void": "split", "quality": "compress",
          "level": "compress", "classification_system": "classification",
          "releasable_to": "classification"}  # fmt: skip


def _size(text: str) -> tuple[int, int]:
    if match := re.fullmatch(r"([0-9]{1,9})(?:[xX×]([0-9]{1,9}))?", text):
        return int(match[1]), int(match[2] or match[1])
    raise argparse.ArgumentTypeError(f"{text!r} is not a size; give ROWSxCOLS, as in 4096x4096")


def _nodata(text: str) -> float | str:
    try:
        return "none" if text.lower() == "none" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number, nan or none") from None


def add_arguments(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("source", metavar="SRC", help="a raster, SIDD NITF or Fast Format header")
    add("target", metavar="DST", help="a file; a folder for irs and --split")
    add("--profile", required=True, type=str.lower, choices=profile_names())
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

    added: set[str] = set()
    for profile in all_profiles():
        add = command.add_argument_group(profile.name).add_argument
        for flag, options in _flags_of(profile).items():
            if flag not in added:  # a narrowing has the flags of what it narrows
                added.add(flag)
                add(flag, **options)


def _flags_of(profile: Profile) -> Flags:
    owners: list[OwnInput | RasterFlags] = [
        *extensions(profile, OwnInput),
        *extensions(profile, RasterFlags),
    ]
    return {flag: options for owner in owners for flag, options in owner.flags.items()}


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def refuse_idle_flags(given: argparse.Namespace, profile: Profile) -> None:
    used = {name for name, value in vars(given).items() if value is not None and value is not False}
    own_input = next(iter(extensions(profile, OwnInput)), None)
    for name in sorted(used - _EVERYWHERE):
        flag = _flag(name)
        owners = [other.name for other in all_profiles() if flag in _flags_of(other)]
        shared = not owners and (own_input is None or name in own_input.raster_flags)
        if not (shared or flag in _flags_of(profile)):
            other = f", or use the {owners[0]!r} profile" if owners else ""
            raise InputError(f"{flag} has no use under {profile.name}; leave it out{other}.")
    for name, needed in (_NEEDS | ({} if own_input else {"banner": "classification"})).items():
        if name in used and needed not in used:
            raise InputError(f"{_flag(name)} needs {_flag(needed)}; add that, or leave it out.")
    for first, second in (("tiles", "strips"), *(("metadata", name) for name in _RECORD)):
        if {first, second} <= used:
            raise InputError(f"{_flag(first)} and {_flag(second)} exclude each other; give one.")
    if 0 < len(missing := [name for name in _RECORD if name not in used]) < len(_RECORD):
        raise InputError(f"A record also needs {' and '.join(map(_flag, missing))}; add that.")
