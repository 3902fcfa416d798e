"""The validate command."""

import json
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .._arguments import path_of
from .._conformance.profile import Profile
from .._conformance.registry import all_profiles, profile_names, profile_of
from .._conformance.report import Report, counted
from .._errors import InputError
from .._reading.validation import validate_file
from .._review import page as html_report
from .._series.folders import folder_findings, tiffs_in
from .._series.manifest import MANIFEST
from .._tiff.text import visible
from .._writing.staging import write_whole
from .flags import report_in_flags
from .targets import protect
from .terminal import FAILED, FINE, UNUSABLE, complain, say


@dataclass(frozen=True)
class _Verdict:
    path: Path
    reports: dict[str, Report]
    """By profile; a folder has one, under ""."""
    strict: bool
    fault: str | None = None

    def passes(self, report: Report) -> bool:
        return report.ok and not (self.strict and report.warnings)

    @property
    def meets(self) -> list[str]:
        return [name for name, report in self.reports.items() if self.passes(report)]

    @property
    def shown(self) -> dict[str, Report]:
        """The profiles that it meets, or else the one that it comes nearest to."""
        nearest = sorted(self.reports, key=lambda name: len(self.reports[name].errors))[:1]
        return {name: self.reports[name] for name in self.meets or nearest}


def add_arguments(command: ArgumentParser) -> None:
    add = command.add_argument
    add("paths", metavar="PATH", nargs="+")
    add(
        "--profile",
        type=str.lower,
        choices=profile_names(),
        help="default: say which profiles each file meets",
    )
    add("--deep", action="store_true", help="also decode every strip and tile")
    add("--strict", action="store_true", help="fail on warnings too")
    add("--json", action="store_true", help="print JSON")
    add("--html", metavar="FILE", help="write a report to hand over")
    add("--overwrite", action="store_true", help="let --html replace any file")


def run(given: Namespace) -> int:
    profiles = [profile_of(given.profile)] if given.profile else all_profiles()
    target = None if given.html is None else path_of(given.html, "--html")
    if target is not None:
        protect(target, given.paths, given.overwrite or html_report.is_a_report(target))
    verdicts = []
    for name in given.paths:
        for verdict in _verdicts(path_of(name, "PATH"), profiles, given):
            verdicts.append(verdict)
            if verdict.fault:
                complain(f"Error: {verdict.fault}")
            elif not given.json:
                say(_text(verdict))
    if given.json:
        print(json.dumps([_plain(verdict) for verdict in verdicts], indent=2))
    if target is not None:
        protect(target, [verdict.path for verdict in verdicts], True)
        page = html_report.page(
            [html_report.Subject(v.path, v.shown, bool(v.meets), v.fault) for v in verdicts],
            deep=given.deep,
        )
        write_whole(target, page.encode())
    if any(verdict.fault for verdict in verdicts):
        return UNUSABLE
    return FINE if all(verdict.meets for verdict in verdicts) else FAILED


def _verdicts(path: Path, profiles: list[Profile], given: Namespace) -> Iterator[_Verdict]:
    is_folder, rsids = path.is_dir(), {}
    try:
        files = tiffs_in(path) if is_folder else [path]
    except (InputError, OSError) as error:
        yield _Verdict(path, {}, given.strict, str(error))
        return
    for file in files:
        try:
            reports, rsids[file] = validate_file(file, profiles, given.deep)
        except (InputError, OSError) as error:
            yield _Verdict(file, {}, given.strict, str(error))
            continue
        named = {p.name: report_in_flags(r) for p, r in zip(profiles, reports, strict=True)}
        yield _Verdict(file, named, given.strict)
    if is_folder:
        findings = tuple(folder_findings(path, rsids))
        if findings or (path / MANIFEST).is_file():
            report = Report("the rules for a folder: its manifest, and unique RSIDs", findings)
            yield _Verdict(path, {"": report}, given.strict)


def _text(verdict: _Verdict) -> str:
    path = visible(str(verdict.path))
    if len(verdict.reports) == 1:
        (report,) = verdict.reports.values()
        strictly = "\n  Fails, because of --strict." if report.ok and not verdict.meets else ""
        return f"{path}: {report}{strictly}"
    if verdict.meets:
        met = [
            name + (f" ({counted(len(report.warnings), 'warning')})" if report.warnings else "")
            for name, report in verdict.shown.items()
        ]
        return f"{path}: meets {', '.join(met)}"
    (nearest,) = verdict.shown
    return f"{path}: meets no profile; see why with --profile {nearest}, the nearest"


def _plain(verdict: _Verdict) -> dict[str, Any]:
    plain: dict[str, Any] = {"path": str(verdict.path)}
    if verdict.fault:
        plain["error"] = verdict.fault
    elif len(verdict.reports) == 1:
        plain |= next(iter(verdict.reports.values())).to_dict()
    else:
        plain["meets"] = verdict.meets
        plain["reports"] = {name: report.to_dict() for name, report in verdict.reports.items()}
    return plain | {"ok": bool(verdict.meets)}
