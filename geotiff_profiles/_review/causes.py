"""Groups a file's findings by their cause, and says each cause in a customer's words.

One cause breaks many rules: a custom CRS has a dozen GeoKeys that a profile forbids. A cause is
present when one of its leading rules gives an error. It then takes the findings that follow from it
too, whose own fixes would treat only a symptom. Findings of any other rule are grouped by rule.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from .._conformance.report import Finding
from .._conformance.tiff import DAMAGED, NOT_A_TIFF
from .._fixes import render


@dataclass(frozen=True)
class Cause:
    """Why several rules fail. The patterns match a rule's id without its standard's prefix."""

    text: str
    leading: str = ""
    following: str = ""
    action: str = ""
    """What to do. Without it, the fixes of the leading findings are shown."""
    fix: str | None = None
    """The fix that marks a leading finding, where a rule has other faults too."""

    def is_led_by(self, finding: Finding) -> bool:
        leads = finding.fix == self.fix or _matches(self.leading, finding)
        return leads and finding.severity == "error"

    def explains(self, finding: Finding) -> bool:
        return self.is_led_by(finding) or _matches(self.following, finding)


def _matches(pattern: str, finding: Finding) -> bool:
    return bool(pattern and re.fullmatch(pattern, finding.rule.partition(".")[2]))


NOT_TIFF = Cause("It is not a TIFF file", fix=NOT_A_TIFF, action="Ask for the file again")
DAMAGE = Cause(
    "It is damaged",
    fix=DAMAGED,
    following="not-decoded",
    action="Copy it again, or have it written again from its source",
)
NO_RECORD = Cause("It has no metadata record", "metadata")
_OF_HEIGHTS = r"key\.vertical-.*|vertical-.*|elevation|raster-type"
_OF_SAMPLES = r"sample-type|tag\.(bits-per-sample|sample-format)"
_OF_CRS = r"prohibited-key|tag\.geo-double-params|key\.(geog|pcs|proj).*|angular-units"

# The gravest come first, since a file's first cause is given as its one reason.
_CAUSES = (
    NOT_TIFF,
    DAMAGE,
    Cause(
        "It does not say properly where it lies on the ground",
        r"tag\.model-(pixel-scale|tiepoint)",
        r"tag\.geo-(key-directory|ascii-params)",
    ),
    Cause(
        "Its coordinate system is custom, or is one that the profile does not allow",
        "crs|datum",
        f"{_OF_CRS}|crs-registry|projection|geokeys",
    ),
    Cause("Its coordinates do not fit its coordinate system", "extent"),
    Cause(
        "The profile does not take its vertical datum as it is stated",
        r"key\.vertical-(cs-type|datum)",
        _OF_HEIGHTS,
    ),
    Cause("The profile does not allow its type of pixel values", _OF_SAMPLES),
    Cause("Its grid is rotated or flipped", r"north-up|tag\.model-transformation"),
    Cause(
        "Its colours are stored in a way that the profile does not allow",
        r"tag\.(photometric-interpretation|color-map)",
    ),
    Cause("Its nodata value is not valid, or not allowed here", "nodata"),
    Cause("It holds overviews or other extra images", "ifds"),
    Cause(
        "Its compression is not one that the profile lists",
        r"(tag|mask)\.compression",
        action="Write it with a compression that the finding names",
    ),
    NO_RECORD,
)
_OTHER_TAGS = Cause(
    "Some tags are missing, or are not written as the profile requires",
    r"(tag|key|mask)\..*|prohibited-(tag|key)|ascii|tag-order",
    "unlisted-tag|angular-units",
    action="Write the tags as each finding says",
)


@dataclass(frozen=True)
class FindingGroup:
    """The findings that have one cause. The first is the most telling."""

    findings: tuple[Finding, ...]
    cause: Cause | None = None

    @property
    def severity(self) -> str:
        return self.findings[0].severity

    @property
    def text(self) -> str:
        """What is wrong, in one sentence without its full stop."""
        return self.cause.text if self.cause else for_page(self.findings[0].message)

    @property
    def action(self) -> str:
        """What to do, in one sentence without its full stop."""
        if self.cause and self.cause.action:
            return self.cause.action
        fix = for_page(self.findings[0].fix)
        return fix[:1].upper() + fix[1:]


def for_page(text: str) -> str:
    """Words a message for someone who has the commands, and may not know Python."""
    return render(text, "validate")


def group_by_cause(findings: Iterable[Finding]) -> list[FindingGroup]:
    """Puts each finding in exactly one group. The gravest group is first, and warnings are last."""
    rest = list(findings)
    groups = [group for cause in _CAUSES if (group := _take_group(cause, rest))]
    other_tags = _take_group(_OTHER_TAGS, rest)
    by_rule: dict[tuple[str, str], list[Finding]] = {}
    for finding in rest:
        by_rule.setdefault((finding.severity, finding.rule), []).append(finding)
    groups += [FindingGroup(tuple(same)) for same in by_rule.values()]
    if other_tags:
        groups.append(other_tags)
    return sorted(groups, key=lambda group: (group.severity, group.cause is NO_RECORD))


def _take_group(cause: Cause, findings: list[Finding]) -> FindingGroup | None:
    """Removes a cause's findings from the list and returns them, if the cause is present."""
    if not any(map(cause.is_led_by, findings)):
        return None
    taken = [finding for finding in findings if cause.explains(finding)]
    findings[:] = [finding for finding in findings if not cause.explains(finding)]
    taken.sort(key=lambda finding: not cause.is_led_by(finding))
    return FindingGroup(tuple(taken), cause)
