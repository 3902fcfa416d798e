"""The profiles command."""

from argparse import ArgumentParser, Namespace

from .._conformance.registry import all_profiles, profile_names, profile_of
from .terminal import FINE, say


def add_arguments(command: ArgumentParser) -> None:
    command.add_argument("profile", nargs="?", type=str.lower, choices=profile_names())


def run(given: Namespace) -> int:
    if given.profile is None:
        for profile in all_profiles():
            say(f"{profile.name:10}{profile.title}, {len(profile.rules)} rules")
        return FINE
    profile = profile_of(given.profile)
    say(profile.title)
    for rule in profile.rules:
        say(f"{rule.id} ({rule.clause}) [{rule.severity}]\n  {rule.summary}")
    return FINE
