"""Judges the files of a folder as one IRS product: a file for each band, all of one scene (§4.1).

Only files with the standard's names count, and each folder is a product by itself. The validator
and the writer both ask `_difference` whether two files belong together.
"""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from .._conformance.report import Finding
from .._errors import InputError
from .._sources.files import open_tiff
from ._header import RGB_FILE_NAME, FastHeader, band_file_name, bands_of
from ._header_layout import CORNERS
from ._rules import header_of

_CLAUSE = "IRS §4.1"
_PRODUCT_NAME = re.compile(r"BAND(\d?|_RGB)\.tif", re.I)
# What tells one scene from another. Gains and biases are left out, since they belong to a band.
_SCENE_FIELDS = (
    "product_id", "satellite", "sensor", "location", "acquisition_date", "acquisition_time",
    "further_scenes", "projection", "ellipsoid", "datum", "parameters", "lines", "pixels",
    "pixel_size", *CORNERS.values(),
)  # fmt: skip


class _ProductFile(NamedTuple):
    """A file with one of the standard's names, and its header."""

    name: str
    header: FastHeader

    @property
    def is_rgb(self) -> bool:
        return PurePosixPath(self.name).name.upper() == RGB_FILE_NAME.upper()


def check_products(paths: Mapping[str, Path]) -> Iterator[Finding]:
    """Yields a finding for each file of another scene, and for each product that lacks a band."""
    by_folder: dict[Path, list[_ProductFile]] = defaultdict(list)
    for name, path in sorted(paths.items()):
        if (header := _read_header(path)) is not None:
            by_folder[path.parent].append(_ProductFile(name, header))
    for folder, files in by_folder.items():
        yield from _check_one_scene(files)
        yield from _check_every_band(folder, files)


def _check_one_scene(files: list[_ProductFile]) -> Iterator[Finding]:
    # The file that most others agree with stands for the product, so that the stray one is named.
    usual = min(files, key=lambda file: sum(bool(_difference(file, other)) for other in files))
    for file in files:
        if field := _difference(usual, file):
            message = (
                f"{file.name} is not of the same product as {usual.name}: their headers differ "
                f"in {field}"
            )
            fix = "give each product a folder of its own"
            yield Finding("irs.product-scene", "error", _CLAUSE, message, fix)


def _check_every_band(folder: Path, files: list[_ProductFile]) -> Iterator[Finding]:
    # A damaged file is not missing. Its own report says what is wrong with it.
    present = {path.name.upper() for path in folder.iterdir()}
    for file in files:
        needed = [] if file.is_rgb else map(band_file_name, bands_of(file.header))
        if missing := [name for name in needed if name.upper() not in present]:
            message = (
                f"The header of {file.name} lists the bands {', '.join(bands_of(file.header))}, "
                f"but its folder lacks {' and '.join(missing)}"
            )
            fix = "add the missing files, or write the product with a header of only these bands"
            yield Finding("irs.product-bands", "error", _CLAUSE, message, fix)
            return


def warn_of_leftovers(
    folder: Path, names: Collection[str], header: FastHeader
) -> Iterator[Finding]:
    """Warns of each file of another product that would stay beside the new files, `names`."""
    if not folder.is_dir():
        return
    new = _ProductFile(min(names), header)
    replaced = [folder / name for name in names if (folder / name).exists()]
    for path in sorted(folder.iterdir()):
        old_header = _read_header(path)
        if old_header is None or any(map(path.samefile, replaced)):
            continue
        if field := _difference(new, _ProductFile(path.name, old_header)):
            message = (
                f"{path.name} stays in the folder, but is of another product: its header differs "
                f"in {field}"
            )
            fix = "remove it, or write into an empty folder"
            yield Finding("irs.product-scene", "warning", _CLAUSE, message, fix)


def _read_header(path: Path) -> FastHeader | None:
    """The header of a file that is named as part of a product, if it has a sound one."""
    if not (_PRODUCT_NAME.fullmatch(path.name) and path.is_file()):
        return None
    try:
        with open_tiff(path) as file:
            return header_of(file.images()[0])
    except (InputError, OSError):
        return None


def _difference(first: _ProductFile, second: _ProductFile) -> str | None:
    """The first field of the headers which shows that two files are not of one product."""
    for field in _SCENE_FIELDS:
        if getattr(first.header, field) != getattr(second.header, field):
            return field
    bands, other_bands = (set(bands_of(file.header)) for file in (first, second))
    # An RGB file may list only its three bands, and a grey file only its own.
    may_differ = first.is_rgb or second.is_rgb or len(bands) == len(other_bands) == 1
    return None if may_differ or bands == other_bands else "bands"
