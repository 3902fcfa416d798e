"""The validate command: checks files and folders, and reports as text, JSON or a page."""

import json
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from .._arguments import check_path
from .._conformance.profile import all_profiles
from .._conformance.report import count_noun
from .._fixes import mentions, render
from .._options import HTML, JSON, OPTIONS, QUIET, REPAIR, STRICT
from .._review.validation import Verdict, judge_path
from .._tiff.text import escape_controls
from .._writing.transaction import write_atomically
from .flags import add_options, refuse_both
from .paths import expand_wildcard
from .site_profiles import profile_option
from .terminal import (
    EXIT_BAD_INPUT,
    EXIT_OK,
    EXIT_REFUSED,
    complain,
    refuse_to_overwrite,
    render_report,
    say,
)
from .workers import count_processes, map_in_order

_WORTH_PROCESSES = 200  # files
_MOST_FILES_A_BATCH = 32


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("paths", metavar="PATH", nargs="+", help="a file, a folder or a wildcard")
    profile = profile_option("the profile to check against", "default: say which ones a file meets")
    add_options(parser, "validate", [profile, *OPTIONS])


def run(arguments: Namespace) -> int:
    refuse_both(arguments, QUIET, JSON)
    arguments.paths = [path for given in arguments.paths for path in expand_wildcard(given)]
    page_path = None if arguments.html is None else _check_page_path(arguments)
    verdicts = _judge_and_print(arguments)
    if arguments.json:
        print(json.dumps([_as_json(verdict) for verdict in verdicts], indent=2))
    if page_path is not None:
        _write_page(page_path, verdicts, deep=arguments.deep)
    if any(verdict.fault for verdict in verdicts):
        return EXIT_BAD_INPUT
    return EXIT_OK if all(verdict.meets for verdict in verdicts) else EXIT_REFUSED


def _judge_and_print(arguments: Namespace) -> list[Verdict]:
    """Prints each verdict as it comes, and returns them all, ready for any JSON or page."""
    profiles = [arguments.profile] if arguments.profile else all_profiles()
    command = arguments.command
    verdicts = []

    def map_files(job: Callable[[Path], Any], files: Sequence[Path]) -> Iterator[Any]:
        processes = count_processes(arguments, len(files), _WORTH_PROCESSES)
        batch = min(1 + len(files) // 64, _MOST_FILES_A_BATCH)
        return map_in_order(job, files, processes, batch)

    options = {"deep": arguments.deep, "strict": arguments.strict}
    for argument in arguments.paths:
        path = check_path(argument, "PATH")
        for verdict in judge_path(path, profiles, **options, map_files=map_files):
            name = str(verdict.source) if len(arguments.paths) > 1 else verdict.name
            if verdict.fault:
                complain(f"Error: {verdict.fault}")
            elif not (arguments.json or (arguments.quiet and verdict.meets)):
                say(_as_text(verdict, command))
            if arguments.json or arguments.html is not None:
                reports = verdict.reports.items()
                worded = {profile: render_report(report, command) for profile, report in reports}
                verdict = replace(verdict, name=name, reports=worded)
            verdicts.append(verdict)
    return verdicts


def _check_page_path(arguments: Namespace) -> Path:
    """Where the page goes. An earlier page may be replaced without asking."""
    from .._review.page import is_review_page  # late, since it loads the codecs and the map

    path = check_path(arguments.html, HTML.flag)
    inputs = [*arguments.paths, *arguments.named_inputs]
    refuse_to_overwrite(path, inputs, arguments.overwrite or is_review_page(path))
    return path


def _write_page(path: Path, verdicts: list[Verdict], *, deep: bool) -> None:
    from .._review.page import render_page

    inputs = [verdict.source for verdict in verdicts if isinstance(verdict.source, Path)]
    refuse_to_overwrite(path, inputs, overwrite=True)
    write_atomically(path, render_page(verdicts, deep=deep).encode())


def _as_text(verdict: Verdict, command: str) -> str:
    """The whole report under one profile, or a line that sums up those under several."""
    path = escape_controls(str(verdict.source))
    if len(verdict.reports) == 1:
        (report,) = verdict.reports.values()
        text = f"{path}: {render_report(report, command)}"
        if report.ok and not verdict.meets:
            text += f"\n  Fails, because of {STRICT.flag}."
        return text
    reports = {profile.name: report for profile, report in verdict.shown.items() if profile}
    if verdict.meets:
        names = [
            f"{name} ({count_noun(len(report.warnings), 'warning')})" if report.warnings else name
            for name, report in reports.items()
        ]
        return f"{path}: meets {', '.join(names)}"
    ((nearest, report),) = reports.items()
    text = f"{path}: meets no profile; see why with --profile {nearest}, the nearest"
    for note in report.notes:
        if mentions(note, REPAIR):
            text += f"\n  Note: {render(note, command)}."
    return text


def _as_json(verdict: Verdict) -> dict[str, Any]:
    entry: dict[str, Any] = {"path": str(verdict.source)}
    if verdict.fault:
        entry["error"] = verdict.fault
    elif len(verdict.reports) == 1:
        (report,) = verdict.reports.values()
        entry |= report.to_dict()
    else:
        entry["meets"] = [profile.name for profile in verdict.meets if profile]
        entry["reports"] = {
            profile.name: report.to_dict() for profile, report in verdict.reports.items() if profile
        }
    return entry | {"ok": bool(verdict.meets)}
