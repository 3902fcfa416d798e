"""The profiles command."""

from argparse import Namespace

from .._conformance.profile import BUILT_IN, profile_of
from .terminal import FINE, say


def run(given: Namespace) -> int:
    if given.profile is None:
        for name, profile in BUILT_IN.items():
            say(f"{name:10}{profile.title}, {len(profile.rules)} rules")
        return FINE
    profile = profile_of(given.profile)
    say(profile.title)
    for rule in profile.rules:
        say(f"{rule.id} ({rule.clause}) [{rule.severity}]\n  {rule.summary}")
    return FINE
