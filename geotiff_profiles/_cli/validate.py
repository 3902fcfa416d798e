"""The validate command."""

import json
from argparse import ArgumentParser, Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

from .._arguments import check_path
from .._conformance.profile import all_profiles, get_profile, profile_names
from .._conformance.report import count_noun
from .._review.validation import Verdict, verdicts
from .._tiff.text import escape_controls
from .._writing.transaction import write_atomically
from .flags import add_options
from .terminal import EXIT_BAD_INPUT, EXIT_OK, EXIT_REFUSED, complain, refuse_to_overwrite, say
from .wording import Wording


def add_arguments(command: ArgumentParser) -> None:
    add = command.add_argument
    add("paths", metavar="PATH", nargs="+")
    add(
        "--profile",
        type=str.lower,
        choices=profile_names(),
        help="default: say which profiles each file meets",
    )
    add_options(command, "validate")


def run(given: Namespace) -> int:
    profiles = [get_profile(given.profile)] if given.profile else all_profiles()
    target = None if given.html is None else check_path(given.html, "--html")
    if target is not None:
        from .._review import page  # the codecs and the map, which a plain check does without

        refuse_to_overwrite(target, given.paths, given.overwrite or page.is_a_report(target))
    found, wording = [], Wording(given)
    for name in given.paths:
        path = check_path(name, "PATH")
        for verdict in verdicts(path, profiles, deep=given.deep, strict=given.strict):
            reports = {key: wording.report(report) for key, report in verdict.reports.items()}
            shown = str(verdict.source) if len(given.paths) > 1 else verdict.name
            found.append(replace(verdict, name=shown, reports=reports))
            if verdict.fault:
                complain(f"Error: {verdict.fault}")
            elif not given.json:
                say(_text(found[-1]))
    if given.json:
        print(json.dumps([_plain(verdict) for verdict in found], indent=2))
    if target is not None:
        refuse_to_overwrite(
            target, [one.source for one in found if isinstance(one.source, Path)], True
        )
        write_atomically(target, page.page(found, deep=given.deep).encode())
    if any(verdict.fault for verdict in found):
        return EXIT_BAD_INPUT
    return EXIT_OK if all(verdict.meets for verdict in found) else EXIT_REFUSED


def _text(verdict: Verdict) -> str:
    path = escape_controls(str(verdict.source))
    if len(verdict.reports) == 1:
        (report,) = verdict.reports.values()
        strictly = "\n  Fails, because of --strict." if report.ok and not verdict.meets else ""
        return f"{path}: {report}{strictly}"
    shown = {profile.name: report for profile, report in verdict.shown.items() if profile}
    if verdict.meets:
        met = [
            name + (f" ({count_noun(len(report.warnings), 'warning')})" if report.warnings else "")
            for name, report in shown.items()
        ]
        return f"{path}: meets {', '.join(met)}"
    ((nearest, report),) = shown.items()
    advice = "".join(f"\n  Note: {note}." for note in report.notes if "repair command" in note)
    return f"{path}: meets no profile; see why with --profile {nearest}, the nearest{advice}"


def _plain(verdict: Verdict) -> dict[str, Any]:
    plain: dict[str, Any] = {"path": str(verdict.source)}
    if verdict.fault:
        plain["error"] = verdict.fault
    elif len(verdict.reports) == 1:
        plain |= next(iter(verdict.reports.values())).to_dict()
    else:
        plain["meets"] = [profile.name for profile in verdict.meets if profile]
        plain["reports"] = {p.name: report.to_dict() for p, report in verdict.reports.items() if p}
    return plain | {"ok": bool(verdict.meets)}
