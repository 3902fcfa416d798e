"""DGIWG-108's rules on the XML that is embedded in an image or lies beside it.

The first rules judge the XML by itself. The later ones compare its ISO record with the tags.
Security markings have rules of their own, in `marking.py`.
"""

from collections.abc import Iterator

from .._conformance.attachments import attachments, embedded_attachments, records, sidecar
from .._conformance.image import Image, coverage_of, strings_of
from .._conformance.rule import Problem, rule
from .._fixes import Fix, worded
from .._geo import epsg
from .._iso import contents
from .._iso.coverage import Coverage
from .._iso.mandatory import missing_elements
from .._iso.record import IsoRecord, boxes_agree
from .._iso.values import bad_values
from .._options import BAND_DESCRIPTIONS, BIND, COPYRIGHT, HAVE_IT_GENERATED, RECORD_FLAGS
from .._pixels.nodata import number_text
from .._tiff.tags import FieldType, Tag

CORRECT_OR_GENERATE = Fix("correct the XML, or have it ", HAVE_IT_GENERATED)
_GENERATE = Fix("have the record ", HAVE_IT_GENERATED)
_DESCRIBE_BANDS_FLAGS = Fix(", as in ", BAND_DESCRIPTIONS("blue,..."), " with ", RECORD_FLAGS)
_DESCRIBE_BANDS = "name each" + worded(
    ", as in .metadata(gp.Metadata(..., band_descriptions=['blue', ...]))",
    " in the record, as the repair command can",
    convert=_DESCRIBE_BANDS_FLAGS,
    repair=_DESCRIBE_BANDS_FLAGS,
)
_FEW_POINTS = 3  # along an edge; a quick look that nearly always settles it

_Difference = tuple[str, str]
"""What the record gives, and what the file has instead, as two parts of a sentence."""


@rule("dgiwg108.xml", clause="DGIWG-108 §8")
def well_formed(image: Image) -> Iterator[Problem]:
    """Metadata is well-formed XML, and UTF-8 when embedded."""
    for item in attachments(image):
        if item.fault:
            yield Problem(item.fault, "correct the XML")
    if image.tags.data(Tag.GEO_METADATA) and not embedded_attachments(image):
        yield Problem("GEO_METADATA holds no document", "embed the XML, or leave the tag out")
    fields = (entry.values for entry in image.tags if entry.tag == Tag.GEO_METADATA)
    if not all(_is_utf8(data) for data in fields if isinstance(data, bytes)):
        yield Problem("GEO_METADATA is not in UTF-8", "encode it as UTF-8")


def _is_utf8(data: bytes) -> bool:
    is_utf16 = data.startswith((b"<\0", b"\0<"))
    return not is_utf16 and (data.isascii() or data.decode("utf-8", "ignore").encode() == data)


@rule("dgiwg108.xml-type", clause="DGIWG-108 §8", severity="warning")
def xml_type(image: Image) -> Iterator[Problem]:
    """GEO_METADATA has type BYTE; ASCII is edition 2.1's."""
    entry = image.tags.get(Tag.GEO_METADATA)
    if entry is not None and entry.type == FieldType.ASCII:
        yield Problem("GEO_METADATA has type ASCII, as before edition 2.2", "write it as BYTE")


@rule("dgiwg108.xml-not-iso", clause="DGIWG-108 §8", severity="warning")
def iso_record(image: Image) -> Iterator[Problem]:
    """Metadata is ISO 19139 or ISO 19115-3; in any other, markings cannot be checked."""
    for item in attachments(image):
        if item.record is None and not item.fault:
            yield Problem(
                f"{item.place} has the root {item.root_name[:60]!r}, so it is not an ISO 19139 or "
                "19115-3 record, and was not compared with the tags",
                "give an ISO record, or have one " + HAVE_IT_GENERATED,
            )


@rule("dgiwg108.xml-incomplete", clause="DGIWG-108 §8", severity="warning")
def complete(image: Image) -> Iterator[Problem]:
    """An ISO record has the elements that ISO makes mandatory."""
    for item in attachments(image):
        if item.record is None or _awaits_its_record(image):
            continue
        if missing := list(dict.fromkeys(missing_elements(item.record.root))):
            yield Problem(
                f"{item.place} lacks {', '.join(missing[:12])}, which ISO makes mandatory",
                "fill each in, or give it a gco:nilReason, or " + _GENERATE,
            )


