"""Validates a file, or a whole folder.

`validate` gives one report, for Python callers. `judge_path` gives a verdict on each file, for the
command and the review page. Both add a note to a failing file that a repair would make conform.
"""

import functools
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._conformance.profile import Profile, get_profile
from .._conformance.report import Finding, Report, count_noun
from .._errors import InputError
from .._fixes import Fix
from .._options import REPAIR
from .._reading.validation import validate_file
from .._sources.files import FileInput, SourceFile
from .._standard import standard_of
from .folders import FolderListing, check_folder

if TYPE_CHECKING:
    from .._repair.repair import RepairOutlook

_FOLDER_RULES_TITLE = "the rules for a folder: its manifest, its links, and its files together"
MapFiles = Callable[[Callable[[Path], Any], Sequence[Path]], Iterable[Any]]
"""Like `map`: runs a job on each file, perhaps in other processes, and keeps their order."""


@dataclass(frozen=True)
class _CheckedPath:
    """The reports on one file, or on a folder as a whole."""

    path: Path
    reports: tuple[Report, ...] = ()
    """One for each profile; a folder has just one."""
    fault: str | None = None
    """Why the path could not be opened, if it could not."""
    is_folder: bool = False
    rsid: str | None = None


def validate(source: FileInput, profile: Profile | str, *, deep: bool = False) -> Report:
    """Judges anyone's file under `profile`. A damaged one gives findings, not an exception.

    For a folder, it judges every TIFF under it, through links too; that their RSIDs differ; any
    series manifest; and what the profile asks of files together.

    Parameters
    ----------
    source : path, bytes or binary file object
        The file, or the path of a folder.
    profile : Profile or str
        The profile, or its name.
    deep : bool
        Whether to decode every strip and tile too. Otherwise only the headers are read.

    Returns
    -------
    Report
        The findings. In a folder's report, a message about one file starts with its name.

    Raises
    ------
    InputError
        If a file cannot be opened, or a folder holds no TIFF.
    """
    profile = get_profile(profile)
    if isinstance(source, str | os.PathLike) and os.path.isdir(source):
        return _validate_folder(Path(source), profile, deep)
    file = SourceFile(source)  # a pipe can be read only once
    (report,), _ = validate_file(file, [profile], deep)
    return _advise_on_file(report, file, profile, deep)


def _validate_folder(folder: Path, profile: Profile, deep: bool) -> Report:
    """Joins the reports on a folder and on each of its files into one."""
    findings: list[Finding] = []
    classes: set[str] = set()
    failing: dict[Path, Report] = {}
    file_count = 0
    for checked in _check_paths(folder, [profile], deep):
        if checked.fault is not None:
            raise InputError(checked.fault)
        (report,) = checked.reports
        classes |= report.classes
        if checked.is_folder:
            findings += report.findings
            continue
        file_count += 1
        prefix = f"{checked.path.relative_to(folder)}: "
        for finding in report.findings:
            findings.append(replace(finding, message=prefix + finding.message))
        if not report.ok:
            failing[checked.path] = report
    advice = _advise_on_folder(failing, profile, deep)
    notes = (f"{count_noun(file_count, 'file')} checked", *advice)
    return Report(profile.title, tuple(findings), frozenset(classes), notes)


def _advise_on_file(report: Report, file: SourceFile, profile: Profile, deep: bool) -> Report:
    """Adds to a failing report whether a repair would help."""
    if report.ok:
        return report
    from .._repair.repair import add_repair_advice  # late, since it loads the writer

    return add_repair_advice(report, file, profile, deep=deep)


def _advise_on_folder(failing: Mapping[Path, Report], profile: Profile, deep: bool) -> list[str]:
    """A note on how many of the failing files a repair would make conform, if any."""
    if not failing:
        return []
    from .._repair.repair import REPAIR_WOULD_WORK, add_repair_advice

    reports = (
        add_repair_advice(report, path, profile, deep=deep) for path, report in failing.items()
    )
    count = sum(REPAIR_WOULD_WORK in report.notes for report in reports)
    of_them = f"{count} of the {count_noun(len(failing), 'failing file')}"
    return [Fix("Running ", REPAIR, f" would correct {of_them}")] if count else []


def _check_file(profiles: Sequence[Profile], deep: bool, file: Path) -> _CheckedPath:
    try:
        reports, rsid = validate_file(file, profiles, deep)
    except (InputError, OSError) as error:
        return _CheckedPath(file, fault=str(error))
    return _CheckedPath(file, tuple(reports), rsid=rsid)


