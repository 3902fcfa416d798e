"""Makes a record that was about another raster describe this file.

That other raster is the source of a conversion, or the whole of which the file is one sheet.
"""

import contextlib
import math
import re
from collections.abc import Iterable

from .._geo import epsg
from .._xml.documents import Element, content, find, find_all, namespace
from .._xml.nodes import XLINK, decimal, remove, set_text, xs_double
from . import contents
from .coverage import Coverage
from .editor import RecordEditor
from .generate import record_identifier
from .record import EPSG_CODE, size_elements

_SAMPLE_TYPE = re.compile(r"bool|(u?int|float)\d+")
_RESOURCE_PATH = "identificationInfo/*"


def restate(editor: RecordEditor, coverage: Coverage, *, other_values: bool = False) -> None:
    """Gives the record its own identifier, and corrects or removes what the file contradicts.

    With `other_values`, the file is resampled or is only a part, so no statistic or outline holds.
    """
    root = editor.root
    restate_identity(editor, coverage)
    if other_values:
        _remove_outlines(root)
    _update_size_and_resolution(root, coverage)
    _update_cell_geometry(root, coverage)
    _update_reference_systems(editor, coverage)
    _remove_stale_vertical_extents(root, coverage)
    _update_bands(root, coverage, other_values)
    _update_bits_and_nodata(editor, coverage)
    _update_compression(editor, coverage)
    _update_geotiff_version(root, coverage)


def restate_identity(editor: RecordEditor, coverage: Coverage) -> None:
    """Gives the record what no two files' records share: an identifier, and corner points."""
    if coverage.rsid:  # with the old identifier, a catalogue would take it for the old record
        editor.set_record_identifier(record_identifier(coverage.rsid))
    _update_corners(editor.root, coverage)


def _remove_outlines(root: Element) -> None:
    """The bounding box, which binding sets, takes their place."""
    for polygon in find_all(
        root, f"{_RESOURCE_PATH}/extent/*/geographicElement/EX_BoundingPolygon"
    ):
        holder, extent, extent_holder = list(polygon.iterancestors())[:3]
        remove([holder if len(find_all(extent, "*")) > 1 else extent_holder])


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
        for older_form in find_all(grid, "cornerPoints/Point/coordinates"):
            older_form.tag = f"{{{namespace(older_form)}}}pos"
            older_form.attrib.clear()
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


def _update_reference_systems(editor: RecordEditor, coverage: Coverage) -> None:
    """Replace the reference systems that contradict the file's, and add a missing vertical one."""
    vertical_code = coverage.vertical.epsg if coverage.vertical else None
    file_codes = [code for code in (coverage.crs.code, vertical_code) if code]
    stated_codes: set[int] = set()
    stale = []
    for system in find_all(editor.root, "referenceSystemInfo"):
        codes = _epsg_codes_in(system)
        other_crss = filter(None, map(epsg.lookup, codes - set(file_codes)))
        if any(crs.kind in ("geographic", "projected") or coverage.vertical for crs in other_crss):
            stale.append(system)
        else:
            stated_codes |= codes
    if stale or vertical_code:
        for code in file_codes:
            if code not in stated_codes:
                editor.add_reference_system(code)
    remove(stale)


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


def _update_bands(root: Element, coverage: Coverage, other_values: bool) -> None:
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
    if other_values or retyped:
        for name in ("minValue", "maxValue", "meanValue", "standardDeviation", "numberOfValues"):
            remove(within(name))
    scaling = (
        {"scaleFactor": coverage.z_scale, "offset": coverage.z_offset} if coverage.vertical else {}
    )
    for name, value in scaling.items():
        for number in within(f"{name}/*"):
            set_text(number, decimal(value))


def _update_bits_and_nodata(editor: RecordEditor, coverage: Coverage) -> None:
    root = editor.root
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
        editor.add_nodata(coverage, coverage.nodata)


def _update_compression(editor: RecordEditor, coverage: Coverage) -> None:
    for file_format in editor.root.iter("{*}MD_Format"):
        techniques = find_all(file_format, "fileDecompressionTechnique")
        if (
            coverage.compression
            and coverage.compression in " ".join(map(content, techniques)).upper()
        ):
            continue
        remove(techniques)
        if coverage.compression and (techniques or coverage.vertical):
            before = "name version formatSpecificationCitation amendmentNumber specification"
            node = editor.node(file_format, own=namespace(file_format))
            holder = node.insert("own:fileDecompressionTechnique", before)
            holder.add("gco:CharacterString", coverage.compression)


def _update_geotiff_version(root: Element, coverage: Coverage) -> None:
    for file_format in root.iter("{*}MD_Format"):
        version = find(file_format, "version/*")
        is_geotiff = content(find(file_format, "name")).lower() == "geotiff"
        if is_geotiff and version is not None and content(version) in ("1.0", "1.1"):
            set_text(version, coverage.geotiff_version)
