"""Members that share a grid are joined before they are resampled, so they meet without a seam."""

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
from .._geo.transformation import LongitudeRange, Points, Transformation, longitude_range, same_crs
from .._pixels.source import Array, PixelSource, Window
from .kernels import MARGIN
from .lattice import GRID_TOLERANCE, bounding_window, covers_window, overlapping, slices_within
from .painters import Block, Canvas


@dataclass(frozen=True, eq=False)
class Member:
    name: str
    pixels: PixelSource
    crs: CRS
    grid: Grid
    """Of the whole raster, of which `pixels` may be cut down to a part."""
    bands: tuple[int, ...]
    """Those that are taken, from 0."""

    @property
    def shape(self) -> tuple[int, int]:
        return self.pixels.height, self.pixels.width


@dataclass(frozen=True, eq=False)
class Layer:
    crs: CRS
    grid: Grid
    world: LongitudeRange | None
    extent: Window
    """Around all the members, on `grid`. It stays as it is when some are left out."""
    members: Sequence[Member]
    places: Array
    """The window of each member."""
    ranks: Array
    ranked: bool
    """Whether another layer has a member that lies between two of these."""

    @property
    def turn(self) -> int | None:
        """The columns that go round the Earth, if that is a whole number."""
        if self.world is None or self.grid.rotated:
            return None
        cols = self.world.width / abs(self.grid.x_per_col)
        return round(cols) if abs(cols - round(cols)) < GRID_TOLERANCE else None

    def only(self, numbers: Array, needed: Window | None) -> "Layer":
        """With just those members, and little more of each than is `needed`."""
        members, places = [self.members[number] for number in numbers], self.places[numbers]
        layer = replace(self, members=members, places=places, ranks=self.ranks[numbers])
        parts: dict[int, list[Window]] = {}
        for number, place, part in layer._parts(needed) if needed else ():
            parts.setdefault(number, []).append(part.moved(-place.top, -place.left))
        for number, found in parts.items():
            kept, member = bounding_window(np.array(found)), members[number]
            members[number] = replace(member, pixels=member.pixels.part(kept))
            places[number] = kept.moved(*places[number, :2])
        return layer

    def read(self, window: Window) -> Block | None:
        parts = list(self._parts(window))
        if not parts:
            return None
        if len(parts) == 1 and parts[0][2] == window:
            return self._block(*parts[0])
        first = self.members[0]
        canvas = Canvas(window, len(first.bands), first.pixels.dtype, ranked=self.ranked)
        for part in parts:
            canvas.paint(self._block(*part))
        return canvas.block

    def covered(self, window: Window) -> Array:
        """Where there is a member, void or not."""
        covered = np.zeros(window.shape, bool)
        for _, _, part in self._parts(window):
            covered[slices_within(part, window)] = True
        return covered

    def _parts(self, window: Window) -> Iterator[tuple[int, Window, Window]]:
        """From the bottom up: a member's number, its window, and what of that is asked for."""
        turns = [-self.turn, self.turn, 0] if self.turn else [0]
        found = [
            (n, t) for t in turns for n in overlapping(self.places, window.moved(0, -t)).tolist()
        ]
        for number, turn in sorted(found, key=lambda pair: pair[0]):
            place = Window(*self.places[number].tolist()).moved(0, turn)
            if part := place.overlap(window):
                yield number, place, part

    def _block(self, number: int, place: Window, part: Window) -> Block:
        member = self.members[number]
        pixels = member.pixels.read(part.moved(-place.top, -place.left))
        every = member.bands == tuple(range(member.pixels.bands))
        bands = slice(None) if every else list(member.bands)
        values, mask = np.ma.getdata(pixels).transpose(2, 0, 1)[bands], np.ma.getmask(pixels)
        void = np.asarray(mask).transpose(2, 0, 1)[bands] if mask.any() else None
        return Block(part, values, void, int(self.ranks[number]))


