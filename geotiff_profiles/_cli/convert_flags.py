"""The flags of the convert command, and which of them go together."""

import argparse
import re
from dataclasses import replace

from .._conformance.profile import Profile, all_profiles, profile_names
from .._errors import InputError
from .._options import OPTIONS
from .._standard import standard_of
from . import record_flags
from .flags import add_options, flag_of, refuse_both, require_with, used_flags

_EVERYWHERE = {"run", "command", "sources", "target", "profile", "dry_run", "overwrite",
               "compress", "tiles", "strips", "quality", "level"}  # fmt: skip
_NEEDS = {"scheduler": "split", "names": "split", "skip_void": "split", "aligned": "split",
          "quality": "compress", "level": "compress"}  # fmt: skip
_SET_BY_A_TILING = {"split", "names", "aligned", "pixel_size", "bounds", "crs"}
_SOURCES = "a raster, SIDD NITF or Fast Format header; or several rasters, a folder, or @LIST"
_TARGET = "a file; a folder for --split, dged and irs, or to convert each of several rasters"


def add_arguments(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("sources", metavar="SRC", nargs="+", help=_SOURCES)
    add("target", metavar="DST", help=_TARGET)
    add("--profile", required=True, type=str.lower, choices=profile_names())
    options = {option.flag: option for option in OPTIONS}
    for profile in all_profiles():
        for option in standard_of(profile).options():
            if option.flag not in options:
                options[option.flag] = replace(option, group=profile.name)
            elif (shared := options[option.flag]) in OPTIONS:  # it has its own use for the flag
                both = f"{shared.help}; under {profile.name}, {option.help}"
                options[option.flag] = replace(shared, help=both)
    add_options(command, "convert", options.values())


def _flags_of(profile: Profile) -> set[str]:
    return {option.flag for option in standard_of(profile).options()}


def refuse_idle_flags(given: argparse.Namespace, profile: Profile) -> None:
    used = used_flags(given)
    standard = standard_of(profile)
    own_input = standard.own_builder
    if own_input is not None and len(given.sources) > 1:
        raise InputError(f"{profile.name} takes one SRC, not {len(given.sources)}; give one.")
    own_tiling = standard.has_own_tiling
    if own_tiling and (idle := sorted(used & _SET_BY_A_TILING)):
        raise InputError(
            f"{flag_of(idle[0])} has no use under {profile.name}, which has tiles of its own; "
            "leave it out."
        )
    for name in sorted(used - _EVERYWHERE):
        flag = flag_of(name)
        owners = [other.name for other in all_profiles() if flag in _flags_of(other)]
        shared = not owners and (
            own_input is None or flag in [option.flag for option in standard.shared_options()]
        )
        if not (shared or flag in _flags_of(profile)):
            other = f", or use the {owners[0]!r} profile" if owners else ""
            raise InputError(f"{flag} has no use under {profile.name}; leave it out{other}.")
    for name, needed in _NEEDS.items():
        if not ((own_tiling and needed == "split") or flag_of(name) in _flags_of(profile)):
            require_with(used, name, needed)
    refuse_both(used, "tiles", "strips")
    if own_input is None:
        record_flags.refuse_idle_flags(given)


def deflate_level(given: argparse.Namespace, profile: Profile) -> int | None:
    """A profile may have its own use for --level."""
    if given.level is None or "--level" in _flags_of(profile):
        return None
    if not re.fullmatch(r"[+-]?[0-9]{1,9}", given.level):
        raise InputError(f"--level is {given.level!r}; give a whole number from 1 to 12.")
    return int(given.level)
