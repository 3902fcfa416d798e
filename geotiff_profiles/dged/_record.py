"""What DGED adds to a tile's ISO record: its level, and its quality reports."""

from dataclasses import dataclass

from .._iso import elements
from .._iso.coverage import Coverage
from .._iso.edit import namespaces_of, update_description
from .._iso.record import ISO_19115_3
from .._xml.documents import Document, Element, content, find, find_all, namespace
from .._xml.nodes import XLINK, Node, decimal, remove
from ._levels import LEVELS

MEASURES = "http://dgiwg.org/metadata/qualityMeasure/"
_METRE = "http://www.opengis.net/def/uom/OGC/1.0/metre"
_PERCENT = "http://dgiwg.org/def/uom/percent"
_KEYWORDS = "identificationInfo/*/descriptiveKeywords/*/keyword"
_REPORTS = "dataQualityInfo/*/report"
_LEVEL_KEYWORDS = frozenset(level.keyword for level in LEVELS.values())
_ACCURACY = "DQ_AbsoluteExternalPositionalAccuracy"
# Each measure's class, name and unit.
_REPORTED = {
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
    return [text for text in map(content, find_all(root, _KEYWORDS)) if text in _LEVEL_KEYWORDS]


def measures_in(root: Element) -> list[str]:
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
    carried: bool
    """Whether the record is the source's own, whose figures and claim are not about this tile."""

    def __call__(self, document: Document, tile: Coverage, significant: int) -> Document:
        root, posts = update_description(document, tile).root(), tile.height * tile.width
        figures = dict(self.accuracies) | {"missRate": 100 * (posts - significant) / posts}
        for report in find_all(root, _REPORTS):
            if self.carried or _measure_of(report) in figures:
                remove([report])
        for keyword in find_all(root, _KEYWORDS):
            if content(keyword) in _LEVEL_KEYWORDS:
                group = next(keyword.iterancestors())
                alone = len(find_all(group, "keyword")) == 1
                remove([next(group.iterancestors()) if alone else keyword])
        writer = _Writer(root)
        writer.add_keyword(self.keyword)
        for measure, value in figures.items():
            writer.add_report(measure, value, None if measure == "missRate" else self.method)
        return writer.finished()


class _Writer:
    """Adds to a record in ISO 19139, or in ISO 19115-3."""

    def __init__(self, root: Element) -> None:
        resource = find(root, "identificationInfo/*")
        assert resource is not None  # it has been generated or bound
        self._newer = namespace(root).startswith(ISO_19115_3)
        names = namespaces_of(root)
        self._names, self._root, self._resource = names, Node(root, names), Node(resource, names)
        self._mdb, self._mri, self._mdq, self._mcc = (
            prefix if self._newer else "gmd" for prefix in ("mdb", "mri", "mdq", "mcc")
        )

    def add_keyword(self, keyword: str) -> None:
        mri, after = self._mri, _BEFORE_KEYWORDS + _ALSO_IN_19115_3 * self._newer
        holder = self._resource.insert(f"{mri}:descriptiveKeywords", after)
        elements.add_text(holder, f"{mri}:MD_Keywords/{mri}:keyword", keyword)

    def add_report(self, measure: str, value: float, method: str | None) -> None:
        (kind, name, unit), mdq, mcc = _REPORTED[measure], self._mdq, self._mcc
        report = self._quality().insert(f"{mdq}:report", "scope report").add(f"{mdq}:{kind}")
        code = f"{mdq}:measureIdentification/{mcc}:MD_Identifier/{mcc}:code"
        described = f"{mdq}:evaluationMethodDescription"
        if self._newer:
            reference = report.add("mdq:measure/mdq:DQ_MeasureReference")
            elements.add_text(reference, code, MEASURES + measure)
            elements.add_text(reference, "mdq:nameOfMeasure", name)
            described = f"mdq:evaluationMethod/mdq:DQ_EvaluationMethod/{described}"
        else:
            elements.add_text(report, "gmd:nameOfMeasure", name)
            elements.add_text(report, code, MEASURES + measure)
        elements.add_text(report, described, method)
        result = report.add(f"{mdq}:result/{mdq}:DQ_QuantitativeResult")
        if self._newer:
            result.add("mdq:value/gco:Record", decimal(value))
        result.add(f"{mdq}:valueUnit", xlink_href=unit)
        if not self._newer:
            result.add("gmd:value/gco:Record/gco:Real", decimal(value))

    def _quality(self) -> Node:
        """The record's statement of the whole dataset's quality, which is made if it lacks one."""
        for found in find_all(self._root.element, "dataQualityInfo/*"):
            scope = find(found, "scope/*/level/*")
            if scope is not None and scope.get("codeListValue") == "dataset":
                return Node(found, self._names)
        mdq, mcc = self._mdq, self._mcc
        holder = self._root.insert(f"{self._mdb}:dataQualityInfo", elements.UP_TO_QUALITY)
        quality = holder.add(f"{mdq}:DQ_DataQuality")
        kind = "mcc:MD_Scope" if self._newer else "gmd:DQ_Scope"
        elements.add_code(quality, f"{mdq}:scope/{kind}/{mcc}:level/{mcc}:MD_ScopeCode", "dataset")
        return quality

    def finished(self) -> Document:
        return self._root.document()
