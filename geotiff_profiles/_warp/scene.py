"""All the members of a source, the plan for painting them, and the lazy pixels that result.

A `Warp` chooses how each layer of a `Composition` is resampled, and makes a painter for each group
of bands. `WarpedPixels` asks those painters for a window, and rounds their values to its type.

Positions are interpolated between exact ones, to about 0.01 source pixels for imagery and 0.0003
for heights. A member whose grid agrees with the target's to a thousandth of a pixel is copied.
Cubic values stay within the bits that the source declares, and a blend that would equal the nodata
is moved by one step.
"""

import copy
import functools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyproj import CRS

from .._geo.grid import Grid
from .._pixels.nodata import integer_range, stored_value
from .._pixels.source import Array, PixelSource, Stamp, Window, even_chunk_ends
from .._types import Resampling
from .lattice import GRID_TOLERANCE, Lattice, covers_window, slices_within
from .layers import Layer, Member, ProjectedLayer, project_layers
from .painters import PIECE, Block, Overlay, Painter, split_into_pieces
from .placed import make_sampler
from .reducer import Reducer
from .sampler import offset_if_aligned
from .spans import TOO_WIDE, Refiner, widest_span

_MOST_SAMPLES = 1024  # along a side of a pixel; a `Refiner` divides them further
_CHUNK = 512  # rows
# Pixels of the target at a time. Each piece has its overhead, so a method that needs less memory
# for a pixel gets larger ones.
_PIECES = {
    "nearest": 4 * PIECE,
    "bilinear": 2 * PIECE,
    "cubic": PIECE,
    "average": PIECE,
    "mode": PIECE,
}
_COPIED_PIECE = 8 * PIECE


@dataclass(frozen=True, eq=False)
class Composition:
    """The members of a source, joined into layers, and the kind of values that they hold."""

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
    """A composition in the target's CRS."""

    composition: Composition
    crs: CRS

    @functools.cached_property
    def groups(self) -> list[list[ProjectedLayer]]:
        return project_layers(self.composition.groups, self.crs)

    @property
    def layers(self) -> list[ProjectedLayer]:
        return [layer for group in self.groups for layer in group]

    def plan_painters(
        self,
        lattice: Lattice,
        resampling: Resampling | None,
        *,
        exact: bool,
        window: Window | None = None,
    ) -> tuple[list[Painter], list[Resampling]]:
        """Returns a painter for each group of bands, and the resampling methods that they use.

        `exact` says that the caller chose the lattice. No method is used if all layers are copied.
        `window` is the part of the lattice that will be painted, if that is known.
        """
        painters: list[Painter] = []
        methods: list[Resampling] = []
        for group in self.groups:
            painter, group_methods = self._plan_group(
                group, lattice, resampling, window, exact=exact
            )
            painters.append(painter)
            methods += group_methods
        return painters, list(dict.fromkeys(methods))

    def _plan_group(
        self,
        group: list[ProjectedLayer],
        lattice: Lattice,
        resampling: Resampling | None,
        window: Window | None,
        *,
        exact: bool,
    ) -> tuple[Painter, list[Resampling]]:
        heights = self.composition.heights
        sloped = heights and (exact or len(self.layers) > 1)
        sampler_of = functools.partial(make_sampler, heights=heights, sloped=sloped)
        painters: list[Painter] = []
        methods: list[Resampling] = []
        # Layers that need the same samples in each pixel are reduced together.
        to_reduce: dict[tuple[bool, int, int], list[ProjectedLayer]] = {}
        for layer in group:
            if offset_if_aligned(layer, lattice) is not None:
                painters.append(sampler_of(layer, lattice, "nearest"))
                continue
            dx, dy = layer.pixel_size
            ratios = np.nan_to_num([-lattice.dy / dy, lattice.dx / dx], nan=1)
            much_coarser = exact and math.sqrt(ratios.prod()) >= TOO_WIDE
            method = resampling or self._default_method(layer, lattice, window, much_coarser)
            methods.append(method)
            if method in ("average", "mode"):
                rows, cols = np.ceil(ratios - 0.05).clip(1, _MOST_SAMPLES).astype(int).tolist()
                to_reduce.setdefault((method == "mode", rows, cols), []).append(layer)
            else:
                painters.append(sampler_of(layer, lattice, method))

        for (mode, rows, cols), layers in to_reduce.items():
            fine = lattice.divided(rows, cols)
            kernel = "nearest" if mode else "bilinear"
            samplers = [sampler_of(layer, fine, kernel) for layer in layers]
            samples = Overlay(samplers if mode else [Refiner(sampler) for sampler in samplers])
            centres = None
            if sloped and not mode:
                centres = Overlay([sampler_of(layer, lattice, kernel) for layer in layers])
            painters.append(Reducer.from_samples(samples, rows, cols, mode=mode, centres=centres))
        return Overlay(painters), methods

    def _default_method(
        self, layer: ProjectedLayer, lattice: Lattice, window: Window | None, much_coarser: bool
    ) -> Resampling:
        """Values are averaged if, anywhere, interpolation would pass over a pixel of the source."""
        if self.composition.classes:
            return "mode" if much_coarser else "nearest"
        if much_coarser:
            return "average"
        sampler = make_sampler(layer, lattice, "bilinear", heights=False, sloped=False)
        span = 0.0
        if window is None and layer.area:  # of a whole world, only one zone may matter
            west, south, east, north = layer.area
            corners = (*lattice.pixel_of(west, north), *lattice.pixel_of(east, south))
            span = widest_span(sampler, Window(*map(round, corners)))
        return "average" if (span or widest_span(sampler, window)) >= TOO_WIDE else "bilinear"

    def fills(self, grid: Grid, height: int, width: int) -> bool:
        """Whether every band of every pixel is known to lie within a member."""
        for group in self.groups:
            layers = [projected.layer for projected in group if projected.in_place]
            boxes = [member.grid.box(*member.shape) for layer in layers for member in layer.members]
            west, south, east, north = np.reshape(boxes, (-1, 4)).T
            (left, top), (right, bottom) = grid.pixel_of(west, north), grid.pixel_of(east, south)
            slack = GRID_TOLERANCE / 10 * np.array([[1], [1], [-1], [-1]])
            ends = np.ceil(np.stack([top, left, bottom, right]) - 0.5 + slack).astype(int)
            if not covers_window(ends.T, Window(0, 0, height, width)):
                return False
        return True


