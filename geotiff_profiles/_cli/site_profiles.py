"""The profile that a command is given: a built-in one, or a site's own from a file or a module.

This is the only place that runs a user's code, and only for a name typed on the command line.
A loaded profile pickles as the way to load it again. That of a file holds the file's text, so the
workers of a series need no copy of the file, and all of them run the same rules.
"""

import difflib
import functools
import hashlib
import importlib
import os
import sys
import traceback
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import Any

from .._conformance.profile import Profile, get_profile, plain_profile_name, profile_names
from .._errors import InputError
from .._fixes import Option

_FORMS = "FILE.py:NAME or MODULE:NAME"


def names_code(text: str) -> bool:
    """Whether the text is meant as a site's own profile."""
    return ":" in text or text.lower().endswith(".py")


class _ProfileChoices(list[str]):
    """The built-in names, which argparse lists. It lets a site's own profile pass too."""

    def __contains__(self, text: object) -> bool:
        return names_code(str(text)) or super().__contains__(text)


def profile_argument() -> dict[str, Any]:
    """What argparse needs to take a profile. Parsing loads no code."""
    return {
        "type": lambda text: text if names_code(text) else plain_profile_name(text),
        "choices": _ProfileChoices(profile_names()),
    }


def describe_profiles() -> str:
    return f"{', '.join(profile_names())}, or your own as {_FORMS}"


def profile_option(purpose: str, note: str) -> Option:
    """The flag for a profile, with the help that suits one command."""
    return Option(
        "--profile",
        help=f"{purpose}: {describe_profiles()} ({note})",
        commands=("convert", "repair", "validate"),
        parser=profile_argument() | {"metavar": "PROFILE"},
    )


def file_of_profile(text: str) -> str | None:
    """The path in FILE.py:NAME, or None if the text names no file."""
    place = text.rpartition(":")[0]  # the last colon, since a Windows path has one too
    return place if place.lower().endswith(".py") else None


def load_profile(text: str) -> Profile:
    """Returns the profile that a command line names, and runs its code if it is a site's own."""
    if not names_code(text):
        return get_profile(text)
    place, _, name = text.rpartition(":")
    if not (place and name.isidentifier()):
        raise InputError(f"The profile {text} does not say which one it means; give {_FORMS}.")
    if file_of_profile(text) is None:
        return _load_from_module(place, name)
    try:
        code = Path(place).read_bytes()
    except OSError as error:
        raise InputError(
            f"The profile's file {place} cannot be read ({error.strerror}); check its path."
        ) from None
    return _load_from_code(code, os.path.abspath(place), name)


def _load_from_module(module_name: str, name: str) -> Profile:
    module = _run(module_name, lambda: importlib.import_module(module_name))
    profile = _find_profile(module, module_name, name)
    return replace(profile, _pickled_as=(_load_from_module, (module_name, name)))


@functools.cache  # a worker gets the profile with every job
def _load_from_code(code: bytes, path: str, name: str) -> Profile:
    module = ModuleType(f"_site_profile_{hashlib.sha256(code).hexdigest()[:16]}")
    module.__file__ = path
    sys.modules[module.__name__] = module  # dataclasses look it up
    if os.path.dirname(path) not in sys.path:
        sys.path.append(os.path.dirname(path))  # it may import its neighbours
    _run(path, lambda: exec(compile(code, path, "exec", dont_inherit=True), vars(module)))
    profile = _find_profile(module, path, name)
    return replace(profile, _pickled_as=(_load_from_code, (code, path, name)))


def _run(place: str, load: Callable[[], Any]) -> Any:
    """Calls `load`, and turns any failure of the site's code into an error that says where."""
    try:
        return load()
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == place]
        where = f" at line {lines[-1]}" if lines else ""
        fix = "correct it"
        if isinstance(error, ModuleNotFoundError):
            fix = "install that module, or name its folder in PYTHONPATH"
        raise InputError(
            f"The profile in {place} did not load{where} ({type(error).__name__}: {error}); {fix}."
        ) from error


def _find_profile(module: ModuleType, place: str, name: str) -> Profile:
    value = getattr(module, name, None)
    if isinstance(value, Profile):
        return value
    names = [key for key, other in vars(module).items() if isinstance(other, Profile)]
    nearest = difflib.get_close_matches(name, names, cutoff=0)
    fix = f"choose from {', '.join(nearest)}" if names else "derive one there from a built-in one"
    raise InputError(f"{place} has no profile called {name}; {fix}.")
