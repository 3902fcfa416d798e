"""What the commands share: printing, progress bars, exit statuses and the guard on overwriting.

A message that may be a `Fix` is rendered for the running command first; no other text is reworded.
All text is printed with its control characters escaped, so that a file cannot steer the terminal.
"""

import contextlib
import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

from .._conformance.report import ProfileViolation, Report
from .._errors import InputError, MissingExtraError, ProfileWarning, RefusedInput, import_extra
from .._fixes import Fix, message_of, render
from .._options import OVERWRITE
from .._tiff.text import escape_controls

if TYPE_CHECKING:
    from .._writing.writer import Progress

EXIT_OK, EXIT_REFUSED, EXIT_BAD_INPUT = 0, 1, 2


def _print(text: str, stream: TextIO) -> None:
    encoding = stream.encoding or "utf-8"
    encoded = escape_controls(text, "\n").encode(encoding, "backslashreplace")
    print(encoded.decode(encoding), file=stream)


def say(text: str) -> None:
    """Prints to the standard output."""
    _print(text, sys.stdout)


def complain(text: str) -> None:
    """Prints to the standard error."""
    _print(text, sys.stderr)


def show_warnings() -> None:
    """Has Python's warnings printed as plain lines, apart from those that a report repeats."""
    warnings.simplefilter("ignore", ProfileWarning)
    warnings.showwarning = lambda message, *_, **__: complain(f"Warning: {message}")


def render_report(report: Report, command: str) -> Report:
    """Returns a copy of the report, with its findings and notes worded for the command."""
    findings = tuple(
        replace(finding, message=render(finding.message, command), fix=render(finding.fix, command))
        for finding in report.findings
    )
    notes = tuple(render(note, command) for note in report.notes)
    return replace(report, findings=findings, notes=notes)


def render_error(error: Exception, command: str) -> str:
    """Returns an error's message, worded for the command."""
    if isinstance(error, ProfileViolation):
        return str(render_report(error.report, command))
    return render(message_of(error), command)


def complain_of(error: Exception, command: str, file: str | None = None) -> int:
    """Prints an error, and returns the exit status that it calls for."""
    refused = isinstance(error, ProfileViolation | RefusedInput)
    label = "Refused" if refused else "Error"
    cause = render_error(error, command)
    names_the_file = file is None or cause.startswith(f"{file} ")
    complain(f"{label}: {cause}" if names_the_file else f"{label}: {file}: {cause}")
    return EXIT_REFUSED if refused else EXIT_BAD_INPUT


@contextlib.contextmanager
def progress_bar(unit: str) -> "Iterator[Progress | None]":
    """Gives a callback that draws a bar, or None if there is no terminal or no tqdm."""
    try:
        tqdm = import_extra("tqdm", "convert") if sys.stderr.isatty() else None
    except MissingExtraError:
        tqdm = None
    if tqdm is None:
        yield None
        return
    with tqdm.tqdm(unit=f" {unit}", leave=False) as bar:

        def advance(done: int, total: int) -> None:
            bar.total = total
            bar.update(done - bar.n)

        yield advance


def refuse_to_overwrite(path: Path, inputs: Iterable[str | Path], overwrite: bool) -> None:
    """Refuses a path that is an input and, unless `overwrite`, any path that exists."""
    if path.exists() and any(os.path.exists(file) and path.samefile(file) for file in inputs):
        raise InputError(f"{path} is an input, which is never overwritten; choose another name.")
    if os.path.lexists(path) and not overwrite:
        raise InputError(
            Fix(f"{path} exists; choose another name, or replace it with ", OVERWRITE, ".")
        )
