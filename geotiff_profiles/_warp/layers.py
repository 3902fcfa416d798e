"""Joins members that share a grid into layers, and finds where those lie in the target's CRS.

Members are joined before they are resampled, so they meet without a seam. A member's *rank* is its
position in the mosaic: where members overlap, the highest rank shows.
"""

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyproj import CRS

from .._geo.crs import parse_horizontal_crs
from .._geo.epsg import lookup
from .._geo.footprint import footprint, probe_points
from .._geo.grid import Box, Grid
from .._geo.placement import Placement, Terrain
from .._geo.transformation import LongitudeRange, Points, Transformation, longitude_range, same_crs
from .._pixels.source import Array, PixelSource, Window
from .kernels import MARGIN
from .lattice import GRID_TOLERANCE, bounding_window, covers_window, overlapping, slices_within
from .painters import Block, Canvas

_PROBES = 9  # points along each side of a member, to see where it lands
_FEW = 16  # beyond so many layers or members, footprints are traced with fewer points
_MOST_CHOOSING = 200  # members whose probes choose the transformation
_PHASE_BINS = 97  # members are compared only if their corners fall in the same part of a pixel


@dataclass(frozen=True, eq=False)
class Member:
    """One raster of a mosaic or stack, or the only raster of a plain source."""

    name: str
    pixels: PixelSource
    crs: CRS
    grid: Grid
    """The grid of the whole raster, even when `pixels` has been cut down to a part."""
    bands: tuple[int, ...]
    """The bands that are used, counted from 0."""
    highest: tuple[float, ...] | None = None
    """The greatest value of each of those bands, if it declares fewer bits than its type has."""
    placement: Placement | None = None
    """Where its pixels really lie, if `grid` is only an approximation."""

    @property
    def shape(self) -> tuple[int, int]:
        return self.pixels.height, self.pixels.width


@dataclass(frozen=True, eq=False)
class Layer:
    """Members that lie on one grid, and so can be read as one raster."""

    crs: CRS
    grid: Grid
    world: LongitudeRange | None
    extent: Window
    """The window of `grid` around all members. It stays as it is when some are left out."""
    members: Sequence[Member]
    places: Array
    """The window of each member."""
    ranks: Array
    ranked: bool
    """Whether another layer has a member that lies between two of these."""
    highest: Array | None
    """For each band, the greatest value that any member's bits allow. None for no limit."""
    placement: Placement | None = None
    """That of its only member, if it has one."""

    @property
    def cols_per_turn(self) -> int | None:
        """The columns that go round the Earth, if that is a whole number."""
        if self.world is None or self.grid.rotated:
            return None
        cols = self.world.width / abs(self.grid.x_per_col)
        return round(cols) if abs(cols - round(cols)) < GRID_TOLERANCE else None

    def subset(self, numbers: Array, needed: Window | None) -> "Layer":
        """A layer with only these members, each cut down to about the `needed` window."""
        members, places = [self.members[number] for number in numbers], self.places[numbers]
        layer = replace(self, members=members, places=places, ranks=self.ranks[numbers])
        if needed is None:
            return layer
        parts: dict[int, list[Window]] = {}
        for number, place, part in layer._parts(needed):
            parts.setdefault(number, []).append(part.moved(-place.top, -place.left))
        for number, windows in parts.items():
            kept, member = bounding_window(np.array(windows)), members[number]
            members[number] = replace(member, pixels=member.pixels.part(kept))
            places[number] = kept.moved(*places[number, :2])
        return layer

    def read(self, window: Window) -> Block | None:
        """The members' pixels in a window of the layer's grid. None if no member is there."""
        parts = list(self._parts(window))
        if not parts:
            return None
        if len(parts) == 1 and parts[0][2] == window:
            return self._read_member(*parts[0])
        first = self.members[0]
        canvas = Canvas(window, len(first.bands), first.pixels.dtype, ranked=self.ranked)
        for part in parts:
            canvas.paint(self._read_member(*part))
        return canvas.block

    def covered(self, window: Window) -> Array:
        """For each pixel of a window, whether it lies in a member, be it void or not."""
        covered = np.zeros(window.shape, bool)
        for _, _, part in self._parts(window):
            covered[slices_within(part, window)] = True
        return covered

    def _parts(self, window: Window) -> Iterator[tuple[int, Window, Window]]:
        """Each member in a window, from the bottom up: its number, its window, and the overlap.

        On a grid that goes round the Earth, a member also appears one turn to each side.
        """
        turn = self.cols_per_turn
        shifts = [-turn, turn, 0] if turn else [0]
        matches = [
            (number, shift)
            for shift in shifts
            for number in overlapping(self.places, window.moved(0, -shift)).tolist()
        ]
        for number, shift in sorted(matches, key=lambda match: match[0]):
            place = Window(*self.places[number].tolist()).moved(0, shift)
            if part := place.overlap(window):
                yield number, place, part

    def _read_member(self, number: int, place: Window, part: Window) -> Block:
        member = self.members[number]
        pixels = member.pixels.read(part.moved(-place.top, -place.left))
        all_bands = member.bands == tuple(range(member.pixels.bands))
        bands = slice(None) if all_bands else list(member.bands)
        values, mask = np.ma.getdata(pixels).transpose(2, 0, 1)[bands], np.ma.getmask(pixels)
        void = np.asarray(mask).transpose(2, 0, 1)[bands] if mask.any() else None
        return Block(part, values, void, int(self.ranks[number]))


