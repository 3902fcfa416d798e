"""Says in a failed file's report when `repair` would mend it."""

from dataclasses import replace
from pathlib import Path

from .._builder import GeoTiffBuilder, specs_of
from .._conformance.profile import Profile, judge
from .._conformance.report import Report
from .._errors import GeoTiffError
from .._iso.metadata import Metadata
from .._reading.file_bytes import Origin
from .._reading.found import Found
from .repairing import repaired

MENDS = "Running gp.repair(...) would mend this file"
_ANY_RECORD = Metadata("Title", "Abstract", "Originator")
_WORTH_READING = 2**26  # bytes of pixels that a check of the headers may decode for its advice


def advised(report: Report, source: Path | Origin, profile: Profile, *, deep: bool) -> Report:
    """`report` is that of `source` under `profile`."""
    if report.ok:
        return report
    try:
        origin = source if isinstance(source, Origin) else Origin(source)
        advice = _advice(report, origin, profile, deep)
    except (GeoTiffError, OSError):
        advice = None
    return report if advice is None else replace(report, notes=(*report.notes, advice))


def _advice(report: Report, origin: Origin, profile: Profile, deep: bool) -> str | None:
    found = Found(origin)
    if deep and set(report.errors) - set(judge(profile, found.image.file).errors):
        return None  # what is wrong in the pixels would be copied
    layout = found.image.layout
    if found.alpha and not deep and layout and layout.raw_bytes > _WORTH_READING:
        return "Running gp.repair(...) may mend this file, depending on the values of its opacity"
    builder = repaired(found, profile)
    if loses_xml(builder):
        return None
    if builder.check().ok:
        return MENDS
    lacks_a_record = specs_of(builder)[0].record.metadata is None
    if lacks_a_record and builder.metadata(_ANY_RECORD).check().ok:
        return f"{MENDS}, once it is given a metadata record"
    return None


def loses_xml(builder: GeoTiffBuilder) -> bool:
    return any(finding.rule == "convert.xml" for finding in specs_of(builder)[0].findings)
