"""Rewrites a SIDD XML's grid, outlines and polynomials for the new image."""

from collections.abc import Iterator, Mapping
from datetime import UTC, datetime

import numpy as np
from lxml import etree

from ..._errors import InputError, RefusedInput
from ..._pixels.source import Array
from ..._version import VERSION
from ..._xml.documents import Element, find, find_all, local_name, namespace, text_at
from ..._xml.nodes import remove
from .._record import PixelOrigin, number_in
from . import earth, elements
from .contours import Scene
from .cuts import CHIP, CLOCKWISE, first_edge
from .elements import LAT_LON, ROW_COL, XYZ, add, child, put_all, put_vertices, stated
from .geographic_grid import Target, spread
from .polygons import clipped, densified, hull

_MOST_ORDER = 9
_TIME_ERROR = 1e-3  # seconds
_RADIOMETRIC_ERROR = 1e-3  # of the largest value
_OPTIONS = "Display/NonInteractiveProcessing/ProductGenerationOptions"
_OF_OLD_PIXELS = (
    f"{_OPTIONS}/AsymmetricPixelCorrection",
    f"{_OPTIONS}/ModularTransferFunctionRestoration",
    "ErrorStatistics/Unmodeled/UnmodeledDecorr",
    "Compression",
)


def restate_outlines(root: Element, scene: Scene, target: Target, origin: PixelOrigin) -> None:
    def places(positions: Array) -> Array:
        return earth.offset_places(scene.origin, target.offsets(positions))[:, :2]

    corners = places(CLOCKWISE * target.shape)
    for footprint in find_all(root, "GeographicAndTarget/GeographicCoverage/Footprint"):
        put_vertices(footprint, LAT_LON, corners)
    for corner, place in zip(_in_order(root, "GeoData/ImageCorners/ICP"), corners, strict=False):
        put_all(corner, LAT_LON, place)
    vertices = _valid_data(root, scene, target, first_edge(origin))
    for polygon in find_all(root, "Measurement/ValidData"):
        put_vertices(polygon, ROW_COL, vertices)
    for polygon in find_all(root, "GeoData/ValidData"):
        put_vertices(polygon, LAT_LON, places(vertices - first_edge(origin)))


def _in_order(root: Element, path: str) -> list[Element]:
    return sorted(find_all(root, path), key=lambda e: number_in(e.get("index", "").split(":")[0]))


def valid_part(root: Element, scene: Scene) -> Array | None:
    """Of the pixels in hand, in the XML's rows and columns; None if ValidData holds none."""
    old = np.array([stated(v, ROW_COL) for v in _in_order(root, "Measurement/ValidData/Vertex")])
    if not len(old):
        return scene.cut.corners
    valid = clipped(old, scene.cut.corners) if np.isfinite(old).all() else old[:0]
    return valid if len(valid) > 2 else None


def _valid_data(root: Element, scene: Scene, target: Target, edge: float) -> Array:
    """Whole rows and columns that enclose what was valid."""
    valid = valid_part(root, scene)
    outline = densified(scene.cut.corners if valid is None else valid, 16)
    points = np.round(target.positions(scene.offsets(scene.surface.distances(outline))) + edge, 2)
    around = np.where(CLOCKWISE[:, None], np.ceil(points), np.floor(points)).reshape(-1, 2)
    last = np.maximum(np.array(target.shape) + 2 * edge, 1)
    vertices = hull(np.clip(around, 0, last).astype(int))
    return vertices if len(vertices) > 2 else (CLOCKWISE * last).astype(int)


def restate_polynomials(root: Element, scene: Scene) -> Iterator[Element]:
    """Refits them over arc-seconds. Yields those that must be left out."""
    ends = np.concatenate([scene.surface.distances(scene.cut.corners), np.zeros((1, 2))])
    distances = np.concatenate([np.zeros((1, 2)), spread(ends.min(axis=0), ends.max(axis=0), 25)])
    offsets = scene.offsets(distances)
    times = _fitted(offsets, scene.times(distances), _TIME_ERROR)
    if times is None:
        raise RefusedInput(
            f"No polynomial over arc-seconds gives TimeCOAPoly within {_TIME_ERROR} s, as happens "
            "beside a pole; write the product as NITF."
        )
    elements.put_polynomial(child(scene.surface.element, "TimeCOAPoly"), times)
    for element in find_all(root, "Radiometric//*"):
        if local_name(element).endswith("Poly"):
            try:
                values = elements.evaluated(elements.polynomial(element, 2), distances)
            except InputError:
                yield element
                continue
            fit = _fitted(offsets, values, _RADIOMETRIC_ERROR * abs(values).max())
            if fit is None:
                yield element
            else:
                elements.put_polynomial(element, fit)


