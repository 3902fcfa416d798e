"""What a command may overwrite."""

import os
from collections.abc import Iterable
from pathlib import Path

from .._errors import InputError


def protect(path: Path, inputs: Iterable[str | Path], overwrite: bool) -> None:
    if path.exists() and any(os.path.exists(one) and path.samefile(one) for one in inputs):
        raise InputError(f"{path} is an input, which is never overwritten; choose another name.")
    if os.path.lexists(path) and not overwrite:
        raise InputError(f"{path} exists; choose another name, or replace it with --overwrite.")