@rule("dgiwg108.xml-values", clause="DGIWG-108 §8", severity="warning")
def valid_values(image: Image) -> Iterator[Problem]:
    """The dates, numbers and codes of an ISO record are ones that ISO allows."""
    for item in attachments(image):
        if item.record is None:
            continue
        for name, text, expected in dict.fromkeys(bad_values(item.record.root)):
            yield Problem(
                f"{item.place} gives {name} as {text[:80]!r}, but it must be {expected}",
                CORRECT_OR_GENERATE,
            )


def _awaits_its_record(image: Image) -> bool:
    """Whether a planned file has no place, so no record can be generated. Other rules say why."""
    return image.file.planned and coverage_of(image) is None


@rule("dgiwg108.band-order", clause="DGIWG-108 §13.10", severity="warning")
def band_order(image: Image) -> Iterator[Problem]:
    """With four bands or more, a record describes each of them in turn."""
    count = image.samples - image.has_opacity
    if not 4 <= count <= 8 or _awaits_its_record(image):
        return
    described = 0
    for record in records(image):
        for bands in contents.band_lists(record.root):
            described = max(described, sum(map(contents.is_described, bands[:count])))
    if described < count:
        lack = f"its XML describes {described or 'none'}" if records(image) else "no ISO record"
        yield Problem(
            f"The image has {count} bands and {lack}, so their order is unknown",
            _DESCRIBE_BANDS,
        )


@rule("dgiwg108.stale-sidecar", clause="DGIWG-108 §13.15", severity="warning")
def stale_sidecar(image: Image) -> Iterator[Problem]:
    """A record beside a file is that file's: it agrees with its RSID and any embedded record."""
    beside = sidecar(image)
    if beside is None or beside.record is None or not records(image):
        return
    if not embedded_attachments(image):
        # With an RSID, other rules compare the two. A file that was bound to a record has one.
        if beside.record.uuid and Tag.TIFF_RSID not in image.tags:
            yield Problem(
                f"The XML beside the file is about the resource {beside.record.uuid}, but the "
                "file has no RSID, so it may be the record of another",
                "remove or rename it if so; else bind the file to it",
            )
        return
    inner, outer = records(image)[0], beside.record
    identifier_differs = outer.uuid and not inner.binds(outer.uuid)
    marking_differs = outer.marking and outer.marking != inner.marking
    if identifier_differs or marking_differs:
        yield Problem(
            "The XML beside the file has another identifier or marking than the embedded record",
            "remove or rename it, since receivers will take it for this file's",
        )


@rule("dgiwg108.xml-consistency", clause="DGIWG-108 §8, §13.7", severity="warning")
def consistency(image: Image) -> Iterator[Problem]:
    """The record's RSID, CRSs, extent, grid, void value and dates agree with the tags."""
    coverage = coverage_of(image) if records(image) else None
    if coverage is None:
        return
    rsids = strings_of(image, Tag.TIFF_RSID)
    for record in records(image):
        if rsids and record.uuid and not any(map(record.binds, rsids)):
            yield Problem(
                f"The XML identifies {record.uuid}, but TIFF_RSID is {rsids[0][:80]!r}",
                "write this file's RSID into a copy of it with " + BIND,
            )
        yield from _check_extent(record, coverage)
        for stated, actual in (
            *_crs_differences(record, coverage),
            *_grid_differences(record, coverage),
            *_sample_differences(record, coverage, masked=image.mask is not None),
            *_date_differences(record, coverage),
        ):
            yield Problem(f"The XML gives {stated}, but {actual}", CORRECT_OR_GENERATE)


def _check_extent(record: IsoRecord, file: Coverage) -> Iterator[Problem]:
    if not record.boxes:
        return
    rough = file.crs.extent(file.box, _FEW_POINTS)
    if rough is None or any(boxes_agree(box, rough) for box in record.boxes):
        return
    extent = file.extent
    if extent and not any(boxes_agree(box, extent) for box in record.boxes):
        yield Problem(
            f"The XML's extent is {record.boxes[0]}, but the file's is {extent}",
            "write this file's extent into a copy of it with " + BIND,
        )


