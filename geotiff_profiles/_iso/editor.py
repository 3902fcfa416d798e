"""The one editor of ISO records, in ISO 19139 or ISO 19115-3.

ISO 19115-3 has a prefix for each package, where ISO 19139 has only gmd, and the two order some
elements differently. `RecordEditor` hides that. The schemas fix the order of elements, so a new one
is inserted with the names of the siblings that must come before it.

What a file's record needs is decided in `_writing/record.py`.
"""

import copy
from collections.abc import Callable, Sequence
from typing import NamedTuple

from .._errors import InputError
from .._geo import epsg
from .._geo.grid import Box
from .._marking.containers import CONSTRAINTS, marked_texts
from .._marking.marking import Marking
from .._tiff.text import escape_controls
from .._xml.documents import Document, Element, content, find, find_all, local_name, namespace
from .._xml.nodes import XLINK, Node, decimal, remove, set_text, xs_double
from . import contents, elements
from .coverage import Coverage
from .record import (
    BOXES,
    CITATION,
    IDENTIFIERS,
    ISO_19115_3,
    IsoRecord,
    is_iso_record,
    read_record,
    uuid_in,
)

_BEFORE_IDENTIFIER = "title alternateTitle date edition editionDate identifier"
_RESOURCE = "citation abstract purpose credit status pointOfContact "
_SPATIAL = "spatialRepresentationType spatialResolution temporalResolution topicCategory extent "
_UP_TO_KEYWORDS = "resourceMaintenance graphicOverview resourceFormat descriptiveKeywords "
_UP_TO_CONSTRAINTS = _UP_TO_KEYWORDS + "resourceSpecificUsage resourceConstraints "
_ONLY_IN_19139 = "aggregationInfo language characterSet environmentDescription"
_ONLY_IN_19115_3 = "additionalDocumentation processingLevel "
_BEFORE_SYSTEMS = (
    "contact dateStamp dateInfo dataSetURI metadataStandardName metadataStandardVersion "
    "metadataStandard metadataProfile alternativeMetadataReference locale otherLocale "
    "metadataLinkage spatialRepresentationInfo referenceSystemInfo"
)
_BEFORE_SCOPE = (
    "fileIdentifier metadataIdentifier language defaultLocale characterSet parentIdentifier "
    "parentMetadata hierarchyLevel"
)
# What a file's record says that need not hold for the other files of its series.
_OF_ONE_FILE = (
    "hierarchyLevel",
    "hierarchyLevelName",
    "metadataScope",
    "spatialRepresentationInfo",
    "contentInfo",
    "identificationInfo/*/spatialResolution",
    "identificationInfo/*/extent/*/verticalElement",
    "dataQualityInfo/*/report",
    "dataQualityInfo/*/lineage/*/processStep",
    "resourceLineage/*/processStep",
)
_PACKAGES = ("gco", "cit", "gex", "mcc", "mco", "mrc", "mri", "mrl", "mrs")
_QUALITY_PACKAGE = "http://standards.iso.org/iso/19157/-2/mdq/1.0"


class _Order(NamedTuple):
    """Where an edition puts things."""

    before_extent: str
    before_keywords: str
    before_constraints: str
    lineage: str


_ORDER_IN_19139 = _Order(
    before_extent=_RESOURCE + _UP_TO_CONSTRAINTS + _SPATIAL + _ONLY_IN_19139,
    before_keywords=_RESOURCE + _UP_TO_KEYWORDS,
    before_constraints=_RESOURCE + _UP_TO_CONSTRAINTS,
    lineage="statement processStep source",
)
_ORDER_IN_19115_3 = _Order(
    before_extent=_RESOURCE + _SPATIAL,
    before_keywords=_RESOURCE + _SPATIAL + _ONLY_IN_19115_3 + _UP_TO_KEYWORDS,
    before_constraints=_RESOURCE + _SPATIAL + _ONLY_IN_19115_3 + _UP_TO_CONSTRAINTS,
    lineage="statement scope additionalDocumentation source processStep",
)


class QualityMeasure(NamedTuple):
    """What a quality report is about."""

    kind: str
    """Its class, such as DQ_CompletenessOmission."""
    identifier: str
    name: str
    unit: str


