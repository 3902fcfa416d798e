"""Finds the members of a mosaic that later ones hide completely.

That is nearly always a mistake, such as a folder in which each `_dem.tif` has a `_num.tif` of scene
counts beside it. The search has three steps, and each costs more and sees fewer members:

1. Boxes in the product's CRS show which later members are near.
2. Their grids show whether they cover the member.
3. Their masks are read, if they may have voids, up to the first void through which it shows.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._conformance.report import Finding, input_warning
from .._errors import GeoTiffError
from .._pixels.source import Array, Window
from .._warp.lattice import GRID_TOLERANCE, covers_window
from .._warp.layers import Member, ProjectedLayer
from .._warp.painters import split_into_pieces
from .._warp.scene import Warp
from .mosaic import abbreviate_list

_MOST_WARNINGS = 10
_MOST_TRIED = 16  # layers over one member, and also ways of covering it
_MOST_CELLS = 64  # of the index, for one box
_BULGE = 0.01  # of a box: how far an outline may curve beyond its probes
_PIECE = 2**20  # pixels of a mask at a time
_STEPS = np.linspace(0, 1, 5)  # of probes, along each side of a member


class _Placed(NamedTuple):
    """A member, with its layer and its window on that layer's grid."""

    member: Member
    projected: ProjectedLayer
    window: Window


def warn_of_hidden_members(warp: Warp) -> tuple[Finding, ...]:
    """A warning for each of the first few members of which nothing shows."""
    hidden = itertools.chain.from_iterable(map(_find_hidden, warp.groups))
    messages = [
        f"{lower.name} is wholly hidden by {abbreviate_list([upper.name for upper in cover])}, "
        "so none of its values is used"
        for lower, cover in itertools.islice(hidden, _MOST_WARNINGS + 1)
    ]
    if len(messages) > _MOST_WARNINGS:
        messages[-2:] = [f"{messages[-2]}; more members are hidden too"]
    fix = "each source lies over those before it, so name only those that you want, the best last"
    return tuple(input_warning("convert.hidden", text, fix) for text in dict.fromkeys(messages))


def _find_hidden(group: Sequence[ProjectedLayer]) -> Iterator[tuple[Member, list[Member]]]:
    """Each hidden member, from the bottom up, with the members that hide it."""
    group = [projected for projected in group if projected.layer.placement is None]
    placed = [
        _Placed(member, projected, Window(*window))
        for projected in group
        for member, window in zip(
            projected.layer.members, projected.layer.places.tolist(), strict=True
        )
    ]
    if len(placed) < 2:
        return
    order = np.concatenate([projected.layer.ranks for projected in group]).argsort()
    placed = [placed[number] for number in order]
    edges, centres = (
        np.vstack([_projected_probes(projected, inset) for projected in group])[order]
        for inset in (0, 0.5)
    )
    boxes = np.hstack([np.fmin.reduce(edges, axis=1), np.fmax.reduce(edges, axis=1)])
    for rank, later in _later_neighbours(boxes, centres):
        lower = placed[rank]
        covers = _covers(lower, [placed[number] for number in later])
        for cover in itertools.islice(covers, _MOST_TRIED):
            if not any(_shows_through(lower, upper) for upper in cover):
                yield lower.member, [upper.member for upper in cover]
                break


def _probes(windows: Array, inset: float) -> tuple[Array, Array]:
    """Columns and rows spread over each window, which start `inset` from its edges."""
    top, left, bottom, right = (windows + inset * np.array([1, 1, -1, -1])).T[:, :, np.newaxis]
    across, down = (steps.ravel() for steps in np.meshgrid(_STEPS, _STEPS))
    return left + across * (right - left), top + down * (bottom - top)


def _projected_probes(projected: ProjectedLayer, inset: float) -> Array:
    """The members' probes in the product's CRS, as (members, probes, 2). NaN if nowhere."""
    points = projected.layer.grid.at(*_probes(projected.layer.places, inset))
    return np.stack(projected.transformation.forward(*points), axis=2)


def _later_neighbours(boxes: Array, probes: Array) -> Iterator[tuple[int, list[int]]]:
    """Each box whose probes all lie in later boxes, with the later ones that it meets, top first.

    Boxes are indexed by the cells of a coarse grid, so that each is compared with few others.
    """
    ranks = np.flatnonzero((boxes[:, 2:] > boxes[:, :2]).all(axis=1))
    if not ranks.size:
        return
    size = np.median(boxes[ranks, 2:] - boxes[ranks, :2], axis=0)
    ends = np.floor(boxes[ranks] / np.tile(size, 2)).astype(int).tolist()
    cells_of, large = {}, []
    by_cell: dict[tuple[int, int], list[int]] = defaultdict(list)
    for rank, (west, south, east, north) in zip(ranks.tolist(), ends, strict=True):
        if (east - west + 1) * (north - south + 1) > _MOST_CELLS:
            large.append(rank)
            continue
        cells_of[rank] = list(itertools.product(range(west, east + 1), range(south, north + 1)))
        for cell in cells_of[rank]:
            by_cell[cell].append(rank)
    for rank in ranks.tolist():
        near = ranks
        if rank in cells_of:
            near = np.array([*set(large).union(*(by_cell[cell] for cell in cells_of[rank]))])
        near = near[near > rank]
        low, high = boxes[near, :2], boxes[near, 2:]
        points = probes[rank, :, np.newaxis]
        slack = (boxes[rank, 2:] - boxes[rank, :2]) * _BULGE
        if ((low <= points + slack) & (points - slack <= high)).all(axis=2).any(axis=1).all():
            meets = ((low < boxes[rank, 2:]) & (boxes[rank, :2] < high)).all(axis=1)
            yield rank, sorted(near[meets].tolist(), reverse=True)