def _crs_differences(record: IsoRecord, file: Coverage) -> Iterator[_Difference]:
    stated = [crs for crs in map(epsg.lookup, record.epsg_codes[:16]) if crs]
    horizontal = {crs.code for crs in stated if crs.kind in ("geographic", "projected")}
    if horizontal and file.crs.code not in horizontal:
        yield f"EPSG:{min(horizontal)}", f"the file is in EPSG:{file.crs.code}"
    vertical = {crs.code for crs in stated if crs.kind in ("Vertical CRS", "Geographic 3D CRS")}
    actual = file.vertical.epsg if file.vertical else None
    if vertical and actual and actual not in vertical:
        yield f"heights in EPSG:{min(vertical)}", f"the file's are in EPSG:{actual}"


def _grid_differences(record: IsoRecord, file: Coverage) -> Iterator[_Difference]:
    for axis, size in dict.fromkeys(record.sizes):
        actual_size = file.height if axis == "rows" else file.width
        if size != actual_size:
            yield f"{size} {axis}", f"the file has {actual_size}"
    geometry = "point" if file.grid.posts else "area"
    stated = contents.cell_geometries(record.root)
    if stated and geometry not in stated:
        yield f"the cell geometry {min(stated)!r}", f"the file is PixelIs{geometry.title()}"


def _sample_differences(
    record: IsoRecord, file: Coverage, *, masked: bool
) -> Iterator[_Difference]:
    bands = min(map(len, contents.band_lists(record.root)), default=0)
    if bands > file.bands:
        yield f"{bands} bands", f"the file has {file.bands}"
    bits = min(contents.bits_per_value(record.root), default=0)
    if bits > file.bits:  # fewer bits may be in use than are stored
        yield f"{bits} bits a value", f"the file has {file.bits}"
    voids = contents.values_of(contents.void_cells(record.root))
    only_masked = masked and file.nodata is None
    if voids and not any(map(file.is_nodata, voids)) and not only_masked:
        nodata = "missing" if file.nodata is None else number_text(file.nodata)
        yield f"the void value {number_text(voids[0])}", f"GDAL_NODATA is {nodata}"


def _date_differences(record: IsoRecord, file: Coverage) -> Iterator[_Difference]:
    if file.collected is None:
        return
    period = contents.collection_period(record.root)
    if period is None:
        return
    first, last = period
    day = file.collected.date()
    if max((first - day).days, (day - last).days) > 1:  # the record's days may be local ones
        yield f"data of {first} to {last}", f"DateTime is on {day}"


@rule("dgiwg108.copyright", clause="DGIWG-108 §13.4", severity="warning")
def copyright_in_both(image: Image) -> Iterator[Problem]:
    """A copyright is both in the Copyright tag and in the record."""
    iso_records = records(image)
    if not _has_copyright_tag(image):
        yield from check_copyright_is_tagged(image)
    elif (
        iso_records
        and coverage_of(image)
        and not any(record.has_legal_constraints for record in iso_records)
    ):
        yield Problem(
            "The XML has no legal constraint for the Copyright tag",
            "have it added to a copy of the XML with " + BIND,
        )


def check_copyright_is_tagged(image: Image) -> Iterator[Problem]:
    """Reports a copyright that only the XML claims. ESM makes this half of the rule an error."""
    if not _has_copyright_tag(image) and any(record.claims_copyright for record in records(image)):
        yield Problem(
            "The XML claims a copyright, but no Copyright tag states it",
            Fix("give the whole notice with ", COPYRIGHT),
        )


def _has_copyright_tag(image: Image) -> bool:
    return bool(strings_of(image, Tag.COPYRIGHT))


@rule("dgiwg108.use-limits", clause="DGIWG-108 §13.4, Table 1", severity="warning")
def use_limits(image: Image) -> Iterator[Problem]:
    """Data whose record restricts its use has a Copyright tag."""
    if _has_copyright_tag(image) or any(record.claims_copyright for record in records(image)):
        return
    limits = [limit for record in records(image) for limit in contents.use_limits(record.root)]
    if limits:
        yield Problem(
            f"The XML restricts the data's use ({limits[0][:80]!r}), but no Copyright tag says so",
            Fix("state the restriction, and who claims it, with ", COPYRIGHT),
        )


RULES = (
    well_formed,
    xml_type,
    iso_record,
    complete,
    valid_values,
    band_order,
    stale_sidecar,
    consistency,
    copyright_in_both,
    use_limits,
)