def can_be_edited(document: Document) -> bool:
    root = document.root()
    return is_iso_record(root) and find(root, CITATION) is not None


class RecordEditor:
    """Edits a copy of one record, in its own edition. `document` gives the result."""

    def __init__(self, document: Document) -> None:
        self._original, self.root = document, document.root()
        citation = find(self.root, CITATION)
        if not is_iso_record(self.root) or citation is None:
            raise InputError(
                f"The XML, whose root is {local_name(self.root)}, is not an ISO 19139 or 19115-3 "
                "record with identificationInfo/*/citation, so it cannot be bound; give such a "
                "record."
            )
        self._unchanged = Document.of_tree(self.root)
        self._citation, self._resource = citation, list(citation.iterancestors())[1]
        self.is_19115_3 = namespace(self.root).startswith(ISO_19115_3)
        self._order = _ORDER_IN_19115_3 if self.is_19115_3 else _ORDER_IN_19139
        self._namespaces = self._find_namespaces()

    def _find_namespaces(self) -> dict[str, str]:
        """By their usual prefixes, in the versions that the record itself uses."""
        own = namespace(self.root)
        if not self.is_19115_3:
            is_imagery = local_name(self.root) == "MI_Metadata"
            return elements.NAMESPACES | ({"gmi": own} if is_imagery else {})
        usual = {name: f"{ISO_19115_3}{name}/1.0" for name in _PACKAGES}
        usual |= {"mdq": _QUALITY_PACKAGE, "mrl": f"{ISO_19115_3}mrl/{own[-3:]}"}
        declared = {
            name: uri
            for name, default in usual.items()
            for uri in self.root.nsmap.values()
            if uri.startswith(default[:-3])
        }
        in_use = {"mdb": own, "cit": namespace(self._citation), "mri": namespace(self._resource)}
        return usual | declared | in_use | {"xlink": XLINK}

    def document(self) -> Document:
        """The edited record. If nothing has changed, it is the original, byte for byte."""
        edited = Document.of_tree(self.root)
        return self._original if edited == self._unchanged else edited

    @property
    def record(self) -> IsoRecord:
        """What the record says now."""
        record = read_record(self.root)
        assert record is not None
        return record

    def prefix(self, package: str) -> str:
        """This edition's prefix for a package of ISO 19115-3."""
        return package if self.is_19115_3 else "gmd"

    def node(self, element: Element, **more_namespaces: str) -> Node:
        return Node(element, self._namespaces | more_namespaces)

    # Identity and extent.

    def bind(self, rsid: str) -> None:
        """Makes the record cite the file with this RSID."""
        if self.record.binds(rsid):
            return
        # A record's own UUID names another file; keeping it would bind the record to both.
        for value in find_all(self.root, f"{IDENTIFIERS}/*[1]"):
            link = f"{{{XLINK}}}href"
            if uuid_in(content(value)) or uuid_in(value.get(link, "")):
                set_text(value, rsid)
                value.attrib.pop(link, "")
                return
        self.add_identifier(rsid)

    def add_identifier(self, code: str) -> None:
        """Adds an identifier to the citation, after those that it has."""
        cit, mcc = self.prefix("cit"), self.prefix("mcc")
        holder = self.node(self._citation).insert(f"{cit}:identifier", _BEFORE_IDENTIFIER)
        elements.add_text(holder, f"{mcc}:MD_Identifier/{mcc}:code", code)

    def remove_identifiers(self, is_stale: Callable[[str], bool]) -> None:
        """Removes each identifier of the citation whose code `is_stale`."""
        identifiers = find_all(self._citation, "identifier")
        remove(item for item in identifiers if is_stale(content(find(item, "*/code"))))

    def set_title(self, title: str) -> None:
        for value in find_all(self._citation, "title/*[1]"):
            set_text(value, title)

    def clear_contacts(self) -> None:
        """Says that nobody is known to answer for the record, or to have made the resource."""
        remove([*find_all(self.root, "contact"), *find_all(self._resource, "pointOfContact")])
        contact = self._add_to_root("contact", f"{_BEFORE_SCOPE} hierarchyLevelName metadataScope")
        self._mark_unknown(contact)

    def set_record_identifier(self, identifier: str) -> None:
        """Replaces the identifier of the record itself, if it has one."""
        for path in ("fileIdentifier/*", "metadataIdentifier/*/code/*"):
            for value in find_all(self.root, path):
                set_text(value, identifier)

    def set_extent(self, box: Box) -> None:
        """Leave exactly one bounding box. The first is reused if it has all four sides."""
        gex, boxes = self.prefix("gex"), find_all(self.root, BOXES)
        sides = {
            side: find(boxes[0], f"{side}/*") if boxes else None for side in elements.box_texts(box)
        }
        reusable = all(value is not None for value in sides.values())
        for stale in boxes[1:] if reusable else boxes:
            holder, extent = list(stale.iterancestors())[:2]
            extent.remove(holder)
        if not reusable:
            new = self._add_to_resource("extent", self._order.before_extent)
            elements.add_box(new.add(f"{gex}:EX_Extent"), gex, box)
            return
        for side, text in elements.box_texts(box).items():
            value = sides[side]
            assert value is not None
            set_text(value, text)

    def add_reference_system(self, code: int) -> None:
        mrs = self.prefix("mrs")
        kind = "mcc:MD_Identifier/mcc:code" if self.is_19115_3 else "gmd:RS_Identifier/gmd:code"
        holder = self._add_to_root("referenceSystemInfo", _BEFORE_SYSTEMS)
        path = f"{mrs}:MD_ReferenceSystem/{mrs}:referenceSystemIdentifier/{kind}"
        elements.add_text(holder, path, epsg.CRS_URI.format(code))

    def add_keyword(self, keyword: str) -> None:
        mri = self.prefix("mri")
        holder = self._add_to_resource("descriptiveKeywords", self._order.before_keywords)
        elements.add_text(holder, f"{mri}:MD_Keywords/{mri}:keyword", keyword)

    # Series.

    def widen_to_series(self) -> None:
        """Turns one file's record into its series': it gets that scope, and loses the details."""
        for path in _OF_ONE_FILE:
            remove(find_all(self.root, path))
        if self.is_19115_3:  # where a statement of quality must have a report
            remove(find_all(self.root, "dataQualityInfo"))
            scope = self._add_to_root("metadataScope", _BEFORE_SCOPE).add("mdb:MD_MetadataScope")
            elements.add_code(scope, "mdb:resourceScope/mcc:MD_ScopeCode", "series")
            elements.add_text(scope, "mdb:name", "Collection")
            return
        level = self._add_to_root("hierarchyLevel", _BEFORE_SCOPE)
        elements.add_code(level, "gmd:MD_ScopeCode", "series")
        name = self._add_to_root("hierarchyLevelName", _BEFORE_SCOPE)
        name.add("gco:CharacterString", "Collection")
        for quality in find_all(self.root, "dataQualityInfo"):
            if find(quality, "*/lineage") is None:
                remove([quality])
        for code in find_all(self.root, "dataQualityInfo/*/scope/*/level/*"):
            if code.get("codeListValue") == "dataset":
                set_text(code, "series")
                code.set("codeListValue", "series")

    def add_associations(self, files: Sequence[tuple[str, str]]) -> None:
        """Refers to other files, each by its name and an identifier."""
        name = "associatedResource" if self.is_19115_3 else "aggregationInfo"
        last = None
        for title, code in files:  # only the first is searched for, as there may be thousands
            if last is None:
                holder = self._add_to_resource(name, self._order.before_constraints + name)
            else:
                holder = self.node(self._resource).add(f"{self.prefix('mri')}:{name}")
                last.addnext(holder.element)
            self._describe_association(holder, title, code)
            last = holder.element

    def _describe_association(self, holder: Node, title: str, code: str) -> None:
        if self.is_19115_3:
            other = holder.add("mri:MD_AssociatedResource")
            citation = other.add("mri:name/cit:CI_Citation")
            elements.add_text(citation, "cit:title", title)
            elements.add_text(citation, "cit:identifier/mcc:MD_Identifier/mcc:code", code)
        else:
            other = holder.add("gmd:MD_AggregateInformation")
            citation = other.add("gmd:aggregateDataSetName/gmd:CI_Citation")
            elements.add_text(citation, "gmd:title", title)
            self._mark_unknown(citation.add("gmd:date"))
            path = "gmd:aggregateDataSetIdentifier/gmd:MD_Identifier/gmd:code"
            elements.add_text(other, path, code)
        mri = self.prefix("mri")
        path = f"{mri}:associationType/{mri}:DS_AssociationTypeCode"
        elements.add_code(other, path, "crossReference")

    # Constraints.

    def add_missing_constraints(self, marking: Marking | None, copyright: str | None) -> None:
        """Add what the record lacks. A marking that it has is left for the rules to compare."""
        prefix, record = self.prefix("mco"), self.record
        if marking is not None:
            if record.marking is None or not (record.marking.level or record.marking.caveats):
                elements.add_classification(self._new_constraint(), prefix, marking)
            if marking.parties and not (record.marking and record.marking.parties):
                elements.add_releasability(self._new_constraint(), prefix, marking.parties)
        if copyright is not None and copyright not in record.constraints_text:
            elements.add_copyright(self._new_constraint(), prefix, copyright)

    def set_marking(self, marking: Marking) -> None:
        """Replace the marking. Nothing of the old one stays: its level, words or parties."""
        prefix = self.prefix("mco")
        stale = [element for element, _ in marked_texts(self.root)]
        for name in ("releasibility", "releasability"):  # NGMP spells it the first way
            stale += find_all(self.root, f"{CONSTRAINTS}/{name}")
        for element in stale:
            _remove_with_empty_holders(element, self._resource)
        constraints = find_all(self.root, f"{CONSTRAINTS}/classification/..")
        for constraint in constraints:
            marking_parts = ("classification", "classificationSystem", "handlingDescription")
            constraint[:] = [
                child for child in constraint if local_name(child) not in marking_parts
            ]
            notes = find_all(constraint, "userNote")
            elements.state_classification(self.node(constraint), prefix, marking)
            for note in notes:  # the schema has it straight after the classification
                find_all(constraint, "classification")[0].addnext(note)
        if not constraints:
            elements.add_classification(self._new_constraint(), prefix, marking)
        if marking.parties:
            elements.add_releasability(self._new_constraint(), prefix, marking.parties)

    # Contents.

    def keep_bands(self, picked: Sequence[int], count: int) -> None:
        """Keeps only the `picked` bands, in that order. They count from 1, out of `count`."""
        if list(picked) == list(range(1, count + 1)):
            return
        for bands in contents.band_lists(self.root):
            if len(bands) != count:
                continue
            holders = [next(band.iterancestors()) for band in bands]
            for number, old_number in enumerate(picked, 1):
                holder = copy.deepcopy(holders[old_number - 1])
                holders[0].addprevious(holder)
                for label in find_all(holder, "*/sequenceIdentifier/*/aName/*"):
                    if content(label).isdigit():
                        set_text(label, str(number))
            remove(holders)

    def add_nodata(self, coverage: Coverage, value: float) -> None:
        """Describes the nodata value, in a coverage description of the kind that can hold it."""
        mrc, gmi = self.prefix("mrc"), "mrc" if self.is_19115_3 else "gmi"
        descriptions = find_all(self.root, "contentInfo/*")
        if existing := [item for item in descriptions if local_name(item).startswith("MI_")]:
            description = self.node(existing[0], **{gmi: namespace(existing[0])})
        else:
            holder = self._add_to_root("contentInfo", "identificationInfo contentInfo")
            description = holder.add(f"{gmi}:MI_CoverageDescription")
            description.add(f"{mrc}:attributeDescription/gco:RecordType", coverage.dtype.name)
            if not self.is_19115_3:
                path = "gmd:contentType/gmd:MD_CoverageContentTypeCode"
                kind = "physicalMeasurement" if coverage.vertical else "image"
                elements.add_code(description, path, kind)
        cell = description.add(f"{gmi}:rangeElementDescription/{gmi}:MI_RangeElementDescription")
        elements.add_text(cell, f"{gmi}:name", "No value")
        elements.add_text(cell, f"{gmi}:definition", "The stored value of a void cell")
        path = f"{gmi}:rangeElement/gco:Record"
        if not self.is_19115_3:
            path += "/gco:Real" if coverage.dtype.kind == "f" else "/gco:Integer"
        cell.add(path, xs_double(value))

    # Lineage and quality.

    def add_lineage(self, steps: Sequence[str], sources: Sequence[str]) -> None:
        if not (steps or sources):
            return
        lineage, prefix = self._find_or_add_lineage(), self.prefix("mrl")
        for name, kind, texts in (
            ("processStep", "ProcessStep", steps),
            ("source", "Source", sources),
        ):
            order = self._order.lineage
            earlier = order[: order.index(name) + len(name)]
            last = None
            for text in texts:  # only the first is searched for, as there may be thousands
                if last is None:
                    node = self.node(lineage).insert(f"{prefix}:{name}", earlier)
                else:
                    node = self.node(lineage).add(f"{prefix}:{name}")
                    last.addnext(node.element)
                elements.add_text(
                    node, f"{prefix}:LI_{kind}/{prefix}:description", escape_controls(text, "\n")
                )
                last = node.element

    def add_report(self, measure: QualityMeasure, value: float, method: str | None) -> None:
        mdq, mcc = self.prefix("mdq"), self.prefix("mcc")
        holder = self._find_or_add_quality().insert(f"{mdq}:report", "scope report")
        report = holder.add(f"{mdq}:{measure.kind}")
        code = f"{mdq}:measureIdentification/{mcc}:MD_Identifier/{mcc}:code"
        method_path = f"{mdq}:evaluationMethodDescription"
        if self.is_19115_3:
            reference = report.add("mdq:measure/mdq:DQ_MeasureReference")
            elements.add_text(reference, code, measure.identifier)
            elements.add_text(reference, "mdq:nameOfMeasure", measure.name)
            method_path = f"mdq:evaluationMethod/mdq:DQ_EvaluationMethod/{method_path}"
        else:
            elements.add_text(report, "gmd:nameOfMeasure", measure.name)
            elements.add_text(report, code, measure.identifier)
        elements.add_text(report, method_path, method)
        result = report.add(f"{mdq}:result/{mdq}:DQ_QuantitativeResult")
        if self.is_19115_3:
            result.add("mdq:value/gco:Record", decimal(value))
        result.add(f"{mdq}:valueUnit", xlink_href=measure.unit)
        if not self.is_19115_3:
            result.add("gmd:value/gco:Record/gco:Real", decimal(value))

    def _find_or_add_lineage(self) -> Element:
        path = "resourceLineage/*" if self.is_19115_3 else "dataQualityInfo/*/lineage/*"
        if (lineage := find(self.root, path)) is not None:
            return lineage
        if self.is_19115_3:
            holder = self._add_to_root("resourceLineage", elements.UP_TO_QUALITY)
            return holder.add("mrl:LI_Lineage").element
        return self._add_quality().add("gmd:lineage/gmd:LI_Lineage").element

    def _find_or_add_quality(self) -> Node:
        """The record's statement of the whole dataset's quality."""
        for statement in find_all(self.root, "dataQualityInfo/*"):
            scope = find(statement, "scope/*/level/*")
            if scope is not None and scope.get("codeListValue") == "dataset":
                return self.node(statement)
        return self._add_quality()

    def _add_quality(self) -> Node:
        mdq, mcc = self.prefix("mdq"), self.prefix("mcc")
        holder = self._add_to_root("dataQualityInfo", elements.UP_TO_QUALITY)
        quality = holder.add(f"{mdq}:DQ_DataQuality")
        kind = "mcc:MD_Scope" if self.is_19115_3 else "gmd:DQ_Scope"
        elements.add_code(quality, f"{mdq}:scope/{kind}/{mcc}:level/{mcc}:MD_ScopeCode", "dataset")
        return quality

    def _mark_unknown(self, node: Node) -> None:
        node.element.set(f"{{{self._namespaces['gco']}}}nilReason", "unknown")

    def _new_constraint(self) -> Node:
        return self._add_to_resource("resourceConstraints", self._order.before_constraints)

    def _add_to_resource(self, name: str, after: str) -> Node:
        return self.node(self._resource).insert(f"{self.prefix('mri')}:{name}", after)

    def _add_to_root(self, name: str, after: str) -> Node:
        return self.node(self.root).insert(f"{self.prefix('mdb')}:{name}", after)


def _remove_with_empty_holders(element: Element, top: Element) -> None:
    while (parent := element.getparent()) is not None:
        parent.remove(element)
        if parent is top or find(parent, "*") is not None:
            return
        element = parent
