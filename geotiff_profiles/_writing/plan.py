"""Plans a file's IFDs and sidecars, and has the profile judge them before a byte is written.

Some tags and records hold figures that are measured from the pixels. Such a file is planned twice:
first with zeros in their place, and again once the pixels have been written.
"""

import contextlib
import functools
import uuid
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from .._conformance.image import FileUnderTest, Image, coverage_of
from .._conformance.profile import Conventions, Profile, check_file
from .._conformance.report import Finding, Report, input_warning
from .._errors import InputError, RefusedInput
from .._fixes import Fix, python_only, worded
from .._geo.vertical import is_earth_datum
from .._iso.coverage import Coverage
from .._iso.metadata import Metadata
from .._iso.record import IsoRecord, boxes_agree, read_record
from .._marking.fields import marking_of_description
from .._marking.marking import covers
from .._marking.places import markings_in_xml
from .._options import (
    COMPRESS,
    DEEP,
    GEOTIFF_VERSION,
    RECORD_FLAGS,
    REPAIR,
    STRIPS,
    TILES,
    VERTICAL_CRS,
)
from .._pixels.encoding import Codec
from .._pixels.nodata import stored_value
from .._pixels.samples import PixelTally, SampleConversion, ValueRange
from .._pixels.segments import Storage
from .._pixels.void_heights import HeightCheck, HeightSurvey
from .._sources.sidecars import Role, Sidecars, outdated_documents
from .._tiff.ifd import ByteOrder, Entry, Ifd, TiffFile
from .._tiff.layout import MAX_SEGMENTS, Layout
from .._tiff.serialize import header_size
from .._tiff.tags import MAX_FILE_SIZE, Compression, FieldType, Tag
from .._xml.documents import Document, load_with_root
from . import entries
from .copying import CopiedSegments, as_copied
from .record import make_record
from .spec import COMPRESSION_METHODS, Spec
from .title import with_title
from .voids import choose_void_storage

_NOT_CHECKED = Fix("The pixels were copied and not checked; ", DEEP, " decodes them all first")
_ROOM_FOR_MEASUREMENTS = 256  # bytes by which real figures may outgrow the zeros that stand in


@dataclass(frozen=True)
class PlannedImage:
    """One image of a planned file, with its mask if it has one."""

    spec: Spec
    conversion: SampleConversion
    storages: tuple[Storage, ...]
    ifds: tuple[Ifd, ...]
    """One for each storage."""
    sidecars: dict[str, bytes]
    records: dict[bytes, IsoRecord]
    """Its ISO record, if it has one, by the bytes that are stored."""
    findings: tuple[Finding, ...]
    notes: tuple[str, ...]
    record_is_a_stand_in: bool
    copies: tuple[CopiedSegments | None, ...] = ()
    """For each storage, the segments that are copied into it."""

    @functools.cached_property
    def reads_samples(self) -> bool:
        """Whether the pixels must be read, which they need not be if copying does it all."""
        kept = self.spec.encoding.kept
        if self.spec.samples.heights and not (kept and kept.checked):
            return True
        return self.conversion.measure or not all(storage.copied for storage in self.storages)

    @property
    def known_bytes(self) -> int:
        """The size of the pixels that are uncompressed or copied, which is known in advance."""
        size = sum(storage.layout.raw_bytes for storage in self.storages if storage.raw)
        for segments, storage in zip(self.copies, self.storages, strict=False):
            if segments and not storage.raw:
                size += int(segments.lengths.sum())
        return size