def _covers(lower: _Placed, later: list[_Placed]) -> Iterator[list[_Placed]]:
    """Sets of later members that reach every pixel of `lower`: first alone, and then together."""
    by_layer: dict[ProjectedLayer, list[_Placed]] = defaultdict(list)
    for upper in later:
        by_layer[upper.projected].append(upper)
    for projected, uppers in itertools.islice(by_layer.items(), _MOST_TRIED):
        if (needed := _window_in(projected, lower)) is None:
            continue
        uppers = [upper for upper in uppers if upper.window.overlap(needed)]
        alone = [upper for upper in uppers if upper.window.overlap(needed) == needed]
        yield from ([upper] for upper in sorted(alone, key=lambda one: one.member.pixels.masked))
        rest = [upper for upper in uppers if upper.window.overlap(needed) != needed]
        if rest and covers_window(np.array([upper.window for upper in rest]), needed):
            yield rest
    if len(by_layer) > 1 and lower.projected.in_place:
        # Members on different grids can be added up only where their edges are parallel.
        parallel = [upper for upper in later if upper.projected.in_place]
        if parallel and _cover_together(parallel, lower):
            yield parallel


def _cover_together(uppers: list[_Placed], lower: _Placed) -> bool:
    """Whether north-up members reach the centre of every pixel of another."""
    grid = lower.projected.layer.grid
    west, south, east, north = np.array([u.member.grid.box(*u.member.shape) for u in uppers]).T
    (left, top), (right, bottom) = grid.pixel_of(west, north), grid.pixel_of(east, south)
    windows = np.ceil(np.column_stack([top, left, bottom, right]) - 0.5).astype(int)
    return covers_window(windows, lower.window)


def _move(source: ProjectedLayer, target: ProjectedLayer, cols: Array, rows: Array) -> Array:
    """Takes positions on one layer's grid to another's, and returns their rows and columns."""
    x, y = source.layer.grid.at(cols, rows)
    if source.transformation is not target.transformation:
        x, y = target.transformation.back(*source.transformation.forward(x, y))
    return np.stack(target.layer.grid.pixel_of(x, y)[::-1]).reshape(2, -1)


def _window_in(projected: ProjectedLayer, lower: _Placed, inset: float = 0.5) -> Window | None:
    """The window of a layer around a member's pixel centres. None if it has no place there."""
    points = _move(lower.projected, projected, *_probes(np.array([lower.window]), inset))
    if not np.isfinite(points).all():
        return None
    start = np.floor(points.min(axis=1) + GRID_TOLERANCE)
    stop = np.maximum(np.ceil(points.max(axis=1) - GRID_TOLERANCE), start + 1)
    return Window(*map(int, (*start, *stop)))


def _shows_through(lower: _Placed, upper: _Placed) -> bool:
    """Whether `upper` has a void over `lower`."""
    if not upper.member.pixels.masked:
        return False
    if (around := _window_in(upper.projected, lower, inset=0)) is None:
        return True
    if (over := around.overlap(upper.window)) is None:
        return False
    # A void that is larger than the pixels below may reach them from outside.
    pad = math.sqrt(math.prod(lower.window.shape) / math.prod(around.shape)) / 2
    start, stop = np.array(lower.window).reshape(2, 2, 1)
    try:
        for piece in split_into_pieces(over, _PIECE):
            void = _read_voids(upper, piece)
            if void.any() and upper.projected is lower.projected:
                void = void & ~_read_voids(lower, piece)  # where both are void, nothing shows
            rows, cols = np.argwhere(void.any(axis=2)).T + np.array(piece[:2])[:, np.newaxis] + 0.5
            points = _move(upper.projected, lower.projected, cols, rows)
            if ((start - pad < points) & (points < stop + pad)).all(axis=0).any():
                return True
    except GeoTiffError:  # the write reports it, if the product needs those pixels
        return True
    return False


def _read_voids(placed: _Placed, window: Window) -> Array:
    """A member's voids in a window of its layer, as (rows, cols, bands)."""
    member = placed.member
    block = member.pixels.read(window.moved(-placed.window.top, -placed.window.left))
    return np.ma.getmaskarray(block)[:, :, list(member.bands)]