def _check_paths(
    path: Path, profiles: Sequence[Profile], deep: bool, map_files: MapFiles = map
) -> Iterator[_CheckedPath]:
    """Checks a file, or each TIFF under the folder and then the folder as a whole."""
    try:
        listing = FolderListing.of(path) if path.is_dir() else None
    except (InputError, OSError) as error:
        yield _CheckedPath(path, fault=str(error), is_folder=True)
        return
    rsids: dict[Path, str | None] = {}
    files_by_profile: dict[Profile, list[Path]] = {profile: [] for profile in profiles}
    check = functools.partial(_check_file, profiles, deep)
    for checked in map_files(check, listing.tiffs if listing else [path]):
        if checked.fault is None:
            rsids[checked.path] = checked.rsid
            for profile, report in zip(profiles, checked.reports, strict=True):
                if report.ok or len(profiles) == 1:
                    files_by_profile[profile].append(checked.path)
        yield checked
    if listing is not None:
        findings = (
            *check_folder(listing, rsids),
            *_check_under_standards(listing, files_by_profile),
        )
        if findings or listing.manifests:
            yield _CheckedPath(path, (Report(_FOLDER_RULES_TITLE, findings),), is_folder=True)


def _check_under_standards(
    listing: FolderListing, files_by_profile: Mapping[Profile, Sequence[Path]]
) -> Iterator[Finding]:
    """Checks what each profile's standard asks of its files together."""
    for profile, files in files_by_profile.items():
        by_name = {listing.name_of(file): file for file in files}
        yield from standard_of(profile).check_folder(by_name)


@dataclass(frozen=True)
class Verdict:
    """How one file, or a folder as a whole, fares under one or more profiles."""

    source: Path | SourceFile
    name: str
    """Its path within the folder that was given, or else the last part of its path."""
    reports: dict[Profile | None, Report]
    """The report under each profile. A folder has just one, under None."""
    strict: bool = False
    """Whether a warning counts as a failure."""
    fault: str | None = None
    """Why it could not be opened, if it could not."""
    is_folder: bool = False
    outlook: "RepairOutlook | None" = None
    """What a repair would do, if the file has errors and one could be planned."""

    @property
    def findings(self) -> list[Finding]:
        """The findings of the reports that are shown."""
        return [finding for report in self.shown.values() for finding in report.findings]

    @property
    def can_be_read_again(self) -> bool:
        """Whether it can be opened once more, which a pipe cannot."""
        return not self.fault and (isinstance(self.source, SourceFile) or self.source.is_file())

    def passes(self, report: Report) -> bool:
        return report.ok and not (self.strict and report.warnings)

    @property
    def meets(self) -> list[Profile | None]:
        """The profiles under which it passes."""
        return [profile for profile, report in self.reports.items() if self.passes(report)]

    @property
    def shown(self) -> dict[Profile | None, Report]:
        """The reports of the profiles that it meets, or else of the nearest one."""
        profiles = self.meets or sorted(self.reports, key=self._distance_from)[:1]
        return {profile: self.reports[profile] for profile in profiles}

    def _distance_from(self, profile: Profile | None) -> tuple[bool, int]:
        """A file that lacks a standard's own header was never meant to meet it."""
        errors = self.reports[profile].errors
        header_rule = profile and standard_of(profile).header_rule
        return any(error.rule == header_rule for error in errors), len(errors)


def judge_path(
    path: Path,
    profiles: Sequence[Profile],
    *,
    deep: bool,
    strict: bool = False,
    map_files: MapFiles = map,
) -> Iterator[Verdict]:
    """Yields a verdict on the file, or on each file of the folder and then on the folder."""
    for checked in _check_paths(path, profiles, deep, map_files):
        name = checked.path.relative_to(path).as_posix() if checked.path != path else path.name
        keys: Sequence[Profile | None] = [None] if checked.is_folder else profiles
        reports = dict(zip(keys, checked.reports, strict=False))
        verdict = Verdict(
            checked.path, name or str(path), reports, strict, checked.fault, checked.is_folder
        )
        yield with_repair_advice(verdict, deep)


def with_repair_advice(verdict: Verdict, deep: bool) -> Verdict:
    """If the file meets no profile, notes whether a repair would make it meet the nearest."""
    if verdict.meets or not verdict.can_be_read_again:
        return verdict
    for profile, report in verdict.shown.items():
        if profile is not None and not report.ok:
            from .._repair.repair import assess_repair  # late, since it loads the writer

            outlook = assess_repair(report, verdict.source, profile, deep=deep)
            reports = verdict.reports | {profile: outlook.noted_in(report)}
            return replace(verdict, reports=reports, outlook=outlook)
    return verdict
