"""Rewrites a SIDD XML, in place, so that it describes the new image.

The grid, the outlines, the polynomials and the directions are restated. A step yields any element
that it cannot restate, and the caller removes that with `leave_out` and warns of it.

- Projection, PixelFootprint and the corners are the new image's, under the same `pixel_origin`. The
  reference point follows its contour to the scene's height.
- TimeCOAPoly and the radiometric polynomials are refitted over arc-seconds, within 1 ms and 0.1%.
- Both ValidData become a convex polygon around what was valid. It is rounded outwards, so it takes
  in some fill, as the schema allows.
- Phenomenology, North and ShadowDirection are the new image's, in the version's convention.
- Geometry changes only if the height moves the reference point of a single collection.
- The product's Resolution is its ellipse, turned, and widened to a coarser spacing.
- RowColErr and Unmodeled become their covariance along the new rows and columns.
- GeometricChip is removed, and a custom sharpening kernel becomes one that does nothing.
- Annotations are kept, since Volume 1 §4.2.10 puts them on the ground. One that lies nowhere near
  the scene is left out.
- Compression, UnmodeledDecorr, AsymmetricPixelCorrection and ModularTransferFunctionRestoration are
  left out. So are a radiometric polynomial that cannot be refitted, and the Phenomenology of
  several collections on a slant plane.
"""

from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from typing import Any

import numpy as np
from lxml import etree

from ..._errors import InputError, RefusedInput, import_extra
from ..._pixels.source import Array
from ..._version import VERSION
from ..._xml.documents import Element, content, find, find_all, local_name, namespace, text_at
from ..._xml.nodes import remove
from .._record import PixelOrigin, parse_number
from . import geometry
from .elements import (
    LAT_LON,
    ROW_COL,
    XYZ,
    add_child,
    evaluate_polynomial,
    path_to,
    read_optional_numbers,
    read_polynomial,
    require_child,
    write_number,
    write_numbers,
    write_polynomial,
    write_vertices,
)
from .geographic_grid import (
    GeographicGrid,
    clip_polygon,
    convex_hull,
    densify_polygon,
    spread_points,
)
from .geometry import CHIP, CLOCKWISE, SarScene, first_edge

_MOST_FITTED_ORDER = 9
_TIME_ERROR = 1e-3  # seconds
_RADIOMETRIC_ERROR = 1e-3  # of the largest value
_GENERATION_OPTIONS = "Display/NonInteractiveProcessing/ProductGenerationOptions"
_OF_OLD_PIXELS = (
    f"{_GENERATION_OPTIONS}/AsymmetricPixelCorrection",
    f"{_GENERATION_OPTIONS}/ModularTransferFunctionRestoration",
    "ErrorStatistics/Unmodeled/UnmodeledDecorr",
    "Compression",
)
_COLLECTION = "ExploitationFeatures/Collection"
_PRODUCT = "ExploitationFeatures/Product"
_IMAGE_ANGLES = {
    "Shadow/Angle": "Shadow",
    "Layover/Angle": "Layover",
    "MultiPath": "MultiPath",
    "GroundTrack": "GroundTrack",
}
_MAGNITUDES = {"Shadow/Magnitude": "ShadowMagnitude", "Layover/Magnitude": "LayoverMagnitude"}
_ERRORS = {
    "ErrorStatistics/CompositeSCP/RowColErr": ("Row", "Col", "RowCol"),
    "ErrorStatistics/Unmodeled": ("Xrow", "Ycol", "XrowYcol"),
}
_SIDES = ("DOWN", "RIGHT", "UP", "LEFT")
_SIDE_SLACK = 22.5  # degrees
_LEVEL = np.cos(np.radians(1))  # a plane within one degree of the horizontal is level


def restate_grid(
    root: Element, scene: SarScene, new_grid: GeographicGrid, origin: PixelOrigin
) -> None:
    """Turns the projection into a GeographicProjection of the new grid, and removes any chip."""
    grid = scene.surface.element
    grid.tag = etree.QName(namespace(grid), "GeographicProjection").text
    for name in ("ProductPlane", "StripmapDirection", "CurvatureRadius"):
        remove(find_all(grid, name))
    write_numbers(require_child(grid, "ReferencePoint/ECEF"), XYZ, scene.ground(np.zeros(2)))
    point = new_grid.positions(np.zeros(2)) + first_edge(origin)
    write_numbers(require_child(grid, "ReferencePoint/Point"), ROW_COL, point)
    write_numbers(require_child(grid, "SampleSpacing"), ROW_COL, new_grid.spacing)
    write_numbers(require_child(root, "Measurement/PixelFootprint"), ROW_COL, new_grid.shape)
    remove(find_all(root, CHIP))


