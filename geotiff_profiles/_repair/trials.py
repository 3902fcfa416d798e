"""Repair knows no standard: it plans each way to write a file, and lets the profile judge."""

import math
from collections.abc import Iterable

from .._conformance.profile import Profile
from .._conformance.report import Finding, Report
from .._errors import InputError
from .._writing.plan import Plan
from .._writing.spec import Spec

_TOO_LARGE = "tiff.size"  # which compression to ask for is the caller's choice


def report_on(profile: Profile, spec: Spec) -> Report | None:
    """None when it cannot be planned, which its own check or write will explain."""
    try:
        return Plan(profile, [spec]).report
    except InputError:
        return None


def errors_of(profile: Profile, spec: Spec) -> list[Finding] | None:
    report = report_on(profile, spec)
    return None if report is None else [one for one in report.errors if one.rule != _TOO_LARGE]


def best(profile: Profile, candidates: Iterable[Spec], *, enough: int = 0) -> Spec:
    """The first that has the fewest errors. The search ends at one that has only `enough`."""
    tried = []
    for spec in candidates:
        errors = errors_of(profile, spec)
        if errors is not None and len(errors) <= enough:
            return spec
        tried.append((math.inf if errors is None else len(errors), spec))
    return min(tried, key=lambda trial: trial[0])[1]