@dataclass(frozen=True, eq=False)
class WarpHistory:
    """How warped pixels were made, so that they can be made afresh on another grid."""

    composition: Composition
    crs: CRS
    grid: Grid
    resampling: Resampling | None
    cropped: bool
    """Whether the caller gave bounds, which may leave out parts of the members."""
    remarks: tuple[object, ...]
    """The lineage, notes and findings that hold only for this grid."""


class WarpedPixels(PixelSource):
    """A composition's pixels in a window of a lattice, void where the members are void or absent.

    `nodata` lies under the voids, and no other pixel is given it. `methods` are those by which
    members are resampled. `history` allows the same members to be warped afresh to another grid.
    """

    def __init__(
        self,
        composition: Composition,
        painters: Sequence[Painter],
        window: Window,
        dtype: np.dtype[Any],
        *,
        nodata: float | None,
        methods: Sequence[Resampling],
        masked: bool = True,
        history: WarpHistory | None = None,
    ) -> None:
        self._band_counts = [len(group[0].members[0].bands) for group in composition.groups]
        super().__init__(*window.shape, sum(self._band_counts), dtype)
        self.painters, self.window, self.history = painters, window, history
        self.nodata, self.masked = nodata, masked
        self.copied = not methods
        self._piece = min((_PIECES[method] for method in methods), default=_COPIED_PIECE)
        self.reads_on_workers = composition.reads_on_workers

    @property
    def window_rows(self) -> int:  # type: ignore[override]
        """Rows to read at a time. Each window also reads a margin, so thin ones are wasteful."""
        return min(max(2**20 // self.width, 16), 256)

    def chunk_ends(self) -> list[int]:
        return [] if self.reads_on_workers else even_chunk_ends(self.height, _CHUNK)

    def stamps(self) -> Iterable[Stamp]:
        return (stamp for painter in self.painters for stamp in painter.stamps())

    def part(self, window: Window) -> PixelSource:
        """A window of these pixels, which holds only the members that it touches."""
        part = copy.copy(self)
        part.window, part.history = window.moved(*self.window[:2]), None
        part.height, part.width = window.shape
        part.painters = [painter.within(part.window) for painter in self.painters]
        return part

    def read(self, window: Window) -> Array:
        on_lattice = window.moved(*self.window[:2])
        nodata = None if self.nodata is None else stored_value(self.nodata, self.dtype)
        values = np.full((self.bands, *on_lattice.shape), nodata or 0, self.dtype)
        void = np.ones((1 if len(self.painters) == 1 else len(values), *on_lattice.shape), bool)
        for painter, end, count in zip(
            self.painters, np.cumsum(self._band_counts), self._band_counts, strict=True
        ):
            bands = slice(end - count, end)
            for piece in split_into_pieces(on_lattice, self._piece):
                if (block := painter.paint(piece)) is None:
                    continue
                if block.void is not None and len(block.void) > len(void):
                    void = void.repeat(len(values), axis=0)
                place = slices_within(block.window, on_lattice)
                void[bands][place] = False if block.void is None else block.void
                _store_block(block, values[bands][place], None if self.copied else nodata)
        pixels = values.transpose(1, 2, 0)
        if void.any():
            return np.ma.MaskedArray(pixels, np.broadcast_to(void.transpose(1, 2, 0), pixels.shape))
        return np.ma.MaskedArray(pixels) if self.masked else pixels


def _store_block(block: Block, out: Array, nodata: float | None) -> None:
    """Copies a block's valid values into `out`, rounded to its type and kept off `nodata`."""
    exact = values = block.values
    shown: Any = True if block.void is None else ~block.void
    if values.dtype.kind == "f" and out.dtype.kind != "f":
        values = np.rint(values)
        low, high = integer_range(out.dtype)
        if not low <= values.min() <= values.max() <= high:  # a cubic, or a slope, may overshoot
            values.clip(low, high, out=values)
    with np.errstate(invalid="ignore"):  # a void may hold anything
        np.copyto(out, values, casting="unsafe", where=shown)
    if nodata is None or out.dtype == bool:
        return
    collides = out == nodata
    if not collides.any():
        return
    collides &= shown
    # Interpolation may land on the nodata value; such a pixel must stay valid.
    if out.dtype.kind == "f":  # GDAL also takes floats a few steps away for the nodata
        out[collides] = nodata * (1 - 1e-6) if nodata else np.finfo(np.float32).tiny
    else:
        low, high = integer_range(out.dtype)
        down = (nodata == high) | ((exact[collides] < nodata) & (nodata != low))
        out[collides] = np.where(down, nodata - 1, nodata + 1)
