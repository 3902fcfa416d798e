"""Compares anyone's GMLCOV document with the file that it describes."""

import math
from collections.abc import Iterator
from urllib.parse import unquote

from .._iso.coverage import Coverage
from .._iso.record import EPSG_CODE
from .._pixels.nodata import as_stored
from .._xml.documents import Element, content, find, find_all, local_name, text_at
from .._xml.nodes import XLINK
from ._gmlcov import CONFORMANCE, MIME_TYPE, SEQUENCE, unit_code

_SLACK = 0.01  # of a post spacing
_GRID = "domainSet/RectifiedGrid"
_QUANTITY = "rangeType/DataRecord/field/Quantity"


def coverage_faults(root: Element, file: Coverage, name: str | None) -> Iterator[str]:
    """Against requirement GTF1 and the mapping of Appendix A."""
    if local_name(root) != "RectifiedGridCoverage":
        yield f"the root is {local_name(root)[:60]!r}, not RectifiedGridCoverage"
        return
    yield from _domain_faults(root, file)
    yield from _file_faults(root, name)
    yield from _range_faults(root, file)


def sequence_fault(root: Element) -> str | None:
    """Against requirement GTF2."""
    rule = find(root, "coverageFunction/GridFunction/sequenceRule")
    found = (content(rule).lower(), _attribute(rule, "axisOrder"))
    if found == ("linear", SEQUENCE):
        return None
    return f"the sequence rule is {' '.join(found).strip()[:60]!r}, not 'Linear {SEQUENCE}'"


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
    vectors = [*map(content, find_all(root, f"{_GRID}/offsetVector")), "", ""]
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


def _file_faults(root: Element, name: str | None) -> Iterator[str]:
    if (mime_type := text_at(root, "rangeSet/File/mimeType")) != MIME_TYPE:
        yield f"mimeType is {mime_type[:60]!r}, not {MIME_TYPE!r}"
    role = _attribute(find(root, "rangeSet/File/rangeParameters"), f"{{{XLINK}}}role")
    if role.lower() != CONFORMANCE.lower():  # OGC spells it both ways
        yield f"the role of rangeParameters is {role[:120]!r}, not {CONFORMANCE!r}"
    reference = text_at(root, "rangeSet/File/fileReference")
    last = reference.removeprefix("cid:").rpartition("/")[2]
    if name is not None and name not in (last, unquote(last, errors="surrogateescape")):
        yield f"fileReference is {reference[:200]!r}, but the file is named {name!r}"


def _range_faults(root: Element, file: Coverage) -> Iterator[str]:
    quantities = find_all(root, _QUANTITY)
    if len(quantities) != 1:
        yield f"rangeType has {len(quantities)} quantities, but the file has one height a post"
        return
    frame = _attribute(quantities[0], "referenceFrame")
    code = file.vertical and file.vertical.epsg
    if not frame or (code and not _names(frame, code)):
        cited = file.vertical.citation[:80] if file.vertical else None
        yield f"referenceFrame is {frame[:100]!r}, but the file's vertical CRS is {cited!r}"
    unit = _attribute(find(quantities[0], "uom"), "code")
    if file.z_scale > 0 and math.isfinite(file.z_scale) and unit != unit_code(file.z_scale):
        yield f"uom is {unit[:40]!r}, but the stored values are in {unit_code(file.z_scale)!r}"
    nils = [content(nil) for nil in find_all(quantities[0], "nilValues/*/nilValue")]
    stated = {repr(as_stored(value, file.dtype)) for nil in nils for value in _numbers(nil)}
    own = set() if file.nodata is None else {repr(as_stored(file.nodata, file.dtype))}
    if stated != own:
        yield f"the nil values are {[n[:40] for n in nils[:4]]}, but GDAL_NODATA is {file.nodata}"
