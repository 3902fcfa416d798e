"""Specs to planned IFDs and sidecars, judged by the profile before a byte is written."""

import functools
import math
import uuid
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from .._conformance.image import FileUnderTest, Image, coverage_of
from .._conformance.profile import Conventions, Profile, check_file
from .._conformance.report import Finding, Report, input_warning
from .._errors import InputError, RefusedInput
from .._iso import edit, generate
from .._iso.coverage import Coverage
from .._iso.edit import update_description
from .._iso.metadata import Metadata
from .._iso.record import read_record, same_place
from .._marking.fields import marking_of_description
from .._marking.marking import covers
from .._pixels.encoding import Codec
from .._pixels.nodata import integer_range, stored_value
from .._pixels.samples import SampleConversion, ValidPixelSeen, ValueRange
from .._pixels.segments import Storage
from .._tiff.ifd import ByteOrder, Entry, Ifd, TiffFile
from .._tiff.layout import MAX_SEGMENTS, Layout
from .._tiff.serialize import header_size
from .._tiff.tags import MAX_FILE_SIZE, Compression, FieldType, Tag
from .._xml.documents import Document
from . import entries
from .copying import CopiedSegments, as_copied
from .spec import METHODS, Spec

_ROOM_FOR_MEASUREMENTS = 256  # bytes by which real figures may outgrow the zeros that stand in


@dataclass(frozen=True)
class PlannedImage:
    spec: Spec
    conversion: SampleConversion
    storages: tuple[Storage, ...]
    ifds: tuple[Ifd, ...]
    """One for each storage."""
    sidecars: dict[str, bytes]
    findings: tuple[Finding, ...]
    notes: tuple[str, ...]
    record_is_a_stand_in: bool
    copies: tuple[CopiedSegments | None, ...] = ()
    """For each storage, the segments that are copied into it."""

    @functools.cached_property
    def reads_samples(self) -> bool:
        """False when copying does it all. Heights that declare no voids are searched for some."""
        voids = self.spec.voids
        unsure = self.spec.samples.heights and voids.nodata is None and voids.mask is None
        return bool(unsure) or self.conversion.measure or not all(s.copied for s in self.storages)


class Plan:
    """`ranges` holds what was measured in each image; before that, zeros stand in."""

    def __init__(
        self,
        profile: Profile,
        specs: Sequence[Spec],
        path: Path | None = None,
        name: str | None = None,
        ranges: Sequence[ValueRange | None] | None = None,
    ) -> None:
        self.profile, self.path, self.name = profile, path, path.name if path else name
        orders = {
            spec.encoding.byte_order for spec in specs if spec.encoding.byte_order is not None
        }
        if len(orders) > 1:
            raise InputError("The images ask for both byte orders; a file has only one.")
        self.byte_order: ByteOrder = orders.pop() if orders else "<"
        self.images = [
            _plan_image(spec, profile._conventions, self.name, measured, self.byte_order)
            for spec, measured in zip(specs, ranges or [None] * len(specs), strict=True)
        ]
        self.ifds = tuple(ifd for image in self.images for ifd in image.ifds)
        self.storages = [storage for image in self.images for storage in image.storages]
        self.sidecars = self.images[0].sidecars
        self.measures = any(image.conversion.measure for image in self.images)
        self.header_room = header_size(self.ifds)
        self.header_room += _ROOM_FOR_MEASUREMENTS * sum(i.conversion.measure for i in self.images)
        self.size = self.header_room + sum(s.layout.raw_bytes for s in self.storages if s.raw)
        self.size += sum(
            int(segments.lengths.sum())
            for image in self.images
            for segments, storage in zip(image.copies, image.storages, strict=False)
            if segments and not storage.raw
        )
        """Exact when nothing has to be compressed."""
        self.report = self.check(self.size)
        if self.report.ok and any(image.record_is_a_stand_in for image in self.images):
            raise InputError(
                "gp.Metadata needs a north-up grid in an EPSG CRS; mend the georeference, or "
                "give the record as XML."
            )

    @property
    def rsid(self) -> str | None:
        return self.images[0].spec.record.rsid

    def check(self, size: int) -> Report:
        tiff = TiffFile(self.byte_order, self.ifds, size)
        keeps = all(image.storages[0].copied for image in self.images)
        file = FileUnderTest(tiff, self.path, self.name, True, self.sidecars, keeps_pixels=keeps)
        report = check_file(self.profile, file)
        findings = tuple(finding for image in self.images for finding in image.findings)
        notes = tuple(dict.fromkeys(note for image in self.images for note in image.notes))
        if not (findings or notes):
            return report
        return replace(report, findings=report.findings + findings, notes=report.notes + notes)

    def measured(self, ranges: Sequence[ValueRange | None]) -> "Plan":
        specs = [image.spec for image in self.images]
        return Plan(self.profile, specs, self.path, self.name, ranges)


