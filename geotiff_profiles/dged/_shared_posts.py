"""Checks that neighbouring tiles in a folder agree on the posts that they share.

Edges are grouped by the line that they lie on, so that only neighbours are compared. Positions are
counted in half steps of the level, which makes them whole numbers in every latitude zone.

Tiles whose names give different source types are not compared. Where a folder has one place twice,
only tiles of the same version and subfolder are.
"""

import functools
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._conformance.report import Finding
from .._errors import InputError
from .._fixes import message_of, without_full_stop
from .._geo.epsg import WGS84
from .._pixels.source import Array
from .._reading.geotiff import read
from .._sources.files import open_tiff
from ._grid import EQUATOR_IN_THE_SOUTH, UTM_SOUTH, Tile, TileName, utm_zone
from ._rules import CLAUSE, WRITE_TILES, locate_tile

_ROWS_AT_ONCE = 256
_FILES_REMEMBERED = 512
_MOST_POSTS = 2**20  # a side; a degree of level 9 has fewer, so only a damaged header has more
_WRITE_TOGETHER = "write neighbours from one source, in one call of " + WRITE_TILES


class _TileFile(NamedTuple):
    """A file that lies on the DGED grid. The last two fields come from its name, if at all."""

    name: str
    path: Path
    tile: Tile
    height: int
    width: int
    source_type: str | None
    version: str | None


class _Edge(NamedTuple):
    """The first or last row or column of a file."""

    file: _TileFile
    is_row: bool
    is_last: bool
    """Whether it is the southern or eastern edge."""
    along: range
    """Where its posts are, in half steps eastwards or southwards."""


_ReadPosts = Callable[[_TileFile, bool], tuple[Array, Array]]


def check_shared_posts(paths: Mapping[str, Path]) -> Iterator[Finding]:
    """Yields a finding for each pair of neighbours that differ, or cannot be compared."""
    files = [file for name, path in paths.items() if (file := _read_tile_file(name, path))]
    copies = Counter((file.tile, file.source_type) for file in files)
    read_posts = functools.lru_cache(_FILES_REMEMBERED)(_read_outer_posts)
    for first_edge, second_edge in _facing_edges(files):
        first, second = first_edge.file, second_edge.file
        # Where a folder has a place twice, each version and each subfolder is a set of its own.
        twice = any(copies[file.tile, file.source_type] > 1 for file in (first, second))
        if twice and (first.version, first.path.parent) != (second.version, second.path.parent):
            continue
        try:
            message = _compare_edges(first_edge, second_edge, read_posts)
            fix: str = _WRITE_TOGETHER
        except InputError as error:
            cause = without_full_stop(message_of(error))
            message = f"{first.name} and {second.name} cannot be compared: " + cause
            fix = "get sound copies"
        if message:
            yield Finding("dged.shared-posts", "error", CLAUSE, message, fix)


def _read_tile_file(name: str, path: Path) -> _TileFile | None:
    """Reads a file's header. Returns None if it is unreadable, or not on the grid."""
    try:
        with open_tiff(path) as file:
            image = file.images()[0]
    except InputError:  # the file's own report says so
        return None
    placement = locate_tile(image)
    if placement is None:
        return None
    step_ratio = placement.coverage.grid.x_per_col / placement.tile.x_step
    if not (abs(step_ratio - 1) < 1e-6 and max(image.height, image.width) <= _MOST_POSTS):
        return None
    parts = TileName.parse(path.name)
    source_type, version = (parts.source_type, parts.version) if parts else (None, None)
    return _TileFile(name, path, placement.tile, image.height, image.width, source_type, version)


def _facing_edges(files: list[_TileFile]) -> list[tuple[_Edge, _Edge]]:
    """The pairs of edges that lie on one line and overlap, from the north."""
    lines: defaultdict[tuple[object, ...], list[_Edge]] = defaultdict(list)
    for file in sorted(files, key=_from_north_west):
        for position, edge in _edges_of(file):
            lines[file.tile.level, utm_zone(file.tile.epsg), edge.is_row, position].append(edge)
    pairs = [pair for edges in lines.values() for pair in _overlapping_edges(edges)]
    return sorted(pairs, key=lambda pair: _from_north_west(pair[0].file))