class Plan:
    """A whole file, apart from its pixels, and the profile's report on it.

    `ranges` holds what was measured in each image. Without it, zeros stand in.
    """

    def __init__(
        self,
        profile: Profile,
        specs: Sequence[Spec],
        path: Path | None = None,
        name: str | None = None,
        ranges: Sequence[ValueRange | None] | None = None,
    ) -> None:
        self.profile, self.path = profile, path
        self.name = path.name if path else name
        self.byte_order: ByteOrder = _choose_byte_order(specs)
        self.images = [
            _plan_image(spec, profile._conventions, self.name, measured, self.byte_order)
            for spec, measured in zip(specs, ranges or [None] * len(specs), strict=True)
        ]
        self.ifds = tuple(ifd for image in self.images for ifd in image.ifds)
        self.storages = [storage for image in self.images for storage in image.storages]
        self.sidecars = self.images[0].sidecars
        measured_images = sum(image.conversion.measure for image in self.images)
        self.measures = measured_images > 0
        self.header_room = header_size(self.ifds) + _ROOM_FOR_MEASUREMENTS * measured_images
        self.size = self.header_room + sum(image.known_bytes for image in self.images)
        """The least size of the file. It is exact when nothing has to be compressed."""
        self.report = self.check(self.size)
        if self.report.ok and any(image.record_is_a_stand_in for image in self.images):
            raise InputError(
                worded("gp.Metadata", "A generated record")
                + " needs a north-up grid in an EPSG CRS; correct the georeference, or "
                "give the record as XML."
            )

    @property
    def rsid(self) -> str | None:
        return self.images[0].spec.record.rsid

    def check(self, size: int) -> Report:
        """Runs the profile's rules on the planned file, as if it had `size` bytes."""
        tiff = TiffFile(self.byte_order, self.ifds, size)
        all_copied = all(image.storages[0].copied for image in self.images)
        beside = Sidecars(self.path)
        staying = beside.documents((Role.RECORD, Role.COVERAGE, Role.LABEL))
        beside.require_readable(for_writing=True)
        for outdated in outdated_documents(beside, self.rsid, ()):
            # An unmarked file in the place of a classified one is left for the rules to refuse.
            was_classified = any(m.restricts for m in markings_in_xml(outdated.data, ""))
            if self.images[0].spec.description.marking or not was_classified:
                staying.pop(outdated.suffix, None)
        file = FileUnderTest(
            tiff,
            self.path,
            self.name,
            True,
            self.sidecars,
            keeps_pixels=all_copied,
            old_sidecars=staying,
            parsed_records=self.images[0].records,
        )
        report = check_file(self.profile, file)
        findings = tuple(finding for image in self.images for finding in image.findings)
        notes = tuple(dict.fromkeys(note for image in self.images for note in image.notes))
        if not (findings or notes):
            return report
        return replace(report, findings=report.findings + findings, notes=report.notes + notes)

    def measured(self, ranges: Sequence[ValueRange | None]) -> "Plan":
        """Plans the same file again, with the ranges that were measured in its pixels."""
        specs = [image.spec for image in self.images]
        return Plan(self.profile, specs, self.path, self.name, ranges)


def _choose_byte_order(specs: Sequence[Spec]) -> ByteOrder:
    orders = {spec.encoding.byte_order for spec in specs if spec.encoding.byte_order is not None}
    if len(orders) > 1:
        raise InputError("The images ask for both byte orders; a file has only one.")
    return orders.pop() if orders else "<"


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
    spec = _with_rsid(_defer_to_header_marking(spec, name), conventions)
    measured = measured or ValueRange((0.0,) * spec.pixels.bands, (0.0,) * spec.pixels.bands)
    statistics = entries.statistics(spec, measured, conventions) if spec.encoding.statistics else []
    notes = spec.notes
    if spec.encoding.statistics and not statistics:
        notes += ("The statistics tags were left out, since they cannot hold these values",)
    copied = copies[0].entries if copies and copies[0] else ()
    ifd = entries.image_ifd(spec, storages[0], conventions, name, [*copied, *statistics])

    described = spec.record.metadata is not None or spec.sidecars
    coverage = planned_coverage(ifd) if described else None
    sidecars: dict[str, bytes] = {}
    records: dict[bytes, IsoRecord] = {}
    if document := make_record(spec, coverage, measured, conventions):
        ifd, sidecars, records = _attach_record(ifd, spec, document, conventions)
    sidecars |= _make_standard_sidecars(spec, coverage, name)
    ifds = (ifd, *(entries.mask_ifd(spec, storage, conventions) for storage in storages[1:]))
    if spec.changes:
        notes += tuple(spec.changes(ifds, storages))
    if storages[0].copied and kept and not kept.checked and spec.samples.heights is None:
        notes += (_NOT_CHECKED,)
    findings = (*spec.findings, *_input_warnings(spec, coverage))
    stand_in = isinstance(spec.record.metadata, Metadata) and coverage is None
    return PlannedImage(
        spec, conversion, storages, ifds, sidecars, records, findings, notes, stand_in, copies
    )


