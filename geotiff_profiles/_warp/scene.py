"""All the members of a source, and the lazy array of their pixels on a grid."""

import copy
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyproj import CRS

from .._geo.grid import Grid
from .._pixels.nodata import integer_range, stored_value
from .._pixels.source import Array, PixelSource, Window, even_chunk_ends
from .._types import Resampling
from .lattice import GRID_TOLERANCE, Lattice, covers_window, slices_within
from .layers import Layer, Member, ProjectedLayer, project_layers
from .painters import PIECE, Block, Overlay, Painter, split_into_pieces
from .sampler import Reducer, Sampler, offset_if_aligned

_MUCH_COARSER = 1.99
_MOST_SAMPLES = 1024  # along a side of a pixel
_CHUNK = 512


@dataclass(frozen=True, eq=False)
class Composition:
    groups: Sequence[Sequence[Layer]]
    """The layers of each run of bands that come from the same rasters."""
    heights: bool
    classes: bool
    """Whether values are names, such as a palette's indices, that cannot be blended."""

    @property
    def members(self) -> list[Member]:
        return [member for group in self.groups for layer in group for member in layer.members]

    @functools.cached_property
    def reads_on_workers(self) -> bool:
        return all(member.pixels.reads_on_workers for member in self.members)


@dataclass(frozen=True, eq=False)
class Warp:
    """A scene in the target's CRS."""

    scene: Composition
    crs: CRS

    @functools.cached_property
    def groups(self) -> list[list[ProjectedLayer]]:
        return project_layers(self.scene.groups, self.crs)

    @property
    def placed(self) -> list[ProjectedLayer]:
        return [one for group in self.groups for one in group]

    def painters(
        self, lattice: Lattice, resampling: Resampling | None, *, exact: bool
    ) -> tuple[list[Painter], list[Resampling]]:
        """One for each group, and the methods used. An `exact` lattice is the caller's choice."""
        heights = self.scene.heights
        sloped = heights and (exact or len(self.placed) > 1)
        sampler = functools.partial(Sampler.of, heights=heights, sloped=sloped)
        painters: list[Painter] = []
        used: list[Resampling] = []
        for group in self.groups:
            parts: list[Painter] = []
            coarse: dict[tuple[bool, int, int], list[ProjectedLayer]] = {}
            for one in group:
                if offset_if_aligned(one, lattice) is not None:
                    parts.append(sampler(one, lattice, "nearest"))
                    continue
                dx, dy = one.pixel_size
                ratios = np.nan_to_num([-lattice.dy / dy, lattice.dx / dx], nan=1)
                much_coarser = exact and math.sqrt(ratios.prod()) >= _MUCH_COARSER
                used.append(resampling or self._default(much_coarser))
                if used[-1] in ("average", "mode"):
                    rows, cols = np.ceil(ratios - 0.05).clip(1, _MOST_SAMPLES).astype(int).tolist()
                    coarse.setdefault((used[-1] == "mode", rows, cols), []).append(one)
                else:
                    parts.append(sampler(one, lattice, used[-1]))
            for (mode, rows, cols), some in coarse.items():
                fine, kernel = lattice.divided(rows, cols), "nearest" if mode else "bilinear"
                samples = Overlay([sampler(one, fine, kernel) for one in some])
                paired = sloped and not mode
                centres = Overlay([sampler(p, lattice, kernel) for p in some]) if paired else None
                parts.append(Reducer.of(samples, rows, cols, mode=mode, centres=centres))
            painters.append(Overlay(parts))
        return painters, list(dict.fromkeys(used))

    def _default(self, much_coarser: bool) -> Resampling:
        if self.scene.classes:
            return "mode" if much_coarser else "nearest"
        return "average" if much_coarser else "bilinear"

    def fills(self, grid: Grid, height: int, width: int) -> bool:
        """Whether every band of every pixel is known to lie within a member."""
        for group in self.groups:
            boxes = [m.grid.box(*m.shape) for p in group if p.in_place for m in p.layer.members]
            west, south, east, north = np.reshape(boxes, (-1, 4)).T
            (left, top), (right, bottom) = grid.pixel_of(west, north), grid.pixel_of(east, south)
            slack = GRID_TOLERANCE / 10 * np.array([[1], [1], [-1], [-1]])
            ends = np.ceil(np.stack([top, left, bottom, right]) - 0.5 + slack).astype(int)
            if not covers_window(ends.T, Window(0, 0, height, width)):
                return False
        return True