def layers_of(members: Sequence[Member]) -> list[Layer]:
    """Joins members, which are listed from the bottom up, into one layer for each grid."""
    shared_crs = _find_shared_crss(members)
    layers = []
    for group in _group_by_grid(members, shared_crs):
        ranks, places = (np.array(column) for column in zip(*group, strict=True))
        joined = [members[rank] for rank in ranks]
        crs = shared_crs[joined[0].crs.srs]
        limits = [member.highest for member in joined if member.highest]
        layer = Layer(
            crs=crs,
            grid=joined[0].grid,
            world=longitude_range(crs),
            extent=bounding_window(places),
            members=joined,
            places=places,
            ranks=ranks,
            ranked=bool(np.ptp(ranks) >= len(ranks)),
            highest=np.max(limits, axis=0) if len(limits) == len(joined) else None,
            placement=joined[0].placement,
        )
        layers.append(layer)
    return layers


def _find_shared_crss(members: Sequence[Member]) -> dict[str, CRS]:
    """Maps the text of each member's CRS to the first CRS that means the same."""
    shared: dict[str, CRS] = {}
    for member in members:
        if member.crs.srs not in shared:
            equal = (crs for crs in dict.fromkeys(shared.values()) if same_crs(crs, member.crs))
            shared[member.crs.srs] = next(equal, member.crs)
    return shared


def _group_by_grid(
    members: Sequence[Member], shared_crs: dict[str, CRS]
) -> list[list[tuple[int, Window]]]:
    """For each grid, the ranks of its members and their windows on the first one's grid.

    Members are first sorted by CRS, pixel size and phase, so that few pairs need to be compared.
    """
    first_of_size: dict[tuple[object, ...], Grid] = {}
    by_phase: dict[tuple[object, ...], list[list[tuple[int, Window]]]] = {}
    for rank, member in enumerate(members):
        grid = member.grid
        steps = (grid.x_per_col, grid.y_per_row, grid.x_per_row, grid.y_per_col)
        size = (shared_crs[member.crs.srs].srs, *(f"{step:.4g}" for step in steps))
        corner = first_of_size.setdefault(size, grid).pixel_of(*grid.at(0, 0))
        phase = tuple(round(position * _PHASE_BINS) % _PHASE_BINS for position in corner)
        groups = by_phase.setdefault((size, phase, member.placement and rank + 1), [])
        for group in groups:
            first_rank, _ = group[0]
            if place := _window_on_grid(member, members[first_rank].grid):
                group.append((rank, place))
                break
        else:
            groups.append([(rank, Window(0, 0, *member.shape))])
    return sorted(group for groups in by_phase.values() for group in groups)


def _window_on_grid(member: Member, grid: Grid) -> Window | None:
    """The member's window on `grid`, if it lies on it."""
    height, width = member.shape
    left, top = (round(position) for position in grid.pixel_of(*member.grid.at(0, 0)))
    for col, row in ((0, 0), (width, 0), (0, height)):
        corner = grid.pixel_of(*member.grid.at(col, row))
        if math.dist(corner, (left + col, top + row)) > GRID_TOLERANCE:
            return None
    return Window(top, left, top + height, left + width)


