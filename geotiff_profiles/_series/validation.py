"""Validates a file, or a whole folder."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from .._conformance.profile import Profile, extensions
from .._conformance.registry import profile_of
from .._conformance.report import Finding, Report, counted
from .._errors import InputError
from .._reading.file_bytes import Origin
from .._reading.files import FileInput
from .._reading.validation import validate_file
from .extensions import FolderRule
from .folders import findings_in
from .listing import Listing

_TOGETHER = "the rules for a folder: its manifest, its links, and its files together"


@dataclass(frozen=True)
class Judged:
    path: Path
    reports: tuple[Report, ...] = ()
    """One for each profile; a folder has just one."""
    fault: str | None = None
    """Why it could not be opened."""
    is_folder: bool = False


def validate(source: FileInput, profile: Profile | str, *, deep: bool = False) -> Report:
    """Judges anyone's file under `profile`. A damaged one gives findings, not an exception.

    `source` is a path, bytes or a binary file object. Only the headers are read, unless `deep`,
    which also decodes every strip and tile. For a folder, it judges every TIFF under it, through
    links too; that their RSIDs differ; any series manifest; and what the profile asks of files
    together.
    """
    chosen = profile_of(profile)
    if not (isinstance(source, str | os.PathLike) and os.path.isdir(source)):
        origin = Origin(source)  # a pipe can be read only once
        return _advised(validate_file(origin, [chosen], deep)[0][0], origin, chosen, deep)
    folder, classes, count, failing = Path(source), set[str](), 0, {}
    findings: list[Finding] = []
    for item in judged(folder, [chosen], deep):
        if item.fault is not None:
            raise InputError(item.fault)
        (report,) = item.reports
        name = "" if item.is_folder else f"{item.path.relative_to(folder)}: "
        findings += [replace(found, message=name + found.message) for found in report.findings]
        classes |= report.classes
        count += not item.is_folder
        if not (item.is_folder or report.ok):
            failing[item.path] = report
    notes = (f"{counted(count, 'file')} checked", *_mendable(failing, chosen, deep))
    return Report(chosen.title, tuple(findings), frozenset(classes), notes)


def _advised(report: Report, origin: Origin, profile: Profile, deep: bool) -> Report:
    if report.ok:
        return report
    from .._repair.advice import advised  # which loads the writer

    return advised(report, origin, profile, deep=deep)


def _mendable(failing: Mapping[Path, Report], profile: Profile, deep: bool) -> list[str]:
    if not failing:
        return []
    from .._repair.advice import MENDS, advised

    reports = (advised(report, path, profile, deep=deep) for path, report in failing.items())
    count = sum(MENDS in report.notes for report in reports)
    of_them = f"{count} of the {counted(len(failing), 'failing file')}"
    return [f"Running gp.repair(...) would mend {of_them}"] if count else []


def judged(path: Path, profiles: Sequence[Profile], deep: bool) -> Iterator[Judged]:
    """The file, or each TIFF under the folder; then the folder, if there is anything to say."""
    try:
        listing = Listing.of(path) if path.is_dir() else None
    except (InputError, OSError) as error:
        yield Judged(path, fault=str(error), is_folder=True)
        return
    rsids: dict[Path, str | None] = {}
    subjects: dict[Profile, list[Path]] = {profile: [] for profile in profiles}
    for file in listing.tiffs if listing else [path]:
        try:
            reports, rsids[file] = validate_file(file, profiles, deep)
        except (InputError, OSError) as error:
            yield Judged(file, fault=str(error))
            continue
        for profile, report in zip(profiles, reports, strict=True):
            if report.ok or len(profiles) == 1:
                subjects[profile].append(file)
        yield Judged(file, tuple(reports))
    if listing is not None:
        findings = (*findings_in(listing, rsids), *_findings_of_profiles(listing, subjects))
        if findings or listing.manifests:
            yield Judged(path, (Report(_TOGETHER, findings),), is_folder=True)


def _findings_of_profiles(
    listing: Listing, subjects: Mapping[Profile, Sequence[Path]]
) -> Iterator[Finding]:
    for profile, files in subjects.items():
        for rule in extensions(profile, FolderRule):
            for problem in rule.check({listing.name_of(file): file for file in files}):
                yield Finding(rule.id, "error", rule.clause, problem.message, problem.fix)
