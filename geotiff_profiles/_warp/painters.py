"""Blocks of pixels, the painters that make them, and laying one block over another.

Where blocks overlap, the valid pixel of the highest rank shows. A void never covers anything.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._pixels.segments import split_window
from .._pixels.source import Array, Stamp, Window
from .lattice import bounding_window, overlapping, slices_within

PIECE = 2**17  # pixels of the target at a time


class Block(NamedTuple):
    """The pixels of one window."""

    window: Window
    values: Array
    """(bands, rows, cols). Anything may lie under a void."""
    void: Array | None
    """(bands or 1, rows, cols). None if no pixel is void."""
    rank: int | Array
    """The place in the mosaic of the member that each value is from; the highest is on top."""


class Canvas:
    """A window on which blocks are painted. It starts void."""

    def __init__(self, window: Window, bands: int, dtype: np.dtype[Any], *, ranked: bool) -> None:
        """With `ranked`, each pixel's rank is kept. Otherwise, paint from the bottom up."""
        self._window = window
        self._values = np.zeros((bands, *window.shape), dtype)
        self._void = np.ones((1, *window.shape), bool)
        self._ranks = np.full(self._values.shape, -1, np.int32) if ranked else None
        self._rank = -1

    def paint(self, block: Block) -> None:
        place = slices_within(block.window, self._window)
        shown: Any = True if block.void is None else ~block.void
        if self._ranks is None:
            self._rank = max(self._rank, int(np.max(block.rank)))
        else:
            shown = shown & (block.rank >= self._ranks[place])
            np.copyto(self._ranks[place], block.rank, where=shown)
        np.copyto(self._values[place], block.values, where=shown)
        if shown is True:
            self._void[place] = False
            return
        if len(shown) > len(self._void):
            self._void = self._void.repeat(len(shown), axis=0)
        self._void[place] &= ~shown

    @property
    def block(self) -> Block:
        void = self._void if self._void.any() else None
        rank = self._rank if self._ranks is None else self._ranks
        return Block(self._window, self._values, void, rank)


def pad_block(block: Block, window: Window) -> Block:
    """Extends a block with voids to fill a larger window."""
    if block.window == window:
        return block
    ranked = isinstance(block.rank, np.ndarray)
    canvas = Canvas(window, len(block.values), block.values.dtype, ranked=ranked)
    canvas.paint(block)
    return canvas.block


class Painter(Protocol):
    """Gives the target's pixels for any window of a lattice."""

    @property
    def reach(self) -> Array:
        """Windows, as rows of (top, left, bottom, right), outside which it paints nothing."""

    def paint(self, window: Window) -> Block | None:
        """A block for all or part of the window. The rest is void, and None means all of it."""

    def within(self, window: Window) -> "Painter":
        """A painter that paints this window the same, but holds only the members that it needs."""

    def stamps(self) -> Iterable[Stamp]:
        """Those of the files of the members that it holds."""


def split_into_pieces(window: Window, pixels: int) -> list[Window]:
    """Splits a window into pieces of at most so many pixels."""
    rows = min(window.shape[0], max(1, math.isqrt(pixels // 2)))
    cols = min(pixels // rows, 3 * math.isqrt(pixels))  # a long one, if turned, reads too much
    return list(split_window(window, (rows, max(1, cols))))


def reached_part(painter: Painter, window: Window) -> Window | None:
    """The part of a window in which a painter may paint anything."""
    near = painter.reach[overlapping(painter.reach, window)]
    return bounding_window(near).overlap(window) if len(near) else None


def overlay_blocks(blocks: Sequence[Block | None], window: Window) -> Block | None:
    """Lays blocks over one another by rank. A single block is returned as it is."""
    painted = [block for block in blocks if block is not None]
    if len(painted) < 2:
        return painted[0] if painted else None
    dtype = np.result_type(*{block.values.dtype for block in painted})
    canvas = Canvas(window, len(painted[0].values), dtype, ranked=True)
    for block in painted:
        canvas.paint(block)
    return canvas.block


class Overlay:
    """A painter made of several others. The member of the highest rank shows."""

    def __init__(self, painters: Sequence[Painter]) -> None:
        self._painters = painters
        self.reach = np.vstack([np.empty((0, 4), int), *(painter.reach for painter in painters)])
        self._owners = np.repeat(
            np.arange(len(painters)), [len(painter.reach) for painter in painters]
        )

    def _painters_near(self, window: Window) -> list[Painter]:
        return [self._painters[n] for n in np.unique(self._owners[overlapping(self.reach, window)])]

    def stamps(self) -> Iterable[Stamp]:
        return (stamp for painter in self._painters for stamp in painter.stamps())

    def within(self, window: Window) -> "Overlay":
        return Overlay([painter.within(window) for painter in self._painters_near(window)])

    def paint(self, window: Window) -> Block | None:
        blocks: list[Block | None] = []
        pixels = 0
        for painter in self._painters_near(window):
            if block := painter.paint(window):
                blocks.append(block)
                pixels += math.prod(block.window.shape)
            if pixels > 4 * math.prod(window.shape):  # limits memory, however many overlap
                blocks, pixels = [overlay_blocks(blocks, window)], 0
        return overlay_blocks(blocks, window)
