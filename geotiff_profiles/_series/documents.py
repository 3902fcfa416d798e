"""The documents about a whole series: its GeoJSON index, and those that its standard adds.

GeoJSON is in degrees. So a footprint is split where it crosses the antimeridian, and one that goes
round a pole is closed along the edge of the map.
"""

import itertools
import json
import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from pyproj import CRS

from .._conformance.attachments import marking_text_to_show
from .._conformance.image import FileUnderTest, images_of
from .._conformance.profile import Profile
from .._geo.epsg import WGS84
from .._geo.grid import Box
from .._geo.transformation import Transformation
from .._iso.coverage import Coverage
from .._standard import standard_of
from .._tiff.ifd import TiffFile
from .._writing.plan import Plan, planned_coverage
from .manifest import INDEX, SeriesFile
from .positions import SeriesPosition, box_of

_Ring = list[tuple[float, float]]
_POINTS_A_SIDE = 8  # a straight side is curved in degrees


class SeriesDocuments:
    """Makes a series' documents. It must first be given the plan of every file."""

    def __init__(self, profile: Profile, places: Mapping[str, SeriesPosition]) -> None:
        self._standard, self._places = standard_of(profile), places
        self._coverages: dict[int, Coverage] = {}
        self._epsg_by_name: dict[str, int] = {}
        self._marking: str | None = None

    def add_plan(self, name: str, plan: Plan) -> None:
        """Notes the CRS and the marking of a file."""
        if (coverage := planned_coverage(plan.ifds[0])) is None:
            return
        if not self._epsg_by_name:  # every file has the same marking
            tiff = TiffFile(plan.byte_order, plan.ifds, plan.size)
            self._marking = marking_text_to_show(
                images_of(FileUnderTest(tiff, new_sidecars=plan.sidecars))
            )
        self._epsg_by_name[name] = coverage.crs.code
        self._coverages.setdefault(coverage.crs.code, coverage)

    @property
    def names(self) -> set[str]:
        """The name of every document that the series may have."""
        return {INDEX, *self._collections()}

    def render(self, files: Sequence[SeriesFile]) -> Iterator[tuple[str, bytes]]:
        """Yields each document's name and bytes, but no collection that would list no file."""
        placed = [
            (file, box_of(self._places[file.name]), self._epsg_by_name[file.name])
            for file in files
            if file.name in self._epsg_by_name
        ]
        if self._coverages:
            yield INDEX, make_index(placed, self._marking)
        for name, (kind, epsg) in self._collections().items():
            boxes = [(file.name, box) for file, box, file_epsg in placed if file_epsg == epsg]
            if boxes:
                document = self._standard.make_collection(kind, self._coverages[epsg], boxes)
                yield name, document.utf8()

    def _collections(self) -> dict[str, tuple[str, int]]:
        """The kind and the EPSG code of each of the standard's documents, by its name.

        A document has one CRS, so there is one for each CRS where the files differ in it.
        """
        collections = {}
        for kind in self._standard.collection_names:
            stem, suffix = os.path.splitext(kind)
            for epsg in self._coverages:
                name = f"{stem}-{epsg}{suffix}" if len(self._coverages) > 1 else kind
                collections[name] = kind, epsg
        return collections


def make_index(files: Sequence[tuple[SeriesFile, Box, int]], marking: str | None) -> bytes:
    """Makes the GeoJSON index. Each file comes with its box, and the EPSG code of that."""
    to_degrees = {}
    for code in {epsg for _, _, epsg in files}:
        corners = np.array([box for _, box, epsg in files if epsg == code]).reshape(-1, 2)
        points = corners[:, 0], corners[:, 1]
        to_degrees[code] = Transformation.between(CRS(code), CRS(WGS84), points)
    marked = {"marking": marking} if marking else {}
    features = []
    for file, box, epsg in files:
        properties = {"name": file.name, "rsid": file.rsid, "row": file.row, "col": file.col}
        geometry = _footprint_geometry(box, to_degrees[epsg])
        features.append(
            {"type": "Feature", "properties": properties | marked, "geometry": geometry}
        )
    index = {"type": "FeatureCollection", **marked, "features": features}
    return json.dumps(index).encode() + b"\n"


def _footprint_geometry(box: Box, to_degrees: Transformation) -> dict[str, Any] | None:
    """The GeoJSON geometry of a box, or None if it cannot be expressed in degrees."""
    steps = np.linspace(0, 4, 4 * _POINTS_A_SIDE + 1)
    xs = np.interp(steps, range(5), [box.west, box.east, box.east, box.west, box.west])
    ys = np.interp(steps, range(5), [box.south, box.south, box.north, box.north, box.south])
    lon, lat = to_degrees.forward(xs, ys)
    if not np.isfinite([lon, lat]).all():
        return None
    lon = np.unwrap(lon, period=360)
    ring: _Ring = list(zip(lon.tolist(), np.clip(lat, -90, 90).tolist(), strict=True))
    if abs(lon[-1] - lon[0]) > 180:  # it goes round a pole
        return {"type": "Polygon", "coordinates": [_polar_cap(ring[:-1])]}
    polygons = []
    for turn in (-360, 0, 360):
        shifted = [(x + turn, y) for x, y in ring]
        part = _clip_ring(180, 1, _clip_ring(180, -1, shifted))
        if part and np.ptp([x for x, _ in part]) > 1e-9:
            polygons.append([[(round(x, 9), round(y, 9)) for x, y in part]])
    if len(polygons) == 1:
        return {"type": "Polygon", "coordinates": polygons[0]}
    return {"type": "MultiPolygon", "coordinates": polygons}


def _polar_cap(points: _Ring) -> _Ring:
    """The ring that encloses everything between these points and the nearer pole."""
    edge = sorted((round((x + 180) % 360 - 180, 9), round(y, 9)) for x, y in points)
    xs, ys = zip(*edge, strict=True)
    cut = float(np.interp(180, xs, ys, period=360))  # the latitude at the antimeridian
    pole = 90.0 if sum(ys) > 0 else -90.0
    ring: _Ring = [(-180, cut), *edge, (180, cut), (180, pole), (-180, pole), (-180, cut)]
    return ring if pole > 0 else ring[::-1]  # anticlockwise


def _clip_ring(limit: float, sign: int, ring: _Ring) -> _Ring:
    """The part of a closed ring where sign × longitude is at most the limit."""
    kept: _Ring = []
    for (x1, y1), (x2, y2) in itertools.pairwise(ring):
        if sign * x1 <= limit:
            kept.append((x1, y1))
        if (sign * x1 - limit) * (sign * x2 - limit) < 0:
            kept.append((sign * limit, y1 + (y2 - y1) * (sign * limit - x1) / (x2 - x1)))
    return kept + kept[:1]
