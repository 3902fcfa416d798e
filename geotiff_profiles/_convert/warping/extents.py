"""Where layers lie in the target's CRS, and how large their pixels are there."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyproj import CRS

from ..._geo.crs import horizontal_of
from ..._geo.epsg import lookup
from ..._geo.footprint import footprint, mesh
from ..._geo.grid import Box
from ..._geo.transformation import Points, Transformation, World, world_of
from ..._pixels.source import Array
from .kernels import MARGIN
from .lattice import cover
from .layers import Layer, Member

_PROBES, _FEW = 9, 16
_MOST_CHOOSING = 200  # members whose probes choose the transformation


@dataclass(frozen=True, eq=False)
class Placement:
    layer: Layer
    to: Transformation
    crs: CRS
    world: World | None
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
        if len(parts) > 1 and not posts and cover(layer.places, layer.extent):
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
        probes = np.stack([mesh(self.layer.crs, m.grid, m.shape, _PROBES) for m in members], axis=1)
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


def placements(groups: Sequence[Sequence[Layer]], crs: CRS) -> list[list[Placement]]:
    """All members in one CRS go through one transformation, so no two are shifted apart."""
    members: dict[str, list[Member]] = {}
    for layer in (layer for group in groups for layer in group):
        members.setdefault(layer.crs.srs, []).extend(layer.members)
    to = {srs: transformation(CRS(srs), found, crs) for srs, found in members.items()}
    known = None if crs.is_geographic else lookup(horizontal_of(crs).code)
    many = sum(map(len, groups)) > _FEW
    area, world = known.area if known else None, world_of(crs)
    return [[Placement(one, to[one.crs.srs], crs, world, area, many) for one in g] for g in groups]


def transformation(source: CRS, members: Sequence[Member], target: CRS) -> Transformation:
    return Transformation.between(source, target, probes_of(members))


def probes_of(members: Sequence[Member]) -> Points:
    some = members[:: len(members) // _MOST_CHOOSING + 1]
    x, y = np.hstack([mesh(member.crs, member.grid, member.shape, _PROBES) for member in some])
    return x, y
