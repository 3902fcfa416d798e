"""Edits a given ISO 19139 or 19115-3 record, so that it describes the file that it goes with.

Each public function takes a document and returns an edited copy, or the same document if there is
nothing to change. `bind` and `align_marking` write the identifier, extent and marking.
`update_description` corrects what the record says of the grid, CRSs, bands and compression.

The schemas fix the order of elements. So a new element is inserted with the names of the siblings
that must come before it, which the constants below list.
"""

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
_ONLY_IN_19139 = "aggregationInfo language characterSet environmentDescription"
_ONLY_IN_19115_3 = "additionalDocumentation processingLevel "
_BEFORE_SYSTEMS = (
    "contact dateStamp dateInfo dataSetURI metadataStandardName metadataStandardVersion "
    "metadataStandard metadataProfile alternativeMetadataReference locale otherLocale "
    "metadataLinkage spatialRepresentationInfo referenceSystemInfo"
)
_SAMPLE_TYPE = re.compile(r"bool|(u?int|float)\d+")
_RESOURCE_PATH = "identificationInfo/*"


@dataclass(frozen=True)
class _Dialect:
    """How one edition is spelt: each package's prefix, and the elements before a new one."""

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
    citation="gmd",
    identifier="gmd",
    identification="gmd",
    extent="gmd",
    constraints="gmd",
    before_extent=_RESOURCE + _UP_TO_CONSTRAINTS + _SPATIAL + _ONLY_IN_19139,
    before_constraints=_RESOURCE + _UP_TO_CONSTRAINTS,
    lineage="gmd",
    lineage_order="statement processStep source",
)
_ISO_19115_3 = _Dialect(
    citation="cit",
    identifier="mcc",
    identification="mri",
    extent="gex",
    constraints="mco",
    before_extent=_RESOURCE + _SPATIAL,
    before_constraints=_RESOURCE + _SPATIAL + _ONLY_IN_19115_3 + _UP_TO_CONSTRAINTS,
    lineage="mrl",
    lineage_order="statement scope additionalDocumentation source processStep",
)


def bind(
    document: Document,
    rsid: str,
    extent: Box | None,
    marking: Marking | None,
    copyright: str | None,
) -> Document:
    """Write a file's RSID and extent into a record, and its marking and copyright if missing."""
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
    """Bring a record that came with the data into line with the file's marking."""
    root = document.root()
    record, citation = read_record(root), find(root, CITATION)
    if marking is None or record is None or citation is None:
        return document
    if record.marking and covers(record.marking, marking) and covers(marking, record.marking):
        return document
    _Editor(root, citation).set_marking(marking)
    return Document.of_tree(root)


def with_lineage(document: Document, steps: Sequence[str], sources: Sequence[str]) -> Document:
    """Add processing steps and sources to a record's lineage, which is made if there is none."""
    root = document.root()
    citation = find(root, CITATION)
    if not (steps or sources) or citation is None:
        return document
    _Editor(root, citation).add_lineage(steps, sources)
    return Document.of_tree(root)


def with_size(document: Document, rows: int, cols: int) -> Document:
    """Set the numbers of rows and columns, for a part of the raster that the record describes."""
    root = document.root()
    for axis, size in size_elements(root):
        set_text(size, str(rows if axis == "rows" else cols))
    return Document.of_tree(root)


def with_bands(document: Document, picked: Sequence[int], count: int) -> Document:
    """Keep only the `picked` bands, in that order. They count from 1, out of `count` bands."""
    if list(picked) == list(range(1, count + 1)):
        return document
    root = document.root()
    for bands in contents.band_lists(root):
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
    return Document.of_tree(root)


def update_description(
    document: Document, coverage: Coverage, *, resampled: bool = False
) -> Document:
    """Give a record a new identifier, and correct or remove what the file contradicts."""
    root = document.root()
    before = Document.of_tree(root)
    if coverage.rsid:  # with the old identifier, a catalogue would take it for the old record
        for path in ("fileIdentifier/*", "metadataIdentifier/*/code/*"):
            for identifier in find_all(root, path):
                set_text(identifier, record_identifier(coverage.rsid))
    _update_size_and_resolution(root, coverage)
    _update_corners(root, coverage)
    _update_cell_geometry(root, coverage)
    _update_reference_systems(root, coverage)
    _remove_stale_vertical_extents(root, coverage)
    _update_bands(root, coverage, resampled)
    _update_bits_and_nodata(root, coverage)
    _update_compression(root, coverage)
    after = Document.of_tree(root)
    return document if after == before else after


