"""Where each file of a series lies, and what it is called."""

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
from .._geo.grid import Box, Grid
from .._writing.spec import Spec
from .manifest import stays_inside

DEFAULT_NAMES = "r{row:03d}_c{col:03d}.tif"
_NOT_ON_WINDOWS = {
    r'[<>:"|?*]': 'has one of < > : " | ? *',
    r"[. ]$": "has a part that ends in a dot or a space",
    r"^(CON|PRN|AUX|NUL|CONIN\$|CONOUT\$|(COM|LPT)[0-9¹²³]) *(\.|$)": "has a device's name",
}
_LONGEST_PART = 255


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


def box_of(at: SeriesPosition) -> Box:
    return Box(at.west, at.south, at.east, at.north)


def stem_of(name: str) -> str:
    """Without the suffix, which sidecars replace, and in one case, as some file systems see it."""
    return unicodedata.normalize("NFC", str(PurePosixPath(name).with_suffix(""))).casefold()


def name_positions(
    places: Sequence[SeriesPosition], names: Names, reserved: Iterable[str]
) -> dict[str, SeriesPosition]:
    found: dict[str, SeriesPosition] = {}
    stems = {stem_of(name): "the series' own" for name in reserved}
    for at in places:
        name = _name(at, names)
        if not stays_inside(name):
            raise InputError(f"The name {name!r} leaves the folder; give a plain relative name.")
        if PurePosixPath(name).suffix.lower() not in (".tif", ".tiff"):
            raise InputError(f"The name {name!r} is not a GeoTIFF's; end it with .tif.")
        if (stem := stem_of(name)) in stems:
            raise InputError(
                f"The name {name!r}, of row {at.row} and column {at.col}, is the same as "
                f"{stems[stem]}; make each name differ, with {{row}} and {{col}}."
            )
        stems[stem], found[name] = f"that of row {at.row} and column {at.col}", at
    return found


def refuse_links_out_of(folder: Path, names: Iterable[str]) -> None:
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


def _name(at: SeriesPosition, names: Names) -> str:
    if callable(names):
        name = names(at)
    else:
        try:
            name = names.format(**vars(at))
        except (KeyError, IndexError, ValueError, AttributeError, TypeError) as error:
            raise InputError(
                f"names is {names!r} ({error!r}); give a pattern of {', '.join(vars(at))}, such "
                f"as {DEFAULT_NAMES!r}, or a function."
            ) from None
    if not isinstance(name, str):
        raise InputError(f"The names function returned {name!r}; make it return text.")
    return name


MOST_FILES = 100_000


@dataclass(frozen=True)
class SeriesLayout:
    profile: Profile
    whole: Spec
    """The raster, described as each of its files is."""
    places: Mapping[str, SeriesPosition]
    """By the file's name."""
    part: Callable[[SeriesPosition], Spec]
    """One file's pixels and place. It reads nothing."""
    facts: Mapping[str, Any]
    """What else was asked for, as it goes into the manifest."""


def grid_of(spec: Spec) -> Grid:
    """Anchored on the first post for heights, and on the outer corner for imagery."""
    if spec.place.grid is None:
        raise InputError("The raster has no place; give it one with .georeference(crs, ...).")
    return spec.place.grid.anchored(posts=spec.samples.heights is not None)
