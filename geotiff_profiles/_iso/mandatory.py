"""The elements that ISO 19139 and ISO 19115-3 make mandatory, and which of them a record lacks."""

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
_TABLES = [
    {name: [item.partition(":")[::2] for item in row.split()] for name, row in table.items()}
    for table in (_IN_19139, _IN_19115_3)
]


def missing_elements(root: Element) -> Iterator[str]:
    """Each as "CI_Citation/title". One that gives a reason for being empty is not missing."""
    table = _TABLES[namespace(root).startswith(ISO_19115_3)]
    for element in root.iter(*(f"{{*}}{name}" for name in table)):
        wanted = dict(table[local_name(element)])
        for child in element:
            if (name := local_name(child)) in wanted and _is_given(child, wanted[name]):
                del wanted[name]
        for name in wanted:
            yield f"{local_name(element)}/{name}"


def _is_given(holder: Element, kind: str) -> bool:
    for value in filter(local_name, holder):  # not comments
        if kind:  # profiles have their own subclasses
            return kind in " ".join((local_name(value), *map(str, value.attrib.values())))
        return bool(len(value) or value.attrib or (value.text or "").strip() or holder.attrib)
    return bool(holder.attrib)  # a nilReason, or a link
