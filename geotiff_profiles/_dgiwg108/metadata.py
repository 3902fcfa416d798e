"""DGIWG-108 on the XML that goes with an image."""

from collections.abc import Iterator

from .._conformance.attachments import attachments, embedded, records, sidecar
from .._conformance.image import Image, coverage_of
from .._conformance.rule import Problem, rule
from .._geo import epsg
from .._iso.record import same_place
from .._tiff.tags import FieldType, Tag

_FEW_POINTS = 3  # along an edge; a quick look that nearly always settles it
_IN_STEP = "correct the XML, or have it generated with .metadata(gp.Metadata(...))"


@rule("dgiwg108.xml", clause="DGIWG-108 §8")
def well_formed(image: Image) -> Iterator[Problem]:
    """Metadata is well-formed XML, and UTF-8 when embedded."""
    for item in attachments(image):
        if item.fault:
            yield Problem(item.fault, "mend the XML")
    data = image.tags.data(Tag.GEO_METADATA)
    if not data.isascii() and data.decode("utf-8", "ignore").encode() != data:
        yield Problem("GEO_METADATA is not in UTF-8", "encode it as UTF-8")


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
                "give an ISO record, or have one generated with .metadata(gp.Metadata(...))",
            )


@rule("dgiwg108.stale-sidecar", clause="DGIWG-108 §13.15", severity="warning")
def stale_sidecar(image: Image) -> Iterator[Problem]:
    """A record beside a file that embeds its own has the same identifier and marking."""
    if not embedded(image) or not records(image):
        return
    beside, own = sidecar(image), records(image)[0]
    other = beside and beside.record
    if other and (
        (other.uuid and not own.binds(other.uuid))
        or (other.marking and other.marking != own.marking)
    ):
        yield Problem(
            "The XML beside the file has another identifier or marking than the embedded record",
            "remove or rename it, since receivers will take it for this file's",
        )


@rule("dgiwg108.xml-consistency", clause="DGIWG-108 §8", severity="warning")
def consistency(image: Image) -> Iterator[Problem]:
    """The record's RSID, CRS, extent and size agree with the tags, which prevail."""
    coverage = coverage_of(image) if records(image) else None
    if coverage is None:
        return
    for record in records(image):
        if coverage.rsid and record.uuid and not record.binds(coverage.rsid):
            yield Problem(
                f"The XML identifies {record.uuid}, but TIFF_RSID is {coverage.rsid[:80]!r}",
                "write this file's RSID into a copy of it with bind=True",
            )
        stated = [known for known in map(epsg.lookup, record.epsg_codes[:16]) if known]
        codes = {known.code for known in stated if known.kind in ("geographic", "projected")}
        if codes and coverage.crs.code not in codes:
            yield Problem(
                f"The XML gives EPSG:{min(codes)}, but the file is in EPSG:{coverage.crs.code}",
                _IN_STEP,
            )
        rough = coverage.crs.extent(coverage.box, _FEW_POINTS) if record.boxes else None
        agrees = rough is None or any(same_place(box, rough) for box in record.boxes)
        extent = None if agrees else coverage.extent
        if extent and not any(same_place(box, extent) for box in record.boxes):
            yield Problem(
                f"The XML's extent is {record.boxes[0]}, but the file's is {extent}",
                "write this file's extent into a copy of it with bind=True",
            )
        for axis, size in dict.fromkeys(record.sizes):
            actual = image.height if axis == "rows" else image.width
            if size != actual:
                yield Problem(f"The XML gives {size} {axis}, but the file has {actual}", _IN_STEP)


RULES = (well_formed, xml_type, iso_record, stale_sidecar, consistency)