def _attach_record(
    ifd: Ifd, spec: Spec, document: Document, conventions: Conventions
) -> tuple[Ifd, dict[str, bytes], dict[bytes, IsoRecord]]:
    """Puts the XML into the IFD or the sidecars. Also returns its record, for the rules."""
    as_text = spec.record.embed and conventions.xml_type is FieldType.ASCII
    data = document.ascii() if as_text else document.utf8()
    records = {}
    with contextlib.suppress(InputError):  # the rules will say why it cannot be loaded
        if record := read_record(load_with_root(data)[1]):
            records[data] = record
            ifd = with_title(ifd, spec, record)
    if not spec.record.embed:
        return ifd, {".xml": data}, records
    entry = Entry(Tag.GEO_METADATA, conventions.xml_type, data + b"\0" if as_text else data)
    return Ifd.merged(ifd, [entry]), {}, records


def _make_standard_sidecars(
    spec: Spec, coverage: Coverage | None, name: str | None
) -> dict[str, bytes]:
    """The contents of the files that a standard has beside the GeoTIFF, by suffix."""
    if coverage is None:
        return {}
    contents = {}
    for sidecar in spec.sidecars:
        if (data := sidecar.make(coverage, name)) is not None:
            contents[sidecar.suffix] = data
    return contents


def planned_coverage(ifd: Ifd) -> Coverage | None:
    """What a planned IFD says of its image, in the terms that an ISO record needs."""
    return coverage_of(Image(ifd, FileUnderTest(TiffFile("<", (), 0))))


def _refuse_what_would_be_lost(spec: Spec) -> None:
    """Refuses settings that a product with its own header has no place for."""
    if spec.product is None:
        return
    settings = [
        (worded(".metadata(...)", RECORD_FLAGS), spec.record.metadata),
        (python_only(".describe(citation=...)"), spec.description.citation),
        (GEOTIFF_VERSION("1.1"), spec.encoding.geotiff_version == "1.1"),
        (Fix(VERTICAL_CRS.spelt(".elevation(...)")), spec.samples.heights),
        (python_only(".encoding(statistics=True)"), spec.encoding.statistics),
        (python_only(".encoding(raster_type='point')"), spec.encoding.raster_type == "point"),
    ]
    for setting, value in settings:
        if value:
            raise InputError(
                Fix("This product's tags come from its own header; leave out ", setting, ".")
            )


def _defer_to_header_marking(spec: Spec, name: str | None) -> Spec:
    """Lets a product's header give the marking, if that covers those its pixels came with."""
    security = spec.description.security
    if spec.product is None or not security.found:
        return spec
    header_text = Ifd(spec.product.entries(name)).text(Tag.IMAGE_DESCRIPTION) or ""
    header_marking = marking_of_description(header_text)
    for marking in security.found:
        needs_cover = marking.restricts or marking.doubts
        if needs_cover and not (header_marking and covers(header_marking, marking)):
            raise RefusedInput(
                f"{marking.place} is marked {marking.text!r}, which this product's own header does "
                "not cover; mark the product so in its header, if that has a place for a marking."
            )
    described = replace(spec.description, security=replace(security, found=()))
    return replace(spec, description=described)


