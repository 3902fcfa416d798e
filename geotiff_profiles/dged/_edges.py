"""Compares the posts that the tiles of a folder share."""

import functools
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._conformance.report import Finding
from .._conformance.rule import Problem
from .._errors import InputError
from .._geo.epsg import WGS84
from .._pixels.source import Array
from .._sources.files import open_tiff
from ._levels import EQUATOR_IN_THE_SOUTH, UTM_SOUTH, utm_zone
from ._names import Name
from ._rules import CLAUSE, placed
from ._tiles import Tile

_ROWS_AT_ONCE, _FILES_REMEMBERED = 256, 512
_MOST_POSTS = 2**20  # a side; a degree of level 9 has fewer, so only a damaged header has more
_TOGETHER = "write neighbours from one source, in one call of gp.dged.write_tiles(...)"


class _File(NamedTuple):
    name: str
    path: Path
    tile: Tile
    height: int
    width: int
    source_type: str | None
    version: str | None


class _Edge(NamedTuple):
    file: _File
    is_row: bool
    last: bool
    """Whether it is the south or the east one."""
    along: range
    """Its posts, in half steps eastwards or southwards."""


def _shared_posts(paths: Mapping[str, Path]) -> Iterator[Problem]:
    files = [file for name, path in paths.items() if (file := _file(name, path))]
    copies = Counter((file.tile, file.source_type) for file in files)
    posts = functools.lru_cache(_FILES_REMEMBERED)(_outer_posts)
    for first, second in _facing(files):
        one, other = first.file, second.file
        # Where a folder has a place twice, each version and each subfolder is a set of its own.
        twice = any(copies[file.tile, file.source_type] > 1 for file in (one, other))
        if twice and (one.version, one.path.parent) != (other.version, other.path.parent):
            continue
        try:
            yield from _differences(first, second, posts)
        except InputError as error:
            message = f"{one.name} and {other.name} cannot be compared: {str(error).rstrip('.')}"
            yield Problem(message, "get sound copies")


def _file(name: str, path: Path) -> _File | None:
    try:
        with open_tiff(path) as file:
            image = file.images()[0]
    except InputError:  # which the file's own report tells of
        return None
    found, named = placed(image), Name.read(path.name)
    if found is None:
        return None
    product = (named.source_type, named.version) if named else (None, None)
    x_step = found.coverage.grid.x_per_col / found.tile.x_step
    fits = abs(x_step - 1) < 1e-6 and max(image.height, image.width) <= _MOST_POSTS
    return _File(name, path, found.tile, image.height, image.width, *product) if fits else None


def _facing(files: list[_File]) -> Iterator[tuple[_Edge, _Edge]]:
    """Pairs of edges that lie on one line, and overlap, from the north."""
    lines: defaultdict[tuple[object, ...], list[_Edge]] = defaultdict(list)
    for file in sorted(files, key=lambda file: (-file.tile.south, file.tile.west)):
        tile, half = file.tile, file.tile.spacing.step / 2
        south = tile.south - (EQUATOR_IN_THE_SOUTH if tile.epsg > UTM_SOUTH else 0)
        left, across, bottom = int(tile.west / half), int(tile.x_step / half), int(-south / half)
        cols = range(left, left + across * file.width, across)
        rows = range(bottom - 2 * (file.height - 1), bottom + 1, 2)
        grid = (tile.level, utm_zone(tile.epsg))
        for last in (False, True):
            x = cols[-last] % (Fraction(360) / half) if tile.epsg == WGS84 else cols[-last]
            lines[*grid, True, rows[-last]].append(_Edge(file, True, last, cols))
            lines[*grid, False, x].append(_Edge(file, False, last, rows))
    pairs = [pair for edges in lines.values() for pair in _overlapping(edges)]
    yield from sorted(pairs, key=lambda pair: (-pair[0].file.tile.south, pair[0].file.tile.west))


def _overlapping(edges: list[_Edge]) -> Iterator[tuple[_Edge, _Edge]]:
    reaching: list[_Edge] = []
    for edge in sorted(edges, key=lambda edge: edge.along[0]):
        reaching = [other for other in reaching if other.along[-1] >= edge.along[0]]
        for other in reaching:
            types = {other.file.source_type, edge.file.source_type} - {None}
            at_a_corner = other.along[-1] == edge.along[0]  # which the rows have too
            if other.last != edge.last and len(types) < 2 and (edge.is_row or not at_a_corner):
                yield (other, edge) if other.last else (edge, other)
        reaching.append(edge)


def _outer_posts(file: _File, is_row: bool) -> tuple[Array, Array]:
    """The first and last row, or column, in metres. A void is NaN."""
    from .._reading.geotiff import read  # here, since every command loads every profile

    with read(file.path) as tiff:
        heights = tiff.heights
        if heights is None:
            raise InputError(f"{file.name} holds no heights")
        if is_row:
            return heights[:1, :][0], heights[file.height - 1 :, :][0]
        runs = (
            heights[top : top + _ROWS_AT_ONCE, :] for top in range(0, file.height, _ROWS_AT_ONCE)
        )
        sides = np.concatenate([run[:, [0, -1]] for run in runs])
    return sides[:, 0], sides[:, 1]


def _differences(
    first: _Edge, second: _Edge, posts: Callable[[_File, bool], tuple[Array, Array]]
) -> Iterator[Problem]:
    _, *indices = np.intersect1d(first.along, second.along, return_indices=True)
    ours, theirs = (
        posts(edge.file, edge.is_row)[edge.last][at]
        for edge, at in zip((first, second), indices, strict=True)
    )
    differ = np.flatnonzero((ours != theirs) & ~(np.isnan(ours) & np.isnan(theirs)))
    if len(differ):
        one, other = (
            "a void" if np.isnan(v) else f"{v:.9g} m" for v in (ours[differ[0]], theirs[differ[0]])
        )
        where = f"{'column' if first.is_row else 'row'} {indices[0][differ[0]]}"
        yield Problem(
            f"{first.file.name} and {second.file.name} differ at {len(differ)} of the {len(ours)} "
            f"posts that they share: in the former's {where}, {one} against {other}",
            _TOGETHER,
        )


def check_shared_posts(paths: Mapping[str, Path]) -> Iterator[Finding]:
    for problem in _shared_posts(paths):
        yield Finding("dged.shared-posts", "error", CLAUSE, problem.message, problem.fix)
