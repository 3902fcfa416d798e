"""Reads and writes what DGED adds to a tile's ISO record: its level, and its quality reports.

The level is a keyword. The reports give the share of voids and, if they are known, the horizontal
and vertical accuracy. Both ISO 19139 and ISO 19115-3 are handled.
"""

from dataclasses import dataclass

from .._iso import elements
from .._iso.coverage import Coverage
from .._iso.edit import namespaces_of, update_description
from .._iso.record import ISO_19115_3
from .._xml.documents import Document, Element, content, find, find_all, namespace
from .._xml.nodes import XLINK, Node, decimal, remove
from ._grid import LEVELS

MEASURES = "http://dgiwg.org/metadata/qualityMeasure/"
_METRE = "http://www.opengis.net/def/uom/OGC/1.0/metre"
_PERCENT = "http://dgiwg.org/def/uom/percent"
_KEYWORDS = "identificationInfo/*/descriptiveKeywords/*/keyword"
_REPORTS = "dataQualityInfo/*/report"
_LEVEL_KEYWORDS = frozenset(level.keyword for level in LEVELS.values())
_ACCURACY = "DQ_AbsoluteExternalPositionalAccuracy"
# Each measure's class, name and unit.
_MEASURE_DETAILS = {
    "ACE": (_ACCURACY, "Horizontal Positional Accuracy", _METRE),
    "ALE": (_ACCURACY, "Vertical Positional Accuracy", _METRE),
    "missRate": ("DQ_CompletenessOmission", "Rate of missing items", _PERCENT),
}
# What comes before a new element, in either edition of the schema.
_BEFORE_KEYWORDS = (
    "citation abstract purpose credit status pointOfContact resourceMaintenance graphicOverview "
    "resourceFormat descriptiveKeywords "
)
_ALSO_IN_19115_3 = (
    "spatialRepresentationType spatialResolution temporalResolution topicCategory extent "
    "additionalDocumentation processingLevel"
)


def levels_in(root: Element) -> list[str]:
    """The levels that a record's keywords name, such as L2."""
    return [text for text in map(content, find_all(root, _KEYWORDS)) if text in _LEVEL_KEYWORDS]


def measures_in(root: Element) -> list[str]:
    """The DGIWG quality measures that a record reports, such as ACE."""
    return [measure for report in find_all(root, _REPORTS) if (measure := _measure_of(report))]


def _measure_of(report: Element) -> str | None:
    for code in report.iterfind(".//{*}measureIdentification/*/{*}code/*"):
        for text in (content(code), code.get(f"{{{XLINK}}}href", "")):
            if text.startswith(MEASURES):
                return text.removeprefix(MEASURES)
    return None


@dataclass(frozen=True)
class TileRecord:
    """Amends a finished record. It pickles, and so goes to a worker with its tile."""

    keyword: str
    accuracies: tuple[tuple[str, float], ...]
    """Pairs of a measure and its metres."""
    method: str | None
    """How the accuracies were found."""
    carried: bool
    """Whether the record is the source's own, whose figures and claim are not about this tile."""

    def __call__(self, document: Document, tile: Coverage, valid_posts: int) -> Document:
        root = update_description(document, tile).root()
        posts = tile.height * tile.width
        figures = dict(self.accuracies) | {"missRate": 100 * (posts - valid_posts) / posts}
        for report in find_all(root, _REPORTS):
            if self.carried or _measure_of(report) in figures:
                remove([report])
        _remove_level_keywords(root)
        editor = _RecordEditor(root)
        editor.add_keyword(self.keyword)
        for measure, value in figures.items():
            editor.add_report(measure, value, None if measure == "missRate" else self.method)
        return editor.document()


def _remove_level_keywords(root: Element) -> None:
    """Removes each keyword for a level, and any group of keywords that would be left empty."""
    for keyword in find_all(root, _KEYWORDS):
        if content(keyword) in _LEVEL_KEYWORDS:
            group = next(keyword.iterancestors())
            alone = len(find_all(group, "keyword")) == 1
            remove([next(group.iterancestors()) if alone else keyword])


class _RecordEditor:
    """Adds to a record in ISO 19139, or in ISO 19115-3."""

    def __init__(self, root: Element) -> None:
        resource = find(root, "identificationInfo/*")
        assert resource is not None  # it has been generated or bound
        self._is_19115_3 = namespace(root).startswith(ISO_19115_3)
        self._names = namespaces_of(root)
        self._root = Node(root, self._names)
        self._resource = Node(resource, self._names)
        # ISO 19139 has one namespace where ISO 19115-3 has these four.
        self._mdb, self._mri, self._mdq, self._mcc = (
            prefix if self._is_19115_3 else "gmd" for prefix in ("mdb", "mri", "mdq", "mcc")
        )

    def add_keyword(self, keyword: str) -> None:
        mri = self._mri
        after = _BEFORE_KEYWORDS
        if self._is_19115_3:
            after += _ALSO_IN_19115_3
        holder = self._resource.insert(f"{mri}:descriptiveKeywords", after)
        elements.add_text(holder, f"{mri}:MD_Keywords/{mri}:keyword", keyword)

    def add_report(self, measure: str, value: float, method: str | None) -> None:
        kind, name, unit = _MEASURE_DETAILS[measure]
        mdq, mcc = self._mdq, self._mcc
        report = self._quality().insert(f"{mdq}:report", "scope report").add(f"{mdq}:{kind}")
        code = f"{mdq}:measureIdentification/{mcc}:MD_Identifier/{mcc}:code"
        method_path = f"{mdq}:evaluationMethodDescription"
        if self._is_19115_3:
            reference = report.add("mdq:measure/mdq:DQ_MeasureReference")
            elements.add_text(reference, code, MEASURES + measure)
            elements.add_text(reference, "mdq:nameOfMeasure", name)
            method_path = f"mdq:evaluationMethod/mdq:DQ_EvaluationMethod/{method_path}"
        else:
            elements.add_text(report, "gmd:nameOfMeasure", name)
            elements.add_text(report, code, MEASURES + measure)
        elements.add_text(report, method_path, method)
        result = report.add(f"{mdq}:result/{mdq}:DQ_QuantitativeResult")
        if self._is_19115_3:
            result.add("mdq:value/gco:Record", decimal(value))
        result.add(f"{mdq}:valueUnit", xlink_href=unit)
        if not self._is_19115_3:
            result.add("gmd:value/gco:Record/gco:Real", decimal(value))

    def _quality(self) -> Node:
        """The record's statement of the whole dataset's quality, which is made if it lacks one."""
        for statement in find_all(self._root.element, "dataQualityInfo/*"):
            scope = find(statement, "scope/*/level/*")
            if scope is not None and scope.get("codeListValue") == "dataset":
                return Node(statement, self._names)
        mdq, mcc = self._mdq, self._mcc
        holder = self._root.insert(f"{self._mdb}:dataQualityInfo", elements.UP_TO_QUALITY)
        quality = holder.add(f"{mdq}:DQ_DataQuality")
        kind = "mcc:MD_Scope" if self._is_19115_3 else "gmd:DQ_Scope"
        elements.add_code(quality, f"{mdq}:scope/{kind}/{mcc}:level/{mcc}:MD_ScopeCode", "dataset")
        return quality

    def document(self) -> Document:
        return self._root.document()
