"""Finds the dates, numbers and codes in a record that ISO 19139 or ISO 19115-3 would reject.

Dates and numbers must have the forms of XML Schema. A profile may extend a code list, so a code is
looked up only if it does not cite a list of its own. Classifications are left to `_marking`.
"""

import calendar
import functools
import re
from collections.abc import Iterator
from typing import NamedTuple, get_args

from .._xml.documents import Element, content, local_name, namespace
from .metadata import Topic
from .record import ISO_19115_3

_NIL = "{http://www.w3.org/2001/XMLSchema-instance}nil"
_ZONE = r"(Z|[+-](0\d|1[0-3]):[0-5]\d|[+-]14:00)?"
_YEAR, _MONTH, _DAY = r"-?(?P<year>(?!0000)\d{4})", r"-(?P<month>0[1-9]|1[0-2])", r"-(?P<day>\d\d)"
_TIME = r"T(([01]\d|2[0-3]):[0-5]\d:[0-5]\d(\.\d+)?|24:00:00(\.0+)?)"
_DECIMAL = r"[+-]?(\d+(\.\d*)?|\.\d+)"
# GML also allows a number or a link as a time, so only text that looks like a date is judged.
_NOT_LIKE_A_DATE = r"(?!\d+[-/]\d|\d+\.\d+\.\d).*"

# For each element: the pattern of its text, and that pattern in words.
_FORMS = {
    "Date": (f"{_YEAR}({_MONTH}({_DAY})?)?{_ZONE}", "a date, such as 2024-05-31"),
    "DateTime": (f"{_YEAR}{_MONTH}{_DAY}{_TIME}{_ZONE}", "a time, such as 2024-05-31T09:30:00Z"),
    **dict.fromkeys(
        ("timePosition", "beginPosition", "endPosition"),
        (
            f"{_YEAR}({_MONTH}({_DAY}({_TIME})?)?)?{_ZONE}|{_NOT_LIKE_A_DATE}",
            "a date or a time, such as 2024-05-31T09:30:00Z",
        ),
    ),
    "Integer": (r"[+-]?\d+", "a whole number"),
    "Decimal": (_DECIMAL, "a decimal number, such as 6.25"),
    **dict.fromkeys(
        ("Real", "Measure", "Distance", "Length", "Angle", "Scale"),
        (rf"{_DECIMAL}([eE][+-]?\d+)?|-?INF|NaN", "a number, such as 6.25"),
    ),
    "Boolean": ("true|false|0|1", "true or false"),
}

