"""Which tiles a raster reaches into."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction

from pyproj import CRS

from .._errors import InputError, RefusedInput
from .._geo.epsg import WGS84
from .._geo.footprint import transform_extent
from .._geo.grid import Box
from .._series.positions import MOST_FILES
from ._levels import EQUATOR_IN_THE_SOUTH, UTM_NORTH, UTM_SOUTH, GridKind, Level, utm_zone
from ._tiles import WIDEST_EASTING, Tile

Boxes = Callable[[int], Iterable[Box]]
"""Around the posts of each part of the raster, in the CRS of an EPSG code."""
_UTM_LATITUDES = (-80, 84)
_OWN_ZONE = (100_000, 900_000)  # eastings; a zone is widest at the equator, from 166 to 834 km
_NOISE = 1e-7  # of a tile's side


def tiles_of(
    boxes_in: Boxes, epsg: int, level: Level, kind: GridKind, zone: int | None
) -> list[Tile]:
    """From the north, and from the west. `epsg` is the raster's own."""
    boxes = _in_utm(boxes_in, epsg, zone) if kind == "utm" else _geographic(boxes_in)
    side, corners = level.spacings[kind].side, set[tuple[int, int, int]]()
    for code, box in boxes:
        cols, rows = _spanned(box.west, box.east, side), _spanned(box.south, box.north, side)
        if kind == "geographic":  # a raster that only touches the Earth's edge lies inside it
            cols, rows = _below(cols, 180 / side), _below(rows, 90 / side)
        elif cols[0] < 0 or cols[-1] >= WIDEST_EASTING / side:
            raise _too_far(utm_zone(code))
        if len(cols) * len(rows) <= MOST_FILES:
            corners.update(itertools.product([code], cols, rows))
        if max(len(corners), len(cols) * len(rows)) > MOST_FILES:
            raise InputError(
                f"Level {level.name} makes more than {MOST_FILES:,} tiles of these heights; "
                "choose a lower level, or write them a part at a time."
            )
    tiles = (Tile(level, code, col * side, row * side) for code, col, row in corners)
    return sorted(tiles, key=lambda tile: (tile.position.row, tile.position.col))


def _too_far(zone: int | None) -> InputError:
    return InputError(
        f"The heights reach too far from UTM zone {zone} to be tiled in it; leave out zone=, and "
        "each tile is in its own."
    )


def _spanned(low: float, high: float, side: Fraction) -> range:
    """Without a tile that is only touched, since its neighbour has those posts too."""
    first = math.floor(low / side + _NOISE)
    return range(first, max(first + 1, math.ceil(high / side - _NOISE)))


def _below(indices: range, limit: Fraction) -> range:
    last = int(limit) - 1
    return range(min(max(indices.start, -last - 1), last), min(indices.stop, last + 1))


def _geographic(boxes_in: Boxes) -> Iterator[tuple[int, Box]]:
    return ((WGS84, box) for box in boxes_in(WGS84))


def _in_utm(boxes_in: Boxes, epsg: int, zone: int | None) -> Iterator[tuple[int, Box]]:
    """A raster that is in a zone stays in it, so that its posts can stay too."""
    in_degrees = list(boxes_in(WGS84))
    south, north = min(box.south for box in in_degrees), max(box.north for box in in_degrees)
    if south < _UTM_LATITUDES[0] or north > _UTM_LATITUDES[1]:
        raise RefusedInput(
            f"The heights span latitudes {south:.6g}° to {north:.6g}°, but UTM ends at 80° S and "
            "84° N, and no polar grid is offered; use grid='geographic'."
        )
    if own := utm_zone(epsg):
        boxes = list(boxes_in(epsg))
        near = all(_OWN_ZONE[0] <= box.west and box.east <= _OWN_ZONE[1] for box in boxes)
        if zone == own or (zone is None and near):
            shift = EQUATOR_IN_THE_SOUTH if epsg > UTM_SOUTH else 0
            for box in boxes:
                yield from _halves(own, _northed(box, -shift))
            return
    for box in in_degrees:
        for number, part in [(zone, box)] if zone else _by_zone(box):
            projected = transform_extent(CRS(WGS84), part, CRS(UTM_NORTH + number))
            if projected is None:
                raise _too_far(number)
            yield from _halves(number, projected)


def _by_zone(box: Box) -> Iterator[tuple[int, Box]]:
    for index in _below(_spanned(box.west, box.east, Fraction(6)), Fraction(30)):
        west, east = max(box.west, 6 * index), min(box.east, 6 * index + 6)
        yield index + 31, box._replace(west=west, east=east)


def _halves(zone: int, box: Box) -> Iterator[tuple[int, Box]]:
    """`box` has northings from the equator."""
    southern = box.south < -1e-3
    if box.north > 1e-3 or not southern:
        yield UTM_NORTH + zone, box._replace(south=max(box.south, 0))
    if southern:
        below = box._replace(north=min(box.north, 0))
        yield UTM_SOUTH + zone, _northed(below, EQUATOR_IN_THE_SOUTH)


def _northed(box: Box, metres: float) -> Box:
    return box._replace(south=box.south + metres, north=box.north + metres)