def _with_rsid(spec: Spec, conventions: Conventions) -> Spec:
    """Chooses the RSID: the caller's, else the XML's, else a new one if the file needs one."""
    if spec.record.rsid is not None:
        return spec
    replaces_record_uuid = spec.record.new_rsid and spec.record.bind
    if isinstance(spec.record.metadata, Document) and not replaces_record_uuid:
        record = read_record(spec.record.metadata.root())
        if record is not None and record.uuid is not None:
            return replace(spec, record=replace(spec.record, rsid=record.uuid))
    generated = isinstance(spec.record.metadata, Metadata)
    if conventions.always_rsid or generated or spec.record.bind or spec.record.new_rsid:
        return replace(spec, record=replace(spec.record, rsid=str(uuid.uuid4())))
    return spec


def _input_warnings(spec: Spec, coverage: Coverage | None) -> Iterator[Finding]:
    yield from (input_warning(*notice) for notice in spec.description.security.decision.notices)
    crs = spec.place.crs
    if spec.samples.heights is None and crs is not None and crs.vertical is not None:
        yield input_warning(
            "input.vertical-crs-unused",
            f"The CRS's vertical part ({crs.vertical.citation}) is not written for an image",
            "give the horizontal CRS alone, or "
            + worded("write heights with .elevation(heights)", Fix("give ", VERTICAL_CRS)),
        )
    if spec.samples.lossy and spec.encoding.method.startswith("jpeg"):
        yield input_warning(
            "input.lossy-again",
            "The source is lossily compressed already, and a second pass loses more",
            Fix("keep a GeoTIFF's own JPEG with ", REPAIR, ", or use ", COMPRESS("deflate")),
        )
    if _rsid_is_of_another_place(spec, coverage):
        yield input_warning(
            "input.rsid-reused",
            f"The RSID {spec.record.rsid} is that of a record about another place",
            Fix(
                "give this file its own with ",
                python_only(".identifier(rsid)"),
                ", or take the UUID out of the XML",
            ),
        )


def _rsid_is_of_another_place(spec: Spec, coverage: Coverage | None) -> bool:
    """Whether the file takes the UUID of the XML that it binds, which describes somewhere else."""
    document = spec.record.metadata
    if not (isinstance(document, Document) and spec.record.bind and coverage and coverage.extent):
        return False
    record = read_record(document.root())
    if record is None or record.uuid != spec.record.rsid or not record.boxes:
        return False
    return not any(boxes_agree(box, coverage.extent) for box in record.boxes)


def plan_sample_conversion(spec: Spec) -> SampleConversion:
    """Decides what is done to the values before they are stored."""
    _check_mask_fits(spec)
    samples, voids, tally = spec.samples, choose_void_storage(spec), PixelTally()
    heights, void_check = samples.heights, samples.void_check
    nodata = None if voids.nodata is None else stored_value(voids.nodata, spec.stored)
    quantise = None if samples.value_range is None else samples.value_range[1:]
    if heights is not None and heights.store_as is not None:
        quantise = heights.z_scale, heights.z_offset
    given_heights, stored_heights = _plan_height_checks(spec, nodata, tally.heights)
    return SampleConversion(
        stored=spec.stored,
        nodata=nodata,
        has_mask=voids.has_mask,
        quantise=quantise,
        clips=samples.value_range is not None,
        premultiply=samples.alpha == "straight",
        palette_size=None if samples.palette is None else len(samples.palette),
        measure=_needs_measuring(spec),
        voids_known=spec.pixels.masks_every_void or bool(void_check and void_check.knows_its_voids),
        colour=samples.colour,
        given_heights=given_heights,
        stored_heights=stored_heights,
        tally=tally,
    )


