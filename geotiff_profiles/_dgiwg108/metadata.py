"""DGIWG-108 on the XML that goes with an image."""

from collections.abc import Iterator

from .._conformance.attachments import attachments, embedded, records, sidecar
from .._conformance.image import Image, coverage_of
from .._conformance.rule import Problem, rule
from .._iso import contents
from .._iso.mandatory import missing_elements
from .._tiff.tags import FieldType, Tag

_GENERATE = "have the record generated with .metadata(gp.Metadata(...))"


def _is_a_stand_in(image: Image) -> bool:
    """No record can be generated for a file without a place, and other rules say why."""
    return image.file.planned and coverage_of(image) is None


@rule("dgiwg108.xml", clause="DGIWG-108 §8")
def well_formed(image: Image) -> Iterator[Problem]:
    """Metadata is well-formed XML, and UTF-8 when embedded."""
    for item in attachments(image):
        if item.fault:
            yield Problem(item.fault, "mend the XML")
    if image.tags.data(Tag.GEO_METADATA) and not embedded(image):
        yield Problem("GEO_METADATA holds no document", "embed the XML, or leave the tag out")
    fields = (entry.values for entry in image.tags if entry.tag == Tag.GEO_METADATA)
    if not all(_is_utf8(data) for data in fields if isinstance(data, bytes)):
        yield Problem("GEO_METADATA is not in UTF-8", "encode it as UTF-8")


def _is_utf8(data: bytes) -> bool:
    wide = data.startswith((b"<\0", b"\0<"))
    return not wide and (data.isascii() or data.decode("utf-8", "ignore").encode() == data)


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


@rule("dgiwg108.xml-incomplete", clause="DGIWG-108 §8", severity="warning")
def complete(image: Image) -> Iterator[Problem]:
    """An ISO record has the elements that ISO makes mandatory."""
    for item in () if _is_a_stand_in(image) else attachments(image):
        if item.record and (missing := list(dict.fromkeys(missing_elements(item.record.root)))):
            yield Problem(
                f"{item.place} lacks {', '.join(missing[:12])}, which ISO makes mandatory",
                f"fill each in, or give it a gco:nilReason, or {_GENERATE}",
            )


@rule("dgiwg108.band-order", clause="DGIWG-108 §13.10", severity="warning")
def band_order(image: Image) -> Iterator[Problem]:
    """With four bands or more, a record describes each of them in turn."""
    count = image.samples - image.has_opacity
    if not 4 <= count <= 8 or _is_a_stand_in(image):
        return
    lists = (bands for record in records(image) for bands in contents.band_lists(record.root))
    described = max((sum(map(contents.is_described, bands[:count])) for bands in lists), default=0)
    if described < count:
        found = f"its XML describes {described or 'none'}" if records(image) else "no ISO record"
        yield Problem(
            f"The image has {count} bands and {found}, so their order is unknown",
            "name each, as in .metadata(gp.Metadata(..., band_descriptions=['blue', ...]))",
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


RULES = (well_formed, xml_type, iso_record, complete, band_order, stale_sidecar)