def _from_north_west(file: _TileFile) -> tuple[Fraction, Fraction]:
    return -file.tile.south, file.tile.west


def _edges_of(file: _TileFile) -> Iterator[tuple[int | Fraction, _Edge]]:
    """A file's four edges, each with the position of its line in half steps."""
    tile = file.tile
    half_step = tile.spacing.step / 2
    south = tile.south - (EQUATOR_IN_THE_SOUTH if tile.epsg > UTM_SOUTH else 0)
    left = int(tile.west / half_step)
    col_step = int(tile.x_step / half_step)
    bottom = int(-south / half_step)
    cols = range(left, left + col_step * file.width, col_step)
    rows = range(bottom - 2 * (file.height - 1), bottom + 1, 2)
    for is_last, index in ((False, 0), (True, -1)):
        x: int | Fraction = cols[index]
        if tile.epsg == WGS84:
            x %= Fraction(360) / half_step  # so that 180° E is 180° W
        yield rows[index], _Edge(file, is_row=True, is_last=is_last, along=cols)
        yield x, _Edge(file, is_row=False, is_last=is_last, along=rows)


def _overlapping_edges(edges: list[_Edge]) -> Iterator[tuple[_Edge, _Edge]]:
    """Sweeps along one line. Each pair has the northern or western file's edge first."""
    open_edges: list[_Edge] = []
    for edge in sorted(edges, key=lambda edge: edge.along[0]):
        open_edges = [other for other in open_edges if other.along[-1] >= edge.along[0]]
        for other in open_edges:
            source_types = {other.file.source_type, edge.file.source_type} - {None}
            if other.is_last == edge.is_last or len(source_types) > 1:
                continue
            at_a_corner = other.along[-1] == edge.along[0]
            if edge.is_row or not at_a_corner:  # a corner is compared once, with the rows
                yield (other, edge) if other.is_last else (edge, other)
        open_edges.append(edge)


def _compare_edges(first: _Edge, second: _Edge, read_posts: _ReadPosts) -> str | None:
    """Says how two edges differ at the posts that they share, if they do."""

    def heights_at(edge: _Edge, indices: Array) -> Array:
        first_line, last_line = read_posts(edge.file, edge.is_row)
        heights: Array = (last_line if edge.is_last else first_line)[indices]
        return heights

    _, in_first, in_second = np.intersect1d(first.along, second.along, return_indices=True)
    ours, theirs = heights_at(first, in_first), heights_at(second, in_second)
    differing = np.flatnonzero((ours != theirs) & ~(np.isnan(ours) & np.isnan(theirs)))
    if not len(differing):
        return None
    index = differing[0]
    where = f"{'column' if first.is_row else 'row'} {in_first[index]}"
    return (
        f"{first.file.name} and {second.file.name} differ at {len(differing)} of the {len(ours)} "
        f"posts that they share: in the former's {where}, {_format_height(ours[index])} against "
        f"{_format_height(theirs[index])}"
    )


def _format_height(metres: float) -> str:
    return "a void" if np.isnan(metres) else f"{metres:.9g} m"


def _read_outer_posts(file: _TileFile, is_row: bool) -> tuple[Array, Array]:
    """The first and last row, or column, in metres. A void is NaN."""
    with read(file.path) as tiff:
        heights = tiff.heights
        if heights is None:
            raise InputError(f"{file.name} holds no heights")
        if is_row:
            return heights[:1, :][0], heights[file.height - 1 :, :][0]
        strips = (
            heights[top : top + _ROWS_AT_ONCE, :] for top in range(0, file.height, _ROWS_AT_ONCE)
        )
        sides = np.concatenate([strip[:, [0, -1]] for strip in strips])
    return sides[:, 0], sides[:, 1]
