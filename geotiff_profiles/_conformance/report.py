"""The result of checking a file: a `Report` of `Finding`s, and its forms as text, JSON and HTML.

The HTML here is for notebooks. Other classes use the same helpers to show themselves there.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from html import escape
from typing import Any, Literal

from .._errors import GeoTiffError
from .._tiff.text import escape_controls

Severity = Literal["error", "warning"]
FindingPlace = Literal["main", "mask", "numbered"]
"""Where a fault is: in the file or its only image, in a mask, or in an IFD named by number."""
CLASS_ORDER = ("B", "TM", "IT", "ED", "MB", "CO")
FINDING_HEAD = ("Severity", "Rule and clause", "Finding", "Fix")
STRUCTURE_PREFIX = "tiff."
"""Starts the id of each rule about the container."""
_MAX_ROWS = 30
_CELL_STYLE = 'style="text-align:left;vertical-align:top;white-space:pre-line"'


@dataclass(frozen=True)
class Finding:
    """One way in which a file breaks a rule.

    Attributes
    ----------
    rule : str
        The rule's id.
    severity : {"error", "warning"}
        An error keeps the file from conforming.
    clause : str
        Where the requirement is written.
    message : str
        What is wrong, with the value.
    fix : str
        What to do about it.
    """

    rule: str
    severity: Severity
    clause: str
    message: str
    fix: str
    waived: bool = False
    """Whether a derived profile waives the rule, which makes an error a warning."""
    _field: str = field(default="", compare=False, repr=False)
    """The name of the tag or GeoKey at fault, if the finding is about one."""
    _place: FindingPlace = field(default="main", compare=False, repr=False)
    _count: int = field(default=0, compare=False, repr=False)
    """How many values it is about, where a series adds those up."""

    def __str__(self) -> str:
        label = ""
        if self.waived:
            label = " [waived]"
        elif self.severity == "warning":
            label = " [warning]"
        return f"{self.rule} ({self.clause}){label}\n  {self.message}.\n  Fix: {self.fix}."


@dataclass(frozen=True)
class Report:
    """A profile's verdict. It is true when there is no error; `print` gives every finding."""

    profile: str
    """The profile's title."""
    findings: tuple[Finding, ...] = ()
    classes: frozenset[str] = frozenset()
    """The DGIWG-108 conformance classes that the file uses."""
    notes: tuple[str, ...] = ()
    """What was or was not checked or carried over, where nothing is wrong."""

    @property
    def errors(self) -> tuple[Finding, ...]:
        """The findings that keep the file from conforming."""
        return tuple(finding for finding in self.findings if finding.severity == "error")

    @property
    def warnings(self) -> tuple[Finding, ...]:
        """The findings that do not keep the file from conforming."""
        return tuple(finding for finding in self.findings if finding.severity == "warning")

    @property
    def ok(self) -> bool:
        """Whether the file conforms."""
        return not self.errors

    def __bool__(self) -> bool:
        return self.ok

    def to_dict(self) -> dict[str, Any]:
        """Returns the report as plain values, ready for JSON."""
        return {
            "profile": self.profile,
            "ok": self.ok,
            "classes": ordered_classes(self),
            "findings": [
                {
                    "rule": finding.rule,
                    "severity": finding.severity,
                    "clause": finding.clause,
                    "message": str(finding.message),
                    "fix": str(finding.fix),
                    "waived": finding.waived,
                }
                for finding in self.findings
            ],
            "notes": list(map(str, self.notes)),
        }

    def __str__(self) -> str:
        details = [*sort_worst_first(self.findings), *(f"Note: {note}." for note in self.notes)]
        lines = [line for detail in details for line in str(detail).split("\n")]
        return "\n  ".join([headline(self), *lines])

    def __repr__(self) -> str:
        return f"<Report: {headline(self)}>"

    def _repr_html_(self) -> str:
        colour = "#2e9e52" if self.ok else "#d93025"
        style = f"border-left:5px solid {colour};padding-left:0.6em;font-weight:600"
        notes = table_html((f"{note}.",) for note in self.notes)
        table = table_html(map(finding_cells, sort_worst_first(self.findings)), FINDING_HEAD)
        return f'<div><p style="{style}">{text_html(headline(self))}</p>{table}{notes}</div>'


class ProfileViolation(GeoTiffError):
    """Raised for a file that would not conform. Its `report` holds every error at once."""

    def __init__(self, report: Report) -> None:
        super().__init__(report)
        self.report = report


def input_warning(rule: str, message: str, fix: str) -> Finding:
    """Makes a warning about the input. No rule can give it, because rules see only the tags."""
    return Finding(rule, "warning", "input", message, fix)


def sort_worst_first(findings: Iterable[Finding]) -> list[Finding]:
    """Sorts errors before warnings, and faults of the container before those they may cause."""
    return sorted(
        findings,
        key=lambda finding: (finding.severity, not finding.rule.startswith(STRUCTURE_PREFIX)),
    )


def finding_cells(finding: Finding) -> tuple[str, ...]:
    """The cells of a row under `FINDING_HEAD`."""
    rule = f"{finding.rule}\n{finding.clause}"
    return finding.severity, rule, f"{finding.message}.", f"{finding.fix}."


def ordered_classes(report: Report) -> list[str]:
    return [name for name in CLASS_ORDER if name in report.classes]


def count_noun(count: int, noun: str) -> str:
    """A count with its noun, as in "1 error" or "2 errors"."""
    return f"{count} {noun}{'' if count == 1 else 's'}"


def headline(report: Report) -> str:
    """The verdict in one line, with the numbers of errors and warnings."""
    warnings = count_noun(len(report.warnings), "warning")
    if report.errors:
        counts = count_noun(len(report.errors), "error")
        if report.warnings:
            counts += f" and {warnings}"
        return f"{counts} under {report.profile}"
    text = f"Conforms to {report.profile}"
    if report.classes:
        text += f" (classes {', '.join(ordered_classes(report))})"
    if report.warnings:
        text += f", with {warnings}"
    return text


def text_html(text: object) -> str:
    """Escapes text for HTML, and makes its control characters visible."""
    return escape(escape_controls(str(text), "\n"))


def table_html(rows: Iterable[Sequence[object]], head: Sequence[str] = ()) -> str:
    """A table of the first rows, and how many more there are. It is "" if there are no rows."""
    body = list(rows)
    if not body:
        return ""
    lines = [_row_html("th", head)] if head else []
    lines += [_row_html("td", row) for row in body[:_MAX_ROWS]]
    more = f"<p>and {len(body) - _MAX_ROWS:,} more</p>" if len(body) > _MAX_ROWS else ""
    return f"<table>{''.join(lines)}</table>{more}"


def facts_html(title: str, facts: Mapping[str, object], *more: str) -> str:
    """A title over the facts that have a value, then `more`, which is HTML already."""
    table = table_html((name, value) for name, value in facts.items() if value not in (None, ""))
    return f"<div><p><b>{text_html(title)}</b></p>{table}{''.join(more)}</div>"


def _row_html(element: str, cells: Sequence[object]) -> str:
    html = "".join(f"<{element} {_CELL_STYLE}>{text_html(cell)}</{element}>" for cell in cells)
    return f"<tr>{html}</tr>"
