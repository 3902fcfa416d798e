"""Compares a GMLCOV document, from any producer, with the GeoTIFF that it describes.

Each fault is yielded as a phrase, which the rules in `_profile.py` make into a sentence. Where the
standard can be read in several ways, every reading is accepted.
"""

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
    """Checks requirement GTF1 and the mapping of Appendix A. `names` are the file's own."""
    if local_name(root) != "RectifiedGridCoverage":
        yield f"the root is {local_name(root)[:60]!r}, not RectifiedGridCoverage"
        return
    yield from _namespace_faults(root)
    yield from _label_faults(root, file)
    yield from _domain_faults(root, file)
    yield from _file_faults(root, names)
    yield from _range_faults(root, file)


def sequence_fault(root: Element) -> str | None:
    """Checks requirement GTF2, on the order of the values."""
    rule = find(root, "coverageFunction/GridFunction/sequenceRule")
    stated = (content(rule).lower(), _attribute(rule, "axisOrder"))
    if stated != ("linear", SEQUENCE):
        return f"the sequence rule is {' '.join(stated).strip()[:60]!r}, not 'Linear {SEQUENCE}'"
    start = find(root, "coverageFunction/GridFunction/startPoint")
    first = text_at(root, f"{_GRID}/limits/*/low")
    if start is not None and _parse_numbers(content(start)) != _parse_numbers(first):
        return f"startPoint is {content(start)[:40]!r}, but the values start at {first[:40]!r}"
    return None


def _namespace_faults(root: Element) -> Iterator[str]:
    """Finds the first element that is in the wrong namespace."""
    wanted = [(element, "gmlcov") for element in (root, *find_all(root, "rangeType"))]
    for path, prefix in _SCHEMAS.items():
        for top in find_all(root, path):
            wanted += [(element, prefix) for element in _walk(top)]
    for element, prefix in wanted:
        if namespace(element) != NAMESPACES[prefix]:
            yield (
                f"{local_name(element)[:60]} is in the namespace {namespace(element)[:100]!r}, "
                f"not {NAMESPACES[prefix]!r}"
            )
            return


def _walk(element: Element) -> Iterator[Element]:
    """An element and its descendants, except for content that the schemas leave open."""
    yield element
    if local_name(element) not in ("rangeParameters", "extension", "metaDataProperty"):
        for child in element.iterchildren("{*}*"):
            yield from _walk(child)


def _label_faults(root: Element, file: Coverage) -> Iterator[str]:
    """Checks the names, the units and the number of the axes."""
    crs = file.crs
    envelope = find(root, "boundedBy/Envelope")
    labels = _attribute(envelope, "axisLabels")
    wanted = " ".join(crs.axis_labels)
    swapped = labels.lower().split() == wanted.lower().split()[::-1]
    if labels not in ("", wanted) and (swapped or not _in_order(labels, crs.north_first)):
        yield f"the envelope's axisLabels are {labels[:60]!r}, but EPSG:{crs.code} has {wanted!r}"

    units = _attribute(envelope, "uomLabels").split(None, 2)
    pattern = _UNITS.get(crs.unit)
    if units and pattern and not (len(units) == 2 and all(map(pattern.fullmatch, units))):
        yield f"uomLabels is {' '.join(units)[:60]!r}, but both axes are in {crs.unit}s"

    for element in root.iter("{*}Envelope", "{*}Point", "{*}pos", "{*}offsetVector"):
        dimension = _attribute(element, "srsDimension")
        if dimension not in ("", "2"):
            yield f"{local_name(element)} has srsDimension {dimension[:20]!r}, not 2"

    names = [*find_all(root, f"{_GRID}/axisLabels"), *find_all(root, f"{_GRID}/axisName")]
    labels = " ".join(map(content, names))
    if not _in_order(labels, north_first=True):
        yield f"the grid's axisLabels are {labels[:60]!r}, but its axes are rows and then columns"


