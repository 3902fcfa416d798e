"""Gives each DGED tile the heights at its posts.

`PostResampler` resamples the source onto any tile. Neighbours then agree on the posts that they
share, unless they are on different grids: where two latitude zones meet, at the antimeridian, and
for UTM at the equator. There, `Seams` makes one side borrow the shared posts from the other.
"""

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from pyproj import CRS

from .._convert.heights import scale_to_metres
from .._convert.regridding import Regridder
from .._geo.epsg import WGS84
from .._geo.grid import Box
from .._pixels.samples import UndeclaredVoidCheck
from .._pixels.source import Array, DerivedSource, PixelSource, Window
from .._series.positions import anchored_grid
from .._writing.spec import Spec
from ._grid import (
    EQUATOR_IN_THE_SOUTH,
    UTM_NORTH,
    UTM_SOUTH,
    Tile,
)


class PostResampler:
    """Resamples the builder's heights onto the posts of any tile."""

    def __init__(self, spec: Spec, resampling: str | None) -> None:
        assert spec.samples.heights is not None
        assert spec.place.crs is not None  # it comes with the grid
        self.epsg = spec.place.crs.code
        self._spec = spec
        self._heights = spec.samples.heights
        self._regridder = functools.cache(
            lambda epsg: Regridder(spec, CRS(epsg), resampling, unrounded=True)
        )
        self.resample = functools.lru_cache(8)(self._resample)

    def boxes_in(self, epsg: int) -> list[Box]:
        """The box around the posts of each part of the source, in this CRS."""
        return self._regridder(epsg).post_boxes

    def _resample(self, tile: Tile) -> Spec:
        return self._regridder(tile.epsg).on(tile.grid, *tile.shape)

    def metres(self, tile: Tile) -> PixelSource:
        """A tile's heights in metres, before any edge is borrowed."""
        pixels, heights = self.resample(tile).pixels, self._heights
        if heights.store_as is not None:  # these are metres until they are stored
            return pixels
        return scale_to_metres(pixels, heights.z_scale, heights.z_offset)

    def coarseness(self, tile: Tile) -> float:
        """How many of the tile's steps lie between two posts of the source's coarsest part."""
        ratios = [0.0]
        for dx, dy in self._regridder(tile.epsg).source_pixel_sizes:
            across, down = dx / float(tile.x_step), dy / float(tile.spacing.step)
            # Columns alone do not count, since they crowd together near a pole.
            ratios += [down, math.sqrt(across * down)]
        return float(np.nanmax(ratios))

    def is_on_source_grid(self, tile: Tile) -> bool:
        """Whether the tile's posts are the source's, so that they keep their values."""
        source = self._spec.pixels
        return tile.continues(self.epsg, anchored_grid(self._spec), source.height, source.width)

    def void_check(self, tile: Tile) -> UndeclaredVoidCheck | None:
        """The check for undeclared voids in one tile.

        The caller's nodata applies before resampling, but the tiles' own only after it.
        """
        check = self._spec.samples.void_check
        if check is None:
            return None
        nodata = declared_nodata(self._spec)
        if nodata is not None:
            return replace(check, called_void=nodata)
        scaled = (self._heights.z_scale, self._heights.z_offset) != (1, 0)
        values_kept = check.values_kept and self.is_on_source_grid(tile) and not scaled
        return replace(check, values_kept=values_kept)

    def needs_fractions(self, tiles: list[Tile]) -> bool:
        """Whether whole metres would change heights that are already on the grid."""
        return not is_in_whole_metres(self._spec) and any(map(self.is_on_source_grid, tiles))


def declared_nodata(spec: Spec) -> float | None:
    """The caller's nodata. NaN counts as none, since it is a void whether declared or not."""
    nodata = spec.voids.nodata
    return None if nodata is None or math.isnan(nodata) else nodata


def is_in_whole_metres(spec: Spec) -> bool:
    heights = spec.samples.heights
    assert heights is not None
    return spec.stored.kind != "f" and not (heights.z_scale % 1 or heights.z_offset % 1)


class _BorrowedEdge(NamedTuple):
    """One edge of a tile, and the neighbour's line of posts along it."""

    edge: Window
    line: PixelSource
    ratio: Fraction
    """The neighbour's step along the edge, over the tile's own."""


class Seams:
    """Makes neighbours on different grids agree on the posts that they share."""

    def __init__(self, tiles: Sequence[Tile], resampler: PostResampler) -> None:
        self._resampler = resampler
        self._tile_rows = {(tile.epsg, tile.south) for tile in tiles}
        self._wraps = any(tile.west == -180 for tile in tiles)

    def posts(self, tile: Tile) -> PixelSource:
        """A tile's heights in metres, with any edges that it borrows."""
        heights = self._resampler.metres(tile)
        edges = tuple(self._borrow_edges(tile))
        return _WithBorrowedEdges(heights, edges) if edges else heights

    def _borrow_edges(self, tile: Tile) -> Iterator[_BorrowedEdge]:
        rows, cols = tile.shape
        # The neighbour to the north, and the one to the south.
        for row, south in ((0, tile.north), (rows - 1, tile.south - tile.spacing.side)):
            other = replace(tile, south=south)
            if tile.epsg > UTM_SOUTH and south == EQUATOR_IN_THE_SOUTH:
                other = replace(tile, epsg=tile.epsg - UTM_SOUTH + UTM_NORTH, south=Fraction(0))
            differs = (other.epsg, other.x_step) != (tile.epsg, tile.x_step)
            exists = (other.epsg, other.south) in self._tile_rows
            if differs and exists and self._precedence(other) > self._precedence(tile):
                facing = rows - 1 - row
                line = self.posts(other).part(Window(facing, 0, facing + 1, other.shape[1]))
                yield _BorrowedEdge(Window(row, 0, row + 1, cols), line, other.x_step / tile.x_step)
        if tile.epsg == WGS84 and tile.east == 180 and self._wraps:
            line = self.posts(replace(tile, west=Fraction(-180))).part(Window(0, 0, rows, 1))
            yield _BorrowedEdge(Window(0, cols - 1, rows, cols), line, Fraction(1))

    def _precedence(self, tile: Tile) -> tuple[bool, Fraction, int]:
        """Of two neighbours, the one with the higher value lends its posts.

        That is one that keeps the source's values, or else the finer, or else the northern one.
        """
        return self._resampler.is_on_source_grid(tile), -tile.x_step, -tile.epsg


class _WithBorrowedEdges(DerivedSource):
    """A tile's posts, with those on its edges taken from its neighbours."""

    def __init__(self, heights: PixelSource, edges: tuple[_BorrowedEdge, ...]) -> None:
        super().__init__(heights)
        self.edges = edges
        self.masked = True

    def read(self, window: Window) -> Array:
        block = self.inner.read(window)
        for edge, line, ratio in self.edges:
            both = window.overlap(edge)
            if both is None:
                continue
            rows = Window(both.top - edge.top, 0, both.bottom - edge.top, line.width)
            cols = np.arange(both.left, both.right)
            # Only some posts of the two grids coincide.
            cols = cols[(cols - edge.left) % ratio.numerator == 0]
            lent = line.read(rows)[:, (cols - edge.left) // ratio.numerator * ratio.denominator]
            block = np.ma.MaskedArray(block, np.ma.getmaskarray(block), copy=True)
            block[both.top - window.top : both.bottom - window.top, cols - window.left] = lent
        return block
