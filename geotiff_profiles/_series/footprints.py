"""The GeoJSON index of a series, as RFC 7946 has it: WGS 84, and cut at the antimeridian."""

import itertools
import json
from collections.abc import Sequence
from typing import Any

import numpy as np
from pyproj import Transformer

from .._geo.epsg import WGS84
from .._geo.grid import Box
from .manifest import SeriesFile

_Ring = list[tuple[float, float]]
_POINTS_A_SIDE = 8


def index(files: Sequence[tuple[SeriesFile, Box, int]], marking: str | None) -> bytes:
    """Each file comes with its box, and the EPSG code of that."""
    codes = {epsg for _, _, epsg in files}
    to_degrees = {epsg: Transformer.from_crs(epsg, WGS84, always_xy=True) for epsg in codes}
    marked = {"marking": marking} if marking else {}
    features = [
        {
            "type": "Feature",
            "properties": {key: getattr(file, key) for key in ("name", "rsid", "row", "col")}
            | marked,
            "geometry": _geometry(box, to_degrees[epsg]),
        }
        for file, box, epsg in files
    ]
    return (
        json.dumps({"type": "FeatureCollection", **marked, "features": features}).encode() + b"\n"
    )


def _geometry(box: Box, to_degrees: Transformer) -> dict[str, Any] | None:
    at = np.linspace(0, 4, 4 * _POINTS_A_SIDE + 1)
    xs = np.interp(at, range(5), [box.west, box.east, box.east, box.west, box.west])
    ys = np.interp(at, range(5), [box.south, box.south, box.north, box.north, box.south])
    lon, lat = to_degrees.transform(xs, ys)
    if not np.isfinite([lon, lat]).all():
        return None
    lon = np.unwrap(lon, period=360)
    ring: _Ring = list(zip(lon.tolist(), np.clip(lat, -90, 90).tolist(), strict=True))
    if abs(lon[-1] - lon[0]) > 180:  # it goes round a pole
        return {"type": "Polygon", "coordinates": [_cap(ring[:-1])]}
    polygons = []
    for turn in (-360, 0, 360):
        part = _west_of(180, 1, _west_of(180, -1, [(x + turn, y) for x, y in ring]))
        if part and np.ptp([x for x, _ in part]) > 1e-9:
            polygons.append([[(round(x, 9), round(y, 9)) for x, y in part]])
    if len(polygons) == 1:
        return {"type": "Polygon", "coordinates": polygons[0]}
    return {"type": "MultiPolygon", "coordinates": polygons}


def _cap(points: _Ring) -> _Ring:
    edge = sorted((round((x + 180) % 360 - 180, 9), round(y, 9)) for x, y in points)
    xs, ys = zip(*edge, strict=True)
    cut, pole = float(np.interp(180, xs, ys, period=360)), 90.0 if sum(ys) > 0 else -90.0
    ring: _Ring = [(-180, cut), *edge, (180, cut), (180, pole), (-180, pole), (-180, cut)]
    return ring if pole > 0 else ring[::-1]  # anticlockwise


def _west_of(limit: float, sign: int, ring: _Ring) -> _Ring:
    """The part of a closed ring where sign × longitude is at most the limit."""
    kept: _Ring = []
    for (x1, y1), (x2, y2) in itertools.pairwise(ring):
        if sign * x1 <= limit:
            kept.append((x1, y1))
        if (sign * x1 - limit) * (sign * x2 - limit) < 0:
            kept.append((sign * limit, y1 + (y2 - y1) * (sign * limit - x1) / (x2 - x1)))
    return kept + kept[:1]
