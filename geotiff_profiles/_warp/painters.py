"""Blocks of pixels, and laying one over another."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._pixels.segments import split_window
from .._pixels.source import Array, Window
from .lattice import bounding_window, overlapping, slices_within


class Block(NamedTuple):
    window: Window
    values: Array
    """(bands, rows, cols). Anything may lie under a void."""
    void: Array | None
    """(bands or 1, rows, cols)."""
    rank: int | Array
    """The place in the mosaic of the member that each value is from; the highest is on top."""


class Canvas:
    """Starts void. A void that is painted never covers anything."""

    def __init__(self, window: Window, bands: int, dtype: np.dtype[Any], *, ranked: bool) -> None:
        """Unless `ranked`, blocks come from the bottom up."""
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
    if block.window == window:
        return block
    ranked = isinstance(block.rank, np.ndarray)
    canvas = Canvas(window, len(block.values), block.values.dtype, ranked=ranked)
    canvas.paint(block)
    return canvas.block


PIECE = 2**17  # pixels of the target at a time


class Painter(Protocol):
    @property
    def reach(self) -> Array:
        """Rows of (top, left, bottom, right), outside which it paints nothing."""

    def paint(self, window: Window) -> Block | None:
        """Some part of the window, the rest being void."""

    def within(self, window: Window) -> "Painter":
        """One that paints this window the same, and holds no member that it does not need."""


def split_into_pieces(window: Window, pixels: int) -> list[Window]:
    rows = min(window.shape[0], max(1, math.isqrt(pixels // 2)))
    cols = min(pixels // rows, 3 * math.isqrt(pixels))  # a long one, if turned, reads too much
    return list(split_window(window, (rows, max(1, cols))))


def reached_part(painter: Painter, window: Window) -> Window | None:
    near = painter.reach[overlapping(painter.reach, window)]
    return bounding_window(near).overlap(window) if len(near) else None


def overlay_blocks(blocks: Sequence[Block | None], window: Window) -> Block | None:
    found = [block for block in blocks if block is not None]
    if len(found) < 2:
        return found[0] if found else None
    dtype = np.result_type(*{block.values.dtype for block in found})
    canvas = Canvas(window, len(found[0].values), dtype, ranked=True)
    for block in found:
        canvas.paint(block)
    return canvas.block


class Overlay:
    """Several painters, of which the highest member shows."""

    def __init__(self, painters: Sequence[Painter]) -> None:
        self._painters = painters
        self.reach = np.vstack([np.empty((0, 4), int), *(painter.reach for painter in painters)])
        self._owners = np.repeat(np.arange(len(painters)), [len(one.reach) for one in painters])

    def _near(self, window: Window) -> list[Painter]:
        return [self._painters[n] for n in np.unique(self._owners[overlapping(self.reach, window)])]

    def within(self, window: Window) -> "Overlay":
        return Overlay([painter.within(window) for painter in self._near(window)])

    def paint(self, window: Window) -> Block | None:
        held: list[Block | None] = []
        pixels = 0
        for painter in self._near(window):
            if block := painter.paint(window):
                held.append(block)
                pixels += math.prod(block.window.shape)
            if pixels > 4 * math.prod(window.shape):  # however many lie over one another
                held, pixels = [overlay_blocks(held, window)], 0
        return overlay_blocks(held, window)
