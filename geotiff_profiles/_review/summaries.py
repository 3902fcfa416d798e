"""What the page needs to know of each file, gathered once, and small enough for thousands."""

import contextlib
import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import imagecodecs
import numpy as np
from pyproj import CRS

from .._conformance.attachments import shown_marking
from .._conformance.image import Image, images_of
from .._conformance.report import Finding
from .._errors import InputError
from .._geo.grid import Grid
from .._pixels.nodata import equal_to
from .._pixels.source import Array
from .._sources import position
from .._sources.files import OpenFile, SourceFile, open_tiff
from .._sources.gdal_metadata import read_gdal_metadata
from .._sources.tiff import TiffSource
from .._tiff.ifd import Ifd
from .._tiff.layout import ceil_div
from .._tiff.tags import Photometric, Tag
from .validation import Verdict

_MOST_TEXT, _HASH_BYTES = 2000, 2**20


class Footprint(NamedTuple):
    crs: CRS
    grid: Grid
    height: int
    width: int

    def ring(self, points_a_side: int) -> Array:
        at = np.arange(4 * points_a_side) / points_a_side
        cols = np.interp(at, range(5), [0, self.width, self.width, 0, 0])
        rows = np.interp(at, range(5), [0, 0, self.height, self.height, 0])
        return np.array(
            [self.grid.at(*point) for point in zip(cols.tolist(), rows.tolist(), strict=True)]
        )


@dataclass
class Subject:
    verdict: Verdict
    anchor: str
    marking: str | None = None
    facts: dict[str, str] = field(default_factory=dict)
    """Empty for what is not a readable TIFF."""
    footprint: Footprint | None = None

    @property
    def passes(self) -> bool:
        return bool(self.verdict.meets)

    @property
    def findings(self) -> list[Finding]:
        return [finding for report in self.verdict.shown.values() for finding in report.findings]

    @property
    def style(self) -> str:
        return "fail" if not self.passes else "warn" if self.findings else "pass"


def subject_of(verdict: Verdict, anchor: str) -> Subject:
    subject = Subject(verdict, anchor)
    if not verdict.can_be_read_again:
        return subject
    with open_tiff(verdict.source) as file:
        images = images_of(file.delivery)
        # What lies beside a file marks it, even if the file itself cannot be read.
        subject.marking = shown_marking(images or [Image(Ifd(()), file.delivery)])
        if images:
            facts = {name: text[:_MOST_TEXT] for name, text in _facts(file, images[0]) if text}
            subject.facts = ({"Marking": subject.marking} if subject.marking else {}) | facts
            subject.footprint = _footprint(images[0], verdict.name)
    return subject


def _facts(file: OpenFile, image: Image) -> Iterator[tuple[str, str | None]]:
    grid, crs, digest = image.grid, image.crs, hashlib.sha256()
    for offset in range(0, file.reader.size, _HASH_BYTES):
        digest.update(file.reader.read(offset, min(_HASH_BYTES, file.reader.size - offset)))
    yield "Pixels", f"{image.height:,} rows × {image.width:,} columns"
    yield "Samples", f"{image.samples} × {image.type_name}"
    yield "CRS", f"EPSG:{crs.code}, {crs.name}" if crs else None
    yield "Vertical CRS", image.vertical.citation if image.vertical else None
    yield "Extent", str(grid.box(image.height, image.width, centres=grid.posts)) if grid else None
    yield "Nodata", image.tags.text(Tag.GDAL_NODATA)
    yield "RSID", image.tags.text(Tag.TIFF_RSID)
    yield "Size", f"{file.reader.size:,} bytes"
    yield "SHA-256", digest.hexdigest()


def _footprint(image: Image, name: str) -> Footprint | None:
    with contextlib.suppress(InputError, OSError):  # the map says how many it could not place
        notes = read_gdal_metadata(image)
        crs, grid = (
            position.crs_of(image, notes, name),
            position.grid_of(image, notes, name),
        )
        if crs is not None and grid is not None and image.height and image.width:
            return Footprint(crs, grid, image.height, image.width)
    return None


_MOST_BANDS = 16


def thumbnail(source: Path | SourceFile, side: int) -> bytes | None:
    """A PNG of at most `side` pixels a side, or None if the pixels cannot be had."""
    try:
        found = TiffSource(source if isinstance(source, SourceFile) else SourceFile(source))
        if found.image.samples > _MOST_BANDS:
            return None
        step = ceil_div(max(found.image.height, found.image.width), side)
        samples = np.atleast_3d(found.pixels[::step, ::step])
        samples = np.abs(samples) if samples.dtype.kind == "c" else samples
        void = ~np.isfinite(samples).all(axis=2)
        if found.nodata is not None:
            void |= equal_to(samples, found.nodata).all(axis=2)
        if found.mask is not None:
            void |= ~found.mask[::step, ::step]
        if found.alpha:
            void |= samples[:, :, -1] == 0
        picture = np.zeros((*void.shape, 4), np.uint8)
        picture[~void, :3], picture[~void, 3] = _colours(found, samples[~void]), 255
    except InputError:
        return None
    return bytes(imagecodecs.png_encode(picture))


def _colours(found: TiffSource, samples: Array) -> Array:
    """From (n, bands) to (n, 3) or (n, 1)."""
    image, table = found.image, found.colours
    if table is not None and samples.dtype.kind in "bu":
        return np.asarray(table[:, :3].take(samples[:, 0].astype(np.intp), 0, mode="clip") >> 8)
    shown = samples[:, : 3 if image.samples >= 3 else 1].astype(np.float64)
    low, high = 0, 2 ** min(image.bits, 8) - 1
    with np.errstate(all="ignore"):
        if image.bits > 8 or not image.unsigned:
            low, high = np.percentile(shown, (1, 99)) if shown.size else (0, 1)
        levels = np.nan_to_num((shown - low) / (high - low), nan=0.5).clip(0, 1) * 255
    return np.asarray(255 - levels if image.photometric is Photometric.WHITE_IS_ZERO else levels)
