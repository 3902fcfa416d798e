"""Validates a file, or a whole folder."""

import os
from dataclasses import replace
from pathlib import Path

from .._conformance.profile import Profile
from .._conformance.registry import profile_of
from .._conformance.report import Finding, Report, counted
from .._reading.files import FileInput
from .._reading.validation import validate_file
from .folders import folder_findings, tiffs_in


def validate(source: FileInput, profile: Profile | str, *, deep: bool = False) -> Report:
    """Judges anyone's file. A damaged one gives findings, not an exception.

    Only the headers are read, unless `deep`, which also decodes every strip and tile. For a
    folder, it judges every TIFF under it, that their RSIDs differ, and any series manifest.
    """
    chosen = profile_of(profile)
    if not (isinstance(source, str | os.PathLike) and os.path.isdir(source)):
        return validate_file(source, [chosen], deep)[0][0]
    folder, rsids, classes = Path(source), {}, set[str]()
    findings: list[Finding] = []
    for path in tiffs_in(folder):
        (report,), rsids[path] = validate_file(path, [chosen], deep)
        name = path.relative_to(folder)
        findings += [replace(item, message=f"{name}: {item.message}") for item in report.findings]
        classes |= report.classes
    findings += folder_findings(folder, rsids)
    note = f"{counted(len(rsids), 'file')} checked"
    return Report(chosen.title, tuple(findings), frozenset(classes), (note,))
