"""What the old XML's corner coordinates say of its projection, before they are replaced."""

import numpy as np

from ..._pixels.source import Array
from ..._xml.documents import Element
from .._record import SiddRecord, origin_fitting
from . import earth
from .contours import Scene
from .cuts import CLOCKWISE


class StatedCorners:
    def __init__(self, root: Element, record: SiddRecord) -> None:
        self._scene, self._shape = Scene(root, "corner", None), record.shape
        places = np.array(record.corners).reshape(-1, 2)[:, ::-1]
        usable = len(places) == 4 and np.isfinite(places).all()
        self._offsets = earth.offsets(self._scene.origin, places) if usable else None

    def fit_centres(self) -> bool:
        """The opposite shows nothing: sarpy's are at 0 and the size, and it means centres."""
        if self._offsets is None or self._shape is None:
            return False
        for plumb in (False, True):  # producers differ in how they bring corners to the ground
            positions = self._scene.positions(self._offsets, plumb=plumb)
            rows, cols = self._scene.cut.coordinates(positions).T.tolist()
            if origin_fitting(rows, cols, self._shape) == "center":
                return True
        return False

    def distance_if_apart(self) -> float | None:
        """In metres, if they enclose other ground altogether. A chip's may be its product's."""
        if self._offsets is None or self._shape is None:
            return None
        scene = self._scene
        centre, radius = _circle(earth.cartesian(earth.offset_places(scene.origin, self._offsets)))
        for corners in (CLOCKWISE * self._shape, scene.cut.corners):
            middle, reach = _circle(scene.surface.at(scene.surface.distances(corners)))
            if (distance := float(np.linalg.norm(centre - middle))) <= radius + reach:
                return None
        return distance


def _circle(points: Array) -> tuple[Array, float]:
    centre = points.mean(axis=0)
    return centre, float(np.linalg.norm(points - centre, axis=1).max())