class _Editor:
    """Edits the identification and lineage of one record in place, in the record's own edition."""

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
            declared = (uri for uri in root.nsmap.values() if uri.startswith(f"{ISO_19115_3}mrl/"))
            self._namespaces["mrl"] = next(declared, f"{ISO_19115_3}mrl/{namespace(root)[-3:]}")

    def set_identifier(self, rsid: str) -> None:
        # A record's own UUID names another file; keeping it would bind the record to both.
        for value in find_all(self._root, f"{IDENTIFIERS}/*[1]"):
            link = f"{{{XLINK}}}href"
            if uuid_in(content(value)) or uuid_in(value.get(link, "")):
                set_text(value, rsid)
                value.attrib.pop(link, "")
                return
        cit, mcc = self._dialect.citation, self._dialect.identifier
        holder = self._node_at(self._citation).insert(f"{cit}:identifier", _BEFORE_IDENTIFIER)
        elements.add_text(holder, f"{mcc}:MD_Identifier/{mcc}:code", rsid)

    def set_extent(self, box: Box) -> None:
        """Leave exactly one bounding box. The first is reused if it has all four sides."""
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
            new = self._node_at(self._resource).insert(name, dialect.before_extent)
            elements.add_box(new.add(f"{dialect.extent}:EX_Extent"), dialect.extent, box)
            return
        for side, text in elements.box_texts(box).items():
            value = sides[side]
            assert value is not None
            set_text(value, text)

    def add_missing_constraints(
        self, record: IsoRecord, marking: Marking | None, copyright: str | None
    ) -> None:
        """Add what the record lacks. A marking that it has is left for the rules to compare."""
        prefix = self._dialect.constraints
        if marking is not None:
            if record.marking is None or not (record.marking.level or record.marking.caveats):
                elements.add_classification(self._new_constraint(), prefix, marking)
            if marking.parties and not (record.marking and record.marking.parties):
                elements.add_releasability(self._new_constraint(), prefix, marking.parties)
        if copyright is not None and copyright not in record.constraints_text:
            elements.add_copyright(self._new_constraint(), prefix, copyright)

    def set_marking(self, marking: Marking) -> None:
        """Replace the marking. Nothing of the old one stays: its level, words or parties."""
        prefix = self._dialect.constraints
        stale = [element for element, _ in marked_texts(self._root)]
        for name in ("releasibility", "releasability"):  # NGMP spells it the first way
            stale += find_all(self._root, f"{CONSTRAINTS}/{name}")
        for element in stale:
            _remove_with_empty_holders(element, self._resource)
        constraints = find_all(self._root, f"{CONSTRAINTS}/classification/..")
        for constraint in constraints:
            marking_parts = ("classification", "classificationSystem", "handlingDescription")
            constraint[:] = [
                child for child in constraint if local_name(child) not in marking_parts
            ]
            notes = find_all(constraint, "userNote")
            elements.state_classification(self._node_at(constraint), prefix, marking)
            for note in notes:  # the schema has it straight after the classification
                find_all(constraint, "classification")[0].addnext(note)
        if not constraints:
            elements.add_classification(self._new_constraint(), prefix, marking)
        if marking.parties:
            elements.add_releasability(self._new_constraint(), prefix, marking.parties)

    def add_lineage(self, steps: Sequence[str], sources: Sequence[str]) -> None:
        lineage, prefix = self._find_or_add_lineage(), self._dialect.lineage
        for name, kind, texts in (
            ("processStep", "ProcessStep", steps),
            ("source", "Source", sources),
        ):
            order = self._dialect.lineage_order
            earlier = order[: order.index(name) + len(name)]
            last = None
            for text in texts:  # only the first is searched for, as there may be thousands
                if last is None:
                    node = self._node_at(lineage).insert(f"{prefix}:{name}", earlier)
                else:
                    node = self._node_at(lineage).add(f"{prefix}:{name}")
                    last.addnext(node.element)
                elements.add_text(
                    node, f"{prefix}:LI_{kind}/{prefix}:description", _printable(text)
                )
                last = node.element

    def _find_or_add_lineage(self) -> Element:
        is_19115_3 = self._dialect is _ISO_19115_3
        path = "resourceLineage/*" if is_19115_3 else "dataQualityInfo/*/lineage/*"
        lineage = find(self._root, path)
        if lineage is not None:
            return lineage
        root = self._node_at(self._root)
        if is_19115_3:
            holder = root.insert("mdb:resourceLineage", elements.UP_TO_QUALITY)
            return holder.add("mrl:LI_Lineage").element
        holder = root.insert("gmd:dataQualityInfo", elements.UP_TO_QUALITY)
        quality = holder.add("gmd:DQ_DataQuality")
        elements.add_code(quality, "gmd:scope/gmd:DQ_Scope/gmd:level/gmd:MD_ScopeCode", "dataset")
        return quality.add("gmd:lineage/gmd:LI_Lineage").element

    def _new_constraint(self) -> Node:
        name = f"{self._dialect.identification}:resourceConstraints"
        return self._node_at(self._resource).insert(name, self._dialect.before_constraints)

    def _node_at(self, element: Element) -> Node:
        return Node(element, self._namespaces)