def restate_outlines(
    root: Element, scene: SarScene, new_grid: GeographicGrid, origin: PixelOrigin
) -> None:
    """Rewrites the corner coordinates and both ValidData polygons."""

    def places(positions: Array) -> Array:
        return geometry.offsets_to_places(scene.origin, new_grid.offsets(positions))[:, :2]

    corners = places(CLOCKWISE * new_grid.shape)
    for footprint in find_all(root, "GeographicAndTarget/GeographicCoverage/Footprint"):
        write_vertices(footprint, LAT_LON, corners)
    for corner, place in zip(
        _find_in_order(root, "GeoData/ImageCorners/ICP"), corners, strict=False
    ):
        write_numbers(corner, LAT_LON, place)
    vertices = _enclose_valid_part(root, scene, new_grid, first_edge(origin))
    for polygon in find_all(root, "Measurement/ValidData"):
        write_vertices(polygon, ROW_COL, vertices)
    for polygon in find_all(root, "GeoData/ValidData"):
        write_vertices(polygon, LAT_LON, places(vertices - first_edge(origin)))


def _find_in_order(root: Element, path: str) -> list[Element]:
    """Finds elements, and sorts them by an `index` attribute such as "2" or "2:FRLC"."""

    def index_of(element: Element) -> float:
        return parse_number(element.get("index", "").split(":")[0])

    return sorted(find_all(root, path), key=index_of)


def find_valid_part(root: Element, scene: SarScene) -> Array | None:
    """The part of ValidData over the image, in the XML's rows and columns; None if it is empty."""
    vertices = _find_in_order(root, "Measurement/ValidData/Vertex")
    if not vertices:
        return scene.footprint.corners
    polygon = np.array([read_optional_numbers(vertex, ROW_COL) for vertex in vertices])
    if not np.isfinite(polygon).all():
        return None
    valid = clip_polygon(polygon, scene.footprint.corners)
    return valid if len(valid) > 2 else None


def _enclose_valid_part(
    root: Element, scene: SarScene, new_grid: GeographicGrid, edge: float
) -> Array:
    """A polygon of whole rows and columns of the new image, which encloses what was valid."""
    valid = find_valid_part(root, scene)
    outline = densify_polygon(scene.footprint.corners if valid is None else valid, 16)
    points = np.round(new_grid.positions(scene.offsets(scene.surface.distances(outline))) + edge, 2)
    # The four whole positions round each point.
    around = np.where(CLOCKWISE[:, None], np.ceil(points), np.floor(points)).reshape(-1, 2)
    last = np.maximum(np.array(new_grid.shape) + 2 * edge, 1)
    vertices = convex_hull(np.clip(around, 0, last).astype(int))
    return vertices if len(vertices) > 2 else (CLOCKWISE * last).astype(int)


def restate_polynomials(root: Element, scene: SarScene) -> Iterator[Element]:
    """Refits the polynomials over arc-seconds. Yields those that must be left out."""
    ends = np.concatenate([scene.surface.distances(scene.footprint.corners), np.zeros((1, 2))])
    distances = np.concatenate(
        [np.zeros((1, 2)), spread_points(ends.min(axis=0), ends.max(axis=0), 25)]
    )
    offsets = scene.offsets(distances)
    times = _fit_polynomial(offsets, scene.times(distances), _TIME_ERROR)
    if times is None:
        raise RefusedInput(
            f"No polynomial over arc-seconds gives TimeCOAPoly within {_TIME_ERROR} s, as happens "
            "beside a pole; write the product as NITF."
        )
    write_polynomial(require_child(scene.surface.element, "TimeCOAPoly"), times)
    for element in find_all(root, "Radiometric//*"):
        if not local_name(element).endswith("Poly"):
            continue
        try:
            values = evaluate_polynomial(read_polynomial(element, 2), distances)
        except InputError:
            yield element
            continue
        fit = _fit_polynomial(offsets, values, _RADIOMETRIC_ERROR * abs(values).max())
        if fit is None:
            yield element
        else:
            write_polynomial(element, fit)


