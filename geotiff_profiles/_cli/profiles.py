"""The profiles command: lists the profiles, or the rules of one."""

from argparse import ArgumentParser, Namespace

from .._conformance.profile import all_profiles
from .site_profiles import describe_profiles, profile_argument
from .terminal import EXIT_OK, say


def add_arguments(parser: ArgumentParser) -> None:
    purpose = f"list the rules of this profile: {describe_profiles()} (default: list the profiles)"
    parser.add_argument("profile", nargs="?", help=purpose, **profile_argument())


def run(arguments: Namespace) -> int:
    if arguments.profile is None:
        for profile in all_profiles():
            say(f"{profile.name:10}{profile.title}, {len(profile.rules)} rules")
        return EXIT_OK
    profile = arguments.profile
    say(profile.title)
    for rule in profile.rules:
        say(f"{rule.id} ({rule.clause}) [{rule.severity}]\n  {rule.summary}")
    return EXIT_OK