def _fitted(offsets: Array, values: Array, tolerance: float) -> Array | None:
    """Of the lowest order that is far within the tolerance. The first value is at offset 0."""
    scale = abs(offsets).max(axis=0)
    for order in range(_MOST_ORDER + 1):
        powers = np.argwhere(np.add.outer(*[np.arange(order + 1)] * 2) <= order)[1:]
        terms = np.prod((offsets / scale)[:, None] ** powers, axis=-1)
        weights = np.linalg.lstsq(terms, np.nan_to_num(values - values[0]), rcond=1e-12)[0]
        coefficients = np.zeros((order + 1, order + 1))
        coefficients[0, 0] = values[0]
        coefficients[tuple(powers.T)] = weights / np.prod(scale**powers, axis=-1)
        error = abs(elements.evaluated(coefficients, offsets) - values).max()
        if error <= tolerance / 1000:
            break
    return coefficients if error <= tolerance else None


def of_old_pixels(root: Element, scene: Scene) -> Iterator[Element]:
    """What describes the old pixels, and has no counterpart among the new."""
    for path in _OF_OLD_PIXELS:
        yield from find_all(root, path)
    for annotation in find_all(root, "Annotations/Annotation"):
        if not _is_on_the_ground(annotation, root, scene):
            yield annotation


def neutral_sharpening(root: Element) -> Iterator[str]:
    """The schema demands a filter, so a producer's own gives way to one that does nothing."""
    for kernel in find_all(root, "Display//SharpnessEnhancement//Custom/FilterCoefficients"):
        if len(terms := find_all(kernel, "Coef")) > 1:
            kernel[:] = terms[:1]
            kernel.attrib.update(dict.fromkeys(kernel.keys(), "1"))
            terms[0].attrib.update(dict.fromkeys(terms[0].keys(), "0"))
            elements.put(terms[0], 1)
            yield elements.path_to(kernel)


def _is_on_the_ground(annotation: Element, root: Element, scene: Scene) -> bool:
    """Volume 1 §4.2.10 has annotations in arc-seconds or ECEF; some hold rows and columns."""
    axes = [name.text or "" for name in find_all(annotation, "SpatialReferenceSystem/AxisName")]
    if axes:
        return not any(word in " ".join(axes).lower() for word in ("row", "col", "line", "pixel"))
    size = np.nan_to_num(stated(child(root, "Measurement/PixelFootprint"), ROW_COL))
    ends = np.concatenate([CLOCKWISE * size, scene.cut.corners])
    centre = scene.surface.reference
    reach = (
        2 * np.linalg.norm(scene.surface.at(scene.surface.distances(ends)) - centre, axis=1).max()
    )
    for point in (item for item in annotation.iter("{*}*") if text_at(item, "X")):
        x, y, z = stated(point, XYZ)
        places = np.array([[x / 3600, y / 3600, scene.height], [x, y, scene.height]])
        readings = np.concatenate([earth.cartesian(places)[abs(places[:, 0]) <= 90], [[x, y, z]]])
        if not (np.linalg.norm(readings - centre, axis=1) <= reach).any():
            return False
    return True


def leave_out(element: Element) -> str:
    """Removes it, with any parent that the schema does not allow without it, and names it."""
    path, identifier = elements.path_to(element), text_at(element, "Identifier")[:60]
    parent = element.getparent()
    assert parent is not None
    remove([element])
    emptied = local_name(parent) == "Annotations" and find(parent, "Annotation") is None
    if emptied or local_name(parent) == "NoiseLevel":
        remove([parent])
    return f"{path} {identifier!r}" if identifier else path


def restate_grid(root: Element, scene: Scene, target: Target, origin: PixelOrigin) -> None:
    grid = scene.surface.element
    grid.tag = etree.QName(namespace(grid), "GeographicProjection").text
    for name in ("ProductPlane", "StripmapDirection", "CurvatureRadius"):
        remove(find_all(grid, name))
    put_all(child(grid, "ReferencePoint/ECEF"), XYZ, scene.ground(np.zeros(2)))
    point = target.positions(np.zeros(2)) + first_edge(origin)
    put_all(child(grid, "ReferencePoint/Point"), ROW_COL, point)
    put_all(child(grid, "SampleSpacing"), ROW_COL, target.spacing)
    put_all(child(root, "Measurement/PixelFootprint"), ROW_COL, target.shape)
    remove(find_all(root, CHIP))


def add_event(root: Element, method: str, descriptors: Mapping[str, str]) -> None:
    history = find(root, "DownstreamReprocessing")
    if history is None:
        history = add(root, "DownstreamReprocessing")
        before = ["Measurement", "ExploitationFeatures"]
        before += ["ProductProcessing"] * (namespace(root) == "urn:SIDD:1.0.0")
        [item for name in before for item in find_all(root, name)][-1].addnext(history)
    event = add(history, "ProcessingEvent")
    add(event, "ApplicationName", f"geotiff_profiles {VERSION}")
    add(event, "AppliedDateTime", datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ"))
    add(event, "InterpolationMethod", method)
    for name, value in descriptors.items():
        add(event, "Descriptor", value, name=name)
