"""Reads what an ISO record says of its raster: title, place, bands, cells, dates and limits of use.

Only some rules need these facts, so they are read on demand and are not part of `IsoRecord`.
`root` is always the root element of the record.
"""

import re
from collections.abc import Iterator
from datetime import date

from .._pixels.nodata import parse_nodata
from .._xml.documents import Element, code_of, content, find, find_all, local_name
from .record import CITATION, IsoRecord, texts_of, uuid_in

QUALITY_CONTENT = "qualityInformation"
"""The content type of a quality mask."""
_BANDS = ("{*}MD_Band", "{*}MI_Band", "{*}MD_RangeDimension", "{*}MD_SampleDimension")
_BAND_NAMES = ("{*}descriptor", "{*}description", "{*}name")
_WAVELENGTHS = ("{*}peakResponse", "{*}boundMin", "{*}boundMax")
_NAMES_A_VOID = re.compile(r"no[\W_]?(value|data)|void|null|\bnil|\bfill|missing|padding", re.I)
_NO_LIMIT = re.compile(
    r"none|n/?a|unknown|(licence)?unrestricted|otherRestrictions|public domain"
    r"|no (known )?((use|access) )?(limit|restriction|condition|constraint).{0,40}",
    re.I,
)
_LIMITS = ("{*}useLimitation", "{*}accessConstraints", "{*}useConstraints", "{*}otherConstraints")
_TIMES = ("{*}timePosition", "{*}beginPosition", "{*}endPosition")
_ASSOCIATED_IDENTIFIERS = (
    "identificationInfo/*/aggregationInfo/*/aggregateDataSetIdentifier/*/code",
    "identificationInfo/*/aggregationInfo/*/aggregateDataSetName/*/identifier/*/code",
    "identificationInfo/*/associatedResource/*/name/*/identifier/*/code",
)


def title(root: Element) -> str:
    """The title of the resource on one line, without any translations. It may be empty."""
    value = find(root, f"{CITATION}/title/*")
    if value is not None and local_name(value) == "PT_FreeText":
        value = find(value, "textGroup/*")
    return " ".join(content(value).split())


def states_an_extent(record: IsoRecord) -> bool:
    """Whether the record places the data: by a box, a polygon or the name of a place."""
    others = ("{*}EX_BoundingPolygon", "{*}EX_GeographicDescription")
    places = _iter_section(record.root, "identificationInfo", *others)
    return bool(record.boxes) or any(map(content, places))


def states_a_crs(root: Element) -> bool:
    """Whether the record names a reference system, in words or by a link."""
    codes = find_all(root, "referenceSystemInfo/*/referenceSystemIdentifier/*/code")
    links = "*[local-name()='referenceSystemInfo']//@*[local-name()='href']"
    return any(map(texts_of, codes)) or bool(root.xpath(links))


def is_a_quality_mask(record: IsoRecord) -> bool:
    """Whether the record has quality information as its content, and names another file's UUID."""
    kinds = _iter_section(record.root, "contentInfo", "{*}MD_CoverageContentTypeCode")
    if QUALITY_CONTENT not in map(code_of, kinds):
        return False
    codes = (code for path in _ASSOCIATED_IDENTIFIERS for code in find_all(record.root, path))
    return any(
        uuid_in(text) and not record.binds(text) for code in codes for text in texts_of(code)
    )


def band_lists(root: Element) -> list[list[Element]]:
    """One list of bands for each coverage that has any. A quality layer may have its own."""
    lists = (list(holder.iter(*_BANDS)) for holder in root.iterchildren("{*}contentInfo"))
    return [bands for bands in lists if bands]


def is_described(band: Element) -> bool:
    """Whether a band is described by more than its number: in words, or by its wavelengths."""
    if any(map(content, band.iterchildren(*_BAND_NAMES, *_WAVELENGTHS))):
        return True
    label = content(find(band, "sequenceIdentifier/*/aName"))
    if re.search(r"[^\W\d_]", re.sub(r"(?i)band|channel", "", label)):
        return True
    # In ISO 19139 a band's least and greatest value are wavelengths, and come with their unit.
    return find(band, "minValue") is not None and find(band, "units") is not None


def bits_per_value(root: Element) -> list[int]:
    """Every bit depth that the record states for a band."""
    texts = map(content, _iter_section(root, "contentInfo", "{*}bitsPerValue"))
    return [int(text) for text in texts if re.fullmatch(r"[0-9]{1,3}", text)]


def special_cells(root: Element) -> list[Element]:
    """The descriptions of stored values that have a meaning of their own."""
    return list(_iter_section(root, "contentInfo", "{*}MI_RangeElementDescription"))


def void_cells(root: Element) -> list[Element]:
    """The special cells whose name or definition says that they are nodata."""
    return [cell for cell in special_cells(root) if _names_a_void(cell)]


def _names_a_void(cell: Element) -> bool:
    labels = cell.iterchildren("{*}name", "{*}definition")
    return any(_NAMES_A_VOID.search(content(label)) for label in labels)


def values_of(cells: list[Element]) -> list[float]:
    """The numbers that these special cells list."""
    holders = (holder for cell in cells for holder in cell.iterchildren("{*}rangeElement"))
    words = (word for holder in holders for word in " ".join(holder.itertext()).split(None, 16))
    return [value for value in map(parse_nodata, words) if value is not None]


def cell_geometries(root: Element) -> set[str]:
    """Which of the cell geometries "point" and "area" the record states."""
    codes = _iter_section(root, "spatialRepresentationInfo", "{*}MD_CellGeometryCode")
    return set(map(code_of, codes)) & {"point", "area"}


def names_a_compression(root: Element) -> bool:
    """Whether the record states a decompression technique."""
    return any(map(content, root.iter("{*}fileDecompressionTechnique")))


def collection_period(root: Element) -> tuple[date, date] | None:
    """The first and last day of the temporal extent, if every end of it is a day."""
    days = []
    for extent in _iter_section(root, "identificationInfo", "{*}temporalElement"):
        for position in extent.iter(*_TIMES):
            try:
                days.append(date.fromisoformat(content(position)[:10]))
            except ValueError:
                return None
    return (min(days), max(days)) if days else None


def use_limits(root: Element) -> list[str]:
    """Restrictions of access or use, other than those of the security marking."""
    stated = (
        code_of(find(limit, "*"))
        for constraint in find_all(root, "identificationInfo/*/resourceConstraints/*")
        if local_name(constraint) in ("MD_Constraints", "MD_LegalConstraints")
        for limit in constraint.iterchildren(*_LIMITS)
    )
    return [text for text in stated if text and not _NO_LIMIT.fullmatch(text.rstrip("."))]


def _iter_section(root: Element, section: str, *names: str) -> Iterator[Element]:
    """The elements with these names, within a top-level section of the record."""
    for holder in root.iterchildren(f"{{*}}{section}"):
        yield from holder.iter(*names)