def _remove_with_empty_holders(element: Element, top: Element) -> None:
    while (parent := element.getparent()) is not None:
        parent.remove(element)
        if parent is top or find(parent, "*") is not None:
            return
        element = parent


def _printable(text: str) -> str:
    """Escape control characters, which a file's name may hold but XML cannot."""
    return escape_controls(text, "\n")


def _update_size_and_resolution(root: Element, coverage: Coverage) -> None:
    steps = {"rows": -coverage.grid.y_per_row, "columns": coverage.grid.x_per_col}
    unit = "deg" if coverage.crs.kind == "geographic" else "m"
    for axis, size in size_elements(root):
        count = str(coverage.height if axis == "rows" else coverage.width)
        if content(size) != count:
            set_text(size, count)
        step = find(list(size.iterancestors())[1], "resolution/*")
        if step is not None and not _matches_a_step(step, [steps[axis]], unit):
            set_text(step, decimal(steps[axis]))
            step.set("uom", unit)
    for distance in find_all(root, f"{_RESOURCE_PATH}/spatialResolution/*/distance/*"):
        if not _matches_a_step(distance, steps.values(), unit):
            set_text(distance, decimal(steps["rows"]))
            distance.set("uom", unit)


def _update_corners(root: Element, coverage: Coverage) -> None:
    last = coverage.grid.starting_at(coverage.height - 1, coverage.width - 1)
    for grid in find_all(root, "spatialRepresentationInfo/*"):
        points = find_all(grid, "cornerPoints/Point/pos")
        corners = [coverage.position(corner.x, corner.y) for corner in (coverage.grid, last)]
        if list(map(content, points)) != corners[: len(points)]:
            for point, corner in zip(points, corners, strict=False):
                set_text(point, corner)
                next(point.iterancestors()).set("srsName", epsg.CRS_URI.format(coverage.crs.code))
            remove([*find_all(grid, "cornerPoints")[2:], *find_all(grid, "centerPoint")])
            for point_in_pixel in find_all(grid, "pointInPixel/*"):
                set_text(point_in_pixel, "center" if coverage.grid.posts else "upperLeft")


def _update_cell_geometry(root: Element, coverage: Coverage) -> None:
    geometry = "point" if coverage.grid.posts else "area"
    for code in find_all(root, "spatialRepresentationInfo/*/cellGeometry/*"):
        if code.get("codeListValue") != geometry:
            set_text(code, geometry)
            code.set("codeListValue", geometry)


def _matches_a_step(measure: Element, steps: Iterable[float], unit: str) -> bool:
    """Whether a stated distance is one of the grid's pixel sizes, in the same unit."""
    with contextlib.suppress(ValueError):
        same_unit = ("deg" in measure.get("uom", "").lower()) == (unit == "deg")
        return same_unit and any(math.isclose(float(content(measure)), step) for step in steps)
    return False


def _update_reference_systems(root: Element, coverage: Coverage) -> None:
    """Replace the reference systems that contradict the file's, and add a missing vertical one."""
    vertical_code = coverage.vertical.epsg if coverage.vertical else None
    file_codes = [code for code in (coverage.crs.code, vertical_code) if code]
    stated_codes: set[int] = set()
    stale = []
    for system in find_all(root, "referenceSystemInfo"):
        codes = _epsg_codes_in(system)
        other_crss = filter(None, map(epsg.lookup, codes - set(file_codes)))
        if any(crs.kind in ("geographic", "projected") or coverage.vertical for crs in other_crss):
            stale.append(system)
        else:
            stated_codes |= codes
    if stale or vertical_code:
        for code in file_codes:
            if code not in stated_codes:
                _add_reference_system(root, code)
    remove(stale)


def _add_reference_system(root: Element, code: int) -> None:
    if namespace(root).startswith(ISO_19115_3):
        mdb, mrs, identifier = "mdb", "mrs", "mcc:MD_Identifier/mcc:code"
    else:
        mdb, mrs, identifier = "gmd", "gmd", "gmd:RS_Identifier/gmd:code"
    holder = _node(root, root).insert(f"{mdb}:referenceSystemInfo", _BEFORE_SYSTEMS)
    path = f"{mrs}:MD_ReferenceSystem/{mrs}:referenceSystemIdentifier/{identifier}"
    elements.add_text(holder, path, epsg.CRS_URI.format(code))


def _remove_stale_vertical_extents(root: Element, coverage: Coverage) -> None:
    if coverage.vertical and coverage.vertical.epsg:
        for extent in find_all(root, f"{_RESOURCE_PATH}/extent/*/verticalElement"):
            if _epsg_codes_in(extent) - {coverage.vertical.epsg}:
                remove([extent])


