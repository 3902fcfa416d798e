"""Writes one file's RSID and extent into a copy of a given record, and what else it lacks."""

from collections.abc import Sequence
from dataclasses import dataclass

from .._errors import InputError
from .._geo.grid import Box
from .._marking.marking import Marking, covers
from .._marking.records import CONSTRAINTS, marked_texts
from .._tiff.text import visible
from .._xml.documents import Document, Element, content, find, find_all, local_name, namespace
from .._xml.nodes import XLINK, Node, set_text
from . import parts
from .record import (
    BOXES,
    CITATION,
    IDENTIFIERS,
    ISO_19115_3,
    IsoRecord,
    read_record,
    size_elements,
    uuid_in,
)

_BEFORE_IDENTIFIER = "title alternateTitle date edition editionDate identifier"
_RESOURCE = "citation abstract purpose credit status pointOfContact "
_UP_TO_CONSTRAINTS = (
    "resourceMaintenance graphicOverview resourceFormat descriptiveKeywords "
    "resourceSpecificUsage resourceConstraints "
)
_SPATIAL = "spatialRepresentationType spatialResolution temporalResolution topicCategory extent "


@dataclass(frozen=True)
class _Dialect:
    """The prefix of each package, and the elements that come before a new one."""

    citation: str
    identifier: str
    identification: str
    extent: str
    constraints: str
    before_extent: str
    before_constraints: str
    lineage: str
    lineage_order: str


_ISO_19139 = _Dialect(
    *("gmd", "gmd", "gmd", "gmd", "gmd"),
    _RESOURCE + _UP_TO_CONSTRAINTS + _SPATIAL + "aggregationInfo language characterSet "
    "environmentDescription",
    _RESOURCE + _UP_TO_CONSTRAINTS,
    "gmd",
    "statement processStep source",
)
_ISO_19115_3 = _Dialect(
    *("cit", "mcc", "mri", "gex", "mco"),
    _RESOURCE + _SPATIAL,
    _RESOURCE + _SPATIAL + "additionalDocumentation processingLevel " + _UP_TO_CONSTRAINTS,
    "mrl",
    "statement scope additionalDocumentation source processStep",
)


def bind(
    document: Document,
    rsid: str,
    extent: Box | None,
    marking: Marking | None,
    copyright: str | None,
) -> Document:
    root = document.root()
    record = read_record(root)
    citation = find(root, CITATION)
    if record is None or citation is None:
        raise InputError(
            f"The XML, whose root is {local_name(root)}, is not an ISO 19139 or 19115-3 record "
            "with identificationInfo/*/citation, so it cannot be bound; give such a record."
        )
    editor = _Editor(root, citation)
    if not record.binds(rsid):
        editor.set_identifier(rsid)
    if extent is not None:
        editor.set_extent(extent)
    editor.add_missing_constraints(record, marking, copyright)
    return Document.of_tree(root)


def following(document: Document, marking: Marking | None) -> Document:
    """A record that came with the data, brought into line with the file's marking."""
    root = document.root()
    record, citation = read_record(root), find(root, CITATION)
    if marking is None or record is None or citation is None:
        return document
    if record.marking and covers(record.marking, marking) and covers(marking, record.marking):
        return document
    _Editor(root, citation).set_marking(marking)
    return Document.of_tree(root)


def with_lineage(document: Document, steps: Sequence[str], sources: Sequence[str]) -> Document:
    """Adds to a record's lineage, and makes one where it has none."""
    root = document.root()
    citation = find(root, CITATION)
    if not (steps or sources) or citation is None:
        return document
    _Editor(root, citation).add_lineage(steps, sources)
    return Document.of_tree(root)


def resized(document: Document, rows: int, cols: int) -> Document:
    """For a part of the raster that the record describes."""
    root = document.root()
    for axis, size in size_elements(root):
        set_text(size, str(rows if axis == "rows" else cols))
    return Document.of_tree(root)