def _fit_polynomial(offsets: Array, values: Array, tolerance: float) -> Array | None:
    """Fits a polynomial to the values, or returns None if none is within the tolerance.

    It takes the lowest order that is far within the tolerance. The first value is at offset 0.
    """
    scale = abs(offsets).max(axis=0)
    for order in range(_MOST_FITTED_ORDER + 1):
        exponents = np.arange(order + 1)
        powers = np.argwhere(np.add.outer(exponents, exponents) <= order)[1:]  # all but (0, 0)
        terms = np.prod((offsets / scale)[:, None] ** powers, axis=-1)
        weights = np.linalg.lstsq(terms, np.nan_to_num(values - values[0]), rcond=1e-12)[0]
        coefficients = np.zeros((order + 1, order + 1))
        coefficients[0, 0] = values[0]
        coefficients[tuple(powers.T)] = weights / np.prod(scale**powers, axis=-1)
        error = abs(evaluate_polynomial(coefficients, offsets) - values).max()
        if error <= tolerance / 1000:
            break
    return coefficients if error <= tolerance else None


def find_stale_elements(root: Element, scene: SarScene) -> Iterator[Element]:
    """Yields the elements that describe the old pixels, and have no counterpart among the new."""
    for path in _OF_OLD_PIXELS:
        yield from find_all(root, path)
    for annotation in find_all(root, "Annotations/Annotation"):
        if not _is_on_the_ground(annotation, root, scene):
            yield annotation


def neutralise_sharpening(root: Element) -> Iterator[str]:
    """Replaces each custom sharpening filter by one that does nothing, and yields its path.

    It cannot simply be left out, since the schema demands a filter.
    """
    for kernel in find_all(root, "Display//SharpnessEnhancement//Custom/FilterCoefficients"):
        if len(terms := find_all(kernel, "Coef")) > 1:
            kernel[:] = terms[:1]
            kernel.attrib.update(dict.fromkeys(kernel.keys(), "1"))
            terms[0].attrib.update(dict.fromkeys(terms[0].keys(), "0"))
            write_number(terms[0], 1)
            yield path_to(kernel)


def _is_on_the_ground(annotation: Element, root: Element, scene: SarScene) -> bool:
    """Whether an annotation is placed on the ground, and so still holds for the new image.

    Volume 1 §4.2.10 has annotations in arc-seconds or ECEF, but some hold rows and columns.
    """
    axis_names = [
        name.text or "" for name in find_all(annotation, "SpatialReferenceSystem/AxisName")
    ]
    if axis_names:
        return not any(
            word in " ".join(axis_names).lower() for word in ("row", "col", "line", "pixel")
        )
    size = np.nan_to_num(
        read_optional_numbers(require_child(root, "Measurement/PixelFootprint"), ROW_COL)
    )
    ends = np.concatenate([CLOCKWISE * size, scene.footprint.corners])
    centre = scene.surface.reference
    corners = scene.surface.to_ecef(scene.surface.distances(ends))
    reach = 2 * np.linalg.norm(corners - centre, axis=1).max()
    for point in (item for item in annotation.iter("{*}*") if text_at(item, "X")):
        x, y, z = read_optional_numbers(point, XYZ)
        # The point may be in arc-seconds, in degrees or in ECEF.
        places = np.array([[x / 3600, y / 3600, scene.height], [x, y, scene.height]])
        readings = np.concatenate(
            [geometry.to_points(places)[abs(places[:, 0]) <= 90], [[x, y, z]]]
        )
        if not (np.linalg.norm(readings - centre, axis=1) <= reach).any():
            return False
    return True


def leave_out(element: Element) -> str:
    """Removes an element, and a parent that the schema forbids without it. Returns its name."""
    path, identifier = path_to(element), text_at(element, "Identifier")[:60]
    parent = element.getparent()
    assert parent is not None
    remove([element])
    emptied = local_name(parent) == "Annotations" and find(parent, "Annotation") is None
    if emptied or local_name(parent) == "NoiseLevel":
        remove([parent])
    return f"{path} {identifier!r}" if identifier else path


