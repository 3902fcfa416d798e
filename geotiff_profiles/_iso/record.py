"""Reads the facts that the profiles care about from an ISO 19139 or ISO 19115-3 record."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from .._geo.epsg import longitude_span
from .._geo.grid import Box
from .._marking.containers import CONSTRAINTS, is_record, record_marking
from .._marking.marking import Marking
from .._xml.documents import (
    Element,
    code_of,
    content,
    find,
    find_all,
    local_name,
    namespace,
    text_at,
)
from .._xml.nodes import XLINK

GMD = "http://www.isotc211.org/2005/gmd"
GMI = "http://standards.iso.org/iso/19115/-2/gmi/1.0"
ISO_19115_3 = "http://standards.iso.org/iso/19115/-3/"
_ISO_19139 = (GMD, GMI, "http://www.isotc211.org/2005/gmi")

BOX_SIDES = ("westBoundLongitude", "eastBoundLongitude", "southBoundLatitude", "northBoundLatitude")
BOXES = "identificationInfo/*/extent/*/geographicElement/EX_GeographicBoundingBox"
CITATION = "identificationInfo/*/citation/*"
IDENTIFIERS = f"{CITATION}/identifier/*/code"
_UUID = re.compile(r"(?:urn:uuid:)?([0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12})", re.I)
EPSG_CODE = re.compile(r"EPSG(?:/[\d.]+/|:[\d.]*:|\.xml#|[: ]+)(\d{4,5})\b", re.I | re.ASCII)
_AXES = {"row": "rows", "line": "rows", "column": "columns", "sample": "columns"}


@dataclass(frozen=True)
class IsoRecord:
    """What an ISO record says about its resource, which is the data that it describes."""

    identifiers: tuple[str, ...]
    """The identifiers in the citation of the resource."""
    marking: Marking | None
    """The marking of the resource, not of the record. Its level is None if not understood."""
    marking_conflict: str | None
    """How a classification code contradicts its own text, if it does."""
    constraints_text: str
    """Every word of the resource's constraints, in which a releasability may be stated."""
    has_legal_constraints: bool
    claims_copyright: bool
    epsg_codes: tuple[int, ...]
    boxes: tuple[Box, ...]
    sizes: tuple[tuple[str, int], ...]
    """Pairs of "rows" or "columns" and a count."""
    root: Element = field(compare=False, repr=False)
    """The whole record, for the facts that only some rules need."""

    @property
    def uuid(self) -> str | None:
        """The first identifier that is a UUID, if there is one."""
        return next(filter(None, map(uuid_in, self.identifiers)), None)

    def binds(self, rsid: str) -> bool:
        """Whether the record cites this RSID, and so belongs to that file."""
        return identifier_key(rsid) in map(identifier_key, self.identifiers)


def is_iso_record(root: Element) -> bool:
    """Whether a document is a record of ISO 19139 or ISO 19115-3."""
    in_iso_namespace = namespace(root) in _ISO_19139 or namespace(root).startswith(ISO_19115_3)
    return in_iso_namespace and is_record(root)


def read_record(root: Element) -> IsoRecord | None:
    """Read a record. Return None if the document is not an ISO record."""
    if not is_iso_record(root):
        return None
    constraints = find_all(root, CONSTRAINTS)
    legal = [item for item in constraints if local_name(item) == "MD_LegalConstraints"]
    restrictions = [code for item in legal for code in item.iter("{*}MD_RestrictionCode")]
    marking, conflict = record_marking(root)
    return IsoRecord(
        identifiers=tuple(text for code in find_all(root, IDENTIFIERS) for text in texts_of(code)),
        marking=marking,
        marking_conflict=conflict,
        constraints_text=" ".join(
            str(text) for item in constraints for text in item.xpath(".//text()|.//@codeListValue")
        ),
        has_legal_constraints=bool(legal),
        claims_copyright=any(code_of(code) == "copyright" for code in restrictions),
        epsg_codes=tuple(_epsg_codes(root)),
        boxes=tuple(filter(None, map(_read_box, find_all(root, BOXES)))),
        sizes=tuple((axis, int(content(size))) for axis, size in size_elements(root)),
        root=root,
    )


def uuid_in(identifier: str) -> str | None:
    """The UUID that an identifier spells, with or without "urn:uuid:". None if it is no UUID."""
    match = _UUID.fullmatch(identifier.strip())
    return match[1] if match else None


def identifier_key(identifier: str) -> str:
    """Reduce an identifier to a form that is equal for all its spellings."""
    return identifier.strip().lower().removeprefix("urn:uuid:")


def boxes_agree(stated: Box, actual: Box) -> bool:
    """Whether a record's box agrees with the file's.

    This allows for rounding, and for a sheet's neat line lying inside its raster.
    """
    slack = max(0.1, max(longitude_span(actual), actual.north - actual.south) / 4)
    gaps = [abs((a - b + 180) % 360 - 180) for a, b in zip(stated, actual, strict=True)]
    crosses = stated.west > stated.east or actual.west > actual.east
    return max(gaps) <= slack and (crosses or stated.meets(actual, 0.01))


def texts_of(holder: Element) -> list[str]:
    """The text of a CharacterString, or the text and the link of an Anchor."""
    value = find(holder, "*")
    if value is None:
        return []
    return [text for text in (content(value), value.get(f"{{{XLINK}}}href", "").strip()) if text]


def _epsg_codes(root: Element) -> Iterator[int]:
    for identifier in find_all(root, "referenceSystemInfo/*/referenceSystemIdentifier/*"):
        space = text_at(identifier, "codeSpace")
        for code in find_all(identifier, "code"):
            for value in texts_of(code):
                if match := EPSG_CODE.search(value) or EPSG_CODE.fullmatch(f"{space}:{value}"):
                    yield int(match[1])


def _read_box(element: Element) -> Box | None:
    try:
        west, east, south, north = (float(text_at(element, side)) for side in BOX_SIDES)
    except ValueError:
        return None
    return Box(west, south, east, north) if math.isfinite(west + east + south + north) else None


def size_elements(root: Element) -> Iterator[tuple[str, Element]]:
    """Pairs of "rows" or "columns" and the element that holds their count."""
    for dimension in find_all(root, "spatialRepresentationInfo/*/axisDimensionProperties/*"):
        axis = _AXES.get(code_of(find(dimension, "dimensionName/*")))
        size = find(dimension, "dimensionSize/*")
        if axis and size is not None and re.fullmatch(r"[0-9]{1,12}", content(size)):
            yield axis, size