def layers_of(members: Sequence[Member]) -> list[Layer]:
    """`members` run from the bottom up."""
    known: dict[str, CRS] = {}
    first_of_size: dict[tuple[object, ...], Grid] = {}
    by_phase: dict[tuple[object, ...], list[list[tuple[int, Window]]]] = {}
    for rank, member in enumerate(members):
        if member.crs.srs not in known:
            equal = (crs for crs in dict.fromkeys(known.values()) if same_crs(crs, member.crs))
            known[member.crs.srs] = next(equal, member.crs)
        grid = member.grid
        steps = (grid.x_per_col, grid.y_per_row, grid.x_per_row, grid.y_per_col)
        size = (known[member.crs.srs].srs, *(f"{step:.4g}" for step in steps))
        corner = first_of_size.setdefault(size, grid).pixel_of(*grid.at(0, 0))
        groups = by_phase.setdefault((size, *(round(at * 97) % 97 for at in corner)), [])
        for group in groups:
            if place := _place(member, members[group[0][0]].grid):
                group.append((rank, place))
                break
        else:
            groups.append([(rank, Window(0, 0, *member.shape))])
    layers = []
    for group in sorted(group for groups in by_phase.values() for group in groups):
        ranks, places = (np.array(column) for column in zip(*group, strict=True))
        joined = [members[rank] for rank in ranks]
        crs, ranked = known[joined[0].crs.srs], bool(np.ptp(ranks) >= len(ranks))
        layers.append(
            Layer(
                crs,
                joined[0].grid,
                longitude_range(crs),
                bounding_window(places),
                joined,
                places,
                ranks,
                ranked,
            )
        )
    return layers


def _place(member: Member, grid: Grid) -> Window | None:
    """The member's window on `grid`, if it lies on it."""
    height, width = member.shape
    left, top = (round(at) for at in grid.pixel_of(*member.grid.at(0, 0)))
    for col, row in ((0, 0), (width, 0), (0, height)):
        if (
            math.dist(grid.pixel_of(*member.grid.at(col, row)), (left + col, top + row))
            > GRID_TOLERANCE
        ):
            return None
    return Window(top, left, top + height, left + width)


_PROBES, _FEW = 9, 16
_MOST_CHOOSING = 200  # members whose probes choose the transformation


