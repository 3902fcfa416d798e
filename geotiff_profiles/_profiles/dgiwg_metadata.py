"""DGIWG-108 on the XML that goes with an image, and on its security marking."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from .._conformance.image import Image, coverage_of, fact
from .._conformance.rule import Problem, rule
from .._errors import InputError
from .._geo import epsg
from .._metadata import xml
from .._metadata.iso_read import IsoRecord, read_record, same_place
from .._metadata.security import Marking, levels_in, mentions, rank, words
from .._tiff.tags import FieldType, Tag

_MOST_DOCUMENTS = 16
_FEW_POINTS = 3  # along an edge; a quick look that nearly always settles it
_IN_STEP = "correct the XML, or have it generated with .metadata(gp.Metadata(...))"


@dataclass(frozen=True)
class Attachment:
    """One XML document, embedded or beside the file."""

    place: str
    record: IsoRecord | None = None
    root_name: str = ""
    fault: str | None = None


def _attachment(data: bytes, place: str) -> Attachment:
    try:
        _, root = xml.load_with_root(data, place)
    except InputError as error:
        return Attachment(place, fault=str(error))
    return Attachment(place, read_record(root), xml.local_name(root))


@fact
def _embedded(image: Image) -> list[Attachment]:
    if Tag.GEO_METADATA not in image.tags:
        return []
    fields = [e.values for e in image.tags if e.tag == Tag.GEO_METADATA][:_MOST_DOCUMENTS]
    return [_attachment(data, "The embedded XML") for data in fields if isinstance(data, bytes)]


@fact
def _sidecar(image: Image) -> Attachment | None:
    data = image.file.sidecar(".xml")
    return None if data is None else _attachment(data, "The XML beside the file")


def attachments(image: Image) -> list[Attachment]:
    """Embedded XML prevails: a sidecar is the file's metadata only when there is none."""
    return _embedded(image) or ([sidecar] if (sidecar := _sidecar(image)) else [])


def records(image: Image) -> list[IsoRecord]:
    return [item.record for item in attachments(image) if item.record is not None]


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
    if not _embedded(image) or not records(image):
        return
    sidecar, own = _sidecar(image), records(image)[0]
    other = sidecar and sidecar.record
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


@rule("dgiwg108.security-marking", clause="DGIWG-108 §13.3")
def security_marking(image: Image) -> Iterator[Problem]:
    """Classified data carries one marking, the same in ImageDescription and in the XML."""
    levels = levels_in(image.description)
    marking = Marking.read(image.description) if levels else None
    if marking is not None and rank(levels[0]) < rank(marking.level):
        yield Problem(
            f"ImageDescription is marked {words(levels[0])}, but also says {words(marking.level)}",
            "mark the file at its highest level, and keep other levels out of the description",
        )
    marked = [record for record in records(image) if record.marking] or records(image)[:1]
    for record in marked:
        if record.marking_conflict:
            yield Problem(
                f"The XML's classification has {record.marking_conflict}", "make the two agree"
            )
        else:
            yield from _compare_markings(image.description, marking, record)


def _compare_markings(
    description: str, tag: Marking | None, record: IsoRecord
) -> Iterator[Problem]:
    stated = record.marking
    add = "give the marking through .security(...), and let it into given XML with bind=True"
    if stated is None:
        if tag is not None and rank(tag.level):
            yield Problem(f"The file is marked {words(tag.level)}, but its XML is not", add)
    elif tag is None:
        unmarked = stated.level != "unclassified" and words(stated.level) not in description
        if unmarked or stated.releasable_to:
            yield Problem(
                f"The XML is marked {stated.text!r}, but ImageDescription has no marking",
                f"mark the file with {_security_call(stated)}",
            )
        return
    elif _contradicts(description, tag, stated):
        yield Problem(
            f"ImageDescription is marked {tag.text[:200]!r}, but the XML {stated.text[:200]!r}",
            f"correct the XML, or mark the file with {_security_call(stated)}",
        )
        return
    if tag is not None and (stated is not None or not rank(tag.level)):
        absent = [p for p in tag.releasable_to[:256] if not mentions(record.constraints_text, p)]
        if absent:
            yield Problem(
                f"The file is releasable to {', '.join(absent)[:200]}, but its XML does not say so",
                _IN_STEP if stated and stated.releasable_to else add,
            )


def _contradicts(description: str, tag: Marking, stated: Marking) -> bool:
    level_is_there = stated.level in levels_in(description) or words(stated.level) in description
    if rank(tag.level) != rank(stated.level) or not (
        level_is_there or stated.level == "unclassified"
    ):
        return True
    # Only codes can be compared: "NATO" and the organisation's full name are the same system.
    coded = tag.system and stated.system and re.fullmatch("[A-Z]{2,8}", stated.system)
    if coded and tag.system != stated.system and not mentions(tag.text, stated.system or ""):
        return True
    return not all(mentions(description, party) for party in stated.releasable_to[:256])


def _security_call(marking: Marking) -> str:
    system = f", system={marking.system!r}" if marking.system else ""
    parties = f", releasable_to={list(marking.releasable_to)}" if marking.releasable_to else ""
    return f".security({marking.level!r}{system}{parties})"


RULES = (well_formed, xml_type, iso_record, stale_sidecar, consistency, security_marking)
