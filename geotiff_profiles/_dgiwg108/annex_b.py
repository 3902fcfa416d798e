"""The conformance reports of DGIWG-108 Annex B-3, filled in for one file as its producer would."""

from collections.abc import Iterator
from typing import NamedTuple

from .._conformance.image import Image
from .._conformance.report import Finding, Report
from .._geo.keys import Key, key_name
from .._standard import ReviewTables
from .._tiff.ifd import Entry
from .._tiff.tags import Tag, tag_name
from .features import TABLES, Field, Option


class Row(NamedTuple):
    feature: str
    obligation: str
    conformance_class: str
    status: str
    value: str


def filled_in(fields: tuple[Field, ...], image: Image, report: Report) -> Iterator[Row]:
    for field in fields:
        yield from _rows(field, image, report)


def _rows(field: Field, image: Image, report: Report) -> Iterator[Row]:
    """A value that the table does not foresee gets a row of its own."""
    entry = _entry(field, image)
    errors = [error for error in report.errors if _is_about(field, error, entry is not None)]
    missing = entry is None and (bool(errors) or field.needed(image))
    wanted = entry is None and any(_is_about(field, found, False) for found in report.warnings)
    options, own = field.options, [option for option in field.options if not option.in_mask]
    foreseen = any(option.used(_numbers(field, image), image) for option in own)
    if entry is not None and not foreseen and (own or errors):
        options += (Option("other", "not listed", options[0].conformance_class),)
    for option in options:
        applies = option.applies(image)
        if option.in_mask:
            status, value = _mask_status(field, option, image, report)
        elif entry is not None and option.used(_numbers(field, image), image):
            broken = errors or _has_own_fault(option, report)
            status, value = "fails" if broken else "conforms", _shown(entry)
        elif applies and missing:
            status, value = "fails", "missing"
        else:
            status, value = ("warning", "missing") if applies and wanted else ("not used", "")
        name = _name(field) + (f": {option.label}" if option.label else "")
        yield Row(name, option.obligation, option.conformance_class, status, value)


def _name(field: Field) -> str:
    return key_name(field.code) if isinstance(field.code, Key) else tag_name(field.code)


def _entry(field: Field, image: Image) -> Entry | None:
    return (image.keys if isinstance(field.code, Key) else image.tags).get(field.code)


def _numbers(field: Field, image: Image) -> tuple[float, ...]:
    return (image.keys if isinstance(field.code, Key) else image.tags).numbers(field.code)


def _shown(entry: Entry) -> str:
    return f"{entry.count:,} bytes" if entry.tag == Tag.GEO_METADATA else entry.shown(6)


def _is_about(field: Field, finding: Finding, present: bool) -> bool:
    if finding._place == "mask":
        return False
    kind, name = "key" if isinstance(field.code, Key) else "tag", finding.rule.partition(".")[2]
    if name == f"{kind}.{field.code.name.lower().replace('_', '-')}" or name in field.asked_by:
        return True
    # The rules of TIFF are about any field, and start by naming it.
    named = finding.rule.startswith("tiff.") and (finding._place, finding._field) == (
        "main",
        _name(field),
    )
    return present and (named or name in field.rules)


def _has_own_fault(option: Option, report: Report) -> bool:
    return any(error.rule.partition(".")[2] in option.rules for error in report.errors)


def _mask_status(field: Field, option: Option, image: Image, report: Report) -> tuple[str, str]:
    """Whatever else is wrong with a mask goes on the row that stands for the mask."""
    if image.mask is None:
        return "not used", ""
    entry = _entry(field, image.mask)
    if entry is None or not option.used(_numbers(field, image.mask), image):
        return "fails", "missing" if entry is None else _shown(entry)
    whole = field.code is Tag.NEW_SUBFILE_TYPE
    faults = (error for error in report.errors if error._place == "mask")
    broken = any(whole or error._field == _name(field) for error in faults)
    return "fails" if broken or _has_own_fault(option, report) else "conforms", _shown(entry)


def annex_b_tables(image: Image, report: Report) -> ReviewTables:
    rows = {
        f"DGIWG-108 Annex B-3, {title}": [
            (row.status.replace(" ", "-"), row) for row in filled_in(fields, image, report)
        ]
        for title, fields in TABLES.items()
    }
    return ReviewTables(
        ("Feature", "Of a producer", "Class", "This file", "Value"),
        rows,
        "R is required and O optional, as the tables and their notes have it. "
        "DEFLATE is from B.2.6.",
    )
