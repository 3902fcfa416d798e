"""What validation says of each file, and of a folder, as the command and the page show it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from .._conformance.profile import Profile
from .._conformance.report import Report
from .._reading.file_bytes import Origin
from .._series.validation import judged


@dataclass(frozen=True)
class Verdict:
    source: Path | Origin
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
        return not self.fault and (isinstance(self.source, Origin) or self.source.is_file())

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
    for item in judged(path, profiles, deep):
        name = item.path.relative_to(path).as_posix() if item.path != path else path.name
        keys: Sequence[Profile | None] = [None] if item.is_folder else profiles
        reports = dict(zip(keys, item.reports, strict=False))
        verdict = Verdict(item.path, name or str(path), reports, strict, item.fault, item.is_folder)
        yield with_advice(verdict, deep)


def with_advice(verdict: Verdict, deep: bool) -> Verdict:
    """Where the file meets no profile, whether repair would make it meet the nearest."""
    if not verdict.can_be_read_again or verdict.meets:
        return verdict
    from .._repair.advice import advised  # the builder, which a sound delivery does without

    reports = {
        profile: advised(report, verdict.source, profile, deep=deep)
        for profile, report in verdict.shown.items()
        if profile is not None
    }
    return replace(verdict, reports=verdict.reports | reports)