@dataclass(frozen=True, eq=False)
class ProjectedLayer:
    """A layer as it lies in the target's CRS. `crs`, `world` and `area` are the target's."""

    layer: Layer
    transformation: Transformation
    crs: CRS
    world: LongitudeRange | None
    area: Box | None
    """The area of use of `crs`."""
    one_of_many: bool
    """Whether there are so many layers that footprints are traced with fewer points."""

    @property
    def in_place(self) -> bool:
        """Whether it is north-up in the target's CRS already."""
        on_a_grid = self.layer.placement is None and self.layer.grid.north_up
        return on_a_grid and self.transformation.operation is None

    @functools.cached_property
    def terrain(self) -> "ProjectedLayer | None":
        """The heights on which the layer is placed, in the target's CRS too."""
        placement = self.layer.placement
        if placement is None or placement.terrain is None:
            return None
        return project_terrain(placement.terrain, self.crs, (self.layer.crs, placement.outline))

    def _box_of_placement(self, placement: Placement) -> Box | None:
        x, y = self.transformation.forward(*placement.outline)
        if np.isnan(x).any():
            return None
        x = self.world.near(x, x[0]) if self.world else x
        return Box(*map(float, (x.min(), y.min(), x.max(), y.max())))

    def footprints(self, *, posts: bool = False) -> list[tuple[str, Box | None]]:
        """Each member's name, and the box around its outer edges or its posts.

        The box is None if some of the member has no place in the target's CRS. Members that
        together fill a rectangle count as one.
        """
        layer = self.layer
        if layer.placement is not None:
            return [(layer.members[0].name, self._box_of_placement(layer.placement))]
        parts = [(member.name, member.grid, member.shape) for member in layer.members]
        if len(parts) > 1 and not posts and covers_window(layer.places, layer.extent):
            parts = [("The mosaic", layer.grid.starting_at(*layer.extent[:2]), layer.extent.shape)]
        if posts:
            parts = [
                (name, grid.starting_at(0.5, 0.5), (shape[0] - 1, shape[1] - 1))
                for name, grid, shape in parts
            ]
        points = 2 * _PROBES - 1 if self.one_of_many or len(parts) > _FEW else 101
        return [
            (name, footprint(layer.crs, grid, shape, self.transformation, self.crs, points))
            for name, grid, shape in parts
        ]

    @functools.cached_property
    def reach(self) -> tuple[Array, bool]:
        """A box for each member, beyond which it affects nothing; and whether all are one to one.

        A member whose probes do not survive a round trip gets an endless box.
        """
        members, placement = self.layer.members, self.layer.placement
        if placement is not None:
            box = self._box_of_placement(placement) or (-np.inf, -np.inf, np.inf, np.inf)
            return np.array([box]) + MARGIN * np.array([-1, -1, 1, 1]) * max(self.pixel_size), True
        probes = np.stack(
            [
                probe_points(self.layer.crs, member.grid, member.shape, _PROBES)
                for member in members
            ],
            axis=1,
        )
        projected = np.stack(self.transformation.forward(*probes))
        x, y = self.transformation.back(*projected)
        if self.layer.world:
            x = self.layer.world.near(x, probes[0])
        spacing = np.hypot(*(probes[:, :, 1, 1] - probes[:, :, 0, 0]))
        one_to_one = np.hypot(x - probes[0], y - probes[1]).max(axis=(1, 2)) < spacing
        # Between two probes the outline may bulge, or be cut, by as much as they are apart.
        spans = (MARGIN + 2) * (_PROBES - 1) / np.array([member.shape for member in members])
        pad = sum(
            np.abs(np.diff(projected, axis=2 + side)).max(axis=(2, 3))
            * np.maximum(spans[:, side], 1)
            for side in (0, 1)
        )
        boxes = np.vstack([projected.min(axis=(2, 3)) - pad, projected.max(axis=(2, 3)) + pad]).T
        boxes[~one_to_one] = -np.inf, -np.inf, np.inf, np.inf
        return boxes, bool(one_to_one.all())

    @functools.cached_property
    def pixel_size(self) -> tuple[float, float]:
        """A typical pixel's extent along the target's x and y. NaN if it has no place there."""
        grid, (cols, rows) = self.layer.grid, self._typical_pixels()
        if self.in_place:
            return grid.x_per_col, -grid.y_per_row
        here, right, below = (
            np.stack(self.transformation.forward(*grid.at(cols + across, rows + down)))
            for across, down in ((0, 0), (0.01, 0), (0, 0.01))
        )
        if self.world:
            right[0], below[0] = self.world.near(np.stack([right[0], below[0]]), here[0])
        # The Jacobian: (a, c) is one column's step in the target, and (b, d) is one row's.
        (a, c), (b, d) = (right - here) * 100, (below - here) * 100
        area = np.abs(a * d - b * c)
        usable = area > 0
        if not usable.any():
            return np.nan, np.nan
        dx, dy = (np.median(area[usable] / np.hypot(p, q)[usable]) for p, q in ((c, d), (a, b)))
        return float(dx), float(dy)

    def _typical_pixels(self) -> tuple[Any, Any]:
        """The columns and rows at which to measure the pixel size."""
        top, left, bottom, right = self.layer.extent
        steps = np.linspace(0.1, 0.9, 5)
        cols, rows = np.meshgrid(left + steps * (right - left), top + steps * (bottom - top))
        if self.area and not self.in_place:  # of a whole world, only one zone may matter
            west, south, east, north = self.area
            x, y = self.transformation.forward(*self.layer.grid.at(cols[2, 2:3], rows[2, 2:3]))
            if not (west <= x[0] <= east and south <= y[0] <= north):
                middle = self.transformation.back([(west + east) / 2], [(south + north) / 2])
                col, row = self.layer.grid.pixel_of(*middle)
                if left <= col[0] <= right and top <= row[0] <= bottom:
                    return col, row
        return cols.ravel(), rows.ravel()