def _plan_image(
    spec: Spec,
    conventions: Conventions,
    name: str | None,
    measured: ValueRange | None,
    order: ByteOrder,
) -> PlannedImage:
    conversion = plan_sample_conversion(spec)
    storages = plan_storages(spec, conversion, conventions)
    copies: tuple[CopiedSegments | None, ...] = ()
    if kept := spec.encoding.kept:
        voids = spec.voids
        copies = kept.fitting(spec.pixels, voids.mask, voids.nodata, storages, conversion, order)
        storages = tuple(map(as_copied, storages, copies))
    _refuse_what_would_be_lost(spec)
    spec = _with_rsid(_marked_by_its_header(spec, name), conventions)
    measured = measured or ValueRange((0.0,) * spec.pixels.bands, (0.0,) * spec.pixels.bands)
    statistics = entries.statistics(spec, measured, conventions) if spec.encoding.statistics else []
    notes = spec.notes
    if spec.encoding.statistics and not statistics:
        notes += ("The statistics tags were left out, since they cannot hold these values",)
    copied = copies[0].entries if copies and copies[0] else ()
    ifd = entries.image_ifd(spec, storages[0], conventions, name, [*copied, *statistics])

    described = spec.record.metadata is not None or spec.sidecars
    coverage = planned_coverage(ifd) if described else None
    sidecars = {}
    if document := _record(spec, coverage, measured, conventions):
        if spec.record.amend and coverage:
            document = spec.record.amend(document, coverage, measured.count)
        if not spec.record.embed:
            sidecars[".xml"] = document.utf8()
        else:
            as_text = conventions.xml_type is FieldType.ASCII
            data = document.ascii() + b"\0" if as_text else document.utf8()
            ifd = Ifd.merged(ifd, [Entry(Tag.GEO_METADATA, conventions.xml_type, data)])
    for sidecar in spec.sidecars:
        if coverage is not None and (made := sidecar.make(coverage, name)) is not None:
            sidecars[sidecar.suffix] = made
    ifds = (ifd, *(entries.mask_ifd(spec, storage, conventions) for storage in storages[1:]))
    if spec.changes:
        notes += tuple(spec.changes(ifds, storages))
    findings = (*spec.findings, *_input_warnings(spec, coverage))
    stand_in = isinstance(spec.record.metadata, Metadata) and coverage is None
    return PlannedImage(
        spec, conversion, storages, ifds, sidecars, findings, notes, stand_in, copies
    )


def planned_coverage(ifd: Ifd) -> Coverage | None:
    return coverage_of(Image(ifd, FileUnderTest(TiffFile("<", (), 0))))


def _refuse_what_would_be_lost(spec: Spec) -> None:
    if spec.product is None:
        return
    given = {
        ".metadata(...)": spec.record.metadata,
        ".describe(citation=...)": spec.description.citation,
        ".encoding(geotiff_version='1.1')": spec.encoding.geotiff_version == "1.1",
        ".elevation(...)": spec.samples.heights,
        ".encoding(statistics=True)": spec.encoding.statistics,
    }
    for call, value in given.items():
        if value:
            raise InputError(f"This product's tags come from its own header; leave out {call}.")


