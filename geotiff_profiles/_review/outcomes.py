"""Decides what a customer must do with a file, and gives one plain reason.

Whether a repair would work is not guessed from rule ids. `_repair` has planned one.
"""

from enum import Enum

from .causes import DAMAGE, NO_RECORD, NOT_TIFF, FindingGroup, for_page, group_by_cause
from .validation import Verdict

_NOT_DECODED = "tiff.not-decoded"


class Outcome(Enum):
    """A heading of the page, its CSS class, and the advice under it. The worst is first."""

    UNCHECKED = "Could not be checked", "fail", "Make these files readable, and check them again."
    REMAKE = (
        "Must be made again",
        "fail",
        "A repair alone is not enough. Ask the producer for new files, or convert these.",
    )
    REPAIR = (
        "Can be repaired",
        "repairable",
        "Run the repair command. It never resamples the pixels.",
    )
    STRICT = "Fails on warnings", "fail", "These conform, but warnings were counted as failures."
    PASS = "Passes", "pass", ""

    def __init__(self, heading: str, style: str, advice: str) -> None:
        self.heading, self.style, self.advice = heading, style, advice


def decide_outcome(verdict: Verdict) -> tuple[Outcome, str]:
    """A file's outcome, and its reason as a sentence."""
    if verdict.fault:
        return Outcome.UNCHECKED, verdict.fault
    groups = group_by_cause(verdict.findings)
    if all(report.ok for report in verdict.shown.values()):
        return (Outcome.PASS if verdict.meets else Outcome.STRICT), _reason_to_pass(groups)
    outlook = verdict.outlook
    if outlook is None:  # a pipe, which cannot be read again to plan a repair
        return Outcome.REMAKE, f"{groups[0].text}. No repair could be tried."
    if outlook.advice:
        reason = f"{groups[0].text}."
        if outlook.condition:
            reason += f" {for_page(outlook.advice)}."
        return Outcome.REPAIR, reason
    if groups[0].cause in (NOT_TIFF, DAMAGE):
        return Outcome.REMAKE, f"{groups[0].text}."
    if outlook.damaged:
        return Outcome.REMAKE, f"{DAMAGE.text}."
    if outlook.refusal:
        # The page is handed over, so it has the file's name and not its path on this machine.
        return Outcome.REMAKE, for_page(outlook.refusal).replace(str(verdict.source), verdict.name)
    return Outcome.REMAKE, f"{(group_by_cause(outlook.obstacles) or groups)[0].text}."


def _reason_to_pass(warnings: list[FindingGroup]) -> str:
    if not warnings:
        return "Nothing was found."
    first = min(warnings, key=lambda group: group.findings[0].rule != _NOT_DECODED)
    return f"Warning: {first.text}."


def action_for(group: FindingGroup, outcome: Outcome) -> str:
    """What to do about one cause, in a file with this outcome."""
    if outcome is Outcome.REPAIR and group.severity == "error" and group.cause is not NO_RECORD:
        return "The repair corrects this."
    return f"{group.action}."


def all_pixels_decoded(verdict: Verdict) -> bool:
    """Whether a deep validation of this file decoded every strip or tile."""
    return not verdict.fault and not any(
        finding.rule == _NOT_DECODED or finding.fix in (DAMAGE.fix, NOT_TIFF.fix)
        for finding in verdict.findings
    )
