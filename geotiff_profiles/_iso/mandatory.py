"""The elements that ISO 19139 and ISO 19115-3 make mandatory, and which of them a record lacks."""

import functools
from collections.abc import Iterator

from .._xml.documents import Element, local_name, namespace
from .record import BOX_SIDES, ISO_19115_3

# Each class's mandatory properties. A name after a colon is the class that the property holds.
_IN_BOTH = {
    "MD_Identifier": "code",
    "EX_GeographicBoundingBox": " ".join(BOX_SIDES),
    "EX_TemporalExtent": "extent",
    "MD_Keywords": "keyword",
    "MD_SecurityConstraints": "classification",
    "MD_Dimension": "dimensionName dimensionSize",
    "DQ_DataQuality": "scope",
}
_IN_19139 = _IN_BOTH | {
    **dict.fromkeys(
        ("MD_Metadata", "MI_Metadata"),
        "contact:ResponsibleParty dateStamp identificationInfo:Identification",
    ),
    "MD_DataIdentification": "citation:Citation abstract language",
    "CI_Citation": "title date",
    "CI_Date": "date dateType",
    "CI_ResponsibleParty": "role",
    "RS_Identifier": "code",
    "MD_Format": "name version",
    "EX_VerticalExtent": "minimumValue maximumValue verticalCRS",
}
_IN_19115_3 = _IN_BOTH | {
    **dict.fromkeys(
        ("MD_Metadata", "MI_Metadata"),
        "contact:Responsibility dateInfo:Date identificationInfo:Identification",
    ),
    "MD_DataIdentification": "citation:Citation abstract",
    "CI_Citation": "title",
    "CI_Responsibility": "role party",
    "EX_VerticalExtent": "minimumValue maximumValue",
}


def missing_elements(root: Element) -> Iterator[str]:
    """Name each mandatory element that a record lacks, as in "CI_Citation/title".

    An element that gives a reason for being empty is not missing.
    """
    table = _IN_19115_3 if namespace(root).startswith(ISO_19115_3) else _IN_19139
    for element in root.iter(*(f"{{*}}{name}" for name in table)):
        class_name = local_name(element)
        missing = dict(_parse_properties(table[class_name]))
        for child in element:
            name = local_name(child)
            if name in missing and _has_value(child, missing[name]):
                del missing[name]
        for name in missing:
            yield f"{class_name}/{name}"


@functools.cache
def _parse_properties(row: str) -> tuple[tuple[str, str], ...]:
    """Split a row of the tables into pairs: a property, and the class that it holds or ""."""
    parts = (item.partition(":") for item in row.split())
    return tuple((name, value_class) for name, _, value_class in parts)


def _has_value(holder: Element, value_class: str) -> bool:
    """Whether a property has a value of the right class, or a reason to have none."""
    value = next(filter(local_name, holder), None)  # the first child that is not a comment
    if value is None:
        return bool(holder.attrib)  # a nilReason, or a link
    if value_class:  # profiles have their own subclasses
        return value_class in " ".join((local_name(value), *map(str, value.attrib.values())))
    return bool(len(value) or value.attrib or (value.text or "").strip() or holder.attrib)
