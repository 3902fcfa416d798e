"""The standards by name. Each one's module is imported on first use."""

import functools
import importlib
import importlib.util

from .._errors import InputError
from .profile import Profile

# Each name's module, which holds the profile under that name in capitals, and what it narrows.
_STANDARDS = {
    "dgiwg108": ("_dgiwg108.profile", None),
    "nato": ("_nato.profile", "dgiwg108"),
    "esm": ("esm._profile", "dgiwg108"),
    "dged": ("dged._profile", "esm"),
    "sidd": ("sidd._profile", None),
    "irs": ("irs._profile", None),
}
_PACKAGE = __name__.partition(".")[0]


def profile_names() -> list[str]:
    """Of the standards whose folders are installed."""
    return list(filter(_is_installed, _STANDARDS))


@functools.cache
def _is_installed(name: str) -> bool:
    module, wider = _STANDARDS[name]
    found = importlib.util.find_spec(f"{_PACKAGE}.{module.partition('.')[0]}")
    present = found is not None and found.origin is not None  # not only a __pycache__ left behind
    return present and (wider is None or _is_installed(wider))


def all_profiles() -> list[Profile]:
    return [profile_of(name) for name in profile_names()]


def profile_of(profile: Profile | str) -> Profile:
    if isinstance(profile, Profile):
        return profile
    name = profile.lower() if isinstance(profile, str) else ""
    if name not in _STANDARDS or not _is_installed(name):
        names = ", ".join(map(repr, profile_names()))
        raise InputError(f"The profile is {profile!r}; choose one of {names}.")
    module = importlib.import_module(f"{_PACKAGE}.{_STANDARDS[name][0]}")
    found: Profile = getattr(module, name.upper())
    return found