def _epsg_codes_in(element: Element) -> set[int]:
    """The EPSG codes in an element's text and links, or in a code with a separate code space."""
    links = (item.get(f"{{{XLINK}}}href", "") for item in element.iter("{*}*"))
    joined_codes = (
        f"{content(space)}:{content(find(next(space.iterancestors()), 'code'))}"
        for space in element.iter("{*}codeSpace")
    )
    text = " ".join([*element.itertext(), *links, *joined_codes])
    return set(map(int, EPSG_CODE.findall(text)))


def _update_bands(root: Element, coverage: Coverage, resampled: bool) -> None:
    """Correct the sample type and scaling, and remove statistics that no longer hold."""

    def within(name: str) -> list[Element]:
        return root.findall(f"{{*}}contentInfo//{{*}}{name}")

    types = [item for item in within("RecordType") if _SAMPLE_TYPE.fullmatch(content(item))]
    retyped = any(content(item) != coverage.dtype.name for item in types)
    if retyped:
        for item in types:
            set_text(item, coverage.dtype.name)
        for kind in within("TypeName/{*}aName/*"):
            set_text(kind, "real" if coverage.dtype.kind == "f" else "integer")
        for bits in within("bitsPerValue/*"):
            set_text(bits, str(coverage.bits))
    if resampled or retyped:
        for name in ("minValue", "maxValue", "meanValue", "standardDeviation", "numberOfValues"):
            remove(within(name))
    scaling = (
        {"scaleFactor": coverage.z_scale, "offset": coverage.z_offset} if coverage.vertical else {}
    )
    for name, value in scaling.items():
        for number in within(f"{name}/*"):
            set_text(number, decimal(value))


def _update_bits_and_nodata(root: Element, coverage: Coverage) -> None:
    if min(contents.bits_per_value(root), default=0) > coverage.bits:
        for bits in root.iterfind("{*}contentInfo//{*}bitsPerValue/*"):
            set_text(bits, str(coverage.bits))
    cells = contents.void_cells(root)
    voids = contents.values_of(cells)
    if coverage.nodata is not None and xs_double(coverage.nodata) in map(xs_double, voids):
        return
    if voids:
        remove(next(cell.iterancestors()) for cell in cells)
    if coverage.nodata is not None and (voids or coverage.vertical):
        _add_nodata(root, coverage, coverage.nodata)


def _update_compression(root: Element, coverage: Coverage) -> None:
    for file_format in root.iter("{*}MD_Format"):
        techniques = find_all(file_format, "fileDecompressionTechnique")
        if (
            coverage.compression
            and coverage.compression in " ".join(map(content, techniques)).upper()
        ):
            continue
        remove(techniques)
        if coverage.compression and (techniques or coverage.vertical):
            before = "name version formatSpecificationCitation amendmentNumber specification"
            node = _node(root, file_format, own=namespace(file_format))
            holder = node.insert("own:fileDecompressionTechnique", before)
            holder.add("gco:CharacterString", coverage.compression)


def _add_nodata(root: Element, coverage: Coverage, value: float) -> None:
    """Describe the nodata value, in a coverage description of the kind that can hold it."""
    is_19115_3 = namespace(root).startswith(ISO_19115_3)
    mdb, mrc, gmi = ("mdb", "mrc", "mrc") if is_19115_3 else ("gmd", "gmd", "gmi")
    existing = [item for item in find_all(root, "contentInfo/*") if local_name(item)[:3] == "MI_"]
    if existing:
        description = _node(root, existing[0], **{gmi: namespace(existing[0])})
    else:
        holder = _node(root, root).insert(f"{mdb}:contentInfo", "identificationInfo contentInfo")
        description = holder.add(f"{gmi}:MI_CoverageDescription")
        description.add(f"{mrc}:attributeDescription/gco:RecordType", coverage.dtype.name)
        if not is_19115_3:
            kind = "physicalMeasurement" if coverage.vertical else "image"
            elements.add_code(description, "gmd:contentType/gmd:MD_CoverageContentTypeCode", kind)
    cell = description.add(f"{gmi}:rangeElementDescription/{gmi}:MI_RangeElementDescription")
    elements.add_text(cell, f"{gmi}:name", "No value")
    elements.add_text(cell, f"{gmi}:definition", "The stored value of a void cell")
    path = f"{gmi}:rangeElement/gco:Record"
    if not is_19115_3:
        path += "/gco:Real" if coverage.dtype.kind == "f" else "/gco:Integer"
    cell.add(path, xs_double(value))


def _node(root: Element, element: Element, **more_namespaces: str) -> Node:
    return Node(element, namespaces_of(root) | more_namespaces)


def namespaces_of(root: Element) -> dict[str, str]:
    """The namespaces of the record's own edition, by their usual prefixes."""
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