def _marked_by_its_header(spec: Spec, name: str | None) -> Spec:
    """A product's own header gives its marking, which must cover any that its pixels came with."""
    security = spec.description.security
    if spec.product is None or not security.found:
        return spec
    own = marking_of_description(Ifd(spec.product.entries(name)).text(Tag.IMAGE_DESCRIPTION) or "")
    for found in security.found:
        if (found.restricts or found.doubts) and not (own and covers(own, found)):
            raise RefusedInput(
                f"{found.place} is marked {found.text!r}, which this product's own header does not "
                "cover; mark the product so in its header, if that has a place for a marking."
            )
    described = replace(spec.description, security=replace(security, found=()))
    return replace(spec, description=described)


def _with_rsid(spec: Spec, conventions: Conventions) -> Spec:
    """The caller's RSID, else the one in the XML, else a new one if the file needs one."""
    if spec.record.rsid is not None:
        return spec
    if isinstance(spec.record.metadata, Document) and not (
        spec.record.new_rsid and spec.record.bind
    ):
        record = read_record(spec.record.metadata.root())
        if record is not None and record.uuid is not None:
            return replace(spec, record=replace(spec.record, rsid=record.uuid))
    generated = isinstance(spec.record.metadata, Metadata)
    if conventions.always_rsid or generated or spec.record.bind or spec.record.new_rsid:
        return replace(spec, record=replace(spec.record, rsid=str(uuid.uuid4())))
    return spec


def _record(
    spec: Spec, coverage: Coverage | None, measured: ValueRange, conventions: Conventions
) -> Document | None:
    record, marking = spec.record, spec.description.marking
    document = record.metadata
    if isinstance(document, Metadata):
        if coverage is None:  # the georeference is wrong, and its rules will say how
            return generate.stand_in(record.rsid, marking)
        stored = None if measured.empty else (min(measured.low), max(measured.high))
        standard = conventions.metadata_standard
        document = generate.generate(document, coverage, marking, stored, standard)
        return edit.with_lineage(document, record.lineage, record.sources)
    if document is not None and record.carried:
        document = edit.align_marking(document, marking)
    if document is None or not record.bind:
        return document
    assert record.rsid is not None
    extent = coverage.extent if coverage else None
    notice = dict(spec.description.texts).get(Tag.COPYRIGHT)
    if record.carried and coverage:
        document = update_description(document, coverage, resampled=bool(record.lineage))
    document = edit.bind(document, record.rsid, extent, marking, notice)
    return edit.with_lineage(document, record.lineage, record.sources)


def _input_warnings(spec: Spec, coverage: Coverage | None) -> Iterator[Finding]:
    yield from (input_warning(*notice) for notice in spec.description.security.decision.notices)
    crs = spec.place.crs
    if spec.samples.heights is None and crs is not None and crs.vertical is not None:
        yield input_warning(
            "input.vertical-crs-unused",
            f"The CRS's vertical part ({crs.vertical.citation}) is not written for an image",
            "give the horizontal CRS alone, or write heights with .elevation(heights)",
        )
    if spec.samples.lossy and spec.encoding.method.startswith("jpeg"):
        yield input_warning(
            "input.lossy-again",
            "The source is lossily compressed already, and a second pass loses more",
            "keep a GeoTIFF's own JPEG with gp.repair(...), or use .compress('deflate')",
        )
    given = spec.record.metadata
    if isinstance(given, Document) and spec.record.bind and coverage and coverage.extent:
        record, extent = read_record(given.root()), coverage.extent
        kept = record is not None and record.uuid == spec.record.rsid and record.boxes
        if record and kept and not any(same_place(box, extent) for box in record.boxes):
            yield input_warning(
                "input.rsid-reused",
                f"The RSID {spec.record.rsid} is that of a record about another place",
                "give this file its own with .identifier(rsid), or take the UUID out of the XML",
            )


def declared_nodata(spec: Spec) -> float | None:
    if spec.voids.nodata is None and spec.stored.kind == "f":
        return math.nan
    return integer_range(spec.stored)[0] if _lowest_is_void(spec) else spec.voids.nodata


def _lowest_is_void(spec: Spec) -> bool:
    void_check, unsaid = spec.samples.void_check, spec.voids.nodata is None
    return (
        unsaid and spec.stored.kind == "i" and void_check is not None and void_check.lowest_is_void
    )


