"""Writes one file's RSID and extent into a copy of a given record, and what else it lacks."""

import contextlib
import copy
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from .._errors import InputError
from .._geo import epsg
from .._geo.grid import Box
from .._marking.containers import CONSTRAINTS, marked_texts
from .._marking.marking import Marking, covers
from .._tiff.text import escape_controls
from .._xml.documents import Document, Element, content, find, find_all, local_name, namespace
from .._xml.nodes import XLINK, Node, decimal, remove, set_text, xs_double
from . import contents, elements
from .coverage import Coverage
from .generate import record_identifier
from .record import (
    BOXES,
    CITATION,
    EPSG_CODE,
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


def align_marking(document: Document, marking: Marking | None) -> Document:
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


def with_size(document: Document, rows: int, cols: int) -> Document:
    """For a part of the raster that the record describes."""
    root = document.root()
    for axis, size in size_elements(root):
        set_text(size, str(rows if axis == "rows" else cols))
    return Document.of_tree(root)


class _Editor:
    def __init__(self, root: Element, citation: Element) -> None:
        self._root, self._citation = root, citation
        self._resource = list(citation.iterancestors())[1]
        self._dialect, self._namespaces = _ISO_19139, elements.NAMESPACES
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
        elements.add_text(holder, f"{mcc}:MD_Identifier/{mcc}:code", rsid)

    def set_extent(self, box: Box) -> None:
        dialect, boxes = self._dialect, find_all(self._root, BOXES)
        sides = {
            side: find(boxes[0], f"{side}/*") if boxes else None for side in elements.box_texts(box)
        }
        reusable = all(value is not None for value in sides.values())
        for stale in boxes[1:] if reusable else boxes:
            holder, extent = list(stale.iterancestors())[:2]
            extent.remove(holder)
        if not reusable:
            name = f"{dialect.identification}:extent"
            new = self._at(self._resource).insert(name, dialect.before_extent)
            elements.add_box(new.add(f"{dialect.extent}:EX_Extent"), dialect.extent, box)
            return
        for side, text in elements.box_texts(box).items():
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
                elements.add_classification(self._constraint(), prefix, marking)
            if marking.parties and not (record.marking and record.marking.parties):
                elements.add_releasability(self._constraint(), prefix, marking.parties)
        if copyright is not None and copyright not in record.constraints_text:
            elements.add_copyright(self._constraint(), prefix, copyright)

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
            elements.state_classification(self._at(constraint), prefix, marking)
            for note in notes:  # the schema has it straight after the classification
                find_all(constraint, "classification")[0].addnext(note)
        if not found:
            elements.add_classification(self._constraint(), prefix, marking)
        if marking.parties:
            elements.add_releasability(self._constraint(), prefix, marking.parties)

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
                elements.add_text(
                    node, f"{prefix}:LI_{kind}/{prefix}:description", _printable(text)
                )
                last = node.element

    def _lineage(self) -> Element:
        if self._dialect is _ISO_19115_3:
            found = find(self._root, "resourceLineage/*")
            if found is not None:
                return found
            return (
                self._at(self._root)
                .insert("mdb:resourceLineage", elements.UP_TO_QUALITY)
                .add("mrl:LI_Lineage")
                .element
            )
        found = find(self._root, "dataQualityInfo/*/lineage/*")
        if found is not None:
            return found
        holder = self._at(self._root).insert("gmd:dataQualityInfo", elements.UP_TO_QUALITY)
        quality = holder.add("gmd:DQ_DataQuality")
        elements.add_code(quality, "gmd:scope/gmd:DQ_Scope/gmd:level/gmd:MD_ScopeCode", "dataset")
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
    return escape_controls(text, "\n")


_BEFORE_SYSTEMS = (
    "contact dateStamp dateInfo dataSetURI metadataStandardName metadataStandardVersion "
    "metadataStandard metadataProfile alternativeMetadataReference locale otherLocale "
    "metadataLinkage spatialRepresentationInfo referenceSystemInfo"
)
_SAMPLE_TYPE = re.compile(r"bool|(u?int|float)\d+")
_RESOURCE_PATH = "identificationInfo/*"


def update_description(document: Document, file: Coverage, *, resampled: bool = False) -> Document:
    """It gets its own identifier, and what the file contradicts is corrected or removed."""
    root = document.root()
    before = Document.of_tree(root)
    for path in ("fileIdentifier/*", "metadataIdentifier/*/code/*") if file.rsid else ():
        for identifier in find_all(root, path):  # a catalogue would take it for the old record
            set_text(identifier, record_identifier(file.rsid))
    _restate_grid(root, file)
    _restate_systems(root, file)
    _restate_bands(root, file, resampled)
    _restate_values(root, file)
    _restate_compression(root, file)
    after = Document.of_tree(root)
    return document if after == before else after


def with_bands(document: Document, picked: Sequence[int], count: int) -> Document:
    """For some of the `count` bands that it lists, or for all in another order."""
    if list(picked) == list(range(1, count + 1)):
        return document
    root = document.root()
    for bands in (bands for bands in contents.band_lists(root) if len(bands) == count):
        holders = [next(band.iterancestors()) for band in bands]
        for number, old in enumerate(picked, 1):
            holders[0].addprevious(holder := copy.deepcopy(holders[old - 1]))
            for label in find_all(holder, "*/sequenceIdentifier/*/aName/*"):
                if content(label).isdigit():
                    set_text(label, str(number))
        remove(holders)
    return Document.of_tree(root)


def _restate_grid(root: Element, file: Coverage) -> None:
    steps = {"rows": -file.grid.y_per_row, "columns": file.grid.x_per_col}
    unit = "deg" if file.crs.kind == "geographic" else "m"
    for axis, size in size_elements(root):
        if content(size) != (count := str(file.height if axis == "rows" else file.width)):
            set_text(size, count)
        step = find(list(size.iterancestors())[1], "resolution/*")
        if step is not None and not _is_one_of(step, [steps[axis]], unit):
            set_text(step, decimal(steps[axis]))
            step.set("uom", unit)
    for distance in find_all(root, f"{_RESOURCE_PATH}/spatialResolution/*/distance/*"):
        if not _is_one_of(distance, steps.values(), unit):
            set_text(distance, decimal(steps["rows"]))
            distance.set("uom", unit)
    last = file.grid.starting_at(file.height - 1, file.width - 1)
    for grid in find_all(root, "spatialRepresentationInfo/*"):
        points = find_all(grid, "cornerPoints/Point/pos")
        corners = [file.position(corner.x, corner.y) for corner in (file.grid, last)]
        if list(map(content, points)) != corners[: len(points)]:
            for point, corner in zip(points, corners, strict=False):
                set_text(point, corner)
                next(point.iterancestors()).set("srsName", epsg.CRS_URI.format(file.crs.code))
            remove([*find_all(grid, "cornerPoints")[2:], *find_all(grid, "centerPoint")])
            for within in find_all(grid, "pointInPixel/*"):
                set_text(within, "center" if file.grid.posts else "upperLeft")
    own = "point" if file.grid.posts else "area"
    for code in find_all(root, "spatialRepresentationInfo/*/cellGeometry/*"):
        if code.get("codeListValue") != own:
            set_text(code, own)
            code.set("codeListValue", own)


def _is_one_of(measure: Element, steps: Iterable[float], unit: str) -> bool:
    with contextlib.suppress(ValueError):
        same_unit = ("deg" in measure.get("uom", "").lower()) == (unit == "deg")
        return same_unit and any(math.isclose(float(content(measure)), step) for step in steps)
    return False


def _restate_systems(root: Element, file: Coverage) -> None:
    vertical = file.vertical and file.vertical.epsg
    own, stated, stale = [*filter(None, (file.crs.code, vertical))], set[int](), []
    for system in find_all(root, "referenceSystemInfo"):
        codes = set(map(int, EPSG_CODE.findall(_text_and_links(system))))
        known = [crs for crs in map(epsg.lookup, codes - set(own)) if crs]
        if any(crs.kind in ("geographic", "projected") or file.vertical for crs in known):
            stale.append(system)
        else:
            stated |= codes
    newer = namespace(root).startswith(ISO_19115_3)
    mdb, mrs, kind = ("mdb", "mrs", "mcc:MD") if newer else ("gmd", "gmd", "gmd:RS")
    for code in own if stale or vertical else ():
        if code not in stated:
            holder = _node(root, root).insert(f"{mdb}:referenceSystemInfo", _BEFORE_SYSTEMS)
            identifier = f"{mrs}:referenceSystemIdentifier/{kind}_Identifier/{kind[:3]}:code"
            elements.add_text(
                holder, f"{mrs}:MD_ReferenceSystem/{identifier}", epsg.CRS_URI.format(code)
            )
    remove(stale)
    for extent in find_all(root, f"{_RESOURCE_PATH}/extent/*/verticalElement") if vertical else ():
        if set(map(int, EPSG_CODE.findall(_text_and_links(extent)))) - {vertical}:
            remove([extent])


def _text_and_links(element: Element) -> str:
    """With a code that stands apart from its code space as "EPSG:4326"."""
    links = (item.get(f"{{{XLINK}}}href", "") for item in element.iter("{*}*"))
    apart = (
        f"{content(space)}:{content(find(next(space.iterancestors()), 'code'))}"
        for space in element.iter("{*}codeSpace")
    )
    return " ".join([*element.itertext(), *links, *apart])


def _restate_bands(root: Element, file: Coverage, resampled: bool) -> None:
    def within(name: str) -> list[Element]:
        return root.findall(f"{{*}}contentInfo//{{*}}{name}")

    types = [item for item in within("RecordType") if _SAMPLE_TYPE.fullmatch(content(item))]
    retyped = any(content(item) != file.dtype.name for item in types)
    if retyped:
        for item in types:
            set_text(item, file.dtype.name)
        for kind in within("TypeName/{*}aName/*"):
            set_text(kind, "real" if file.dtype.kind == "f" else "integer")
        for bits in within("bitsPerValue/*"):
            set_text(bits, str(file.bits))
    if resampled or retyped:
        for name in ("minValue", "maxValue", "meanValue", "standardDeviation", "numberOfValues"):
            remove(within(name))
    scaling = {"scaleFactor": file.z_scale, "offset": file.z_offset} if file.vertical else {}
    for name, value in scaling.items():
        for number in within(f"{name}/*"):
            set_text(number, decimal(value))


def _restate_values(root: Element, file: Coverage) -> None:
    if min(contents.bits_per_value(root), default=0) > file.bits:
        for bits in root.iterfind("{*}contentInfo//{*}bitsPerValue/*"):
            set_text(bits, str(file.bits))
    voids = contents.values_of(cells := contents.void_cells(root))
    if file.nodata is not None and xs_double(file.nodata) in map(xs_double, voids):
        return
    if voids:
        remove(next(cell.iterancestors()) for cell in cells)
    if file.nodata is not None and (voids or file.vertical):
        _add_void(root, file, file.nodata)


def _restate_compression(root: Element, file: Coverage) -> None:
    for form in root.iter("{*}MD_Format"):
        stated = find_all(form, "fileDecompressionTechnique")
        if file.compression and file.compression in " ".join(map(content, stated)).upper():
            continue
        remove(stated)
        if file.compression and (stated or file.vertical):
            before = "name version formatSpecificationCitation amendmentNumber specification"
            node = _node(root, form, own=namespace(form))
            holder = node.insert("own:fileDecompressionTechnique", before)
            holder.add("gco:CharacterString", file.compression)


def _add_void(root: Element, file: Coverage, value: float) -> None:
    newer = namespace(root).startswith(ISO_19115_3)
    mdb, mrc, gmi = ("mdb", "mrc", "mrc") if newer else ("gmd", "gmd", "gmi")
    found = [one for one in find_all(root, "contentInfo/*") if local_name(one)[:3] == "MI_"]
    if found:
        coverage = _node(root, found[0], **{gmi: namespace(found[0])})
    else:
        holder = _node(root, root).insert(f"{mdb}:contentInfo", "identificationInfo contentInfo")
        coverage = holder.add(f"{gmi}:MI_CoverageDescription")
        coverage.add(f"{mrc}:attributeDescription/gco:RecordType", file.dtype.name)
        if not newer:
            kind = "physicalMeasurement" if file.vertical else "image"
            elements.add_code(coverage, "gmd:contentType/gmd:MD_CoverageContentTypeCode", kind)
    cell = coverage.add(f"{gmi}:rangeElementDescription/{gmi}:MI_RangeElementDescription")
    elements.add_text(cell, f"{gmi}:name", "No value")
    elements.add_text(cell, f"{gmi}:definition", "The stored value of a void cell")
    number = "" if newer else "/gco:Real" if file.dtype.kind == "f" else "/gco:Integer"
    cell.add(f"{gmi}:rangeElement/gco:Record{number}", xs_double(value))


def _node(root: Element, element: Element, **own: str) -> Node:
    return Node(element, namespaces_of(root) | own)


def namespaces_of(root: Element) -> dict[str, str]:
    """By their usual prefixes: those of the record's own edition of ISO 19139 or 19115-3."""
    if not namespace(root).startswith(ISO_19115_3):
        return elements.NAMESPACES | (
            {"gmi": namespace(root)} if local_name(root) == "MI_Metadata" else {}
        )
    usual = {name: f"{ISO_19115_3}{name}/1.0" for name in ("gco", "mcc", "mrc", "mri", "mrs")}
    usual |= {"mdq": "http://standards.iso.org/iso/19157/-2/mdq/1.0"}
    declared = {
        name: uri
        for name, default in usual.items()
        for uri in root.nsmap.values()
        if uri.startswith(default.removesuffix("1.0"))
    }
    return usual | declared | {"mdb": namespace(root), "xlink": XLINK}