def project_layers(groups: Sequence[Sequence[Layer]], crs: CRS) -> list[list[ProjectedLayer]]:
    """Places each layer in `crs`.

    All members in one CRS go through one transformation, so no two are shifted apart.
    """
    members_by_crs: dict[str, list[Member]] = {}
    for group in groups:
        for layer in group:
            members_by_crs.setdefault(layer.crs.srs, []).extend(layer.members)
    transformations = {
        srs: Transformation.between(CRS(srs), crs, probes_of(members))
        for srs, members in members_by_crs.items()
    }
    epsg_crs = None if crs.is_geographic else lookup(parse_horizontal_crs(crs).code)
    area = epsg_crs.area if epsg_crs else None
    world = longitude_range(crs)
    many = sum(map(len, groups)) > _FEW

    def project(layer: Layer) -> ProjectedLayer:
        return ProjectedLayer(layer, transformations[layer.crs.srs], crs, world, area, many)

    return [list(map(project, group)) for group in groups]


def project_terrain(terrain: Terrain, crs: CRS, scene: tuple[CRS, Array]) -> ProjectedLayer:
    """The part of a terrain around a scene, whose outline is given with its CRS, placed in `crs`.

    A terrain may cover the world, and only the scene should choose its transformation.
    """
    scene_crs, (x, y) = scene
    x, y = Transformation.between(scene_crs, terrain.crs, (x, y)).forward(x, y)
    member = Member(*terrain, bands=(0,))
    (layer,) = layers_of([member])
    if layer.world is not None:
        x = layer.world.near(x, terrain.grid.at(member.shape[1] / 2, 0)[0])
    cols, rows = np.nan_to_num(terrain.grid.pixel_of(x, y))
    margin = MARGIN + (np.ptp(rows) + np.ptp(cols)) / 4
    sides = rows.min() - margin, cols.min() - margin, rows.max() + margin, cols.max() + margin
    if part := layer.extent.overlap(Window(*map(round, sides))):
        grid = terrain.grid.starting_at(part.top, part.left)
        (layer,) = layers_of([replace(member, pixels=terrain.pixels.part(part), grid=grid)])
    return project_layers([[layer]], crs)[0][0]


def probes_of(members: Sequence[Member]) -> Points:
    """Points spread over the members, by which to choose a transformation."""
    sample = members[:: len(members) // _MOST_CHOOSING + 1]
    x, y = np.hstack(
        [probe_points(member.crs, member.grid, member.shape, _PROBES) for member in sample]
    )
    return x, y
