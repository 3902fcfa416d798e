"""All the members of a source, and the lazy array of their pixels on a grid."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from pyproj import CRS

from .._geo.grid import Grid
from .._pixels.nodata import integer_range, stored_value
from .._pixels.source import Array, Window
from .lattice import GRID_TOLERANCE, Lattice, covers_window, slices_within
from .layers import Layer, Member, ProjectedLayer, project_layers
from .painters import PIECE, Block, Overlay, Painter, split_into_pieces
from .sampler import Reducer, Sampler, offset_if_aligned

Resampling = Literal["nearest", "bilinear", "cubic", "average", "mode"]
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


@dataclass(frozen=True, eq=False)
class WarpedPixels:
    """Its windows are masked arrays, void wherever the members are void or absent."""

    painters: Sequence[Painter]
    bands: Sequence[int]
    """How many each painter gives."""
    window: Window
    dtype: np.dtype[Any]
    nodata: float | None
    """Lies under the voids, and no other pixel is given it."""
    copied: bool
    reads_on_workers: bool
    has_voids: bool = True
    origin: WarpHistory | None = None

    @classmethod
    def of(
        cls, scene: Composition, painters: Sequence[Painter], window: Window, **fields: Any
    ) -> "WarpedPixels":
        bands = [len(group[0].members[0].bands) for group in scene.groups]
        return cls(painters, bands, window, **fields)

    @property
    def shape(self) -> tuple[int, int, int]:
        return *self.window.shape, sum(self.bands)

    @property
    def chunks(self) -> tuple[int, int, int] | None:
        return None if self.reads_on_workers else (_CHUNK, _CHUNK, self.shape[2])

    @property
    def window_rows(self) -> int:
        """For strips. Each window also reads a margin, which is most of a thin one."""
        return min(max(2**20 // self.shape[1], 16), 256)

    @property
    def _meta(self) -> Array:
        return np.ma.MaskedArray([]) if self.has_voids else np.empty(0)

    def cut_to(self, window: Window) -> "WarpedPixels":
        window = window.moved(*self.window[:2])
        painters = [painter.within(window) for painter in self.painters]
        return replace(self, painters=painters, window=window, origin=None)

    def __getitem__(self, key: tuple[slice, ...]) -> Array:
        asked = Window.of(key).moved(*self.window[:2])
        nodata = None if self.nodata is None else stored_value(self.nodata, self.dtype)
        values = np.full((self.shape[2], *asked.shape), nodata or 0, self.dtype)
        void = np.ones((1 if len(self.painters) == 1 else len(values), *asked.shape), bool)
        for painter, end, count in zip(
            self.painters, np.cumsum(self.bands), self.bands, strict=True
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
        return np.ma.MaskedArray(pixels) if self.has_voids else pixels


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
