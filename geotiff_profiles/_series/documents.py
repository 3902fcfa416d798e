"""The documents about a whole series: its GeoJSON index, and those that its standard adds.

A series to which its standard adds a document also has a collection record (collection.py).

GeoJSON is in degrees. So a footprint is split where it crosses the antimeridian, and one that goes
round a pole is closed along the edge of the map.
"""

import itertools
import json
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path, PurePosixPath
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
from .._xml.documents import Document
from .collection import COLLECTION, finish_collection_record, start_collection_record
from .manifest import INDEX, Manifest, SeriesFile
from .positions import SeriesPosition, box_of, stem_of
from .resuming import list_files

_Ring = list[tuple[float, float]]
_POINTS_A_SIDE = 8  # a straight side is curved in degrees


class SeriesDocuments:
    """Makes a series' documents. It must first be given the plan of every file."""

    def __init__(self, profile: Profile, places: Mapping[str, SeriesPosition]) -> None:
        self._standard, self._places = standard_of(profile), places
        self._coverages: dict[int, Coverage] = {}
        self._epsg_by_name: dict[str, int] = {}
        self._marking: str | None = None
        self._record_start: Document | None = None
        self._folder: Path | None = None
        self._old_manifest: Manifest | None = None

    def add_plan(self, name: str, plan: Plan) -> None:
        """Notes the CRS and the marking of a file."""
        if (coverage := planned_coverage(plan.ifds[0])) is None:
            return
        if not self._epsg_by_name:  # every file has the same marking
            tiff = TiffFile(plan.byte_order, plan.ifds, plan.size)
            images = images_of(FileUnderTest(tiff, new_sidecars=plan.sidecars))
            self._marking = marking_text_to_show(images)
            is_a_sidecars_name = stem_of(COLLECTION) in map(stem_of, self._places)
            if self._standard.collection_names and plan.report.ok and not is_a_sidecars_name:
                marking = plan.images[0].spec.description.marking
                self._record_start = start_collection_record(name, images, coverage, marking)
        self._epsg_by_name[name] = coverage.crs.code
        self._coverages.setdefault(coverage.crs.code, coverage)
        if self._record_start and self._folder is None and plan.path is not None:
            self._read_folder(plan.path.parents[len(PurePosixPath(name).parts) - 1])

    def _read_folder(self, folder: Path) -> None:
        """Notes the series that is there. A record that a user added to it is left alone."""
        old = Manifest.read(folder)
        self._folder, self._old_manifest = folder, old
        if old and COLLECTION not in list_files(old) and os.path.lexists(folder / COLLECTION):
            self._record_start = None

    @property
    def names(self) -> set[str]:
        """The name of every document that the series may have."""
        names = {INDEX, *self._collections()}
        return names | {COLLECTION} if self._record_start else names

    def render(self, files: Sequence[SeriesFile]) -> Iterator[tuple[str, bytes]]:
        """Yields each document's name and bytes, but no collection that would list no file."""
        placed = [
            (file, box_of(self._places[file.name]), self._epsg_by_name[file.name])
            for file in files
            if file.name in self._epsg_by_name
        ]
        if self._coverages:
            yield INDEX, make_index(placed, self._marking)
        schemes, areas = [], {}
        for name, (kind, epsg) in self._collections().items():
            boxes = [(file.name, box) for file, box, file_epsg in placed if file_epsg == epsg]
            if boxes:
                document = self._standard.make_collection(kind, self._coverages[epsg], boxes)
                yield name, document.utf8()
                schemes.append(name)
                areas[epsg] = self._coverages[epsg], [box for _, box in boxes]
        if self._record_start is None or not schemes or self._stays_without_record(files):
            return
        record = self._read_unchanged_record(files)
        if record is None:
            start = self._record_start
            record = finish_collection_record(start, files, schemes, list(areas.values())).utf8()
        yield COLLECTION, record

    def _stays_without_record(self, files: Sequence[SeriesFile]) -> bool:
        """Whether this is a series that a release before 0.3.0 finished, and may be delivered."""
        old = self._old_manifest
        if old is None or not old.complete or COLLECTION in list_files(old):
            return False
        return not set(files).isdisjoint(old.files.values())

    def _read_unchanged_record(self, files: Sequence[SeriesFile]) -> bytes | None:
        """The folder's record, if it is sound and lists these files. A new one has a new date."""
        old, folder = self._old_manifest, self._folder
        if old is None or folder is None or not old.complete or old.ordered() != tuple(files):
            return None
        sound = any(item.name == COLLECTION and not item.fault(folder) for item in old.documents)
        return (folder / COLLECTION).read_bytes() if sound else None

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
