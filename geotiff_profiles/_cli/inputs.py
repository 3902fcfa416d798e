"""Finds the rasters that the SRC arguments of convert name: paths, folders, and lists in files.

In a folder, sidecars, hidden files and the target folder are left out. A list has one path on each
line, from the working folder or else from the list's own. A line that starts with # is a comment.
"""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from .._errors import InputError
from .._sources.gdal_library import gdal_name, gdal_settings, open_dataset
from .._sources.sidecars import is_sidecar_name
from .paths import expand_wildcard, is_wildcard, natural_order, read_list

# A file with such a name counts as a raster even if it is damaged, so that its fault is reported.
_RASTER_NAME = re.compile(
    r"\.(tiff?|vrt|jp2|jpe?g|png|img|ntf|nitf|nsf|dt[0-2]|hgt|asc|bil|nc)$", re.I
)
_LIST_SUFFIXES = (".txt", ".lst", ".list")


class InputRaster(NamedTuple):
    path: str
    name: Path
    """Its path within the folder that was given, or else the last part of its path."""


@dataclass
class Inputs:
    """What the SRC arguments stand for."""

    rasters: list[InputRaster] = field(default_factory=list)
    lists: list[str] = field(default_factory=list)
    """The text files that listed rasters."""
    passed_over: list[str] = field(default_factory=list)
    """The files in folders that are no rasters."""
    is_collection: bool = False
    """Whether SRC was several paths, a folder or a list, even one with a single raster."""

    @property
    def paths(self) -> list[str]:
        """Every file that is read."""
        return [*self.lists, *(raster.path for raster in self.rasters)]


def find_inputs(sources: Sequence[str], target: str) -> Inputs:
    """Expands wildcards, lists and folders into rasters. The folder `target` is not searched."""
    inputs = Inputs(is_collection=len(sources) > 1 or any(map(is_wildcard, sources)))
    for source in (path for argument in sources for path in expand_wildcard(argument)):
        count_before = len(inputs.rasters)
        paths = [source]
        list_file = _as_list_file(source)
        if list_file is not None:
            paths = list(read_list(list_file))
            inputs.lists.append(list_file)
            inputs.is_collection = True
        for path in paths:
            if os.path.isdir(path) and not _opens_as_raster(path):
                inputs.is_collection = True
                _add_folder(Path(path), Path(), os.path.realpath(target), inputs, set())
            else:
                inputs.rasters.append(InputRaster(path, Path(Path(path).name or "raster")))
        if len(inputs.rasters) == count_before:
            raise InputError(f"{source} holds no raster; give one that does.")
    return inputs


def _as_list_file(argument: str) -> str | None:
    """The path of the list that an argument names, or None if it names no list."""
    if argument.startswith("@") and not os.path.lexists(argument):
        return argument[1:]
    is_text = argument.lower().endswith(_LIST_SUFFIXES) and os.path.isfile(argument)
    return argument if is_text and not _opens_as_raster(argument) else None


def _add_folder(root: Path, subfolder: Path, target: str, inputs: Inputs, seen: set[str]) -> None:
    """Adds the rasters at any depth. `seen` holds real paths, since links may form a loop."""
    seen.add(os.path.realpath(root / subfolder))
    for name in sorted(os.listdir(root / subfolder), key=natural_order):
        path = str(root / subfolder / name)
        if name.startswith(".") or is_sidecar_name(name):
            continue
        if os.path.isdir(path) and os.path.realpath(path) in (target, *seen):
            continue
        if os.path.isdir(path) and not _opens_as_raster(path):
            _add_folder(root, subfolder / name, target, inputs, seen)
        elif _RASTER_NAME.search(name) or _opens_as_raster(path):
            inputs.rasters.append(InputRaster(path, subfolder / name))
        else:
            inputs.passed_over.append(path)


def _opens_as_raster(path: str) -> bool:
    """Whether GDAL opens it. Some formats are folders, or text files."""
    if not (os.path.isfile(path) or os.path.isdir(path)):  # a pipe would never answer
        return False
    name = gdal_name(path)
    with gdal_settings(name):
        try:
            open_dataset(name).close()
        except InputError:
            return False
    return True
