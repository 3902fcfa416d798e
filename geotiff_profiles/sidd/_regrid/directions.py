"""Rewrites what a SIDD XML states along its rows and columns: angles, resolution and errors."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._errors import import_extra
from ..._pixels.source import Array
from ..._xml.documents import Element, content, find, find_all, namespace
from .._record import number_in
from . import earth
from .contours import Scene
from .elements import ROW_COL, put, put_all, stated
from .geographic_grid import Target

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
_LEVEL = np.cos(np.radians(1))


class Directions:
    """The old and the new image's axes at the reference point.

    Angles are held as versions 1 and 2 have them: from the rows' direction towards the columns'.
    """

    def __init__(self, root: Element, scene: Scene) -> None:
        self._root, self._scene = root, scene
        self._version_3 = namespace(root) == "urn:SIDD:3.0.0"
        self._new = earth.axes(scene.origin)[:2]
        steps = np.diag(scene.surface.spacing)
        old = scene.surface.at(steps) - scene.surface.at(-steps)
        self._old = earth.unit(old)
        moved = scene.ground(steps) - scene.ground(-steps)
        self._stretch = self._new @ moved.T / np.linalg.norm(old, axis=1)
        """From metres along the old axes to metres along the new."""
        self._radar = scene.radar(np.zeros(2))
        self._reference = scene.ground(np.zeros(2))

    def restate_angles(self) -> Iterator[Element]:
        """Yields those that must be left out."""
        collections = find_all(self._root, _COLLECTION)
        level = abs(np.linalg.det(self._new @ self._old.T)) > _LEVEL
        shadows = []
        for element in find_all(self._root, f"{_COLLECTION}/Phenomenology"):
            if self._scene.has_radar and len(collections) == 1:
                self._compute(element)
            elif level:  # ARPPoly is only one collection's
                self._turn(element)
            else:
                yield element
                continue
            shadows += [self._angle(item) for item in find_all(element, "Shadow/Angle")]
        if not shadows and self._scene.has_radar:
            shadows = [self._angles(self._reference).Shadow]
        for element in find_all(self._root, "Display//Orientation/ShadowDirection"):
            sides = {_side_of(angle) for angle in shadows}
            element.text = sides.pop() if len(sides) == 1 else "ARBITRARY"
        for element in find_all(self._root, f"{_PRODUCT}/North"):
            self._put_angle(element, 180)
        if self._scene.moved:
            self._move_geometry()

    def _angles(self, point: Array) -> Any:
        sarkit = import_extra("sarkit.sidd", "sar")
        return sarkit.compute_angles(point, *self._radar, *self._new, convention="2.0")

    def _angle(self, element: Element) -> float:
        angle = number_in(content(element))
        return 90 - angle if self._version_3 else angle

    def _put_angle(self, element: Element, angle: float) -> None:
        put(element, round(90 - float(angle), 9) % 360 if self._version_3 else float(angle))

    def _compute(self, phenomenology: Element) -> None:
        angles = self._angles(self._reference)
        for names, write in ((_IMAGE_ANGLES, self._put_angle), (_MAGNITUDES, put)):
            for path, name in names.items():
                for element in find_all(phenomenology, path):
                    write(element, getattr(angles, name))

    def _turn(self, phenomenology: Element) -> None:
        for element in (item for path in _IMAGE_ANGLES for item in find_all(phenomenology, path)):
            if np.isfinite(angle := np.radians(self._angle(element))):
                down, across = self._stretch @ [np.cos(angle), np.sin(angle)]
                self._put_angle(element, np.degrees(np.arctan2(across, down)))

    def _move_geometry(self) -> None:
        """Another height moves the reference point, at which the collection's angles hold."""
        collections = find_all(self._root, _COLLECTION)
        if len(collections) != 1:
            return
        old, new = self._angles(self._scene.surface.reference), self._angles(self._reference)
        for name in ("Azimuth", "Slope", "Graze", "Tilt", "Squint"):
            for element in find_all(collections[0], f"Geometry/{name}"):
                value, was = number_in(content(element)), getattr(old, name)
                if abs(abs(value) - abs(was)) < 1:  # producers differ in signs, and in Squint
                    put(element, np.copysign(1, value * was) * getattr(new, name))

    def restate_errors(self) -> Iterator[Element]:
        """Yields those that must be left out."""
        for path, names in _ERRORS.items():
            for element in find_all(self._root, path):
                *widths, correlation = values = stated(element, names)
                if not (np.isfinite(values).all() and abs(correlation) <= 1):
                    yield element
                    continue
                moments = self._stretch @ _ellipse(np.array(widths), correlation) @ self._stretch.T
                put_all(element, names, [*_widths(moments), _correlation(moments)])

    def restate_resolution(self, target: Target) -> None:
        """Turns the resolution ellipse (Volume 1 §7), and widens it to any coarser spacing."""
        down = earth.unit(self._new @ self._old[0])
        across = np.array([-down[1], down[0]])
        turn = np.array([down, across]).T
        collected = self._collected_ellipse()
        collected = None if collected is None else turn.T @ collected @ turn
        pixel = target.spacing * earth.arc_second(self._scene.origin) * (target.coarseness > 1)
        for product in find_all(self._root, _PRODUCT):
            resolution, ellipticity = find(product, "Resolution"), find(product, "Ellipticity")
            if resolution is None or not ((widths := stated(resolution, ROW_COL)) > 0).all():
                continue
            correlation = _tilt_of(widths, number_in(content(ellipticity)), collected)
            moments = turn @ _ellipse(widths, correlation) @ turn.T
            widening = np.maximum(pixel**2 - moments.diagonal(), 0)
            moments += np.diag(widening)
            put_all(resolution, ROW_COL, _widths(moments))
            if widening.any() and ellipticity is not None:
                least, most = np.linalg.eigvalsh(moments)
                put(ellipticity, np.sqrt(most / least))

    def _collected_ellipse(self) -> Array | None:
        """The slant plane's resolution, on the ground."""
        element = find(self._root, f"{_COLLECTION}/Information/Resolution")
        if element is None or not self._scene.has_radar:
            return None
        widths = stated(element, ("Range", "Azimuth"))
        position, velocity = self._radar
        sight = earth.unit(position - self._reference)
        slant = np.array([sight, earth.unit(velocity - (velocity @ sight) * sight)])
        to_ground = np.linalg.inv(slant @ self._new.T)
        return to_ground @ _ellipse(widths, 0) @ to_ground.T if (widths > 0).all() else None


def _tilt_of(widths: Array, ellipticity: float, collected: Array | None) -> float:
    """The correlation of a product's ellipse, which its two widths do not give."""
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
    return np.asarray(np.outer(widths, widths) * [[1, correlation], [correlation, 1]])


def _widths(moments: Array) -> Array:
    return np.asarray(np.sqrt(np.maximum(moments.diagonal(), 0)))


def _correlation(moments: Array) -> float:
    area = _widths(moments).prod()
    return float(np.clip(moments[0, 1] / area, -1, 1)) if area else 0.0


def _side_of(angle: float) -> str:
    near = (
        side
        for n, side in enumerate(_SIDES)
        if abs((angle - 90 * n + 180) % 360 - 180) <= _SIDE_SLACK
    )
    return next(near, "ARBITRARY")
