"""The flags of the convert command, and the checks of which go together.

The flags are the shared options, and those that each standard adds. A flag that would have no
effect is refused, since the user would believe that it had one.
"""

import re
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from dataclasses import replace

from .. import _options as options
from .._conformance.profile import Profile, all_profiles
from .._errors import InputError
from .._fixes import Fix, Option
from .._sources.products import ProductSource
from .._standard import standard_of
from .flags import add_options, is_given, refuse_both, require_with
from .record_flags import check_record_flags
from .site_profiles import profile_option

_SOURCES_HELP = (
    "a raster, or a product that the profile reads; or several rasters, a folder, a wildcard, "
    "or @LIST, a file with one path on each line"
)
_TARGET_HELP = (
    f"the file to write; or a folder for {options.SPLIT.flag}, for a profile whose products have "
    "several files, or to convert each of several rasters"
)
_FOR_EVERY_PROFILE = (
    options.OPTIONS_FILE,
    options.DRY_RUN,
    options.OVERWRITE,
    options.COMPRESS,
    options.TILES,
    options.STRIPS,
    options.QUALITY,
    options.LEVEL,
)
# A standard with tiles of its own decides where each file lies, and what it is called.
_DECIDED_BY_A_TILING = (
    options.ALIGNED,
    options.BOUNDS,
    options.CRS,
    options.NAMES,
    options.PIXEL_SIZE,
    options.SPLIT,
)
_NEEDING_A_SERIES = (options.SCHEDULER, options.NAMES, options.SKIP_VOID, options.ALIGNED)
_NEEDING_COMPRESSION = (options.QUALITY, options.LEVEL)


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("sources", metavar="SRC", nargs="+", help=_SOURCES_HELP)
    parser.add_argument("target", metavar="DST", help=_TARGET_HELP)
    parser.set_defaults(needs_profile=True)
    profile = profile_option("the profile of the product", "required")
    add_options(parser, "convert", [profile, *_collect_options()])


def _collect_options() -> list[Option]:
    """The shared options and those of every standard, with one option for each flag."""
    by_flag = {option.flag: option for option in options.OPTIONS}
    for profile in all_profiles():
        standard = standard_of(profile)
        for option in (*standard.options(), *standard.source_options()):
            earlier = by_flag.get(option.flag)
            if earlier is None:
                by_flag[option.flag] = replace(
                    option, group=option.group or f"under {profile.name}"
                )
            elif earlier in options.OPTIONS:  # the standard has its own use for a shared flag
                both_uses = f"{earlier.help}; under {profile.name}, {option.help}"
                by_flag[option.flag] = replace(earlier, help=both_uses)
    return list(by_flag.values())


def check_convert_flags(arguments: Namespace, profile: Profile) -> None:
    """Refuses a flag that has no use under the profile, or with the other flags."""
    standard = standard_of(profile)
    takes_rasters = standard.own_builder is None
    if not takes_rasters and len(arguments.sources) > 1:
        raise InputError(f"{profile.name} takes one SRC, not {len(arguments.sources)}; give one.")
    if standard.has_own_tiling:
        _refuse_flags_of_another_tiling(arguments, profile)
    for option in sorted(_collect_options(), key=lambda option: option.dest):
        if is_given(arguments, option):
            _check_profile_takes(option, profile)
    if not standard.has_own_tiling:
        _require_for_shared_use(arguments, profile, _NEEDING_A_SERIES, options.SPLIT)
    _require_for_shared_use(arguments, profile, _NEEDING_COMPRESSION, options.COMPRESS)
    refuse_both(arguments, options.TILES, options.STRIPS)
    if takes_rasters:
        check_record_flags(arguments)


def _refuse_flags_of_another_tiling(arguments: Namespace, profile: Profile) -> None:
    for option in _DECIDED_BY_A_TILING:
        if is_given(arguments, option):
            reason = f" has no use under {profile.name}, which has tiles of its own; leave it out."
            raise InputError(Fix(option, reason))


def _check_profile_takes(option: Option, profile: Profile) -> None:
    if _has_flag(_FOR_EVERY_PROFILE, option) or _is_own_flag(profile, option):
        return
    standard = standard_of(profile)
    if _has_flag(_source_options(), option):
        if standard.own_builder is None and not standard.needs_heights:
            return
        advice = "leave it out, or use the 'dgiwg108' or 'nato' profile"
        raise InputError(Fix(option, f" has no use under {profile.name}; {advice}."))
    owners = [other.name for other in all_profiles() if _is_own_flag(other, option)]
    if owners:
        advice = f"leave it out, or use the {owners[0]!r} profile"
    elif standard.own_builder is None or _has_flag(standard.shared_options(), option):
        return
    else:
        advice = "leave it out"
    raise InputError(Fix(option, f" has no use under {profile.name}; {advice}."))


def _require_for_shared_use(
    arguments: Namespace, profile: Profile, dependants: Sequence[Option], needed: Option
) -> None:
    """Requires `needed` with each of `dependants`, unless the profile has its own use for that."""
    for option in dependants:
        if not _is_own_flag(profile, option):
            require_with(arguments, option, needed)


def _source_options() -> list[Option]:
    return [option for one in all_profiles() for option in standard_of(one).source_options()]


def describe_source(path: str, arguments: Namespace) -> str | ProductSource:
    """A SRC as it is, or as the product of the standard whose flags for sources are given."""
    for standard in map(standard_of, all_profiles()):
        if any(is_given(arguments, option) for option in standard.source_options()):
            return standard.describe_source(path, arguments)
    return path


def _is_own_flag(profile: Profile, option: Option) -> bool:
    return _has_flag(standard_of(profile).options(), option)


def _has_flag(candidates: Sequence[Option], option: Option) -> bool:
    """Compares by the flag, since two options may share one."""
    return any(candidate.flag == option.flag for candidate in candidates)


def parse_deflate_level(arguments: Namespace, profile: Profile) -> int | None:
    """The DEFLATE level; None if none is given, or if the profile has its own use for the flag."""
    if arguments.level is None or _is_own_flag(profile, options.LEVEL):
        return None
    if not re.fullmatch(r"[+-]?[0-9]{1,9}", arguments.level):
        fault = f" is {arguments.level!r}; give a whole number from 1 to 12."
        raise InputError(Fix(options.LEVEL, fault))
    return int(arguments.level)