def _in_order(labels: str, north_first: bool) -> bool:
    """Whether there are two labels, and neither names the other's direction. Any other will do."""
    names = labels.split(None, 2)
    wrong = (_EASTWARD, _NORTHWARD) if north_first else (_NORTHWARD, _EASTWARD)
    return len(names) == 2 and not (wrong[0].fullmatch(names[0]) or wrong[1].fullmatch(names[1]))


def _domain_faults(root: Element, file: Coverage) -> Iterator[str]:
    """Checks the CRS and the size of the grid and, if the size is right, its position."""
    located = [*find_all(root, f"{_GRID}/origin/Point"), *find_all(root, f"{_GRID}/offsetVector")]
    srs_names = {_attribute(element, "srsName") for element in located} - {""}
    srs_names.add(_attribute(find(root, "boundedBy/Envelope"), "srsName"))
    for srs in sorted(srs_names):
        if not _names_code(srs, file.crs.code):
            yield f"srsName is {srs[:100]!r}, but the file is in EPSG:{file.crs.code}"
    dimension = _attribute(find(root, _GRID), "dimension")
    if dimension != "2":
        yield f"the RectifiedGrid has dimension {dimension[:20]!r}, not 2"
    low = _parse_numbers(text_at(root, f"{_GRID}/limits/*/low"))
    high = _parse_numbers(text_at(root, f"{_GRID}/limits/*/high"))
    size = [last - first + 1 for first, last in zip(low, high, strict=False)]
    if size != [file.height, file.width]:
        yield f"the grid has {size} posts, but the file {file.height} rows of {file.width}"
    else:
        yield from _position_faults(root, file, first_row=low[0], first_col=low[1])


def _position_faults(
    root: Element, file: Coverage, first_row: float, first_col: float
) -> Iterator[str]:
    """Checks the origin, the offset vectors and the envelope."""
    vectors = list(map(content, find_all(root, f"{_GRID}/offsetVector")))
    if len(vectors) != 2:
        yield f"the grid has {len(vectors)} offset vectors, not 2"
        return
    grid = file.grid.anchored(posts=True)
    slack = _SLACK * min(grid.x_per_col, -grid.y_per_row)
    origin = file.position(*grid.at(0.5 - first_col, 0.5 - first_row))
    positions = [
        ("the origin", text_at(root, f"{_GRID}/origin/Point/pos"), origin, slack),
        ("offset vector 1", vectors[0], file.position(0, grid.y_per_row), slack / file.height),
        ("offset vector 2", vectors[1], file.position(grid.x_per_col, 0), slack / file.width),
    ]
    for what, stated, wanted, tolerance in positions:
        if not _is_near(stated, wanted, tolerance):
            yield f"{what} is {stated[:80]!r}, but the file's is {wanted!r}"

    # Producers bound either the posts or the cells around them.
    lower = text_at(root, "boundedBy/Envelope/lowerCorner")
    upper = text_at(root, "boundedBy/Envelope/upperCorner")
    boxes = [grid.box(file.height, file.width, centres=centres) for centres in (True, False)]
    bounds = [[file.position(*box[:2]), file.position(*box[2:])] for box in boxes]
    if not any(
        _is_near(lower, low, slack) and _is_near(upper, high, slack) for low, high in bounds
    ):
        yield f"the envelope is {[lower[:80], upper[:80]]}, but the file's is {bounds[0]}"


def _file_faults(root: Element, names: Sequence[str]) -> Iterator[str]:
    """Checks the reference to the GeoTIFF."""
    if (mime_type := text_at(root, "rangeSet/File/mimeType")) != MIME_TYPE:
        yield f"mimeType is {mime_type[:60]!r}, not {MIME_TYPE!r}"
    parameters = find(root, "rangeSet/File/rangeParameters")
    role = _attribute(parameters, f"{{{XLINK}}}role")
    link = _attribute(parameters, f"{{{XLINK}}}href")
    if role.lower() != CONFORMANCE.lower():  # OGC spells it both ways
        yield f"the role of rangeParameters is {role[:120]!r}, not {CONFORMANCE!r}"
    references = {"fileReference": text_at(root, "rangeSet/File/fileReference")}
    if link:
        references["the link of rangeParameters"] = link
    for what, reference in references.items():
        last = reference.removeprefix("cid:").rpartition("/")[2]
        if names and not {last, unquote(last, errors="surrogateescape")} & set(names):
            yield f"{what} is {reference[:200]!r}, but the file is named {names[0]!r}"