# These lists are closed, and the element's text is the value. A bar precedes what 19115-3 adds.
_ENUMERATIONS = {
    "MD_TopicCategoryCode": " ".join(get_args(Topic)) + " | extraTerrestrial disaster",
    "MD_PixelOrientationCode": "center lowerLeft lowerRight upperRight upperLeft | centre",
}
# The values of both editions together, since profiles of ISO 19139 borrow the later ones.
_CODE_LISTS = {
    "CI_DateTypeCode": "creation publication revision expiry lastUpdate lastRevision nextUpdate "
    "unavailable inForce adopted deprecated superseded validityBegins validityExpires released "
    "distribution",
    "CI_OnLineFunctionCode": "download information offlineAccess order search completeMetadata "
    "browseGraphic upload emailService browsing fileAccess",
    "CI_RoleCode": "resourceProvider custodian owner user distributor originator pointOfContact "
    "principalInvestigator processor publisher author sponsor coAuthor collaborator editor "
    "mediator rightsHolder contributor funder stakeholder",
    "DS_AssociationTypeCode": "crossReference largerWorkCitation partOfSeamlessDatabase source "
    "stereoMate isComposedOf collectiveTitle series dependency revisionOf",
    "MD_CellGeometryCode": "point area voxel stratum",
    "MD_CharacterSetCode": "ucs2 ucs4 utf7 utf8 utf16 jis shiftJIS eucJP usAscii ebcdic eucKR big5 "
    "GB2312 UTF-8 UTF-16 US-ASCII "
    + " ".join(f"8859part{part} ISO-8859-{part}" for part in range(1, 17)),
    "MD_CoverageContentTypeCode": "image thematicClassification physicalMeasurement "
    "auxillaryInformation auxiliaryInformation qualityInformation referenceInformation "
    "modelResult coordinate",
    "MD_DimensionNameTypeCode": "row column vertical track crossTrack line sample time",
    "MD_ImagingConditionCode": "blurredImage cloud degradingObliquity fog heavySmokeOrDust night "
    "rain semiDarkness shadow snow terrainMasking",
    "MD_KeywordTypeCode": "discipline place stratum temporal theme dataCentre featureType "
    "instrument platform process project service product subTopicCategory taxon",
    "MD_MaintenanceFrequencyCode": "continual daily weekly fortnightly monthly quarterly "
    "biannually annually asNeeded irregular notPlanned unknown periodic semimonthly biennially",
    "MD_ProgressCode": "completed historicalArchive obsolete onGoing planned required "
    "underDevelopment final pending retired superseded tentative valid accepted notAccepted "
    "withdrawn proposed deprecated",
    "MD_RestrictionCode": "copyright patent patentPending trademark license licence "
    "intellectualPropertyRights restricted otherRestrictions unrestricted licenceUnrestricted "
    "licenceEndUser licenceDistributor private statutory confidential SBU "
    "sensitiveButUnclassified in-confidence",
    "MD_ScopeCode": "attribute attributeType collectionHardware collectionSession dataset series "
    "nonGeographicDataset dimensionGroup feature featureType propertyType fieldSession software "
    "service model tile metadata initiative sample document repository aggregate product "
    "collection coverage application stereomate sensor platformSeries sensorSeries "
    "productionSeries transferAggregate otherAggregate",
    "MD_SpatialRepresentationTypeCode": "vector grid textTable tin stereoModel video",
}
_ANOTHER_REGISTER = re.compile(r"(https?|urn):(?!.*(isotc211\.org|iso\.org))", re.I)
_JUDGED = tuple(f"{{*}}{name}" for name in (*_FORMS, *_ENUMERATIONS, *_CODE_LISTS))


class BadValue(NamedTuple):
    """A value that ISO would reject."""

    name: str
    """The property that holds it, such as "dateStamp"."""
    text: str
    expected: str
    """What it must be, in words."""


def bad_values(root: Element) -> Iterator[BadValue]:
    """Each date, number or code of a record that is not of its type."""
    is_19115_3 = namespace(root).startswith(ISO_19115_3)
    for element in root.iter(*_JUDGED):
        name, text = local_name(element), content(element)
        if name in _FORMS:
            expected = _expected_form(name, text)
            if expected and "/gco" not in namespace(element) and "/gml" not in namespace(element):
                continue  # an extension's element of the same name
        elif name in _ENUMERATIONS:
            in_both, _, added = _ENUMERATIONS[name].partition("|")
            expected = _expected_code(text, in_both + added if is_19115_3 else in_both)
        elif (code := element.get("codeListValue")) is None:
            expected = "given in the attribute codeListValue"
        else:
            text = code.strip()
            expected = _expected_code(text, _CODE_LISTS[name]) if text else None
            if expected and _ANOTHER_REGISTER.match(element.get("codeList", "")):
                continue
        if not expected or element.get(_NIL) in ("true", "1"):
            continue
        if (parent := element.getparent()) is not None:
            holder = name if name.endswith("Position") else local_name(parent)
            yield BadValue(holder, text, expected)


def _expected_form(name: str, text: str) -> str | None:
    """The form that a date or a number must have, or None if it has that form."""
    pattern, in_words = _FORMS[name]
    match = _compile(pattern).fullmatch(text)
    if match and "day" in match.re.groupindex and match["day"]:
        _, days = calendar.monthrange(int(match["year"]), int(match["month"]))
        return None if 1 <= int(match["day"]) <= days else "a day that the month has"
    return None if match else in_words


@functools.cache
def _compile(pattern: str) -> re.Pattern[str]:
    return re.compile(pattern, re.ASCII | re.DOTALL)


def _expected_code(code: str, code_list: str) -> str | None:
    """Some of the codes to choose from, or None if `code` is in the list."""
    codes = code_list.split()
    if code in codes:
        return None
    alike = [other for other in codes if other.lower() == code.lower()]
    return f"one of ISO's codes, such as {', '.join(alike or codes[:4])}"