def plan_sample_conversion(spec: Spec) -> SampleConversion:
    source, heights, mask = spec.pixels, spec.samples.heights, spec.voids.mask
    if mask is not None and (mask.height, mask.width) != (source.height, source.width):
        raise InputError(
            f"The mask has shape {(mask.height, mask.width)}, but the pixels "
            f"{(source.height, source.width)}; give one value for each pixel."
        )
    if mask is not None and mask.streamed and not source.streamed:
        raise InputError("The mask is Streamed, but the pixels are not; give the mask as an array.")
    nodata, former = declared_nodata(spec), spec.samples.source_nodata
    if repr(nodata and float(nodata)) == repr(former and float(former)):  # by text, as NaN != NaN
        former = None
    brings_voids = (source.masked or former is not None) and not _lowest_is_void(spec)
    void_check = spec.samples.void_check
    describes_heights = heights is not None and isinstance(spec.record.metadata, Metadata)
    return SampleConversion(
        stored=spec.stored,
        nodata=None if nodata is None else stored_value(nodata, spec.stored),
        former_nodata=former,
        has_mask=mask is not None or (brings_voids and spec.voids.nodata is None),
        quantise=(heights.z_scale, heights.z_offset)
        if heights is not None and heights.store_as is not None
        else None,
        premultiply=spec.samples.alpha == "straight",
        palette_size=None if spec.samples.palette is None else len(spec.samples.palette),
        measure=spec.encoding.statistics or describes_heights or spec.record.amend is not None,
        voids_known=former is not None or (void_check is not None and void_check.knows_its_voids),
        heights=None if heights is None else (heights.z_scale, heights.z_offset),
        seen=None if void_check is None else ValidPixelSeen(),
    )


def plan_storages(
    spec: Spec, conversion: SampleConversion, conventions: Conventions
) -> tuple[Storage, ...]:
    """The image's storage, then its mask's if it has one."""
    source, compression = spec.pixels, METHODS[spec.encoding.method]
    jpeg = compression is Compression.JPEG
    planar = source.bands > 1 and bool(spec.encoding.planar)
    if jpeg and source.bands > 3:
        if spec.encoding.planar is False:
            raise InputError(
                f"JPEG stores {source.bands} bands only as planes; leave out planar=False."
            )
        planar = True
    bits = 1 if conversion.stored.kind == "b" else conversion.stored.itemsize * 8
    limit = conventions.tiles_above
    large = limit is not None and max(source.height, source.width) > limit
    tiled = spec.encoding.layout == "tiles" or (spec.encoding.layout is None and large)
    shape = spec.encoding.tile_shape if tiled else (source.height, source.width)
    layout = Layout(source.height, source.width, source.bands, bits, planar, tiled, *shape)
    if not tiled:
        rows = spec.encoding.strip_rows or _default_rows(layout, conventions.strip_bytes, jpeg)
        layout = replace(layout, segment_height=min(rows, source.height))

    codec = Codec(
        compression,
        spec.encoding.level,
        spec.encoding.quality,
        spec.encoding.method == "jpeg" and source.bands == 3,
    )
    storages = [Storage(layout, codec)]
    if conversion.has_mask:
        mask_codec = Codec(Compression.DEFLATE if jpeg else compression, spec.encoding.level)
        storages.append(Storage(replace(layout, samples=1, bits=1, planar=False), mask_codec))
    count = sum(storage.layout.count for storage in storages)
    # An uncompressed image that is too large is left for the rule on size to refuse.
    if count > MAX_SEGMENTS and not (storages[0].raw and layout.raw_bytes > MAX_FILE_SIZE):
        raise InputError(
            f"The image would have {count:,} {layout.noun}s, over the limit of {MAX_SEGMENTS:,}; "
            f"use larger ones with .{layout.noun}s(size)."
        )
    return tuple(storages)


def _default_rows(layout: Layout, strip_bytes: int | None, jpeg: bool) -> int:
    if strip_bytes is None:
        return layout.height
    step = 16 if jpeg else 1
    return max(1, strip_bytes // (layout.row_bytes * step)) * step
