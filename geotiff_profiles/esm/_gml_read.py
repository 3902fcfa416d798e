"""Compares anyone's GMLCOV document with the file that it describes."""

import math
import re
from collections.abc import Iterator, Sequence
from urllib.parse import unquote

import numpy as np

from .._geo.vertical import CITATIONS
from .._iso.coverage import Coverage
from .._iso.record import EPSG_CODE
from .._pixels.nodata import integer_range
from .._xml.documents import Element, content, find, find_all, local_name, namespace, text_at
from .._xml.nodes import XLINK
from ._gmlcov import CONFORMANCE, MIME_TYPE, NAMESPACES, SEQUENCE, unit_code

_SLACK = 0.01  # of a post spacing
_GRID = "domainSet/RectifiedGrid"
_FIELDS = "rangeType/DataRecord/field"
# The schema of everything at and below each path.
_SCHEMAS = {
    "boundedBy": "gml",
    "domainSet": "gml",
    "rangeSet": "gml",
    "coverageFunction": "gml",
    "rangeType/*": "swe",
}
_EASTWARD = re.compile(r"e|east(ing)?s?|lon(g|gitude)?|col(umn)?s?|samples?|pixels?", re.I)
_NORTHWARD = re.compile(r"n|north(ing)?s?|lat(itude)?|rows?|lines?", re.I)
_UNITS = {"metre": re.compile(r"m|met(re|er)s?", re.I), "degree": re.compile(r"deg(rees?)?", re.I)}


def coverage_faults(root: Element, file: Coverage, names: Sequence[str]) -> Iterator[str]:
    """Against requirement GTF1 and the mapping of Appendix A. `names` are the file's."""
    if local_name(root) != "RectifiedGridCoverage":
        yield f"the root is {local_name(root)[:60]!r}, not RectifiedGridCoverage"
        return
    yield from _namespace_faults(root)
    yield from _label_faults(root, file)
    yield from _domain_faults(root, file)
    yield from _file_faults(root, names)
    yield from _range_faults(root, file)


def sequence_fault(root: Element) -> str | None:
    """Against requirement GTF2."""
    rule = find(root, "coverageFunction/GridFunction/sequenceRule")
    found = (content(rule).lower(), _attribute(rule, "axisOrder"))
    if found != ("linear", SEQUENCE):
        return f"the sequence rule is {' '.join(found).strip()[:60]!r}, not 'Linear {SEQUENCE}'"
    start = find(root, "coverageFunction/GridFunction/startPoint")
    first = text_at(root, f"{_GRID}/limits/*/low")
    if start is not None and _numbers(content(start)) != _numbers(first):
        return f"startPoint is {content(start)[:40]!r}, but the values start at {first[:40]!r}"
    return None


def _attribute(element: Element | None, name: str) -> str:
    return "" if element is None else " ".join(element.get(name, "").split())


def _numbers(text: str) -> list[float]:
    try:
        return [float(item) for item in text.split(None, 8)]
    except ValueError:
        return []


def _near(text: str, wanted: str, slack: float) -> bool:
    found = _numbers(text)
    return len(found) == 2 and math.dist(found, _numbers(wanted)) <= slack


def _names(uri: str, code: int) -> bool:
    return str(code) in EPSG_CODE.findall(uri)


def _namespace_faults(root: Element) -> Iterator[str]:
    wanted = [(element, "gmlcov") for element in (root, *find_all(root, "rangeType"))]
    for path, prefix in _SCHEMAS.items():
        wanted += ((element, prefix) for top in find_all(root, path) for element in _within(top))
    for element, prefix in wanted:
        if namespace(element) != NAMESPACES[prefix]:
            yield (
                f"{local_name(element)[:60]} is in the namespace {namespace(element)[:100]!r}, "
                f"not {NAMESPACES[prefix]!r}"
            )
            return


def _within(element: Element) -> Iterator[Element]:
    """It and all below it, but for what the schemas leave open to others."""
    yield element
    if local_name(element) not in ("rangeParameters", "extension", "metaDataProperty"):
        for child in element.iterchildren("{*}*"):
            yield from _within(child)


