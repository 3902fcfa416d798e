"""The layout of a series: where each of its files lies, and what it is called."""

import os
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

from .._conformance.profile import Profile
from .._conformance.report import Finding
from .._errors import InputError
from .._fixes import Fix, python_only
from .._geo.grid import Box, Grid
from .._writing.spec import Spec
from .manifest import stays_inside

DEFAULT_NAMES = "r{row:03d}_c{col:03d}.tif"
_NOT_ON_WINDOWS = {
    r'[<>:"|?*]': 'has one of < > : " | ? *',
    r"[. ]$": "has a part that ends in a dot or a space",
    r"^(CON|PRN|AUX|NUL|CONIN\$|CONOUT\$|(COM|LPT)[0-9¹²³]) *(\.|$)": "has a device's name",
}
_LONGEST_PART = 255  # in bytes, of one part of a path
MOST_FILES = 100_000


@dataclass(frozen=True)
class SeriesPosition:
    """Where a file lies: among the files, in the raster's pixels, and in its CRS.

    `top` and `left` are negative for an aligned file that starts outside the raster. The four
    sides are outer edges for imagery, and first and last posts for heights.
    """

    row: int
    col: int
    top: int
    left: int
    height: int
    width: int
    west: float
    south: float
    east: float
    north: float


Names = str | Callable[[SeriesPosition], str]
"""A pattern of the fields of `SeriesPosition`, or a function from one to a name."""


@dataclass(frozen=True)
class SeriesLayout:
    """How a raster is cut into files."""

    profile: Profile
    whole: Spec
    """The raster, described as each of its files is."""
    places: Mapping[str, SeriesPosition]
    """Each file's position, by its name."""
    part: Callable[[SeriesPosition], Spec]
    """Makes the spec of the file at a position, without reading a pixel."""
    facts: Mapping[str, Any]
    """What else was asked for, as it goes into the manifest."""


def anchored_grid(spec: Spec) -> Grid:
    """The raster's grid, anchored on the first post for heights, or else on the outer corner."""
    if spec.place.grid is None:
        georeference = python_only(".georeference(crs, ...)")
        raise InputError(Fix("The raster has no place; give it one with ", georeference, "."))
    return spec.place.grid.anchored(posts=spec.samples.heights is not None)


def box_of(position: SeriesPosition) -> Box:
    return Box(position.west, position.south, position.east, position.north)


def stem_of(name: str) -> str:
    """A name without its suffix, which sidecars replace, and folded as some file systems do."""
    return unicodedata.normalize("NFC", str(PurePosixPath(name).with_suffix(""))).casefold()


def name_positions(
    places: Sequence[SeriesPosition], names: Names, reserved: Iterable[str]
) -> dict[str, SeriesPosition]:
    """Names each position, and refuses a name that is unsafe, taken or among `reserved`."""
    by_name: dict[str, SeriesPosition] = {}
    owner_by_stem = {stem_of(name): "the series' own" for name in reserved}
    for position in places:
        name = _format_name(position, names)
        if not stays_inside(name):
            raise InputError(f"The name {name!r} leaves the folder; give a plain relative name.")
        if PurePosixPath(name).suffix.lower() not in (".tif", ".tiff"):
            raise InputError(f"The name {name!r} is not a GeoTIFF's; end it with .tif.")
        if (stem := stem_of(name)) in owner_by_stem:
            raise InputError(
                f"The name {name!r}, of row {position.row} and column {position.col}, is the "
                f"same as {owner_by_stem[stem]}; make each name differ, with {{row}} and {{col}}."
            )
        owner_by_stem[stem] = f"that of row {position.row} and column {position.col}"
        by_name[name] = position
    return by_name


def refuse_links_out_of(folder: Path, names: Iterable[str]) -> None:
    """Refuses a name that leads out of the folder through a symbolic link."""
    root = os.path.realpath(folder)
    for name in names:
        if not (real := Path(os.path.realpath(folder / name))).is_relative_to(root):
            raise InputError(
                f"The name {name!r} leaves the folder through a link, to {real}, and nothing "
                "there is replaced or removed; remove the link, or put what it leads to in its "
                "place."
            )


def portability_warnings(names: Iterable[str]) -> list[Finding]:
    """Warns of a name that Windows cannot hold, since a series is delivered to other machines.

    A name that this machine cannot hold either is refused.
    """
    warnings = []
    for name in names:
        parts = name.split("/")
        if any(len(part.encode()) > _LONGEST_PART for part in parts):
            raise InputError(
                f"The name {name!r} has a part of more than {_LONGEST_PART} bytes, which file "
                "systems cannot hold; give other names."
            )
        for pattern, fault in _NOT_ON_WINDOWS.items():
            if not any(re.search(pattern, part, re.I) for part in parts):
                continue
            message = f"The name {name!r} {fault}, which Windows cannot hold"
            if os.name == "nt":
                raise InputError(f"{message}; give other names.")
            fix = "give other names, if the series may be copied to Windows"
            warnings.append(Finding("series.name", "warning", "input", message, fix))
    return warnings[:1]


def _format_name(position: SeriesPosition, names: Names) -> str:
    if callable(names):
        name = names(position)
    else:
        try:
            name = names.format(**vars(position))
        except (KeyError, IndexError, ValueError, AttributeError, TypeError) as error:
            raise InputError(
                f"names is {names!r} ({error!r}); give a pattern of "
                f"{', '.join(vars(position))}, such as {DEFAULT_NAMES!r}, or a function."
            ) from None
    if not isinstance(name, str):
        raise InputError(f"The names function returned {name!r}; make it return text.")
    return name
