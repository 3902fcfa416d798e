"""Members that share a grid are joined before they are resampled, so they meet without a seam."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from pyproj import CRS

from ..._geo.grid import Grid
from ..._geo.transformation import World, same_crs, world_of
from ..._pixels.source import Array, Source, Window
from .canvas import Block, Canvas
from .lattice import AGREE, around, inside, meeting


@dataclass(frozen=True, eq=False)
class Member:
    name: str
    pixels: Source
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
    world: World | None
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
        return round(cols) if abs(cols - round(cols)) < AGREE else None

    def only(self, numbers: Array, needed: Window | None) -> "Layer":
        """With just those members, and little more of each than is `needed`."""
        members, places = [self.members[number] for number in numbers], self.places[numbers]
        layer = replace(self, members=members, places=places, ranks=self.ranks[numbers])
        parts: dict[int, list[Window]] = {}
        for number, place, part in layer._parts(needed) if needed else ():
            parts.setdefault(number, []).append(part.moved(-place.top, -place.left))
        for number, found in parts.items():
            kept, member = around(np.array(found)), members[number]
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
            covered[inside(part, window)] = True
        return covered

    def _parts(self, window: Window) -> Iterator[tuple[int, Window, Window]]:
        """From the bottom up: a member's number, its window, and what of that is asked for."""
        turns = [-self.turn, self.turn, 0] if self.turn else [0]
        found = [(n, t) for t in turns for n in meeting(self.places, window.moved(0, -t)).tolist()]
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
            Layer(crs, joined[0].grid, world_of(crs), around(places), joined, places, ranks, ranked)
        )
    return layers


def _place(member: Member, grid: Grid) -> Window | None:
    """The member's window on `grid`, if it lies on it."""
    height, width = member.shape
    left, top = (round(at) for at in grid.pixel_of(*member.grid.at(0, 0)))
    for col, row in ((0, 0), (width, 0), (0, height)):
        if math.dist(grid.pixel_of(*member.grid.at(col, row)), (left + col, top + row)) > AGREE:
            return None
    return Window(top, left, top + height, left + width)
