"""Writes one file's RSID and extent into a copy of a given record, and what else it lacks."""

from dataclasses import dataclass

from .._errors import InputError
from .._geo.grid import Box
from .._marking.marking import Marking
from .._xml.documents import Document, Element, content, find, find_all, local_name, namespace
from .._xml.nodes import XLINK, Node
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


_ISO_19139 = _Dialect(
    *("gmd", "gmd", "gmd", "gmd", "gmd"),
    _RESOURCE + _UP_TO_CONSTRAINTS + _SPATIAL + "aggregationInfo language characterSet "
    "environmentDescription",
    _RESOURCE + _UP_TO_CONSTRAINTS,
)
_ISO_19115_3 = _Dialect(
    *("cit", "mcc", "mri", "gex", "mco"),
    _RESOURCE + _SPATIAL,
    _RESOURCE + _SPATIAL + "additionalDocumentation processingLevel " + _UP_TO_CONSTRAINTS,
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


def resized(document: Document, rows: int, cols: int) -> Document:
    """For a part of the raster that the record describes."""
    root = document.root()
    for axis, size in size_elements(root):
        _set_text(size, str(rows if axis == "rows" else cols))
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
            } | {"cit": namespace(citation), "mri": namespace(self._resource)}

    def set_identifier(self, rsid: str) -> None:
        # A record's own UUID names another file; keeping it would bind the record to both.
        for value in find_all(self._root, f"{IDENTIFIERS}/*[1]"):
            link = f"{{{XLINK}}}href"
            if uuid_in(content(value)) or uuid_in(value.get(link, "")):
                _set_text(value, rsid)
                value.attrib.pop(link, "")
                return
        cit, mcc = self._dialect.citation, self._dialect.identifier
        holder = self._insert(self._citation, f"{cit}:identifier", _BEFORE_IDENTIFIER)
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
            new = self._insert(self._resource, name, dialect.before_extent)
            parts.add_box(new.add(f"{dialect.extent}:EX_Extent"), dialect.extent, box)
            return
        for side, text in parts.box_texts(box).items():
            value = sides[side]
            assert value is not None
            _set_text(value, text)

    def add_missing_constraints(
        self, record: IsoRecord, marking: Marking | None, copyright: str | None
    ) -> None:
        """Only adds: a marking that the record already has is left for the rules to compare."""
        prefix = self._dialect.constraints
        if marking is not None:
            if record.marking is None:
                parts.add_classification(self._constraint(), prefix, marking)
            if marking.releasable_to and not (record.marking and record.marking.releasable_to):
                parts.add_releasability(self._constraint(), prefix, marking.releasable_to)
        if copyright is not None and copyright not in record.constraints_text:
            parts.add_copyright(self._constraint(), prefix, copyright)

    def _constraint(self) -> Node:
        name = f"{self._dialect.identification}:resourceConstraints"
        return self._insert(self._resource, name, self._dialect.before_constraints)

    def _insert(self, parent: Element, name: str, after: str) -> Node:
        """A new child, at the place that the schema's sequence gives it."""
        earlier = [at for at, child in enumerate(parent, 1) if local_name(child) in after.split()]
        node = Node(parent, self._namespaces).add(name)
        parent.insert(max(earlier, default=0), node.element)
        return node


def _set_text(element: Element, text: str) -> None:
    del element[:]
    element.text = text