def add_processing_event(root: Element, method: str, descriptors: Mapping[str, str]) -> None:
    """Records the regridding as a ProcessingEvent."""
    history = find(root, "DownstreamReprocessing")
    if history is None:
        history = add_child(root, "DownstreamReprocessing")
        before = ["Measurement", "ExploitationFeatures"]
        if namespace(root) == "urn:SIDD:1.0.0":
            before.append("ProductProcessing")
        siblings = [item for name in before for item in find_all(root, name)]
        siblings[-1].addnext(history)  # the schema fixes their order
    event = add_child(history, "ProcessingEvent")
    add_child(event, "ApplicationName", f"geotiff_profiles {VERSION}")
    add_child(event, "AppliedDateTime", datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ"))
    add_child(event, "InterpolationMethod", method)
    for name, value in descriptors.items():
        add_child(event, "Descriptor", value, name=name)


class DirectionRewriter:
    """Rewrites what the XML states along its rows and columns: angles, resolution and errors.

    It compares the old and the new image's axes at the reference point. Angles are held as versions
    1 and 2 have them: from the rows' direction towards the columns'.
    """

    def __init__(self, root: Element, scene: SarScene) -> None:
        self._root, self._scene = root, scene
        self._version_3 = namespace(root) == "urn:SIDD:3.0.0"
        self._new_axes = geometry.local_axes(scene.origin)[:2]
        steps = np.diag(scene.surface.spacing)
        old = scene.surface.to_ecef(steps) - scene.surface.to_ecef(-steps)
        self._old_axes = geometry.unit_vectors(old)
        moved = scene.ground(steps) - scene.ground(-steps)
        self._stretch = self._new_axes @ moved.T / np.linalg.norm(old, axis=1)
        """From metres along the old axes to metres along the new."""
        self._radar = scene.radar(np.zeros(2))
        self._reference = scene.ground(np.zeros(2))

    def restate_angles(self) -> Iterator[Element]:
        """Rewrites the angles that are measured in the image. Yields what must be left out."""
        collections = find_all(self._root, _COLLECTION)
        level = abs(np.linalg.det(self._new_axes @ self._old_axes.T)) > _LEVEL
        shadows = []
        for element in find_all(self._root, f"{_COLLECTION}/Phenomenology"):
            if self._scene.has_radar and len(collections) == 1:
                self._recompute_phenomenology(element)
            elif level:  # ARPPoly is only one collection's
                self._turn_phenomenology(element)
            else:
                yield element
                continue
            shadows += [self._read_angle(item) for item in find_all(element, "Shadow/Angle")]
        if not shadows and self._scene.has_radar:
            shadows = [self._compute_angles(self._reference).Shadow]
        for element in find_all(self._root, "Display//Orientation/ShadowDirection"):
            sides = {_side_of(angle) for angle in shadows}
            element.text = sides.pop() if len(sides) == 1 else "ARBITRARY"
        for element in find_all(self._root, f"{_PRODUCT}/North"):
            self._write_angle(element, 180)
        if self._scene.moved:
            self._move_geometry()

    def _compute_angles(self, point: Array) -> Any:
        """Has sarkit compute the angles at a point, in the new image."""
        sarkit = import_extra("sarkit.sidd", "sar")
        return sarkit.compute_angles(point, *self._radar, *self._new_axes, convention="2.0")

    def _read_angle(self, element: Element) -> float:
        angle = parse_number(content(element))
        return 90 - angle if self._version_3 else angle

    def _write_angle(self, element: Element, angle: float) -> None:
        write_number(
            element, round(90 - float(angle), 9) % 360 if self._version_3 else float(angle)
        )

    def _recompute_phenomenology(self, phenomenology: Element) -> None:
        """Replaces the angles and magnitudes with those that the radar's geometry gives."""
        angles = self._compute_angles(self._reference)
        for path, name in _IMAGE_ANGLES.items():
            for element in find_all(phenomenology, path):
                self._write_angle(element, getattr(angles, name))
        for path, name in _MAGNITUDES.items():
            for element in find_all(phenomenology, path):
                write_number(element, getattr(angles, name))

    def _turn_phenomenology(self, phenomenology: Element) -> None:
        """Turns the stated angles from the old axes to the new."""
        for path in _IMAGE_ANGLES:
            for element in find_all(phenomenology, path):
                angle = np.radians(self._read_angle(element))
                if np.isfinite(angle):
                    down, across = self._stretch @ [np.cos(angle), np.sin(angle)]
                    self._write_angle(element, np.degrees(np.arctan2(across, down)))

    def _move_geometry(self) -> None:
        """Updates the collection's angles for a reference point that another height has moved."""
        collections = find_all(self._root, _COLLECTION)
        if len(collections) != 1:
            return
        old, new = (
            self._compute_angles(self._scene.surface.reference),
            self._compute_angles(self._reference),
        )
        for name in ("Azimuth", "Slope", "Graze", "Tilt", "Squint"):
            for element in find_all(collections[0], f"Geometry/{name}"):
                value, old_value = parse_number(content(element)), getattr(old, name)
                if abs(abs(value) - abs(old_value)) < 1:  # producers differ in signs, and in Squint
                    write_number(element, np.copysign(1, value * old_value) * getattr(new, name))

    def restate_errors(self) -> Iterator[Element]:
        """Turns the error covariances onto the new axes. Yields those that must be left out."""
        for path, names in _ERRORS.items():
            for element in find_all(self._root, path):
                values = read_optional_numbers(element, names)
                *widths, correlation = values
                if not (np.isfinite(values).all() and abs(correlation) <= 1):
                    yield element
                    continue
                moments = self._stretch @ _ellipse(np.array(widths), correlation) @ self._stretch.T
                write_numbers(element, names, [*_widths(moments), _correlation(moments)])

    def restate_resolution(self, new_grid: GeographicGrid) -> None:
        """Turns the resolution ellipse (Volume 1 §7), and widens it to any coarser spacing."""
        down = geometry.unit_vectors(self._new_axes @ self._old_axes[0])
        across = np.array([-down[1], down[0]])
        turn = np.array([down, across]).T
        collected = self._collected_ellipse()
        if collected is not None:
            collected = turn.T @ collected @ turn
        # A new pixel's size in metres, or 0 along an axis that loses no resolution.
        pixel = (
            new_grid.spacing
            * geometry.arc_second_lengths(self._scene.origin)
            * (new_grid.coarseness > 1)
        )
        for product in find_all(self._root, _PRODUCT):
            resolution, ellipticity = find(product, "Resolution"), find(product, "Ellipticity")
            if resolution is None:
                continue
            widths = read_optional_numbers(resolution, ROW_COL)
            if not (widths > 0).all():
                continue
            correlation = _estimate_correlation(
                widths, parse_number(content(ellipticity)), collected
            )
            moments = turn @ _ellipse(widths, correlation) @ turn.T
            widening = np.maximum(pixel**2 - moments.diagonal(), 0)
            moments += np.diag(widening)
            write_numbers(resolution, ROW_COL, _widths(moments))
            if widening.any() and ellipticity is not None:
                least, most = np.linalg.eigvalsh(moments)
                write_number(ellipticity, np.sqrt(most / least))

    def _collected_ellipse(self) -> Array | None:
        """The ellipse of the slant plane's resolution, projected onto the ground."""
        element = find(self._root, f"{_COLLECTION}/Information/Resolution")
        if element is None or not self._scene.has_radar:
            return None
        widths = read_optional_numbers(element, ("Range", "Azimuth"))
        position, velocity = self._radar
        sight = geometry.unit_vectors(position - self._reference)
        slant = np.array([sight, geometry.unit_vectors(velocity - (velocity @ sight) * sight)])
        to_ground = np.linalg.inv(slant @ self._new_axes.T)
        return to_ground @ _ellipse(widths, 0) @ to_ground.T if (widths > 0).all() else None


def _estimate_correlation(widths: Array, ellipticity: float, collected: Array | None) -> float:
    """Estimates the correlation of a product's ellipse, which its two widths do not give."""
    natural = 0.0 if collected is None else _correlation(collected)
    if not ellipticity >= 1:
        return natural
    if collected is not None:
        ratios = widths / _widths(collected)
        if np.isclose(ratios[0], ratios[1], rtol=0.01):  # processing has kept its shape
            return natural
    roundness = (widths @ widths) / widths.prod() / (ellipticity + 1 / ellipticity)
    return float(np.sign(natural) * np.sqrt(max(1 - roundness**2, 0)))


def _ellipse(widths: Array, correlation: float) -> Array:
    """An ellipse as a covariance matrix, from its two widths and their correlation."""
    return np.asarray(np.outer(widths, widths) * [[1, correlation], [correlation, 1]])


def _widths(moments: Array) -> Array:
    return np.asarray(np.sqrt(np.maximum(moments.diagonal(), 0)))


def _correlation(moments: Array) -> float:
    area = _widths(moments).prod()
    return float(np.clip(moments[0, 1] / area, -1, 1)) if area else 0.0


def _side_of(angle: float) -> str:
    """The ShadowDirection for a shadow at this angle."""
    for quarter_turns, side in enumerate(_SIDES):
        if abs((angle - 90 * quarter_turns + 180) % 360 - 180) <= _SIDE_SLACK:
            return side
    return "ARBITRARY"
