"""Gathers what the page shows of each file: its facts, its footprint and its thumbnail.

A summary is small, since a delivery may have thousands of files. Thumbnails are made on demand.
"""

import contextlib
import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import imagecodecs
import numpy as np
from pyproj import CRS

from .._conformance.attachments import marking_text_to_show
from .._conformance.image import Image, images_of
from .._errors import InputError
from .._geo.grid import Grid
from .._pixels.nodata import equal_to
from .._pixels.source import Array
from .._sources.files import OpenFile, SourceFile, open_tiff
from .._sources.tiff import TiffSource
from .._sources.tiff_facts import read_tiff_facts
from .._tiff.ifd import Ifd
from .._tiff.layout import ceil_div
from .._tiff.tags import Photometric, Tag
from .outcomes import Outcome, decide_outcome
from .validation import Verdict

_MOST_CHARACTERS = 2000  # of one fact
_MOST_BANDS = 16  # a file with more gets no thumbnail
_HASH_BYTES = 2**20


class Footprint(NamedTuple):
    """Where a file lies on the ground."""

    crs: CRS
    grid: Grid
    height: int
    width: int

    def ring(self, points_a_side: int) -> Array:
        """Points round the outline, as an array of (x, y) in the file's CRS."""
        steps = np.arange(4 * points_a_side) / points_a_side
        cols = np.interp(steps, range(5), [0, self.width, self.width, 0, 0])
        rows = np.interp(steps, range(5), [0, 0, self.height, self.height, 0])
        return np.array(
            [self.grid.at(*point) for point in zip(cols.tolist(), rows.tolist(), strict=True)]
        )


@dataclass
class FileSummary:
    """A verdict, with what else the page shows of its file or folder."""

    verdict: Verdict
    anchor: str
    """The id of its section in the page."""
    outcome: Outcome
    reason: str
    marking: str | None = None
    facts: dict[str, str] = field(default_factory=dict)
    """The rows of its table of facts. There are none for what is not a readable TIFF."""
    footprint: Footprint | None = None

    @property
    def passes(self) -> bool:
        return bool(self.verdict.meets)

    @property
    def style(self) -> str:
        """The CSS class that colours it."""
        return "warn" if self.passes and self.verdict.findings else self.outcome.style


def summarise_file(verdict: Verdict, anchor: str) -> FileSummary:
    """Opens the file again, to read its marking, its facts and its footprint."""
    summary = FileSummary(verdict, anchor, *decide_outcome(verdict))
    if not verdict.can_be_read_again:
        return summary
    source = (
        verdict.source if isinstance(verdict.source, SourceFile) else SourceFile(verdict.source)
    )
    with open_tiff(source) as file:
        images = images_of(file.under_test)
        # What lies beside a file marks it, even if the file itself cannot be read.
        summary.marking = marking_text_to_show(images or [Image(Ifd(()), file.under_test)])
        if images:
            facts = {
                name: text[:_MOST_CHARACTERS] for name, text in _list_facts(file, images[0]) if text
            }
            summary.facts = ({"Marking": summary.marking} if summary.marking else {}) | facts
            summary.footprint = _read_footprint(source, images[0])
    return summary


def _list_facts(file: OpenFile, image: Image) -> Iterator[tuple[str, str | None]]:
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


def _read_footprint(source: SourceFile, image: Image) -> Footprint | None:
    """None if its place is not known for certain. The map says how many it could not place."""
    facts = read_tiff_facts(source.name, image, source.sidecars)
    with contextlib.suppress(InputError):
        facts.require("crs", "position")
        if facts.crs is not None and facts.grid is not None and image.height and image.width:
            return Footprint(facts.crs, facts.grid, image.height, image.width)
    return None


def thumbnail(source: Path | SourceFile, side: int) -> bytes | None:
    """A PNG of at most `side` pixels a side, or None if the pixels cannot be had."""
    try:
        tiff = TiffSource(source if isinstance(source, SourceFile) else SourceFile(source))
        if tiff.image.samples > _MOST_BANDS:
            return None
        step = ceil_div(max(tiff.image.height, tiff.image.width), side)
        samples = np.atleast_3d(tiff.pixels[::step, ::step])
        samples = np.abs(samples) if samples.dtype.kind == "c" else samples
        void = ~np.isfinite(samples).all(axis=2)
        if tiff.nodata is not None:
            void |= equal_to(samples, tiff.nodata).all(axis=2)
        if tiff.mask is not None:
            void |= ~tiff.mask[::step, ::step]
        if tiff.alpha:
            void |= samples[:, :, -1] == 0
        picture = np.zeros((*void.shape, 4), np.uint8)
        picture[~void, :3] = _to_display_colours(tiff, samples[~void])
        picture[~void, 3] = 255
    except InputError:
        return None
    return bytes(imagecodecs.png_encode(picture))


def _to_display_colours(tiff: TiffSource, samples: Array) -> Array:
    """Turns samples of shape (n, bands) into 8-bit colours (n, 3) or greys (n, 1)."""
    image, table = tiff.image, tiff.colours
    if table is not None and samples.dtype.kind in "bu":
        return np.asarray(table[:, :3].take(samples[:, 0].astype(np.intp), 0, mode="clip") >> 8)
    bands = samples[:, : 3 if image.samples >= 3 else 1].astype(np.float64)
    low, high = 0, 2 ** min(image.bits, 8) - 1
    with np.errstate(all="ignore"):
        if image.bits > 8 or not image.unsigned:
            low, high = np.percentile(bands, (1, 99)) if bands.size else (0, 1)
        levels = np.nan_to_num((bands - low) / (high - low), nan=0.5).clip(0, 1) * 255
    return np.asarray(255 - levels if image.photometric is Photometric.WHITE_IS_ZERO else levels)