@dataclass(frozen=True, eq=False)
class ProjectedLayer:
    layer: Layer
    to: Transformation
    crs: CRS
    world: LongitudeRange | None
    area: Box | None
    """The area of use of `crs`."""
    one_of_many: bool

    @property
    def in_place(self) -> bool:
        """Whether its rows and columns are the target's x and y as they are."""
        return self.to.operation is None and self.layer.grid.north_up

    def footprints(self, *, posts: bool = False) -> list[tuple[str, Box | None]]:
        """By name, around the outer edges or the posts. Members that fill a rectangle are one."""
        layer = self.layer
        parts = [(member.name, member.grid, member.shape) for member in layer.members]
        if len(parts) > 1 and not posts and covers_window(layer.places, layer.extent):
            parts = [("The mosaic", layer.grid.starting_at(*layer.extent[:2]), layer.extent.shape)]
        if posts:
            parts = [(n, g.starting_at(0.5, 0.5), (s[0] - 1, s[1] - 1)) for n, g, s in parts]
        points = 2 * _PROBES - 1 if self.one_of_many or len(parts) > _FEW else 101
        return [
            (name, footprint(layer.crs, grid, shape, self.to, self.crs, points))
            for name, grid, shape in parts
        ]

    @functools.cached_property
    def reach(self) -> tuple[Array, bool]:
        """A box for each member, beyond which it affects nothing; and whether all have a place."""
        members = self.layer.members
        probes = np.stack(
            [probe_points(self.layer.crs, m.grid, m.shape, _PROBES) for m in members], axis=1
        )
        placed = np.stack(self.to.forward(*probes))
        x, y = self.to.back(*placed)
        if self.layer.world:
            x = self.layer.world.near(x, probes[0])
        spacing = np.hypot(*(probes[:, :, 1, 1] - probes[:, :, 0, 0]))
        sound = np.hypot(x - probes[0], y - probes[1]).max(axis=(1, 2)) < spacing
        # Between two probes the outline may bulge, or be cut, by as much as they are apart.
        spans = (MARGIN + 2) * (_PROBES - 1) / np.array([member.shape for member in members])
        pad = sum(
            np.abs(np.diff(placed, axis=2 + side)).max(axis=(2, 3)) * np.maximum(spans[:, side], 1)
            for side in (0, 1)
        )
        boxes = np.vstack([placed.min(axis=(2, 3)) - pad, placed.max(axis=(2, 3)) + pad]).T
        boxes[~sound] = -np.inf, -np.inf, np.inf, np.inf
        return boxes, bool(sound.all())

    @functools.cached_property
    def pixel_size(self) -> tuple[float, float]:
        """How far along the target's x, and along its y, a typical pixel goes. NaN if nowhere."""
        grid, (cols, rows) = self.layer.grid, self._typical_pixels()
        if self.in_place:
            return grid.x_per_col, -grid.y_per_row
        here, right, below = (
            np.stack(self.to.forward(*grid.at(cols + across, rows + down)))
            for across, down in ((0, 0), (0.01, 0), (0, 0.01))
        )
        if self.world:
            right[0], below[0] = self.world.near(np.stack([right[0], below[0]]), here[0])
        (a, c), (b, d) = (right - here) * 100, (below - here) * 100
        area = np.abs(a * d - b * c)
        if not (found := area > 0).any():
            return np.nan, np.nan
        dx, dy = (np.median(area[found] / np.hypot(p, q)[found]) for p, q in ((c, d), (a, b)))
        return float(dx), float(dy)

    def _typical_pixels(self) -> tuple[Any, Any]:
        top, left, bottom, right = self.layer.extent
        steps = np.linspace(0.1, 0.9, 5)
        cols, rows = np.meshgrid(left + steps * (right - left), top + steps * (bottom - top))
        if self.area and not self.in_place:  # of a whole world, only one zone may matter
            west, south, east, north = self.area
            x, y = self.to.forward(*self.layer.grid.at(cols[2, 2:3], rows[2, 2:3]))
            if not (west <= x[0] <= east and south <= y[0] <= north):
                middle = self.to.back([(west + east) / 2], [(south + north) / 2])
                col, row = self.layer.grid.pixel_of(*middle)
                if left <= col[0] <= right and top <= row[0] <= bottom:
                    return col, row
        return cols.ravel(), rows.ravel()


def project_layers(groups: Sequence[Sequence[Layer]], crs: CRS) -> list[list[ProjectedLayer]]:
    """All members in one CRS go through one transformation, so no two are shifted apart."""
    members: dict[str, list[Member]] = {}
    for layer in (layer for group in groups for layer in group):
        members.setdefault(layer.crs.srs, []).extend(layer.members)
    to = {srs: transformation(CRS(srs), found, crs) for srs, found in members.items()}
    known = None if crs.is_geographic else lookup(parse_horizontal_crs(crs).code)
    many = sum(map(len, groups)) > _FEW
    area, world = known.area if known else None, longitude_range(crs)
    return [
        [ProjectedLayer(one, to[one.crs.srs], crs, world, area, many) for one in g] for g in groups
    ]


def transformation(source: CRS, members: Sequence[Member], target: CRS) -> Transformation:
    return Transformation.between(source, target, probes_of(members))


def probes_of(members: Sequence[Member]) -> Points:
    some = members[:: len(members) // _MOST_CHOOSING + 1]
    x, y = np.hstack(
        [probe_points(member.crs, member.grid, member.shape, _PROBES) for member in some]
    )
    return x, y