def _label_faults(root: Element, file: Coverage) -> Iterator[str]:
    envelope, crs = find(root, "boundedBy/Envelope"), file.crs
    labels, own = _attribute(envelope, "axisLabels"), " ".join(crs.axis_labels)
    swapped = labels.lower().split() == own.lower().split()[::-1]
    if labels not in ("", own) and (swapped or not _in_order(labels, crs.north_first)):
        yield f"the envelope's axisLabels are {labels[:60]!r}, but EPSG:{crs.code} has {own!r}"
    units, unit = _attribute(envelope, "uomLabels").split(None, 2), _UNITS.get(crs.unit)
    if units and unit and [bool(unit.fullmatch(label)) for label in units] != [True, True]:
        yield f"uomLabels is {' '.join(units)[:60]!r}, but both axes are in {crs.unit}s"
    for element in root.iter("{*}Envelope", "{*}Point", "{*}pos", "{*}offsetVector"):
        if (count := _attribute(element, "srsDimension")) not in ("", "2"):
            yield f"{local_name(element)} has srsDimension {count[:20]!r}, not 2"
    names = [*find_all(root, f"{_GRID}/axisLabels"), *find_all(root, f"{_GRID}/axisName")]
    if not _in_order(labels := " ".join(map(content, names)), north_first=True):
        yield f"the grid's axisLabels are {labels[:60]!r}, but its axes are rows and then columns"


def _in_order(labels: str, north_first: bool) -> bool:
    """Two labels, of which neither names the other's direction. Any other name may be right."""
    found = labels.split(None, 2)
    wrong = (_EASTWARD, _NORTHWARD) if north_first else (_NORTHWARD, _EASTWARD)
    return len(found) == 2 and not any(map(re.Pattern.fullmatch, wrong, found))


def _domain_faults(root: Element, file: Coverage) -> Iterator[str]:
    envelope = find(root, "boundedBy/Envelope")
    placed = [*find_all(root, f"{_GRID}/origin/Point"), *find_all(root, f"{_GRID}/offsetVector")]
    names = {_attribute(item, "srsName") for item in placed} - {""}
    for srs in sorted(names | {_attribute(envelope, "srsName")}):
        if not _names(srs, file.crs.code):
            yield f"srsName is {srs[:100]!r}, but the file is in EPSG:{file.crs.code}"
    if (dimension := _attribute(find(root, _GRID), "dimension")) != "2":
        yield f"the RectifiedGrid has dimension {dimension[:20]!r}, not 2"
    low, high = (_numbers(text_at(root, f"{_GRID}/limits/*/{end}")) for end in ("low", "high"))
    size = [last - first + 1 for first, last in zip(low, high, strict=False)]
    if size != [file.height, file.width]:
        yield f"the grid has {size} posts, but the file {file.height} rows of {file.width}"
        return

    grid = file.grid.anchored(posts=True)
    slack = _SLACK * min(grid.x_per_col, -grid.y_per_row)
    origin = file.position(*grid.at(0.5 - low[1], 0.5 - low[0]))
    vectors = list(map(content, find_all(root, f"{_GRID}/offsetVector")))
    if len(vectors) != 2:
        yield f"the grid has {len(vectors)} offset vectors, not 2"
        return
    places = [
        ("the origin", text_at(root, f"{_GRID}/origin/Point/pos"), origin, slack),
        ("offset vector 1", vectors[0], file.position(0, grid.y_per_row), slack / file.height),
        ("offset vector 2", vectors[1], file.position(grid.x_per_col, 0), slack / file.width),
    ]
    for what, found, wanted, tolerance in places:
        if not _near(found, wanted, tolerance):
            yield f"{what} is {found[:80]!r}, but the file's is {wanted!r}"
    # Producers bound either the posts or the cells around them.
    corners = [text_at(root, f"boundedBy/Envelope/{end}Corner") for end in ("lower", "upper")]
    boxes = [grid.box(file.height, file.width, centres=centres) for centres in (True, False)]
    bounds = [[file.position(*box[:2]), file.position(*box[2:])] for box in boxes]
    if not any(all(map(_near, corners, ends, (slack, slack))) for ends in bounds):
        yield f"the envelope is {[text[:80] for text in corners]}, but the file's is {bounds[0]}"


