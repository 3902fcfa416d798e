"""Makes shared posts equal where neighbours are resampled on different grids.

That is where two latitude zones meet, at the antimeridian, and for UTM at the equator. There, one
side takes the posts that it shares from the other.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from .._geo.epsg import WGS84
from .._pixels.source import Array, DerivedSource, PixelSource, Window
from ._levels import EQUATOR_IN_THE_SOUTH, UTM_NORTH, UTM_SOUTH
from ._tiles import Tile


class _Loan(NamedTuple):
    """One edge of a tile, and the neighbour's line of posts along it."""

    edge: Window
    line: PixelSource
    ratio: Fraction
    """The neighbour's step along the edge, over the tile's own."""


class Seams:
    """`resampled` gives a tile's posts. A tile that `keeps` the source's values only ever lends."""

    def __init__(
        self,
        tiles: Sequence[Tile],
        resampled: Callable[[Tile], PixelSource],
        keeps: Callable[[Tile], bool],
    ) -> None:
        self._resampled, self._keeps = resampled, keeps
        self._rows = {(tile.epsg, tile.south) for tile in tiles}
        self._wraps = any(tile.west == -180 for tile in tiles)

    def posts(self, tile: Tile) -> PixelSource:
        own, loans = self._resampled(tile), tuple(self._loans(tile))
        return _Joined(own, loans) if loans else own

    def _loans(self, tile: Tile) -> Iterator[_Loan]:
        rows, cols = tile.shape
        for row, south in ((0, tile.north), (rows - 1, tile.south - tile.spacing.side)):
            other = replace(tile, south=south)
            if tile.epsg > UTM_SOUTH and south == EQUATOR_IN_THE_SOUTH:
                other = replace(tile, epsg=tile.epsg - UTM_SOUTH + UTM_NORTH, south=Fraction(0))
            differs = (other.epsg, other.x_step) != (tile.epsg, tile.x_step)
            if differs and (other.epsg, other.south) in self._rows and self._lends(other, tile):
                facing = rows - 1 - row
                line = self.posts(other).part(Window(facing, 0, facing + 1, other.shape[1]))
                yield _Loan(Window(row, 0, row + 1, cols), line, other.x_step / tile.x_step)
        if tile.epsg == WGS84 and tile.east == 180 and self._wraps:
            line = self.posts(replace(tile, west=Fraction(-180))).part(Window(0, 0, rows, 1))
            yield _Loan(Window(0, cols - 1, rows, cols), line, Fraction(1))

    def _lends(self, tile: Tile, to: Tile) -> bool:
        """Else the finer grid lends, and else the northern one."""
        first, second = ((self._keeps(one), -one.x_step, -one.epsg) for one in (tile, to))
        return first > second


class _Joined(DerivedSource):
    """A tile's posts, with those on its edges taken from its neighbours."""

    def __init__(self, own: PixelSource, loans: tuple[_Loan, ...]) -> None:
        super().__init__(own)
        self.loans, self.masked = loans, True

    def read(self, asked: Window) -> Array:
        block = self.inner.read(asked)
        for edge, line, ratio in self.loans:
            if (both := asked.overlap(edge)) is None:
                continue
            rows = Window(both.top - edge.top, 0, both.bottom - edge.top, line.width)
            cols = np.arange(both.left, both.right)
            cols = cols[(cols - edge.left) % ratio.numerator == 0]
            lent = line.read(rows)[:, (cols - edge.left) // ratio.numerator * ratio.denominator]
            block = np.ma.MaskedArray(block, np.ma.getmaskarray(block), copy=True)
            block[both.top - asked.top : both.bottom - asked.top, cols - asked.left] = lent
        return block
