"""What checking a file yields."""

from dataclasses import asdict, dataclass
from typing import Any, Literal

from .._errors import GeoTiffError

Severity = Literal["error", "warning"]
CLASS_ORDER = ("B", "TM", "IT", "ED", "MB", "CO")


@dataclass(frozen=True)
class Finding:
    rule: str
    severity: Severity
    clause: str
    message: str
    fix: str
    waived: bool = False
    """An error that a derived profile turned into a warning."""

    def __str__(self) -> str:
        label = " [waived]" if self.waived else " [warning]" if self.severity == "warning" else ""
        return f"{self.rule} ({self.clause}){label}\n  {self.message}.\n  Fix: {self.fix}."


@dataclass(frozen=True)
class Report:
    profile: str
    """The profile's title."""
    findings: tuple[Finding, ...] = ()
    classes: frozenset[str] = frozenset()
    """The DGIWG-108 conformance classes that the file uses."""
    notes: tuple[str, ...] = ()
    """What was or was not checked or carried over, where nothing is wrong."""

    @property
    def errors(self) -> tuple[Finding, ...]:
        return tuple(finding for finding in self.findings if finding.severity == "error")

    @property
    def warnings(self) -> tuple[Finding, ...]:
        return tuple(finding for finding in self.findings if finding.severity == "warning")

    @property
    def ok(self) -> bool:
        return not self.errors

    def __bool__(self) -> bool:
        return self.ok

    def to_dict(self) -> dict[str, Any]:
        return {
            "profile": self.profile,
            "ok": self.ok,
            "classes": ordered_classes(self),
            "findings": [asdict(finding) for finding in self.findings],
            "notes": list(self.notes),
        }

    def __str__(self) -> str:
        details = [*self.errors, *self.warnings, *(f"Note: {note}." for note in self.notes)]
        lines = [line for detail in details for line in str(detail).split("\n")]
        return "\n  ".join([headline(self), *lines])


def ordered_classes(report: Report) -> list[str]:
    return [name for name in CLASS_ORDER if name in report.classes]


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def headline(report: Report) -> str:
    warnings = counted(len(report.warnings), "warning") if report.warnings else ""
    if report.errors:
        errors = counted(len(report.errors), "error")
        return f"{errors}{warnings and ' and '}{warnings} under {report.profile}"
    classes = f" (classes {', '.join(ordered_classes(report))})" if report.classes else ""
    return f"Conforms to {report.profile}{classes}{warnings and ', with '}{warnings}"


class ProfileViolation(GeoTiffError):
    """A refusal. `report` holds every error at once."""

    def __init__(self, report: Report) -> None:
        super().__init__(report)
        self.report = report
