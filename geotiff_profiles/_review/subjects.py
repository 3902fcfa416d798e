"""What the page needs to know of each file, gathered once, and small enough for thousands."""

import contextlib
import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, field

from .._conformance.image import Image, images_of
from .._conformance.markings import shown_marking
from .._conformance.report import Finding
from .._errors import InputError
from .._reading import georeference
from .._reading.files import OpenFile, opened
from .._reading.gdal_notes import notes_of
from .._tiff.ifd import Ifd
from .._tiff.tags import Tag
from .overview_map import Footprint
from .verdicts import Verdict

_MOST_TEXT, _HASH_BYTES = 2000, 2**20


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
    with opened(verdict.source) as file:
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
        notes = notes_of(image)
        crs, grid = (
            georeference.crs_of(image, notes, name),
            georeference.grid_of(image, notes, name),
        )
        if crs is not None and grid is not None and image.height and image.width:
            return Footprint(crs, grid, image.height, image.width)
    return None