class _Editor:
    def __init__(self, root: Element, citation: Element) -> None:
        self._root, self._citation = root, citation
        self._resource = list(citation.iterancestors())[1]
        self._dialect, self._namespaces = _ISO_19139, parts.NAMESPACES
        if namespace(root).startswith(ISO_19115_3):
            self._dialect = _ISO_19115_3
            self._namespaces = {
                name: f"{ISO_19115_3}{name}/1.0" for name in ("gco", "mcc", "gex", "mco")
            } | {
                "cit": namespace(citation),
                "mri": namespace(self._resource),
                "mdb": namespace(root),
            }
            own = (uri for uri in root.nsmap.values() if uri.startswith(f"{ISO_19115_3}mrl/"))
            self._namespaces["mrl"] = next(own, f"{ISO_19115_3}mrl/{namespace(root)[-3:]}")

    def set_identifier(self, rsid: str) -> None:
        # A record's own UUID names another file; keeping it would bind the record to both.
        for value in find_all(self._root, f"{IDENTIFIERS}/*[1]"):
            link = f"{{{XLINK}}}href"
            if uuid_in(content(value)) or uuid_in(value.get(link, "")):
                set_text(value, rsid)
                value.attrib.pop(link, "")
                return
        cit, mcc = self._dialect.citation, self._dialect.identifier
        holder = self._at(self._citation).insert(f"{cit}:identifier", _BEFORE_IDENTIFIER)
        parts.add_text(holder, f"{mcc}:MD_Identifier/{mcc}:code", rsid)

    def set_extent(self, box: Box) -> None:
        dialect, boxes = self._dialect, find_all(self._root, BOXES)
        sides = {
            side: find(boxes[0], f"{side}/*") if boxes else None for side in parts.box_texts(box)
        }
        reusable = all(value is not None for value in sides.values())
        for stale in boxes[1:] if reusable else boxes:
            holder, extent = list(stale.iterancestors())[:2]
            extent.remove(holder)
        if not reusable:
            name = f"{dialect.identification}:extent"
            new = self._at(self._resource).insert(name, dialect.before_extent)
            parts.add_box(new.add(f"{dialect.extent}:EX_Extent"), dialect.extent, box)
            return
        for side, text in parts.box_texts(box).items():
            value = sides[side]
            assert value is not None
            set_text(value, text)

    def add_missing_constraints(
        self, record: IsoRecord, marking: Marking | None, copyright: str | None
    ) -> None:
        """Only adds: a marking that the record already has is left for the rules to compare."""
        prefix = self._dialect.constraints
        if marking is not None:
            if record.marking is None or not (record.marking.level or record.marking.caveats):
                parts.add_classification(self._constraint(), prefix, marking)
            if marking.parties and not (record.marking and record.marking.parties):
                parts.add_releasability(self._constraint(), prefix, marking.parties)
        if copyright is not None and copyright not in record.constraints_text:
            parts.add_copyright(self._constraint(), prefix, copyright)

    def set_marking(self, marking: Marking) -> None:
        """Nothing of the old marking stays: its level, its words, or whom it released to."""
        prefix = self._dialect.constraints
        stale = [element for element, _ in marked_texts(self._root)]
        for name in ("releasibility", "releasability"):  # NGMP spells it the first way
            stale += find_all(self._root, f"{CONSTRAINTS}/{name}")
        for element in stale:
            _remove_with_empty_holders(element, self._resource)
        found = find_all(self._root, f"{CONSTRAINTS}/classification/..")
        for constraint in found:
            old = ("classification", "classificationSystem", "handlingDescription")
            constraint[:] = [child for child in constraint if local_name(child) not in old]
            notes = find_all(constraint, "userNote")
            parts.state_classification(self._at(constraint), prefix, marking)
            for note in notes:  # the schema has it straight after the classification
                find_all(constraint, "classification")[0].addnext(note)
        if not found:
            parts.add_classification(self._constraint(), prefix, marking)
        if marking.parties:
            parts.add_releasability(self._constraint(), prefix, marking.parties)

    def add_lineage(self, steps: Sequence[str], sources: Sequence[str]) -> None:
        lineage, prefix = self._lineage(), self._dialect.lineage
        for name, kind, texts in (
            ("processStep", "ProcessStep", steps),
            ("source", "Source", sources),
        ):
            order = self._dialect.lineage_order
            earlier = order[: order.index(name) + len(name)]
            last = None
            for text in texts:  # only the first is searched for, as there may be thousands
                if last is None:
                    node = self._at(lineage).insert(f"{prefix}:{name}", earlier)
                else:
                    node = self._at(lineage).add(f"{prefix}:{name}")
                    last.addnext(node.element)
                parts.add_text(node, f"{prefix}:LI_{kind}/{prefix}:description", _printable(text))
                last = node.element

    def _lineage(self) -> Element:
        if self._dialect is _ISO_19115_3:
            found = find(self._root, "resourceLineage/*")
            if found is not None:
                return found
            return (
                self._at(self._root)
                .insert("mdb:resourceLineage", parts.UP_TO_QUALITY)
                .add("mrl:LI_Lineage")
                .element
            )
        found = find(self._root, "dataQualityInfo/*/lineage/*")
        if found is not None:
            return found
        holder = self._at(self._root).insert("gmd:dataQualityInfo", parts.UP_TO_QUALITY)
        quality = holder.add("gmd:DQ_DataQuality")
        parts.add_code(quality, "gmd:scope/gmd:DQ_Scope/gmd:level/gmd:MD_ScopeCode", "dataset")
        return quality.add("gmd:lineage/gmd:LI_Lineage").element

    def _constraint(self) -> Node:
        name = f"{self._dialect.identification}:resourceConstraints"
        return self._at(self._resource).insert(name, self._dialect.before_constraints)

    def _at(self, element: Element) -> Node:
        return Node(element, self._namespaces)


def _remove_with_empty_holders(element: Element, top: Element) -> None:
    while (parent := element.getparent()) is not None:
        parent.remove(element)
        if parent is top or find(parent, "*") is not None:
            return
        element = parent


def _printable(text: str) -> str:
    """A file's name may hold what XML cannot."""
    return visible(text, "\n")
