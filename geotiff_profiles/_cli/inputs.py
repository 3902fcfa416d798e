"""The rasters that the SRC arguments of convert name: paths, folders, and lists in files."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from .._errors import InputError
from .._sources.gdal_pixels import gdal_settings, open_dataset
from .._sources.virtual_files import gdal_name

# By these names a file is a raster, even if it is damaged; by those it only goes with one.
_RASTER = re.compile(r"\.(tiff?|vrt|jp2|jpe?g|png|img|ntf|nitf|nsf|dt[0-2]|hgt|asc|bil|nc)$", re.I)
_COMPANION = re.compile(r"\.(xml|gml|bdo|ovr|msk|aux|rrd|prj|hdr|wld|t\w*fw|[jp]gw)$", re.I)
_LIST = (".txt", ".lst", ".list")


class InputRaster(NamedTuple):
    path: str
    name: Path
    """Within the folder that was given, or else its last part."""


@dataclass
class Inputs:
    rasters: list[InputRaster] = field(default_factory=list)
    lists: list[str] = field(default_factory=list)
    passed_over: list[str] = field(default_factory=list)
    several: bool = False
    """Whether they were given as a collection, even one of a single raster."""


def find_inputs(arguments: Sequence[str], target: str) -> Inputs:
    found = Inputs(several=len(arguments) > 1)
    for argument in arguments:
        paths, before = [argument], len(found.rasters)
        if (listing := _listing(argument)) is not None:
            paths, found.several = list(_listed(listing)), True
            found.lists.append(listing)
        for path in paths:
            if os.path.isdir(path) and not _opens(path):
                found.several = True
                _add_folder(Path(path), Path(), os.path.realpath(target), found, set())
            else:
                found.rasters.append(InputRaster(path, Path(Path(path).name or "raster")))
        if len(found.rasters) == before:
            raise InputError(f"{argument} holds no raster; give one that does.")
    return found


def _listing(argument: str) -> str | None:
    if argument.startswith("@") and not os.path.lexists(argument):
        return argument[1:]
    is_text = argument.lower().endswith(_LIST) and os.path.isfile(argument)
    return argument if is_text and not _opens(argument) else None


def _listed(listing: str) -> Iterator[str]:
    """One path a line, from the working folder or else from the list's own."""
    try:
        data = Path(listing).read_bytes()
    except OSError as error:
        raise InputError(
            f"The list {listing} cannot be read ({error.strerror}); give a file with one path on "
            "each line."
        ) from None
    wide = data.startswith((b"\xff\xfe", b"\xfe\xff"))  # as PowerShell writes
    text = data.decode("utf-16", "replace") if wide else os.fsdecode(data).removeprefix("\ufeff")
    for line in text.splitlines():
        path = re.sub(r'^"(.*)"$', r"\1", line.strip())
        if path and not path.startswith("#"):
            beside = os.path.join(os.path.dirname(listing), path)
            yield beside if os.path.exists(beside) and not os.path.exists(path) else path


def _add_folder(root: Path, inner: Path, target: str, found: Inputs, seen: set[str]) -> None:
    seen.add(os.path.realpath(root / inner))
    for name in sorted(os.listdir(root / inner), key=_natural):
        path = str(root / inner / name)
        if name.startswith(".") or _COMPANION.search(name):
            continue
        if os.path.isdir(path) and os.path.realpath(path) in (target, *seen):
            continue
        if os.path.isdir(path) and not _opens(path):
            _add_folder(root, inner / name, target, found, seen)
        elif _RASTER.search(name) or _opens(path):
            found.rasters.append(InputRaster(path, inner / name))
        else:
            found.passed_over.append(path)


def _natural(name: str) -> list[tuple[int, str]]:
    """B2 before B10."""
    return [(len(part) * (n % 2), part) for n, part in enumerate(re.split(r"([0-9]+)", name))]


def _opens(path: str) -> bool:
    if not (os.path.isfile(path) or os.path.isdir(path)):  # a pipe would never answer
        return False
    with gdal_settings(name := gdal_name(path)):
        try:
            open_dataset(name).close()
        except InputError:
            return False
    return True