def _file_faults(root: Element, names: Sequence[str]) -> Iterator[str]:
    if (mime_type := text_at(root, "rangeSet/File/mimeType")) != MIME_TYPE:
        yield f"mimeType is {mime_type[:60]!r}, not {MIME_TYPE!r}"
    parameters = find(root, "rangeSet/File/rangeParameters")
    role, link = (_attribute(parameters, f"{{{XLINK}}}{name}") for name in ("role", "href"))
    if role.lower() != CONFORMANCE.lower():  # OGC spells it both ways
        yield f"the role of rangeParameters is {role[:120]!r}, not {CONFORMANCE!r}"
    references = {"fileReference": text_at(root, "rangeSet/File/fileReference")}
    references |= {"the link of rangeParameters": link} if link else {}
    for what, reference in references.items():
        last = reference.removeprefix("cid:").rpartition("/")[2]
        if names and not {last, unquote(last, errors="surrogateescape")} & set(names):
            yield f"{what} is {reference[:200]!r}, but the file is named {names[0]!r}"


def _range_faults(root: Element, file: Coverage) -> Iterator[str]:
    fields, quantity = find_all(root, _FIELDS), find(root, f"{_FIELDS}/Quantity")
    if len(fields) != 1 or quantity is None:
        yield f"rangeType has {len(fields)} fields, and not the one Quantity of the file's heights"
        return
    frame = _attribute(quantity, "referenceFrame")
    code = file.vertical and file.vertical.epsg
    if not frame or (code and not _names(frame, code)) or (not code and _names_a_listed(frame)):
        cited = file.vertical.citation[:80] if file.vertical else None
        yield f"referenceFrame is {frame[:100]!r}, but the file's vertical CRS is {cited!r}"
    if not 0 < file.z_scale < math.inf:  # a rule on the tags has said so
        return
    # Table A.3 maps the unit to VerticalUnitsGeoKey, which is metres under any scale.
    uom = find(quantity, "uom")
    unit = _attribute(uom, "code") or _attribute(uom, f"{{{XLINK}}}href")
    in_metres = bool(re.fullmatch(r"m|(.*[/#:])?(met(re|er)|9001)|.*[/#:]m", unit))
    if not in_metres and unit != unit_code(file.z_scale):
        units = " or ".join(map(repr, dict.fromkeys(("m", unit_code(file.z_scale)))))
        yield f"uom is {unit[:40]!r}, not {units}"
    yield from _nil_faults(quantity, file, in_metres)
    for interval in map(content, find_all(quantity, "constraint/*/interval")):
        if not _is_the_types_range(_numbers(interval), file, in_metres):
            yield f"the interval is {interval[:60]!r}, which is not that of {file.dtype.name}"


def _names_a_listed(frame: str) -> bool:
    return any(_names(frame, code) for code in CITATIONS)


def _nil_faults(quantity: Element, file: Coverage, in_metres: bool) -> Iterator[str]:
    """There need be none, since Appendix A maps GDAL_NODATA to nothing in GML."""
    scaled = file.metres(file.nodata) if in_metres and file.nodata is not None else math.nan
    for nil in map(content, find_all(quantity, "nilValues/*/nilValue")):
        values = _numbers(nil)
        if len(values) != 1 or not (file.is_nodata(values[0]) or math.isclose(values[0], scaled)):
            yield f"a nil value is {nil[:40]!r}, but GDAL_NODATA is {file.nodata}"


def _is_the_types_range(interval: list[float], file: Coverage, in_metres: bool) -> bool:
    """As the samples have it, or as Appendix A gives it: counted from zero, whatever the type."""
    ranges: list[tuple[float, float]] = [(0, 2**file.bits - 1)]
    if file.dtype.kind == "f":
        most = float(np.finfo(file.dtype).max)
        ranges += [(-most, most), (-math.inf, math.inf)]
    else:
        low, high = integer_range(file.dtype)
        ranges += [(low, high), (low + (file.nodata == low), high - (file.nodata == high))]
    if in_metres:
        ranges += [(file.metres(low), file.metres(high)) for low, high in ranges]
    slack = 1e-3 if file.dtype.kind == "f" else 1e-12
    return len(interval) == 2 and any(
        all(math.isclose(a, b, rel_tol=slack) for a, b in zip(interval, ends, strict=True))
        for ends in ranges
    )