def _plan_height_checks(
    spec: Spec, nodata: float | None, survey: HeightSurvey
) -> tuple[HeightCheck | None, HeightCheck | None]:
    """The checks for undeclared voids, before heights are rounded and as they are stored."""
    heights = spec.samples.heights
    if heights is None:
        return None, None
    on_earth = is_earth_datum(spec.vertical)
    stored = HeightCheck(heights.z_scale, heights.z_offset, on_earth, nodata)
    if spec.samples.void_check is not None:  # a conversion surveys each source as it is read
        return None, stored
    if heights.store_as is None:
        return None, replace(stored, survey=survey)
    return HeightCheck(1, 0, on_earth, nodata, survey), stored


def _check_mask_fits(spec: Spec) -> None:
    source, mask = spec.pixels, spec.voids.mask
    if mask is None:
        return
    if (mask.height, mask.width) != (source.height, source.width):
        raise InputError(
            f"The mask has shape {(mask.height, mask.width)}, but the pixels "
            f"{(source.height, source.width)}; give one value for each pixel."
        )
    if mask.streamed and not source.streamed:
        raise InputError("The mask is Streamed, but the pixels are not; give the mask as an array.")


def _needs_measuring(spec: Spec) -> bool:
    """Whether a tag or the record holds the range or the count of the valid samples."""
    generates_record = isinstance(spec.record.metadata, Metadata)
    describes_heights = generates_record and spec.samples.heights is not None
    return spec.encoding.statistics or describes_heights or spec.record.amend is not None


def plan_storages(
    spec: Spec, conversion: SampleConversion, conventions: Conventions
) -> tuple[Storage, ...]:
    """Chooses the layout and codec of the image, and then of its mask if it has one."""
    encoding = spec.encoding
    compression = COMPRESSION_METHODS[encoding.method]
    jpeg = compression is Compression.JPEG
    layout = _choose_layout(spec, conversion, conventions, jpeg)
    ycbcr = encoding.method == "jpeg" and layout.samples == 3
    storages = [Storage(layout, Codec(compression, encoding.level, encoding.quality, ycbcr))]
    if conversion.has_mask:
        mask_codec = Codec(Compression.DEFLATE if jpeg else compression, encoding.level)
        storages.append(Storage(replace(layout, samples=1, bits=1, planar=False), mask_codec))
    count = sum(storage.layout.count for storage in storages)
    # An uncompressed image that is too large is left for the rule on size to refuse.
    if count > MAX_SEGMENTS and not (storages[0].raw and layout.raw_bytes > MAX_FILE_SIZE):
        raise InputError(
            Fix(
                f"The image would have {count:,} {layout.noun}s, over the limit of "
                f"{MAX_SEGMENTS:,}; use larger ones with ",
                TILES if layout.tiled else STRIPS,
                ".",
            )
        )
    return tuple(storages)


def _choose_layout(
    spec: Spec, conversion: SampleConversion, conventions: Conventions, jpeg: bool
) -> Layout:
    source, encoding = spec.pixels, spec.encoding
    planar = source.bands > 1 and bool(encoding.planar)
    if jpeg and source.bands > 3:
        if encoding.planar is False:
            raise InputError(
                f"JPEG stores {source.bands} bands only as planes; leave out planar=False."
            )
        planar = True
    bits = 1 if conversion.stored.kind == "b" else conversion.stored.itemsize * 8
    limit = conventions.tiles_above
    large = limit is not None and max(source.height, source.width) > limit
    tiled = encoding.layout == "tiles" or (encoding.layout is None and large)
    shape = encoding.tile_shape if tiled else (source.height, source.width)
    layout = Layout(source.height, source.width, source.bands, bits, planar, tiled, *shape)
    if tiled:
        return layout
    rows = encoding.strip_rows or _default_strip_rows(layout, conventions.strip_bytes, jpeg)
    return replace(layout, segment_height=min(rows, source.height))


def _default_strip_rows(layout: Layout, strip_bytes: int | None, jpeg: bool) -> int:
    if strip_bytes is None:
        return layout.height
    step = 16 if jpeg else 1
    return max(1, strip_bytes // (layout.row_bytes * step)) * step