def _range_faults(root: Element, file: Coverage) -> Iterator[str]:
    """Checks what the values are said to be: their vertical CRS, unit, voids and range."""
    fields = find_all(root, _FIELDS)
    quantity = find(root, f"{_FIELDS}/Quantity")
    if len(fields) != 1 or quantity is None:
        yield f"rangeType has {len(fields)} fields, and not the one Quantity of the file's heights"
        return
    frame = _attribute(quantity, "referenceFrame")
    if not _frame_fits(frame, file):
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
        if not _is_the_types_range(_parse_numbers(interval), file, in_metres):
            yield f"the interval is {interval[:60]!r}, which is not that of {file.dtype.name}"


def _frame_fits(frame: str, file: Coverage) -> bool:
    """Whether a referenceFrame can stand for the file's vertical CRS."""
    if not frame:
        return False
    if file.vertical and file.vertical.epsg:
        return _names_code(frame, file.vertical.epsg)
    # A user-defined CRS may go by any name but that of a listed one.
    return not any(_names_code(frame, code) for code in CITATIONS)


def _nil_faults(quantity: Element, file: Coverage, in_metres: bool) -> Iterator[str]:
    """Checks any nil values. None is needed: Appendix A maps GDAL_NODATA to nothing in GML."""
    scaled = file.metres(file.nodata) if in_metres and file.nodata is not None else math.nan
    for nil in map(content, find_all(quantity, "nilValues/*/nilValue")):
        values = _parse_numbers(nil)
        if len(values) != 1 or not (file.is_nodata(values[0]) or math.isclose(values[0], scaled)):
            yield f"a nil value is {nil[:40]!r}, but GDAL_NODATA is {file.nodata}"


def _is_the_types_range(interval: list[float], file: Coverage, in_metres: bool) -> bool:
    """Whether an interval is the range of the sample type, or as Appendix A has it, from zero."""
    ranges: list[tuple[float, float]] = [(0, 2**file.bits - 1)]
    if file.dtype.kind == "f":
        most = float(np.finfo(file.dtype).max)
        ranges += [(-most, most), (-math.inf, math.inf)]
    else:
        low, high = integer_range(file.dtype)
        lowest_valid = low + 1 if file.nodata == low else low
        highest_valid = high - 1 if file.nodata == high else high
        ranges += [(low, high), (lowest_valid, highest_valid)]
    if in_metres:
        ranges += [(file.metres(low), file.metres(high)) for low, high in ranges]
    slack = 1e-3 if file.dtype.kind == "f" else 1e-12
    return len(interval) == 2 and any(
        all(math.isclose(a, b, rel_tol=slack) for a, b in zip(interval, ends, strict=True))
        for ends in ranges
    )


def _attribute(element: Element | None, name: str) -> str:
    return "" if element is None else " ".join(element.get(name, "").split())


def _parse_numbers(text: str) -> list[float]:
    """The numbers in a text, or none if it holds anything else."""
    try:
        return [float(item) for item in text.split(None, 8)]
    except ValueError:
        return []


def _is_near(text: str, wanted: str, slack: float) -> bool:
    """Whether two positions, given as text, are within `slack` of each other."""
    position = _parse_numbers(text)
    return len(position) == 2 and math.dist(position, _parse_numbers(wanted)) <= slack


def _names_code(uri: str, code: int) -> bool:
    """Whether a URI names this EPSG code."""
    return str(code) in EPSG_CODE.findall(uri)
