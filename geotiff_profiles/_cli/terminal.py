"""What the commands share: printing, progress bars, exit statuses and the guard on overwriting.

All text is printed with its control characters escaped, so that a file cannot steer the terminal.
"""

import contextlib
import os
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

from .._errors import InputError, MissingExtraError, import_extra
from .._fixes import Fix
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
