"""Brings what another raster's record says of its grid and its values into step with a file."""

import contextlib
import copy
import math
import re
from collections.abc import Iterable, Sequence

from .._geo import epsg
from .._xml.documents import Document, Element, content, find, find_all, local_name, namespace
from .._xml.nodes import XLINK, Node, decimal, remove, set_text, xs_double
from . import contents, parts
from .coverage import Coverage
from .generation import record_identifier
from .record import EPSG_CODE, ISO_19115_3, size_elements

_BEFORE_SYSTEMS = (
    "contact dateStamp dateInfo dataSetURI metadataStandardName metadataStandardVersion "
    "metadataStandard metadataProfile alternativeMetadataReference locale otherLocale "
    "metadataLinkage spatialRepresentationInfo referenceSystemInfo"
)
_SAMPLE_TYPE = re.compile(r"bool|(u?int|float)\d+")
_RESOURCE = "identificationInfo/*"


def restated(document: Document, file: Coverage, *, resampled: bool = False) -> Document:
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
    for distance in find_all(root, f"{_RESOURCE}/spatialResolution/*/distance/*"):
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
            parts.add_text(
                holder, f"{mrs}:MD_ReferenceSystem/{identifier}", epsg.CRS_URI.format(code)
            )
    remove(stale)
    for extent in find_all(root, f"{_RESOURCE}/extent/*/verticalElement") if vertical else ():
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
            parts.add_code(coverage, "gmd:contentType/gmd:MD_CoverageContentTypeCode", kind)
    cell = coverage.add(f"{gmi}:rangeElementDescription/{gmi}:MI_RangeElementDescription")
    parts.add_text(cell, f"{gmi}:name", "No value")
    parts.add_text(cell, f"{gmi}:definition", "The stored value of a void cell")
    number = "" if newer else "/gco:Real" if file.dtype.kind == "f" else "/gco:Integer"
    cell.add(f"{gmi}:rangeElement/gco:Record{number}", xs_double(value))


def _node(root: Element, element: Element, **own: str) -> Node:
    return Node(element, namespaces_of(root) | own)


def namespaces_of(root: Element) -> dict[str, str]:
    """By their usual prefixes: those of the record's own edition of ISO 19139 or 19115-3."""
    if not namespace(root).startswith(ISO_19115_3):
        return parts.NAMESPACES | (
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