@dataclass(frozen=True, eq=False)
class WarpHistory:
    """How an array was made, so that it can be made afresh on another grid."""

    scene: Composition
    crs: CRS
    grid: Grid
    resampling: Resampling | None
    cropped: bool
    told: tuple[object, ...]
    """The lineage, notes and findings that hold only for this grid."""


class WarpedPixels(PixelSource):
    """A composition's pixels in a window of a lattice, void where the members are void or absent.

    `nodata` lies under the voids, and no other pixel is given it. `copied` says that no member is
    resampled. `history` allows the same members to be warped afresh to another grid.
    """

    def __init__(
        self,
        scene: Composition,
        painters: Sequence[Painter],
        window: Window,
        dtype: np.dtype[Any],
        *,
        nodata: float | None,
        copied: bool,
        masked: bool = True,
        history: WarpHistory | None = None,
    ) -> None:
        self._band_counts = [len(group[0].members[0].bands) for group in scene.groups]
        super().__init__(*window.shape, sum(self._band_counts), dtype)
        self.painters, self.window, self.history = painters, window, history
        self.nodata, self.copied, self.masked = nodata, copied, masked
        self.reads_on_workers = scene.reads_on_workers

    @property
    def window_rows(self) -> int:  # type: ignore[override]
        """Each window also reads a margin, which would be most of a thin one."""
        return min(max(2**20 // self.width, 16), 256)

    def chunk_ends(self) -> list[int]:
        return [] if self.reads_on_workers else even_chunk_ends(self.height, _CHUNK)

    def part(self, window: Window) -> PixelSource:
        """It holds only the members that the window touches."""
        part = copy.copy(self)
        part.window, part.history = window.moved(*self.window[:2]), None
        part.height, part.width = window.shape
        part.painters = [painter.within(part.window) for painter in self.painters]
        return part

    def read(self, window: Window) -> Array:
        asked = window.moved(*self.window[:2])
        nodata = None if self.nodata is None else stored_value(self.nodata, self.dtype)
        values = np.full((self.bands, *asked.shape), nodata or 0, self.dtype)
        void = np.ones((1 if len(self.painters) == 1 else len(values), *asked.shape), bool)
        for painter, end, count in zip(
            self.painters, np.cumsum(self._band_counts), self._band_counts, strict=True
        ):
            own = slice(end - count, end)
            for piece in split_into_pieces(asked, 8 * PIECE if self.copied else PIECE):
                if (block := painter.paint(piece)) is None:
                    continue
                if block.void is not None and len(block.void) > len(void):
                    void = void.repeat(len(values), axis=0)
                place = slices_within(block.window, asked)
                void[own][place] = False if block.void is None else block.void
                _store(block, values[own][place], None if self.copied else nodata)
        pixels = values.transpose(1, 2, 0)
        if void.any():
            return np.ma.MaskedArray(pixels, np.broadcast_to(void.transpose(1, 2, 0), pixels.shape))
        return np.ma.MaskedArray(pixels) if self.masked else pixels


def _store(block: Block, into: Array, nodata: float | None) -> None:
    exact = values = block.values
    shown: Any = True if block.void is None else ~block.void
    if values.dtype.kind == "f" and into.dtype.kind != "f":
        values = np.rint(values)
        low, high = integer_range(into.dtype)
        if not low <= values.min() <= values.max() <= high:  # a cubic, or a slope, may overshoot
            values.clip(low, high, out=values)
    with np.errstate(invalid="ignore"):  # a void may hold anything
        np.copyto(into, values, casting="unsafe", where=shown)
    if nodata is None or into.dtype == bool or not (lands := into == nodata).any():
        return
    lands &= shown
    # Interpolation may land on the nodata value; such a pixel must stay significant.
    if into.dtype.kind == "f":  # GDAL also takes floats a few steps away for the nodata
        into[lands] = nodata * (1 - 1e-6) if nodata else np.finfo(np.float32).tiny
    else:
        low, high = integer_range(into.dtype)
        down = (nodata == high) | ((exact[lands] < nodata) & (nodata != low))
        into[lands] = np.where(down, nodata - 1, nodata + 1)
