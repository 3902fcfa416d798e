"""Validates a file, or a whole folder."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from .._conformance.profile import Profile, get_profile
from .._conformance.report import Finding, Report, count_noun
from .._errors import InputError
from .._reading.validation import validate_file
from .._sources.files import FileInput, SourceFile
from .._standard import standard_of
from .folders import FolderListing, folder_findings

_TOGETHER = "the rules for a folder: its manifest, its links, and its files together"


@dataclass(frozen=True)
class CheckedPath:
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
    chosen = get_profile(profile)
    if not (isinstance(source, str | os.PathLike) and os.path.isdir(source)):
        origin = SourceFile(source)  # a pipe can be read only once
        return _advised(validate_file(origin, [chosen], deep)[0][0], origin, chosen, deep)
    folder, classes, count, failing = Path(source), set[str](), 0, {}
    findings: list[Finding] = []
    for item in check_paths(folder, [chosen], deep):
        if item.fault is not None:
            raise InputError(item.fault)
        (report,) = item.reports
        name = "" if item.is_folder else f"{item.path.relative_to(folder)}: "
        findings += [replace(found, message=name + found.message) for found in report.findings]
        classes |= report.classes
        count += not item.is_folder
        if not (item.is_folder or report.ok):
            failing[item.path] = report
    notes = (f"{count_noun(count, 'file')} checked", *_mendable(failing, chosen, deep))
    return Report(chosen.title, tuple(findings), frozenset(classes), notes)


def _advised(report: Report, origin: SourceFile, profile: Profile, deep: bool) -> Report:
    if report.ok:
        return report
    from .._repair.repair import add_repair_advice  # which loads the writer

    return add_repair_advice(report, origin, profile, deep=deep)


def _mendable(failing: Mapping[Path, Report], profile: Profile, deep: bool) -> list[str]:
    if not failing:
        return []
    from .._repair.repair import REPAIR_WOULD_WORK, add_repair_advice

    reports = (
        add_repair_advice(report, path, profile, deep=deep) for path, report in failing.items()
    )
    count = sum(REPAIR_WOULD_WORK in report.notes for report in reports)
    of_them = f"{count} of the {count_noun(len(failing), 'failing file')}"
    return [f"Running gp.repair(...) would mend {of_them}"] if count else []


def check_paths(path: Path, profiles: Sequence[Profile], deep: bool) -> Iterator[CheckedPath]:
    """The file, or each TIFF under the folder; then the folder, if there is anything to say."""
    try:
        listing = FolderListing.of(path) if path.is_dir() else None
    except (InputError, OSError) as error:
        yield CheckedPath(path, fault=str(error), is_folder=True)
        return
    rsids: dict[Path, str | None] = {}
    subjects: dict[Profile, list[Path]] = {profile: [] for profile in profiles}
    for file in listing.tiffs if listing else [path]:
        try:
            reports, rsids[file] = validate_file(file, profiles, deep)
        except (InputError, OSError) as error:
            yield CheckedPath(file, fault=str(error))
            continue
        for profile, report in zip(profiles, reports, strict=True):
            if report.ok or len(profiles) == 1:
                subjects[profile].append(file)
        yield CheckedPath(file, tuple(reports))
    if listing is not None:
        findings = (*folder_findings(listing, rsids), *_findings_of_profiles(listing, subjects))
        if findings or listing.manifests:
            yield CheckedPath(path, (Report(_TOGETHER, findings),), is_folder=True)


def _findings_of_profiles(
    listing: FolderListing, subjects: Mapping[Profile, Sequence[Path]]
) -> Iterator[Finding]:
    for profile, files in subjects.items():
        yield from standard_of(profile).check_folder({listing.name_of(f): f for f in files})


@dataclass(frozen=True)
class Verdict:
    source: Path | SourceFile
    name: str
    """Within the folder that was given."""
    reports: dict[Profile | None, Report]
    """A folder has one, under None."""
    strict: bool = False
    fault: str | None = None
    is_folder: bool = False

    @property
    def can_be_read_again(self) -> bool:
        """A pipe cannot."""
        return not self.fault and (isinstance(self.source, SourceFile) or self.source.is_file())

    def passes(self, report: Report) -> bool:
        return report.ok and not (self.strict and report.warnings)

    @property
    def meets(self) -> list[Profile | None]:
        return [profile for profile, report in self.reports.items() if self.passes(report)]

    @property
    def shown(self) -> dict[Profile | None, Report]:
        """The profiles that it meets, or else the one that it comes nearest to."""
        nearest = sorted(self.reports, key=lambda profile: len(self.reports[profile].errors))[:1]
        return {profile: self.reports[profile] for profile in self.meets or nearest}


def verdicts(
    path: Path, profiles: Sequence[Profile], *, deep: bool, strict: bool = False
) -> Iterator[Verdict]:
    for item in check_paths(path, profiles, deep):
        name = item.path.relative_to(path).as_posix() if item.path != path else path.name
        keys: Sequence[Profile | None] = [None] if item.is_folder else profiles
        reports = dict(zip(keys, item.reports, strict=False))
        verdict = Verdict(item.path, name or str(path), reports, strict, item.fault, item.is_folder)
        yield with_advice(verdict, deep)


def with_advice(verdict: Verdict, deep: bool) -> Verdict:
    """Where the file meets no profile, whether repair would make it meet the nearest."""
    if not verdict.can_be_read_again or verdict.meets:
        return verdict
    from .._repair.repair import (
        add_repair_advice,  # the builder, which a sound delivery does without
    )

    reports = {
        profile: add_repair_advice(report, verdict.source, profile, deep=deep)
        for profile, report in verdict.shown.items()
        if profile is not None
    }
    return replace(verdict, reports=verdict.reports | reports)
